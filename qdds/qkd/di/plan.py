"""The plan of a CHSH test: three scores that hold for devices with memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.bell.factors import LOCAL, ORDERS, SLACK, Factors, Tangent, summit
from qdds.errors import SolverError
from qdds.qkd.di.rate import ChshProblem
from qdds.qkd.free import Coordinate
from qdds.qkd.proofs import files
from qdds.qkd.proofs.chsh_terms import SYMBOLS, TEST_OUTPUTS, listed, outputs_of, plan_premises
from qdds.qkd.settings import fraction, number, renyi_order
from qdds.qkd.tradeoff.direct import DirectTable
from qdds.qkd.tradeoff.finite import RunSize

_TEST_ODDS = (-25.0, 3.0)
_LN2 = math.log(2)


class Setting(NamedTuple):
    """All that is fixed before a run."""

    problem: ChshProblem
    size: RunSize
    alpha: float
    test_fraction: float

    @property
    def tangent(self) -> Tangent:
        """The attack that the best factors are tight for."""
        expected, odds = self.problem.win, self.test_fraction / (1 - self.test_fraction)
        return Tangent.best(
            lambda win: odds * (expected - win) / (win * (1 - win)), self.alpha, self.problem.flip
        )

    @property
    def results(self) -> float:
        """The bits a round that it takes to say which tests were won."""
        win = self.problem.win
        return -self.test_fraction * (win * math.log2(win) + (1 - win) * math.log2(1 - win))

    @property
    def leak(self) -> float:
        """Bob corrects secret test outputs too: his differ from a ⊕ xy where he lost."""
        tests = self.results if self.problem.test_outputs == "secret" else 0.0
        return (1 - self.test_fraction) * self.problem.leak + self.problem.f * tests

    @property
    def cost(self) -> float:
        """All that is taken from the factors' mean."""
        public = self.results + self.test_fraction * TEST_OUTPUTS[self.problem.test_outputs]
        return public + self.leak + self.size.penalty((self.alpha - 1) / self.alpha)

    @property
    def earned(self) -> float:
        """The mean of the best factors: what Eve must give up, at the attack that suits her."""
        expected, (win, entropy, _) = max(self.problem.win, LOCAL), self.tangent
        lead = expected - win
        surprise = expected * math.log1p(lead / win) + (1 - expected) * math.log1p(
            -lead / (1 - win)
        )
        tested = max(surprise, 0.0) / (self.alpha - 1) / _LN2
        return self.test_fraction * tested + (1 - self.test_fraction) * entropy


def tuned(
    problem_at: Callable[[Array], Any],
    free: Sequence[Coordinate],
    size: RunSize,
    alpha: Any,
    test_fraction: Any,
) -> tuple[Setting, Array]:
    """Return the setting with the longest key, and its `free` coordinates.

    `alpha` and `test_fraction` are tuned too, if they are None.
    """
    alpha = renyi_order(alpha)
    if test_fraction is not None:
        test_fraction = number(fraction(test_fraction, "test_fraction"), "test_fraction", 1e-30)

    def setting_at(place: Array) -> Setting:
        rest = iter(place[len(free) :])
        return Setting(
            problem_at(place[: len(free)]),
            size,
            1 + math.exp(next(rest)) if alpha is None else alpha,
            float(special.expit(next(rest))) if test_fraction is None else test_fraction,
        )

    def height(place: Array) -> float:
        # A negative rate rises as the tests are given up. Until there is key, climb the ratio.
        setting = setting_at(place)
        earned, cost = setting.earned, setting.cost
        return earned - cost if earned > cost else earned / cost - 1

    # Tests cost about γ, their noise (α − 1)/γ, and hashing log(1/secrecy)/((α − 1) N).
    scale = math.log((1 - math.log2(size.secrecy)) / size.signals) / 3
    axes = [([start], (low, high)) for start, low, high in free]
    axes += [([2 * scale - 3, 2 * scale - 1], ORDERS)] * (alpha is None)
    axes += [([scale - 1, scale + 1], _TEST_ODDS)] * (test_fraction is None)
    starts = map(np.array, product(*(starts for starts, _ in axes)))
    place = summit(height, starts, [bounds for _, bounds in axes])
    return setting_at(place), place[: len(free)]


@dataclass(frozen=True, repr=False, eq=False)
class ChshTable(DirectTable):
    """Valid scores for a CHSH test. No programme stands behind them, and no model of a device."""

    @classmethod
    def planned(cls, setting: Setting) -> Self:
        """Write down the best scores for a setting, once the verifier's check accepts them."""
        (expected, size, alpha, gamma), r = setting, setting.problem.win
        factors = Factors.for_key(setting.tangent, alpha, gamma)
        paid = TEST_OUTPUTS[expected.test_outputs]
        best = np.add(factors, [math.log2(r) - paid, math.log2(1 - r) - paid, 0])
        shares = gamma * r, gamma * (1 - r), 1 - gamma
        problem: dict[str, Any] = {
            "test_fraction": gamma,
            "flip": expected.flip,
            "test_outputs": expected.test_outputs,
            "alpha": alpha,
            "signals": float(size.signals),
            "secrecy": size.secrecy,
            "correctness": size.correctness,
            "frequencies": dict(zip(SYMBOLS, shares, strict=True)),
            "leak": setting.leak,
        }
        content = _proved(best, problem, {"r": r})
        upper = max(setting.earned - setting.cost + SLACK, content["claim"]["rate"])
        return cls._of(content, expected.f, upper)

    @staticmethod
    def _terms(problem: dict[str, Any]) -> tuple[Any, Any, Sequence[str]]:
        return listed(problem["scores"]), listed(problem["frequencies"]), plan_premises(problem)

    @property
    def flip(self) -> float:
        return self.proof.content["problem"]["flip"]

    @property
    def test_outputs(self) -> str:
        return outputs_of(self.proof.content["problem"])

    @property
    def names(self) -> list[Hashable]:
        return list(SYMBOLS)

    def _table(self) -> list[tuple[str, str]]:
        rows = super()._table()
        at = [name for name, _ in rows].index("tolerances")
        rows[at : at + 1] = ("flip", f"{self.flip:.6g}"), ("test_outputs", self.test_outputs)
        return rows


def _proved(best: Array, settings: dict[str, Any], proof: dict[str, Any]) -> dict[str, Any]:
    """Return the certificate of scores that are lowered by the least slack that proves them."""
    # An asymptotic rate needs no ball arithmetic, so it loads only here.
    from qdds.qkd.proofs.balls import Unproved, precision
    from qdds.qkd.proofs.chsh import expected, require_valid
    from qdds.qkd.proofs.verifier import PRECISIONS

    for slack in SLACK * 10.0 ** np.arange(10):
        problem = settings | {"scores": dict(zip(SYMBOLS, (best - slack).tolist(), strict=True))}
        with suppress(Unproved), precision(PRECISIONS[0]):
            require_valid(problem, proof)
            entropy, rate = expected(problem)
            claim = {"entropy": entropy, "rate": rate}
            return files.document(files.CHSH_PLAN, claim, problem, proof)
    raise SolverError("no scores could be proved valid for these settings")
