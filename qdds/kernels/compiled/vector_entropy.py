"""The cones of `qdds.kernels.vector_entropy`."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels import vector_entropy
from qdds.kernels.batch import Layout, entries_of, epigraph_solve, product_of
from qdds.kernels.compiled.interfaces import (
    DIKIN_RADIUS,
    WIDE_FLOOR,
    Derivatives,
    Linearised,
    Metric,
    Pair,
    Set,
)
from qdds.kernels.compiled.primal import primal_pair
from qdds.kernels.jit import constructor
from qdds.kernels.objects import erase
from qdds.kernels.vectors import as_row, dot, moved


@constructor
def entropy_cones(layout: Layout, parameter: float) -> Set:
    """Return cones of any length."""
    return erase(Set, _Cones(layout, parameter))


class _Cones(NamedTuple):
    layout: Layout
    parameter: float

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        starts, partner, table = self.layout.starts, self.layout.partner, np.zeros((6, len(s)))
        if not vector_entropy.entropy_evaluate(starts, partner, s, table):
            return None
        if not vector_entropy.entropy_proximity(starts, partner, table, y) < DIKIN_RADIUS:
            return None
        derivatives = erase(Derivatives, _ConesAt(self.layout, s, table))
        return primal_pair(derivatives, table[0], self.parameter, -dot(s, y))


class _ConesAt(NamedTuple):
    layout: Layout
    s: Array
    table: Array

    def hessian(self, directions: Array) -> Array:
        return product_of(self.layout, self.table[2], self.table[3], self.table[1:2], directions)

    def entries(self) -> tuple[Array, Array]:
        return entries_of(self.layout, self.table[2], self.table[3], self.table[1:2])

    def third(self, direction: Array) -> Array:
        layout, s, table = self
        return vector_entropy.entropy_third(
            layout.starts, layout.partner, s, table[1], direction, direction
        )


@constructor
def exponential_cones(layout: Layout) -> Set:
    """Return cones of three rows, which have primal-dual scaling."""
    return erase(Set, _Exponential(layout))


class _Exponential(NamedTuple):
    layout: Layout

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        shadows = np.empty(len(s))
        if not vector_entropy.exponential_shadows(s, y, WIDE_FLOOR, shadows):
            return None
        share = -dot(s, y)
        return erase(Pair, _ExponentialPair(self.layout, s, y, shadows, share)), share


class _ExponentialPair(NamedTuple):
    layout: Layout
    s: Array
    y: Array
    shadows: Array
    share: float

    def linearised(self) -> Linearised:
        layout, s, y, shadows, share = self
        table = np.zeros((6, len(s)))
        vector_entropy.entropy_evaluate(layout.starts, layout.partner, s, table)
        vectors = vector_entropy.exponential_scaling(s, table[1], y, shadows)[:3]
        metric = _ExponentialMetric(layout, s, y, table, vectors)
        return Linearised(erase(Metric, metric), table[0], y, share)


class _ExponentialMetric(NamedTuple):
    layout: Layout
    s: Array
    y: Array
    table: Array
    vectors: Array

    def hessian(self, directions: Array) -> Array:
        zeros = self.layout.zeros
        return product_of(self.layout, zeros, zeros, self.vectors, directions)

    def entries(self) -> tuple[Array, Array]:
        return vector_entropy.exponential_entries(self.vectors)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        starts, partner, s, table = self.layout.starts, self.layout.partner, self.s, self.table
        dual_step = as_row(moved(dy, dtau, self.y))
        dual_move = epigraph_solve(starts, partner, table[4], table[5], table[1], dual_step)[0]
        term = vector_entropy.entropy_third(
            starts, partner, s, table[1], moved(ds, dtau, s), dual_move
        )
        for i in range(len(term)):
            term[i] /= 2
        return term, dot(s, term)
