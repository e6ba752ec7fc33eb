"""Quantum estimation factors for the CHSH game, from a tangent to Eve's best attack.

Devices that win with probability ω = ½ + S/8 leave Eve two states, one for each of Alice's outputs,
whose overlap is at least g = √(S²/4 − 1). The output's weight is then at most K = 2^((1 − α)H),
for the Rényi entropy H of two pure states with that overlap. See docs/methods/bell-tests.md.

Attacks are named by their `gap` 1 − g², which is 0 at Tsirelson's bound and 1 at the local one.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array

LOCAL, QUANTUM = 0.75, 0.5 + math.sqrt(2) / 4
"""The greatest chance of a win with shared randomness, and with entanglement."""
ORDERS = (math.log(1e-13), math.log(0.96))
"""The range of ln(α − 1) that is searched."""
SLACK = 1e-9
"""The bits a round that are given up, so that rounding cannot make factors invalid."""

_STEP = 1e-5
_GAPS = (math.log(1e-9), -2 * _STEP)
_LN2 = math.log(2)


class Tangent(NamedTuple):
    """An attack, and the line K(ω) ≤ K(win) · (1 − fall · (ω − win)) that touches there."""

    win: float
    entropy: float
    """In bits."""
    fall: float

    @classmethod
    def at(cls, gap: float, alpha: float, flip: float) -> "Tangent":
        """Return the tangent at an attack."""
        below, above = (_known(gap * (1 + step), alpha, flip) for step in (-_STEP, _STEP))
        root = math.sqrt(2 - gap)
        slope = 8 * root * (above - below) / (2 * _STEP * gap)
        entropy = 1 - _known(gap, alpha, flip) / _LN2
        return cls(0.5 + root / 4, entropy, (alpha - 1) * max(slope, 0.0))

    @classmethod
    def best(cls, pull: Callable[[float], float], alpha: float, flip: float) -> "Tangent":
        """Return the tangent whose fall is `pull(win)`, a function that decreases, or the nearest.

        K has a corner at the local bound, where any lesser fall serves too.
        """
        from scipy.optimize import brentq

        def excess(log_gap: float) -> float:
            tangent = cls.at(math.exp(log_gap), alpha, flip)
            return tangent.fall - pull(tangent.win)

        if excess(_GAPS[1]) >= 0:
            steepest = cls.at(math.exp(_GAPS[1]), alpha, flip).fall
            entropy = 1 - _known(1.0, alpha, flip) / _LN2
            return cls(LOCAL, entropy, min(max(pull(LOCAL), 0.0), steepest))
        place = _GAPS[0] if excess(_GAPS[0]) <= 0 else brentq(excess, *_GAPS, xtol=1e-11)
        return cls.at(math.exp(place), alpha, flip)


def _known(gap: float, alpha: float, flip: float) -> float:
    """Return 1 bit less H, in nats. No digits cancel as α nears 1."""
    small = gap / (2 + 2 * math.sqrt(1 - gap))
    spread = _renyi(small, (1 - alpha) / alpha)
    ratio = (small / (1 - small)) ** (1 / alpha)
    product = 4 * flip * (1 - flip) * ratio / (1 + ratio) ** 2
    mixed = 2 * product / (1 + math.sqrt(max(1 - 4 * product, 0.0)))
    return spread - _renyi(mixed, alpha - 1)


def _renyi(chance: float, excess: float) -> float:
    """Return the binary Rényi entropy of order 1 + `excess`, in nats."""
    if not chance:
        return 0.0
    total = chance * math.expm1(excess * math.log(chance))
    total += (1 - chance) * math.expm1(excess * math.log1p(-chance))
    return -math.log1p(total) / excess


class Factors(NamedTuple):
    """The exponents f of the factors 2^((α − 1) f), in bits."""

    win: float
    lose: float
    key: float

    @classmethod
    def for_key(cls, tangent: Tangent, alpha: float, test_fraction: float) -> "Factors":
        """Return the factors that are tight at a tangent, if the tests' outputs earn nothing."""
        lead, unit = tangent.fall * (1 - test_fraction) / test_fraction, (alpha - 1) * _LN2
        win, lose = math.log1p((1 - tangent.win) * lead), math.log1p(-tangent.win * lead)
        return cls(win / unit, lose / unit, tangent.entropy)

    @classmethod
    def for_randomness(
        cls, tangent: Tangent, alpha: float, test_fraction: float, expected: float
    ) -> "Factors":
        """Return those for tests whose outputs stay secret, and so earn as other rounds do.

        With the tangent a − bω, the factors F have γF_lose + (1 − γ)F_key = 1/a and
        γ(F_win − F_lose) = b/a. What is left open makes F_key the `expected` factor of a test.
        """
        unit, height = (alpha - 1) * _LN2, tangent.fall * tangent.win
        base = math.expm1(unit * tangent.entropy - math.log1p(height))
        lead = tangent.fall / (1 + height) / test_fraction
        key = base + test_fraction * expected * lead
        gains = key + (1 - expected) * lead, key - expected * lead, key
        return cls(*(math.log1p(gain) / unit for gain in gains))

    def mean(self, win: float, test_fraction: float) -> float:
        """Return the bits a round that devices with this chance of a win earn."""
        tested = win * self.win + (1 - win) * self.lose
        return test_fraction * tested + (1 - test_fraction) * self.key


def summit(
    height: Callable[[Array], float], starts: Iterable[Array], bounds: Sequence[Sequence[float]]
) -> Array:
    """Return a local maximum, from the highest of the `starts`. A step of 1 is a moderate one."""
    from scipy.optimize import minimize

    low, high = np.reshape(bounds, (-1, 2)).T
    start = max((np.clip(start, low, high) for start in starts), key=height)
    if not len(start):
        return start
    steps = np.diag(np.where(start < (low + high) / 2, 0.5, -0.5))
    options = {"initial_simplex": [start, *(start + steps)], "xatol": 1e-2, "fatol": math.inf}
    return minimize(
        lambda place: -height(place), start, method="Nelder-Mead", bounds=bounds, options=options
    ).x
