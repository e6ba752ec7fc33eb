"""What a scan does at one point: call the function, solve what it returns, keep the figures."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

import qdds
from qdds.core.threads import single_threaded_blas
from qdds.errors import InfeasibleError, InputError, SolverError
from qdds.kernels import time_budget
from qdds.model.bounds import Bounds
from qdds.qkd.api import best_plan
from qdds.qkd.free import FreeSettings
from qdds.qkd.problem import RateProblem
from qdds.scans.automatic import Automatic, open_settings
from qdds.scans.parameters import assemble, complete
from qdds.scans.planned import run_parameters, separate
from qdds.scans.search import Range, as_ranges, maximize

Start = tuple[float, ...] | None


class Outcome(NamedTuple):
    """The results in one row. `quantity` is "rate" or "value", and empty if the point failed."""

    quantity: str = ""
    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    status: str = "ok"
    error: str = ""
    best: tuple[float, ...] = ()
    label: tuple[str, str] = ("", "")
    """The name and the unit of a value whose result gives them."""

    @classmethod
    def failure(cls, error: BaseException) -> "Outcome":
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        message = " ".join(f"{type(error).__name__}: {error}".split())
        return cls(status=status, error=message.encode(errors="replace").decode()[:2000])


@dataclass(frozen=True)
class Job:
    """All that the points of a scan share. This is what a worker is sent."""

    function: Callable[..., Any]
    fixed: dict[str, Any]
    ranges: dict[str, Range]
    tol: float
    planned: tuple[str, ...] = ()
    """The parameters that describe a finite run."""
    automatic: Automatic | None = None

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        first: Mapping[str, Any],
        fixed: Mapping[str, Any],
        optimize: Mapping[str, Any] | Literal["auto"],
        tol: float,
    ) -> "Job":
        """Check a scan's parameters against its function. `first` is a point of its grid."""
        ranges = {} if optimize == "auto" else as_ranges(optimize)
        varied = [*first, *ranges]
        planned = run_parameters(function, [*varied, *fixed])
        free = open_settings(function, [*varied, *fixed]) if optimize == "auto" else {}
        completed = complete(function, varied, fixed, apart=planned, optional=free)
        if optimize != "auto":
            return cls(function, completed, ranges, tol, planned)
        if not free and not planned:
            raise InputError(
                'optimize="auto" finds nothing to tune: the function declares no free setting that '
                "the scan leaves open. Give (low, high) for each parameter to optimise"
            )
        automatic = Automatic.of(function, free, {**completed, **first}, [*varied, *fixed])
        return cls(function, completed, ranges, tol, planned, automatic)

    @property
    def optimized(self) -> list[str]:
        """The columns of what is chosen at each point."""
        return self.automatic.columns if self.automatic else list(self.ranges)

    @single_threaded_blas(strict=True)
    def run(self, point: Mapping[str, Any], start: Start) -> Outcome:
        """Return the row for `point`, searching from `start` if parameters are optimised."""
        time_budget.waive()  # A row's digits must not depend on which process computes it, or when.
        values = {**self.fixed, **point}
        if self.automatic and self.optimized:
            try:
                return self._tune(values, self.automatic.at(values))
            except Exception as error:
                return Outcome.failure(error)
        if not self.ranges:
            return self._attempt(values)

        def settings(best: tuple[float, ...]) -> dict[str, Any]:
            return values | dict(zip(self.ranges, best, strict=True))

        return self._search(settings, list(self.ranges.values()), start)

    def _tune(self, values: dict[str, Any], free: FreeSettings) -> Outcome:
        """Choose the free settings: for a plan by its slopes, and otherwise by a search."""
        own, run = separate(values, self.planned)
        if run:
            plan, place = best_plan(
                lambda place: self.function(**assemble(own) | free.arguments(place)),
                free.coordinates,
                **run,
            )
            return self._figures(plan)._replace(best=free.numbers(place))
        outcome = self._search(
            lambda place: values | free.arguments(np.array(place)),
            [Range(low, high) for _, low, high in free.coordinates],
            tuple(coordinate.start for coordinate in free.coordinates),
        )
        return outcome._replace(best=outcome.best and free.numbers(np.array(outcome.best)))

    def _search(
        self,
        settings: Callable[[tuple[float, ...]], dict[str, Any]],
        ranges: list[Range],
        start: Start,
    ) -> Outcome:
        @cache
        def attempt(place: tuple[float, ...]) -> Outcome:
            return self._attempt(settings(place))

        def score(place: tuple[float, ...]) -> float:
            outcome = attempt(place)
            return outcome.lower if outcome.status == "ok" else -math.inf

        best = maximize(score, ranges, start)
        outcome = attempt(best)
        return outcome._replace(best=best) if outcome.status == "ok" else outcome

    def _attempt(self, values: Mapping[str, Any]) -> Outcome:
        try:
            own, run = separate(values, self.planned)
            result = self.function(**assemble(own))
            outcome = self._figures(qdds.plan_key(result, **run) if run else result)
            if any(map(math.isnan, (outcome.value, outcome.lower, outcome.upper))):
                raise SolverError("the function returned NaN")
            return outcome
        except Exception as error:
            return Outcome.failure(error)

    def _figures(self, result: Any) -> Outcome:
        if isinstance(result, Real) or getattr(result, "shape", None) == ():
            number = float(result)
            return Outcome("value", number, number, number)
        for quantity in ("rate", "value"):
            if all(hasattr(result, name) for name in (quantity, "lower", "upper")):
                figures = getattr(result, quantity), result.lower, result.upper
                found = Outcome(quantity, float(figures[0]), float(figures[1]), float(figures[2]))
                is_named = isinstance(result, Bounds)
                return found._replace(label=(result.quantity, result.unit)) if is_named else found
        if isinstance(result, qdds.Problem):
            return self._figures(qdds.solve(result, tol=self.tol))
        if isinstance(result, RateProblem):
            return self._figures(qdds.key_rate(result, tol=self.tol))
        if isinstance(result, qdds.Solution):
            if result.status != "optimal":
                kind = InfeasibleError if result.status == "infeasible" else SolverError
                raise kind(f"the solver's status is {result.status}")
            lower, upper = sorted((result.objective, result.dual_objective))
            return Outcome("value", float(result.objective), float(lower), float(upper))
        raise InputError(
            "function must return a problem, a result with bounds or a real number, "
            f"not a {type(result).__name__}"
        )
