"""Splits a matrix inequality that is block diagonal once its rows and columns are reordered.

An entry joins two rows unless it is zero for every x, or holds a variable that costs nothing and
appears nowhere else. Such a variable can cancel the entry, and makes the dual's entry zero.
"""

from itertools import chain

import numpy as np

from qdds.arrays import Array
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import best_storage

_FEWEST_ROWS = 100
"""A smaller matrix is solved in less time than the search takes."""


def split_matrices(form: Form) -> Reduction | None:
    """Give each diagonal block a set of its own, where that saves time."""
    if not any(barrier.matrices and barrier.dim >= _FEWEST_ROWS for barrier in form.barriers):
        return None
    slacks, free, pivots = _free_entries(form)
    joins = (form.survey.row_counts > 0) | (form.b != 0)
    joins[slacks] = False
    parts = [
        (barrier.in_blocks(joins[span]) if barrier.dim >= _FEWEST_ROWS else None)
        or ([barrier], np.arange(barrier.dim))
        for barrier, span in zip(form.barriers, form.slices, strict=True)
    ]
    kept = [span.start + own for (_, own), span in zip(parts, form.slices, strict=True)]
    rows = np.concatenate([*kept, np.arange(form.set_rows, len(form.b))])
    if len(rows) == len(form.b):
        return None
    is_dropped = ~np.isin(slacks, rows)
    slacks, free, pivots = slacks[is_dropped], free[is_dropped], pivots[is_dropped]
    columns = np.delete(np.arange(len(form.c)), free)
    A = best_storage(form.A[rows][:, columns] if len(free) else form.A[rows])
    reduced = Form(form.c[columns], A, form.b[rows], [*chain(*(sets for sets, _ in parts))])

    def restore(point: Point) -> Point:
        x, s, y = np.zeros(len(form.c)), np.zeros(len(form.b)), np.zeros(len(form.b))
        x[columns], s[rows], y[rows] = point.x, point.s, point.y
        x[free] = -(form.A @ x + form.b)[slacks] / pivots
        return point._replace(x=x, s=s, y=y)

    note = f"split matrices into diagonal blocks: {form.set_rows} rows became {reduced.set_rows}"
    return Reduction(reduced, restore, note)


def _free_entries(form: Form) -> tuple[Array, Array, Array]:
    """Return the rows that have a costless variable to themselves, one such each, and its entry."""
    free = np.flatnonzero((form.survey.column_counts == 1) & (form.c == 0))
    if not len(free):
        return free, free, np.empty(0)
    own = form.transposed[free]
    rows, first = np.unique(own.nonzero()[1], return_index=True)
    pivots = own @ np.ones(len(form.b))
    return rows, free[first], pivots[first]
