"""Decoy-state BB84 as most laboratories run it, with an active choice of basis."""

from collections.abc import Sequence

from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.links import recovering_gains
from qdds.qkd.devices.recovery import Recovery
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.devices.tolerances import Each, Tolerances
from qdds.qkd.experiments.bb84 import ordinary, usual_names
from qdds.qkd.free import BASIS, Distribution, Intensities, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import fraction, inefficiency, probability, transmittance


@free(intensities=Intensities(), probabilities=Distribution(), p_z=BASIS)
def active_decoy_bb84(
    loss_db: float,
    intensities: Sequence[float] = (0.6, 0.2, 2e-4),
    probabilities: Sequence[float] = (0.7, 0.2, 0.1),
    p_z: float = 0.9,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    photon_cutoff: int = 10,
    p_z_bob: float | None = None,
    intensity_tolerance: Each = 0.0,
    intensity_offset: Each = 0.0,
    efficiency_ratio: float = 1.0,
    dark_count_spread: float = 0.0,
    angle_tolerance: float = 0.0,
    infidelity: float = 0.0,
    afterpulse: float = 0,
    dead_time: float = 0,
    clock_rate: float | None = None,
) -> KeyRateProblem:
    """Decoy-state BB84 with an active choice of basis, and key from Z at every intensity.

    Parameters
    ----------
    loss_db
        The loss in decibels, detectors included.
    intensities
        The mean photon numbers.
    probabilities
        How often each intensity is sent.
    p_z
        The probability that each party chooses the Z basis.
    dark_count
        The probability of a dark count, for each detector and pulse.
    error
        The share of the light that reaches the wrong detector.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    p_z_bob
        The probability that Bob chooses the Z basis, if it is not `p_z`.
    intensity_tolerance
        Each pulse's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
    efficiency_ratio
        The least efficiency of any of Bob's detectors over the greatest, in every mode.
    dark_count_spread
        The most by which two detectors' dark-count probabilities differ.
    angle_tolerance
        Each state is off by at most this many radians, along the circle through H, D, V and A.
    infidelity
        Each signal, with all that leaks, has a squared overlap of at least 1 − this with its state.
    afterpulse
        The probability that a click causes another in the same detector, after the dead time.
    dead_time
        The seconds for which all detectors ignore pulses, after a click in any.
    clock_rate
        The pulses that are sent in a second. With it, results give bits a second too.
    """
    tolerances = Tolerances.among(locals())
    tolerances.require_rare_dark_counts(probability(dark_count, "dark_count"))
    laser, p_z = Decoy(intensities, probabilities, photon_cutoff), fraction(p_z, "p_z")
    bob = p_z if p_z_bob is None else fraction(p_z_bob, "p_z_bob")
    devices = BB84.with_laser("active", p_z, bob, laser, tolerances)
    light = transmittance(loss_db)[0] * laser.intensities
    recovery = Recovery.of(afterpulse, dead_time, clock_rate)
    gains = recovering_gains(light, dark_count, error, devices, recovery)
    return ordinary(
        devices, gains, usual_names(devices), inefficiency(f), attainable=True, **recovery.fields
    )
