"""The devices of BB84: its four states, and the active and passive receivers that measure them.

Each receiver has threshold detectors of equal efficiency, and gives a double click a random bit.
Its POVM is squashed: whatever light Eve sends, she could have the same effect with a state of these
few levels. docs/methods/receivers.md derives that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.algebra import FEW_ULPS
from qdds.qkd.devices.faults import Detectors, Receiver
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.devices.tolerances import IDEAL, NAMES, Tolerances
from qdds.qkd.settings import probability, switch

PROJECTORS = (
    np.array([[2, 0, 0, 0], [0, 0, 0, 2], [1, 1, 1, 1], [1, -1, -1, 1]]).reshape(4, 2, 2) / 2
)
BB84_STATES = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
"""The kets H, V, D and A."""
BB84_STATES.flags.writeable = False


@dataclass(frozen=True)
class BB84:
    """The settings of a BB84 system. With no intensities, its source sends single photons."""

    receiver: str
    """ "active" or "passive"."""
    p_z: float
    p_z_bob: float
    intensities: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = (1.0,)
    photon_cutoff: int = 10
    tolerances: Tolerances = IDEAL
    pairs: bool = False
    """Whether Alice measures too, with the same kind of receiver, and nobody trusts the source."""

    def __post_init__(self) -> None:
        self.require_honoured(self.tolerances)
        if self.pairs and self.receiver == "passive" and not self.p_z == self.p_z_bob == 0.5:
            raise InputError(
                "with a source of pairs, a passive receiver needs p_z = p_z_bob = 0.5, but they "
                f"are {self.p_z:.9g} and {self.p_z_bob:.9g}. Uneven splitters are not covered, "
                "since the source could steer them"
            )

    def require_honoured(self, tolerances: Tolerances) -> None:
        """Refuse tolerances that no plan for such devices covers."""
        if self.pairs:
            reason = "a source of pairs is not trusted at all, and the detectors must be alike"
            tolerances.refuse(NAMES, reason)

    @classmethod
    def with_laser(
        cls, receiver: str, p_z: float, p_z_bob: float, laser: Decoy, tolerances: Tolerances = IDEAL
    ) -> "BB84":
        """Return the settings with those of a laser."""
        if laser.differs_by_state:
            raise InputError("intensities must be a list of numbers, which all states share")
        means, shares = tuple(laser.intensities.tolist()), tuple(laser.probabilities.tolist())
        return cls(receiver, p_z, p_z_bob, means, shares, laser.photon_cutoff, tolerances)

    @cached_property
    def source(self) -> Decoy | None:
        """The laser, if there is one."""
        if not self.intensities:
            return None
        return Decoy(self.intensities, self.probabilities, self.photon_cutoff)

    @property
    def favours_x(self) -> bool:
        """Whether a splitter sends most of the light to X, where Eve can then force outcomes."""
        return self.receiver == "passive" and self.p_z_bob < 0.5

    @property
    def may_favour_x(self) -> bool:
        """Whether it does so in some mode, because its detectors' efficiencies differ."""
        ratio = self.tolerances.efficiency_ratio
        return self.receiver == "passive" and ratio < 1 and ratio * self.p_z_bob <= 1 - self.p_z_bob

    def entry(self) -> dict[str, Any]:
        """Return what a certificate states beside the source."""
        entry = {"receiver": self.receiver, "p_z": self.p_z, "p_z_bob": self.p_z_bob}
        return entry | {"source": "pairs"} if self.pairs else entry


def basis_weights(p_z: float) -> Array:
    """Return the probability of the basis of each of H, V, D and A."""
    p_z = probability(p_z, "p_z")
    return np.array([p_z, p_z, 1 - p_z, 1 - p_z])


def key_basis(p_z: Any) -> float:
    """Return the probability of the only basis that makes key."""
    if not (share := probability(p_z, "p_z")):
        raise InputError("p_z cannot be 0, because only the Z basis makes key")
    return share


def bb84_receiver(receiver: str, p_z: float = 0.5, cross_clicks: bool = False) -> Receiver:
    """Return threshold detectors for H, V, D and A, on which any light may fall, as Bob's part.

    Parameters
    ----------
    receiver
        "active" has the outcomes H, V, none, D, A, none. "passive" has H, V, D, A, none.
    p_z
        The probability of the Z basis, or the share of the light that a splitter sends to it.
    cross_clicks
        Whether a passive receiver has a sixth outcome, for clicks in both bases.

    Examples
    --------
    >>> qdds.devices.bb84_receiver("passive", 0.9, cross_clicks=True)
    <Receiver: passive, with 6 outcomes>
    """
    p_z, cross = probability(p_z, "p_z"), switch(cross_clicks, "cross_clicks")
    if not isinstance(receiver, str) or receiver not in ("active", "passive"):
        raise InputError(f"receiver must be 'active' or 'passive', but is {receiver!r}")
    if receiver == "passive":
        return Receiver(passive_povm(p_z, cross), None, Detectors(receiver, p_z))
    if cross:
        raise InputError("cross_clicks: an active receiver can't click in both bases")
    return Receiver(active_povm(p_z), "ZZZXXX", Detectors(receiver, p_z))


def qubit_povm(p_z: float) -> Array:
    """Return the POVM for H, V, D and A."""
    return basis_weights(p_z)[:, None, None] * PROJECTORS


def lossy_povm(p_z: float) -> Array:
    """Return the same, with the vacuum as a third level and a fifth outcome."""
    return _with_levels(p_z, np.eye(5)[4:])


def active_povm(p_z: float) -> Array:
    """Return the POVM for H, V and none in Z, and then D, A and none in X."""
    return lossy_povm(p_z)[[0, 1, 4, 2, 3, 4]] * np.c_[[1, 1, p_z, 1, 1, 1 - p_z]][:, None]


def passive_povm(p_z: float, cross: bool) -> Array:
    """Return the POVM for H, V, D, A and none behind a splitter, and for any `cross` clicks.

    If clicks in both bases are not counted, they count as none. An uneven splitter gives Eve three
    levels beyond the qubit and the vacuum. With two she sends a bright pulse, which gives the
    outcome that she chose in the common basis, or else clicks in both. The third is a dark count of
    the rare basis.
    """
    bias, (common, rare) = abs(2 * p_z - 1), ([0, 1], [2, 3])[:: 1 if p_z > 0.5 else -1]
    outcomes = np.eye(5 + cross)
    none, both = outcomes[4], outcomes[-1]
    levels = [none, both] if cross else [none]
    if bias:
        bias = max(bias, 2 * FEW_ULPS)  # Less would get no kets, and a certificate needs them.
        excess = bias / max(p_z, 1 - p_z)
        levels += [*(bias * outcomes[common] + (1 - bias) * both)]
        levels += [excess * outcomes[rare].mean(axis=0) + (1 - excess) * none]
    return _with_levels(p_z, np.array(levels))


def _with_levels(p_z: float, chances: Array) -> Array:
    """Return the qubit's POVM with further levels, given each one's chance of each outcome."""
    count, outcomes = chances.shape
    povm, further = np.zeros((outcomes, 2 + count, 2 + count)), np.arange(2, 2 + count)
    povm[:4, :2, :2], povm[:, further, further] = qubit_povm(p_z), chances.T
    return povm
