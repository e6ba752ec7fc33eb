"""Congruences between packed rows and stacks of matrices, with one outer matrix for each place.

Each takes D to `K D K^H`, or to `K^H D K` if it is to go `back`.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.matrices import adjoint, multiply
from qdds.kernels.packing import pack_into, unpack_into


@kernel
def _sides(outer: Array, back: bool) -> tuple[Array, Array]:
    return (adjoint(outer), outer) if back else (outer, adjoint(outer))


@kernel
def unpacked_images(outers: Array, rows: Array, back: bool) -> Array:
    """Return a stack of images for each row."""
    count, side = len(outers), outers.shape[2 if back else 1]
    result, size = np.empty((len(rows), count, side, side), outers.dtype), rows.shape[1] // count
    for place in range(count):
        left, right = _sides(outers[place], back)
        matrix, half = np.empty((len(right), len(right)), left.dtype), np.empty_like(left)
        for row in range(len(rows)):
            unpack_into(rows[row, place * size :], matrix)
            multiply(left, matrix, half)
            multiply(half, right, result[row, place])
    return result


@kernel
def packed_images(outers: Array, stacks: Array, back: bool) -> Array:
    """Return a row for each stack, with the Hermitian parts of its images."""
    count, side = len(outers), outers.shape[2 if back else 1]
    size = side * side if outers.itemsize > 8 else side * (side + 1) // 2
    result, matrix = np.empty((len(stacks), count * size)), np.empty((side, side), outers.dtype)
    for place in range(count):
        left, right = _sides(outers[place], back)
        half = np.empty_like(left)
        for row in range(len(stacks)):
            multiply(left, stacks[row, place], half)
            multiply(half, right, matrix)
            pack_into(matrix, result[row, place * size :])
    return result
