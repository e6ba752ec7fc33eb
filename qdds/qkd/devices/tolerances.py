"""How far real devices may be from their description."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.qkd.settings import number, probability

Each = float | Sequence[float]
"""One number, or one for each intensity."""

OF_INTENSITY = ("intensity_tolerance", "intensity_offset")
OF_DETECTORS = ("efficiency_ratio", "dark_count_spread")
OF_STATES = ("angle_tolerance", "infidelity")
NAMES = (*OF_INTENSITY, *OF_DETECTORS, *OF_STATES)
MOST_DARK_COUNT = 0.01


@dataclass(frozen=True, repr=False)
class Tolerances:
    """Ranges within which the devices may change in every round, in ways that Eve knows.

    Parameters
    ----------
    intensity_tolerance
        Each pulse's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
    efficiency_ratio
        The least efficiency of any of Bob's detectors over the greatest, in every mode.
    dark_count_spread
        The most by which two detectors' dark-count probabilities differ.
    angle_tolerance
        Each state is off by at most this many radians, along the circle through H, D, V and A.
    infidelity
        Each signal, with all that leaks from the source, has a squared overlap of at least 1 − this
        with the stated one.

    Examples
    --------
    >>> qdds.Tolerances(intensity_tolerance=0.03, efficiency_ratio=0.9)
    Tolerances(intensity_tolerance=0.03, efficiency_ratio=0.9)
    """

    intensity_tolerance: Each = 0.0
    intensity_offset: Each = 0.0
    efficiency_ratio: float = 1.0
    dark_count_spread: float = 0.0
    angle_tolerance: float = 0.0
    infidelity: float = 0.0

    def __post_init__(self) -> None:
        for name in NAMES:
            object.__setattr__(self, name, checked(name, getattr(self, name)))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Tolerances:
        """Pick the tolerances from a function's arguments."""
        return cls(**{name: arguments[name] for name in NAMES if name in arguments})

    def stated(self) -> dict[str, Any]:
        """Return those that are not the ideal devices', as a certificate states them."""
        values = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        return {n: list(v) if isinstance(v, tuple) else v for n, v, ideal in values if v != ideal}

    def __bool__(self) -> bool:
        return self != IDEAL

    def __repr__(self) -> str:
        return f"Tolerances({', '.join(f'{n}={v}' for n, v in self.stated().items())})"

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Raise an error if any of these is stated."""
        for name in names:
            if name in self.stated():
                raise InputError(f"{name} can't be honoured: {reason}")

    def by_intensity(self, count: int) -> tuple[Array, Array]:
        """Return the share and the offset of each of so many intensities."""
        for name in OF_INTENSITY:
            if isinstance(own := getattr(self, name), tuple) and len(own) != count:
                raise InputError(f"{name} has {len(own)} entries, for {count} intensities")
        return np.full(count, self.intensity_tolerance), np.full(count, self.intensity_offset)

    def require_covers(self, other: Tolerances, count: int) -> None:
        """Refuse `other`, for so many intensities, if it is wider than these of a plan."""
        other.by_intensity(count)
        for name, value in other.stated().items():
            own, sign = getattr(self, name), -1 if name == "efficiency_ratio" else 1
            if np.any(sign * np.subtract(value, own) > 1e-12 * np.array(own)):
                raise InputError(
                    f"{name} is {value}, but the plan covers only {own}; plan with that tolerance"
                )

    def shared_with(self, other: Tolerances) -> Tolerances:
        """Return ranges that lie within both."""

        def narrower(name: str) -> Any:
            both = getattr(self, name), getattr(other, name)
            if both[0] == both[1]:
                return both[0]
            return max(both) if name == "efficiency_ratio" else min(map(np.min, both))

        return Tolerances(*map(narrower, NAMES))

    def require_rare_dark_counts(self, dark_count: Any) -> None:
        """Refuse a spread of dark counts that are higher than its bound allows."""
        if np.max(dark_count) > MOST_DARK_COUNT:
            self.refuse(["dark_count_spread"], "it needs dark counts of at most 0.01")

    def in_order(self, order: Sequence[int]) -> Tolerances:
        """Return them for the same intensities, of which `order` lists the old places."""
        shares, offsets = (own[list(order)].tolist() for own in self.by_intensity(len(order)))
        return replace(self, intensity_tolerance=shares, intensity_offset=offsets)


def checked(name: str, value: Any) -> Any:
    """Return a tolerance as a float; or as a tuple, if it differs by intensity."""
    if name in OF_INTENSITY and np.iterable(value) and not isinstance(value, str):
        values = tuple(checked(name, own) for own in as_vector(value, name).tolist())
        if not values:
            raise InputError(f"{name} must be a number, or one for each intensity")
        return values if len(set(values)) > 1 else values[0]
    most = {"intensity_offset": 100.0, "angle_tolerance": math.pi}.get(name)
    if most:
        return number(value, name, 0, most)
    if not (share := probability(value, name)) and name == "efficiency_ratio":
        raise InputError("efficiency_ratio must be above 0")
    return share


IDEAL = Tolerances()
