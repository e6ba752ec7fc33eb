"""From the counts of a PSK run's rings to the length of its key."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from scipy import special

from qdds.errors import InputError
from qdds.qkd.cv.plan import PskTable
from qdds.qkd.cv.rings import expected_rings
from qdds.qkd.devices.tolerances import NAMES
from qdds.qkd.proofs import files
from qdds.qkd.proofs.psk_length import tariff_of, terms_of
from qdds.qkd.runs.blocks import Reckoning, with_leaks
from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.one_run import DirectKey, DirectScorer, require_no_options
from qdds.qkd.runs.planned import stated_by
from qdds.qkd.runs.result import KeyLength
from qdds.qkd.runs.scorer import Block
from qdds.qkd.runs.settings import whole_count
from qdds.qkd.runs.values import Run, Stated

_UNLIKELY = 30.0
"""Counts are refused if Chernoff's bound on their chance is below exp(−30), for every attack."""


class PskScorer(DirectScorer):
    """The scores of a PSK link's plan."""

    tariff_of = staticmethod(tariff_of)


@dataclass(frozen=True, repr=False, eq=False)
class PskKey(DirectKey):
    """The key of a PSK run, which is one block."""

    def sensitivity(self, **tried: Any) -> NoReturn:
        raise InputError("a plan of dmcv_no_cutoff has no tolerances")

    def _entry(self, counts: list[int | str]) -> tuple[files.Format, Any]:
        return files.PSK_LENGTH, counts

    def _statement(self) -> str:
        problem = self._document.content["problem"]
        return terms_of(problem["plan"]).statement(problem, self.length, self.epsilon)


def length_of_rings(
    counts: Any, leaked_bits: Any, plan: PskTable, given: Stated, sheet: str, reckoning: Reckoning
) -> KeyLength:
    """Score a run of a plan."""
    require_no_options(given, reckoning, "a PSK run", "whose plan states the devices")
    scorer = PskScorer(plan)
    if isinstance(counts, Mapping) or hasattr(counts, "to_frame"):
        [run] = with_leaks([Run(())], leaked_bits)
        total = None if given.signals is None else whole_count(given.signals, "signals", 1)
        listed = scorer.listed(dict(counts.items()), total)
    else:
        run, *others = read_counts(
            counts, given, planned=stated_by(plan), sheet=sheet, symbols=True
        ).runs
        if others or not run.symbols:
            raise InputError("a PSK run is one block, with the columns symbol and count")
        if any(line.errors for line in run.symbols):
            raise InputError("a PSK run has no errors to give: its plan states the Shannon limit")
        run.tolerances.refuse(NAMES, "a PSK run's plan takes the devices as exact")
        [run] = with_leaks([run], leaked_bits)
        listed = scorer.by_symbol(run)
    seen, leak = [count.value for count in listed], run.leaked_bits
    _require_test_fraction(sum(seen[:-1]), seen[-1], plan.test_fraction)
    _require_shot_noise(seen[:-1], plan)

    usual = math.ceil(seen[-1] * plan.leak / (1 - plan.test_fraction))
    account = scorer.account(seen, usual if leak is None else leak)
    if account.is_impossible:
        raise InputError("no attack gives these counts: they score more than their raw key holds")
    limit = seen[-1] * plan.link.shannon_limit()
    luck = math.log2(plan.link.points) * math.sqrt(2 * _UNLIKELY * seen[-1])
    if account.length and leak is not None and leak < limit - luck:
        raise InputError(
            f"leaked_bits is {leak:,}, below the Shannon limit of {limit:,.0f} for the plan. "
            "It must count all that error correction disclosed"
        )
    notes = {"assumed": "the plan's leak for each key round"} if leak is None else {}
    return PskKey(
        [Block(None, scorer, seen, account, leak is None)], notes, _inputs=files.digest_of(counts)
    )


def _surprise(count: int, total: int, chance: float) -> float:
    """Return Chernoff's exponent for a binomial count."""
    seen, usual = np.array([count, total - count], float), np.array([chance, 1 - chance]) * total
    return float(special.kl_div(seen, usual).sum()) - 1e-14 * total


def _require_test_fraction(tests: int, others: int, gamma: float) -> None:
    if _surprise(tests, tests + others, gamma) > _UNLIKELY:
        raise InputError(
            f"{tests:,} of {tests + others:,} rounds are tests, but the plan's test_fraction is "
            f"{gamma:.6g}. Count every test, and as 'key' every other round, discarded or not"
        )


def _require_shot_noise(rings: list[int], plan: PskTable) -> None:
    """Refuse rings that are narrower than the vacuum's. Photons only move an outcome outwards."""
    edges, tests = plan.edges, sum(rings)
    vacuum = expected_rings(edges, 0.0)
    mean = vacuum @ edges
    shortfall = max(mean - np.array(rings, float) @ edges / max(tests, 1), 0.0)
    tilt = shortfall / (vacuum @ (edges - mean) ** 2)
    surprises = [tests * (tilt * shortfall - math.log1p(vacuum @ np.expm1(tilt * (mean - edges))))]
    for at, chance in enumerate(np.exp(-edges)[1:], 1):
        if (beyond := sum(rings[at:])) < tests * chance:
            surprises.append(_surprise(beyond, tests, chance))
    if max(surprises) > _UNLIKELY:
        raise InputError(
            "no state gives these counts: the outcomes spread less than the shot noise and the "
            "electronic_noise alone. Check their scale, and that no test was clipped or dropped"
        )
