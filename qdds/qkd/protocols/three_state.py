"""The loss-tolerant protocol: three states, from a modulator that misses its angles."""

import math
from functools import lru_cache

from qdds.qkd.devices.bb84 import key_basis, lossy_povm
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.experiments.qubits import link_table
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import number


@free(p_z=BASIS)
def three_state(
    flaw: float = 0,
    loss_db: float = 0,
    depolarization: float = 0,
    p_z: float = 0.5,
    f: float = 1.0,
) -> KeyRateProblem:
    """The three-state protocol with single photons and a flawed modulator, and key from Z.

    Parameters
    ----------
    flaw
        By how much the modulator overshoots a turn of pi on the Bloch sphere, in radians.
    loss_db
        The loss in decibels, detectors included.
    depolarization
        The probability that the channel replaces the qubit by noise.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    protocol = _protocol(number(flaw, "flaw", -math.pi, math.pi), key_basis(p_z))
    return simulated(protocol, link_table(protocol, loss_db, depolarization), f)


@lru_cache(maxsize=64)
def _protocol(flaw: float, p_z: float) -> Protocol:
    half = (math.pi + flaw) / 4
    one, plus = [-math.sin(flaw / 2), math.cos(flaw / 2)], [math.cos(half), math.sin(half)]
    return Protocol(
        states=[[1, 0], one, plus],
        probabilities=[p_z / 2, p_z / 2, 1 - p_z],
        bob=lossy_povm(p_z),
        alice_announces="ZZX",
        bob_announces=["Z", "Z", "X", "X", "none"],
        keep=[("Z", "Z")],
        key=[0, 1, 0],
    )
