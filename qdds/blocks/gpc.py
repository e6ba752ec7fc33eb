"""Generalised power cones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from qdds.arrays import Array, tolerance_of
from qdds.blocks.arguments import per_constraint, real_vector, whole_pairs
from qdds.blocks.barrier import Local
from qdds.blocks.batch import Batch, BatchLocal, Parts
from qdds.blocks.block import Block
from qdds.blocks.gauge import Gauge, indicator
from qdds.errors import InputError
from qdds.kernels.compiled.interfaces import Set
from qdds.kernels.compiled.power import power_cones
from qdds.kernels.power import power_evaluate, power_solve, power_third

SUM_TOLERANCE = 1e-8
"""How far from 1 the weights may sum."""


class GPC(Block):
    """The constraints `|u| <= prod s^alpha` with `s >= 0`.

    The barrier is `-ln(prod s^(2 alpha) - u'u) - sum (1 - alpha) ln s`.

    Parameters
    ----------
    A, b : array_like
        `A x + b` holds s and then u, for each constraint in turn.
    sizes : list of (int, int)
        The lengths of s and u in each constraint.
    weights : list of array_like
        Each constraint's alpha: none negative, and summing to 1.
    """

    def __init__(self, A: Any, b: Any, sizes: Any, weights: Any) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes, weights=weights):
            return
        sizes = whole_pairs(sizes, "GPC block: sizes", "(m, n)")
        self._expect_rows(sum(m + n for m, n in sizes))
        if len(sizes) == 1 and not (isinstance(weights, list | tuple) and len(weights) == 1):
            weights = [weights]
        entries = per_constraint(weights, len(sizes), "GPC block: weights")
        names = [f"GPC block: weights[{k}]" for k in range(len(sizes))]
        counts = [m for m, _ in sizes]
        alphas = list(map(real_vector, entries, names, counts))
        alpha, owners = np.concatenate(alphas), np.arange(len(sizes)).repeat(counts)
        if np.any(alpha < 0):
            k = owners[alpha.argmin()]
            raise InputError(f"{names[k]} has a negative entry, {alpha.min():g}")
        totals = np.bincount(owners, alpha, len(sizes))
        for k in np.flatnonzero(abs(totals - 1) > SUM_TOLERANCE):
            if abs(totals[k] - 1) > tolerance_of(entries[k], SUM_TOLERANCE):
                raise InputError(f"{names[k]} must sum to 1, but sums to {totals[k]:.10g}")
        self.arguments = {"sizes": sizes, "weights": alphas}
        self._barriers = [PowerCones(sizes, alpha / totals[owners])]


class PowerCones(Batch):
    """The cones |u| <= prod s^alpha. `alpha` has the weights of each in turn."""

    compiles = True
    signs = np.array([1.0, -1.0, -1.0])

    def __init__(self, sizes: Sequence[tuple[int, int]], alpha: Array) -> None:
        super().__init__([m + n for m, n in sizes])
        self.middles = self.firsts + [m for m, _ in sizes]
        self.is_base = np.arange(self.dim) < self.middles[self.owner]
        self.alpha = np.zeros(self.dim)
        self.alpha[self.is_base] = alpha
        self.parameter = sum(m + 1 for m, _ in sizes)

    def interior(self) -> Array:
        return np.sqrt(1 + self.alpha) * self.is_base

    def compiled(self) -> Set:
        return power_cones(self.layout, self.middles, self.alpha, float(self.parameter))

    def at(self, point: Array) -> Local | None:
        sizes, out = np.empty((3, len(self.middles))), np.zeros((5, self.dim))
        if not power_evaluate(self.starts, self.middles, self.alpha, point, sizes, out):
            return None
        return _PowerLocal(self, point, sizes, out)

    def support(self, y: Array) -> float:
        if np.any(y[self.is_base] > 0):
            return np.inf
        means = np.exp(self.sums(xlogy(self.alpha, np.abs(y)) - xlogy(self.alpha, self.alpha)))
        return 0.0 if np.all(np.sqrt(self.sums(y**2 * ~self.is_base)) <= means) else np.inf

    def gauge(self) -> Gauge:
        bases, member = sparse.eye_array(self.dim).tocsc()[:, self.is_base], indicator(self.owner)
        means = member.T @ (sparse.diags_array(self.alpha) @ bases)
        return Gauge(bases + sparse.diags_array(1.0 * ~self.is_base) @ member @ means)


class _PowerLocal(BatchLocal):
    def __init__(self, barrier: PowerCones, point: Array, sizes: Array, out: Array) -> None:
        self.barrier, self.point, self.gradient = barrier, point, out[0]
        self.parts = Parts(out[1], barrier.zeros, out[2:], barrier.signs)
        self.state = (barrier.starts, barrier.middles, barrier.alpha, point, sizes)

    def inverse_hessian(self, directions: Array) -> Array:
        return power_solve(*self.state, self.parts.diagonal, directions)

    def third(self, direction: Array) -> Array:
        return power_third(*self.state, direction)
