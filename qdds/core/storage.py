"""Matrices that are dense if small or mostly full, and otherwise CSR."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from qdds.arrays import DENSE_ENTRIES, Array, Matrix, dense
from qdds.kernels.entries import Entries, nonzero_entries, unsigned

MANY_ENTRIES = 200_000
"""Up to here, a list of a matrix's entries is the quickest way to work on it."""
_FEW_ROWS = 4


def apply(matrix: Matrix, rows: Array) -> Array:
    """Multiply each row of `rows` by `matrix`."""
    if isinstance(matrix, np.ndarray):
        return np.dot(rows, matrix.T)
    if len(rows) <= _FEW_ROWS and max(matrix.shape) > matrix.nnz:
        # Transposing such long rows would take longer than their products.
        return np.array([matrix @ row for row in rows]).reshape(len(rows), matrix.shape[0])
    return np.ascontiguousarray((matrix @ rows.T).T)


def entries_of(matrix: Matrix) -> Entries:
    """Return a matrix's entries, row by row."""
    if isinstance(matrix, np.ndarray):
        return nonzero_entries(np.ascontiguousarray(matrix))
    starts = matrix.indptr
    rows = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
    return (*unsigned(rows, matrix.indices), np.ascontiguousarray(matrix.data, float))


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Matrix:
    """Return the matrix with these entries, row by row, adding those that coincide."""
    if (size := shape[0] * shape[1]) <= max(DENSE_ENTRIES, 5 * len(values)):
        flat = np.bincount(rows * shape[1] + columns, values, size)
        return flat.astype(float, copy=False).reshape(shape)
    starts = rows.searchsorted(np.arange(shape[0] + 1))
    matrix = sparse.csr_array((values, columns.astype(np.int32), starts.astype(np.int32)), shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def in_columns(rows: Array, columns: Array, width: int) -> Matrix:
    """Return a matrix that is zero but for `rows` in these columns. It is sparse if that pays."""
    if width < 2 * len(columns) or len(rows) * width <= MANY_ENTRIES:
        result = np.zeros((len(rows), width))
        result[:, columns] = rows
        return result
    narrow = sparse.coo_array(rows)
    return sparse.csr_array((narrow.data, (narrow.row, columns[narrow.col])), (len(rows), width))


def largest_entries(matrix: Matrix, axis: int) -> Array:
    """Return the largest magnitude in each column (axis 0) or row (axis 1)."""
    if isinstance(matrix, np.ndarray):
        return abs(matrix).max(axis=axis, initial=0.0)
    largest = np.zeros(matrix.shape[1 - axis])
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    np.maximum.at(largest, rows if axis else matrix.indices, abs(matrix.data))
    return largest


def entry_counts(matrix: Matrix, axis: int) -> Array:
    """Return the number of nonzero entries in each column (axis 0) or row (axis 1)."""
    if isinstance(matrix, np.ndarray):
        return (matrix != 0).sum(axis=axis)
    if axis:
        return np.diff(matrix.indptr)
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def best_storage(matrix: Matrix) -> Matrix:
    """Return `matrix` dense if it is small or mostly full, and otherwise as CSR."""
    entries = matrix.shape[0] * matrix.shape[1]
    if entries <= DENSE_ENTRIES:
        return np.ascontiguousarray(dense(matrix))
    filled = np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data)
    if filled > entries / 5:
        return np.ascontiguousarray(dense(matrix))
    compressed = sparse.csr_array(matrix)
    compressed.eliminate_zeros()
    return compressed


def stack_rows(parts: Sequence[Matrix], columns: int) -> Matrix:
    """Stack dense and sparse matrices, and choose the storage of the result."""
    if sum(part.shape[0] for part in parts) * columns <= DENSE_ENTRIES:
        return np.concatenate([np.empty((0, columns)), *map(dense, parts)])
    if any(part.size > MANY_ENTRIES for part in parts):
        return best_storage(sparse.vstack([sparse.csr_array(part) for part in parts], format="csr"))
    *tops, height = accumulate((part.shape[0] for part in parts), initial=0)
    rows, across, values = zip(*map(entries_of, parts), strict=True)
    down = np.concatenate([np.int64(top) + own for top, own in zip(tops, rows, strict=True)])
    return from_entries(down, np.concatenate(across), np.concatenate(values), (height, columns))
