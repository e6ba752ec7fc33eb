"""Rotated second-order cones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Local, Pair
from qdds.blocks.batch import Batch, BatchLocal, Parts
from qdds.blocks.block import Block
from qdds.blocks.gauge import Gauge, indicator
from qdds.blocks.socp import LorentzCones
from qdds.kernels.compiled.interfaces import Set
from qdds.kernels.compiled.lorentz import rotated_cones


class SOCPR(Block):
    """The constraints `|u|^2 <= t s` with `t, s >= 0`, with barrier `-ln(t s - u'u)`.

    As in `SOCP`, the barrier is weighted if u is long.

    Parameters
    ----------
    A, b : array_like
        `A x + b` holds t, s and then u, for each constraint in turn.
    sizes : list of int, optional
        The length of each u. By default there is one constraint.
    """

    def __init__(self, A: Any, b: Any, sizes: Any = None) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes):
            return
        sizes = self._sizes(max(len(self.b) - 2, 0) if sizes is None else sizes, least=0)
        self._expect_rows(sum(sizes) + 2 * len(sizes))
        self.arguments = {"sizes": sizes}
        self._barriers = [RotatedCones([size + 2 for size in sizes])]


class RotatedCones(Batch):
    """The cones t s >= |u|^2, seen at each point as upright cones in which t and s are level.

    One fixed turn, to t + s and t - s, would lose s whenever t is far larger.
    """

    primal_dual = compiles = True
    signs = LorentzCones.signs

    def __init__(self, lengths: Sequence[int] | Array) -> None:
        super().__init__(lengths)
        self.upright = LorentzCones(lengths, np.where(self.position < 2, np.sqrt(0.5), 1.0))
        self.parameter, self.multiples = self.upright.parameter, self.upright.multiples
        self.seconds = self.firsts + 1

    def turned(self, vectors: Array) -> Array:
        """Take each (t, s) to (t + s, t - s) / sqrt 2. This is orthogonal, and its own inverse."""
        t, s = vectors[..., self.firsts], vectors[..., self.seconds]
        result = vectors.copy()
        result[..., self.firsts], result[..., self.seconds] = (t + s) / 2**0.5, (t - s) / 2**0.5
        return result

    def interior(self) -> Array:
        return self.turned(self.upright.interior())

    def compiled(self) -> Set:
        return rotated_cones(self.layout, self.upright.scale, self.upright.multiples)

    def at(self, point: Array) -> Local | None:
        t, s = point[self.firsts], point[self.seconds]
        if not (t.min() > 0 and s.min() > 0):
            return None
        level = np.ones(self.dim)
        level[self.firsts], level[self.seconds] = np.sqrt(s / t), np.sqrt(t / s)
        upright = self.upright.at(self.turned(level * point))
        return None if upright is None else _RotatedLocal(self, point, level, upright)

    def support(self, y: Array) -> float:
        t, s, tails = -y[self.firsts], -y[self.seconds], self.sums(y**2 * (self.position > 1))
        return 0.0 if np.all((t >= 0) & (s >= 0) & (tails <= 4 * t * s)) else np.inf

    def gauge(self) -> Gauge:
        # The set is that of the matrices [[t, u], [u, s]] >= 0, and this is their congruence.
        first, count = 2 * self.owner, 2 * len(self.lengths)
        left, right = first + (self.position == 1), first + (self.position > 0)
        return Gauge(indicator(left, count) + indicator(right, count))


class _RotatedLocal(BatchLocal):
    """An upright cone's metric, at the turn of `level` times the point."""

    barrier: RotatedCones

    def __init__(self, barrier: RotatedCones, point: Array, level: Array, upright: Local) -> None:
        assert isinstance(upright, BatchLocal)
        self.barrier, self.point, self.level, self.upright = barrier, point, level, upright
        self.gradient = level * barrier.turned(upright.gradient)
        diagonal, coupling, vectors, signs = upright.parts
        self.parts = Parts(level**2 * diagonal, coupling, level * barrier.turned(vectors), signs)

    def inverse_hessian(self, directions: Array) -> Array:
        turned = self.barrier.turned
        return turned(self.upright.inverse_hessian(turned(directions / self.level))) / self.level

    def third(self, direction: Array) -> Array:
        turned = self.barrier.turned
        return self.level * turned(self.upright.third(turned(self.level * direction)))

    def paired(self, y: Array) -> Pair | None:
        pair = self.upright.paired(self.barrier.turned(y / self.level))
        if pair is None:
            return None
        metric = _RotatedLocal(self.barrier, self.point, self.level, pair.metric)
        return pair._replace(metric=metric, anchor=y)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        turned = self.barrier.turned
        moves = turned(self.level * ds), turned(dy / self.level)
        term, work = self.upright.correction(*moves, dtau)
        return self.level * turned(term), work
