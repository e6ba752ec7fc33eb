"""BB84 with laser pulses and decoy intensities."""

from collections.abc import Sequence

from qdds.qkd.analyses.asymptotic import problem_of, with_exact_yields
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.polarization import bb84_protocol, laser_tables, single_photon_table
from qdds.qkd.free import BASIS, Distribution, Intensities, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import switch


@free(intensities=Intensities(), probabilities=Distribution(), p_z=BASIS)
def decoy_bb84(
    loss_db: float,
    intensities: Sequence[float] = (0.5, 0.1, 0.001),
    dark_count: float = 0,
    misalignment: float = 0,
    p_z: float = 0.5,
    f: float = 1.0,
    photon_cutoff: int = 10,
    probabilities: Sequence[float] | None = None,
    exact_yields: bool = False,
) -> KeyRateProblem:
    """Decoy-state BB84 with laser pulses and passive threshold detectors.

    Parameters
    ----------
    loss_db
        The loss in decibels, detectors included.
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
    probabilities
        How often a finite run sends each intensity; by default, equally.
    exact_yields
        Take the single photons' yields as known, which is the limit of endless decoys.
    """
    decoy = Decoy(intensities, probabilities, photon_cutoff)
    tables = laser_tables(decoy.intensities, loss_db, dark_count, misalignment, p_z)
    protocol = bb84_protocol(p_z, lossy=True, dark_count=dark_count)
    experiment = Experiment(protocol, tables, f, decoy, simulated=True)
    if not switch(exact_yields, "exact_yields"):
        return problem_of(experiment)
    single = single_photon_table(loss_db, dark_count, misalignment, p_z)
    return with_exact_yields(experiment, single)
