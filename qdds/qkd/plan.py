"""`plan_key`: the scores by which a finite run's key is secure against every attack."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qdds.arrays import Array
from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.free import Coordinate
from qdds.qkd.problem import RateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.premises import premises
from qdds.qkd.result import Report, rounded
from qdds.qkd.settings import fraction, number, probability
from qdds.qkd.tradeoff.finite import Run, Scoring, fitted
from qdds.qkd.tradeoff.tuning import tune

if TYPE_CHECKING:
    from qdds.qkd.runs.result import KeyLength
    from qdds.qkd.runs.scorer import Scorer

TOLERANCE = 1e-9


def plan_key(
    problem: RateProblem,
    signals: float,
    *,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    test_fraction: float | None = None,
    alpha: float | None = None,
) -> Plan:
    """Plan a run of `signals` rounds, whose key is secure against every attack.

    Parameters
    ----------
    problem
        From a built-in protocol, or from `Protocol.problem`. Its frequencies are those to expect.
    signals
        The number of signals that Alice sends.
    secrecy
        A bound on the key's distance from one that Eve knows nothing about.
    correctness
        A bound on the chance that the two keys differ.
    test_fraction
        The share of the kept rounds that is disclosed. By default, the best.
    alpha
        The order of the Rényi entropy, between 1 and 2. By default, the best.

    Examples
    --------
    >>> import qdds
    >>> plan = qdds.plan_key(qdds.protocols.active_decoy_bb84(loss_db=20, error=0.01), 1e9)
    >>> round(plan.rate, 4), plan.guaranteed() < plan.length
    (0.0013, True)
    """
    return best_plan(lambda _: problem, [], signals, secrecy, correctness, test_fraction, alpha)[0]


def best_plan(
    problem_at: Callable[[Array], RateProblem],
    free: Sequence[Coordinate],
    signals: float,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    test_fraction: float | None = None,
    alpha: float | None = None,
) -> tuple[Plan, Array]:
    """Return the best plan over a protocol's `free` coordinates too, and those coordinates."""
    run = Run.of(signals, secrecy, correctness)
    first = experiment_of(problem_at(np.array([coordinate.start for coordinate in free])))
    alpha, test_fraction = checked_choices(first, alpha, test_fraction)

    def build(place: Array) -> Experiment:
        return fitted(experiment_of(problem_at(place)) if free else first, run, TOLERANCE)

    with single_threaded_blas():
        scoring, place = tune(build, free, run, alpha, test_fraction, TOLERANCE)
    return Plan.of(scoring), place


def experiment_of(problem: Any) -> Experiment:
    """Return the experiment behind a problem."""
    if not isinstance(problem, RateProblem):
        raise InputError(f"problem must be a KeyRateProblem, but is a {type(problem).__name__}")
    if problem.experiment is None:
        raise InputError(
            f"this problem has no experiment behind it: {problem.lacks}. A plan needs the states, "
            "the measurements and the probability of every outcome, as bb84_lossy, "
            "active_decoy_bb84 and Protocol.problem give them"
        )
    # A plan tests no frequency, so whatever Bob's POVM leaves out would go unseen.
    wider = problem.experiment.protocol.in_any_light
    return replace(problem.experiment, protocol=wider()) if wider else problem.experiment


