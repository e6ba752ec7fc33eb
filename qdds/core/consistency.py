"""Consistency checks on a status that meets its tolerance, but may owe that to the units.

The gap is absolute below 1, so it is met at once by any point of a problem whose whole objective is
1e-12. An optimum that is zero because terms of ordinary size cancel is another matter: it has no
digits left to find.
"""

import numpy as np

from qdds.core.certificates import EXACT, infeasibility_defect
from qdds.core.form import Form, Point
from qdds.core.frames.turns import turn_cones

_SMALL = 1e-2
"""An objective whose terms are less than this needs a gap that is less in proportion."""


def _is_small(form: Form, point: Point) -> bool:
    """Return whether there is an objective, and its terms are far below 1."""
    return bool(abs(form.c) @ abs(point.x) < _SMALL and form.c.any())


def is_resolved(form: Form, point: Point, tol: float) -> bool:
    """Return whether the gap is small beside what a change of x by its own size can cost."""
    x, s, y, mu, gap, _ = point
    if not _is_small(form, point):
        return True
    terms = abs(form.A) @ abs(x) + abs(form.b)
    size = float(max(abs(form.c) @ abs(x), abs(y) @ terms))
    if size >= _SMALL or gap <= tol * size / _SMALL:
        return True
    if gap < size / 10:
        return False
    # The multipliers may vanish with the gap, as in an exact fit. The curvature then still shows.
    moves, curvature = terms * np.cos(np.arange(len(terms))), 0.0
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if (local := barrier.at(s[span])) is None:
            return True
        curvature += mu * float(moves[span] @ local.hessian(moves[None, span])[0])
    return curvature >= _SMALL


def holds_in_turned_cones(form: Form, status: str, point: Point, tol: float) -> bool:
    """Return whether a small optimum, or a proof of infeasibility, survives `turn_cones`.

    A cone such as |(t - 1, 2x)| <= t + 1 hides both a large t and a small one.
    """
    is_small = status == "optimal" and _is_small(form, point)
    if not (is_small or status == "infeasible") or (turn := turn_cones(form)) is None:
        return True
    point = point._replace(s=turn.rows @ point.s, y=point.y @ turn.inverse)
    if is_small:
        return is_resolved(turn.form, point, tol)
    return infeasibility_defect(turn.form, point) <= 100 * EXACT
