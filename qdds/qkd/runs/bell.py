"""From a CHSH test's counts to the length of its key."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

from qdds.bell.counts import Tally
from qdds.bell.tables import read_tally
from qdds.errors import InputError
from qdds.formats.text import shown
from qdds.qkd.di.plan import ChshTable
from qdds.qkd.proofs import files
from qdds.qkd.proofs.chsh_length import statement_of, tariff_of
from qdds.qkd.proofs.chsh_terms import SYMBOLS, flip_entropy, key_premises
from qdds.qkd.runs.blocks import Reckoning
from qdds.qkd.runs.layouts import parameters
from qdds.qkd.runs.layouts.titles import Title
from qdds.qkd.runs.one_run import DirectKey, DirectScorer, require_no_options
from qdds.qkd.runs.planned import stated_by
from qdds.qkd.runs.result import KeyLength
from qdds.qkd.runs.scorer import Block
from qdds.qkd.runs.sifted import shannon_limit
from qdds.qkd.runs.values import Stated

_LUCK = 40
"""A code beats the Shannon limit by this many bits with a chance of 2^(−40)."""


class ChshScorer(DirectScorer):
    """The scores of a CHSH test's plan."""

    tariff_of = staticmethod(tariff_of)


@dataclass(frozen=True, repr=False, eq=False)
class ChshKey(DirectKey):
    """The key of a CHSH test, which is one block and has no model of its devices."""

    @property
    def premises(self) -> list[str]:
        return key_premises(self._document.content["problem"]["plan"])

    def sensitivity(self, **tried: Any) -> NoReturn:
        raise InputError("a Bell test assumes nothing about its devices, so it has no tolerances")

    def _statement(self) -> str:
        return statement_of(self._document.content["problem"], self.length, self.epsilon)

    def _entry(self, counts: list[int | str]) -> tuple[files.Format, Any]:
        return files.CHSH_LENGTH, dict(zip(SYMBOLS, counts, strict=True))

    def _table(self) -> list[tuple[str, str]]:
        return [row for row in super()._table() if row[0] != "tolerances"]


def length_of_test(
    counts: Any, leaked_bits: Any, plan: ChshTable, given: Stated, sheet: str, reckoning: Reckoning
) -> KeyLength:
    """Score a run of a plan."""
    require_no_options(given, reckoning, "a Bell test", "whose devices are unknown")
    tally = read_tally(counts, sheet)
    tally.require_settings(plan.test_fraction, plan.flip, plan.test_outputs)
    parameters.check_bell_test(
        [Title(row, "", *own) for row, *own in tally.others], stated_by(plan)
    )
    leak, rounds = tally.count("leaked_bits", leaked_bits), tally.rounds(given.signals)
    assumed = [f"a leak of {reckoning.f:g} times the Shannon limit"] * (leak is None)
    if rounds is None:
        if leak is not None:
            raise InputError(
                "the counts do not say how many rounds were no tests. Give the count 'key', the "
                "rows with y = 2, or signals: the run's own number, which may not be the plan's"
            )
        rounds = max(plan.signals, tally.tests)
        assumed.append(f"the plan's {plan.signals} rounds")
    tally.require_possible(rounds, plan.test_fraction)

    scorer, seen = ChshScorer(plan), [tally.win, tally.lose, rounds - tally.tests]
    limit, floor = _limit(tally, plan), seen[2] * flip_entropy(plan.flip)
    usual = max(limit + (seen[2] * _planned_limit(plan) if tally.key_table is None else 0), floor)
    account = scorer.account(seen, math.ceil(reckoning.f * usual) if leak is None else leak)
    if account.is_impossible:
        raise InputError("no devices give these counts: they score more than their raw key holds")
    notes = {"chsh": f"{tally.chsh:.5f}, from {tally.tests} tests"}
    if account.length and leak is not None:
        if leak < floor:
            raise InputError(
                f"leaked_bits is {leak:,}, below the {math.ceil(floor):,} that flip = "
                f"{plan.flip:.6g} alone costs in {seen[2]:,} key rounds. If Alice did not flip her "
                "bits, this plan does not hold"
            )
        if leak < limit - 2 * rounds.bit_length() - _LUCK:
            raise InputError(
                f"leaked_bits is {leak:,}, below the Shannon limit of {limit:,.0f} for these "
                "counts. It must count all that error correction disclosed"
                + ", for the test rounds too"
                * (plan.test_outputs == "secret")
            )
        if leak < usual:
            notes["caution"] = (
                f"the leak is below the Shannon limit of {usual:.0f} bits that was to be expected; "
                "check that it counts all that error correction disclosed"
            )
    if rounds != plan.signals:
        notes["rounds"] = (
            f"{rounds}, where the plan has {plan.signals}. The key is secure only if that number "
            "was fixed before the run, and no round was discarded"
        )
    if advice := tally.advice():
        notes["labels"] = advice
    if tally.unread:
        notes["ignored"] = f"the remarks {', '.join(map(shown, tally.unread))}"
    if assumed:
        notes["assumed"] = ", and ".join(assumed)
    return ChshKey(
        [Block(None, scorer, seen, account, leak is None)], notes, _inputs=files.digest_of(counts)
    )


def _limit(tally: Tally, plan: ChshTable) -> float:
    """Return the bits that Bob needs for the rounds whose errors the counts show."""
    groups: list[tuple[Any, Any]] = []
    if plan.test_outputs == "secret" and tally.table is None:
        groups = [(tally.tests, tally.lose)]
    elif plan.test_outputs == "secret" and tally.table is not None:
        groups = [(both.sum(), both[0]) for both in tally.table.reshape(2, -1).T]
    if tally.key_table is not None:
        groups += [(both.sum(), both[0]) for both in tally.key_table.T]
    return sum(shannon_limit(float(bits), float(errors)) for bits, errors in groups)


def _planned_limit(plan: ChshTable) -> float:
    """Return the Shannon limit that the plan expects for a key round."""
    win, lose, key = plan.frequencies.values()
    tests = shannon_limit(win + lose, lose) if plan.test_outputs == "secret" else 0.0
    return max(plan.leak / plan.f - tests, 0.0) / key
