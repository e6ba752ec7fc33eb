"""A start for a problem with a large matrix inequality whose interior is in plain sight.

A structure's stiffness matrix is far from a multiple of the identity at every x. A path that starts
from one such matrix takes a third fewer steps than one that starts from the identity.
"""

import numpy as np

from qdds.arrays import Array
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.core.form import Form, Start
from qdds.kernels.path import largest

_LEAST_SIDE = 20
_MARGIN = 1e-8
_DEPTH = 1e-6
"""How far inside a point 1 / `_MARGIN` away must be, for rounding not to have put it there."""
_DUAL_EXCESS = 10.0
"""How much larger than c to make A'y. It takes fewer steps for y to shrink than to grow."""


def is_large_sdp(form: Form) -> bool:
    """Return whether the sets are orthants and semidefinite cones, of which one is not small."""
    others = [each for each in form.barriers if not isinstance(each, Orthant)]
    sides = [each.side for each in others if isinstance(each, Semidefinite)]
    return len(sides) == len(others) and max(sides, default=0) >= _LEAST_SIDE


def is_inside(form: Form, s: Array) -> bool:
    """Return whether s is interior to every set."""
    parts = zip(form.barriers, form.slices, strict=True)
    return all(barrier.at(s[span]) is not None for barrier, span in parts)


def _towards_centre(form: Form) -> Array | None:
    """Sum the projections of the cones' centre on single columns."""
    if form.set_rows < len(form.b) or not all(barrier.is_cone for barrier in form.barriers):
        return None
    squares = np.asarray((form.A * form.A).sum(axis=0))
    return form.pulled(form.interior()) / np.where(squares > 0, squares, 1.0)


def way_inside(form: Form) -> Array | None:
    """Return an x for which A x is inside, if one is in plain sight."""
    if (x := _towards_centre(form)) is None:
        return None
    move = form.image(x)
    return x if is_inside(form, move - _MARGIN * largest(move) * form.interior()) else None


def feasible_start(form: Form) -> Start | None:
    """Go twice as far towards the centre as it takes for A x + b to be inside, if it ever is."""
    if not is_large_sdp(form) or (x := _towards_centre(form)) is None or not x.any():
        return None
    size = largest(form.b) or 1.0
    x *= size / largest(form.image(x))
    if not is_inside(form, form.image(x / _MARGIN) + form.b - _DEPTH * size * form.interior()):
        return None
    while largest(x) < np.inf and not is_inside(form, form.image(x) + form.b):
        x *= 2
    s, y = form.image(2 * x) + form.b, np.empty(len(form.b))
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if (local := barrier.at(s[span])) is None:
            return None
        y[span] = local.gradient
    return Start(2 * x, s, _DUAL_EXCESS * (largest(form.c) or 1.0) / largest(form.pulled(y)), y)
