"""Solve in one formulation after another, until the bounds are close enough."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from qdds.errors import InfeasibleError, SolverError
from qdds.qkd.operators.bound import Bounds, bounds
from qdds.qkd.operators.faces import Formulation, evident_face, from_centre
from qdds.qkd.operators.fitting import factor_of
from qdds.qkd.operators.forms import Setup
from qdds.qkd.operators.goal import Goal
from qdds.qkd.operators.reduction import MISFIT, Reduced
from qdds.qkd.operators.rows import Conflict
from qdds.qkd.operators.translate import solve_reduced
from qdds.qkd.operators.upper import ceiling
from qdds.qkd.operators.witness import is_proved, rate_from
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.result import KeyRate

_REFINEMENT = 30
"""How much finer a second solve is, where the first went well and still fell short."""
_CENTRES = 3
"""Each centre shows one face or up to ten digits of scale, and data have sixteen."""
_REDUCED_MARGIN = 0.2
"""The share of the rounding margin to keep in a bound that ball arithmetic then proves."""


def bound_rate(problem: KeyRateProblem, tol: float, method: str) -> KeyRate:
    """Bound the rate of a problem that is given by its operators."""
    setup, goal = Setup.of(problem), Goal(problem, tol, method)
    best = _search(setup, goal)
    if not goal.is_met(best):
        best = _with_ceiling(setup, goal, best)
    if best.upper is None and best.conflict:
        raise InfeasibleError(str(best.conflict))
    if best.lower is None or best.upper is None:
        raise SolverError(
            f"the solver ended as {best.status!r} without a state that fits the constraints. "
            "They may be infeasible by a little: try intervals in place of equalities"
        )
    return rate_from(problem, setup.given, best.lower, best.upper, best.iterations)


def _search(setup: Setup, goal: Goal) -> Bounds:
    """Keep the best bounds over the formulations. Each attempt's bounds are valid alone."""
    best = Bounds()
    for formulation in _formulations(setup):
        for refinement in (1, _REFINEMENT):
            best = _attempt(formulation, goal, best, refinement)
            if goal.is_met(best):
                return best
            if best.status != "optimal":
                break
    return best


def _formulations(setup: Setup) -> Iterator[Formulation]:
    """Yield the evident face, then what the centre shows, and the same with no face at all."""
    face = evident_face(setup)
    for start in (face, None) if face else (None,):
        formulation: Formulation | None = Formulation(setup, start, is_loose=start is not face)
        with suppress(Conflict):  # The attempt on this formulation has met it too.
            for _ in range(1 + _CENTRES):
                if formulation is None:
                    break
                yield formulation
                formulation = from_centre(formulation)


def _attempt(formulation: Formulation, goal: Goal, best: Bounds, refinement: float) -> Bounds:
    """Reduce, solve and bound. Return `best`, improved by what that gave."""
    setup, face, _ = formulation
    try:
        reduced = Reduced.of(setup.scaled, face)
    except Conflict as conflict:
        return _after_conflict(formulation, best, conflict)
    trace = setup.trace()
    typical = trace * reduced.structure.seen / reduced.structure.side
    tol = goal.solver_tolerance(best, typical, refinement)
    answer = solve_reduced(reduced, trace, goal.method, tol)
    if answer.status != "optimal" and (eased := reduced.eased()):
        best = best._replace(iterations=best.iterations + answer.iterations)
        answer = solve_reduced(eased, trace, goal.method, tol)
    best = best._replace(iterations=best.iterations + answer.iterations, status=answer.status)
    if not (np.isfinite(answer.matrix).all() and np.isfinite(answer.multipliers).all()):
        return best
    y = answer.multipliers
    if answer.status == "infeasible":
        weights = y / abs(y).max() + face.exposing / abs(face.exposing).max() if face else y
        return _after_conflict(formulation, best, Conflict(reduced.rows, weights))

    factor = factor_of(answer.matrix)
    fitted = reduced.fit(factor)
    best = best.improved(*bounds(formulation, reduced, fitted, y))
    if goal.is_met(best):
        return best
    if fitted is not factor:
        # The multipliers belong to the solver's own matrix, whose tangent may suit them better.
        best = best.improved(*bounds(formulation, reduced, factor, y))
    if not goal.is_met(best) and best.upper is not None:
        # Where the rounding margin is what parts the bounds, a proof can take its place.
        tighter = best.improved(bounds(formulation, reduced, fitted, y, _REDUCED_MARGIN)[0])
        if tighter.width < 0.8 * best.width and is_proved(goal.problem, setup.given, tighter):
            return tighter
    return best


def _after_conflict(formulation: Formulation, best: Bounds, conflict: Conflict) -> Bounds:
    """Raise a conflict that rounding cannot explain. Any other may be due to the formulation."""
    rows = formulation.setup.scaled.rows
    if (
        not best.uppers
        and rows.disproof(conflict.weights, formulation.setup.scaling.bounding) > MISFIT
    ):
        raise InfeasibleError(str(conflict))
    return best._replace(conflict=best.conflict or conflict, status="infeasible")


def _with_ceiling(setup: Setup, goal: Goal, best: Bounds) -> Bounds:
    """Fall back on the most entropy that any feasible state can have, where that is no worse.

    If no state was found, the data may sit on the cone's boundary, so each row gets a little room.
    That can only lower the minimum: the lower bound holds, and the state's own entropy does not.
    The same goes for a state on the face of the rows that are all but zero.
    """
    upper, most = best.upper, ceiling(setup)
    if upper is not None and upper.value <= most:
        return best
    if not best.uppers:
        for formulation in _last_resorts(setup):
            with suppress(InfeasibleError):
                best = _attempt(formulation, goal, best, 1)
            if best.uppers:
                break
    if not best.uppers or best.lower is None:
        return best
    upper = (upper or best.uppers[0])._replace(value=max(most, best.lower.value))
    return best._replace(upper=upper)


def _last_resorts(setup: Setup) -> Iterator[Formulation]:
    for share in (MISFIT / 1000, MISFIT):
        yield Formulation(setup.widened(share), None)
    rounded = setup.rounded(MISFIT / 1000)
    if face := evident_face(rounded):
        yield Formulation(rounded, face)
