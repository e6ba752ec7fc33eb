"""A step along the path of `qdds.core.path`.

This is the one source of the step. It runs compiled on the objects of `qdds.kernels.compiled`,
and interpreted on Python's objects, which have the same methods.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Pair, Set, System
from qdds.kernels.jit import shared
from qdds.kernels.path import add_border, advance, border_form, first_order_sides, join
from qdds.kernels.vectors import as_row, joined

STEPS: tuple[float, ...] = (0.9999, 0.999, 0.995, 0.98, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4)
STEPS += (0.25, 0.1, 0.04, 0.01, 0.002, 0.0)
_LAST = len(STEPS) - 1
CURVES = np.array(
    [
        [[a, 1 - a, a**power] for a in STEPS] + [[0, a, 0] for a in (0.5, 0.25, 0.1)]
        for power in (1.5, 2)
    ]
)
"""The weights of the predictor, centring and the second-order term, and last of damped centring.
A Taylor series has a^2 for the third, and Mehrotra's method has a; between the two takes the
fewest iterations. But where that term is huge, only Taylor's curve stays near the path."""
_PLACES, _CURVES_PART = CURVES.shape[1], STEPS.index(0.6)


class Course(NamedTuple):
    """All that a path depends on. The sets take the first `rows` rows.

    A step that is short enough for them to differ tries the first `curves` of `CURVES`.
    """

    sets: Set
    system: System
    b: Array
    c: Array
    rows: int
    weight: float
    tau_weight: float
    curves: int


class Iterate(NamedTuple):
    """A point near the path, with y divided by mu."""

    x: Array
    s: Array
    y: Array
    mu: float
    pair: Pair
    share: float


@shared
def near_path(course: Course, x: Array, s: Array, y: Array, mu: float) -> Iterate | None:
    """Evaluate the barriers, or return None outside the path's neighbourhood."""
    found = course.sets.paired(s[: course.rows], y[: course.rows])
    if found is None:
        return None
    pair, share = found
    if not course.weight - share >= WIDE_FLOOR * course.tau_weight:
        return None
    return Iterate(x, s, y, mu, pair, share)


@shared
def step(course: Course, start: Iterate, place: int, lengthen: bool) -> tuple[Iterate | None, int]:
    """Take the longest of `STEPS` that stays near the path, searching from the one at `place`.

    Return where it leads, if anywhere, and its place.
    """
    directions = _directions(course, start)
    found = _attempt(course, start, directions, place)
    while found is not None and lengthen and place > 0:
        longer = _attempt(course, start, directions, place - 1)
        if longer is None:
            break
        found, place = longer, place - 1
    while found is None and place + 1 < _PLACES:
        place += 1
        found = _attempt(course, start, directions, place)
    return found, min(place, _LAST)


@shared
def _attempt(course: Course, start: Iterate, directions: Array, place: int) -> Iterate | None:
    for curve in range(course.curves if _CURVES_PART <= place < _LAST else 1):
        weights = CURVES[curve, place]
        x, s, y, ratio = advance(start.x, start.s, start.y, course.weight, directions, weights)
        found = near_path(course, x, s, y, start.mu * ratio) if 0 < ratio < np.inf else None
        if found is not None:
            return found
    return None


@shared
def _directions(course: Course, start: Iterate) -> Array:
    """Return the border, the predictor, centring, and the predictor's second-order term."""
    x, s, y, mu, pair, share = start
    n, m, rows, weight = len(x), len(s), course.rows, course.weight
    primal, dual = course.system.residuals(x, s, y, mu)
    metric, gradient, anchor, degree = pair.linearised()
    system = course.system.factored(metric, gradient, s, y)
    gradient, anchor = joined(gradient, y[rows:]), joined(anchor, y[rows:])
    tau_share = weight - share
    degree += tau_share

    gap_form = border_form(primal, dual, y, anchor)
    directions = np.zeros((4, len(gap_form)))
    p, d, q = first_order_sides(primal, dual, y, gradient, anchor)
    join(*system.solve(p, d, q), directions)
    add_border(directions, 1, gap_form, anchor, degree, weight, weight)
    add_border(directions, 2, gap_form, anchor, degree, 0.0, 0.0)

    predictor = directions[1]
    dtau = float(predictor[-2])
    term, work = metric.correction(predictor[n : n + rows], predictor[n + m : n + m + rows], dtau)
    work -= tau_share * dtau * (1 + dtau)
    q = as_row(joined(term, np.zeros(m - rows)))
    join(*system.solve(p[2:], d[2:], q), directions[3:])
    add_border(directions, 3, gap_form, anchor, degree, 0.0, work)
    return directions
