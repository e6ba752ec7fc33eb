"""A set's matrix argument that is itself a variable, and its replacement by a smaller one."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Matrices
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.span import Span, span_of
from qdds.core.storage import best_storage, from_entries, stack_rows

DEPENDENT = 1e-11
_MANY_ENTRIES, _MOST_ENTRIES = 1e6, 3e7


@dataclass(frozen=True, eq=False)
class MatrixVariable:
    """The matrix X of one barrier, whose packed `rows` are `scales * x[columns] + b`.

    The `equalities` that involve nothing else read `operators @ X = values`, with rows of norm 1
    once they are divided by `lengths`.
    """

    index: int
    space: Matrices
    rows: slice
    columns: Array
    scales: Array
    equalities: Array
    operators: Matrix
    values: Array
    lengths: Array

    @cached_property
    def span(self) -> Span:
        """The span of the operators."""
        return span_of(self.operators, DEPENDENT)

    @cached_property
    def solution(self) -> Array:
        """The packed X of least norm that meets the equalities, if any does."""
        return self.span.mix @ self.values @ self.span.basis


class Replacement(NamedTuple):
    """New variables w, with `X = w @ isometry`, and `embedding @ w` as the new barrier's matrix.

    The new equalities are `equalities @ w = mix @ values`.
    """

    barrier: Barrier
    isometry: Matrix
    embedding: Matrix
    equalities: Array
    mix: Array


def matrix_variables(form: Form) -> list[MatrixVariable]:
    """Return each single matrix that is a variable with equalities of its own.

    The result lives on the form, for the next step of presolve that asks.
    """
    if "_matrix_variables" not in vars(form):
        indices = range(len(form.barriers) if form.set_rows < len(form.b) else 0)
        vars(form)["_matrix_variables"] = [*filter(None, (_variable(form, at) for at in indices))]
    return vars(form)["_matrix_variables"]


def _variable(form: Form, index: int) -> MatrixVariable | None:
    space, end = form.barriers[index].matrices, form.slices[index].stop
    if space is None or space.count > 1 or space.side == 1:
        return None
    rows, counts = slice(end - space.dim, end), form.survey.row_counts
    if (counts[rows] != 1).any():
        return None
    down, across, entries = form.entries
    first, start = down.searchsorted(np.array([rows.start, form.set_rows], down.dtype)).tolist()
    columns, scales = across[first:][: space.dim].astype(int), entries[first:][: space.dim]
    place = np.full(len(form.c), -1)
    place[columns] = order = np.arange(space.dim)
    down, across, entries = down[start:], place[across[start:]], entries[start:]
    is_own = np.zeros(len(form.b), bool)
    is_own[down] = True
    is_own[down[across < 0]] = False
    (own,) = is_own.nonzero()
    if (place[columns] != order).any() or not 0 < len(own) * space.dim <= _MOST_ENTRIES:
        return None
    kept = is_own[down]
    down, across = own.searchsorted(down[kept]), across[kept]
    entries = entries[kept] / scales[across]
    lengths = np.sqrt(np.bincount(down, entries * entries))
    entries, shape = entries / lengths[down], (len(own), space.dim)
    if math.prod(shape) > _MANY_ENTRIES:
        operators = from_entries(down, across, entries, shape)
    else:
        operators = np.zeros(shape)
        operators[down, across] = entries
    values = operators @ form.b[rows] - form.b[own] / lengths
    return MatrixVariable(index, space, rows, columns, scales, own, operators, values, lengths)


def replace_variable(
    form: Form, variable: MatrixVariable, new: Replacement, note: str, on_face: bool
) -> Reduction:
    """Return the form in the new variables."""
    rows, columns, scales = variable.rows, variable.columns, variable.scales
    is_other, is_kept = np.ones(len(form.c), bool), np.ones(len(form.b), bool)
    is_other[columns] = is_kept[rows] = is_kept[variable.equalities] = False
    (others,), (kept,) = is_other.nonzero(), is_kept.nonzero()
    origin = np.zeros(len(form.c))
    origin[columns] = -form.b[rows] / scales

    def widened(left: Matrix, right: Matrix) -> Matrix:
        if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
            return np.concatenate([left, right], axis=1)
        return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")

    def padded(matrix: Matrix) -> Matrix:
        return widened(np.zeros((matrix.shape[0], len(others))), best_storage(matrix))

    on_matrix = form.submatrix(kept, columns) * (1 / scales)
    A = widened(form.submatrix(kept, others), best_storage(on_matrix @ new.isometry.T))
    b, size = form.b[kept] - on_matrix @ form.b[rows], new.embedding.shape[0]
    parts = [A[: rows.start], padded(new.embedding), A[rows.start :], padded(new.equalities)]
    barriers = list(form.barriers)
    barriers[variable.index] = new.barrier
    reduced = Form(
        np.concatenate([form.c[others], new.isometry @ (form.c[columns] / scales)]),
        stack_rows(parts, A.shape[1]),
        np.concatenate(
            [b[: rows.start], np.zeros(size), b[rows.start :], -new.mix @ variable.values]
        ),
        barriers,
    )
    inner = slice(rows.start, rows.start + size)
    outer = np.arange(len(kept))
    outer[rows.start :] += size
    squares = np.asarray((new.embedding * new.embedding).sum(axis=0))

    def restore(point: Point) -> Point:
        x, s, y = origin.copy(), np.zeros(len(form.b)), np.zeros(len(form.b))
        x[others] = point.x[: len(others)]
        x[columns] += point.x[len(others) :] @ new.isometry / scales
        s[kept], y[kept] = point.s[outer], point.y[outer]
        s[rows] = (point.s[inner] @ new.embedding / squares) @ new.isometry
        y[variable.equalities] = point.y[size + len(kept) :] @ new.mix / variable.lengths
        dual = point.y[inner] @ new.embedding
        if on_face:
            # Off the face, y is whatever the dual equations ask for.
            y[rows] = -(form.c + form.pulled(y))[columns] / scales
            dual -= new.isometry @ y[rows]
        y[rows] += dual @ new.isometry
        return point._replace(x=x, s=s, y=y)

    return Reduction(reduced, restore, note, on_face)
