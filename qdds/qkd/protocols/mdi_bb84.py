"""Measurement-device-independent BB84."""

from functools import lru_cache

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.bb84 import key_basis, qubit_povm
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import probability, transmittance

_RESULTS = ("Psi+", "Psi-", "fail")
_FLAGS = np.eye(3)[:, :, None] * np.eye(3)
_BELL = [np.outer(ket, ket) / 2 for ket in ([0, 1, 1, 0], [0, 1, -1, 0])]


@free(p_z=BASIS)
def mdi_bb84(
    loss_db: float, depolarization: float = 0, p_z: float = 0.5, f: float = 1.0
) -> KeyRateProblem:
    """Measurement-device-independent BB84 with single photons, and key from the Z basis.

    Parameters
    ----------
    loss_db
        The loss of each arm, in decibels.
    depolarization
        The probability that an arm replaces its qubit by noise.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    kept, lost = transmittance(loss_db)
    noise = probability(depolarization, "depolarization")
    protocol, (ideal, noisy, absent) = _protocol(key_basis(p_z))
    arrived = (1 - noise) ** 2 * ideal + noise * (2 - noise) * noisy
    return simulated(protocol, kept**2 * arrived + lost * (1 + kept) * absent, f)


@lru_cache(maxsize=64)
def _protocol(p_z: float) -> tuple[Protocol, list[Array]]:
    """Return the protocol, and its statistics when the photons are intact, noisy or lost."""
    povm = qubit_povm(p_z)
    # The relay's public result counts as a part of Bob's system.
    protocol = Protocol(
        alice=povm,
        marginal=np.eye(4) / 4,
        bob=kron(povm[:, None], _FLAGS).reshape(12, 6, 6),
        alice_announces="ZZXX",
        bob_announces=[(basis, result) for basis in "ZZXX" for result in _RESULTS],
        keep=[("Z", ("Z", "Psi+")), ("Z", ("Z", "Psi-"))],
        key=[0, 1, 0, 1],
    )
    identity = np.eye(4)
    relays = [_BELL, [identity / 4] * 2, [0 * identity] * 2]
    states = [kron(np.array([*pair, identity - sum(pair)]) / 4, _FLAGS).sum(0) for pair in relays]
    return protocol, [protocol.statistics(state=state) for state in states]
