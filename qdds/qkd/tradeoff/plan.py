"""A table of scores as a value: what it earns, what it expects, and the proof that it is valid."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, Self

import numpy as np

from qdds.arrays import Array
from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.tolerances import Tolerances
from qdds.qkd.experiments.corners import can_turn
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.free import Coordinate
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.premises import premises, tolerances_of
from qdds.qkd.result import Timed, rounded
from qdds.qkd.settings import fraction, probability, renyi_order
from qdds.qkd.tradeoff.finite import RunSize, Scoring
from qdds.qkd.tradeoff.fit import fitted
from qdds.qkd.tradeoff.programme import Programme, stated
from qdds.qkd.tradeoff.slots import Scorings
from qdds.qkd.tradeoff.tuning import tune


def best_scorings(
    slots_at: Callable[[Array], Sequence[Experiment]],
    free: Sequence[Coordinate],
    sizes: Sequence[RunSize],
    alpha: Any = None,
    test_fraction: Any = None,
) -> tuple[Scorings, Array]:
    """Return the slots' scorings with the longest key, and their `free` coordinates."""
    first = slots_at(np.array([coordinate.start for coordinate in free]))
    checked = {_checked(experiment, alpha, test_fraction) for experiment in first}
    if len(checked) > 1:
        raise InputError("the slots' protocols differ in their test fraction; give test_fraction")

    def build(place: Array, rough: bool = False) -> list[Experiment]:
        slots = zip(slots_at(place) if free else first, sizes, strict=True)
        if rough:
            return [fitted(_unturned(own), size.signals, complain=False) for own, size in slots]
        return [fitted(own, size.signals) for own, size in slots]

    with single_threaded_blas():
        if all(_unturned(experiment) is experiment for experiment in first):
            return tune(build, free, sizes, *checked.pop())
        # An angle multiplies the corners, and costs too little to move the best settings.
        rough, place = tune(partial(build, rough=True), free, sizes, *checked.pop())
        settings = [rough.setting._replace(experiment=own) for own in build(place)]
        return Scorings.of(settings, sizes, rough), place


def _unturned(experiment: Experiment) -> Experiment:
    """Return the experiment without any angle that has corners."""
    tolerances = experiment.tolerances
    if not tolerances.angle_tolerance or not can_turn(experiment.protocol.apparatus, tolerances):
        return experiment
    return replace(experiment, tolerances=replace(tolerances, angle_tolerance=0))


