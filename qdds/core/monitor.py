"""Watches the points of a presolved form's path, and says when one proves a status."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.certificates import EXACT, infeasibility_defect, ray_defect, straightened
from qdds.core.check import proves_its_gap
from qdds.core.consistency import is_resolved
from qdds.core.form import Form, Point
from qdds.core.frames.change import Frame
from qdds.core.presolve.pipeline import Presolved
from qdds.core.solution import Status
from qdds.core.status import Judge, Measures
from qdds.kernels.errors import Sums, certificate_floors
from qdds.kernels.path import largest

_PATIENCE = 12
"""Iterations allowed without coming nearer to any status."""
_TRIES = 3
_SHORT = 0.1
_PROGRESS = 0.6
_FEASIBLE = 1e-10
_NEAR, _FAR = 1e-4, 1e-2
_NEARLY_EXACT = 1e-11
"""The defect at which a certificate stands, if the path ends before it is exact."""
_RUNAWAY = 1e4
_HUGE = 30.0
_LEAST_CANCELLATION, _MOST_LOSS = 50.0, 1e7
"""A Newton system loses digits as k^2 / error, where the terms of s'y are k times those of the
objectives. This much loss leaves enough for one more long step."""
_GROWTH = 3.0
"""A point is running off if it grew by this much while its error fell by `_DIGITS`."""
_DIGITS = 1e3
_SETTLED, _CREEP_STEPS, _CREEP = 3e-2, 3, 1.3
"""From this error on, a path creeps if a digit takes so many steps and its point grows so much."""


class Outcome(NamedTuple):
    """A status, and its evidence on the judge's form."""

    status: Status
    point: Point
    error: float
    ray: tuple[Array, Array] | None = None
    on_face: bool = False
    runs_off: bool = False
    """Whether s was growing without end. Small residuals then need an interior to mean anything."""
    reduced: Point | None = None
    """The point on the presolved form, if the path could go on from it."""
    seems_infeasible: bool = False
    has_fled: bool = False
    """Whether the path ended with a huge s, and had never come near an optimum."""
    is_exact: bool = True
    """Whether a certificate holds to the last digits."""
    ignores_rows: bool = False
    """Whether the point is optimal only if some rows that look like rounding are left out."""


class _Seen(NamedTuple):
    error: float
    point: Point


