"""A matrix as its entries (rows, columns, values), row by row.

The indices are unsigned. One flat loop over them is much faster than a loop for each short row,
and on a small matrix than SciPy's checks.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.uncompiled import replaced_by

Entries = tuple[Array, Array, Array]

_SCALING_ROUNDS = 6
_PEELINGS = 20


class Survey(NamedTuple):
    """The largest magnitude, and the number of entries, in each row and column."""

    row_sizes: Array
    column_sizes: Array
    row_counts: Array
    column_counts: Array


def unsigned(rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return a pattern as the kernels take it."""
    return rows.astype(np.uint32), columns.astype(np.uint32)


@kernel
@replaced_by(lambda matrix: (*unsigned(*matrix.nonzero()), matrix[matrix != 0]))
def nonzero_entries(matrix: Array) -> Entries:
    """Return the entries of a dense matrix."""
    count = 0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            count += matrix[i, j] != 0
    rows, columns = np.empty(count, np.uint32), np.empty(count, np.uint32)
    values, at = np.empty(count), 0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            if matrix[i, j] != 0:
                rows[at], columns[at], values[at] = i, j, matrix[i, j]
                at += 1
    return rows, columns, values


def _add_product(rows: Array, columns: Array, values: Array, vector: Array, out: Array) -> None:
    np.add.at(out, rows, values * vector[columns])


@kernel
@replaced_by(_add_product)
def add_product(rows: Array, columns: Array, values: Array, vector: Array, out: Array) -> None:
    """Add a sparse matrix times `vector` to `out`."""
    for at in range(len(values)):
        out[rows[at]] += values[at] * vector[columns[at]]


def _tally_in_numpy(indices: Array, values: Array, length: int) -> tuple[Array, Array]:
    sizes = np.zeros(length)
    np.maximum.at(sizes, indices, abs(values))
    return sizes, np.bincount(indices, minlength=length)


@kernel
@replaced_by(_tally_in_numpy)
def _tally(indices: Array, values: Array, length: int) -> tuple[Array, Array]:
    sizes, counts = np.zeros(length), np.zeros(length, np.int64)
    for at in range(len(values)):
        sizes[indices[at]] = max(sizes[indices[at]], abs(values[at]))
        counts[indices[at]] += 1
    return sizes, counts


@kernel
def survey(entries: Entries, height: int, width: int) -> tuple[Array, Array, Array, Array]:
    """Return the fields of a `Survey`."""
    rows, columns, values = entries
    (row_sizes, row_counts), by_column = (
        _tally(rows, values, height),
        _tally(columns, values, width),
    )
    return row_sizes, by_column[0], row_counts, by_column[1]


@kernel
def spread(sizes: Array) -> float:
    """Return the largest factor by which a size that is not 0 differs from 1."""
    low = high = 1.0
    for size in sizes:
        low, high = min(low, abs(size) or 1.0), max(high, abs(size))
    return max(1 / low, high)


@kernel
def level(entries: Entries, groups: Array, width: int) -> tuple[Array, Array, Array]:
    """Scale by powers of two towards largest entry 1. Return both factors and the new values.

    Rows with the same label in `groups`, at most their number, share a factor. For 0 it is 1.
    """
    rows, columns, values = entries[0], entries[1], entries[2].copy()
    labels = np.empty(len(rows), np.uint32)
    for at in range(len(rows)):
        labels[at] = groups[rows[at]]
    shared, across = np.ones(len(groups) + 1), np.ones(width)
    for _ in range(_SCALING_ROUNDS):
        down = _towards_one(_tally(labels, values, len(shared))[0], shared)
        down[0] = shared[0] = 1.0
        right = _towards_one(_tally(columns, values, width)[0], across)
        for at in range(len(values)):
            values[at] *= down[labels[at]] * right[columns[at]]
    factors = np.empty(len(groups))
    for i in range(len(groups)):
        factors[i] = shared[groups[i]]
    return factors, across, values


@kernel
def _towards_one(sizes: Array, total: Array) -> Array:
    """Return the powers of two nearest to the inverse roots of `sizes`, and multiply `total`."""
    factors = np.ones(len(sizes))
    for i in range(len(sizes)):
        if sizes[i] > 2 or 0 < sizes[i] < 0.5:
            factors[i] = np.exp2(np.rint(-0.5 * np.log2(sizes[i])))
            total[i] *= factors[i]
    return factors


@kernel
def entangled(lines: Array, across: Array, first: int, end: int, width: int) -> Array:
    """Return which of the rows from `first` to `end` may depend on each other.

    A row that has a column to itself takes part in no dependence, and then no longer counts. For
    columns, swap the two arrays of indices.
    """
    suspect = np.zeros(end, np.bool_)
    suspect[first:] = True
    for _ in range(_PEELINGS):
        counts, peeled = np.zeros(width, np.int64), False
        for at in range(len(lines)):
            counts[across[at]] += suspect[lines[at]]
        for at in range(len(lines)):
            if counts[across[at]] == 1 and suspect[lines[at]]:
                suspect[lines[at]], peeled = False, True
        if not peeled:
            break
    return suspect
