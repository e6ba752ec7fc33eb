"""Recomputes the evidence for a status from the problem's own data."""

from dataclasses import dataclass

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier
from qdds.core.form import Form, Point
from qdds.core.product import widely_paired
from qdds.core.status import Judge
from qdds.kernels.path import largest

_NUDGES = (0.0, 1e-14, 1e-12, 1e-10)
"""How far, relative to its size, a point may move inwards to undo rounding at a boundary."""
_MARGIN = 10.0
"""Recomputing rounds differently, so a check allows this many tolerances."""


@dataclass(frozen=True)
class Check:
    """The evidence for a status. It is true if the status holds.

    For "infeasible", `dual_residual` is the certificate's error, and for "unbounded" the ray's.
    Errors that don't apply are 0. `on_face` says that some set had no interior point, so that y was
    shown to be dual feasible only for the face that presolve cut the set to.
    """

    ok: bool
    primal_residual: float
    dual_residual: float
    gap: float
    on_face: bool = False

    def __bool__(self) -> bool:
        return self.ok


def check(
    judge: Judge,
    status: str,
    point: Point,
    ray: tuple[Judge, Array, Array] | None,
    tol: float,
    reduced: bool,
) -> Check:
    """Check `status`. `ray` is a far point (x, s) after its own judge; `reduced` allows faces."""
    form, primal, dual, gap, on_face = judge.form, 0.0, 0.0, 0.0, False
    if status != "infeasible":
        primal = judge.measure(point).primal_residual if _inside(form, point.s) else np.inf
    if status == "unbounded":
        assert ray is not None
        own, x, s = ray
        dual = own.unboundedness(x, s) if not s.any() or _inside(own.form, s) else np.inf
    else:
        slack = _slack(form, point)
        if reduced and not slack <= 2 * point.slack + tol:
            slack, on_face = point.slack, True
        if status == "infeasible":
            dual = judge.infeasibility(point._replace(slack=slack))
        else:
            measures = judge.measure(point._replace(slack=slack))
            dual, gap = measures.dual_residual, measures.gap
    decided = status in ("optimal", "infeasible", "unbounded")
    ok = decided and bool(max(primal, dual, gap) <= _MARGIN * tol)
    return Check(ok, primal, dual, gap, on_face)


def proves_its_gap(form: Form, point: Point, tol: float) -> bool:
    """Return whether y is shown dual feasible, with about the slack that the path gave it."""
    return _slack(form, point) <= 2 * point.slack + tol


def _inside(form: Form, s: Array) -> bool:
    """Return whether s is in the closed sets, up to rounding."""
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        part, centre = s[span], barrier.interior()
        inwards = (1 + largest(part)) * centre if barrier.is_cone else centre - part
        if all(barrier.at(part + nudge * inwards) is None for nudge in _NUDGES):
            return False
    return not s[form.set_rows :].any()


def _slack(form: Form, point: Point) -> float:
    """Return the support function at y, less y's; infinite if y is not shown dual feasible."""
    return sum(
        _barrier_slack(barrier, point.s[span], point.y[span], point.mu)
        for barrier, span in zip(form.barriers, form.slices, strict=True)
    )


def _barrier_slack(barrier: Barrier, s: Array, y: Array, mu: float) -> float:
    if not y.any():
        return 0.0
    support = barrier.support(y)
    if support is not None and support < np.inf:
        return support - float(y @ s)
    # With no closed form, or at its boundary, a y near the gradient at s is dual feasible.
    # A primal-dual test only asks for positive products, so a tiny scale passes more.
    local = barrier.at(s)
    for scale in (mu, 1e-6 * mu) if local is not None and mu > 0 else ():
        assert local is not None
        if (pair := local.paired(y / scale)) is not None:
            return scale * pair.share
    if local is not None and mu > 0 and (pair := widely_paired(local, y / mu)) is not None:
        return mu * pair.share
    return np.inf
