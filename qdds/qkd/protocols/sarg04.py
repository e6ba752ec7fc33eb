"""SARG04: BB84's states, of which Alice announces a pair in place of the basis."""

from functools import cache

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import PROJECTORS, qubit_povm
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import probability

_PAIRS = ("HD", "DV", "VA", "AH")
_RULED_OUT = "VHAD"
"""The state that each of Bob's outcomes H, V, D and A is orthogonal to."""


def sarg04(depolarization: float = 0, f: float = 1.0) -> KeyRateProblem:
    """SARG04 with single photons and no loss.

    Parameters
    ----------
    depolarization
        The probability that the channel replaces the qubit by noise.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    protocol, ideal = _protocol()
    noise = probability(depolarization, "depolarization")
    return simulated(protocol, (1 - noise) * ideal + noise / ideal.size, f)


@cache
def _protocol() -> tuple[Protocol, Array]:
    """Return the protocol, and its statistics without noise."""
    protocol = Protocol(
        states=[PROJECTORS["HVDA".index(member)] for pair in _PAIRS for member in pair],
        bob=qubit_povm(0.5),
        alice_announces=[pair for pair in _PAIRS for _ in pair],
        bob_announces=lambda y, pair: "pass" if _RULED_OUT[y] in pair else "fail",
        keep=lambda _, verdict: verdict == "pass",
        key=[0, 1] * len(_PAIRS),
    )
    return protocol, protocol.statistics(channel=[np.eye(2)])
