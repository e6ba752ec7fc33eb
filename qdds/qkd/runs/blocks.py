"""A run, or its blocks in turn: from counts to an account of where the bits went."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.progress import Progress
from qdds.qkd.experiments.bb84 import OTHER
from qdds.qkd.runs import consistency, sifted
from qdds.qkd.runs.consistency import ImpossibleCounts
from qdds.qkd.runs.grid import best_table
from qdds.qkd.runs.layouts.reader import naming
from qdds.qkd.runs.scorer import Block, Scorer, digests
from qdds.qkd.runs.settings import whole_count
from qdds.qkd.runs.sifted import Count
from qdds.qkd.runs.values import Run
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable

_DRIFT = 25.0
"""Nats of surprise beyond which a link has changed. Sampling gives about one a symbol."""


def with_leaks(runs: Sequence[Run], leaked_bits: Any) -> list[Run]:
    """Give each run its leak. One number stands for each block, and not for their total."""
    if leaked_bits is None:
        return list(runs)
    leaks = list(leaked_bits) if np.ndim(leaked_bits) else [leaked_bits]
    if len(leaks) not in (1, len(runs)):
        raise InputError(f"leaked_bits has {len(leaks)} entries, for {len(runs)} blocks")
    leaks = [whole_count(leak, "leaked_bits") for leak in leaks] * (len(runs) // len(leaks))
    for run, leak in zip(runs, leaks, strict=True):
        if run.leaked_bits not in (None, leak):
            raise InputError(
                f"row {run.row}: leaked_bits is {run.leaked_bits:,}, but the option says {leak:,}"
            )
    return [replace(run, leaked_bits=leak) for run, leak in zip(runs, leaks, strict=True)]


@dataclass(frozen=True)
class Reckoning:
    """What the blocks of a table share."""

    plan: Scorer | None
    secrecy: float
    correctness: float
    f: float

    def in_turn(self, runs: Sequence[Run], replan: bool) -> Iterator[Block]:
        """Score each block by a table that the blocks before it have fixed, or else by the grid."""
        held, attainable, derived = self.plan, dict[Scorer, Array](), cache(Scorer.derived)
        with Progress("Blocks", len(runs)) as progress:
            for run, after in zip(runs, [*runs[1:], None], strict=True):
                with naming(f"row {run.row}"):
                    scorer, counts = self._counted(run, held, derived)
                    near = attainable.get(scorer, scorer.table.attainable)
                    attainable[scorer] = self.require_fit(scorer, counts, near)
                    block = self.score(run, scorer, counts)
                yield block
                progress.advance()
                if after is None or not run.tallies:
                    continue
                if not self.plan and sifted.devices_of(after) != scorer.table.devices:
                    held = None
                elif replan and _outdated(block, after):
                    held = self._planned(block, counts, after) or held

    def _counted(self, run: Run, held: Scorer | None, derived: Any) -> tuple[Scorer, list[Count]]:
        """Return the scores for a run, given those in hand, and its count of each symbol."""
        if held and run.symbols:
            return held, held.by_symbol(run)
        assert run.signals is not None
        devices = held.table.devices if held else sifted.devices_of(run)
        assert devices is not None
        known = sifted.known_counts(run, devices)
        if held is None:
            counts = sifted.symbol_counts(run, devices)
            consistency.require_possible_table(devices, counts, run.signals)
            held = best_table(devices, counts, RunSize(run.signals, self.secrecy, self.correctness))
        elif not held.reads(known):
            held = derived(held, frozenset(known))
        return held, sifted.in_order(held.table.names, known, run.signals)

    def require_fit(self, scorer: Scorer, counts: list[Count], near: Array) -> Array:
        """Refuse counts that the plan was made from, or that its devices cannot give."""
        table, sources = scorer.table, self.plan.table.planned_from if self.plan else ()
        if sources and digests(dict(zip(table.names, counts, strict=True))).intersection(sources):
            raise InputError(
                "the plan was made from these very counts, so it proves nothing about them; give "
                "a plan from an earlier run, or none"
            )
        if scorer.point:
            return near  # They were tested before the climb.
        return consistency.require_possible(table.programme, table.devices, counts, near)

    def score(self, run: Run, scorer: Scorer, counts: list[Count]) -> Block:
        """Return a run's account, unless its leak or its score cannot be."""
        worst, leak = scorer.worst(counts), run.leaked_bits
        account = scorer.account(
            worst, self._usual_leak(run, scorer, worst) if leak is None else leak
        )
        if account.is_impossible:
            raise ImpossibleCounts(
                "no attack on the devices as stated gives these counts: they score more than their "
                "raw key holds. Check p_z, the intensities and their probabilities"
            )
        if account.length and leak is not None:
            consistency.require_enough_leak(run, leak)
        consistency.require_enough_errors(run)
        return Block(run.block, scorer, worst, account, leak is None)

    def _usual_leak(self, run: Run, scorer: Scorer, counts: list[int]) -> int:
        """Estimate the leak: by the errors in Z, or if they are not given, as the plan expects."""
        table = scorer.table
        rounds = float(np.array(counts, float) @ table.programme.symbols.makes_key)
        if run.tallies:
            limit = sifted.shannon_limit(rounds, rounds * sifted.error_rate(run))
        else:
            limit = rounds * table.leak / table.f / max(table.programme.key_frequency, 1e-300)
        return math.ceil(self.f * limit)

    def _planned(self, block: Block, counts: list[Count], after: Run) -> Scorer | None:
        """Return the best table for a run like this one, unless it was spoilt.

        The errors in Z are left out. They are not public, so no table may depend on them.
        """
        table, account = block.scorer.table, block.account
        assert table.devices is not None and after.signals is not None
        public: dict[Hashable, Count] = dict(zip(table.names, counts, strict=True))
        del public[OTHER]
        experiment = sifted.forecast(table.devices, public, account.signals, 1.0)
        best = ScoreTable.best(experiment, RunSize(after.signals, self.secrecy, self.correctness))
        has_key = best.lower * account.signals > account.leaked_bits
        return Scorer(best, f"planned from block {block.label}") if has_key else None


def _outdated(block: Block, after: Run) -> bool:
    """Tell whether planning from a block would give the next one another table than its own."""
    scorer, table = block.scorer, block.scorer.table
    if scorer.point is not None or not 0.7 < (after.signals or 0) / table.signals < 1.4:
        return True
    expected = np.maximum(table.programme.frequencies, 0.5 / block.account.signals)
    return consistency.surprise(block.counts, expected) > _DRIFT
