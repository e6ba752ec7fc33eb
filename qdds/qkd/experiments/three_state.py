"""Three states, sent in polarisation or in time bins to a passive receiver.

Alice's states are 0, 1 and +. Bob's outcomes are 0, 1, + if that port is monitored, −, several
clicks, and none. docs/laboratory/three-states.md describes the optics.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84_STATES, PROJECTORS
from qdds.qkd.devices.detectors import FlagStates, flag_states
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.settings import fraction, probability, whole

_SPELLINGS = {"polarisation": False, "polarization": False, "time_bin": True, "time-bin": True}


class Bench(NamedTuple):
    """Bob's optics and detectors."""

    time_bin: bool
    p_z: float
    z_detectors: int
    x_detectors: int
    dark_count: float

    @classmethod
    def of(
        cls, encoding: Any, p_z: float, z_detectors: Any, x_detectors: Any, dark_count: Any
    ) -> "Bench":
        """Check the arguments."""
        if not isinstance(encoding, str) or encoding not in _SPELLINGS:
            raise InputError(f"encoding must be 'polarisation' or 'time_bin', but is {encoding!r}")
        time_bin, in_x = _SPELLINGS[encoding], whole(x_detectors, "x_detectors", 1, 2)
        in_z = 2 - time_bin if z_detectors is None else whole(z_detectors, "z_detectors", 1, 2)
        if in_z == 1 and not time_bin:
            raise InputError("z_detectors must be 2 for polarisation: each bit needs its own")
        return cls(
            time_bin, fraction(p_z, "p_z_bob"), in_z, in_x, probability(dark_count, "dark_count")
        )

    @property
    def _into_x(self) -> float:
        """The share of the light that is measured in X. The side peaks take as much."""
        return (1 - self.p_z) / (1 + self.time_bin)

    @property
    def transmittance(self) -> float:
        """The share that is not in a side peak. It is the same for all light, so Eve gets it."""
        return self.p_z + self._into_x if self.time_bin else 1.0

    def receiver(self) -> FlagStates:
        """Return the squashed measurement of that share."""
        shares = np.repeat([self.p_z, self._into_x], 2) / self.transmittance
        return flag_states(
            shares[:, None, None] * PROJECTORS,
            dark_counts=self.dark_count,
            unmonitored=[2] * (self.x_detectors == 1),
            same_detector=[[0, 1]] * (self.z_detectors == 1),
            blind=True,
        )


@lru_cache(maxsize=64)
def protocol(p_z: float, bench: Bench) -> Protocol:
    """Return the protocol with key from Z."""
    return Protocol(
        states=BB84_STATES[:3],
        probabilities=[p_z / 2, p_z / 2, 1 - p_z],
        bob=bench.receiver(),
        alice_announces="ZZX",
        bob_announces=["Z", "Z", *"X" * bench.x_detectors, "several", "none"],
        keep=[("Z", "Z")],
        key=[0, 1, 0],
    )


@dataclass(frozen=True)
class Detections:
    """Counts all rounds with no click together, so Alice need not look up what she sent in them."""

    none: int

    def __call__(self, symbol: tuple[Any, ...]) -> Hashable:
        return "none" if symbol[0] == "test" and symbol[2] == self.none else symbol
