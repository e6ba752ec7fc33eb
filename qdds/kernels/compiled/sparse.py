"""The system of `qdds.core.newton.sparse`, for as long as its first shift is good enough."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels import refinement
from qdds.kernels.compiled.interfaces import Factored, Metric, System
from qdds.kernels.entries import Entries, add_product
from qdds.kernels.jit import constructor
from qdds.kernels.ldl import Elimination
from qdds.kernels.objects import erase
from qdds.kernels.path import largest
from qdds.kernels.refinement import Factors, Filling, Split
from qdds.kernels.vectors import add, moved

_USABLE = 10.0


class Sparse(NamedTuple):
    """A form and its analysis."""

    A: Entries
    b: Array
    c: Array
    split: Split
    filling: Filling
    plan: Elimination
    shift: float
    accuracy: float

    def residuals(self, x: Array, s: Array, y: Array, mu: float) -> tuple[Array, Array]:
        rows, columns, values = self.A
        image, dual = np.zeros(len(s)), np.zeros(len(x))
        add_product(rows, columns, values, x, image)
        add_product(columns, rows, values, y, dual)
        add(dual, 1 / mu, self.c)
        return moved(moved(s, -1.0, image), -1.0, self.b), dual

    def factored(self, metric: Metric, gradient: Array, s: Array, y: Array) -> Factored:
        core, factor = metric.entries()
        system = refinement.system_at(self.split, core, factor)
        middle = largest(gradient) or 1.0
        entries = refinement.fill(self.filling, system, self.shift * middle, self.shift / middle)
        factors = refinement.factors_of(self.plan, entries)
        return erase(Factored, _SparseFactored(system, factors, np.zeros(3), self.accuracy))


@constructor
def sparse_system(record: Sparse) -> System:
    """Return the compiled system."""
    return erase(System, record)


class _SparseFactored(NamedTuple):
    system: tuple[Entries, Entries, Entries, Array, int]
    factors: Factors
    allowed: Array
    accuracy: float

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        dx, ds, dy, error = refinement.solve_refined(
            self.system, self.factors, p, d, q, self.allowed, self.accuracy
        )
        if not error <= _USABLE:
            ds[0, 0] = np.nan
        return dx, ds, dy
