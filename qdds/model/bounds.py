"""Answers with bounds that are recomputed outside the solver."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from qdds.arrays import Array
from qdds.errors import SolverError
from qdds.model.estimate import Estimate
from qdds.model.expression import Constraint, Expression
from qdds.model.program import Program
from qdds.model.result import Result, attempt
from qdds.progress import progress
from qdds.quantum.hints import Operator
from qdds.quantum.operators import as_number

_EVALUATION_ERROR = 1e-12
"""Each bound is moved outwards by this much, for the rounding in its own evaluation."""

_WIDTH = 50
"""An interval more than this many times `tol` wide is worth a second, more accurate solve."""


@dataclass(frozen=True, eq=False)
class Bounds(Estimate):
    """A quantity, an interval that holds it, and the state that attains `value`.

    It formats, rounds, compares and does arithmetic as the number `value`.

    Attributes
    ----------
    value : float
        The best value attained: `lower` for a maximum and `upper` for a minimum, but for rounding.
    lower, upper : float
        The true quantity lies between these.
    state : ndarray or Qobj
        The optimiser; for a capacity, the best input.
    method : str
        How the bounds were found.
    probabilities, states
        For a classical capacity, the ensemble whose average is `state`. Otherwise None.
    slopes : ndarray or None
        Where constraints were given, the derivative of `value` in each one's value.
    quantity, unit : str
        What was computed, for tables and plots.
    """

    value: float
    lower: float
    upper: float
    state: Operator
    method: str
    probabilities: Array | None = field(default=None, kw_only=True)
    states: list[Operator] | None = field(default=None, kw_only=True)
    slopes: Array | None = field(default=None, kw_only=True)
    quantity: str = field(default="", kw_only=True)
    unit: str = field(default="", kw_only=True)

    def __repr__(self) -> str:
        return f"{self:.9g} in [{self.lower:.9g}, {self.upper:.9g}] ({self.method})"

    def _rows(self) -> list[tuple[str, ...]]:
        title = [(self.quantity, self.unit)] if self.quantity else []
        return [*title, *super()._rows(), ("method", self.method)]


_P = ParamSpec("_P")
_B = TypeVar("_B", bound=Bounds)


def computes(quantity: str, unit: str = "bits") -> Callable[[Callable[_P, _B]], Callable[_P, _B]]:
    """Decorate a function, so that its results, and its progress, say what they are."""

    def decorate(function: Callable[_P, _B]) -> Callable[_P, _B]:
        @wraps(function)
        def named(*arguments: _P.args, **options: _P.kwargs) -> _B:
            with progress(quantity):
                return replace(function(*arguments, **options), quantity=quantity, unit=unit)

        return named

    return decorate


def between(
    attained: float,
    limit: float,
    state: Any,
    method: str,
    *,
    least: float = -np.inf,
    rounding: float = 0.0,
    **more: Any,
) -> Bounds:
    """Bound a quantity that is at least `least`, by a value attained and a limit on the best.

    `rounding` is any error in their evaluation beyond the usual.
    """
    attained, limit = float(attained), float(limit)
    margin = (
        rounding + _EVALUATION_ERROR * max(1.0, abs(attained)) if np.isfinite(attained) else 0.0
    )
    lower, upper = min(attained, limit) - margin, max(attained, limit) + margin
    return Bounds(max(attained, least), max(lower, least), max(upper, least), state, method, **more)


def as_tolerance(tol: Any) -> float:
    """Check the solver's tolerance."""
    return as_number(tol, "tol", 1e-14, 0.1)


def certify(
    objective: Expression,
    constraints: Iterable[Constraint],
    bound: Callable[[Result], Bounds],
    *,
    tol: float,
    maximize: bool = False,
) -> Bounds:
    """Solve a model, and return what `bound` can prove from the solver's point and duals.

    The solver's status plays no part: a poor solve gives a wide interval, never a wrong one.
    """
    tol = as_tolerance(tol)
    program = Program(objective, constraints, maximize)
    found: list[Bounds] = []
    for result in _attempts(program, tol):
        failure = SolverError(f"the solver ended as {result.solution.status}, with no finite bound")
        try:
            bounds = bound(result)
        except SolverError as error:
            failure = error
            continue
        if np.isfinite(bounds.upper - bounds.lower):
            found.append(bounds)
        if bounds.upper - bounds.lower <= _WIDTH * tol:
            break
    if not found:
        raise failure
    best = min(found, key=lambda bounds: bounds.upper - bounds.lower)
    return replace(best, lower=max(b.lower for b in found), upper=min(b.upper for b in found))


def _attempts(program: Program, tol: float) -> Iterator[Result]:
    """Yield ever more costly solutions."""
    result = attempt(program, tol)
    yield result
    # Duals found on a face prove nothing outside it, so then the whole set must be searched.
    presolve = not result.solution.check().on_face
    if not presolve:
        yield attempt(program, tol, presolve=False)
    yield attempt(program, max(tol / 300, 1e-14), presolve=presolve)
