"""The second-order cones of `qdds.kernels.quadrics`."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.batch import Layout, entries_of, product_of
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Linearised, Metric, Pair, Set
from qdds.kernels.jit import constructor, kernel
from qdds.kernels.objects import erase
from qdds.kernels.quadrics import lorentz_correction, lorentz_evaluate, lorentz_scaling
from qdds.kernels.vectors import add, dot, moved


@constructor
def lorentz_cones(layout: Layout, scale: Array, multiples: Array) -> Set:
    """Return the cones."""
    return erase(Set, _Lorentz(layout, scale, multiples))


class _Lorentz(NamedTuple):
    layout: Layout
    scale: Array
    multiples: Array

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        is_near, pair = _pair(self.layout, self.scale, self.multiples, s, y)
        if not is_near:
            return None
        return erase(Pair, pair), pair.share


class _LorentzPair(NamedTuple):
    layout: Layout
    s: Array
    y: Array
    gradient: Array
    scaling: Array
    share: float

    def linearised(self) -> Linearised:
        return Linearised(erase(Metric, self), self.gradient, self.y, self.share)

    def hessian(self, directions: Array) -> Array:
        layout, scaling = self.layout, self.scaling
        return product_of(layout, scaling[0], layout.zeros, scaling[1:3], directions)

    def entries(self) -> tuple[Array, Array]:
        return entries_of(self.layout, self.scaling[0], self.layout.zeros, self.scaling[1:3])

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        layout, s, y, _, scaling, _ = self
        ds, dy = moved(ds, dtau, s), moved(dy, dtau, y)
        term = lorentz_correction(layout.starts, scaling[0], scaling[4], s, ds, dy)
        return term, dot(s, term)


@kernel
def _pair(
    layout: Layout, scale: Array, multiples: Array, s: Array, y: Array
) -> tuple[bool, _LorentzPair]:
    """Return whether a pair is near the path, and if so the pair."""
    table, scaling = np.empty((2, len(s))), np.empty((5, len(s)))
    is_near = (
        lorentz_evaluate(layout.starts, scale, multiples, s, table)
        and lorentz_scaling(layout.starts, scale, multiples, s, y, scaling) >= WIDE_FLOOR
    )
    return is_near, _LorentzPair(layout, s, y, table[0], scaling, -dot(s, y))


@constructor
def rotated_cones(layout: Layout, scale: Array, multiples: Array) -> Set:
    """Return the cones of `qdds.blocks.socpr`, given the upright ones' scale and multiples."""
    return erase(Set, _Rotated(layout, scale, multiples))


class _Rotated(NamedTuple):
    layout: Layout
    scale: Array
    multiples: Array

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        layout, scale, multiples = self
        starts, levels = layout.starts, np.empty(len(multiples))
        for k in range(len(levels)):
            levels[k] = np.sqrt(s[starts[k] + 1] / s[starts[k]])
        point, dual = _upright(starts, levels, s, False), _upright(starts, levels, y, True)
        is_near, upright = _pair(layout, scale, multiples, point, dual)
        if not is_near:
            return None
        return erase(Pair, _RotatedPair(upright, levels, y)), upright.share


class _RotatedPair(NamedTuple):
    upright: _LorentzPair
    levels: Array
    y: Array

    def linearised(self) -> Linearised:
        upright, levels, y = self
        starts, parts = upright.layout.starts, np.zeros((4, len(y)))
        for row in range(3):
            add(parts[row], 1.0, upright.scaling[row])
        add(parts[3], 1.0, upright.gradient)
        for k in range(len(levels)):
            parts[0, starts[k]] *= levels[k] ** 2
            parts[0, starts[k] + 1] /= levels[k] ** 2
        for row in range(1, 4):
            _turn_back(starts, levels, parts[row])
        metric = _RotatedMetric(upright, levels, parts)
        return Linearised(erase(Metric, metric), parts[3], y, upright.share)


class _RotatedMetric(NamedTuple):
    upright: _LorentzPair
    levels: Array
    parts: Array

    def hessian(self, directions: Array) -> Array:
        layout, parts = self.upright.layout, self.parts
        return product_of(layout, parts[0], layout.zeros, parts[1:3], directions)

    def entries(self) -> tuple[Array, Array]:
        layout, parts = self.upright.layout, self.parts
        return entries_of(layout, parts[0], layout.zeros, parts[1:3])

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        (layout, s, y, _, scaling, _), levels = self.upright, self.levels
        ds = moved(_upright(layout.starts, levels, ds, False), dtau, s)
        dy = moved(_upright(layout.starts, levels, dy, True), dtau, y)
        term = lorentz_correction(layout.starts, scaling[0], scaling[4], s, ds, dy)
        work = dot(s, term)
        _turn_back(layout.starts, levels, term)
        return term, work


@kernel
def _upright(starts: Array, levels: Array, vector: Array, is_dual: bool) -> Array:
    """Return a vector in the coordinates of the upright cones."""
    result = vector.copy()
    for k in range(len(levels)):
        first, level = starts[k], 1 / levels[k] if is_dual else levels[k]
        t, s = vector[first] * level, vector[first + 1] / level
        result[first], result[first + 1] = (t + s) / 2**0.5, (t - s) / 2**0.5
    return result


@kernel
def _turn_back(starts: Array, levels: Array, dual: Array) -> None:
    """Undo `_upright` on a dual vector, in place."""
    for k in range(len(levels)):
        first = starts[k]
        t, s = dual[first] / 2**0.5, dual[first + 1] / 2**0.5
        dual[first], dual[first + 1] = (t + s) * levels[k], (t - s) / levels[k]
