"""BB84 with laser pulses and decoy intensities."""

from collections.abc import Sequence

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.links import laser_tables, single_photon_table, split_steady
from qdds.qkd.devices.recovery import Recovery
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.devices.tolerances import Each, Tolerances
from qdds.qkd.experiments.bb84 import detailed_protocol
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.free import BASIS, Distribution, Intensities, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, probability, switch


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
        Take the single photons' yields as known, and credit only them. Decoys credit empty pulses
        too, so with dark counts they can give more.
    p_z_bob
        The share of the light that Bob's splitter sends to Z, if it is not `p_z`.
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
    laser, p_z = Decoy(intensities, probabilities, photon_cutoff), probability(p_z, "p_z")
    bob = p_z if p_z_bob is None else probability(p_z_bob, "p_z_bob")
    devices = BB84.with_laser("passive", p_z, bob, laser, tolerances)
    exact = switch(exact_yields, "exact_yields")
    recovery, rest = Recovery.of(afterpulse, dead_time, clock_rate), (misalignment, p_z, bob)

    def forecast(shares: Array, asymptotic: Experiment | None = None) -> Experiment:
        steady = split_steady(laser.intensities, loss_db, dark_count, *rest, shares, recovery)
        return Experiment(
            detailed_protocol(devices),
            laser_tables(laser.intensities, loss_db, steady, *rest),
            inefficiency(f),
            laser,
            attainable=not recovery.afterpulse,
            yields=single_photon_table(loss_db, steady, *rest) if exact else None,
            devices=devices,
            tolerances=tolerances,
            asymptotic=asymptotic,
            **recovery.fields,
        )

    return forecast(laser.probabilities, forecast(np.eye(laser.shape[0])[0]) if recovery else None)
