"""Measurement-device-independent BB84 with two lasers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.qkd.devices.bb84 import key_basis
from qdds.qkd.devices.interference import bell_gains, bell_lights, bell_yields
from qdds.qkd.devices.recovery import Recovery
from qdds.qkd.devices.sources import Decoy, SourcePair, as_intensities
from qdds.qkd.devices.tolerances import Each, Tolerances
from qdds.qkd.experiments import mdi
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.free import BASIS, Distribution, Intensities, Share, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, probability, switch, transmittance

_NO_TESTS = "its tests are a vanishing share; give probabilities, and a p_z below 1"


class _TestedBasis(Share):
    """The default of 1 tests nothing in a finite run, so a search starts elsewhere."""

    def given(self, name: str, arguments: Mapping[str, Any]) -> float:
        return 0.5


@free(intensities=Intensities(), probabilities=Distribution(), p_z=_TestedBasis(0.1, BASIS.high))
def decoy_mdi_bb84(
    loss_db: float,
    intensities: Sequence[float] = (0.3, 0.05, 0),
    probabilities: Sequence[float] | None = None,
    p_z: float = 1.0,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    photon_cutoff: int = 10,
    exact_yields: bool = False,
    loss_db_bob: float | None = None,
    intensities_bob: Sequence[float] | None = None,
    intensity_tolerance: Each = 0.0,
    intensity_offset: Each = 0.0,
    angle_tolerance: float = 0.0,
    infidelity: float = 0.0,
    afterpulse: float = 0,
    dead_time: float = 0,
    clock_rate: float | None = None,
) -> KeyRateProblem:
    """Measurement-device-independent BB84 with decoy states, and key from the Z basis.

    Parameters
    ----------
    loss_db
        The loss of each arm in decibels, detectors included.
    intensities
        The mean photon numbers of either party. Key is made when both send the first.
    probabilities
        How often either party sends each. By default, all but the first are sent vanishingly often.
    p_z
        The probability that each party chooses the Z basis. At 1, X is tested vanishingly often.
    dark_count
        The probability of a dark count, for each detector and pulse.
    error
        The share of the results that misalignment makes wrong.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    exact_yields
        Take the yields of pairs of single photons as known, as infinitely many decoys show them.
    loss_db_bob
        The loss of Bob's arm, if it is not `loss_db`.
    intensities_bob
        Bob's mean photon numbers, if they are not Alice's. He has as many.
    intensity_tolerance
        Each pulse's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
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
    alice, p_z = Decoy(intensities, probabilities, photon_cutoff), key_basis(p_z)
    own = intensities if intensities_bob is None else intensities_bob
    if len(means := as_intensities(own, "intensities_bob")) != len(alice.intensities):
        raise InputError("intensities_bob must have an entry for each of intensities")
    lasers, first = (
        SourcePair(alice, Decoy(means, probabilities, photon_cutoff)),
        transmittance(loss_db),
    )
    second = first if loss_db_bob is None else transmittance(loss_db_bob, "loss_db_bob")
    recovery = Recovery.of(afterpulse, dead_time, clock_rate)
    light = first[0] * alice.intensities, second[0] * means
    shares = np.eye(len(means))[0] if probabilities is None else alice.probabilities
    lit, any_lit = bell_lights(*light, p_z) @ shares @ shares
    steady = recovery.steady(np.full(4, probability(dark_count, "dark_count")), lit, any_lit)
    noise = float(steady.dark[0]), probability(error, "error")
    gains = steady.live * bell_gains(*light, *noise).reshape(2, 2, -1)
    single = steady.live * bell_yields(first, second, *noise)[..., None]
    alike = first == second and (means == alice.intensities).all()

    # Exact frequencies show as much however rarely they are sampled. So where the tests vanish,
    # the bases are posed even, and the rate is scaled to the true share of the key rounds.
    tested = p_z < 1 and probabilities is not None
    posed = p_z if tested else 0.5
    return Experiment(
        mdi.protocol(posed),
        mdi.tables(posed, gains),
        inefficiency(f),
        lasers,
        record=mdi.unordered if alike else mdi.ordered,
        test_fraction=0.0 if probabilities is not None else None,
        key_intensities=[0],
        attainable=True,
        yields=mdi.tables(posed, single)[0] if switch(exact_yields, "exact_yields") else None,
        events=mdi.events(),
        gain=(p_z / posed) ** 2,
        lacks="" if tested else _NO_TESTS,
        tolerances=tolerances,
        **recovery.fields,
    )
