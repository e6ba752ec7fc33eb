"""BB84 with detectors of unequal efficiency, which any number of photons may reach."""

from functools import lru_cache

from qdds.qkd.devices.bb84 import qubit_povm
from qdds.qkd.devices.detectors import flag_states
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.experiments.qubits import link_table, z_key_protocol
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import efficiency, fraction, probability


@free(p_z=BASIS)
def flag_state_bb84(
    mismatch: float,
    loss_db: float = 0,
    depolarization: float = 0,
    dark_count: float = 0,
    f: float = 1.0,
    p_z: float = 0.5,
) -> KeyRateProblem:
    """Passive BB84 with unequal threshold detectors, whatever light reaches them.

    Parameters
    ----------
    mismatch
        The efficiency of bit 1's detectors, as a share of that of bit 0's.
    loss_db
        The loss in decibels, with bit 0's detectors included.
    depolarization
        The probability that the channel replaces the qubit by noise.
    dark_count
        The probability of a dark count, for each detector and pulse.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    p_z
        The probability that each party chooses the Z basis.
    """
    protocol = _protocol(
        efficiency(mismatch, "mismatch"),
        probability(dark_count, "dark_count"),
        fraction(p_z, "p_z"),
    )
    return simulated(protocol, link_table(protocol, loss_db, depolarization), f)


@lru_cache(maxsize=64)
def _protocol(mismatch: float, dark_count: float, p_z: float) -> Protocol:
    # Two photons go to different bases, and both are seen.
    both_bases = 2 * p_z * (1 - p_z) * mismatch**2
    bob = flag_states(qubit_povm(p_z), [1, mismatch] * 2, dark_count, multiple_click=both_bases)
    return z_key_protocol(p_z, bob)
