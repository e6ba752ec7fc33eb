"""What a click does to later pulses: afterpulses and dead time. Only forecasts depend on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.settings import clock, number, probability

_LONGEST_DEAD_TIME = 0.1
"""Seconds. A greater number is in another unit."""


class Steady(NamedTuple):
    """The detectors during a long run."""

    dark: Array
    """For each, the chance of a click that the pulse did not cause, afterpulses included."""
    live: float
    """The share of the pulses that arrive outside the dead time."""
    dead: float


@dataclass(frozen=True)
class Recovery:
    """After any click, all detectors ignore the pulses of the next `dead_time` seconds.

    The detector that clicked then has an afterpulse with the probability `afterpulse`, in some
    later pulse that is not ignored. That click has both effects in turn.
    """

    afterpulse: float = 0.0
    dead_time: float = 0.0
    clock_rate: float | None = None

    @classmethod
    def of(cls, afterpulse: Any, dead_time: Any, clock_rate: Any) -> Recovery:
        """Check the arguments."""
        if (afterpulse := probability(afterpulse, "afterpulse")) == 1:
            raise InputError("afterpulse must be below 1, or a detector never stops clicking")
        dead_time = number(dead_time, "dead_time (in seconds)", 0, _LONGEST_DEAD_TIME)
        if dead_time and clock_rate is None:
            raise InputError("dead_time needs clock_rate, which says how many pulses it covers")
        return cls(afterpulse, dead_time, clock(clock_rate))

    def __bool__(self) -> bool:
        return bool(self.afterpulse or self.dead_time)

    @property
    def fields(self) -> dict[str, Any]:
        """What an experiment passes on to its results."""
        note = "afterpulses and dead time are in the forecast; the proof does not cover them"
        return {"clock_rate": self.clock_rate, "notes": {"memory": note} if self else {}}

    def steady(self, dark: Array, lit: Array, any_lit: float) -> Steady:
        """Return the state of detectors that an average pulse's light sets off with these chances.

        A detector that clicks in a share b of the live pulses for other reasons does so in
        Q = b + (1 − b)·afterpulse·Q in all.
        """
        plain = dark + (1 - dark) * lit
        dark = dark + (1 - dark) * self.afterpulse * plain / (1 - self.afterpulse * (1 - plain))
        clicks = any_lit
        for chance in dark.tolist():
            clicks += (1 - clicks) * chance
        ignored = float(clicks) * self.dead_time * (self.clock_rate or 0)
        return Steady(dark, 1 / (1 + ignored), ignored / (1 + ignored))
