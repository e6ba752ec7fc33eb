"""Linear inequalities and equalities."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.arguments import ProjectedBlock
from qdds.blocks.barrier import Barrier, Local, Pair, Pattern
from qdds.blocks.block import Block
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Set
from qdds.kernels.compiled.orthant import orthant
from qdds.kernels.schur import weighted_gram

_FEW_ENTRIES = 50_000
"""Up to here, SciPy takes longer to set up a product than to make it."""


class LP(ProjectedBlock):
    """The inequalities `A x + b >= 0`, with barrier `-sum ln z`. An entry of b may be `inf`."""

    _allows_infinite = True

    def __init__(self, A: Any, b: Any) -> None:
        super().__init__(A, b)
        count = len(self._drop_infinite_bounds(np.ones(len(self.b), int), np.inf))
        self._barriers = [Orthant(count)] if count else []


class EQ(Block):
    """The equalities `A x = b`. Note the sign of `b`, which is DDS's."""

    def __init__(self, A: Any, b: Any) -> None:
        super().__init__(A, b)
        self._shift = -self.b


class Orthant(Barrier):
    """The vectors with no negative entry."""

    primal_dual = True
    inverse = "exact"
    compiles = is_sparse = True

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.parameter = dim

    def interior(self) -> Array:
        return np.ones(self.dim)

    def at(self, point: Array) -> Local | None:
        if not point.min() > 0:
            return None
        gradient = -1 / point
        return _OrthantLocal(self, point, gradient, gradient)

    def pattern(self) -> Pattern:
        return Pattern((np.arange(self.dim),) * 2)

    def compiled(self) -> Set:
        return orthant(int(self.dim))

    def support(self, y: Array) -> float:
        return 0.0 if y.max() <= 0 else np.inf

    def scaling_groups(self) -> Array:
        return np.arange(self.dim)


class _OrthantLocal(Local):
    """The metric diag(-y/s), which is the Hessian when y is the gradient."""

    def __init__(self, barrier: Barrier, point: Array, gradient: Array, y: Array) -> None:
        self.barrier, self.point, self.gradient, self.y = barrier, point, gradient, y
        self.diagonal = y * gradient

    def hessian(self, directions: Array) -> Array:
        return directions * self.diagonal

    def inverse_hessian(self, directions: Array) -> Array:
        return directions / self.diagonal

    def third(self, direction: Array) -> Array:
        return 2 * direction**2 * self.gradient**3

    def congruence(self, rows: Matrix) -> Array:
        return _weighted_gram(rows, self.diagonal)

    def inverse_congruence(self, rows: Matrix, exact: bool) -> Array:
        return _weighted_gram(rows, 1 / self.diagonal)

    def entries(self) -> tuple[Array, Array]:
        return self.diagonal, np.empty(0)

    def proximity(self, y: Array) -> float:
        return float(abs(self.point * y + 1).max())

    def paired(self, y: Array) -> Pair | None:
        if not (self.point * y).max() <= -WIDE_FLOOR:
            return None
        share = -float(self.point @ y)
        return Pair(_OrthantLocal(self.barrier, self.point, self.gradient, y), y, share, share)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        term = (ds + dtau * self.point) * (dy + dtau * self.y) * self.gradient
        return term, float(self.point @ term)


def _weighted_gram(rows: Matrix, weights: Array) -> Array:
    if isinstance(rows, np.ndarray):
        return (rows * weights) @ rows.T
    if rows.nnz > _FEW_ENTRIES:
        return (rows @ sparse.diags_array(weights) @ rows.T).toarray()
    starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
    return weighted_gram(starts, columns, rows.data, weights)
