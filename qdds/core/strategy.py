"""The order in which frames and reductions are tried, until one gives a status that stands."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core import clock
from qdds.core.certificates import EXACT
from qdds.core.consistency import holds_in_turned_cones
from qdds.core.form import Form, Start
from qdds.core.frames import idle as far
from qdds.core.frames.change import Frame
from qdds.core.frames.noise import rounding_rows
from qdds.core.frames.origin import is_far, moved, recentre
from qdds.core.frames.turns import turn_cones
from qdds.core.frames.units import MODERATE, ORDINARY, balance, holds_term_by_term, is_ordinary
from qdds.core.monitor import Monitor, Outcome, nowhere
from qdds.core.presolve.complementary import THINNEST_INTERIOR
from qdds.core.presolve.interior import is_large_sdp
from qdds.core.presolve.magnification import magnify
from qdds.core.presolve.pipeline import Effort, Presolved
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.shear import shear
from qdds.core.run import SolverRun
from qdds.core.solution import NEAR_MISS, Status
from qdds.kernels.path import largest

_HARMLESS_STALL = 1e-11
"""A stall at a smaller error than this has no cause that another frame or a face would remove."""
_NEAR = 1e-3
_SURE = 1e-5
_MOST_ROUNDING = 1e-9
_SHEARS, _MAGNIFICATIONS = 3, 2


class Finding(NamedTuple):
    """An outcome, in the coordinates of its frame."""

    frame: Frame
    outcome: Outcome


def decide(
    run: SolverRun, form: Form, offset: float, start: Start | None, suspects: Array | bool = False
) -> tuple[Finding, Finding | None]:
    """Solve a form. If it is unbounded, return a feasible point's finding, and then the ray's.

    No status rests on the rows marked as `suspects`, nor on others that look like rounding.
    """
    given = Frame(form, offset)
    if run.is_scaled or not (rows := rounding_rows(form) | suspects).any():
        return _with_any_ray(run, given, start)
    run.say(f"{np.count_nonzero(rows)} rows look like rounding; solving without them, then with")
    loose, ray = _with_any_ray(run, given.then(far.without(form, rows, "rounding")), None)
    if loose.outcome.status not in ("optimal", "unbounded"):
        return loose, ray
    strict, strict_ray = _with_any_ray(run, given, start)
    if strict.outcome.status == loose.outcome.status and (ray or _agree(loose, strict, run.tol)):
        return strict, strict_ray
    status: Status = "stopped" if clock.left() < 0 else "ill_conditioned"
    error = np.inf if ray else loose.outcome.error
    outcome = loose.outcome._replace(status=status, error=error, ignores_rows=True)
    return loose._replace(outcome=outcome), None


def _agree(one: Finding, other: Finding, tol: float) -> bool:
    a, b = (f.frame.judge.measure(f.outcome.point).objective / f.frame.gain for f in (one, other))
    return abs(a - b) <= 10 * tol * (min(1.0, 1 / one.frame.gain) + abs(a))


def _with_any_ray(
    run: SolverRun, given: Frame, start: Start | None
) -> tuple[Finding, Finding | None]:
    found = _with_needed_bounds(run, given, start)
    if found.outcome.ray is None:
        return found, None
    run.say("found a ray; looking for a feasible point")
    feasible = _with_needed_bounds(run, given.without_objective(), start)
    if feasible.outcome.status == "optimal":
        return feasible._replace(outcome=feasible.outcome._replace(status="unbounded")), found
    if feasible.outcome.status == "infeasible":
        return feasible, None
    return feasible._replace(outcome=feasible.outcome._replace(error=np.inf)), None


def _with_needed_bounds(run: SolverRun, given: Frame, start: Start | None) -> Finding:
    """Solve without the far bounds, and put back those that the answer breaks."""
    form = given.form
    if run.is_scaled or is_ordinary(form):
        return _best_of(run, given, True, start)
    if start is not None:
        # In these units, a status needs confirming.
        found = Finding(given, run.follow(given, Presolved(form, "none"), start))
        if found.outcome.status == "stopped":
            return found
    elif is_ordinary(form, MODERATE) and largest(form.c) > 1 / ORDINARY:
        with suppress(clock.TimeIsUpError):
            found = _Attempt(run, given, "usual").follow()
            status, point, *_ = found.outcome
            holds = status == "optimal" and holds_term_by_term(form, point, 100 * run.tol)
            if (holds and not _needs_other_units(found, run.tol)) or run.is_spent:
                return found
    idle = far.far_bounds(form)
    while True:
        frame = given.then(far.without(form, idle, "far bounds"))
        ordinary = bool(idle.any()) and is_ordinary(frame.form)
        found = _best_of(run, frame, ordinary, None)
        status, point, error, ray, *_ = found.outcome
        if not idle.any() or status == "infeasible" or (status == "stopped" and clock.left() < 0):
            return found
        if ray is None:
            broken = far.broken(form, idle, found.frame.restore(point).x)
            if status == "ill_conditioned" and not (broken.any() or error < _NEAR):
                broken = idle
        else:
            broken = far.first_broken(form, idle, found.frame.columns * ray[0])
        if not broken.any():
            return found
        run.say("a far bound may bind; starting again with it")
        idle = idle & ~broken


def _balanced(frame: Frame) -> Frame:
    frame = frame.then(turn_cones(frame.form))
    frame = frame.then(recentre(frame.form))
    return frame.then(balance(frame.form))


def _best_of(run: SolverRun, frame: Frame, ordinary: bool, start: Start | None) -> Finding:
    """Solve a frame. If its own units may have misled the solve, ask again in balanced ones."""
    found = _first_decided(run, frame, _attempts(run, frame, ordinary, start))
    if run.is_scaled or found.frame.is_level or not _needs_other_units(found, run.tol):
        return found
    run.say("confirming in other units")

    def again() -> Iterator[Finding]:
        yield from _Attempt(run, _balanced(frame), "usual").all()

    other = _first_decided(run, frame, again())
    if found.outcome.status == "optimal" and other.outcome.status != "optimal":
        return found
    return other


def _needs_other_units(found: Finding, tol: float) -> bool:
    """A large solution can pass for a face, or for a certificate that is nearly exact."""
    frame, outcome = found
    if outcome.status in ("infeasible", "unbounded") and not outcome.is_exact:
        return True
    if outcome.status == "infeasible" and outcome.on_face:
        return True
    return not holds_in_turned_cones(frame.form, outcome.status, outcome.point, tol)


def _first_decided(run: SolverRun, frame: Frame, attempts: Iterator[Finding]) -> Finding:
    """Take the first attempt whose status stands, or else the one that came nearest."""
    best = None
    with suppress(clock.TimeIsUpError):
        for found in attempts:
            if best is not None and found.outcome.status == "infeasible":
                # The stall may have been on the way to a solution that is large in these units.
                return found._replace(outcome=found.outcome._replace(is_exact=False))
            if found.outcome.status not in ("ill_conditioned", "stopped"):
                return found
            if best is None or found.outcome.error < best.outcome.error:
                best = found
            if run.is_spent or (frame.has_idle_rows and best.outcome.has_fled):
                break
            run.say("stalled")
    best = best or Finding(frame, nowhere(frame.form, "stopped"))
    if clock.left() < 0:
        return best._replace(outcome=best.outcome._replace(status="stopped"))
    return best


def _attempts(
    run: SolverRun, given: Frame, ordinary: bool, start: Start | None
) -> Iterator[Finding]:
    """Follow the path. After a stall, try each remedy in turn."""
    frame = given if ordinary else _balanced(given)
    first = _Attempt(run, frame, run.effort if run.presolve and start is None else "none")
    yield first.follow(start, eager=run.presolve and not run.is_scaled)
    if first.has_crept:
        yield from first.remedies()
    if not run.is_scaled:
        # A huge solution, or digits that cancel within a cone, are a likelier cause than a face,
        # and cheaper to mend.
        turns = ordinary and first.error > _HARMLESS_STALL
        turns = turns and (first.stalls[0][1].has_fled or turn_cones(given.form) is not None)
        if turns:
            yield from _Attempt(run, _balanced(given), "usual").all()
        yield from _in_other_frames(run, first)
        if not first.has_crept:
            yield from first.remedies()
        # A few tiny entries can also mislead the fit of the units, where the user's were right.
        if not turns and first.error > (_HARMLESS_STALL if ordinary else NEAR_MISS):
            yield from _Attempt(run, _balanced(given) if ordinary else given, "usual").all()
    tried = [first.presolved.notes]
    efforts: list[Effort] = ["thorough", "dependence"] if run.presolve else ["dependence"]
    for effort in [*efforts, "none"] if first.presolved.conflict else efforts:
        again = _Attempt(run, frame, effort)
        if again.presolved.conflict or again.presolved.notes not in tried or effort == "none":
            tried.append(again.presolved.notes)
            yield again.follow()


def _in_other_frames(run: SolverRun, first: _Attempt) -> Iterator[Finding]:
    """Try the frames that the first stall suggests."""
    frame, stall = first.frame, first.stalls[0][1]
    if stall.seems_infeasible and frame.form.c.any():
        # A certificate has A'y = 0, which is easier to reach with no objective to outgrow.
        found = _Attempt(run, frame.without_objective(), "usual").follow()
        if found.outcome.status == "infeasible":
            yield found
    if (
        _HARMLESS_STALL < stall.error < np.inf
        and not stall.runs_off
        and is_far(frame.form, stall.point)
    ):
        centred = frame.then(moved(frame.form, stall.point.x))
        yield from _Attempt(run, centred.then(balance(centred.form)), "usual").all()


class _Attempt:
    """One presolved form of a frame, and the remedies that build on it."""

    def __init__(self, run: SolverRun, frame: Frame, effort: Effort) -> None:
        self.run, self.frame = run, frame
        effort = "dependence" if effort == "usual" and not run.presolve else effort
        self.presolved = Presolved(frame.form, effort, scale=not frame.is_level)
        self.stalls: list[tuple[Presolved, Outcome]] = []
        self.has_crept = False
        """Whether the first path was left early, for a face."""

    @property
    def error(self) -> float:
        """The least error so far."""
        return min(outcome.error for _, outcome in self.stalls)

    def _on_faces(self, presolved: Presolved, dual: bool) -> Presolved:
        rounding = min(THINNEST_INTERIOR * self.frame.cancellation, _MOST_ROUNDING)
        return presolved.on_faces(dual, rounding)

    @cached_property
    def _on_primal_face(self) -> Presolved:
        return self._on_faces(self.presolved, dual=False)

    @cached_property
    def _on_both_faces(self) -> Presolved:
        face = self._on_primal_face
        return face if face.conflict or face.is_unclear else self._on_faces(face, dual=True)

    def follow(
        self, start: Start | None = None, presolved: Presolved | None = None, eager: bool = False
    ) -> Finding:
        """Follow a path, and withdraw an outcome that is in doubt.

        If `eager`, a large SDP's path that creeps is searched for a face before it can stall.
        """
        presolved, outcome = self._to_the_end(presolved or self.presolved, start, eager)
        try:
            is_in_doubt = self._is_in_doubt(presolved, outcome)
        except clock.TimeIsUpError:
            is_in_doubt = True
        if is_in_doubt:
            status: Status = "stopped" if outcome.status == "stopped" else "ill_conditioned"
            outcome = outcome._replace(status=status, error=np.inf, ray=None)
        self.stalls.append((presolved, outcome))
        return Finding(self.frame, outcome)

    def _to_the_end(
        self, presolved: Presolved, start: Start | None, eager: bool, shears: int = _SHEARS
    ) -> tuple[Presolved, Outcome]:
        """Follow a path. Where a large SDP's weak modes threaten it, go on in a better basis."""
        form, run = presolved.form, self.run
        sheared: tuple[Reduction, Start] | None = None

        def has_face() -> bool:
            return run.presolve and presolved.faces < self._on_primal_face.faces

        def has_remedy(monitor: Monitor) -> bool:
            nonlocal sheared
            if eager and any(grow := monitor.creeping_sides()):
                self.has_crept = has_face() or (grow[0] and self._on_both_faces.faces > 0)
                if self.has_crept:
                    return True
            sheared = shear(form, monitor.last) if monitor.is_cancelling else None
            return sheared is not None

        if not (shears and is_large_sdp(form)):
            return presolved, run.follow(self.frame, presolved, start, has_face)
        first = run.follow(self.frame, presolved, start, has_face, has_remedy)
        if first.status != "ill_conditioned" or (eager and self.has_crept):
            return presolved, first
        if sheared is None and first.reduced is not None and first.error < _NEAR:
            sheared = shear(form, first.reduced)
        if sheared is None:
            return presolved, first
        better, last = self._to_the_end(presolved.then(sheared[0]), sheared[1], eager, shears - 1)
        if last.status in ("ill_conditioned", "stopped") and last.error > first.error:
            return presolved, first._replace(status=last.status)
        return better, last._replace(runs_off=first.runs_off or last.runs_off)

    def _is_in_doubt(self, presolved: Presolved, outcome: Outcome) -> bool:
        if outcome.runs_off and outcome.error < _NEAR:
            face = self._on_primal_face
            if face.is_unclear or presolved.faces < face.faces:
                return True
        if outcome.status == "infeasible" and _rests_on_rounding(self.frame, outcome):
            return True
        # A face that was misjudged shows as an answer far from the one that the path had neared.
        judge = self.frame.judge
        for _, (_, point, error, *_) in self.stalls[:1]:
            if error < _SURE and outcome.error < error:
                near, found = judge.measure(point).objective, judge.measure(outcome.point).objective
                size = 1 + abs(near) + abs(near - judge.offset)
                return outcome.status == "infeasible" or abs(found - near) > 1e3 * error * size
        return False

    def all(self) -> Iterator[Finding]:
        """Follow the path, and then try the remedies."""
        yield self.follow()
        yield from self.remedies()

    def remedies(self) -> Iterator[Finding]:
        """Restrict the primal and then the dual to their faces, and finish in higher precision."""
        if self.presolved.conflict:
            return
        if self.run.presolve:
            face = self._on_primal_face
            if face.faces:
                yield self.follow(None, face)
            if self._on_both_faces.faces > face.faces:
                yield self.follow(None, self._on_both_faces)
        for presolved, outcome in sorted(self.stalls, key=lambda stall: stall[1].error):
            yield from self._magnified(presolved, outcome)

    def _magnified(self, presolved: Presolved, outcome: Outcome) -> Iterator[Finding]:
        for _ in range(_MAGNIFICATIONS):
            point, error = outcome.reduced, outcome.error
            if point is None or not error < 1 or not (found := magnify(presolved.form, point)):
                return
            presolved = presolved.then(found[0])
            yield (finding := self.follow(found[1], presolved))
            if not (outcome := finding.outcome).error < error / 10:
                return


def _rests_on_rounding(frame: Frame, outcome: Outcome) -> bool:
    """Return whether a proof of infeasibility needs the last digits of the given b."""
    if not frame.changes:
        return False
    judge, y = frame.judge, frame.restore(outcome.point).y
    value = (judge.measure(outcome.point).dual_objective - judge.offset) / frame.gain
    return not value > EXACT / 10 * (abs(y) @ abs(frame.original.b))
