"""The setting with the longest key, by quasi-Newton steps on the slopes that each solve gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from qdds.arrays import Array
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.free import Coordinate
from qdds.qkd.tradeoff.finite import RunSize, Setting
from qdds.qkd.tradeoff.programme import Programme
from qdds.qkd.tradeoff.slots import Scorings
from qdds.qkd.tradeoff.target import typical_beta

_BETAS = (math.log(1e-12), math.log(0.49))
_FEWEST_TESTS, _MOST_TESTS = 1e-4, 0.95
"""Beside the usual test fraction, and beside all kept rounds."""
_STEP = 1e-6
_LEAST_IN_ALPHA = 1e-13
"""A smaller step would be lost in the rounding of α, which is nearly 1."""
_CLOSE = 2e-4
"""A climb ends when a step gains this share of what a finite run costs."""
_ROUGH = 2e-2
"""The same for a climb that only has to find its hill."""
_NEGLIGIBLE = 1e-7
"""Or this share of the key, which in a very long run is the greater."""
_MOST_STEPS = 60


def tune(
    build: Callable[[Array], Sequence[Experiment]],
    free: Sequence[Coordinate],
    sizes: Sequence[RunSize],
    alpha: float | None,
    test_fraction: float | None,
) -> tuple[Scorings, Array]:
    """Return the best scorings found, and the `free` coordinates that `build` takes to the slots.

    `alpha` and `test_fraction` are tuned too, if they are None.
    """
    # The slopes in α and the tests need the same experiments again, after one for each setting.
    built = lru_cache(len(free) + 1)(lambda *place: build(np.array(place)))
    first = built(*(coordinate.start for coordinate in free))
    coordinates = list(free)
    if alpha is None or test_fraction is None:
        each = zip(first, sizes, strict=True)
        beta = min(typical_beta(Programme.of(e, test_fraction or 0.0), s.signals) for e, s in each)
        beta /= len(sizes) ** 0.25
        if alpha is None:
            coordinates.append(Coordinate(math.log(beta), *_BETAS))
        if test_fraction is None:
            # Testing costs t, and the estimate's error about β/√t.
            usual = min(3 * beta ** (2 / 3), 0.4)
            shares, knee = np.array([usual, _FEWEST_TESTS * usual, _MOST_TESTS]), usual / 2
            coordinates.append(Coordinate(*np.log(shares / (1 - shares) + knee)))

    def setting_at(place: Array) -> list[Setting]:
        rest = iter(place[len(free) :])
        order = 1 / (1 - math.exp(next(rest))) if alpha is None else alpha
        if (tested := test_fraction) is None:
            # On a logarithmic scale, a climb towards no tests at all would only halve them.
            odds = math.exp(next(rest)) - knee
            tested = odds / (1 + odds)
        return [Setting(own, order, tested) for own in built(*place[: len(free)])]

    landscape = _Landscape(setting_at, coordinates, sizes, len(free) if alpha is None else None)
    place = landscape.summit(several_hills=bool(free))
    best = landscape.at(place)
    if test_fraction is None and best.setting.test_fraction * best.entropy < _unit(best) / 10:
        # The rounds that are not kept may be test enough.
        settings = [each.setting._replace(test_fraction=0.0) for each in best.slots]
        untested = Scorings.of(settings, sizes, best)
        best = max(untested, best, key=lambda scoring: scoring.lower)
    return best, place[: len(free)]


def _unit(scoring: Scorings) -> float:
    """Return about what the run's being finite costs. Each coordinate's curvature is that large."""
    return max(scoring.penalty, 1e-6 * abs(scoring.entropy))


class _HasKey(Exception):
    """Ends the search for a setting with any key."""


@dataclass(frozen=True)
class _Landscape:
    """The scorings at each place, solved once."""

    setting_at: Callable[[Array], list[Setting]]
    coordinates: list[Coordinate]
    sizes: Sequence[RunSize]
    beta_at: int | None
    """Which coordinate is the logarithm of β."""
    visited: dict[tuple[float, ...], Scorings] = field(default_factory=dict)

    def at(self, place: Array) -> Scorings:
        if (key := tuple(place)) not in self.visited:
            last = next(reversed(self.visited.values()), None)
            self.visited[key] = Scorings.of(self.setting_at(place), self.sizes, last)
        return self.visited[key]

    def summit(self, several_hills: bool) -> Array:
        """Return the place with the highest rate, or with no key, the nearest to having one.

        A negative rate rises towards zero as less and less is sent. So until there is key, the
        height is the ratio of the entropy to the cost.

        A protocol's settings make `several_hills`: a first climb's long steps can land where an
        intensity is all but unused. A second climb, from halfway there, takes shorter ones.
        """
        start = np.array([coordinate.start for coordinate in self.coordinates])
        if not len(start):
            return start
        with suppress(_HasKey):
            self._climb(start, self._ratio, self._ratio_slopes, 1.0, _CLOSE)
            return self._best(lambda scoring: scoring.entropy / scoring.cost)
        start = self._best(lambda scoring: scoring.lower)
        if not several_hills:
            return self._ascend(start, _CLOSE)
        first = self._ascend(start, _ROUGH)
        second = self._ascend((start + first) / 2, _CLOSE, _unit(self.at(first)))
        return self._ascend(first, _CLOSE) if np.array_equal(first, second) else second

    def _ascend(self, start: Array, close: float, unit: float | None = None) -> Array:
        """Climb the rate, and return the highest place so far."""
        unit = unit or _unit(self.at(start))
        close = max(close, _NEGLIGIBLE * self.at(start).lower / unit)
        self._climb(start, lambda at: self.at(at).lower, self._rate_slopes, unit, close)
        return self._best(lambda scoring: scoring.lower)

    def _best(self, height: Callable[[Scorings], float]) -> Array:
        return np.array(max(self.visited, key=lambda key: height(self.visited[key])))

    def _climb(
        self,
        start: Array,
        height: Callable[[Array], float],
        slopes: Callable[[Array], Array],
        unit: float,
        close: float,
    ) -> None:
        from scipy.optimize import minimize

        bounds = np.array([coordinate[1:] for coordinate in self.coordinates])
        # The first step is the gradient, and should stay where the slopes still mean something.
        stretch = 1 / np.sqrt(np.maximum(abs(slopes(start)) / unit, 1))

        def place(scaled: Array) -> Array:
            return np.clip(start + stretch * scaled, *bounds.T)

        minimize(
            lambda scaled: -height(place(scaled)) / unit,
            0 * start,
            jac=lambda scaled: -stretch * slopes(place(scaled)) / unit,
            method="SLSQP",
            bounds=(bounds - start[:, None]) / stretch[:, None],
            options={"ftol": close, "maxiter": _MOST_STEPS},
        )

    def _slopes(self, place: Array) -> tuple[Array, Array]:
        """Return the slopes of the entropy and of the cost."""
        here = self.at(place)
        steps = np.full(len(place), _STEP)
        if self.beta_at is not None:
            steps[self.beta_at] = max(_STEP, _LEAST_IN_ALPHA / here.setting.beta)
        changes = [here.change_to(self.setting_at(at)) for at in place + np.diag(steps)]
        entropy, cost = np.transpose(changes) / steps
        return entropy, cost

    def _rate_slopes(self, place: Array) -> Array:
        return np.subtract(*self._slopes(place))

    def _ratio(self, place: Array) -> float:
        here = self.at(place)
        if here.lower > 0:
            raise _HasKey
        return here.entropy / here.cost

    def _ratio_slopes(self, place: Array) -> Array:
        ratio, (entropy, cost) = self._ratio(place), self._slopes(place)
        return (entropy - ratio * cost) / self.at(place).cost
