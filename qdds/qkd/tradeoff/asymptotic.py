"""Endless runs, with the decoy analysis inside the one programme: the limit β → 0 of a plan."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qdds.arrays import Array
from qdds.errors import InfeasibleError, InputError
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.result import KeyRate
from qdds.qkd.tradeoff.programme import Programme
from qdds.qkd.tradeoff.scores import ROUNDING, Table, entropies, tangents_at, valid_table
from qdds.qkd.tradeoff.solve import best_attack, inverse_ceilings
from qdds.qkd.tradeoff.target import Target

_MISFIT = 1e-5
"""The most by which an attack may miss a frequency, beside its ceiling."""


def problem_of(experiment: Experiment) -> KeyRateProblem:
    """Return the problem in which the first intensity is sent in all but a vanishing share."""
    assert experiment.decoy is not None
    # Exact frequencies show as much however rarely they are sampled, so all are posed as equal.
    posed = replace(experiment, decoy=experiment.decoy.evenly(), first_makes_key=True)
    problem = JointProblem(posed, weight=len(experiment.tables))
    problem.experiment = experiment
    return problem


class JointProblem(KeyRateProblem):
    """The rate of an experiment, with all kinds of pulse in one programme.

    `kraus`, `key_projectors` and the constraints are the single photons' key map and source alone.
    The frequencies bind the whole programme, so they are not among the constraints.

    Parameters
    ----------
    intervals
        The least and the greatest probability of each of `programme.symbols`. By default they are
        the experiment's frequencies, exactly.
    leak
        In place of the experiment's own.
    weight
        A factor on the entropy, and on the experiment's own leak.
    """

    def __init__(
        self,
        experiment: Experiment,
        intervals: tuple[Array, Array] | None = None,
        leak: float | None = None,
        weight: float = 1.0,
    ) -> None:
        # A vanishing share of tests shows what any other share does, at no cost.
        tested = 0.5 if experiment.test_fraction is None else experiment.test_fraction
        self.untested = weight / (1 - tested) if experiment.test_fraction is None else weight
        self.experiment, self._posed, self._intervals = experiment, (experiment, tested), intervals
        protocol = experiment.protocol
        leak = self.untested * experiment.leak(tested) if leak is None else leak
        super().__init__(protocol.kraus, protocol.key_projectors, protocol.known, leak)

    @cached_property
    def programme(self) -> Programme:
        """Posed on first use, since a plan poses its own."""
        return Programme.of(*self._posed)

    @property
    def intervals(self) -> tuple[Array, Array]:
        return self._intervals or (self.programme.frequencies,) * 2

    def _bound(self, tol: float, method: str) -> KeyRate:
        if method != "entropy":
            raise InputError(f"method={method!r} does not cover a joint decoy analysis")
        programme, (low, high) = self.programme, self.intervals
        target = Target.exact(programme, low, high)
        answer = best_attack(programme, target, tol / 10)
        probabilities = programme.probabilities(answer.attack)
        misses = abs(probabilities - probabilities.clip(low, high))
        if (misses * inverse_ceilings(target)).max() > _MISFIT:
            worst = programme.symbols.names[(misses * inverse_ceilings(target)).argmax()]
            raise InfeasibleError(
                f"no attack gives these frequencies, least of all that of {worst!r}; check the "
                "intensities, and give measured data as counts"
            )
        tangents = tangents_at(programme, answer.attack, 0.0)
        table = valid_table(programme, target, answer, tangents)
        terms = np.minimum(table.scores * low, table.scores * high)
        entropy = max(float(terms.sum() - ROUNDING * abs(terms).sum()), 0.0)
        lower = self.untested * entropy * (1 - ROUNDING) - self.leak * (1 + ROUNDING)

        # The scores price what the attack misses. Twice that covers a minimum that moves as the
        # square root of the data.
        reached = entropies(programme, answer.attack, tangents).sum() / math.log(2)
        reached += 2 * abs(table.scores) @ misses + 1e-10 * target.scale
        upper = self.untested * max(float(reached), entropy) - self.leak
        # The last channel is that of the signals.
        state = programme.channels[-1].apparatus.shared_state(answer.attack.factors[-1])
        certify = partial(self._certificate, table, entropy, lower)
        return KeyRate(lower, upper, self.leak, state, answer.iterations, certify)

    def _certificate(self, table: Table, entropy: float, rate: float) -> Certificate:
        problem = {
            "experiment": self.programme.entry(),
            "low": self.intervals[0].tolist(),
            "high": self.intervals[1].tolist(),
            "weight": self.untested,
            "leak": self.leak,
        }
        proof = {"scores": table.scores.tolist()} | table.entry()
        claim = {"entropy": entropy, "rate": rate}
        return Certificate(files.document(files.LIMIT, claim, problem, proof))
