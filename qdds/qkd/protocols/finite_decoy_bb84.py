"""BB84 with finitely many laser pulses, and decoy intensities."""

from collections.abc import Sequence

from qdds.qkd.analyses.collective import FiniteSize
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.experiments.polarization import bb84_protocol, laser_tables
from qdds.qkd.problem import KeyRateProblem


def finite_decoy_bb84(
    signals: float,
    loss_db: float,
    test_fraction: float = 0.05,
    intensities: Sequence[float] = (0.5, 0.1, 0.001),
    dark_count: float = 0,
    misalignment: float = 0,
    p_z: float = 0.5,
    f: float = 1.0,
    photon_cutoff: int = 10,
    epsilon: float = 1e-10,
) -> KeyRateProblem:
    """Finite-size decoy-state BB84, against collective attacks.

    Test rounds use the intensities equally often, and all other rounds use the first. For a longer
    key, and against every attack, give `decoy_bb84` to `qdds.plan_key`.

    Parameters
    ----------
    signals
        The number of signals sent.
    loss_db
        The loss in decibels, detectors included.
    test_fraction
        The share of the signals that is disclosed for testing.
    intensities
        The mean photon numbers. The first makes key.
    dark_count
        The probability of a dark count, for each detector and pulse.
    misalignment
        The rotation of the polarisation, in radians.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    epsilon
        The security parameter.
    """
    finite = FiniteSize(signals, test_fraction, epsilon)
    decoy = Decoy(intensities, photon_cutoff=photon_cutoff)
    tables = laser_tables(decoy.intensities, loss_db, dark_count, misalignment, p_z)
    protocol = bb84_protocol(p_z, lossy=True, dark_count=dark_count)
    return protocol.problem(tables, f, decoy=decoy, finite=finite)
