"""Hermitian matrices as real vectors, with the trace inner product preserved.

The packed form lists the upper triangle column by column. An off-diagonal entry is multiplied
by sqrt(2) and, in a complex matrix, gives its real and then its imaginary part.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.kernels.jit import kernel

ROOT_TWO = float(np.sqrt(2.0))
_ROOT_HALF = ROOT_TWO / 2


def packed_size(side: int, is_complex: bool) -> int:
    """Return the length of a packed matrix."""
    return side * side if is_complex else side * (side + 1) // 2


@kernel
def pack_into(matrix: Array, vector: Array) -> None:
    """Write the Hermitian part of a C-contiguous `matrix` to the start of `vector`."""
    parts = matrix.itemsize // 8
    at = 0
    for column in range(len(matrix)):
        for row in range(column):
            entry = matrix[row, column] + np.conj(matrix[column, row])
            vector[at] = entry.real * _ROOT_HALF
            if parts == 2:
                vector[at + 1] = entry.imag * _ROOT_HALF
            at += parts
        vector[at] = matrix[column, column].real
        at += 1


@kernel
def unpack_into(vector: Array, matrix: Array) -> None:
    """Fill a C-contiguous `matrix` from the start of `vector`."""
    parts = matrix.itemsize // 8
    floats = matrix.view(np.float64)
    at = 0
    for column in range(len(matrix)):
        for row in range(column):
            floats[row, parts * column] = floats[column, parts * row] = vector[at] * _ROOT_HALF
            if parts == 2:
                floats[row, 2 * column + 1] = imaginary = vector[at + 1] * _ROOT_HALF
                floats[column, 2 * row + 1] = -imaginary
            at += parts
        matrix[column, column] = vector[at]
        at += 1


@kernel
def pack_stack(matrices: Array, vectors: Array) -> None:
    """Write each matrix of a stack to its row of `vectors`."""
    for index in range(len(matrices)):
        pack_into(matrices[index], vectors[index])


@kernel
def _unpack_stack(vectors: Array, matrices: Array) -> None:
    for index in range(len(matrices)):
        unpack_into(vectors[index], matrices[index])


def pack(matrices: Array, is_complex: bool) -> Array:
    """Pack one matrix, or each matrix of a stack."""
    side = matrices.shape[-1]
    stack = np.ascontiguousarray(
        matrices if is_complex else matrices.real, complex if is_complex else float
    ).reshape(-1, side, side)
    vectors = np.empty((len(stack), packed_size(side, is_complex)))
    pack_stack(stack, vectors)
    return vectors.reshape(*matrices.shape[:-2], vectors.shape[1])


def unpack(vectors: Array, side: int, is_complex: bool) -> Array:
    """Unpack one vector, or each row of an array."""
    stack = np.ascontiguousarray(vectors, float).reshape(-1, packed_size(side, is_complex))
    matrices = np.empty((len(stack), side, side), complex if is_complex else float)
    _unpack_stack(stack, matrices)
    return matrices.reshape(*vectors.shape[:-1], side, side)


@lru_cache(maxsize=64)
def packing_matrix(side: int, is_complex: bool) -> Matrix:
    """Return the sparse P with pack(X) = Re(P vec(X)) and vec(X) = P^H pack(X).

    `vec` stacks columns. The result is shared, so leave it unchanged.
    """
    column, row = np.tril_indices(side)
    start = column**2 + 2 * row if is_complex else np.arange(len(row))
    above, below = row + side * column, column + side * row
    weight = np.where(row == column, 0.5, 1 / ROOT_TWO)
    entries = [(weight, start, above), (weight, start, below)]
    if is_complex:
        off = row < column
        entries.append((-1j * weight[off], start[off] + 1, above[off]))
        entries.append((1j * weight[off], start[off] + 1, below[off]))
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    shape = (packed_size(side, is_complex), side * side)
    return sparse.csr_array((values, (rows, columns)), shape=shape)


@lru_cache(maxsize=64)
def imaginary_entries(side: int) -> Array:
    """Mark the imaginary parts in a packed complex matrix. The result is shared."""
    return pack(np.ones((side, side), complex), True) == 0


def block_places(sides: Sequence[int], is_complex: bool) -> Array:
    """Return where a packed matrix has the entries of its diagonal blocks, block after block."""
    places, first = list[int](), 0
    for side in sides:
        for column in range(first, first + side):
            end = packed_size(column + 1, is_complex)
            places += range(end - 1 - (column - first) * (1 + is_complex), end)
        first += side
    return np.array(places)


def packed_weights(weights: Array, is_complex: bool) -> Array:
    """Return the factors on packed entries that multiply a matrix by real, symmetric `weights`."""
    columns, rows = np.tril_indices(len(weights))
    return np.repeat(weights[rows, columns], 1 + is_complex * (rows < columns))
