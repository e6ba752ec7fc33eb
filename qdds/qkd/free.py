"""The settings that a protocol leaves free, and the coordinates in which they are tuned.

A protocol declares them with `@free(name=kind, ...)`. Each kind maps a box of coordinates onto its
legal values, in such a way that a step of one is a moderate change anywhere in the box.
"""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from qdds.arrays import Array, as_array, as_vector
from qdds.qkd.settings import number

Function = TypeVar("Function", bound=Callable[..., Any])

_ATTRIBUTE = "_free_settings"


class Coordinate(NamedTuple):
    """Where a search starts, and its bounds."""

    start: float
    low: float
    high: float


class Kind(ABC):
    """A kind of setting. `given` is its value before tuning."""

    @abstractmethod
    def coordinates(self, given: Any) -> list[Coordinate]:
        """Return the coordinates of `given`."""

    @abstractmethod
    def value(self, place: Array, given: Any) -> Any:
        """Return the setting at these coordinates."""

    def given(self, name: str, arguments: Mapping[str, Any]) -> Any:
        """Return the value before tuning, or None if the protocol has no default."""
        return arguments.get(name)

    def entries(self, given: Any) -> list[int] | None:
        """Return the entries that change, for a setting that is a list."""
        return None


def _count(values: Any, name: str) -> int:
    """Return the length of a list, whose entries may be lists by state."""
    array = as_array(values, name)
    return len(array if array.ndim == 2 and min(array.shape) > 1 else as_vector(values, name))


def _within(start: float, low: float, high: float) -> Coordinate:
    return Coordinate(float(min(max(start, low), high)), float(low), float(high))


@dataclass(frozen=True)
class Share(Kind):
    """A probability from `low` to `high`, tuned by the logarithm of its odds."""

    low: float
    high: float

    def coordinates(self, given: Any) -> list[Coordinate]:
        start = min(max(0.5 if given is None else number(given, "a share"), self.low), self.high)
        # Equal bases are a poor start: the slope vanishes by symmetry, and a passive receiver has
        # another model there than just beside it.
        start = 0.55 if start == 0.5 else start
        return [_within(*special.logit([start, self.low, self.high]))]

    def value(self, place: Array, given: Any) -> float:
        return float(special.expit(place[0]))


BASIS = Share(0.3, 1 - 1e-5)
"""The probability of the basis that makes most of the key."""


@dataclass(frozen=True)
class Size(Kind):
    """A positive number from `low` to `high`, tuned by its logarithm."""

    low: float
    high: float

    def coordinates(self, given: Any) -> list[Coordinate]:
        start = math.sqrt(self.low * self.high) if given is None else number(given, "a size")
        return [_within(*np.log([max(start, self.low), self.low, self.high]))]

    def value(self, place: Array, given: Any) -> float:
        return math.exp(place[0])


@dataclass(frozen=True)
class Distribution(Kind):
    """A probability for each entry `of` another argument, tuned by their ratios' logarithms."""

    of: str = "intensities"

    def given(self, name: str, arguments: Mapping[str, Any]) -> Any:
        count, given = _count(arguments[self.of], self.of), arguments.get(name)
        return given if given is not None and len(given) == count else [1 / count] * count

    def coordinates(self, given: Any) -> list[Coordinate]:
        logarithms = np.log(np.maximum(as_vector(given, "probabilities"), 1e-3))
        return [_within(start, -14, 5) for start in logarithms[1:] - logarithms[0]]

    def value(self, place: Array, given: Any) -> tuple[float, ...]:
        return tuple(special.softmax(np.append(0, place)).tolist())

    def entries(self, given: Any) -> list[int]:
        return list(range(len(given)))


@dataclass(frozen=True)
class Intensities(Kind):
    """Mean photon numbers up to `high`. The weakest stays, and the others keep their order."""

    high: float = 3.0
    vacuum: bool = True
    """Whether the weakest stands for the vacuum. If not, it is tuned too."""

    def coordinates(self, given: Any) -> list[Coordinate]:
        values = as_vector(given, "intensities")
        heights = np.maximum(values[self._order(given)] - values.min() * self.vacuum, 1e-9)
        ratios = special.logit(np.minimum(heights[1:] / heights[:-1], 0.99))
        top = [_within(math.log(height), -7, math.log(self.high)) for height in heights[:1]]
        return top + [_within(ratio, -7, 3) for ratio in ratios]

    def value(self, place: Array, given: Any) -> tuple[float, ...]:
        values = np.array(given, float)
        heights = np.cumprod([*np.exp(place[:1]), *special.expit(place[1:])])
        values[self._order(given)] = values.min() * self.vacuum + heights
        return tuple(values.tolist())

    def entries(self, given: Any) -> list[int]:
        return sorted(self._order(given).tolist())

    def _order(self, given: Any) -> Array:
        """Return the entries that are tuned, from the strongest down."""
        return np.argsort(as_vector(given, "intensities"))[int(self.vacuum) :][::-1]


def free(needs: str = "", /, **kinds: Kind) -> Callable[[Function], Function]:
    """Declare which of a protocol's arguments `optimize="auto"` may tune.

    With `needs`, they are free only if that parameter is given: "signals", for a finite run.
    """

    def declare(function: Function) -> Function:
        setattr(function, _ATTRIBUTE, [(needs, kinds), *getattr(function, _ATTRIBUTE, ())])
        return function

    return declare


def declared_by(function: Callable[..., Any], named: Collection[str]) -> Mapping[str, Kind]:
    """Return a protocol's free settings, if these parameters are given."""
    groups = getattr(inspect.unwrap(function), _ATTRIBUTE, ())
    return {name: own[name] for needs, own in groups if needs in ("", *named) for name in own}


@dataclass(frozen=True)
class FreeSettings:
    """Several settings as one point, each with its kind and its value before tuning."""

    settings: dict[str, tuple[Kind, Any]]

    @property
    def coordinates(self) -> list[Coordinate]:
        return [part for kind, given in self.settings.values() for part in kind.coordinates(given)]

    @property
    def columns(self) -> list[str]:
        """The name of each number that is tuned, such as `p_z` or `intensities[0]`."""
        entries = {name: kind.entries(given) for name, (kind, given) in self.settings.items()}
        return [
            column
            for name, listed in entries.items()
            for column in ([name] if listed is None else [f"{name}[{at}]" for at in listed])
        ]

    def arguments(self, place: Array) -> dict[str, Any]:
        """Return the settings at a point."""
        arguments, start = {}, 0
        for name, (kind, given) in self.settings.items():
            end = start + len(kind.coordinates(given))
            arguments[name], start = kind.value(place[start:end], given), end
        return arguments

    def numbers(self, place: Array) -> tuple[float, ...]:
        """Return the value of each of `columns` at a point."""
        numbers = []
        for value, (kind, given) in zip(
            self.arguments(place).values(), self.settings.values(), strict=True
        ):
            entries = kind.entries(given)
            numbers += [value] if entries is None else [value[at] for at in entries]
        return tuple(numbers)
