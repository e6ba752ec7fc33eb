"""BB84 with a modulator that reflects a little of Eve's light."""

from functools import lru_cache

import numpy as np

from qdds.qkd.devices.bb84 import PROJECTORS, key_basis, lossy_povm
from qdds.qkd.devices.signals import coherent_states
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.experiments.qubits import link_table, z_key_protocol
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import number


@free(p_z=BASIS)
def trojan_bb84(
    leakage: float,
    loss_db: float = 0,
    depolarization: float = 0,
    p_z: float = 0.5,
    f: float = 1.0,
) -> KeyRateProblem:
    """BB84 with single photons under a Trojan-horse attack, and key from Z.

    Parameters
    ----------
    leakage
        The mean photon number of the light that returns to Eve from Alice's modulator.
    loss_db
        The loss in decibels, detectors included.
    depolarization
        The probability that the channel replaces the qubit by noise.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    protocol = _protocol(number(leakage, "leakage", 0, 100), key_basis(p_z))
    return simulated(protocol, link_table(protocol, loss_db, depolarization), f)


@lru_cache(maxsize=64)
def _protocol(leakage: float, p_z: float) -> Protocol:
    reflected = coherent_states(leakage**0.5 * np.array([1, -1, 1j, -1j]))
    # With V's phase turned, D and A are each other's conjugates, as their reflections are.
    turn = np.outer([1, 1j, 1], [1, -1j, 1])
    states = turn[:2, :2] * PROJECTORS
    return z_key_protocol(p_z, turn * lossy_povm(p_z), states, side_channel=reflected)
