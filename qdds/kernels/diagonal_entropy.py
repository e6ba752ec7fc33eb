"""Derivatives of tr X ln X - sum X_ii ln Y_ii: the relative entropy to the diagonal of Y.

Vectors hold X first, packed. `places` lists its diagonal entries, and `others` those of Y.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.logarithm import first_derivative, second_derivative
from qdds.kernels.packing import pack_into, unpack_into
from qdds.kernels.relative_entropy import Spectrum, enter, leave, logarithm, spectrum
from qdds.kernels.vectors import is_zero


class State(NamedTuple):
    """The function at a point."""

    x: Spectrum
    point: Array
    places: Array
    others: Array


@kernel
def evaluate(
    places: Array, others: Array, point: Array, factor: Array, gradient: Array
) -> tuple[float, State]:
    """Write into the zeroed `gradient`, given X's Cholesky factor; return f and its state."""
    x, value = spectrum(factor), 0.0
    pack_into(logarithm(x, 1.0), gradient)
    for i in range(len(places)):
        a, y = point[places[i]], point[others[i]]
        value += x.eigenvalues[i] * np.log(x.eigenvalues[i]) - a * np.log(y)
        gradient[places[i]] -= np.log(y)
        gradient[others[i]] = -a / y
    return value, State(x, point, places, others)


@kernel
def hessian(state: State, directions: Array) -> Array:
    """Return f''[D] for each row D."""
    x, point, places, others = state
    result, matrix = np.zeros(directions.shape), np.empty_like(x.rotation)
    for row in range(len(directions)):
        if not is_zero(directions[row, : places[-1] + 1]):
            unpack_into(directions[row], matrix)
            pack_into(leave(x, first_derivative(x.first, enter(x, matrix))), result[row])
        for at, other in zip(places, others):  # noqa: B905
            y = point[other]
            growth = directions[row, other] / y
            result[row, at] -= growth
            result[row, other] = (point[at] * growth - directions[row, at]) / y
    return result


@kernel
def third(state: State, direction: Array) -> Array:
    """Return f'''[D, D]."""
    x, point, places, others = state
    result, matrix = np.zeros(len(point)), np.empty_like(x.rotation)
    unpack_into(direction, matrix)
    pack_into(leave(x, second_derivative(x.eigenvalues, x.first, enter(x, matrix))), result)
    for at, other in zip(places, others):  # noqa: B905
        y = point[other]
        growth = direction[other] / y
        result[at] += growth * growth
        result[other] = 2 * growth * (direction[at] - point[at] * growth) / y
    return result
