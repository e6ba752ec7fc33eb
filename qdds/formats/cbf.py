"""The Conic Benchmark Format, and the dialect of it that QICS writes."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.core.problem import Problem
from qdds.errors import InputError
from qdds.formats.conic import Cone, conic_problem_blocks, packed_position, packed_weight, psd_cone
from qdds.formats.dialect import dialect_of
from qdds.formats.lifting import LIFTED_CONES, lifted
from qdds.formats.qics_cones import read_conditional_entropy, read_key_map, read_power
from qdds.formats.text import Coordinates, Lines, shown

_PLAIN_CONES = {"F", "L+", "L-", "L=", "Q", "QR", "EXP", "EXP*", "CE", "CRE"}
_MATRIX_CONE = re.compile(r"([SH])VEC(PSD|QE|QRE|QCE|QKD|ORE|MGM|TRE|TGM)")
_PERSPECTIVES = {"ORE": "ORE", "MGM": "ORE", "TRE": "TRE", "TGM": "TRE"}
_INDICES = {
    "OBJACOORD": 1,
    "OBJFCOORD": 3,
    "ACOORD": 2,
    "BCOORD": 1,
    "FCOORD": 4,
    "HCOORD": 4,
    "DCOORD": 3,
}


def read_cbf(text: str, dialect: str | None, relax_integers: bool) -> Problem:
    """Read `A x + b` in K ("standard") or `A x - b` in K ("qics"); None lets the file tell."""
    file = _File(Lines(text, comment_marks="#"))
    if file.sections.get("INT") and not relax_integers:
        raise InputError(
            f"it has {file.sections['INT']:,} integer variables; to solve the continuous "
            "relaxation, pass relax_integers=True (--relax-integers)"
        )
    return file.problem(dialect or dialect_of(text, file.sections, file.cone_names))


class _File:
    """The sections of a file, by keyword."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.sections: dict[str, Any] = {}
        self.cone_names: set[str] = set()
        while lines.left:
            keyword = " ".join(lines.words("a keyword")).upper()
            if keyword == "CHANGE":  # What follows are later instances of a sequence.
                break
            if keyword in self.sections:
                raise lines.error(f"{keyword} appears twice")
            self.sections[keyword] = self._section(keyword)
        self._check_complete()

    def _section(self, keyword: str) -> Any:
        lines = self.lines
        match keyword:
            case "VER":
                if not 1 <= (version := lines.counts("the version")[0]) <= 4:
                    raise lines.error(f"CBF version {version} is not one of 1 to 4")
                return version
            case "OBJSENSE":
                if (sense := " ".join(lines.words("MIN or MAX")).upper()) not in ("MIN", "MAX"):
                    raise lines.error(f"expected MIN or MAX, but found {shown(sense)}")
                return sense
            case "VAR" | "CON":
                return self._cones("variables" if keyword == "VAR" else "rows")
            case "PSDVAR" | "PSDCON":
                sides = [lines.counts("a side", least=1)[0] for _ in range(self._count(keyword))]
                cones = [psd_cone(side) for side in sides]
                lines.check_size(sum(cone.dim for cone in cones), "matrix entries")
                return cones
            case "INT":
                return len([lines.counts("a variable") for _ in range(self._count(keyword))])
            case "POWCONES" | "POW*CONES":
                return self._parameters(_read_weights)
            case "QCECONES":
                return self._parameters(read_conditional_entropy)
            case "QKDCONES":
                return self._parameters(read_key_map)
            case "MGMCONES":
                return self._parameters(read_power)
            case "OBJBCOORD":
                return float(lines.real_table(1, 0, keyword).values[0])
            case _ if keyword in _INDICES:
                return lines.real_table(self._count(keyword), _INDICES[keyword], keyword)
        raise lines.error(f"expected a CBF keyword, but found {shown(keyword)}")

    def _count(self, keyword: str) -> int:
        (count,) = self.lines.counts(f"the number of lines of {keyword}")
        self.lines.check_size(count, f"lines of {keyword}")
        return count

    def _parameters(self, read_entry: Callable[[Lines], Any]) -> list[Any]:
        count, _ = self.lines.counts("the numbers of cones and of parameters", 2)
        return [read_entry(self.lines) for _ in range(count)]

    def _cones(self, what: str) -> list[Cone]:
        total, count = self.lines.counts(f"the numbers of {what} and of cones", 2)
        self.lines.check_size(total, what)
        cones = [self._cone() for _ in range(count)]
        if (found := sum(cone.dim for cone in cones)) != total:
            raise self.lines.error(f"the cones hold {found:,} {what}, but {total:,} were declared")
        return cones

    def _cone(self) -> Cone:
        lines = self.lines
        words = lines.words("a cone and its size")
        if len(words) != 2:
            raise lines.error(f"expected a cone and its size, but found {shown(' '.join(words))}")
        reference, _, name = words[0].upper().rpartition(":")
        dim = lines.whole(words[1], "the size of a cone")
        lines.check_size(dim, "rows of a cone")
        self.cone_names.add(name)
        if name in LIFTED_CONES:
            if dim < LIFTED_CONES[name]:
                raise lines.error(f"the cone {words[0]} cannot have {dim:,} rows")
            return Cone(name, dim)
        if name in _PLAIN_CONES:
            cone = Cone(name, dim)
        elif name in ("POW", "POW*"):
            cone = Cone(name, dim, parameters=self._look_up(name, reference))
        elif matched := _MATRIX_CONE.fullmatch(name):
            cone = Cone(matched[2], dim, "complex" if matched[1] == "H" else "real")
            if cone.name in ("QCE", "QKD"):
                cone = Cone("ENTROPY", dim, cone.packed, self._look_up(cone.name, reference))
            elif cone.name in _PERSPECTIVES:
                power = self._look_up("MGM", reference) if cone.name.endswith("GM") else 0.0
                cone = Cone(_PERSPECTIVES[cone.name], dim, cone.packed, power)
        else:
            raise lines.error(f"the cone {shown(words[0])} is not supported")
        if not cone.fits() or (
            cone.name == "ENTROPY" and cone.side != cone.parameters.added[0][0].shape[1]
        ):
            raise lines.error(f"the cone {words[0]} cannot have {dim:,} rows")
        return cone

    def _look_up(self, family: str, reference: str) -> Any:
        """Return the parameters that a prefix such as `@0` names."""
        entries = self.sections.get(f"{family}CONES", [])
        if not re.fullmatch(r"@[0-9]{1,9}", reference) or int(reference[1:]) >= len(entries):
            raise self.lines.error(f"{shown(reference)} names no entry of {family}CONES")
        return entries[int(reference[1:])]

    def _check_complete(self) -> None:
        """Refuse a file that stops between two sections, where that shows."""
        given = self.sections.keys()
        needs = [["VER"], ["OBJSENSE"], ["VAR", "PSDVAR"], list(_INDICES)]
        if self.sections.get("CON"):
            needs.append(["ACOORD", "FCOORD", "BCOORD"])
        if self.sections.get("PSDCON"):
            needs.append(["HCOORD", "DCOORD"])
        for keywords in needs:
            if given.isdisjoint(keywords):
                missing = " or ".join(keywords[:3])
                raise self.lines.error(f"the file is truncated or incomplete; it has no {missing}")

    def problem(self, dialect: str) -> Problem:
        """Assemble the problem. Matrix variables are packed, and follow the scalar ones."""
        scalars, rows, matrices, inequalities = (
            self.sections.get(keyword, []) for keyword in ("VAR", "CON", "PSDVAR", "PSDCON")
        )
        if dialect == "standard":
            scalars, rows = (
                [cone._replace(parameters="lower") if cone.name == "PSD" else cone for cone in each]
                for each in (scalars, rows)
            )
        data = self._data(_Axis("row", rows, inequalities), _Axis("variable", scalars, matrices))
        b = data[1:, :1].toarray().ravel()
        if dialect == "qics":
            b[: sum(cone.dim for cone in rows)] *= -1
        variable_cones, A, b, row_cones = lifted(
            scalars + matrices, data[1:, 1:], b, rows + inequalities
        )
        c = data[:1, 1:].toarray().ravel()
        return Problem(
            np.pad(c, (0, A.shape[1] - len(c))),
            conic_problem_blocks(variable_cones, A, b, row_cones),
            offset=self.sections.get("OBJBCOORD", 0.0),
            maximize=self.sections["OBJSENSE"] == "MAX",
        )

    def _data(self, rows: "_Axis", columns: "_Axis") -> Matrix:
        """Gather every section of coordinates in the matrix [[0, c'], [b, A]]."""
        shape = (rows.length, columns.length)
        data = sparse.csr_array(shape)
        for keyword in _INDICES.keys() & self.sections.keys():
            table = self.sections[keyword]
            row = column = np.zeros(len(table.values), int)
            weight = np.ones(len(table.values))
            if keyword in ("ACOORD", "BCOORD", "FCOORD"):
                row = rows.scalar(table, 0)
            if keyword in ("HCOORD", "DCOORD"):
                row, weight = rows.matrix(table, 0)
            if keyword in ("OBJACOORD", "ACOORD", "HCOORD"):
                column = columns.scalar(table, 0 if keyword == "OBJACOORD" else 1)
            if keyword in ("OBJFCOORD", "FCOORD"):
                column, weight = columns.matrix(table, 0 if keyword == "OBJFCOORD" else 1)
            table.check_unique(row, column)
            data += sparse.csr_array((weight * table.values, (row, column)), shape=shape)
        return data


