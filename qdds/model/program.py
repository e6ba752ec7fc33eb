"""Translate a model to the solver's blocks, and the solver's vectors back to matrices."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qdds import blocks
from qdds.arrays import Array, Matrix
from qdds.blocks.block import Block
from qdds.core.problem import Problem
from qdds.core.rounding import without_implied
from qdds.errors import InputError
from qdds.kernels.packing import unpack
from qdds.model.channels import ChoiMatrix
from qdds.model.epigraphs import Epigraph, Epigraphs
from qdds.model.expression import (
    Constraint,
    Expression,
    Image,
    Variable,
    as_expression,
    diagonal_rows,
    imaginary_rows,
)
from qdds.model.maps import trace
from qdds.quantum.entropies import image


class _Place(NamedTuple):
    """Where a constraint went: which of its packed rows, to which block, from which row on."""

    rows: Array
    block: int
    start: int


class Program:
    """A model as a `Problem`, which always minimises: a maximised objective is negated.

    `constraints` may map each constraint to its name in messages.
    """

    def __init__(self, objective: Any, constraints: Iterable[Constraint], maximize: bool) -> None:
        objective = as_expression(objective, "objective")
        if objective.side != 1:
            raise InputError(f"objective must be a number, but is a matrix on {objective.dims}")
        self.sign = -1.0 if maximize else 1.0
        self.constraints = _as_constraints(constraints)
        self.names = {c: f"constraints[{at}]" for at, c in enumerate(self.constraints)}
        if isinstance(constraints, Mapping):
            self.names |= constraints
        declared = _variables([objective, *(c.difference for c in self.constraints)])
        if not declared:
            raise InputError("the problem has no variables")

        zero = {c: c.difference for c in self.constraints if c.relation == "=="}
        unit_traces = [trace(variable) == 1 for variable in declared if variable.unit_trace]
        complete = [each.completeness() for each in declared if isinstance(each, ChoiMatrix)]
        zero |= {c: c.difference for c in (*unit_traces, *complete)}
        epigraphs = Epigraphs(list(zero.values()))
        cost = epigraphs.majorant(self.sign * objective, "the objective")
        positive = {
            c: -epigraphs.majorant(-_direction(c) * c.difference, self.names[c])
            for c in self.constraints
            if c.relation != "=="
        }
        positive |= {x >> 0: x for x in epigraphs.positive}
        arguments = [x for epigraph in epigraphs for x in epigraph.arguments]
        # An entropy block keeps its arguments positive, and a second barrier would only slow it.
        bare = [v for v in declared if v.positive and v not in set(arguments)]
        positive |= {variable >> 0: variable for variable in bare}

        everything = [cost, *zero.values(), *positive.values(), *arguments]
        kraus = [stack for e in epigraphs for stack in (*e.added, *e.subtracted)]
        self.is_complex = any(np.any(k.imag) for k in kraus) or not all(map(_is_real, everything))
        bounds = [epigraph.bound for epigraph in epigraphs]
        self._lay_out(_variables([*declared, *bounds, *epigraphs.positive]))

        self._blocks: list[Block] = []
        self._places: dict[Constraint, _Place] = {}
        self._add_constraints(zero, positive)
        self._blocks += map(self._entropy_block, epigraphs)
        if not self._blocks:
            raise InputError("the problem has no constraints")
        c, offset = self._stack([(cost, np.zeros(1, int))])
        self.problem = Problem(c.toarray(), self._blocks, offset=offset[0])

    def matrix(self, expression: Expression, x: Array) -> Array:
        """Evaluate an expression's affine part at the solver's `x`."""
        if isinstance(expression, Image):
            return image(expression.kraus, self.matrix(expression.source, x))
        packed = expression.affine.constant
        for variable, part in expression.affine.linear.items():
            if variable not in self._columns:
                raise InputError("the expression holds a variable that is not in the problem")
            columns = self._columns[variable]
            packed = packed + part @ np.where(columns >= 0, x[columns], 0.0)
        return _unpacked(packed, expression.side)

    def slope(self, constraint: Constraint, y: Any) -> Array:
        """Return the optimum's derivative in a constraint's right side, from the solver's `y`."""
        if constraint not in self._places:
            raise InputError("that constraint is not one of the problem's")
        rows, block, start = self._places[constraint]
        packed = np.zeros(constraint.difference.side**2)
        packed[rows] = -self.sign * _direction(constraint) * y[block][start : start + len(rows)]
        return _unpacked(packed, constraint.difference.side)

    def _lay_out(self, variables: list[Variable]) -> None:
        """Give each unknown a column, or -1 if a real problem leaves it at zero."""
        self._columns: dict[Variable, Array] = {}
        self._width = 0
        for variable in variables:
            used = self._used_rows(variable.side)[variable.rows]
            self._columns[variable] = np.where(used, self._width + used.cumsum() - 1, -1)
            self._width += int(used.sum())

    def _used_rows(self, side: int) -> Array:
        return np.ones(side**2, bool) if self.is_complex else ~imaginary_rows(side)

    def _stack(self, parts: Iterable[tuple[Expression, Array]]) -> tuple[Matrix, Array]:
        """Return A and b for some packed rows of each of several expressions."""
        entries, shifts, start = [(np.empty(0), np.empty(0, int), np.empty(0, int))], [], 0
        for expression, rows in parts:
            places = np.full(expression.side**2, -1)
            places[rows] = np.arange(start, start := start + len(rows))
            for variable, part in expression.affine.linear.items():
                part = part.tocsr()
                down = np.repeat(places, np.diff(part.indptr))
                across = self._columns[variable][part.indices]
                used = (down >= 0) & (across >= 0) & (part.data != 0)
                entries.append((part.data[used], down[used], across[used]))
            shifts.append(expression.affine.constant[rows])
        values, down, across = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (down, across)), (start, self._width)), np.concatenate(
            shifts
        )

    def _whole(self, expression: Expression) -> tuple[Expression, Array]:
        return expression, np.flatnonzero(self._used_rows(expression.side))

    def _place(self, parts: dict[Constraint, tuple[Expression, Array]]) -> tuple[Matrix, Array]:
        """Stack constraints as the rows of the next block."""
        start = 0
        for constraint, (_, rows) in parts.items():
            self._places[constraint] = _Place(rows, len(self._blocks), start)
            start += len(rows)
        return self._stack(parts.values())

    def _add_constraints(
        self, zero: dict[Constraint, Expression], positive: dict[Constraint, Expression]
    ) -> None:
        if zero:
            parts = {c: self._whole(x) for c, x in zero.items()}
            A, b = self._place(parts)
            terms = [x.affine.cancelled()[rows] for x, rows in parts.values()]
            A, b = without_implied(A, b, np.concatenate(terms))
            self._blocks.append(blocks.EQ(A, -b))
        diagonal = {c: (x, diagonal_rows(x.side)) for c, x in positive.items() if _is_diagonal(x)}
        if diagonal:
            self._blocks.append(blocks.LP(*self._place(diagonal)))
        full = {c: self._whole(x) for c, x in positive.items() if c not in diagonal}
        if full:
            sides = [x.side for x, _ in full.values()]
            self._blocks.append(blocks.SDP(*self._place(full), sides, packed=self._packed))

    @property
    def _packed(self) -> str:
        return "complex" if self.is_complex else "real"

    def _entropy_block(self, epigraph: Epigraph) -> Block:
        A, b = self._stack(map(self._whole, (epigraph.bound, *epigraph.arguments)))
        if epigraph.kind != "EntropyDifference":
            block, side = getattr(blocks, epigraph.kind), epigraph.arguments[0].side
            return block(A, b, [side], packed=self._packed, **epigraph.options)
        added, subtracted = (
            [list(stack if self.is_complex else stack.real) for stack in stacks]
            for stacks in (epigraph.added, epigraph.subtracted)
        )
        return blocks.EntropyDifference(A, b, added, subtracted, packed=self._packed)


