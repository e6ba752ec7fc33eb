"""How far frequencies lie from those of every attack: the programme with no entropy in it."""

import math
import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.blocks.deviance import excess
from qdds.errors import InfeasibleError
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.tradeoff.programme import Programme
from qdds.qkd.tradeoff.scores import solved
from qdds.qkd.tradeoff.target import RAREST, Target, typical_beta

TOLERANCE = 1e-9
FALSE_ALARM = 1e-12
"""The most that the chance can be of taking an honest run for impossible."""

_GROSS_MISFIT = 0.05
"""Nats a key round between a model's frequencies and the nearest that the devices can show."""


class Fit(NamedTuple):
    """The attack that comes nearest to some counts."""

    nearest: Array
    """Its probability of each symbol."""
    evidence: float
    """A lower bound on N·D(counts/N ‖ p) over the probabilities p of every attack, in nats."""

    @property
    def is_impossible(self) -> bool:
        return self.evidence > threshold(len(self.nearest))


@cache
def threshold(symbols: int) -> float:
    """Return the N·D that the counts of so many symbols exceed with a chance under `FALSE_ALARM`.

    With m = symbols − 1, that chance is at most exp(−t)(e t/m)^m (Agrawal, arXiv:1904.02291).
    """
    free = max(symbols - 1, 1)
    level = 2 * (free - math.log(FALSE_ALARM)) + 2 * free
    for _ in range(100):  # This falls to the root from above.
        level = free * (1 + math.log(level / free)) - math.log(FALSE_ALARM)
    return level


def fit(programme: Programme, counts: Array, room: Array, rest: int) -> Fit:
    """Fit counts, each of which may be off by its `room`, at the expense of the symbol `rest`.

    If Σ r p ≤ 1 for every attack, then D(q ‖ p) ≥ Σ q ln r. The solver only suggests r.
    """
    signals, room = float(counts.sum()), np.where(np.arange(len(counts)) == rest, 0, room)
    plain = replace(programme, frequencies=counts / signals).without_entropy()
    target = Target.finite(plain, signals, typical_beta(plain, signals))
    target = target._replace(room=room / signals)
    plain, attack, scores, _ = solved(plain, target, TOLERANCE)
    logarithms = scores.bits * (target.beta * math.log(2))
    evidence = counts @ logarithms - room @ abs(logarithms - logarithms[rest])
    return Fit(plain.probabilities(attack), float(evidence))


def nearest(programme: Programme, signals: float) -> Array:
    """Return the probabilities of the attack that comes nearest to the programme's frequencies."""
    plain = programme.without_entropy()
    target = Target.finite(plain, signals, typical_beta(plain, signals))
    found = solved(plain, target, TOLERANCE)
    return found.programme.probabilities(found.attack)


def fitted(experiment: Experiment, signals: float, complain: bool = True) -> Experiment:
    """Return the experiment with the nearest frequencies that its devices can show.

    Scores reward frequencies that no attack explains, and without limit as β falls. So a plan for
    those would promise a key that no run delivers.
    """
    if experiment.attainable:
        return experiment
    test_fraction = 0.5 if experiment.test_fraction is None else experiment.test_fraction
    programme = Programme.of(experiment, test_fraction)
    found, size = nearest(programme, signals), programme.key_frequency
    misfit, symbols = divergence(programme.frequencies, found), len(found)
    unseen = 10 * RAREST * symbols / signals
    if misfit <= unseen + 100 * TOLERANCE * typical_beta(programme, signals) * size:
        return replace(experiment, attainable=True)
    measured = experiment.measured
    if complain and not (measured and misfit * measured.signals <= threshold(symbols)):
        if measured or not misfit <= _GROSS_MISFIT * size:
            raise InfeasibleError(
                "no attack on the devices as described gives these frequencies; check the order "
                "of the outcomes, the intensities and the bases' probabilities"
            )
        warnings.warn(
            "no attack on the devices as described gives exactly these frequencies, so the plan "
            "is for the nearest that fit. If that is not rounding, check the description",
            stacklevel=6,
        )
    expected = programme.symbols.spread(found, experiment.frequencies)
    return replace(experiment, expected=expected, attainable=True)


def divergence(frequencies: Array, weights: Array) -> float:
    """Return Σ q ln(q/w) + w − q, in nats."""
    seen = frequencies > 0
    with np.errstate(divide="ignore"):
        terms = excess(np.maximum((weights[seen] - frequencies[seen]) / frequencies[seen], -1))
    return float(frequencies[seen] @ terms + weights[~seen].sum())
