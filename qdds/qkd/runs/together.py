"""One key from the slots of a plan, or from a file's blocks."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.experiments.bb84 import kind_of
from qdds.qkd.proofs.length import dropping
from qdds.qkd.runs import consistency, sifted
from qdds.qkd.runs.blocks import Reckoning, with_leaks
from qdds.qkd.runs.grid import best_table
from qdds.qkd.runs.result import KeyLength, OneKey
from qdds.qkd.runs.scorer import Block, Scorer
from qdds.qkd.runs.settings import naming, whole_count
from qdds.qkd.runs.sifted import Count
from qdds.qkd.runs.values import Run


def slot_leaks(runs: Sequence[Run], leaked_bits: Any, slots: int) -> tuple[list[Run], int | None]:
    """Return the runs with any leaks of their own, and the leak of all if one number gives it."""
    if leaked_bits is None:
        return list(runs), None
    if isinstance(leaked_bits, Mapping | list | tuple) or np.ndim(leaked_bits):
        own = leaked_bits if isinstance(leaked_bits, Mapping) else dict(enumerate(leaked_bits))
        kept = [int(run.block or 0) for run in runs]
        if not isinstance(leaked_bits, Mapping) and len(own) == len(kept):
            return with_leaks(runs, list(own.values())), None
        if not set(kept) <= set(own) or (own is not leaked_bits and len(own) != slots):
            raise InputError(f"leaked_bits needs one number, or one for each of {slots} slots")
        return with_leaks(runs, [own[at] for at in kept]), None
    if any(run.leaked_bits is not None for run in runs):
        raise InputError("the table has a leak for each slot, so leave out the option leaked_bits")
    return list(runs), whole_count(leaked_bits, "leaked_bits")


def key_of_slots(runs: Sequence[Run], blocks: list[Block], shared_leak: int | None) -> KeyLength:
    """Return the key of slots that are scored."""
    if shared_leak is not None:
        blocks = [block._replace(estimate=False) for block in blocks]
    return _checked(runs, KeyLength(blocks, one_key=OneKey("slots", shared_leak)))


def key_of_blocks(runs: Sequence[Run], reckoning: Reckoning, replan: bool) -> KeyLength:
    """Score blocks at one α, and drop those that cost more than dropping them does."""
    first = _first_table(runs, reckoning)
    blocks = list(replace(reckoning, plan=first, alpha=first.table.alpha).in_turn(runs, replan))
    beta = 1 - 1 / first.table.alpha
    surplus = np.array([block.account.entropy - block.account.leaked_bits for block in blocks])
    order = np.argsort(surplus)[: np.count_nonzero(surplus < 0)]
    costs = [
        surplus[order[:count]].sum() + float(dropping(len(blocks), count)) / beta
        for count in range(min(len(order) + 1, len(blocks)))
    ]
    for at in order[: np.argmin(costs)]:
        blocks[at] = blocks[at]._replace(dropped=True)
    return _checked(runs, KeyLength(blocks, one_key=OneKey("blocks", None)))


def _first_table(runs: Sequence[Run], reckoning: Reckoning) -> Scorer:
    """Return the first block's scores, whose α is that of all.

    A steady link is best served by the α of the whole run, and one that drifts by that of a block.
    This is between them.
    """
    first, plan = runs[0], reckoning.plan
    sizes = list(map(reckoning.size_of, runs))
    size = replace(sizes[0], signals=math.isqrt(sizes[0].signals * sum(s.signals for s in sizes)))
    if plan and first.symbols:
        return plan
    if first.of_pairs and len(set(sizes)) > 1:
        # α follows from the sizes, and Eve can choose a block's after she has heard those before.
        raise InputError(
            "one key from blocks of pairs needs the same signals in each, or else max_signals: the "
            "most coincidences that a block could have, fixed beforehand"
        )
    devices = plan.table.devices if plan else sifted.devices_of(first)
    assert devices is not None
    if plan:
        found = plan.derived(frozenset(sifted.known_counts(first, devices)), size, None)
        table = replace(found.table, planned_from=plan.table.planned_from)
        return replace(found, table=table, origin="the plan, for one key from these blocks")
    for run in runs:
        if sifted.devices_of(run) != devices:
            raise InputError(f"row {run.row}: the settings differ from the first block's")
    # The price of the grid covers any choice from it, so a dead start need not set α.
    merits = [_merit(run, devices) for run in runs]
    least = max(merits) / 10
    usual = next((run for run, own in zip(runs, merits, strict=True) if own >= least), first)
    assert usual.signals is not None
    with naming(f"row {usual.row}"):
        counts = sifted.symbol_counts(usual, devices)
        consistency.require_possible_table(devices, counts, usual.signals)
    times = size.signals / usual.signals
    return best_table(
        devices, {n: Count.exact(round(c.value * times)) for n, c in counts.items()}, size
    )


def _merit(run: Run, devices: BB84) -> float:
    """Return a rough measure of a block's key, from its tests. It is 0 at errors of 11%."""
    with naming(f"row {run.row}"):
        counts = sifted.symbol_counts(run, devices)
    worth: dict[Hashable, int] = {"right": 1, "wrong": -8}
    return sum(worth.get(kind_of(name), 0) * count.value for name, count in counts.items())


def _checked(runs: Sequence[Run], key: KeyLength) -> KeyLength:
    """Refuse leaks that are too small, which a part with no key of its own was not tested for."""
    assert key.one_key is not None
    if key.length and key.one_key.leaked_bits is not None:
        limit = sum(block.planned_limit for block in key._blocks)
        consistency.require_enough_leak(runs, key.one_key.leaked_bits, limit)
    for run, block in zip(runs, key._blocks, strict=True):
        if key.length and run.leaked_bits is not None and not block.dropped:
            with naming(f"{key.one_key.of[:-1]} {run.block}"):
                consistency.require_enough_leak([run], run.leaked_bits, block.planned_limit)
    if key._accounts[0].is_impossible:
        raise consistency.ImpossibleCounts("the counts score more than their raw key holds")
    return key
