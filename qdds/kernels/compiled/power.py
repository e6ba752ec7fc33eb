"""The power cones of `qdds.kernels.power`."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.batch import Layout, entries_of, product_of
from qdds.kernels.compiled.interfaces import DIKIN_RADIUS, Derivatives, Pair, Set
from qdds.kernels.compiled.primal import primal_pair
from qdds.kernels.jit import constructor
from qdds.kernels.objects import erase
from qdds.kernels.power import power_evaluate, power_solve, power_third
from qdds.kernels.vectors import as_row, dot, moved


@constructor
def power_cones(layout: Layout, middles: Array, alpha: Array, parameter: float) -> Set:
    """Return the cones."""
    return erase(Set, _Cones(layout, middles, alpha, parameter))


class _Cones(NamedTuple):
    layout: Layout
    middles: Array
    alpha: Array
    parameter: float

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        layout, middles, alpha, parameter = self
        starts, sizes, table = layout.starts, np.empty((3, len(middles))), np.zeros((5, len(s)))
        if not power_evaluate(starts, middles, alpha, s, sizes, table):
            return None
        error = moved(y, -1.0, table[0])
        move = power_solve(starts, middles, alpha, s, sizes, table[1], as_row(error))[0]
        for k in range(len(middles)):
            if not abs(dot(error[starts[k] :], move[starts[k] : starts[k + 1]])) < DIKIN_RADIUS**2:
                return None
        derivatives = erase(Derivatives, _ConesAt(layout, middles, alpha, s, sizes, table))
        return primal_pair(derivatives, table[0], parameter, -dot(s, y))


class _ConesAt(NamedTuple):
    layout: Layout
    middles: Array
    alpha: Array
    s: Array
    sizes: Array
    table: Array

    def hessian(self, directions: Array) -> Array:
        return product_of(self.layout, self.table[1], self.layout.zeros, self.table[2:], directions)

    def entries(self) -> tuple[Array, Array]:
        return entries_of(self.layout, self.table[1], self.layout.zeros, self.table[2:])

    def third(self, direction: Array) -> Array:
        layout, middles, alpha, s, sizes, _ = self
        return power_third(layout.starts, middles, alpha, s, sizes, direction)
