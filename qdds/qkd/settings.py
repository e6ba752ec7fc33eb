"""Checks on the numbers that describe a protocol."""

import math
from numbers import Real
from typing import Any

from qdds.errors import InputError

MAX_SIGNALS = 1e30
USUAL_F = 1.16
"""What error correction costs on measured data, unless the user says, in Shannon limits."""


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    if not isinstance(value, float) and getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)):
        raise InputError(f"{name} must be a real number, but is {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, but is {result}")
    if not low <= result <= high:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {span}, but is {result:.12g}")
    return result


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return `value` as an integer from `low` to `high`."""
    result = number(value, name, low, high)
    if result % 1:
        raise InputError(f"{name} must be a whole number, but is {result:.12g}")
    return int(result)


def probability(value: Any, name: str) -> float:
    """Return `value` as a float from 0 to 1."""
    result = number(value, name)
    if not 0 <= result <= 1:
        hint = f" (for {result:g}%, write {result / 100:g})" if 1 < result <= 100 else ""
        raise InputError(f"{name} must be a probability from 0 to 1, but is {result:.12g}{hint}")
    return result


def fraction(value: Any, name: str) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    result = probability(value, name)
    if result in (0, 1):
        raise InputError(f"{name} must be strictly between 0 and 1, but is {result:g}")
    return result


def renyi_order(alpha: Any) -> float | None:
    """Return a plan's α, strictly between 1 and 2, or None if it is left to choose."""
    if alpha is not None and not 1 < (alpha := number(alpha, "alpha")) < 2:
        raise InputError(f"alpha must lie strictly between 1 and 2, but is {alpha:.12g}")
    return alpha


def efficiency(value: Any, name: str) -> float:
    """Return a detector's efficiency, which is above 0 and at most 1."""
    if not 0 < (result := number(value, name)) <= 1:
        hint = f" (for {result:g}%, write {result / 100:g})" if 1 < result <= 100 else ""
        raise InputError(f"{name}: an efficiency must lie in (0, 1], but is {result:.12g}{hint}")
    return result


def switch(value: Any, name: str) -> bool:
    """Return a setting that is on or off."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, but is {value!r}")
    return value


def security_parameter(value: Any, name: str = "epsilon") -> float:
    """Return a probability of failure."""
    return number(fraction(value, name), name, 1e-100, 1)


def inefficiency(f: Any) -> float:
    """Return the cost of error correction as a multiple of the Shannon limit."""
    return number(f, "f (the inefficiency of error correction)", 1)


def clock(value: Any) -> float | None:
    """Return the pulses that are sent in a second, if that is stated."""
    if value is not None and not number(value, "clock_rate") > 0:
        raise InputError(f"clock_rate must be above 0 pulses a second, but is {value}")
    return None if value is None else float(value)


def transmittance(loss_db: Any, name: str = "loss_db") -> tuple[float, float]:
    """Return η and 1 − η, each to full relative accuracy."""
    decades = number(loss_db, name, 0, 300) / 10
    return 10**-decades, -math.expm1(-decades * math.log(10))