class Monitor:
    """Judges on the judge's form, and on the cheaper reduced one while no status is in sight."""

    def __init__(
        self, frame: Frame, presolved: Presolved, tol: float, resumes: bool, is_scaled: bool
    ) -> None:
        self.frame, self.judge, self.presolved = frame, frame.judge, presolved
        self.tol, self.resumes, self.is_scaled = tol, resumes, is_scaled
        self.preview: Judge | None = None
        self.seen: list[_Seen] = []
        self.standing: Outcome | None = None
        self.marks = [np.inf] * 4
        """The error of each status, and the slack, when they last made progress."""
        self.waited = 0.0
        self.optimal: list[tuple[float, Outcome]] = []
        """Points that are optimal in the frame, after their residuals in the user's units."""

    @property
    def stalled(self) -> bool:
        """Whether further iterations look pointless."""
        return self.waited > _PATIENCE

    @property
    def has_fled(self) -> bool:
        """Whether s is huge, and no point has come near an optimum."""
        size = _RUNAWAY * (self.preview or self.judge).b_size
        return self.seen[-1].error > _FAR and largest(self.last.s) > size

    @property
    def is_cancelling(self) -> bool:
        """Whether cancellation in s'y threatens the next steps. It is tested once a digit."""
        (before, _), (error, point) = self.seen[-2:][0], self.seen[-1]
        if point is not self.last or not self.tol < error < before:
            return False
        if len(self.seen) > 2 and np.floor(np.log10(error)) == np.floor(np.log10(before)):
            return False
        form, y = self.presolved.form, abs(point.y)
        objectives = 1 + abs(form.b) @ y + abs(form.c) @ abs(point.x)
        return abs(point.s) @ y > max(_LEAST_CANCELLATION, np.sqrt(_MOST_LOSS * error)) * objectives

    def is_running_away(self, point: Point) -> bool:
        """Return whether s or y is large and still growing, while the error is far from tol."""
        if self.is_scaled or self.seen[-1].error < 30 * self.tol:
            return False
        return any(self._have_grown(self.seen[-_PATIENCE:][0].point, point, _GROWTH, _RUNAWAY))

    def creeping_sides(self) -> tuple[bool, ...]:
        """Return whether s, and y, grows as the error slowly falls, which hints at a face."""
        last = self.seen[-1]
        earlier = [seen for seen in self.seen if seen.error > 10 * last.error]
        is_slow = earlier and len(self.seen) - len(earlier) >= _CREEP_STEPS
        if not is_slow or earlier[-1].error > _SETTLED or last.error < 30 * self.tol:
            return False, False
        return self._have_grown(earlier[-1].point, last.point, _CREEP, 1.0)

    def _have_grown(self, old: Point, new: Point, factor: float, least: float) -> tuple[bool, ...]:
        """Return whether s, and y, grew by `factor`, to over `least` times the size of b or c."""
        judge = self.preview or self.judge
        return tuple(
            largest(now) > max(least * size, factor * largest(before))
            for now, before, size in ((new.s, old.s, judge.b_size), (new.y, old.y, judge.c_size))
        )

    def observe(
        self, reduced: Point, step: float, sums: Sums | None
    ) -> tuple[Measures, Outcome | None]:
        """Measure a point of the reduced form; return also what it proves, if anything."""
        standing, self.standing = self.standing, None
        if self.preview is not None and sums is not None:
            measures, floors = self.preview.measure(reduced, sums), (np.inf, np.inf)
            if self.preview.diverges(measures):
                floors = certificate_floors(sums, reduced.slack)
            if min(measures.gap, *floors) > max(_NEAR, 10 * self.tol):
                self._note(reduced, measures, [max(measures.error, 2 * _NEAR), *floors], step)
                return measures, None
        point = self.presolved.restore(reduced)
        measures = self.judge.measure(point)
        if self.preview is None:
            form = self.presolved.form
            offset = measures.objective - float(form.c @ reduced.x)
            self.preview = Judge(form, offset, self.judge.gain)
        errors = [measures.error, np.inf, np.inf]
        if point.blur[1]:
            # What the blur hides on the judge's form is in plain sight on the face.
            errors[0] = max(errors[0], self.preview.measure(reduced).gap)
        if self.judge.diverges(measures):
            errors[1:] = self.judge.infeasibility(point), self.judge.unboundedness(point.x, point.s)
        self._note(reduced, measures, errors, step)
        if errors[0] <= self.tol or self.optimal:
            return measures, self._when_settled(point, errors[0])
        if min(errors[1:]) > self.tol:
            return measures, None
        claims: list[tuple[Status, float]] = [("infeasible", errors[1]), ("unbounded", errors[2])]
        defect, status, error = min(
            (self._defect(status, point, reduced), status, error)
            for status, error in claims
            if error <= self.tol
        )
        outcome = self._outcome(status, point, error)
        self.standing = outcome._replace(is_exact=False) if defect <= _NEARLY_EXACT else standing
        return measures, outcome if defect <= EXACT else None

    def _when_settled(self, point: Point, error: float) -> Outcome | None:
        """Go on from an optimum for as long as the user's units, or a small objective, gain."""
        outcome = self._outcome("optimal", point, error)
        residual = self.frame.given_residual(point) if error <= self.tol else np.inf
        is_settled = residual <= self.tol
        if is_settled and self._is_lost_in_rounding(point):
            return self.undecided("optimal")
        if is_settled:
            is_settled = self.is_scaled or is_resolved(self.judge.form, point, self.tol)
            residual = 0.0 if is_settled else self.tol * min(point.slack, 1.0)
        first = self.optimal[0][1].runs_off if self.optimal else self._runs_off(self.seen[-1])
        self.optimal.append((residual, outcome._replace(runs_off=first)))
        residuals = [residual for residual, _ in self.optimal]
        slowed = len(residuals) > _TRIES and not min(residuals) < min(residuals[:-_TRIES]) / 2
        self.waited = 0.0
        return self.undecided("optimal") if is_settled or slowed else None

    def _is_lost_in_rounding(self, point: Point) -> bool:
        """Return whether a point that only refines an optimum has a gap too small to be checked."""
        refines = any(residual <= self.tol for residual, _ in self.optimal)
        is_checked = refines and not self.presolved.on_face
        return is_checked and not proves_its_gap(self.judge.form, point, self.tol)

    def _outcome(self, status: Status, point: Point, error: float) -> Outcome:
        ray = (point.x, point.s) if status == "unbounded" else None
        return Outcome(status, point, error, ray, self.presolved.on_face)

    def _defect(self, status: Status, point: Point, reduced: Point) -> float:
        """Test a certificate on the reduced form, and on the judge's, which has no rounding."""
        if self.is_scaled:
            return 0.0
        trials = [(self.presolved.form, reduced)]
        if self.presolved.reductions:
            trials.append((self.judge.form, point))
        if status == "infeasible":
            return min(infeasibility_defect(form, each) for form, each in trials)
        return min(ray_defect(form, straightened(form, each.x)) for form, each in trials)

    def _runs_off(self, last: _Seen) -> bool:
        """Return whether s grows without end.

        If the primal has no interior either, the limit may be that of a nearby problem with quite
        another value, or with one where this problem is infeasible.
        """
        size = largest(last.point.s)
        if self.is_scaled or size < _HUGE * (self.preview or self.judge).b_size:
            return False
        earlier = [point for error, point in self.seen if error > _DIGITS * last.error]
        return size > _GROWTH * largest((earlier[-1] if earlier else self.seen[0].point).s)

    def _note(self, reduced: Point, measures: Measures, errors: list[float], step: float) -> None:
        self.last = reduced
        if not self.seen or errors[0] < self.seen[-1].error:
            self.seen.append(_Seen(errors[0], reduced))
        far = self.seen[-1].error > _NEAR and not min(errors[1:]) < _NEAR
        # Early on the errors may rise for a long time, while tau finds the solution's scale.
        early = far and step > 0 and not self.resumes and _FEASIBLE < max(measures[3:]) < np.inf
        errors = [*errors, reduced.slack if far else np.inf]
        self.waited += 0.4 if early else 1
        for at, error in enumerate(errors):
            if error < _PROGRESS * self.marks[at]:
                self.marks[at], self.waited = error, 0
        if early and step >= _SHORT:
            self.waited = 0

    def undecided(self, status: Status) -> Outcome:
        """Return the best point met, or a certificate that held to the end of the path."""
        if self.optimal:
            return min(self.optimal, key=itemgetter(0))[1]
        if self.standing is not None and status == "ill_conditioned":
            return self.standing
        if not self.seen:
            return nowhere(self.judge.form, status)
        best = self.seen[-1]
        point = self.presolved.restore(best.point)
        error = self.judge.measure(point).error
        outcome = self._outcome(status, point, error if error >= 0 else np.inf)
        return outcome._replace(
            runs_off=self._runs_off(best),
            reduced=best.point,
            seems_infeasible=self.marks[1] < _NEAR,
            has_fled=self.has_fled,
        )

    def from_conflict(self) -> Outcome | None:
        """Return what a ray found by presolve proves, if it is one on the judge's form too."""
        conflict, judge = self.presolved.conflict, self.judge
        if conflict is None:
            return None
        form, is_trusted = judge.form, self.is_scaled or self.presolved.on_face
        point = Point(0 * form.c, 0 * form.b, 0 * form.b, 0.0, 0.0)
        if conflict.x is not None:
            error = judge.unboundedness(conflict.x, point.s)
            if error <= self.tol and (is_trusted or ray_defect(form, conflict.x) <= EXACT):
                return Outcome("unbounded", point, error, (conflict.x, point.s))
        if conflict.y is not None:
            point = point._replace(y=conflict.y)
            error = judge.infeasibility(point)
            if error <= self.tol and (is_trusted or infeasibility_defect(form, point) <= EXACT):
                return self._outcome("infeasible", point, error)
        return nowhere(form, "ill_conditioned")


def nowhere(form: Form, status: Status) -> Outcome:
    """Return the outcome of an attempt that met no point."""
    return Outcome(status, Point(0 * form.c, form.interior(), 0 * form.b, 0.0, np.inf), np.inf)
