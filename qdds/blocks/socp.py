"""Second-order cones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.blocks.arguments import ProjectedBlock
from qdds.blocks.barrier import Local, Pair
from qdds.blocks.batch import Batch, BatchLocal, Parts
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Set
from qdds.kernels.compiled.lorentz import lorentz_cones
from qdds.kernels.quadrics import (
    lorentz_correction,
    lorentz_evaluate,
    lorentz_scaling,
    quadric_third,
)

_ROWS_A_WEIGHT = 4


class SOCP(ProjectedBlock):
    """The constraints `|u| <= t`, with barrier `-ln(t^2 - u'u)`, weighted if u is long.

    Parameters
    ----------
    A, b : array_like
        `A x + b` holds t and then u, for each constraint in turn. A t may be `inf`.
    sizes : list of int, optional
        The length of each u. By default there is one constraint.
    """

    _allows_infinite = True

    def __init__(self, A: Any, b: Any, sizes: Any = None) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes):
            return
        sizes = self._sizes(max(len(self.b) - 1, 0) if sizes is None else sizes, least=0)
        self._expect_rows(sum(sizes) + len(sizes))
        self.arguments = {"sizes": sizes}
        lengths = self._drop_infinite_bounds(np.add(sizes, 1), np.inf)
        self._barriers = [LorentzCones(lengths, np.ones(lengths.sum()))] if len(lengths) else []


class LorentzCones(Batch):
    """The cones x_0 >= |x_1..|, where x is the rows times the positive `scale`.

    A long cone's barrier is weighted by its length, as if its squares were split among many small
    cones. With the weight 1, the errors that other constraints cause in it cut each step short.
    """

    primal_dual = True
    compiles = True
    signs = np.array([1.0, -1.0])
    multiples: Array

    def __init__(self, lengths: Sequence[int] | Array, scale: Array) -> None:
        super().__init__(lengths)
        self.scale = scale
        self.multiples = np.maximum(self.lengths // _ROWS_A_WEIGHT, 1.0)
        self.parameter = 2 * int(self.multiples.sum())

    def interior(self) -> Array:
        return np.sqrt(2 * self.multiples)[self.owner] * (self.position == 0) / self.scale

    def compiled(self) -> Set:
        return lorentz_cones(self.layout, self.scale, self.multiples)

    def at(self, point: Array) -> Local | None:
        out = np.empty((2, self.dim))
        if not lorentz_evaluate(self.starts, self.scale, self.multiples, point, out):
            return None
        return _LorentzLocal(self, point, out[0], out[1], out[0])

    def support(self, y: Array) -> float:
        dual = y / self.scale
        tails = np.sqrt(self.sums(dual**2 * (self.position > 0)))
        return 0.0 if np.all(tails <= -dual[self.firsts]) else np.inf


class _LorentzLocal(BatchLocal):
    """The Nesterov-Todd metric of the point and y, which is the Hessian when y is the gradient."""

    barrier: LorentzCones

    def __init__(
        self, barrier: LorentzCones, point: Array, gradient: Array, curvature: Array, y: Array
    ) -> None:
        self.barrier, self.point, self.gradient = barrier, point, gradient
        self.curvature, self.y = curvature, y
        self.scaling = np.full((5, barrier.dim), np.nan)
        self.least_product = lorentz_scaling(
            barrier.starts, barrier.scale, barrier.multiples, point, y, self.scaling
        )
        self.parts = Parts(self.scaling[0], barrier.zeros, self.scaling[1:3], barrier.signs)

    def inverse_hessian(self, directions: Array) -> Array:
        mirror = self.scaling[3]
        return mirror * self.hessian(mirror * directions)

    def third(self, direction: Array) -> Array:
        starts, multiples = self.barrier.starts, self.barrier.multiples[self.barrier.owner]
        return multiples * quadric_third(
            starts, self.gradient / multiples, self.curvature, direction
        )

    def paired(self, y: Array) -> Pair | None:
        metric = _LorentzLocal(self.barrier, self.point, self.gradient, self.curvature, y)
        if not metric.least_product >= WIDE_FLOOR:
            return None
        share = -float(self.point @ y)
        return Pair(metric, y, share, share)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        moves = (ds + dtau * self.point, dy + dtau * self.y)
        term = lorentz_correction(
            self.barrier.starts, self.scaling[0], self.scaling[4], self.point, *moves
        )
        return term, float(self.point @ term)