def _checked(
    experiment: Experiment, alpha: Any, test_fraction: Any
) -> tuple[float | None, float | None]:
    """Return α and the test fraction, with None for what is left to choose."""
    alpha = renyi_order(alpha)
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
class ScoreTable(Timed):
    """Valid scores for a programme, and the key that they expect of a run. All is in bits."""

    programme: Programme
    devices: BB84 | None
    size: RunSize
    alpha: float
    bits: Array
    """The score of each symbol."""
    attainable: Array
    """Probabilities that an attack gives, and that are the expected frequencies or near them."""
    entropy: float
    leak: float
    f: float
    lower: float
    upper: float
    premises: list[str]
    proof: Certificate
    """The same as a file states it, which is passed on and never read."""
    notes: Mapping[str, str] = field(default_factory=dict)
    """What a reader must know, such as the analysis that a table of counts got."""
    tuned: Mapping[str, Any] = field(default_factory=dict)
    """The settings of the protocol that were chosen for it."""
    planned_from: frozenset[str] = frozenset()
    """The digests of the counts that it was fitted to, and so may not score."""
    clock_rate: float | None = None

    @classmethod
    def best(cls, experiment: Experiment, size: RunSize, alpha: Any = None) -> Self:
        """Return the best table for an experiment."""
        return cls.of(best_scorings(lambda _: [experiment], [], [size], alpha)[0].slots[0])

    @classmethod
    def of(cls, scoring: Scoring) -> Self:
        """Write down a scoring."""
        (experiment, alpha, _), programme, size = scoring.setting, scoring.programme, scoring.size
        problem: dict[str, Any] = {
            "experiment": stated(experiment, programme),
            "alpha": alpha,
            "scores": scoring.scores.bits.tolist(),
            "signals": float(size.signals),
            "secrecy": size.secrecy,
            "correctness": size.correctness,
            "frequencies": programme.frequencies.tolist(),
            "leak": scoring.leak,
        }
        claim = {"entropy": scoring.entropy, "rate": scoring.lower}
        return cls(
            programme,
            experiment.devices,
            size,
            alpha,
            scoring.scores.bits,
            programme.frequencies,
            scoring.entropy,
            scoring.leak,
            float(experiment.f),
            scoring.lower,
            scoring.upper,
            premises(problem["experiment"]),
            Certificate(files.document(files.PLAN, claim, problem, scoring.scores.entry())),
            planned_from=experiment.counted_from,
            clock_rate=experiment.clock_rate,
        )

    @property
    def signals(self) -> int:
        return self.size.signals

    @property
    def secrecy(self) -> float:
        return self.size.secrecy

    @property
    def correctness(self) -> float:
        return self.size.correctness

    @property
    def test_fraction(self) -> float:
        return self.programme.symbols.test_fraction

    @property
    def tolerances(self) -> Tolerances:
        return self.programme.tolerances

    @property
    def names(self) -> list[Hashable]:
        return self.programme.symbols.names

    @property
    def rate(self) -> float:
        return max(0.0, self.lower)

    @property
    def length(self) -> int:
        return math.floor(Fraction(self.rate) * self.signals)

    @property
    def scores(self) -> dict[Hashable, float]:
        return dict(zip(self.names, self.bits.tolist(), strict=True))

    @property
    def frequencies(self) -> dict[Hashable, float]:
        return dict(zip(self.names, self.programme.frequencies.tolist(), strict=True))

    @property
    def certificate(self) -> Certificate:
        notes = {"upper": self.upper, "f": self.f, **self.notes}
        listed = {
            "tuned": dict(self.tuned),
            "planned_from": sorted(self.planned_from),
            "clock_rate": self.clock_rate,
        }
        notes |= {name: value for name, value in listed.items() if value}
        return Certificate(self.proof.content | {"notes": notes})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON, for `qdds.load_plan`. A failed write spoils no earlier file."""
        self.certificate.save(path)

    def guaranteed(self, abort: float = 1e-3) -> int:
        """Return a length that a run on the planned link reaches, except with probability `abort`.

        Any key shorter than a run's own is safe, so this can serve as a fixed length. It is from
        Chernoff's bound on the sum of the scores, with the leak held at its expected value.
        """
        return guaranteed([self], Fraction(self.lower) * self.signals, abort)

    def _table(self) -> list[tuple[str, str]]:
        first, *others = self.premises
        return [
            ("rate", f"{rounded(self.rate, 8)} bits per signal" + " (no key)" * (not self.length)),
            *self._speed(),
            ("length", f"{self.length} bits expected from {self.signals:.6g} signals"),
            ("lower", rounded(self.lower, 12)),
            ("upper", rounded(self.upper, 12, up=True)),
            ("leak", f"{self.leak:.12g}"),
            ("alpha", f"1 + {self.alpha - 1:.6g}"),
            ("test_fraction", f"{self.test_fraction:.6g}"),
            ("security", f"epsilon = {self.secrecy + self.correctness:.6g}, against every attack"),
            ("tolerances", tolerances_of(self.tolerances.stated())),
            *self.notes.items(),
            ("premises", first),
            *(("", premise) for premise in others),
        ]


def guaranteed(tables: Sequence[ScoreTable], expected: Fraction, abort: float) -> int:
    """Return Chernoff's bound on a key from these slots, given its `expected` length."""
    from scipy.optimize import minimize_scalar

    risk, rounds = -math.log(fraction(abort, "abort")), []
    for table in tables:
        seen = (frequencies := np.array([*table.frequencies.values()])) > 0
        rounds.append((float(table.signals), frequencies[seen], table.entropy - table.bits[seen]))

    def shortfall(log_rate: float) -> float:
        total = risk
        for signals, chances, below in rounds:
            tilt = np.minimum(math.exp(log_rate) * below, 600)
            rest = np.where(abs(tilt) < 1e-4, tilt**2 / 2 * (1 + abs(tilt)), np.expm1(tilt) - tilt)
            total += signals * math.log1p(chances @ rest)
        return total / math.exp(log_rate)

    # Beyond the upper end the worst symbol would be cut off above, and nothing is to be gained.
    reach = math.log(600 / max(1e-300, *(below.max() for *_, below in rounds)))
    least = minimize_scalar(shortfall, bounds=(min(reach, 0) - 60, min(reach, 10))).fun
    return max(0, math.floor(expected - Fraction(least)))
