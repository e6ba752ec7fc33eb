"""Finite runs against every attack: the best table of scores for given settings.

The method is the variable-length Rényi analysis of Kamin, Burniston and Tan (arXiv:2504.12248).
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.blocks.deviance import excess
from qdds.errors import InfeasibleError
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.settings import MAX_SIGNALS, number, security_parameter
from qdds.qkd.tradeoff.programme import Attack, Programme
from qdds.qkd.tradeoff.scores import ROUNDING, Table, entropies, tangents_at, valid_table
from qdds.qkd.tradeoff.solve import best_attack
from qdds.qkd.tradeoff.target import Target

_RAREST = 1e-3
"""Each symbol is planned to occur this often in a run. With 0, one stray count would void it."""
_GROSS_MISFIT = 0.05
"""Nats a key round between the frequencies and the nearest that the devices can show."""
_ATTACK_ROUNDING = 1e-10
"""The error of an attack's entropy, beside the frequency of key rounds."""
_LN2 = math.log(2)


@dataclass(frozen=True)
class Run:
    """The length of a run, and the security of its key."""

    signals: int
    secrecy: float
    correctness: float

    @classmethod
    def of(cls, signals: float, secrecy: float, correctness: float) -> Run:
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
        return -math.log2(self.secrecy) / beta * (1 + ROUNDING) - 2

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


@dataclass(frozen=True, eq=False)
class Scoring:
    """A valid table for a setting, and the attack that shows how little is left. All in bits."""

    setting: Setting
    run: Run
    programme: Programme
    table: Table
    attack: Attack
    entropies: Array
    """Each symbol's entropy under the attack, in nats."""

    @classmethod
    def of(cls, setting: Setting, run: Run, tol: float) -> Scoring:
        """Solve for the table that expects the most."""
        programme, beta = Programme.of(setting.experiment, setting.test_fraction), setting.beta
        target = _target(programme, run, beta)
        answer = best_attack(programme, target, tol)
        tangents = tangents_at(programme, answer.attack, beta)
        table = valid_table(programme, target, answer, tangents)
        found = entropies(programme, answer.attack, tangents)
        return cls(setting, run, programme, table, answer.attack, found)

    @property
    def entropy(self) -> float:
        """The expected score, rounded down."""
        terms = self.programme.frequencies * self.table.scores
        return float(terms.sum() - ROUNDING * abs(terms).sum())

    @property
    def cost(self) -> float:
        """The leak and the penalties, rounded up."""
        return (self.programme.leak + self.run.penalty(self.setting.beta)) * (1 + ROUNDING)

    @property
    def lower(self) -> float:
        """The expected rate."""
        return self.entropy - self.cost

    @property
    def upper(self) -> float:
        """What no valid table can expect to beat: Σ q log(q/w)/β at the attack, less the cost."""
        programme, beta = self.programme, self.setting.beta
        weights = programme.probabilities(self.attack) - beta * self.entropies
        nats = self.entropies.sum() + _divergence(programme.frequencies, weights) / beta
        nats += _ATTACK_ROUNDING * programme.frequencies[programme.makes_key].sum()
        return max(float(nats) / _LN2 - self.cost, self.lower)

    def change_to(self, other: Setting) -> tuple[float, float]:
        """Return how the entropy and the cost change for a setting very near this one.

        The optimum is a saddle point in the attack and the factors r = 2^(βs), so both may stay as
        they are. It is (Σ q ln r − (r − 1) p)/β + Σ r t, and there r (p − βt) = q.
        """
        beta, before = self.setting.beta, self.programme
        after, nats = Programme.of(other.experiment, other.test_fraction), self.table.scores * _LN2
        gains, factors = np.expm1(beta * nats) / beta, np.exp(beta * nats)
        tangents = self.table.tangents
        if other.beta != beta or other.experiment.protocol is not before.experiment.protocol:
            tangents = tangents_at(after, self.attack, other.beta)
        change = nats @ (after.frequencies - before.frequencies)
        change -= gains @ (after.probabilities(self.attack) - before.probabilities(self.attack))
        change += factors @ (entropies(after, self.attack, tangents) - self.entropies)
        spread = before.frequencies @ excess(np.expm1(-beta * nats)) / beta
        change += (beta / other.beta - 1) * (spread - beta * gains @ self.entropies)
        penalty = self.run.penalty(other.beta) - self.run.penalty(beta)
        return float(change) / _LN2, after.leak - before.leak + penalty


def typical_beta(programme: Programme, run: Run) -> float:
    """Return (the run's key rounds)^(−1/2), which the best β is near."""
    return min(
        1 / math.sqrt(1 + run.signals * programme.frequencies[programme.makes_key].sum()), 0.3
    )


def fitted(experiment: Experiment, run: Run, tol: float) -> Experiment:
    """Return the experiment with the nearest frequencies that its devices can show.

    Scores reward frequencies that no attack explains, and without limit as β falls. So a plan for
    those would promise a key that no run delivers.
    """
    if experiment.simulated:
        return experiment
    test_fraction = 0.5 if experiment.test_fraction is None else experiment.test_fraction
    programme = Programme.of(experiment, test_fraction)
    target = _target(programme, run, typical_beta(programme, run))
    nearest = programme.probabilities(best_attack(programme, target, tol, entropy=False).attack)
    misfit, symbols = _divergence(programme.frequencies, nearest), len(nearest)
    if misfit <= 10 * _RAREST * symbols / run.signals + 100 * tol * target.beta * target.scale:
        return experiment
    # Sampling alone gives about half a nat a symbol, in all.
    if experiment.counts is None or misfit * experiment.counts.sum() > symbols + 30:
        if not misfit <= _GROSS_MISFIT * target.scale:
            raise InfeasibleError(
                "no attack on the devices as described gives anything like these frequencies; "
                "check the order of the outcomes, the intensities and the bases' probabilities"
            )
        warnings.warn(
            "no attack on the devices as described gives exactly these frequencies, so the plan "
            "is for the nearest that fit. If that is not rounding, check the description",
            stacklevel=6,
        )
    return replace(experiment, expected=programme.symbols.spread(nearest, experiment.joint()))


def _target(programme: Programme, run: Run, beta: float) -> Target:
    return Target.finite(programme, np.maximum(programme.frequencies, _RAREST / run.signals), beta)


def _divergence(frequencies: Array, weights: Array) -> float:
    """Return Σ q ln(q/w) + w − q, in nats."""
    seen = frequencies > 0
    with np.errstate(divide="ignore"):
        terms = excess(np.maximum((weights[seen] - frequencies[seen]) / frequencies[seen], -1))
    return float(frequencies[seen] @ terms + weights[~seen].sum())