def _as_constraints(given: Any) -> list[Constraint]:
    constraints = list(given) if isinstance(given, Iterable) else [given]
    for at, constraint in enumerate(constraints):
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"constraints[{at}] is a {type(constraint).__name__}, not a constraint; "
                "compare with the expression on the left"
            )
        if constraint.relation == "==" and constraint.difference.atoms:
            name = constraint.difference.atoms[0][1].name
            raise InputError(f"constraints[{at}] is not convex: {name} cannot be in an equality")
    return constraints


def _direction(constraint: Constraint) -> float:
    return -1.0 if constraint.relation in ("<=", "<<") else 1.0


def _variables(expressions: Iterable[Expression]) -> list[Variable]:
    """List the variables in the order of first use, so that results repeat."""

    def walk(x: Expression) -> Iterator[Variable]:
        yield from (x.source if isinstance(x, Image) else x).affine.linear
        for _, atom in x.atoms:
            for argument in atom.arguments:
                yield from walk(argument)

    return list({variable: None for x in expressions for variable in walk(x)})


def _is_real(x: Expression) -> bool:
    """Tell whether conjugating the variables conjugates x.

    If that holds throughout, the mean of an optimum and its conjugate is a real optimum.
    """
    imaginary = imaginary_rows(x.side)
    if x.affine.constant[imaginary].any():
        return False
    for variable, part in x.affine.linear.items():
        rows, columns = part.nonzero()
        if np.any(imaginary[rows] != imaginary_rows(variable.side)[variable.rows[columns]]):
            return False
    return True


def _is_diagonal(x: Expression) -> bool:
    rows = [part.nonzero()[0] for part in x.affine.linear.values()]
    used = np.concatenate([np.flatnonzero(x.affine.constant), *rows])
    return bool(np.isin(used, diagonal_rows(x.side)).all())


def _unpacked(packed: Array, side: int) -> Array:
    matrix = unpack(packed, side, True)
    return matrix if matrix.imag.any() else matrix.real.copy()
