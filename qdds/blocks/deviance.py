"""The divergence of weights from fixed frequencies, accurate however nearly the two agree.

The set is {(r, z): f(z) <= r} for f = sum a (u - ln(1 + u)) and u = z/o. With the weights a, it is
the relative entropy of a from a (1 + u). The exponential cone could pose it, but would lose u to
rounding where a is 1e9 and u is 1e-9. The barrier is -n ln(r - f) - sum ln x, with x = o + z.

A dual point is y = (-m, m f' - w). It is dual feasible if m > 0 and p = x w + m a > 0, and on the
path m (r - f) = n and x w = 1. As p is a Poisson variable's scale, x w may stray by sqrt(m a).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.blocks.barrier import Barrier, Local, Pair, Pattern
from qdds.blocks.block import Block
from qdds.kernels import deviance
from qdds.kernels.compiled.deviance import deviances
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Set

_SPARSE_FROM = 30
"""With fewer rows, a dense Newton system is the faster."""


class Deviance(Block):
    """Rows (r, z) with `sum weights * (u - ln(1 + u)) <= r`, for `u = z / offsets`."""

    def __init__(self, A: Any, b: Any, weights: Any, offsets: Any) -> None:
        super().__init__(A, b)
        weights, offsets = as_vector(weights, "weights"), as_vector(offsets, "offsets")
        self._expect_rows(1 + len(weights))
        self.arguments = {"weights": weights, "offsets": offsets}
        self._barriers = [_Deviances(weights, offsets)]


def excess(u: Array) -> Array:
    """Return u - ln(1 + u), to full relative accuracy."""
    return np.where(abs(u) < 1e-3, deviance.small_excess(u), u - np.log1p(u))


class _Deviances(Barrier):
    is_cone = False
    primal_dual = is_stiff = True
    inverse = "exact"
    compiles = True

    def __init__(self, weights: Array, offsets: Array) -> None:
        self.weights, self.offsets = np.array(weights), np.array(offsets)
        self.count = len(weights)
        self.dim, self.parameter = 1 + self.count, 2 * self.count
        self.is_sparse = self.count >= _SPARSE_FROM

    def interior(self) -> Array:
        # This x minimises the barrier where m = 1.
        z = np.minimum(self.offsets / self.weights, 1.0)
        return np.concatenate([[self.weights @ excess(z / self.offsets) + self.count], z])

    def pattern(self) -> Pattern:
        rows = np.arange(self.dim)
        return Pattern((rows[1:], rows[1:]), (rows, 0 * rows), np.ones(1))

    def compiled(self) -> Set:
        return deviances(self.weights, self.offsets)

    def at(self, point: Array) -> Local | None:
        state = deviance.evaluate(self.weights, self.offsets, point)
        return _DevianceLocal(self, point, state, False) if state.slack > 0 else None


class _DevianceLocal(Local):
    """The metric of a point and its state's dual point. Unless `is_paired`, that is the Hessian."""

    def __init__(
        self, barrier: Barrier, point: Array, state: deviance.State, is_paired: bool
    ) -> None:
        self.barrier, self.point, self.state, self.is_paired = barrier, point, state, is_paired
        self.gradient = deviance.gradient(state)

    def hessian(self, directions: Array) -> Array:
        return deviance.products(self.state, directions)

    def entries(self) -> tuple[Array, Array]:
        return deviance.entries(self.state)

    def inverse_hessian(self, directions: Array) -> Array:
        result, state = np.empty_like(directions), self.state
        inner = directions[:, 1:] + directions[:, :1] * state.slope
        result[:, 1:] = inner / deviance.diagonal(state)
        result[:, 0] = state.slack / state.m * directions[:, 0] + result[:, 1:] @ state.slope
        return result

    def paired(self, y: Array) -> Pair | None:
        state, share = deviance.pair(self.state, y, WIDE_FLOOR)
        if np.isnan(share):
            return None
        return Pair(_DevianceLocal(self.barrier, self.point, state, True), y, share, share)

    def third(self, direction: Array) -> Array:
        dy = self.hessian(direction[None])[0]
        return 2 * deviance.second_order(self.state, direction, dy, 0.0)[0]

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        if not self.is_paired:
            return super().correction(ds, dy, dtau)
        return deviance.second_order(self.state, ds, dy, dtau)
