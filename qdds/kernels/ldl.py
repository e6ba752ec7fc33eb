"""A sparse factorisation L D L' of a quasi-definite matrix, in a given order of pivots."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qdds.arrays import Array
from qdds.kernels.entries import unsigned
from qdds.kernels.jit import kernel
from qdds.kernels.uncompiled import replaced_by
from qdds.kernels.vectors import add

_RUN = 12
"""A column with more entries, and no gaps between them, is worth vector instructions."""
_PIVOT_ERROR = 1e-15


class Lines(NamedTuple):
    """A pattern in which row (or column) k has `indices[starts[k] : starts[k + 1]]`."""

    starts: Array
    indices: Array


class Elimination(NamedTuple):
    """The patterns of a matrix's lower triangle and of L below its diagonal, in pivot order.

    The indices in each line of L ascend.
    """

    order: Array
    signs: Array
    """Of the pivots."""
    given: Lines
    """The matrix by rows. `sources` has the place of each entry among those that are passed."""
    sources: Array
    by_rows: Lines
    by_columns: Lines
    columns: Array
    """The column of each entry in `by_columns`."""


def eliminate(rows: Array, columns: Array, signs: Array, order: Array) -> Elimination:
    """Return the patterns, for the distinct entries of one triangle with all of its diagonal."""
    size, place = len(order), np.empty(len(order), np.uint32)
    place[order] = np.arange(size)
    one, other = place[rows], place[columns]
    starts, sources = _grouped(np.maximum(one, other), size)
    given = Lines(starts, np.minimum(one, other)[sources])
    by_columns = _factor_pattern(given)
    columns = np.arange(size, dtype=np.uint32).repeat(np.diff(by_columns.starts))
    starts, places = _grouped(by_columns.indices, size)
    patterns = given, sources, Lines(starts, columns[places]), by_columns, columns
    return Elimination(order.astype(np.uint32), signs[order], *patterns)


def _grouped_in_numpy(labels: Array, count: int) -> tuple[Array, Array]:
    order = labels.argsort(kind="stable")
    return unsigned(labels[order].searchsorted(np.arange(count + 1)), order)


@kernel
@replaced_by(_grouped_in_numpy)
def _grouped(labels: Array, count: int) -> tuple[Array, Array]:
    """Return where each label starts once they are sorted, and their stable order."""
    starts, order = np.zeros(count + 2, np.uint32), np.empty(len(labels), np.uint32)
    for label in labels:
        starts[label + 2] += 1
    for k in range(count):
        starts[k + 2] += starts[k + 1]
    for at in range(len(labels)):
        order[starts[labels[at] + 1]] = at
        starts[labels[at] + 1] += 1
    return starts[:-1], order


@kernel
def _factor_pattern(given: Lines) -> Lines:
    """Return the columns of L. Its row j holds the tree's paths from the matrix's entries to j."""
    size = len(given.starts) - 1
    parents, seen = np.empty(size, np.uint32), np.empty(size, np.uint32)
    ends, indices = np.zeros(size + 1, np.uint32), np.empty(0, np.uint32)
    for writes in (False, True):  # The first pass only counts.
        for j in range(size):
            seen[j] = parents[j] = j
            for at in range(given.starts[j], given.starts[j + 1]):
                k = given.indices[at]
                while seen[k] != j:
                    if writes:
                        indices[ends[k + 1]] = j
                    ends[k + 1] += 1
                    if parents[k] == k:
                        parents[k] = j
                    seen[k], k = j, parents[k]
        if not writes:
            total = 0
            for k in range(size):
                ends[k + 1], total = total, total + ends[k + 1]
            indices = np.empty(total, np.uint32)
    return Lines(ends, indices)


def _factorise_in_scipy(plan: Elimination, entries: Array) -> tuple[Array, Array]:
    lower = sparse.csr_array((entries[plan.sources], plan.given.indices, plan.given.starts))
    whole = sparse.csc_array(lower + sparse.tril(lower, -1).T)
    lu = splu(whole, "NATURAL", 0.0, options={"SymmetricMode": True})
    below = lu.L[plan.by_columns.indices, plan.columns] if len(plan.columns) else np.empty(0)
    return np.asarray(below).ravel(), lu.U.diagonal()


@kernel
@replaced_by(_factorise_in_scipy)
def factorise(plan: Elimination, entries: Array) -> tuple[Array, Array]:
    """Return the entries of L below its diagonal, column by column, and D.

    Each row is a triangular solve with those above it. A pivot is kept on its own side of 0, and
    beyond the rounding in the terms that it is summed from.
    """
    _, signs, given, sources, by_rows, (starts, rows), _ = plan
    size = len(signs)
    lower, pivots, work = np.empty(len(rows)), np.empty(size), np.zeros(size)
    ends = starts.copy()
    for j in range(size):
        for at in range(given.starts[j], given.starts[j + 1]):
            work[given.indices[at]] = entries[sources[at]]
        pivot, terms = work[j], 0.0
        for place in range(by_rows.starts[j], by_rows.starts[j + 1]):
            k = by_rows.indices[place]
            start, end, weight = starts[k], ends[k], work[k]
            if end > start + _RUN and rows[end - 1] - rows[start] < end - start:
                add(work[rows[start] :], -weight, lower[start:end])
            else:
                for at in range(start, end):
                    work[rows[at]] -= weight * lower[at]
            entry = weight / pivots[k]
            lower[end], ends[k], work[k] = entry, end + 1, 0.0
            pivot -= entry * weight
            terms += abs(entry * weight)
        pivots[j], work[j] = signs[j] * (abs(pivot) + _PIVOT_ERROR * terms), 0.0
    return lower, pivots
