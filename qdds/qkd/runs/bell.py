"""From a CHSH test's counts to the length of its key."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NoReturn

from qdds.bell.counts import Tally, as_count
from qdds.bell.tables import read_tally
from qdds.errors import InputError
from qdds.qkd.di.plan import ChshTable
from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.chsh_length import statement_of, tariff_of
from qdds.qkd.proofs.chsh_terms import SYMBOLS
from qdds.qkd.proofs.length import Tariff, as_whole
from qdds.qkd.proofs.verifier import PRECISIONS
from qdds.qkd.runs.blocks import Reckoning
from qdds.qkd.runs.result import KeyLength
from qdds.qkd.runs.scorer import Block, Scorer
from qdds.qkd.runs.sifted import shannon_limit
from qdds.qkd.runs.values import Stated

_LUCK = 40
"""A code beats the Shannon limit by this many bits with a chance of 2^(−40)."""


class ChshScorer(Scorer):
    """The scores of a CHSH test's plan."""

    @cached_property
    def tariff(self) -> Tariff:
        with precision(PRECISIONS[0]):
            return tariff_of(self.table.proof.content["problem"])


@dataclass(frozen=True, repr=False, eq=False)
class ChshKey(KeyLength):
    """The key of a CHSH test, which is one block and has no model of its devices."""

    def sensitivity(self, **tried: Any) -> NoReturn:
        raise InputError("a Bell test assumes nothing about its devices, so it has no tolerances")

    def _statement(self) -> str:
        return statement_of(self._document.content["problem"], self.length, self.epsilon)

    @cached_property
    def _document(self) -> Certificate:
        [block] = self._blocks
        plan = block.scorer.table.proof.content
        problem = {
            "plan": plan["problem"],
            "counts": dict(zip(SYMBOLS, map(as_whole, block.counts), strict=True)),
            "leaked_bits": as_whole(self.leaked_bits),
        }
        claim = {"length": as_whole(self.length), "epsilon": self.epsilon}
        return Certificate(files.document(files.CHSH_LENGTH, claim, problem, plan["proof"]))

    def _table(self) -> list[tuple[str, str]]:
        return [row for row in super()._table() if row[0] != "tolerances"]


def length_of_test(
    counts: Any, leaked_bits: Any, plan: ChshTable, given: Stated, sheet: str, reckoning: Reckoning
) -> KeyLength:
    """Score a run of a plan."""
    _require_no_devices(given)
    if reckoning.most_signals:
        raise InputError("max_signals does not apply to a Bell test, whose length is fixed")
    tally = read_tally(counts, sheet)
    rounds = _rounds(tally, given.signals, plan)
    tally.require_possible(rounds, plan.test_fraction)
    leak = tally.leaked_bits if leaked_bits is None else as_count(leaked_bits, "leaked_bits")
    if tally.leaked_bits not in (None, leak):
        raise InputError(f"leaked_bits is {tally.leaked_bits:,}, but the option says {leak:,}")

    scorer, seen = ChshScorer(plan), [tally.win, tally.lose, rounds - tally.tests]
    limit, f = _limit(tally, plan.flip), reckoning.f
    usual = limit + (seen[2] * _planned_limit(plan) if tally.key_table is None else 0)
    account = scorer.account(seen, math.ceil(f * usual) if leak is None else leak)
    if account.is_impossible:
        raise InputError("no devices give these counts: they score more than their raw key holds")
    if account.length and leak is not None and leak < limit - 2 * rounds.bit_length() - _LUCK:
        raise InputError(
            f"leaked_bits is {leak:,}, below the Shannon limit of {limit:,.0f} for these counts. "
            "It must count all that error correction disclosed, for the test rounds too"
        )
    notes = {
        "chsh": f"{tally.chsh:.5f}, from {tally.tests} tests",
        "tests": f"if either party's test outputs were announced, the leak must include their "
        f"{tally.tests} bits",
    }
    if advice := tally.advice():
        notes["labels"] = advice
    if leak is None:
        notes["assumed"] = f"a leak of {f:g} times the Shannon limit"
    return ChshKey(
        [Block(None, scorer, seen, account, leak is None)], notes, _inputs=files.digest_of(counts)
    )


def _require_no_devices(given: Stated) -> None:
    """Refuse the options that describe a source or a receiver."""
    nothing = Stated()
    for name in (each.name for each in fields(Stated) if each.name != "signals"):
        value, usual = getattr(given, name), getattr(nothing, name)
        if type(value) is not type(usual) or value != usual:
            stated = next(iter(value)) if name == "tolerances" else name
            raise InputError(f"{stated} does not apply to a Bell test, whose devices are unknown")


def _rounds(tally: Tally, signals: Any, plan: ChshTable) -> int:
    stated = None if signals is None else as_count(signals, "signals")
    if tally.key is None:
        if tally.tests > (rounds := plan.signals if stated is None else stated):
            raise InputError(f"there are more tests ({tally.tests:,}) than signals ({rounds:,})")
        return rounds
    if stated not in (None, rounds := tally.tests + tally.key):
        raise InputError(f"the counts add up to {rounds:,} signals, not {stated:,}")
    return rounds


def _limit(tally: Tally, flip: float) -> float:
    """Return the bits that Bob needs for the rounds whose errors the counts show."""
    groups = [(tally.tests, float(tally.lose))]
    if tally.table is not None:
        groups = [
            (tally.table[:, b, x, y].sum(), tally.table[0, b, x, y])
            for b in (0, 1)
            for x in (0, 1)
            for y in (0, 1)
        ]
    if tally.key_table is not None:
        groups += [
            (zeros + ones, zeros + flip * (ones - zeros)) for zeros, ones in tally.key_table.T
        ]
    return sum(shannon_limit(float(bits), float(errors)) for bits, errors in groups)


def _planned_limit(plan: ChshTable) -> float:
    """Return the Shannon limit that the plan expects for a key round."""
    win, lose, key = plan.frequencies.values()
    return max(plan.leak / plan.f - shannon_limit(win + lose, lose), 0.0) / key
