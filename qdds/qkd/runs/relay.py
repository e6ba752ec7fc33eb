"""The asymptotic rate of measurement-device-independent BB84, from a table of measured gains."""

from collections.abc import Mapping

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.sources import Decoy, SourcePair
from qdds.qkd.experiments import mdi
from qdds.qkd.experiments.events import Events, problem_from_events
from qdds.qkd.experiments.intervals import binomial_intervals
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.runs.sifted import shannon_limit
from qdds.qkd.runs.values import PairGain, Run

_NO_PLAN = "a table of two senders gives a rate alone; plan decoy_mdi_bb84 with its settings"


def problem_of_pairs(
    run: Run, f: float, epsilon: float, cutoff: int, notes: Mapping[str, str]
) -> KeyRateProblem:
    """Return the problem in which the strongest pair in Z makes key. A missing gain is free."""
    key = _key_pair(run.pairs)
    alice, bob = (
        sorted(
            {getattr(pair, party) for pair in run.pairs}, key=lambda mean: (mean != first, -mean)
        )
        for party, first in (("alice", key.alice), ("bob", key.bob))
    )
    lasers = SourcePair(Decoy(alice, photon_cutoff=cutoff), Decoy(bob, photon_cutoff=cutoff))
    # By end, event and Alice's and Bob's intensity. The events are those of `mdi.events`.
    ends = np.zeros((2, 4, len(alice), len(bob)))
    ends[1], risk = 1, epsilon / len(run.pairs)
    for pair in run.pairs:
        gain, right, wrong = _ranges(pair, risk)
        at = alice.index(pair.alice), bob.index(pair.bob)
        if pair.basis == "z":
            ends[:, 0, *at] = gain
        else:
            ends[:, 1:, *at] = np.transpose([right, wrong, gain])
    _, right, wrong = _ranges(key, risk)
    share = (run.p_z or 1) * (run.p_z_bob or run.p_z or 1)
    digits = "confidence intervals" if key.pulses else "gains taken as exact but for their digits"
    analysis = (
        f"decoy MDI BB84, with key from Z at the intensities {key.alice:g} and {key.bob:g}, for "
        f"each pair of pulses at those; {digits}; f = {f:g}; asymptotic"
    )
    return problem_from_events(
        mdi.protocol(0.5),
        lasers,
        Events(mdi.events(), *ends.reshape(2, 4, -1)),
        share * f * shannon_limit(right[1] + wrong[1], wrong[1]),
        4 * share * lasers.distributions[0, 1],  # A quarter of the protocol's rounds are in Z.
        _NO_PLAN,
        {"analysis": analysis, **notes},
    )


def _key_pair(pairs: tuple[PairGain, ...]) -> PairGain:
    lit = [pair for pair in pairs if pair.alice and pair.bob and pair.error_gain]
    for basis, purpose in (("z", "the leak"), ("x", "what Eve knows")):
        if not any(pair.basis == basis for pair in lit):
            raise InputError(
                f"no row in {basis.upper()} has an error rate with both lasers on, and {purpose} "
                "cannot be bounded without one"
            )
    for party, column in (("alice", "intensity_a"), ("bob", "intensity_b")):
        if len({getattr(pair, party) for pair in pairs}) < 2:
            raise InputError(f"{column} has one value only, and single photons need a decoy")
    return max((pair for pair in lit if pair.basis == "z"), key=lambda pair: pair.alice * pair.bob)


def _ranges(pair: PairGain, risk: float) -> Array:
    """Return the least and the greatest gain of any result, of a right one and of a wrong one."""
    (least, most), (fewest, errors) = pair.gain, pair.error_gain or (0, pair.gain[1])
    ranges = np.array([pair.gain, (max(least - errors, 0), most - fewest), (fewest, errors)])
    if pair.pulses:
        trials = np.full(3, float(pair.pulses))
        for end in (0, 1):
            ranges[:, end] = binomial_intervals(trials * ranges[:, end], trials, risk)[end]
    return ranges
