"""Removes the variables that short equalities determine. No row gains an entry."""

import numpy as np

from qdds.arrays import Array
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import from_entries

_SMALL = 80
_WEAKEST_PIVOT = 1e-3


def substitute(form: Form) -> Reduction | None:
    """Use the equalities with one entry, or failing that, those with two."""
    # A small problem gains only if an argument of a set turns out to be constant.
    several = any(barrier.has_several_arguments for barrier in form.barriers)
    if form.set_rows == len(form.b) or (len(form.c) <= _SMALL and not several):
        return None
    counts = form.survey.row_counts[form.set_rows :]
    if not np.any((counts == 1) | (counts == 2)):
        return None
    rows, columns, values = form.entries
    first = len(rows) - counts.sum()
    used, chosen, partners = _pivots(counts, columns[first:], values[first:])
    if not len(used):
        return None
    used, chosen, partners = used + form.set_rows, chosen + first, partners + first
    m, n, solved, pivots = len(form.b), len(form.c), columns[chosen], values[chosen]
    kept_rows, kept_columns = np.delete(np.arange(m), used), np.delete(np.arange(n), solved)

    # x = origin + weight * (the kept variables)[source]. A fixed variable has a spare source.
    origin, weight, source = np.zeros(n), np.ones(n), np.full(n, len(kept_columns))
    source[kept_columns] = np.arange(len(kept_columns))
    origin[solved], weight[solved] = -form.b[used] / pivots, -values[partners] / pivots
    source[solved] = source[columns[partners]]
    place = np.full(m, -1)
    place[kept_rows] = np.arange(len(kept_rows))
    rows, across, values = place[rows], source[columns], values * weight[columns]
    live = (rows >= 0) & (across < len(kept_columns))
    shape = len(kept_rows), len(kept_columns)
    reduced = Form(
        np.bincount(source, weight * form.c, shape[1] + 1)[:-1],
        from_entries(rows[live], across[live], values[live], shape),
        (form.b + form.image(origin))[kept_rows],
        form.barriers,
    )

    def restore(point: Point) -> Point:
        s, y = np.zeros(m), np.zeros(m)
        s[kept_rows], y[kept_rows] = point.s, point.y
        y[used] = -(form.c + form.pulled(y))[solved] / pivots
        return point._replace(x=origin + weight * np.append(point.x, 0.0)[source], s=s, y=y)

    return Reduction(reduced, restore, f"substituted {len(used)} variables from equalities")


def _pivots(counts: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return equalities, the entry of each to solve for, and its other entry (or the same).

    None of the other chosen equalities has the column of a chosen entry.
    """
    starts = np.cumsum(counts) - counts
    rows = np.flatnonzero(counts == 1)
    if len(rows):
        rows = rows[np.unique(columns[starts[rows]], return_index=True)[1]]
        return rows, starts[rows], starts[rows]
    rows = np.flatnonzero(counts == 2)
    both = starts[rows, None] + np.arange(2)
    sizes = abs(values[both])
    usable = np.bincount(columns)[columns[both]] == 1
    usable &= sizes >= _WEAKEST_PIVOT * sizes[:, ::-1]
    chosen = usable.any(axis=1)
    return rows[chosen], (both[:, 0] + usable[:, 1])[chosen], (both[:, 1] - usable[:, 1])[chosen]
