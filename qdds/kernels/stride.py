"""Several steps in a row. On a small problem, a return to Python costs as much as a step."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.errors import SUMS, certificate_floors, sums
from qdds.kernels.jit import object_kernel, shared
from qdds.kernels.step import STEPS, Course, Iterate, near_path, step
from qdds.kernels.vectors import add, moved

TAIL = 3 + SUMS
"""A row of a log is x, s and y, and then mu, the slack, the step's place and the point's `sums`."""

_CRAWL = STEPS.index(0.04)


@shared
def stride(
    course: Course, start: Iterate, place: int, lengthen: bool, tol: float, log: Array
) -> tuple[Iterate | None, int]:
    """Fill rows of the zeroed `log`, a step each, until a status is within `tol` or steps crawl.

    Return the last iterate, or None if no step leads on from it, and the number of rows.
    """
    for count in range(len(log)):
        following, place = step(course, start, place, lengthen or count > 0)
        if following is None:
            return None, count
        x, s, y, mu, pair, share = following  # Numba would compile an optional start separately.
        start = Iterate(x, s, y, mu, pair, share)
        if _note(course, start, place, log[count]) <= tol or place >= _CRAWL:
            return start, count + 1
    return start, len(log)


@shared
def _note(course: Course, iterate: Iterate, place: int, row: Array) -> float:
    """Write a row, and return about how far its point is from the nearest status."""
    x, s, y, mu, _, share = iterate
    n, m, slack = len(x), len(s), mu * share
    add(row, 1.0, x)
    add(row[n:], 1.0, s)
    add(row[n + m :], mu, y)
    primal, dual = course.system.residuals(x, s, y, mu)
    dual = moved(np.zeros(n), mu, dual)
    found = sums(course.b, course.c, x, s, row[n + m : n + 2 * m], primal, dual)
    row[-TAIL], row[1 - TAIL], row[2 - TAIL] = mu, slack, place
    for at in range(SUMS):
        row[at - SUMS] = found[at]
    cost, _, _, on_primal, on_dual, _, _, _, _ = found
    gap = max(slack, abs(on_primal), abs(on_dual)) / (1 + abs(cost))
    infeasibility, unboundedness = certificate_floors(found, slack)
    return min(gap, infeasibility, unboundedness)


@object_kernel
def compiled_near_path(course: Course, x: Array, s: Array, y: Array, mu: float) -> Iterate | None:
    """Call `near_path` on compiled objects."""
    return near_path(course, x, s, y, mu)


@object_kernel
def compiled_stride(
    course: Course, start: Iterate, place: int, lengthen: bool, tol: float, log: Array
) -> tuple[Iterate | None, int]:
    """Call `stride` on compiled objects."""
    return stride(course, start, place, lengthen, tol, log)
