"""Factors of a real positive definite matrix that keeps one sparse pattern along a path."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.sparse_matrices import packed_entries
from qdds.kernels.one_sided import Rows, substitute
from qdds.kernels.packing import ROOT_TWO, unpack

_LEAST_SIDE = 100
_MOST_FILL = 0.1
"""With a larger share of the square in its factor, a matrix is solved faster as a dense one."""


class Elimination:
    """The order of pivots and the factor's pattern, for the diagonal and some packed entries."""

    def __init__(self, side: int, used: Array) -> None:
        rows, columns, _ = packed_entries(side, False)
        self.side, self.places = side, np.flatnonzero(used | (rows == columns))
        rows, columns = rows[self.places], columns[self.places]
        self.weights = np.where(rows == columns, 1.0, 1 / ROOT_TWO)
        self.upper = sparse.csc_matrix((1.0 * (rows == columns), (rows, columns)), (side, side))
        self.solver = qdldl.Solver(self.upper, upper=True)
        lower, _, order = self.solver.factors()
        self.order, lower.data = order.astype(np.uint32), np.arange(lower.nnz)
        self.by_columns, self.by_rows = (
            Rows(each.indptr.astype(np.int64), each.indices.astype(np.uint32), each.data)
            for each in (lower, lower.tocsr())
        )

    def covers(self, point: Array) -> bool:
        """Return whether a packed matrix has this pattern."""
        return np.count_nonzero(point != 0) == np.count_nonzero(point[self.places])

    def factors(self, point: Array) -> SparseFactors | None:
        """Factor a packed matrix that it `covers`, or return None if that is not definite."""
        self.upper.data = point[self.places] * self.weights
        self.solver.update(self.upper, upper=True)
        lower, pivots, _ = self.solver.factors()
        if not 0 < pivots.min() <= pivots.max() < np.inf:
            return None
        return SparseFactors(self, point, -lower.data, pivots)


def elimination(side: int, used: Array) -> Elimination | None:
    """Analyse the packed entries that are marked as `used`; None if dense factors are faster."""
    most = _MOST_FILL * side**2
    if side < _LEAST_SIDE or np.count_nonzero(used) > most:
        return None
    found = Elimination(side, used)
    return found if len(found.by_rows.columns) <= most else None


class SparseFactors:
    """L D L', as the `Factors` of a stack of one matrix."""

    def __init__(self, pattern: Elimination, point: Array, negated: Array, pivots: Array) -> None:
        self.pattern, self.point, self.pivots = pattern, point, pivots
        self.down = pattern.by_rows._replace(values=negated[pattern.by_rows.values])
        self.up = pattern.by_columns._replace(values=negated)

    @cached_property
    def lower(self) -> Array:
        """The Cholesky factor, with the rows in their own order."""
        return np.linalg.cholesky(unpack(self.point[None], self.pattern.side, False))

    @cached_property
    def inverses(self) -> Array:
        """The stack of X^-1."""
        self.solve(result := np.eye(self.pattern.side)[None])
        return result

    def solve(self, stack: Array) -> None:
        """Overwrite W with X^-1 W."""
        substitute(self.down, self.pivots, self.up, self.pattern.order, stack[0])
