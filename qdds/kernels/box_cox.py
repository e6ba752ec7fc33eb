"""Divided differences of B(x) = (x^p - 1)/p, and the Frechet derivatives made from them.

B is the logarithm at p = 0, and nothing here loses digits as p goes there. `first` and `second`
are the tables of B[x_i, x_j] and B[x_i, x_j, x_k], and matrices are in the eigenbasis.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel

CLOSE = 0.01
"""Points within this relative distance would lose over two digits in a quotient."""


@kernel
def box_cox(logarithm: float, power: float) -> float:
    """Return B(x), given ln x."""
    return np.expm1(power * logarithm) / power if power else logarithm


@kernel
def first_differences(points: Array, power: float) -> Array:
    """Return the table of B[x_i, x_j], for positive points."""
    table = np.empty((len(points), len(points)))
    for i in range(len(points)):
        for j in range(i + 1):
            low, high = min(points[i], points[j]), max(points[i], points[j])
            rise = (high - low) / low
            slope = box_cox(np.log1p(rise), power) / rise if rise else 1.0
            table[i, j] = table[j, i] = slope * low ** (power - 1)
    return table


@kernel
def _series(low: float, a: float, b: float, c: float, order: int, power: float) -> float:
    """Return the divided difference on `low` and `order` points near it; spare ones equal `low`.

    It is the sum over n of B's Taylor coefficient of degree order + n, times the complete symmetric
    polynomial of degree n in the offsets.
    """
    coefficient = 1.0
    for degree in range(1, order):
        coefficient *= (power - degree) / (degree + 1)
    total, of_one, of_two, of_three = coefficient, 1.0, 1.0, 1.0
    for degree in range(order, order + 9):
        coefficient *= (power - degree) / (degree + 1)
        of_one *= a / low - 1
        of_two = of_one + of_two * (b / low - 1)
        of_three = of_two + of_three * (c / low - 1)
        total += coefficient * of_three
    return total * low ** (power - order)


@kernel
def _ordered(points: Array, i: int, j: int) -> tuple[int, int]:
    return (i, j) if points[i] <= points[j] else (j, i)


@kernel
def second_differences(points: Array, power: float, first: Array) -> Array:
    """Return the table of B[x_i, x_j, x_k]."""
    side = len(points)
    table = np.empty((side, side, side))
    for i in range(side):
        for j in range(i + 1):
            for k in range(j + 1):
                a, b = _ordered(points, i, j)
                b, c = _ordered(points, b, k)
                a, b = _ordered(points, a, b)
                gap = points[c] - points[a]
                if gap > CLOSE * points[a]:
                    value = (first[b, c] - first[a, b]) / gap
                else:
                    value = _series(points[a], points[b], points[c], points[a], 2, power)
                table[i, j, k] = table[i, k, j] = table[j, i, k] = value
                table[j, k, i] = table[k, i, j] = table[k, j, i] = value
    return table


@kernel
def second_derivative(second: Array, one: Array, other: Array) -> Array:
    """Return D^2 B(X)[one, other], for Hermitian directions."""
    result = np.empty_like(one)
    for i in range(len(one)):
        for j in range(i + 1):
            entry = 0 * one[i, j]
            for k in range(len(one)):
                entry += second[i, j, k] * (one[i, k] * other[k, j] + other[i, k] * one[k, j])
            result[i, j], result[j, i] = entry, np.conj(entry)
    return result


@kernel
def third_derivative(
    points: Array, power: float, second: Array, once: Array, twice: Array
) -> Array:
    """Return D^3 B(X)[once, twice, twice], for Hermitian directions."""
    result = np.empty_like(once)
    for i in range(len(points)):
        for j in range(i + 1):
            entry = third_entry(points, power, second, once, twice, i, j)
            result[i, j], result[j, i] = entry, np.conj(entry)
    return result


@kernel
def third_entry(
    points: Array, power: float, second: Array, once: Array, twice: Array, i: int, j: int
) -> complex:
    """Return one entry of `third_derivative`."""
    entry = 0 * once[i, j]
    for k in range(len(points)):
        for m in range(len(points)):
            (a, b), (c, d) = _ordered(points, i, j), _ordered(points, k, m)
            (a, c), (b, d) = _ordered(points, a, c), _ordered(points, b, d)
            gap = points[d] - points[a]
            if gap > CLOSE * points[a]:
                weight = (second[b, c, d] - second[a, b, c]) / gap
            elif gap == 0:  # As at the start of every path.
                weight = second[a, a, a] * (power - 2) / (3 * points[a])
            else:
                weight = _series(points[a], points[b], points[c], points[d], 3, power)
            first_two = once[i, k] * twice[k, m] + twice[i, k] * once[k, m]
            last = twice[i, k] * twice[k, m] * once[m, j]
            entry += 2 * weight * (first_two * twice[m, j] + last)
    return entry