def checked_choices(
    experiment: Experiment, alpha: Any, test_fraction: Any
) -> tuple[float | None, float | None]:
    """Return α and the test fraction, with None for what is left to choose."""
    if alpha is not None and not 1 < (alpha := number(alpha, "alpha")) < 2:
        raise InputError(f"alpha must lie strictly between 1 and 2, but is {alpha:.12g}")
    if test_fraction is None:
        return alpha, experiment.test_fraction
    if (test_fraction := probability(test_fraction, "test_fraction")) == 1:
        raise InputError("test_fraction must be below 1, or no round makes key")
    if experiment.test_fraction not in (None, test_fraction):
        raise InputError(
            f"test_fraction must be {experiment.test_fraction:g} for this protocol, whose rounds "
            "in the other basis are its tests; p_z sets their share"
        )
    return alpha, test_fraction


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Report):
    """A table of scores to fix before a run, and the key to expect of that run.

    Attributes
    ----------
    rate, length
        The expected key, in bits a signal and in bits; 0 if there is none.
    lower, upper
        The signed rate of this table, and one that no table beats at this `alpha`.
    entropy, leak
        The expected score, and the expected cost of error correction, in bits a signal.
    scores, frequencies
        For each public symbol, the bits that it earns, and how often to expect it.
    alpha, test_fraction, signals, secrecy, correctness
        The settings, as given or as chosen.
    premises
        What the key's security rests on.
    content
        What `save` writes, as a dictionary. It is the plan's certificate.
    """

    content: dict[str, Any]

    @classmethod
    def of(cls, scoring: Scoring) -> Plan:
        """Write down a scoring."""
        programme, run = scoring.programme, scoring.run
        problem = {
            "experiment": programme.entry(),
            "alpha": scoring.setting.alpha,
            "scores": scoring.table.scores.tolist(),
            "signals": float(run.signals),
            "secrecy": run.secrecy,
            "correctness": run.correctness,
            "frequencies": programme.frequencies.tolist(),
            "leak": programme.leak,
        }
        claim = {"entropy": scoring.entropy, "rate": scoring.lower}
        content = files.document(files.PLAN, claim, problem, scoring.table.entry())
        notes = {"upper": scoring.upper, "f": float(scoring.setting.experiment.f)}
        return cls(content | {"notes": notes})

    @cached_property
    def _run(self) -> Run:
        problem = self.content["problem"]
        return Run(int(problem["signals"]), problem["secrecy"], problem["correctness"])

    @property
    def signals(self) -> int:
        return self._run.signals

    @property
    def secrecy(self) -> float:
        return self._run.secrecy

    @property
    def correctness(self) -> float:
        return self._run.correctness

    @property
    def alpha(self) -> float:
        return self.content["problem"]["alpha"]

    @property
    def test_fraction(self) -> float:
        return self.content["problem"]["experiment"]["symbols"]["test_fraction"]

    @property
    def leak(self) -> float:
        return self.content["problem"]["leak"]

    @property
    def entropy(self) -> float:
        return self.content["claim"]["entropy"]

    @property
    def lower(self) -> float:
        return self.content["claim"]["rate"]

    @property
    def upper(self) -> float:
        return self.content["notes"]["upper"]

    @property
    def rate(self) -> float:
        return max(0.0, self.lower)

    @property
    def length(self) -> int:
        return math.floor(Fraction(self.rate) * self.signals)

    @property
    def scores(self) -> Mapping[Hashable, float]:
        return self._by_symbol("scores")

    @property
    def frequencies(self) -> Mapping[Hashable, float]:
        return self._by_symbol("frequencies")

    @property
    def premises(self) -> list[str]:
        return premises(self.content["problem"]["experiment"])

    @property
    def certificate(self) -> Certificate:
        return Certificate(self.content)

    def _by_symbol(self, entry: str) -> dict[Hashable, float]:
        problem = self.content["problem"]
        names = map(_hashable, problem["experiment"]["symbols"]["names"])
        return dict(zip(names, problem[entry], strict=True))

    def guaranteed(self, abort: float = 1e-3) -> int:
        """Return a length that an honest run reaches, except with probability `abort`.

        Any key shorter than a run's own is safe, so this can serve as a fixed length. It is from
        Chernoff's bound on the sum of the scores, with the leak held at its expected value.
        """
        from scipy.optimize import minimize_scalar

        risk = -math.log(fraction(abort, "abort")) / self.signals
        frequencies = np.array(self.content["problem"]["frequencies"])
        seen = frequencies > 0
        below = self.entropy - np.array(self.content["problem"]["scores"])[seen]

        def shortfall(log_rate: float) -> float:
            tilt = np.minimum(math.exp(log_rate) * below, 600)
            rest = np.where(abs(tilt) < 1e-4, tilt**2 / 2 * (1 + abs(tilt)), np.expm1(tilt) - tilt)
            return (math.log1p(frequencies[seen] @ rest) + risk) / math.exp(log_rate)

        # Beyond the upper end the worst symbol would be cut off above, and nothing is to be gained.
        reach = math.log(600 / max(below.max(), 1e-300))
        least = minimize_scalar(shortfall, bounds=(min(reach, 0) - 60, min(reach, 10))).fun
        return max(0, math.floor(Fraction(self.lower - least) * self.signals))

    def key_length(self, counts: Any, leaked_bits: Any = None, **options: Any) -> KeyLength:
        """Return the key that a run of this plan may keep. The options are `qdds.key_length`'s.

        `counts` is a laboratory's table, or a dict with a count for each of `scores`.
        """
        from qdds.qkd.runs.blocks import key_length

        return key_length(counts, leaked_bits, plan=self, **options)

    @cached_property
    def _scorer(self) -> Scorer:
        from qdds.qkd.runs.scorer import Scorer

        return Scorer(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.content,)  # What is cached holds balls, which don't pickle.

    def _noted(self, **notes: Any) -> Plan:
        return Plan(self.content | {"notes": self.content["notes"] | notes})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON, for `qdds.load_plan`. A failed write spoils no earlier file."""
        files.save(self.content, path)

    def _table(self) -> list[tuple[str, str]]:
        first, *others = self.premises
        return [
            ("rate", f"{rounded(self.rate, 8)} bits per signal" + " (no key)" * (not self.length)),
            ("length", f"{self.length} bits expected from {self.signals:.6g} signals"),
            ("lower", rounded(self.lower, 12)),
            ("upper", rounded(self.upper, 12, up=True)),
            ("leak", f"{self.leak:.12g}"),
            ("alpha", f"1 + {self.alpha - 1:.6g}"),
            ("test_fraction", f"{self.test_fraction:.6g}"),
            ("security", f"epsilon = {self.secrecy + self.correctness:.6g}, against every attack"),
            ("premises", first),
            *(("", premise) for premise in others),
        ]


def _hashable(name: Any) -> Hashable:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name
