"""BB84 with detectors of unequal efficiency."""

from functools import lru_cache

import numpy as np

from qdds.qkd.devices.bb84 import key_basis, qubit_povm
from qdds.qkd.devices.detectors import threshold_detectors
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.experiments.qubits import link_table, z_key_protocol
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import efficiency


@free(p_z=BASIS)
def bb84_mismatch(
    mismatch: float,
    loss_db: float = 0,
    depolarization: float = 0,
    p_z: float = 0.5,
    f: float = 1.0,
) -> KeyRateProblem:
    """BB84 with single photons and detectors of unequal efficiency, and key from Z.

    Parameters
    ----------
    mismatch
        The efficiency of bit 1's detectors, as a share of that of bit 0's.
    loss_db
        The loss in decibels, with bit 0's detectors included.
    depolarization
        The probability that the channel replaces the qubit by noise.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    protocol = _protocol(efficiency(mismatch, "mismatch"), key_basis(p_z))
    return simulated(protocol, link_table(protocol, loss_db, depolarization), f)


@lru_cache(maxsize=64)
def _protocol(mismatch: float, p_z: float) -> Protocol:
    detectors = threshold_detectors(qubit_povm(p_z), [1, mismatch] * 2)
    # With one photon and no dark counts, there are never several clicks.
    return z_key_protocol(p_z, np.delete(detectors, -2, axis=0))
