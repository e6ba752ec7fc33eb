"""Clears the rounding from rows that are differences, for a caller that knows their terms.

A row's size alone says nothing, as it may be small because of its units. Beside the size of the
terms that were summed to make it, it says how many of its digits are data.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from qdds.arrays import Array, Matrix
from qdds.core import clock
from qdds.core.storage import entry_counts, largest_entries

NOISE = 1e-13
"""A row that is no more than this share of its terms is rounding."""
CANCELLED = 1e-2
"""A row that is less than this share of its terms has lost digits that matter."""

_LAST_DIGITS = 4 * float(np.finfo(float).eps)
_MOST_ENTRIES = 1e7


def cleared(A: Matrix, terms: Array) -> tuple[Matrix, Array]:
    """Return sparse rows without their rounding, and the `terms` of those that cancelled, or 0."""
    sizes = largest_entries(A, 1)
    terms = np.where(sizes < CANCELLED * terms, terms, 0.0)
    if terms.any():
        floors = np.where(sizes <= NOISE * terms, np.inf, _LAST_DIGITS * terms)
        A = A.copy()
        A.data[abs(A.data) <= np.repeat(floors, np.diff(A.indptr))] = 0.0
        A.eliminate_zeros()
    return A, terms


def cleared_constants(b: Array, terms: Array, has_cancelled: Array) -> Array:
    """Return the constants of one constraint without their rounding.

    Where the rest of a row has cancelled, any of the constraint's terms may have left it.
    """
    floors = np.where(has_cancelled, NOISE * terms.max(initial=0), _LAST_DIGITS * terms)
    return np.where(abs(b) <= floors, 0.0, b)


def without_implied(A: Matrix, b: Array, terms: Array) -> tuple[Matrix, Array]:
    """Empty the rows of `A x + b = 0` that are `implied`."""
    if not (marks := implied(A, b, terms)).any():
        return A, b
    return sparse.csr_array(sparse.diags_array(1.0 * ~marks) @ A), b * ~marks


def implied(A: Matrix, b: Array, terms: Array) -> Array:
    """Mark the cancelled rows of a sparse `A x + b = 0` that the others imply, but for rounding.

    Presolve would take such rows for independent, as it measures each by its own length.
    """
    marks = np.zeros(len(b), bool)
    if not terms.any():
        return marks
    sizes = largest_entries(A, 1)
    if not (is_weak := (terms > 0) & (sizes > 0)).any():
        return marks
    labels = connected_components(sparse.block_array([[None, A], [A.T, None]]), False)[1][: len(b)]
    rows = np.flatnonzero(np.isin(labels, labels[is_weak]))
    part = A[rows][:, np.flatnonzero(entry_counts(A[rows], 0))]
    if (entries := part.shape[0] * part.shape[1]) > _MOST_ENTRIES or not clock.affords(
        2 * entries * min(part.shape)
    ):
        return marks
    units = np.maximum(terms, sizes)[rows]
    triangle, order = linalg.qr(part.toarray().T / units, mode="r", pivoting=True)
    rank = int(np.count_nonzero(abs(triangle.diagonal()) > NOISE))
    weights = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    values = (b[rows] / units)[order]
    misfits = values[rank:] - values[:rank] @ weights
    marks[rows[order[rank:]]] = abs(misfits) <= NOISE * (1 + abs(values).max())
    return marks & is_weak
