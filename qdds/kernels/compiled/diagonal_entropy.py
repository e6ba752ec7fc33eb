"""The function of `qdds.kernels.diagonal_entropy`."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels import diagonal_entropy as kernels
from qdds.kernels.compiled.interfaces import Evaluated, Expansion, Function
from qdds.kernels.jit import constructor
from qdds.kernels.objects import erase
from qdds.kernels.semidefinite import factorise


@constructor
def diagonal_entropy(places: Array, like: Array) -> Function:
    """Return the function of X, with the shape and type of `like`, and of the diagonal of Y."""
    return erase(Function, _ToDiagonal(places, like))


class _ToDiagonal(NamedTuple):
    places: Array
    like: Array

    def at(self, point: Array) -> tuple[float, Array, Evaluated] | None:
        factors, gradient = np.empty_like(self.like), np.zeros(len(point))
        others = np.arange(len(point) - len(self.places), len(point))
        for at in others:
            if not point[at] > 0:
                return None
        if not factorise(point[: others[0]], factors):
            return None
        value, state = kernels.evaluate(self.places, others, point, factors[0], gradient)
        return value, gradient, erase(Evaluated, _ToDiagonalAt(state))


class _ToDiagonalAt(NamedTuple):
    state: kernels.State

    def expansion(self) -> Expansion:
        return erase(Expansion, self)

    def hessian(self, directions: Array) -> Array:
        return kernels.hessian(self.state, directions)

    def third(self, direction: Array) -> Array:
        return kernels.third(self.state, direction)
