"""Every bound that was tried on a capacity, with its source."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.capacity.inputs import Inputs
from qdds.errors import InfeasibleError, SolverError
from qdds.model.bounds import Bounds, as_tolerance, between
from qdds.printable import html_table

_CONFLICT = 1e-10

SOURCES = {
    "coherent information": "Lloyd; Shor; Devetak",
    "reverse coherent information": "García-Patrón, Pirandola, Lloyd and Shapiro",
    "hashing by branch": "Devetak and Winter",
    "private information": "Devetak; Cai, Winter and Yeung",
    "Holevo ensemble": "Holevo; Schumacher and Westmoreland",
    "dimension": "Holevo",
    "input entropy": "Holevo",
    "output entropy": "Holevo",
    "entanglement-assisted": "Bennett, Shor, Smolin and Thapliyal",
    "degradability": "Devetak and Shor; Sutter, Scholz, Winter and Renner",
    "antidegradability": "Sutter, Scholz, Winter and Renner",
    "degradable mixture": "Smith and Smolin",
    "max-Rains": "Wang, Fang and Duan; Berta and Wilde",
    "Rains information": "Tomamichel, Wilde and Winter",
    "geometric Rains": "Fang and Fawzi",
    "squashed entanglement": "Takeoka, Guha and Wilde",
    "unital qubit": "King",
    "depolarizing": "King",
    "classical input": "Holevo; Shor",
    "entanglement breaking": "Shor",
    "semidefinite": "Wang, Xie and Duan",
    "geometric": "Fang and Fawzi",
}


class Bound(NamedTuple):
    """One bound on a capacity, in bits per use. An upper one is infinite if its solve failed."""

    name: str
    side: Literal["lower", "upper"]
    value: float
    source: str


@dataclass(frozen=True, eq=False, repr=False)
class Capacity(Bounds):
    """A capacity, between the best of the `bounds` that were tried."""

    bounds: tuple[Bound, ...] = field(kw_only=True)

    def _repr_html_(self) -> str:
        tried = [(b.name, b.side, f"{b.value:.9g}", b.source) for b in self.bounds]
        return super()._repr_html_() + html_table(tried)


class Ledger:
    """The bounds on one capacity so far. Once they meet, no more are tried unless `exhaustive`."""

    def __init__(self, inputs: Inputs, tol: float, exhaustive: bool) -> None:
        self.inputs, self.tol, self.exhaustive = inputs, as_tolerance(tol), exhaustive
        self.bounds: list[Bound] = []
        self.theorem = ""
        """What makes the bounds exact, if the channel's structure does."""
        self._best: tuple[str, float, Array, dict[str, Any]] | None = None

    @property
    def lower(self) -> float:
        """The best rate that is known to be achievable."""
        return self._best[1] if self._best else 0.0

    @property
    def upper(self) -> float:
        """The least upper bound."""
        return min(bound.value for bound in self.bounds if bound.side == "upper")

    @property
    def is_open(self) -> bool:
        """Whether another bound is worth trying."""
        return self.exhaustive or not (self.theorem or self.upper - self.lower <= self.tol)

    def achieve(self, name: str, rate: float, state: Array, **ensemble: Any) -> None:
        """Record a rate, and the input that attains it."""
        self.bounds.append(Bound(name, "lower", _rounded(rate).lower, SOURCES[name]))
        if not self._best or rate > self.lower + 1e-13:
            self._best = name, float(rate), state, ensemble

    def limit(self, name: str, value: float) -> None:
        """Record an upper bound."""
        value = _rounded(value).upper if np.isfinite(value) else np.inf
        self.bounds.append(Bound(name, "upper", value, SOURCES[name]))

    def attempt(self, name: str, bound: Callable[[], float | None]) -> None:
        """Try an upper bound, which is None if it does not apply to the channel."""
        if not self.is_open:
            return
        try:
            value = bound()
        except (SolverError, InfeasibleError):
            value = np.inf
        if value is not None:
            self.limit(name, value)

    def result(self) -> Capacity:
        """Return the best bounds."""
        assert self._best
        name, rate, state, ensemble = self._best
        uppers = sorted((b for b in self.bounds if b.side == "upper"), key=lambda b: b.value)
        method = self.theorem or f"{name}, up to the {uppers[0].name} bound"
        lowers = sorted((b for b in self.bounds if b.side == "lower"), key=lambda b: -b.value)
        if rate > self.upper + _CONFLICT:
            raise SolverError(f"rounding took the {uppers[0].name} bound below the {name}")
        ends = max(rate, 0.0), _rounded(min(rate, self.upper)).lower, max(rate, self.upper)
        return Capacity(
            *ends, self.inputs.export(state), method, bounds=(*lowers, *uppers), **ensemble
        )


def _rounded(value: float) -> Bounds:
    return between(value, value, None, "", least=0)
