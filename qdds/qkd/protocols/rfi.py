"""Reference-frame-independent QKD."""

import cmath
from functools import lru_cache

import numpy as np

from qdds.qkd.devices.bb84 import PROJECTORS, key_basis
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import number, probability

_CIRCULAR = np.array([[[1, -1j], [1j, 1]], [[1, 1j], [-1j, 1]]]) / 2


@free(p_z=BASIS)
def rfi(
    qber: float, coherence: float = 1, angle: float = 0, p_z: float = 1 / 3, f: float = 1.0
) -> KeyRateProblem:
    """Reference-frame-independent QKD with entangled qubits, and key from Z.

    Parameters
    ----------
    qber
        The error rate in the Z basis, up to 0.5.
    coherence
        The share of the coherence between 00 and 11 that the frame's drift leaves.
    angle
        The angle between Alice's and Bob's frames, around Z, in radians.
    p_z
        The probability that each party chooses the Z basis. X and Y share the rest.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    error = number(probability(qber, "qber"), "qber", 0, 0.5)
    state = np.diag([1 - error, error, error, 1 - error]).astype(complex) / 2
    size = (0.5 - error) * probability(coherence, "coherence")
    state[3, 0] = cmath.rect(size, number(angle, "angle"))
    state[0, 3] = state[3, 0].conjugate()
    protocol = _protocol(key_basis(p_z))
    return simulated(protocol, protocol.statistics(state=state), f)


@lru_cache(maxsize=64)
def _protocol(p_z: float) -> Protocol:
    shares = np.repeat([p_z, (1 - p_z) / 2], [2, 4])
    povm = shares[:, None, None] * np.concatenate([PROJECTORS, _CIRCULAR])
    return Protocol(
        alice=povm,
        bob=povm,
        alice_announces="ZZXXYY",
        bob_announces="ZZXXYY",
        keep=[("Z", "Z")],
        key=[0, 1] * 3,
    )
