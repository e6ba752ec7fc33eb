"""A run, or its blocks in turn: from counts to an account of where the bits went."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.progress import progress
from qdds.qkd.experiments.bb84 import OTHER, kind_of
from qdds.qkd.runs import consistency, sifted
from qdds.qkd.runs.consistency import ImpossibleCounts
from qdds.qkd.runs.grid import best_table
from qdds.qkd.runs.linearity import require_linear
from qdds.qkd.runs.scorer import Block, Scorer, digests
from qdds.qkd.runs.settings import naming, whole_count
from qdds.qkd.runs.sifted import Count
from qdds.qkd.runs.values import Run
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable

_DRIFT = 25.0
"""Nats of surprise beyond which a link has changed. Sampling gives about one a symbol."""
_AT_STAKE = 1e-4
"""The share of a key beyond which a doubtful number of signals must be stated."""


def with_leaks(runs: Sequence[Run], leaked_bits: Any) -> list[Run]:
    """Give each run its leak. One number stands for each block, and not for their total."""
    if leaked_bits is None:
        return list(runs)
    leaks = list(leaked_bits) if np.ndim(np.asarray(leaked_bits, object)) else [leaked_bits]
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
    most_signals: int | None = None
    """What a run that may have stopped early could have had, and so what its scores are for."""
    alpha: float | None = None
    """That of all tables, if they make one key."""

    def size_of(self, run: Run) -> RunSize:
        """Return the size that a run's scores are made for, which its counts can't change."""
        return RunSize(self.most_signals or run.signals or 1, self.secrecy, self.correctness)

    def in_turn(self, runs: Sequence[Run], replan: bool) -> Iterator[Block]:
        """Score each block by a table that the blocks before it have fixed, or else by the grid."""
        held, attainable, derived = self.plan, dict[Scorer, Array](), cache(Scorer.derived)
        pool: list[Block] = []
        with progress("blocks", len(runs)) as task:
            for run, after in zip(runs, [*runs[1:], None], strict=True):
                with naming(f"row {run.row}"):
                    scorer, counts = self._counted(run, held, derived)
                    near = attainable.get(scorer, scorer.table.attainable)
                    attainable[scorer] = self.require_fit(scorer, counts, near)
                    block = self.score(run, scorer, counts)
                yield block
                task.advance()
                if after is None or not run.tallies:
                    continue
                if not self.plan and sifted.devices_of(after) != scorer.table.devices:
                    held = None
                elif replan and self.alpha:
                    pool = [*pool, block] if _is_like(block, pool) else [block]
                    if len(pool).bit_count() == 1:
                        held = self._pooled(pool, after) or held
                elif replan and _outdated(block, self.size_of(after)):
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
            held = best_table(devices, counts, self.size_of(run))
        elif not held.reads(known):
            held = derived(held, frozenset(known), held.table.size, self.alpha)
        return held, sifted.in_order(held.table.names, known, run.signals)

    def require_fit(self, scorer: Scorer, counts: list[Count], near: Array) -> Array:
        """Refuse counts that the plan was made from, or that its devices cannot give."""
        table, sources = scorer.table, self.plan.table.planned_from if self.plan else ()
        if sources and digests(dict(zip(table.names, counts, strict=True))).intersection(sources):
            raise InputError(
                "the plan was made from these very counts, so it proves nothing about them; give "
                "a plan from an earlier run, or none"
            )
        if scorer.point and not self.alpha:
            return near  # They were tested before the climb.
        near = consistency.require_possible(table.programme, table.devices, counts, near)
        require_linear(table, [count.value for count in counts])
        return near

    def score(self, run: Run, scorer: Scorer, counts: list[Count]) -> Block:
        """Return a run's account, unless its leak or its score cannot be."""
        worst, leak = scorer.worst(counts), run.leaked_bits
        if self.most_signals and sum(count.value for count in counts) > self.most_signals:
            raise InputError(f"there are more signals than max_signals, {self.most_signals:,}")
        account = scorer.account(
            worst, self._usual_leak(run, scorer.table, worst) if leak is None else leak
        )
        if account.is_impossible:
            raise ImpossibleCounts(
                "no attack on the devices as stated gives these counts: they score more than their "
                "raw key holds. Check p_z, the intensities and their probabilities"
            )
        is_blind = self.plan and not sifted.has_errors(run)
        limit = _planned_limit(scorer.table, worst) if is_blind else 0.0
        if account.length and leak is not None:
            consistency.require_enough_leak([run], leak, limit)
            if run.as_planned:
                _require_planned_length(scorer.table, worst, account.length)
        consistency.require_enough_errors(run)
        return Block(run.block, scorer, worst, account, leak is None, planned_limit=limit)

    def _usual_leak(self, run: Run, table: ScoreTable, counts: list[int]) -> int:
        """Estimate the leak: by the errors in Z, or if they are not given, as the plan expects."""
        if not (run.tallies or sifted.has_errors(run)):
            return math.ceil(self.f * _planned_limit(table, counts))
        rounds = _key_rounds(table, counts)
        return math.ceil(self.f * sifted.shannon_limit(rounds, rounds * sifted.error_rate(run)))

    def _planned(self, block: Block, counts: list[Count], after: Run) -> Scorer | None:
        """Return the best table for a run like this one, unless it was spoilt.

        The errors in Z are left out. They are not public, so no table may depend on them.
        """
        table, account = block.scorer.table, block.account
        assert table.devices is not None
        public: dict[Hashable, Count] = dict(zip(table.names, counts, strict=True))
        del public[OTHER]
        experiment = sifted.forecast(table.devices, public, account.signals, 1.0)
        best = ScoreTable.best(experiment, self.size_of(after))
        has_key = best.lower * account.signals > account.leaked_bits
        return Scorer(best, f"planned from block {block.label}") if has_key else None

    def _pooled(self, pool: Sequence[Block], after: Run) -> Scorer | None:
        """Return the best table at this α for a link like these blocks', unless it has no key.

        Within one key not even the leak may be used, so the errors in X stand for those in Z.
        """
        table, totals = pool[-1].scorer.table, _totals(pool)
        assert table.devices is not None
        public = {name: Count.exact(n) for name, n in zip(table.names, totals, strict=True)}
        kinds = np.array(list(map(kind_of, table.names)))
        wrong, right = (np.array(totals, float) @ (kinds == own) for own in ("wrong", "right"))
        del public[OTHER]
        link = sifted.forecast(
            table.devices, public, sum(totals), 1.0, wrong / max(wrong + right, 1)
        )
        best = ScoreTable.best(link, self.size_of(after), self.alpha)
        origin = " to ".join(dict.fromkeys(str(block.label) for block in (pool[0], pool[-1])))
        # A few clicks show no errors by chance, and would make the next table far too bold.
        is_enough = (best.entropy - best.leak) * sum(totals) * (best.alpha - 1) > 1
        return Scorer(best, f"planned from block {origin}") if is_enough else None


