"""Write a problem for other solvers, as sparse SDPA or CBF. Numbers keep every digit."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.core.problem import Problem
from qdds.formats.conic import Cone
from qdds.formats.standard_form import MATRIX_CONES, Inequality, StandardForm

_SDPA_BLOCKS = ("EQ", "LP", "SDP", "MN")
_CBF_BLOCKS = ("EQ", "LP", "SOCP", "SOCPR", "QC", "GPC", "RE", "TD", "SDP", "MN")
_OF_A_POWER = {"ORE": "MGM", "TRE": "TGM"}


def sdpa_lines(problem: Problem, *, allow_complex: bool = False) -> Iterable[str]:
    """Return the lines for: minimise c'x with sum x_i F_i - F_0 positive semidefinite."""
    form = StandardForm(problem, _SDPA_BLOCKS, "SDPA")
    sign, remarks = 1.0, []
    if problem.maximize:
        sign, remarks = -1.0, ["* The objective is negated: the problem was to maximise."]
        warnings.warn(
            "SDPA only minimises, so the file's optimum is minus the problem's", stacklevel=3
        )
    is_equality = [cone.name == "L=" for cone in form.cones for _ in range(cone.dim)]
    linear = sparse.vstack([form.rows, -form.rows[np.flatnonzero(is_equality)]])
    c = sign * form.c
    if problem.offset or not len(c):
        # The format has no constant and needs a variable, so a last one is pressed against it.
        c = np.append(c, 1.0)
        floor = -sign * problem.offset * sparse.eye_array(1, len(c))
        linear = sparse.block_array([[linear, None], [floor, sparse.eye_array(1)]])

    matrices = form.inequalities if allow_complex else [each.real() for each in form.inequalities]
    sizes, entries = [each.side for each in matrices], [each.upper_triangle() for each in matrices]
    if linear.shape[0]:
        linear = linear.tocoo()
        sizes.append(-linear.shape[0])
        entries.append((linear.col, linear.row, linear.row, linear.data))
    block, matrix, i, j, values = _numbered(entries)
    # A matrix with no entry at all makes a file look truncated.
    absent = np.setdiff1d(np.arange(1, len(c) + 1), matrix)
    block, i, j, values = (np.pad(each, (0, len(absent))) for each in (block, i, j, values))
    matrix = np.append(matrix, absent)
    order = np.lexsort((j, i, block, matrix))
    columns = (matrix, block + 1, i + 1, j + 1, np.where(matrix == 0, -values, values))
    header = [*remarks, str(len(c)), str(len(sizes)), _line(sizes), _line(c.tolist())]
    return chain(header, _table(*(column[order] for column in columns)))


def cbf_lines(problem: Problem) -> Iterable[str]:
    """Return the lines for `A x + b` in K, or for QICS's `A x - b` in K if only that has a cone."""
    form = StandardForm(problem, (*_CBF_BLOCKS, *MATRIX_CONES), "CBF")
    is_qics = any(cone.packed for cone in form.cones)
    if is_qics:
        form.for_qics()
        form.rows.data[form.rows.indices == 0] *= -1
    matrices = [each.real() for each in form.inequalities]
    sections = chain(
        [("VER", ["4" if is_qics else "3"])],
        _structure(form, matrices, problem.maximize),
        _data(form, matrices, problem.offset),
    )
    return (line for keyword, lines in sections for line in chain([keyword], lines, [""]))


def _structure(
    form: StandardForm, matrices: list[Inequality], maximize: bool
) -> Iterator[tuple[str, Iterable[str]]]:
    weights = _numbering(cone.parameters for cone in form.cones if cone.name == "POW")
    powers = _numbering((c.parameters,) for c in form.cones if c.packed and c.parameters)
    for keyword, entries in (("POWCONES", weights), ("MGMCONES", powers)):
        if entries:
            numbers = (repr(number) for entry in entries for number in (len(entry), *entry))
            yield keyword, [f"{len(entries)} {sum(map(len, entries))}", *numbers]

    def name(cone: Cone) -> str:
        if not cone.packed:
            return f"@{weights[cone.parameters]}:POW" if cone.name == "POW" else cone.name
        field = "HVEC" if cone.packed == "complex" else "SVEC"
        if not cone.parameters:
            return field + cone.name
        return f"@{powers[(cone.parameters,)]}:{field}{_OF_A_POWER[cone.name]}"

    yield "OBJSENSE", ["MAX" if maximize else "MIN"]
    yield "VAR", [f"{len(form.c)} 1", f"F {len(form.c)}"]
    if matrices:
        yield "PSDCON", [str(len(matrices)), *(str(each.side) for each in matrices)]
    if form.cones:
        cones = (f"{name(cone)} {cone.dim}" for cone in form.cones)
        yield "CON", [f"{form.rows.shape[0]} {len(form.cones)}", *cones]


def _data(
    form: StandardForm, matrices: list[Inequality], offset: float
) -> Iterator[tuple[str, Iterable[str]]]:
    def counted(kept: Array, *columns: Array) -> Iterable[str]:
        return chain([str(kept.sum())], _table(*(column[kept] for column in columns)))

    yield "OBJACOORD", counted(form.c != 0, np.arange(len(form.c)), form.c)
    if offset:
        yield "OBJBCOORD", [repr(offset)]
    if form.cones:
        rows = form.rows.tocoo()
        yield "ACOORD", counted(rows.col > 0, rows.row, rows.col - 1, rows.data)
        yield "BCOORD", counted(rows.col == 0, rows.row, rows.data)
    if matrices:
        # CBF lists the lower triangle.
        matrix, column, j, i, values = _numbered([each.upper_triangle() for each in matrices])
        yield "HCOORD", counted(column > 0, matrix, column - 1, i, j, values)
        yield "DCOORD", counted(column == 0, matrix, i, j, values)


def _numbering(entries: Iterable[tuple[float, ...]]) -> dict[tuple[float, ...], int]:
    return {entry: index for index, entry in enumerate(dict.fromkeys(entries))}


def _numbered(tables: list[tuple[Array, Array, Array, Array]]) -> list[Array]:
    """Join tables, with a first column that says which one each line is from."""
    owners = np.repeat(np.arange(len(tables)), [len(table[0]) for table in tables])
    return [owners, *map(np.concatenate, zip(*tables, strict=True))]


def _table(*columns: Array) -> Iterator[str]:
    return map(_line, zip(*(column.tolist() for column in columns), strict=True))


def _line(numbers: Iterable[complex]) -> str:
    return " ".join(f"{x.real!r}{x.imag:+}j" if x.imag else repr(x.real) for x in numbers)
