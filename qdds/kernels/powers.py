"""Divided differences of the operator convex powers, and the quadrature for their third ones.

The function g_p is x^p for p in [-1, 0) or (1, 2], and -x^p for p in (0, 1). In between, g_0 is
-ln x and g_1 is x ln x. So x g_p(1/x) is g_(1-p) throughout, and up to an affine term

    g_p(x) = c * (the integral over s > 0 of s^p/(x + s)),

with c = |sin(p pi)|/pi, or 1 where p is 0 or 1.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels import box_cox
from qdds.kernels.jit import kernel

_SPACING = 0.6
_REACH = 8.0
"""How far the nodes go beyond the points, in ln s."""
_END = 1e-12
"""At p = -1 and p = 2 the measure is one point, and is taken as the limit from this distance."""


def values(points: Array, power: float) -> Array:
    """Return g(x_i). A point may be zero if the power is positive."""
    if power in (0, 1):
        logarithms = np.log(np.where(points > 0, points, 1.0))
        return points * logarithms if power else -logarithms
    return -(points**power) if 0 < power < 1 else points**power


def first_differences(points: Array, power: float) -> Array:
    """Return the table of g[x_i, x_j], for positive points."""
    if power == 1:
        slopes = box_cox.first_differences(points, 0.0)
        return np.log(np.maximum.outer(points, points)) + np.minimum.outer(points, points) * slopes
    return (power if power > 1 else -abs(power) or -1) * box_cox.first_differences(points, power)


def second_differences(points: Array, power: float) -> Array:
    """Return the table of g[x_i, x_j, x_k].

    A point may be zero if the power is positive. An entry with two such points means nothing.
    """
    exponent, positive = power - (power > 0), np.where(points > 0, points, 1.0)
    first = box_cox.first_differences(positive, exponent)
    table = box_cox.second_differences(positive, exponent, first)
    if power > 0:
        _times_identity(points, first, table)
        table *= abs(exponent) or 1
    else:
        table *= exponent or -1
    return table


@kernel
def _times_identity(points: Array, first: Array, second: Array) -> None:
    """Overwrite the second differences of f with those of x f(x).

    Leibniz's rule may single out any of the three points, and the least one cancels least.
    """
    for i in range(len(points)):
        for j in range(len(points)):
            low, high = (i, j) if points[i] <= points[j] else (j, i)
            for k in range(len(points)):
                if points[k] < points[low]:
                    second[i, j, k] = points[k] * second[i, j, k] + first[i, j]
                else:
                    second[i, j, k] = points[low] * second[i, j, k] + first[high, k]


def quadrature(points: Array, power: float) -> tuple[Array, Array]:
    """Return nodes s and weights for the integral of g, good to eight digits in third derivatives.

    Those fall as s^-3, and have a pole at s = 0 if a point is zero. The rule is the trapezoid's in
    ln s. Each of its two infinite tails is one node, with the tail's mass at the tail's mean.
    """
    p, pole = np.clip(power, _END - 1, 2 - _END), int(points.min() == 0)
    logarithms = np.log(points[points > 0])
    nodes = np.exp(np.arange(logarithms.min() - _REACH, logarithms.max() + _REACH, _SPACING))
    weights = nodes ** (p + 1)

    def tail(rate: float, order: int) -> tuple[float, float]:
        mass, moment = 1 / np.expm1(_SPACING * np.array([rate, rate + 1]))
        return moment / mass, mass * (moment / mass) ** order

    (low, light), (high, heavy) = tail(p + 1 - pole, pole), tail(2 - p, -3)
    density = 1.0 if power in (0, 1) else abs(np.sin(np.pi * (p - round(p)))) / np.pi
    return (
        np.concatenate([[nodes[0] * low], nodes, [nodes[-1] / high]]),
        np.concatenate([[weights[0] * light], weights, [weights[-1] * heavy]]) * density * _SPACING,
    )


def along_rows(table: Array, directions: Array) -> Array:
    """Return sum_i D_ki table_kij, for each matrix D of a stack.

    With table_kij = 2 f[x_k, x_i, x_j] W_ij, its Hermitian part is D^2 f(X)[D, W].
    """
    result = np.empty(directions.shape, directions.dtype)
    np.matmul(directions.swapaxes(0, 1), table, result.swapaxes(0, 1))
    return result
