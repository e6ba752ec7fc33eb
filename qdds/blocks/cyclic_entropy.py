"""The entropy of a measurement's outcome, for a state that commutes with a rotation.

Such a state is a direct sum X of g matrices, one for each eigenvalue of the rotation. The outcomes
fall into orbits of g, which have equal entropies. With one Kraus operator K_j for each orbit,

    f(X) = g sum_j S(K_j X K_j^H) - sum_k S(F_k X_k F_k^H),

where F_k^H F_k is the k-th diagonal block of g sum_j K_j^H K_j, and S(X) = -tr X ln X.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.blocks.block import Block
from qdds.blocks.epigraph import Epigraph, Expansion
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.kernels import block_entropy, entropy
from qdds.kernels.packing import block_places, packed_size

_EXPLICIT_UP_TO = 4200
"""Up to this many rows the Hessian is formed and factored. Conjugate gradients converge slowly."""


class CyclicEntropy(Block):
    """Packed rows (t, X_1, ..., X_g) with `f(X) <= t` and each `X_k >= 0`.

    Each of `keys` is a K_j, as the stack of its g blocks of columns.
    """

    def __init__(self, A: Any, b: Any, keys: Sequence[Array]) -> None:
        super().__init__(A, b)
        self.arguments = {"keys": keys}
        self._barriers = [_CyclicEpigraph(keys)]
        self._expect_rows(self._barriers[0].dim)


def adjoint(stack: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    return stack.conj().swapaxes(-1, -2)


def side_by_side(stack: Array) -> Array:
    """Join the blocks of columns that the third axis from the end counts."""
    joined = stack.swapaxes(-3, -2)
    return joined.reshape(*joined.shape[:-2], -1)


def kept_factors(keys: Sequence[Array]) -> Array:
    """Return the stack of the F_k."""
    return np.linalg.qr(np.concatenate(keys, axis=1), mode="r") * len(keys[0]) ** 0.5


class _CyclicEpigraph(Epigraph):
    """The kernels see X whole. Its blocks take the `places` of the packed matrix."""

    def __init__(self, keys: Sequence[Array]) -> None:
        order, _, side = keys[0].shape
        is_complex = keys[0].dtype.kind == "c"
        super().__init__(Semidefinite(side, is_complex, order))
        self.weight = float(order * side)
        self.parameter = 2 * self.weight
        parts = linalg.block_diag(*kept_factors(keys)), *map(side_by_side, keys)
        self.kraus = np.ascontiguousarray(np.concatenate(parts))
        sides = np.array([side] * order + [key.shape[1] for key in keys])
        starts, weights = np.cumsum(sides) - sides, [1] * order + [-order] * len(keys)
        self.terms = np.ascontiguousarray(np.c_[starts, sides**0, sides, weights, starts])
        self.within = np.kron(np.eye(order), np.ones((side, side))) > 0
        self.places = block_places([side] * order, is_complex)
        self.whole = packed_size(order * side, is_complex)
        self.product_cost = 8.0 * 4**is_complex * len(self.kraus) * (order * side) ** 2
        if self.dim <= _EXPLICIT_UP_TO:
            self.inverse, self.product_cost = "dense", 2.0 * self.dim**2

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        return _CyclicExpansion(self, matrices)


class _CyclicExpansion(Expansion):
    def __init__(self, barrier: _CyclicEpigraph, matrices: SemidefiniteLocal) -> None:
        self.barrier, gradient = barrier, np.empty(barrier.whole)
        factor = np.zeros(barrier.within.shape, barrier.kraus.dtype)
        factor[barrier.within] = matrices.factors.ravel()
        self.value, self.rotated, self.eigenvalues = entropy.evaluate(
            barrier.kraus, barrier.terms, factor, gradient
        )
        self.gradient = gradient[barrier.places]

    @cached_property
    def tables(self) -> Array:
        return entropy.difference_tables(self.barrier.terms, self.eigenvalues)

    def _derivatives(self, directions: Array, order: int) -> Array:
        barrier, whole = self.barrier, np.zeros((len(directions), self.barrier.whole))
        whole[:, barrier.places] = directions
        images = entropy.derivatives(
            self.rotated, barrier.terms, self.eigenvalues, self.tables, whole, order
        )
        return images.take(barrier.places, axis=1)

    def hessian(self, directions: Array) -> Array:
        if self.barrier.inverse == "dense" and len(directions) > self.barrier.matrices.side:
            return directions @ self.hessian_matrix()
        return self._derivatives(directions, 2)

    def hessian_matrix(self) -> Array:
        space = self.barrier.matrices
        return block_entropy.hessian_matrix(
            self.rotated, self.barrier.terms, self.tables, space.side, space.size
        )

    def third(self, direction: Array) -> Array:
        return self._derivatives(direction[None], 3)[0]

    def diagonal_model(self) -> tuple[Array, Array]:
        # By data processing, the Hessian of the terms with the F_k bounds that of f.
        within, side = self.barrier.within, self.barrier.matrices.side
        rows = self.rotated[: len(within)] / self.eigenvalues[: len(within), None] ** 0.25
        _, lengths, rotations = np.linalg.svd(rows[within].reshape(-1, side, side))
        return rotations, lengths[:, None] ** 2 * lengths[..., None] ** 2
