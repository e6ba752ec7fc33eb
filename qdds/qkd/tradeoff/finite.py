"""Finite runs against every attack: the best table of scores for given settings.

The method is the variable-length Rényi analysis of Kamin, Burniston and Tan (arXiv:2504.12248).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.blocks.deviance import excess
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.settings import MAX_SIGNALS, number, security_parameter
from qdds.qkd.tradeoff.fit import TOLERANCE, divergence
from qdds.qkd.tradeoff.programme import Attack, Corner, Programme
from qdds.qkd.tradeoff.scores import Scores, entropies, solved, tangents_at
from qdds.qkd.tradeoff.slack import SUM_ERROR
from qdds.qkd.tradeoff.target import RAREST, Target

_ATTACK_ROUNDING = 1e-10
"""The error of an attack's entropy, beside the frequency of key rounds."""
_LN2 = math.log(2)


@dataclass(frozen=True)
class RunSize:
    """The length of a run, and the security of its key."""

    signals: int
    secrecy: float
    correctness: float

    @classmethod
    def of(cls, signals: float, secrecy: float, correctness: float) -> RunSize:
        """Check the arguments. A length from a logarithmic grid is rounded down."""
        return cls(
            math.floor(number(signals, "signals", 1, MAX_SIGNALS)),
            security_parameter(secrecy, "secrecy"),
            security_parameter(correctness, "correctness"),
        )

    @property
    def verification(self) -> int:
        """ceil(log 1/correctness): the bits of the hash that compares the keys."""
        return 1 - math.frexp(self.correctness)[1]

    def amplification(self, beta: float) -> float:
        """Return the bits that privacy amplification costs, rounded up."""
        return -math.log2(self.secrecy) / beta * (1 + SUM_ERROR) - 2

    def penalty(self, beta: float) -> float:
        """Return both costs together, in bits a signal."""
        return (self.verification + self.amplification(beta)) / self.signals


class Setting(NamedTuple):
    """All that is fixed before a run, but for its length."""

    experiment: Experiment
    alpha: float
    test_fraction: float

    @property
    def beta(self) -> float:
        return (self.alpha - 1) / self.alpha

    @property
    def leak(self) -> float:
        return self.experiment.expected_leak(self.test_fraction)


@dataclass(frozen=True, eq=False)
class Scoring:
    """A valid table for a setting, and the attack that shows how little is left. All in bits."""

    setting: Setting
    size: RunSize
    programme: Programme
    scores: Scores
    attack: Attack
    entropies: Array
    """Each symbol's entropy under the attack, in nats."""
    leak: float

    @classmethod
    def of(cls, setting: Setting, size: RunSize, posed: Sequence[Corner] = ()) -> Scoring:
        """Solve for the table that expects the most, starting from any corners already `posed`."""
        programme = Programme.of(setting.experiment, setting.test_fraction, posed)
        found = solved(programme, Target.finite(programme, size.signals, setting.beta), TOLERANCE)
        table = found.programme, found.scores, found.attack, found.entropies
        return cls(setting, size, *table, setting.leak)

    @cached_property
    def probabilities(self) -> Array:
        """Each symbol's probability under the attack."""
        return self.programme.probabilities(self.attack)

    @cached_property
    def entropy(self) -> float:
        """The expected score, rounded down."""
        terms = self.programme.frequencies * self.scores.bits
        return float(terms.sum() - SUM_ERROR * abs(terms).sum())

    @property
    def cost(self) -> float:
        """The leak and the penalties, rounded up."""
        return (self.leak + self.size.penalty(self.setting.beta)) * (1 + SUM_ERROR)

    @property
    def lower(self) -> float:
        """The expected rate."""
        return self.entropy - self.cost

    @property
    def upper(self) -> float:
        """What no valid table can expect to beat: Σ q log(q/w)/β at the attack, less the cost."""
        programme, beta = self.programme, self.setting.beta
        weights = self.probabilities - beta * self.entropies
        nats = self.entropies.sum() + divergence(programme.frequencies, weights) / beta
        nats += _ATTACK_ROUNDING * programme.key_frequency
        return max(float(nats) / _LN2 - self.cost, self.lower)

    def change_to(self, other: Setting) -> tuple[float, float]:
        """Return how the entropy and the leak change for a setting very near this one.

        The optimum is a saddle point in the attack and the factors r = 2^(βs), so both may stay as
        they are. It is (Σ q ln r − (r − 1) p)/β + Σ r t, and there r (p − βt) = q.
        """
        beta, before = self.setting.beta, self.programme
        after, nats = before, self.scores.bits * _LN2
        is_same = other.experiment is self.setting.experiment
        if not is_same or other.test_fraction != self.setting.test_fraction:
            after = Programme.of(other.experiment, other.test_fraction, before.posed)
        gains, factors = np.expm1(beta * nats) / beta, np.exp(beta * nats)
        tangents = self.scores.tangents
        source = other.experiment.source
        same = other.experiment.protocol is self.setting.experiment.protocol
        if other.beta != beta or not same or (source and source.differs_by_state):
            tangents = tangents_at(after, self.attack, other.beta)
        change = nats @ (after.frequencies - before.frequencies)
        change -= gains @ (after.probabilities(self.attack) - self.probabilities)
        change += factors @ (entropies(after, self.attack, tangents) - self.entropies)
        planned = np.maximum(before.frequencies, RAREST / self.size.signals)
        spread = planned @ excess(np.expm1(-beta * nats)) / beta
        change += (beta / other.beta - 1) * (spread - beta * gains @ self.entropies)
        return float(change) / _LN2, other.leak - self.leak
