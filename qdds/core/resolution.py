"""Whether a point within the tolerance has resolved an objective that is far below 1.

The gap is absolute there, so it is met at once by any point of a problem whose whole objective is
1e-12. An optimum that is zero because terms of ordinary size cancel is another matter: it has no
digits left to find.
"""

import numpy as np

from qdds.core.form import Form, Point

_SMALL = 1e-2
"""An objective whose terms are less than this needs a gap that is less in proportion."""


def is_small(form: Form, point: Point) -> bool:
    """Return whether there is an objective, and its terms are far below 1."""
    return bool(abs(form.c) @ abs(point.x) < _SMALL and form.c.any())


def is_resolved(form: Form, point: Point, tol: float) -> bool:
    """Return whether the gap is small beside what a change of x by its own size can cost."""
    x, s, y, mu, gap, _ = point
    if not is_small(form, point):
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
