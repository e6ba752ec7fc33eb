"""BB84 with single photons and loss."""

from qdds.qkd.devices.links import lossy_table
from qdds.qkd.experiments.experiment import simulated
from qdds.qkd.experiments.qubits import bb84_protocol
from qdds.qkd.free import BASIS, free
from qdds.qkd.problem import KeyRateProblem


@free(p_z=BASIS)
def bb84_lossy(
    loss_db: float,
    depolarization: float = 0,
    misalignment: float = 0,
    p_z: float = 0.5,
    f: float = 1.0,
) -> KeyRateProblem:
    """Prepare-and-measure BB84 with single photons over a lossy channel.

    Parameters
    ----------
    loss_db
        The loss in decibels, detectors included.
    depolarization
        The probability that the channel replaces the qubit by noise.
    misalignment
        The rotation of the polarisation, in radians.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    table = lossy_table(loss_db, depolarization, misalignment, p_z)
    return simulated(bb84_protocol(p_z, lossy=True), table, f)
