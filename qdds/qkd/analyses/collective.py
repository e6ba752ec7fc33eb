"""Finite runs against collective attacks: confidence regions, and the penalties."""

import math
from dataclasses import dataclass

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.analyses.asymptotic import Constraints, assemble, from_gains, from_table
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.intervals import binomial_intervals
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import MAX_SIGNALS, fraction, number, security_parameter


@dataclass(frozen=True)
class FiniteSize:
    """A run of finite length, for `Protocol.problem`.

    The rate holds against collective attacks only. `qdds.plan_key` covers every attack.

    Parameters
    ----------
    signals
        The number N of signals sent.
    test_fraction
        The share of them that is disclosed for parameter estimation.
    epsilon
        The security parameter. Parameter estimation, smoothing, error correction and privacy
        amplification each take a quarter.
    method
        "binomial" gives each outcome a Clopper-Pearson interval. "total" bounds the sum of all
        deviations, which is looser.
    """

    signals: float
    test_fraction: float = 0.05
    epsilon: float = 1e-10
    method: str = "binomial"

    def __post_init__(self) -> None:
        object.__setattr__(self, "signals", number(self.signals, "signals", 2, MAX_SIGNALS))
        object.__setattr__(self, "test_fraction", fraction(self.test_fraction, "test_fraction"))
        object.__setattr__(self, "epsilon", security_parameter(self.epsilon))
        if self.method not in ("binomial", "total"):
            raise InputError(f"method must be 'binomial' or 'total', but is {self.method!r}")
        if min(self._tests, self.signals - self._tests) < 1:
            raise InputError("signals and test_fraction must leave a signal each for test and key")

    @property
    def _tests(self) -> float:
        return self.test_fraction * self.signals

    def _radius(self, outcomes: int) -> float:
        """Bound Σ |frequency − probability|, by Sanov's and Pinsker's inequalities."""
        exponent = math.log(4 / self.epsilon) + outcomes * math.log1p(self._tests)
        # The 1e-7 is the deviation from the expected table that the acceptance test allows.
        return math.sqrt(2 * exponent / self._tests) + 1e-7

    def _penalty(self, key_values: int) -> float:
        """Return the bits a signal that smoothing, verification and privacy amplification cost."""
        rounds = (1 - self.test_fraction) * self.signals
        bits = math.log2(8 / self.epsilon)
        smoothing = 2 * math.log2(2 * key_values + 1) * math.sqrt(rounds * bits)
        verification = math.log2(math.ceil(4 / self.epsilon))
        return (smoothing + verification) / self.signals + 2 * bits / rounds


def problem_of(experiment: Experiment, run: FiniteSize) -> KeyRateProblem:
    """Return the problem of a run whose test rounds show the experiment's frequencies."""
    protocol, decoy, tables = experiment.protocol, experiment.decoy, experiment.tables
    leak = protocol.correction_cost(experiment.at_priors()[0], experiment.f)
    if run.method == "binomial":
        tests = run._tests * experiment.probabilities[:, None, None]
        constraints, _ = _estimate(experiment, tests * tables, run.epsilon / 4)
        return assemble(experiment, constraints, *_charged(experiment, run, leak))
    if decoy:
        raise InputError("decoy analysis needs an interval an outcome: use method='binomial'")
    ball = (protocol.operators, tables.ravel(), run._radius(tables.size))
    return assemble(experiment, [], *_charged(experiment, run, leak), ball)


def problem_from_counts(
    experiment: Experiment, epsilon: float, signals: float | None
) -> KeyRateProblem:
    """Return the problem for a measured experiment, whose counts test a run of `signals`."""
    counts, epsilon = experiment.counts, security_parameter(epsilon)
    assert counts is not None
    run = None
    if signals is not None:
        tests = float(counts.sum())
        if number(signals, "signals") < tests + 1:
            raise InputError(f"signals must exceed the {tests:.0f} test rounds in the counts")
        run = FiniteSize(signals, tests / signals, epsilon)
    constraints, ceiling = _estimate(experiment, counts, epsilon / 4 if run else epsilon)
    leak = experiment.protocol.correction_cost(ceiling, experiment.f)
    if run is None:
        return assemble(experiment, constraints, leak)
    return assemble(experiment, constraints, *_charged(experiment, run, leak))


def _estimate(experiment: Experiment, counts: Array, epsilon: float) -> tuple[Constraints, Array]:
    """Return constraints, and a ceiling on the key's table, at confidence 1 − `epsilon`."""
    priors = experiment.protocol.priors
    if priors is None:
        low, high = binomial_intervals(counts[0], counts.sum(), epsilon)
        return from_table(experiment, low, high), high
    low, high = binomial_intervals(counts, np.sum(counts, axis=-1, keepdims=True), epsilon)
    return from_gains(experiment, low, high), priors * high[0]


def _charged(experiment: Experiment, run: FiniteSize, leak: float) -> tuple[float, float]:
    """Return the leak with the run's penalties, and the share of the rounds that make key."""
    share = 1 - run.test_fraction
    return share * leak + run._penalty(len(experiment.protocol.key_projectors)), share
