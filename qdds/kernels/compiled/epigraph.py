"""The epigraph of a function of matrices, as `qdds.blocks.epigraph` describes it."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.compiled.interfaces import (
    WIDE_FLOOR,
    Evaluated,
    Expansion,
    Function,
    Linearised,
    Metric,
    Pair,
    Set,
)
from qdds.kernels.epigraph import complementary_steps, lift
from qdds.kernels.jit import constructor, shared
from qdds.kernels.objects import erase
from qdds.kernels.vectors import add, as_row, columns, dot, full_entries, identity, moved


@constructor
def epigraph(function: Function, matrices: Set, weight: float, couplings: Array) -> Set:
    """Return the set whose barrier has this `weight` on ln(t - f).

    Its metric's pattern is full, unless there are `couplings`, as in `qdds.blocks.slices.Slice`.
    """
    return erase(Set, _Epigraph(function, matrices, weight, couplings))


class _Epigraph(NamedTuple):
    function: Function
    matrices: Set
    weight: float
    couplings: Array

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        multiplier = -y[0]
        found = self.function.at(s[1:]) if multiplier > 0 else None
        if found is None:
            return None
        value, slope, function = found
        slack = s[0] - value
        if not multiplier * slack >= WIDE_FLOOR * self.weight:
            return None
        inner = self.matrices.paired(s[1:], moved(y[1:], -multiplier, slope))
        if inner is None:
            return None
        matrices, share = inner
        share += multiplier * slack
        pair = _EpigraphPair(s, y, slope, function, matrices, slack, share, self)
        return erase(Pair, pair), share


class _EpigraphPair(NamedTuple):
    s: Array
    y: Array
    slope: Array
    function: Evaluated
    matrices: Pair
    slack: float
    share: float
    whole: _Epigraph

    def linearised(self) -> Linearised:
        s, y, slope, function, matrices, slack, share, whole = self
        inner = matrices.linearised()
        expansion = function.expansion()
        metric = _EpigraphMetric(
            s, inner.anchor, slope, expansion, inner.metric, slack, -y[0], whole.couplings
        )
        gradient = lift(-whole.weight / slack, slope, inner.gradient)
        return Linearised(erase(Metric, metric), gradient, y, share)


class _EpigraphMetric(NamedTuple):
    s: Array
    inner_y: Array
    slope: Array
    function: Expansion
    matrices: Metric
    slack: float
    multiplier: float
    couplings: Array

    def hessian(self, directions: Array) -> Array:
        return _products(self, directions)

    def entries(self) -> tuple[Array, Array]:
        if not len(self.couplings):
            return full_entries(_products(self, identity(len(self.s))))
        units, core = identity(len(self.slope)), np.empty(len(self.couplings))
        curved, scaled = self.function.hessian(units).ravel(), self.matrices.hessian(units).ravel()
        for at, place in enumerate(self.couplings):
            core[at] = self.multiplier * curved[place] + scaled[place]
        root = np.sqrt(self.multiplier / self.slack)
        return core, lift(root, self.slope, np.zeros(len(units)))

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        s, y, slope, function, matrices, slack, u, _ = self
        curved = function.hessian(as_row(ds[1:]))[0]
        step, dual_step, product, total = complementary_steps(
            s, y, slope, curved, slack, u, ds, dy, dtau
        )
        inner, _ = matrices.correction(step, dual_step, 0.0)
        add(inner, u / 2, function.third(ds[1:]))
        add(inner, -dy[0], curved)
        return lift(product / slack, slope, inner), total


@shared
def _products(metric: _EpigraphMetric, directions: Array) -> Array:
    inner = columns(directions, 1, directions.shape[1])
    curved, scaled = metric.function.hessian(inner), metric.matrices.hessian(inner)
    result, slope, u = np.empty(directions.shape), metric.slope, metric.multiplier
    for row in range(len(result)):
        result[row, 0] = normal = u / metric.slack * (directions[row, 0] - dot(inner[row], slope))
        for i in range(len(slope)):
            result[row, 1 + i] = u * curved[row, i] + scaled[row, i] - normal * slope[i]
    return result
