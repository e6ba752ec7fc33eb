"""The entanglement-based six-state protocol."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from qdds.qkd.devices.bb84 import PROJECTORS
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.experiments.qudits import computational_key
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.protocols.bb84 import X_ERROR, Z_ERROR
from qdds.qkd.settings import fraction, probability

# (I + Y ⊗ Y)/2: the Bell state Φ⁺ gives opposite outcomes in Y, so equal ones are errors.
Y_ERROR = (np.eye(4) + np.fliplr(np.diag([-1, 1, 1, -1]))) / 2
_CIRCULAR = np.array([[[1, -1j], [1j, 1]], [[1, 1j], [-1j, 1]]]) / 2
_PLANNED_P_Z = 0.8


@free(p_z=BASIS)
def six_state(
    qber: float,
    qber_x: float | None = None,
    qber_y: float | None = None,
    f: float = 1.0,
    p_z: float | None = None,
) -> KeyRateProblem:
    """The six-state protocol, with key from the Z basis.

    Parameters
    ----------
    qber
        The error rate in the Z basis.
    qber_x
        The error rate in the X basis. The default is `qber`.
    qber_y
        The error rate in the Y basis. The default is `qber`.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    p_z
        The probability that each party chooses Z; X and Y share the rest. By default a rate is for
        the limit of 1, and a plan for 0.8.
    """
    q_z = probability(qber, "qber")
    q_x = q_z if qber_x is None else probability(qber_x, "qber_x")
    q_y = q_z if qber_y is None else probability(qber_y, "qber_y")
    share = _PLANNED_P_Z if p_z is None else fraction(p_z, "p_z")

    rates, weights = np.array([q_z, q_x, q_y]), _weights(share)
    bits = 1 + np.kron(np.diag(1 - 2 * rates), [[1, -1], [-1, 1]])
    experiment = simulated(_protocol(share), np.outer(weights, weights) * bits / 4, f)
    errors = [(Z_ERROR, q_z), (X_ERROR, q_x), (Y_ERROR, q_y)]
    return replace(
        experiment,
        # The Bell states have the weights 1 − s and s − rates, for s = half of the rates' sum.
        attainable=bool(rates.max() <= rates.sum() / 2 <= 1),
        limit=computational_key(2, errors, q_z, f) if p_z is None else None,
    )


def _weights(p_z: float) -> np.ndarray:
    return np.repeat([p_z, (1 - p_z) / 2, (1 - p_z) / 2], 2)


@lru_cache(maxsize=64)
def _protocol(p_z: float) -> Protocol:
    """Bob's outcomes in Y are in the other order, so that equal ones are right in every basis."""
    povm = _weights(p_z)[:, None, None] * np.concatenate([PROJECTORS, _CIRCULAR])
    return Protocol(
        alice=povm,
        bob=povm.conj(),
        alice_announces="ZZXXYY",
        bob_announces="ZZXXYY",
        keep=[("Z", "Z")],
        key=[0, 1] * 3,
    )
