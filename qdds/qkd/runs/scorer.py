"""A table of scores, applied to counts by symbol or to a laboratory's tallies."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from qdds.errors import InputError
from qdds.formats.text import shown
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.experiments.bb84 import KINDS, OTHER, gains_of, kind_of, ordinary
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.length import Account, Tariff
from qdds.qkd.proofs.verifier import PRECISIONS
from qdds.qkd.runs import sifted
from qdds.qkd.runs.settings import merged, whole_count
from qdds.qkd.runs.sifted import Count, SymbolCounts
from qdds.qkd.runs.values import Run
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.fit import fitted
from qdds.qkd.tradeoff.plan import ScoreTable

_DISTINCT = 1e13
"""Two runs have the same counts with a chance of less than one over the root of their product."""


@dataclass(frozen=True, eq=False)
class Scorer:
    """A table of scores, and where it came from."""

    table: ScoreTable
    origin: str = "the plan"
    point: tuple[int, ...] | None = None
    """Its place on the grid, if the counts chose it."""
    derived_from: str | None = None
    """The digest of the plan whose forecast it was made for, if that has other symbols."""

    def __reduce__(self) -> tuple[Any, ...]:
        # What is cached holds balls, which don't pickle.
        return type(self), (self.table, self.origin, self.point, self.derived_from)

    @cached_property
    def tariff(self) -> Tariff:
        with precision(PRECISIONS[0]):
            return Tariff(self.table.proof.content["problem"], chosen=self.point is not None)

    def account(self, counts: Sequence[int], leaked_bits: int) -> Account:
        """Return the account of a run, by the arithmetic that `verify` uses."""
        with precision(PRECISIONS[0]):
            return self.tariff.account(counts, leaked_bits)

    def worst(self, counts: Sequence[Count]) -> list[int]:
        """Return the counts that score least, of all that their rounded digits allow."""
        values = [count.value for count in counts]
        if any(count.low < count.high for count in counts):
            bits, rest = self.table.bits, self.table.names.index(OTHER)
            ends = [c.low if s > bits[rest] else c.high for c, s in zip(counts, bits, strict=True)]
            ends[rest] = max(ends[rest] + sum(values) - sum(ends), 0)
            return ends
        return values

    def reads(self, known: SymbolCounts) -> bool:
        """Tell whether a table with these counts shows all the symbols."""
        return all(name == OTHER or name in known for name in self.table.names)

    def derived(self, known: Iterable[Hashable], size: RunSize, alpha: float | None) -> Scorer:
        """Return the best scores for the `known` symbols, on the link that this table expects.

        They follow from this table and from which counts are recorded, and from no count.
        """
        table, devices, names = self.table, self.table.devices, set(known)
        assert devices is not None
        if "key" in map(kind_of, table.names):
            rights = (name for name in table.names if kind_of(name) == "right")
            merged = (("x", *name[1:]) if isinstance(name, tuple) else "x" for name in rights)
            names &= {*table.names, *merged}
        gains = gains_of(devices, table.programme.symbols, table.programme.frequencies)
        experiment = ordinary(devices, gains, sifted.finest(names), table.f)
        found = ScoreTable.best(fitted(experiment, table.signals, complain=False), size, alpha)
        parent = self.derived_from or table.proof.content["problem_sha256"]
        return Scorer(found, f"{self.origin}, for this table's symbols", None, parent)

    def by_symbol(self, run: Run) -> list[Count]:
        """Return the counts of a table that lists the symbols."""
        given: dict[Hashable, int] = {}
        has_errors = any(line.errors for line in run.symbols)
        keyed = self.table.programme.symbols.makes_key if has_errors else ()
        for text, row, times, errors in run.symbols:
            if (name := self._by_label.get(_bare(text))) is None:
                raise InputError(f"row {row}: the plan has no symbol {shown(text)}")
            if name in given:
                raise InputError(f"row {row}: the symbol {shown(text)} was already given")
            if has_errors and keyed[at := self.table.names.index(name)] and times and not errors:
                raise InputError(f"row {row}: give the errors in every row of key rounds, or none")
            if errors and errors[0] and not keyed[at]:
                raise InputError(f"row {row}: {shown(text)} makes no key; leave its errors blank")
            given[name] = times
        return self.listed(given, run.signals)

    @cached_property
    def _by_label(self) -> dict[str, Hashable]:
        names = {_bare(label(name)): name for name in self.table.names}
        if len(names) < len(self.table.names):
            raise InputError("two of the plan's symbols are spelt alike; give the counts as a dict")
        return names

    def listed(self, counts: Mapping[Hashable, Any], signals: int | None) -> list[Count]:
        """Return counts by name in the plan's order. None may go missing: it may be the errors."""
        given = {name: whole_count(n, f"the count of {name!r}") for name, n in counts.items()}
        for name in given.keys() - set(self.table.names):
            raise InputError(f"the plan has no symbol {name!r}; they are the keys of plan.scores")
        missing = [name for name in self.table.names if name not in given]
        seen, total = sum(given.values()), signals or self.table.signals
        if missing == [OTHER]:
            if seen > total:
                raise InputError(f"there are more detections ({seen:,}) than signals ({total:,})")
            given[OTHER] = total - seen
        elif missing and seen != total:
            lost = next(name for name in missing if name != OTHER)
            raise InputError(f"there is no count for {label(lost)!r}; if it is 0, say so")
        elif not seen or (signals and seen != signals):
            raise InputError(f"the counts add up to {seen:,} signals, not {total:,}")
        return [Count.exact(given.get(name, 0)) for name in self.table.names]


class Block(NamedTuple):
    """A run or a block of one, scored."""

    label: str | None
    scorer: Scorer
    counts: list[int]
    account: Account
    estimate: bool
    dropped: bool = False
    planned_limit: float = 0.0
    """The Shannon limit on the plan's link, if the run does not give its errors."""

    def row(self) -> dict[str, Any]:
        """Return its figures by name."""
        figures, plan = self.account._asdict(), self.scorer.table
        del figures["surplus"], figures["is_impossible"]
        head = {"block": self.label, "length": self.account.length, "estimate": self.estimate}
        tail = {"epsilon": plan.secrecy + plan.correctness, "scores": self.scorer.origin}
        return head | figures | tail


def label(name: Hashable) -> str:
    """Return a symbol's name as a table spells it."""
    return " ".join(map(label, name)) if isinstance(name, tuple) else str(name)


def _bare(text: str) -> str:
    """Let ('key', 0), key_0 and "Key 0" be one name."""
    return " ".join(re.sub(r"""[()\[\]'",;_]""", " ", text).casefold().split())


def digests_of(runs: Sequence[Run], devices: BB84) -> frozenset[str]:
    """Return the digests of each block, and of their sum."""
    each = (digests(sifted.symbol_counts(run, devices)) for run in (merged(runs), *runs))
    return frozenset().union(*each)


def digests(counts: SymbolCounts) -> frozenset[str]:
    """Name a run by its detections, whatever layout they were saved in.

    Those in Z alone name it too, if another run is not likely to have the same.
    """

    def seen(*left_out: str) -> list[int]:
        return sorted(
            count.value for name, count in counts.items() if kind_of(name) not in left_out
        )

    keyed = seen(OTHER, *KINDS[1:])
    lists = [seen(OTHER), seen(OTHER, "cross"), *[keyed] * (math.prod(keyed) > _DISTINCT)]
    return frozenset(hashlib.sha256(repr(own).encode()).hexdigest()[:16] for own in lists)
