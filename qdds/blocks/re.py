"""The relative entropy of vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.blocks.arguments import ProjectedBlock
from qdds.blocks.barrier import Local, Pair, Pattern
from qdds.blocks.batch import Batch, EpigraphLocal, Parts
from qdds.blocks.gauge import WEAK, Gauge, Rescaled, indicator, shear
from qdds.errors import InputError
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Set
from qdds.kernels.compiled.vector_entropy import entropy_cones, exponential_cones
from qdds.kernels.vector_entropy import (
    entropy_evaluate,
    entropy_proximity,
    entropy_third,
    exponential_entries,
    exponential_scaling,
    exponential_shadows,
)


class RE(ProjectedBlock):
    """The constraints `sum u ln(u/z) + w <= 0` with `u, z >= 0`.

    The barrier is `-l ln(-w - sum u ln(u/z)) - sum ln u - sum ln z`.

    Parameters
    ----------
    A, b : array_like
        `A x + b` holds w, u and then z, for each constraint in turn.
    sizes : list of int, optional
        The rows of each constraint, 2 l + 1 for u and z of length l. By default there is one.
    """

    def __init__(self, A: Any, b: Any, sizes: Any = None) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes):
            return
        sizes = self._sizes(len(self.b) if sizes is None else sizes, least=3)
        lengths = np.array(sizes)
        if np.any(lengths % 2 == 0):
            raise InputError("RE block: sizes must be odd: 2 l + 1 for u and z of length l")
        self._expect_rows(sum(sizes))
        self.arguments = {"sizes": sizes}
        # Cones of three rows allow longer steps, so they go in a batch of their own.
        is_long = lengths > 3
        self._select(np.argsort(np.repeat(is_long, lengths), kind="stable"))
        groups = (lengths[~is_long], lengths[is_long])
        self._barriers = [EntropyCones(group) for group in groups if len(group)]


class EntropyCones(Batch):
    """The cones w + sum u ln(u/z) <= 0. With three rows, each is an exponential cone."""

    compiles = True

    def __init__(self, lengths: Array) -> None:
        super().__init__(lengths)
        self.parameter = 3 * int(np.sum(lengths // 2))
        self.primal_dual = bool(np.all(lengths == 3))
        if self.primal_dual:
            # An exponential cone's metric is three squares, with nothing beside them.
            self.signs = np.ones(3)
        half = (self.lengths // 2)[self.owner]
        self.u_rows = np.flatnonzero((self.position > 0) & (self.position <= half))
        self.z_rows = self.u_rows + half[self.u_rows]
        self.partner[self.u_rows], self.partner[self.z_rows] = self.z_rows, self.u_rows

    def compiled(self) -> Set:
        if self.primal_dual:
            return exponential_cones(self.layout)
        return entropy_cones(self.layout, float(self.parameter))

    def pattern(self) -> Pattern:
        if not self.primal_dual:
            return super().pattern()
        cones = np.arange(len(self.lengths))[:, None]
        factor = (3 * cones + [0, 1, 2, 1, 2]).ravel(), (2 * cones + [0, 0, 0, 1, 1]).ravel()
        return Pattern((self.u_rows, self.u_rows), factor, np.ones(2 * len(cones)))

    def interior(self) -> Array:
        return np.where(self.position == 0, -1.0, 1.0)

    def at(self, point: Array) -> Local | None:
        out = np.zeros((6, self.dim))
        if not entropy_evaluate(self.starts, self.partner, point, out):
            return None
        return _EntropyLocal(self, point, out)

    def support(self, y: Array) -> float:
        y_w, y_u, y_z = y[self.firsts][self.owner[self.u_rows]], y[self.u_rows], y[self.z_rows]
        if np.any((y_w < 0) | (y_z > 0)):
            return np.inf
        with np.errstate(divide="ignore", invalid="ignore"):
            bound = np.where(y_w > 0, y_w * (1 + np.log(-y_z) - np.log(y_w)), 0.0)
        return 0.0 if np.all(y_u <= bound) else np.inf

    def gauge(self) -> Gauge:
        labels = self.owner.copy()
        labels[self.z_rows] = len(self.lengths) + np.arange(len(self.z_rows))
        exponents = indicator(labels)
        ties = WEAK * (exponents[self.z_rows] - exponents[self.u_rows])
        return Gauge(exponents, ties, np.zeros(len(self.z_rows)))

    def rescaled(self, factors: Array) -> Rescaled:
        # A z has units of its own, its reference weight, whose logarithm moves into w.
        u, z = self.u_rows, self.z_rows
        heads = self.firsts[self.owner[u]]
        return Rescaled(self, shear(self.dim, heads, u, np.log(factors[z] / factors[u])))


class _EntropyLocal(EpigraphLocal):
    def __init__(self, barrier: EntropyCones, point: Array, out: Array) -> None:
        self.barrier, self.point, self.gradient, self.normal = barrier, point, out[0], out[1]
        self.parts = Parts(out[2], out[3], out[1:2], barrier.signs[:1])
        self.inverse_pair, self.table = (out[4], out[5]), out

    def mixed_third(self, one: Array, other: Array) -> Array:
        """Return the third derivative, applied to two directions."""
        batch = self.barrier
        return entropy_third(batch.starts, batch.partner, self.point, self.normal, one, other)

    def third(self, direction: Array) -> Array:
        return self.mixed_third(direction, direction)

    def entries(self) -> tuple[Array, Array]:
        pair = self.paired(self.gradient) if self.barrier.primal_dual else None
        return super().entries() if pair is None else pair.metric.entries()

    def proximity(self, y: Array) -> float:
        return entropy_proximity(self.barrier.starts, self.barrier.partner, self.table, y)

    def paired(self, y: Array) -> Pair | None:
        if not self.barrier.primal_dual:
            return super().paired(y)
        shadows = np.empty(self.barrier.dim)
        if not exponential_shadows(self.point, y, WIDE_FLOOR, shadows):
            return None
        factors = exponential_scaling(self.point, self.normal, y, shadows)
        share = -float(self.point @ y)
        return Pair(_ExponentialMetric(self, y, factors), y, share, share)


class _ExponentialMetric(EpigraphLocal):
    """A primal-dual metric, which is the Hessian when y is the gradient."""

    def __init__(self, primal: _EntropyLocal, y: Array, factors: Array) -> None:
        self.barrier, self.point, self.gradient = primal.barrier, primal.point, primal.gradient
        self.primal, self.y = primal, y
        zeros = self.barrier.zeros
        self.parts = Parts(zeros, zeros, factors[:3], self.barrier.signs)
        self.inverse_pair = factors[3], factors[4]

    def entries(self) -> tuple[Array, Array]:
        return exponential_entries(self.parts.vectors)

    def third(self, direction: Array) -> Array:
        return self.primal.third(direction)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        # Phi'''[dV, Phi''^-1 dY] / 2, which for linear inequalities is Mehrotra's term.
        dual_move = self.primal.inverse_hessian((dy + dtau * self.y)[None])[0]
        term = 0.5 * self.primal.mixed_third(ds + dtau * self.point, dual_move)
        return term, float(self.point @ term)
