"""Bounds so far away that a problem is first solved without them."""

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier
from qdds.blocks.gauge import indicator
from qdds.blocks.lp import Orthant
from qdds.core.form import Form
from qdds.core.frames.change import Change
from qdds.core.storage import best_storage, largest_entries

FAR = 1e6
"""How many times farther than x must go a bound has to be."""


def met_at_origin(form: Form) -> Array:
    """Mark the inequalities, and the rows of whole barriers, that hold strictly at x = 0."""
    met = np.zeros(len(form.b), bool)
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        part = form.b[span]
        if isinstance(barrier, Orthant):
            met[span] = part > 0
        else:
            met[span] = _holds(barrier, part)
    return met


def _holds(barrier: Barrier, point: Array) -> bool:
    return barrier.at(point / (abs(point).max() or 1.0) if barrier.is_cone else point) is not None


def far_bounds(form: Form) -> Array:
    """Mark the rows of the constraints that x = 0 meets with far more room than seems needed."""
    met, slopes, sizes = met_at_origin(form), largest_entries(form.A, 1), abs(form.b)
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if not isinstance(barrier, Orthant):
            slopes[span], sizes[span] = slopes[span].max(), sizes[span].max()
    distances = sizes / slopes
    needed = distances[~met & (slopes > 0)].max(initial=1.0)
    return met & (distances > FAR * needed)


def broken(form: Form, idle: Array, x: Array) -> Array:
    """Mark the rows of the idle constraints that x breaks."""
    s, marks = form.A @ x + form.b, np.zeros(len(form.b), bool)
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if isinstance(barrier, Orthant):
            marks[span] = ~(s[span] >= 0)
        elif idle[span.start]:
            marks[span] = not _holds(barrier, s[span])
    return marks & idle


def first_broken(form: Form, idle: Array, ray: Array) -> Array:
    """Mark the rows of the idle constraints that end a ray first, if any does."""
    x = ray / abs(ray).max()
    marks = np.zeros(len(form.b), bool)
    while not marks.any() and abs(x).max() < 1e290:
        x = x * FAR
        marks = broken(form, idle, x)
    return marks


def without(form: Form, idle: Array, kind: str) -> Change | None:
    """Leave out the marked rows."""
    if not idle.any():
        return None
    barriers = []
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if count := int(np.count_nonzero(~idle[span])):
            barriers.append(barrier if count == barrier.dim else Orthant(count))
    rows = indicator(np.flatnonzero(~idle), len(idle))
    return Change(
        Form(form.c, best_storage(rows @ form.A), form.b[~idle], barriers),
        f"left out {np.count_nonzero(idle)} rows of {kind}",
        rows,
        rows.T,
        idle=(sparse.diags_array(1.0 * idle) @ form.A, idle * form.b),
    )
