"""B92: two signal states that are not orthogonal."""

import math
from functools import lru_cache

import numpy as np

from qdds.arrays import Array
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.free import Size, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import number, probability


@free(angle=Size(0.05, 3.1))
def b92(angle: float, depolarization: float = 0, f: float = 1.0) -> KeyRateProblem:
    """B92 with qubits and no loss.

    Parameters
    ----------
    angle
        The angle between the two signals on the Bloch sphere, in radians.
    depolarization
        The probability that the channel replaces the qubit by noise.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    protocol, ideal = _protocol(number(angle, "angle", 0, 2 * math.pi))
    noise = probability(depolarization, "depolarization")
    return simulated(protocol, (1 - noise) * ideal + noise / 8, f)


@lru_cache(maxsize=64)
def _protocol(angle: float) -> tuple[Protocol, Array]:
    """Return the protocol, and its statistics without noise."""
    cos, sin = math.cos(angle / 4), math.sin(angle / 4)
    signals = [[cos, sin], [cos, -sin]]
    # Bob learns the bit by ruling out the other signal.
    excluding = [[sin, cos], [sin, -cos]]
    protocol = Protocol(
        states=signals,
        bob=[np.outer(ket, ket) / 2 for ket in excluding + signals],
        bob_announces=["pass", "pass", "fail", "fail"],
        keep=[(None, "pass")],
        key=[0, 1],
    )
    return protocol, protocol.statistics(channel=[np.eye(2)])
