"""The sparse SDPA format: minimise c'x with sum x_i F_i - F_0 positive semidefinite."""

import re
import warnings

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.core.problem import Problem
from qdds.errors import InputError
from qdds.formats.conic import Cone, conic_problem_blocks, packed_position, packed_weight, psd_cone
from qdds.formats.text import Coordinates, Lines, earlier_twins, shown, to_number

_PUNCTUATION = str.maketrans(",(){}=", "      ")


def read_sdpa(text: str, relax_integers: bool) -> Problem:
    """Read real (`.dat-s`) or complex (`.dat-c`) data."""
    _check_extensions(text, relax_integers)
    lines = Lines(text.translate(_PUNCTUATION), comment_marks='"*#%')
    variables = _header_count(lines, "variables")
    sizes = _header_list(lines, _header_count(lines, "blocks"), "block sizes")
    if np.any((sizes % 1 != 0) | (sizes == 0)):
        raise lines.error("block sizes must be whole numbers other than 0")
    lines.check_size(sum(_cone(int(size), False).dim for size in sizes), "rows")
    c = _header_list(lines, variables, "entries of the objective")
    table = lines.table(lines.left, 4, "a matrix entry")
    sizes = sizes.astype(int)
    matrix, block, i, j, values = _entries(table, variables, sizes)
    if variables not in matrix:
        raise lines.error(f"the file is truncated; it ends with no entry of matrix {variables}")

    is_complex = bool(values.imag.any())
    cones = [_cone(int(size), is_complex) for size in sizes]
    starts = np.cumsum([0, *(cone.dim for cone in cones)])
    rows = starts[block] + np.where(sizes[block] < 0, i, packed_position(i, j, is_complex))
    values = values * packed_weight(i, j)
    imaginary = values.imag != 0
    data = sparse.csc_array(
        (
            np.concatenate([values.real, values.imag[imaginary]]),
            (np.concatenate([rows, rows[imaginary] + 1]), np.append(matrix, matrix[imaginary])),
        ),
        shape=(starts[-1], variables + 1),
    )
    b = -data[:, :1].toarray().ravel()
    return Problem(c, conic_problem_blocks([Cone("F", variables)], data[:, 1:].tocsr(), b, cones))


def _check_extensions(text: str, relax_integers: bool) -> None:
    """SCIP-SDP hides constraints that are not convex in comments: a heading, and then numbers."""

    def has(section: str) -> bool:
        remarks = r"(?:\*(?! *(?:\d|RANK1|INTEGER)).*\n\s*+)*+"
        pattern = rf"^[ \t]*\* *{section}\b.*\n\s*+{remarks}\* *\d"
        return section in text and bool(re.search(pattern, text, re.MULTILINE))

    relax = "to solve the relaxation, pass relax_integers=True (--relax-integers)"
    if has("INTEGER") and not relax_integers:
        raise InputError(f"it has integer variables; {relax}")
    if has("RANK1"):
        if not relax_integers:
            raise InputError(f"its *RANK1 section asks for blocks of rank 1, not convex; {relax}")
        warnings.warn("the *RANK1 section is relaxed too: blocks may have any rank", stacklevel=5)


def _cone(size: int, is_complex: bool) -> Cone:
    return Cone("L+", -size) if size < 0 else psd_cone(size, is_complex)


def _header_count(lines: Lines, what: str) -> int:
    """Read a count. The rest of its line is a remark, such as `= mDIM`."""
    name = f"the number of {what}"
    count = lines.whole(lines.words(name)[0], name, least=1)
    lines.check_size(count, what)
    return count


def _header_list(lines: Lines, count: int, what: str) -> Array:
    """Read `count` real numbers, which may run over several lines and end in a remark."""
    numbers: list[float] = []
    while len(numbers) < count:
        for word in lines.words(f"the last of {count:,} {what}"):
            value = to_number(word)
            if value is None and len(numbers) == count:
                break
            if value is None or value.imag or len(numbers) == count:
                raise lines.error(f"expected {count:,} {what}, but found {shown(word)}")
            numbers.append(value.real)
    return np.array(numbers)


def _entries(table: Coordinates, variables: int, sizes: Array) -> tuple[Array, ...]:
    """Check the entries; return matrix, block, i, j and value for the upper triangles, from 0."""
    table.check_range(0, "matrix", variables + 1)
    table.check_range(1, "block", len(sizes), first=1)
    matrix, (block, i, j) = table.indices[0], table.indices[1:] - 1
    table.check_range(2, "row", abs(sizes[block]), first=1)
    table.check_range(3, "column", abs(sizes[block]), first=1)
    table.refuse((sizes[block] < 0) & (i != j), "a diagonal block has an entry off its diagonal")
    table.refuse((i == j) & (table.values.imag != 0), "a diagonal entry must be real")
    table.check_unique(matrix, block, i, j)
    values = np.where(i > j, table.values.conj(), table.values)
    i, j = np.minimum(i, j), np.maximum(i, j)
    twins = earlier_twins(matrix, block, i, j)
    table.refuse((twins >= 0) & (values != values[twins]), "this entry contradicts its transpose")
    return tuple(column[twins < 0] for column in (matrix, block, i, j, values))
