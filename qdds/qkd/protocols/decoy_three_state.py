"""Three states and one decoy, in polarisation or in time bins, with a passive receiver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qdds.arrays import Array, as_array, as_vector
from qdds.errors import InputError
from qdds.qkd.devices.recovery import Recovery
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.devices.tolerances import Each, Tolerances
from qdds.qkd.experiments import three_state
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.link import Link
from qdds.qkd.free import Distribution, Intensities, Share, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import fraction, inefficiency, number, probability


@free(intensities=Intensities(vacuum=False), probabilities=Distribution(), p_z=Share(0.3, 0.999))
def decoy_three_state(
    loss_db: float,
    intensities: Sequence[float] = (0.5, 0.1),
    probabilities: Sequence[float] = (0.7, 0.3),
    p_z: float = 0.9,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    photon_cutoff: int = 10,
    p_z_bob: float | None = None,
    encoding: str = "polarisation",
    x_detectors: int = 2,
    z_detectors: int | None = None,
    error_x: float | None = None,
    state_factors: Sequence[float] = (1, 1, 1),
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
    """Three states with one decoy, in polarisation or time bins, whatever light reaches Bob.

    Parameters
    ----------
    loss_db
        The loss in decibels, detectors included, but not the side peaks of time bins.
    intensities
        The mean photon numbers. In Python, each may be a list for the states 0, 1 and +.
    probabilities
        How often each intensity is sent.
    p_z
        The probability that Alice chooses the Z basis.
    dark_count
        The probability of a dark count, for each detector and time bin. The proof rests on it.
    error
        The share of the light that reaches the wrong detector or time bin.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    p_z_bob
        The share of the light that Bob's splitter sends to Z, if it is not `p_z`.
    encoding
        "polarisation" or "time_bin".
    x_detectors
        2; or 1, if only the port that the state + should never reach is monitored.
    z_detectors
        For time bins: 1 if an early click hides a late one, which is the default, or else 2.
    error_x
        The same as `error` in X, if that differs. An interferometer has (1 − visibility)/2.
    state_factors
        What the intensities are multiplied by, for each of the states 0, 1 and +.
    intensity_tolerance
        Each pulse's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
    efficiency_ratio
        The least efficiency of any of Bob's detectors over the greatest, in every mode.
    dark_count_spread
        The most by which a detector's dark-count probability exceeds `dark_count`.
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
    tolerances, p_z = Tolerances.among(locals()), fraction(p_z, "p_z")
    bob = p_z if p_z_bob is None else p_z_bob
    bench = three_state.Bench.of(encoding, bob, z_detectors, x_detectors, dark_count)
    laser = Decoy(_by_state(intensities, state_factors), probabilities, photon_cutoff)
    if laser.probabilities.ndim > 1:
        raise InputError("probabilities must be a list of numbers, which all states share")
    recovery = Recovery.of(afterpulse, dead_time, clock_rate)
    link = Link(
        min(number(loss_db, "loss_db", 0, 300) - 10 * math.log10(bench.transmittance), 300),
        channel=_flips(error, error if error_x is None else error_x),
        afterpulse=afterpulse,
        dead_time=dead_time,
        clock_rate=clock_rate,
    )
    protocol = three_state.protocol(p_z, bench)
    return Experiment(
        protocol,
        link.tables(protocol, laser),
        inefficiency(f),
        laser,
        record=three_state.Detections(protocol.shape[1] - 1),
        test_fraction=0.0,
        attainable=not recovery,
        tolerances=tolerances,
        **recovery.fields,
    )


def _by_state(intensities: Any, factors: Any) -> Array:
    means = as_array(intensities, "intensities")
    scales = [
        number(own, "state_factors", 1e-3, 1e3) for own in as_vector(factors, "state_factors")
    ]
    if len(scales) != 3:
        raise InputError(f"state_factors needs 3 entries, one a state, but has {len(scales)}")
    if means.ndim < 2 and len(set(scales)) == 1:
        return means * scales[0]
    rows = means if means.ndim > 1 else means.reshape(-1, 1)
    if len(rows) < 2 or rows.shape[1:] not in ((1,), (3,)):
        raise InputError("intensities by state need two rows or more, with an entry for 0, 1 and +")
    return rows * scales


def _flips(error: Any, error_x: Any) -> list[Array]:
    """Return the Kraus operators of errors in Z and in X that are independent."""
    z, x = probability(error, "error"), probability(error_x, "error_x")
    bits = np.sqrt([1 - z, z])[:, None, None] * [np.eye(2), np.eye(2)[::-1]]
    phases = np.sqrt([1 - x, x])[:, None, None] * [np.eye(2), np.diag([1, -1])]
    return [bit @ phase for bit in bits for phase in phases]
