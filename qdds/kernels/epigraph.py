"""The vector arithmetic of an epigraph's metric, fused. `slope` is the function's gradient."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.logarithm import first_derivative
from qdds.kernels.matrices import adjoint, product
from qdds.kernels.packing import pack_into, unpack_into


@kernel
def lift(weight: float, slope: Array, inner: Array) -> Array:
    """Return weight (1, -slope) + (0, inner)."""
    result = np.empty(1 + len(slope))
    result[0] = weight
    for i in range(len(slope)):
        result[1 + i] = inner[i] - weight * slope[i]
    return result


@kernel
def products(
    curvature: Array,
    metric: Array,
    slope: Array,
    multiplier: float,
    ratio: float,
    directions: Array,
) -> Array:
    """Apply ratio a a' + multiplier curvature + metric, with a = (1, -slope), to each row."""
    result = np.zeros_like(directions)
    for row in range(len(directions)):
        normal = directions[row, 0]
        for i in range(len(slope)):
            entry = directions[row, 1 + i]
            normal -= slope[i] * entry
            for j in range(len(slope)):
                result[row, 1 + j] += (multiplier * curvature[i, j] + metric[i, j]) * entry
        result[row, 0] = ratio * normal
        for i in range(len(slope)):
            result[row, 1 + i] -= ratio * normal * slope[i]
    return result


@kernel
def complementary_steps(
    point: Array,
    y: Array,
    slope: Array,
    curved: Array,
    slack: float,
    multiplier: float,
    ds: Array,
    dy: Array,
    dtau: float,
) -> tuple[Array, Array, float, float]:
    """Return the whole steps of X and of y = -Z, and the second-order terms of u z and of -V'Y."""
    step, dual_step = np.empty_like(y), np.empty_like(y)
    slack_step, bend, crossed = ds[0] + dtau * slack, 0.0, 0.0
    for i in range(len(y)):
        step[i] = ds[1 + i] + dtau * point[1 + i]
        dual_step[i] = dy[1 + i] + dy[0] * slope[i] - multiplier * curved[i] + dtau * y[i]
        slack_step -= slope[i] * ds[1 + i]
        bend += multiplier * curved[i] * ds[1 + i]
        crossed += step[i] * dual_step[i]
    both = (dtau * multiplier - dy[0]) * slack_step
    return step, dual_step, both - bend / 2, both - bend - crossed


@kernel
def weigh_entries(rotations: Array, weights: Array, directions: Array) -> Array:
    """Return U^H (weights * (U D U^H)) U for each packed row D, on a stack of matrices."""
    size = directions.shape[1] // len(rotations)
    result = np.empty_like(directions)
    matrix = np.empty_like(rotations[0])
    for index in range(len(rotations)):
        rotation, back = rotations[index], adjoint(rotations[index])
        for row in range(len(directions)):
            unpack_into(directions[row, index * size :], matrix)
            turned = first_derivative(weights[index], product(product(rotation, matrix), back))
            pack_into(product(product(back, turned), rotation), result[row, index * size :])
    return result