def _key_rounds(table: ScoreTable, counts: list[int]) -> float:
    return float(np.array(counts, float) @ table.programme.symbols.makes_key)


def _planned_limit(table: ScoreTable, counts: list[int]) -> float:
    """Return the Shannon limit for a run's key rounds, at the errors that its plan expects."""
    expected = max(table.programme.key_frequency, 1e-300)
    return _key_rounds(table, counts) * table.leak / table.f / expected


def _require_planned_length(table: ScoreTable, counts: list[int], length: int) -> None:
    """Refuse the plan's number of signals, if the run looks longer and that would cost key."""
    if OTHER not in table.names:
        return
    at, signals = table.names.index(OTHER), sum(counts)
    seen, usual = signals - counts[at], signals * (1 - table.programme.frequencies[at])
    stake = -table.bits[at] * signals * (seen - usual)
    if seen > usual + consistency.spread(usual) and stake > _AT_STAKE * length * usual:
        raise InputError(
            f"the run has {seen:,} detections, where the plan's {signals:,} signals should give "
            f"{usual:,.0f}. A longer run would have less key for these, so state signals"
        )


def _totals(pool: Sequence[Block]) -> list[int]:
    return list(map(sum, zip(*(block.counts for block in pool), strict=True)))


def _is_like(block: Block, pool: Sequence[Block]) -> bool:
    """Tell whether a block shows the same link as those before it."""
    if not pool or pool[-1].scorer.table.names != block.scorer.table.names:
        return False
    totals = np.array(_totals(pool), float) + 0.5
    return consistency.surprise(block.counts, totals / totals.sum()) < _DRIFT * (1 + 1 / len(pool))


def _outdated(block: Block, size: RunSize) -> bool:
    """Tell whether planning from a block would give the next one another table than its own."""
    scorer, table = block.scorer, block.scorer.table
    if scorer.point is not None or not 0.7 < size.signals / table.signals < 1.4:
        return True
    expected = np.maximum(table.programme.frequencies, 0.5 / block.account.signals)
    return consistency.surprise(block.counts, expected) > _DRIFT
