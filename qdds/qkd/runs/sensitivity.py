"""What each tolerance costs a run, or would cost it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError
from qdds.progress import progress
from qdds.qkd.devices.tolerances import IDEAL, NAMES, Tolerances
from qdds.qkd.proofs.length import Account
from qdds.qkd.runs.consistency import is_possible
from qdds.qkd.runs.scorer import Block, Scorer
from qdds.qkd.runs.sifted import Count
from qdds.qkd.tradeoff.fit import TOLERANCE, nearest
from qdds.qkd.tradeoff.programme import Programme
from qdds.qkd.tradeoff.scores import solved
from qdds.qkd.tradeoff.target import Target

USUAL = Tolerances(0.03, 1e-3, 0.95, 1e-7, 0.02, 1e-7)
"""What a tolerance that is not stated is tried at."""


def sensitivities(
    blocks: Sequence[Block], keys: Sequence[Account], tried: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each tolerance: the length if it alone were different.

    One that is stated is tried at 0, and any other at its usual value, unless `tried` has it.
    """
    for name in tried.keys() - set(NAMES):
        raise InputError(f"{name} is no tolerance; they are {', '.join(NAMES)}")
    if (devices := blocks[0].scorer.table.devices) and devices.pairs:
        raise InputError("a run of pairs can have no tolerance, and so has no sensitivity to one")
    stated, length = blocks[0].scorer.table.tolerances, sum(key.length for key in keys)
    with progress("tolerances", len(NAMES)) as task, single_threaded_blas():
        for name in NAMES:
            value = tried.get(name, getattr(IDEAL if name in stated.stated() else USUAL, name))
            try:
                other = _length(blocks, keys, {name: value})
            except InputError:
                if name in tried:
                    raise
                continue  # These devices can't have it.
            row = {"tolerance": name, "stated": getattr(stated, name), "tried": value}
            yield row | {"length": other, "change": other - length}
            task.advance()


def _length(blocks: Sequence[Block], keys: Sequence[Account], changes: Mapping[str, Any]) -> float:
    """Score each block for the link and the α that its own table expects. NaN if it is refused."""

    @cache
    def rescored(scorer: Scorer) -> tuple[Programme, Array]:
        table = scorer.table
        programme = table.programme.within(replace(table.tolerances, **changes))
        programme = replace(programme, frequencies=nearest(programme, table.signals))
        target = Target.finite(programme, table.signals, 1 - 1 / table.alpha)
        return programme, solved(programme, target, TOLERANCE).scores.bits

    surplus = [float(key.surplus) for key in keys]
    for at, block in enumerate(blocks):
        programme, bits = rescored(block.scorer)
        if not is_possible(programme, list(map(Count.exact, block.counts))):
            return math.nan
        change = np.array(block.counts, float) @ (bits - block.scorer.table.bits)
        surplus[min(at, len(keys) - 1)] += 0 if block.dropped else change
    return sum(max(math.floor(own), 0) for own in surplus)
