"""Factors of a real positive definite matrix that keeps one sparse pattern along a path.

Elimination fills in the last rows, the core. Those are left to LAPACK.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks import definite
from qdds.blocks.sparse_matrices import packed_entries
from qdds.kernels.one_sided import Rows, eliminate, substitute
from qdds.kernels.packing import ROOT_TWO, unpack

_LEAST_SIDE = 100
_MOST_FILL = 0.1
_SPARSE_ENTRY, _ROW = 8.0, 40.0
"""What a solve spends on an entry of a sparse column, and on each row, in entries of the core."""


class Elimination:
    """The order of pivots and the factor's pattern, for the diagonal and some packed entries."""

    def __init__(self, side: int, used: Array) -> None:
        rows, columns, _ = packed_entries(side, False)
        self.side, self.places = side, np.flatnonzero(used | (rows == columns))
        rows, columns = rows[self.places], columns[self.places]
        self.weights = np.where(rows == columns, 1.0, 1 / ROOT_TWO)
        trial = sparse.csc_matrix((1.0 * (rows == columns), (rows, columns)), (side, side))
        lower, _, self.order = qdldl.Solver(trial, upper=True).factors()
        ranks = np.argsort(self.order)[[rows, columns]]
        self.targets = side * ranks.max(axis=0) + ranks.min(axis=0)

        costs = _SPARSE_ENTRY * lower.indptr[:-1] + np.arange(side, 0, -1) ** 2
        self.head = head = int(costs.argmin())
        self.pays = costs[head] + _ROW * side < costs[0]
        lower.data = np.arange(lower.nnz)
        self.columns = _rows(lower[:, :head].T, np.arange(side))
        self.down = _rows(lower[:, :head].tocsr(), self.order)
        self.up = _rows(lower[:, :head].T[::-1], self.order)

    def covers(self, point: Array) -> bool:
        """Return whether a packed matrix has this pattern."""
        return np.count_nonzero(point != 0) == np.count_nonzero(point[self.places])

    def factors(self, point: Array) -> SparseFactors | None:
        """Factor a packed matrix that it `covers`, or return None if that is not definite."""
        lower, negated = np.zeros((self.side, self.side)), np.empty(len(self.columns.values))
        lower.put(self.targets, point[self.places] * self.weights)
        if not eliminate(self.columns._replace(values=negated), lower):
            return None
        core = lower[None, self.head :, self.head :].copy()
        if not definite.factorise(core):
            return None
        return SparseFactors(self, point, negated, lower.diagonal()[: self.head], core)


def _rows(matrix: Matrix, names: Array) -> Rows:
    return Rows(
        matrix.indptr.astype(np.int64), names[matrix.indices].astype(np.uint32), matrix.data
    )


def elimination(side: int, used: Array) -> Elimination | None:
    """Analyse the packed entries that are marked as `used`; None if dense factors are faster."""
    if side < _LEAST_SIDE or np.count_nonzero(used) > _MOST_FILL * side**2:
        return None
    found = Elimination(side, used)
    return found if found.pays else None


class SparseFactors:
    """The `Factors` of a stack of one matrix."""

    def __init__(
        self, plan: Elimination, point: Array, negated: Array, pivots: Array, core: Array
    ) -> None:
        self.plan, self.point, self.scales = plan, point, 1 / pivots[::-1]
        self.down, self.up = (r._replace(values=negated[r.values]) for r in (plan.down, plan.up))
        self.core = definite.DenseFactors(core)

    @cached_property
    def lower(self) -> Array:
        """The Cholesky factor, with the rows in their own order."""
        return np.linalg.cholesky(unpack(self.point[None], self.plan.side, False))

    @cached_property
    def inverses(self) -> Array:
        """The stack of X^-1."""
        self.solve(result := np.eye(self.plan.side)[None])
        return result

    def solve(self, stack: Array) -> None:
        """Overwrite W with X^-1 W."""
        order, head = self.plan.order, self.plan.head
        substitute(self.down, order, np.ones(len(order)), stack[0])
        self.core.solve(rows := stack.take(order[head:], axis=1))
        stack[:, order[head:]] = rows
        substitute(self.up, order[:head][::-1].copy(), self.scales, stack[0])
