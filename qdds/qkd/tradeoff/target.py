"""The frequencies that an attack should show, and what it costs Eve to miss them.

A symbol with probability p, whose key holds the entropy t, has the weight w = p − βt. All is in
nats, and Eve minimises Σ t + Σ cost · (u − ln(1 + u)), for u = (w − frequency)/spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.tradeoff.programme import Programme

RAREST = 1e-3
"""Each symbol is planned to occur this often in a run. With 0, one stray count would void it."""
_RANGE = 1e-6
"""How far below its usual size a symbol is resolved by rescaling. More magnifies rounding."""
_BULGES = 8
_NOTHING = 1e-30


class Target(NamedTuple):
    """A value or an interval for each symbol, with the sizes that the solver measures them by."""

    beta: float
    frequencies: Array
    room: Array
    """How far either way from its frequency a weight is free."""
    costs: Array
    spreads: Array
    ceilings: Array
    """About the most that each symbol's probability will be; 0 if it cannot occur."""
    scale: float
    """The frequency of the key rounds, which is the size of the entropy."""

    @classmethod
    def finite(cls, programme: Programme, signals: float, beta: float) -> Target:
        """Charge Σ q ln(q/w)/β, for the frequencies q of a run of that many signals."""
        frequencies = np.maximum(programme.frequencies, RAREST / signals)
        scale, ceilings = _sizes(programme, frequencies)
        ceilings += beta * scale * (ceilings > 0)
        room = np.zeros(len(frequencies))
        return cls(beta, frequencies, room, frequencies / beta, frequencies, ceilings, scale)

    @classmethod
    def exact(
        cls, programme: Programme, low: Array, high: Array, stiffness: float = 1e13
    ) -> Target:
        """Hold each probability from `low` to `high`.

        A steep cost stands for the constraint. It leaves an interior where a frequency is 0, and
        takes frequencies that are dependent and rounded as they come. A score s then loses
        (s · ceiling/scale)²/(2 · stiffness).
        """
        scale, ceilings = _sizes(programme, high)
        costs = np.full(len(low), stiffness * scale)
        return cls(0.0, (low + high) / 2, (high - low) / 2, costs, ceilings, ceilings, scale)


def typical_beta(programme: Programme, signals: float) -> float:
    """Return (the run's key rounds)^(−1/2), which the best β is near."""
    return min((1 + signals * programme.key_frequency) ** -0.5, 0.3)


def _sizes(programme: Programme, frequencies: Array) -> tuple[float, Array]:
    noise, keyed = programme.probabilities(programme.noise()), programme.symbols.makes_key
    scale = max(float(frequencies[keyed].sum()), _NOTHING)
    usual = noise * min(scale / max(noise[keyed].sum(), _NOTHING), 1)
    # A state on its arc may take a share of the commonest symbol's rounds from the rarest's.
    reach = max(_RANGE, *(_BULGES * kind.corners.bulge for kind in programme.kinds))
    return scale, (frequencies + reach * usual) * (noise > 0)
