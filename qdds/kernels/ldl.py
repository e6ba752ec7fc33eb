"""The numbers of a sparse factorisation L D L', whose order and pattern are known."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.vectors import add

_RUN = 12
"""A column with more entries, and no gaps between them, is worth vector instructions."""


@kernel
def factorise(
    rows: Array, columns: Array, entries: Array, starts: Array, indices: Array
) -> tuple[Array, Array]:
    """Return the entries of L below its diagonal, and D, for a lower triangle in coordinates.

    `starts` and `indices` are the sorted CSC pattern of L. A column is found from the earlier ones
    with an entry in its row, which wait in a linked list for that row.
    """
    size = len(starts) - 1
    lower, pivots, work = np.empty(len(indices)), np.empty(size), np.zeros(size)
    # The links count from 1, so that 0 ends a list.
    first_entry, next_entry = np.zeros(size, np.int64), np.zeros(len(entries), np.int64)
    for at in range(len(entries)):
        next_entry[at], first_entry[columns[at]] = first_entry[columns[at]], at + 1
    waiting, behind = np.zeros(size, np.int64), np.zeros(size, np.int64)
    reached = np.zeros(size, np.int64)
    for j in range(size):
        link = first_entry[j]
        while link:
            work[rows[link - 1]], link = entries[link - 1], next_entry[link - 1]
        link = waiting[j]
        while link:
            k, link = link - 1, behind[link - 1]
            values, places = lower[reached[k] : starts[k + 1]], indices[reached[k] :]
            weight = values[0] * pivots[k]
            if len(values) > _RUN and places[len(values) - 1] - j < len(values):
                add(work[j:], -weight, values)
            else:
                for at in range(len(values)):
                    work[places[at]] -= weight * values[at]
            reached[k] += 1
            if len(values) > 1:
                behind[k], waiting[places[1]] = waiting[places[1]], k + 1
        pivots[j], reached[j] = work[j], starts[j]
        for at in range(starts[j], starts[j + 1]):
            lower[at], work[indices[at]] = work[indices[at]] / pivots[j], 0.0
        if starts[j] < starts[j + 1]:
            row = indices[starts[j]]
            behind[j], waiting[row] = waiting[row], j + 1
    return lower, pivots