class _Axis:
    """The rows or the columns of [[0, c'], [b, A]]: the border, scalars, then packed matrices."""

    def __init__(self, name: str, scalars: list[Cone], matrices: list[Cone]) -> None:
        self.name = name
        self.scalars = sum(cone.dim for cone in scalars)
        self.sides = np.array([cone.side for cone in matrices], int)
        self.starts = np.cumsum([1 + self.scalars, *(cone.dim for cone in matrices)])
        self.length = int(self.starts[-1])

    def scalar(self, table: Coordinates, column: int) -> Array:
        """Return the positions of the scalars that a column of `table` names."""
        table.check_range(column, self.name, self.scalars)
        return 1 + table.indices[column]

    def matrix(self, table: Coordinates, column: int) -> tuple[Array, Array]:
        """Return positions and weights, for the matrix in `column` and the last two indices."""
        table.check_range(column, "matrix", len(self.sides))
        which, i, j = table.indices[[column, -2, -1]]
        table.check_range(-2, "matrix row", self.sides[which])
        table.check_range(-1, "matrix column", self.sides[which])
        return self.starts[which] + packed_position(i, j), packed_weight(i, j)


def _read_weights(lines: Lines) -> Array:
    """Read one entry of POWCONES or POW*CONES, and scale it to sum to 1."""
    (count,) = lines.counts("the number of weights", least=1)
    table = lines.real_table(count, 0, "a weight")
    table.refuse(table.values <= 0, "the weights of a power cone must be positive")
    return table.values / table.values.sum()
