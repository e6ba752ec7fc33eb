"""A stack of positive semidefinite matrices, on the kernels of `qdds.kernels.semidefinite`."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Linearised, Metric, Pair, Set
from qdds.kernels.jit import constructor, kernel
from qdds.kernels.objects import erase
from qdds.kernels.semidefinite import complementarity, coupling, factorise, sandwiches, scale
from qdds.kernels.vectors import dot, moved


@constructor
def semidefinite(like: Array) -> Set:
    """Return the set of stacks with the shape and type of `like`."""
    return erase(Set, _Stack(like))


@kernel
def sandwich_entries(outer: Array, size: int) -> Array:
    """Return the diagonal blocks of the map D -> M D M, of `size` rows each, column by column."""
    units = np.zeros((size, len(outer) * size))
    for row in range(units.shape[1]):
        units[row % size, row] = 1.0
    images, entries = sandwiches(outer, units), np.empty(units.size)
    for column in range(units.shape[1]):
        first = column - column % size
        for row in range(size):
            entries[column * size + row] = images[column % size, first + row]
    return entries


class _Stack(NamedTuple):
    like: Array

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        factors, products = np.empty_like(self.like), np.empty_like(self.like)
        if not (factorise(s, factors) and complementarity(factors, y, WIDE_FLOOR, products)):
            return None
        share = -dot(s, y)
        return erase(Pair, _StackPair(s, y, factors, products, share)), share


class _StackPair(NamedTuple):
    s: Array
    y: Array
    factors: Array
    products: Array
    share: float

    def linearised(self) -> Linearised:
        gradient = np.empty(len(self.s))
        primal, dual, metric, diagonal = scale(self.factors, self.products, gradient)
        record = _StackMetric(self.s, self.y, primal, dual, metric, diagonal)
        return Linearised(erase(Metric, record), gradient, self.y, self.share)


class _StackMetric(NamedTuple):
    s: Array
    y: Array
    primal: Array
    dual: Array
    metric: Array
    diagonal: Array

    def hessian(self, directions: Array) -> Array:
        return sandwiches(self.metric, directions)

    def entries(self) -> tuple[Array, Array]:
        return sandwich_entries(self.metric, len(self.s) // len(self.metric)), np.empty(0)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        ds, dy = moved(ds, dtau, self.s), moved(dy, dtau, self.y)
        return coupling(self.primal, self.dual, self.diagonal, ds, dy), -dot(ds, dy)
