"""A table of scores, applied to counts by symbol or to a laboratory's tallies."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from qdds.errors import InputError
from qdds.formats.text import shown
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.length import Account, Tariff
from qdds.qkd.proofs.verifier import PRECISIONS
from qdds.qkd.runs import sifted
from qdds.qkd.runs.settings import check_intensities, complete, whole_count, with_settings
from qdds.qkd.runs.values import Run

if TYPE_CHECKING:
    from qdds.qkd.plan import Plan

_REST = "other"
"""The symbol of the rounds that a laboratory does not count."""


class Settings(NamedTuple):
    """What a plan for detections and errors fixes. Single photons have no intensities."""

    p_z: float
    intensities: tuple[float, ...]
    probabilities: tuple[float, ...]

    @classmethod
    def of(cls, run: Run) -> Settings:
        """Return those of a run that is `complete`."""
        shares = tuple(tally.probability or 0 for tally in run.tallies)
        return cls(run.p_z or 0, run.intensities, shares)


class Scorer:
    """A plan, and its `point` on the grid if the counts chose it."""

    def __init__(self, plan: Plan, point: tuple[int, ...] | None = None) -> None:
        self.plan, self.point, self.names = plan, point, list(plan.scores)
        self.problem: dict[str, Any] = plan.content["problem"]
        self.beta = (plan.alpha - 1) / plan.alpha
        self.sources = frozenset(plan.content["notes"].get("planned_from", ()))
        with precision(PRECISIONS[0]):
            self.tariff = Tariff(self.problem, chosen=point is not None)
        frequencies = self.problem["frequencies"]
        self.key_share = max(sum(frequencies[at] for at in self.tariff.keyed), 1e-300)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.plan, self.point)

    def account(self, counts: Sequence[int], leaked_bits: int) -> Account:
        """Return the account of a run, by the arithmetic that `verify` uses."""
        with precision(PRECISIONS[0]):
            return self.tariff.account(counts, leaked_bits)

    @cached_property
    def settings(self) -> Settings | None:
        """The settings, if the symbols are detections and errors."""
        experiment = self.problem["experiment"]
        laser = experiment["laser"] or {"intensities": [], "probabilities": [1.0]}
        count = len(laser["intensities"])
        names = [(kind, k) for kind in sifted.KINDS for k in range(count)] or sifted.KINDS
        if set(self.names) != {_REST, *names} or "states" not in experiment["alice"]:
            return None
        p_z = float(f"{sum(experiment['alice']['probabilities'][:2]):.14g}")
        return Settings(p_z, tuple(laser["intensities"]), tuple(laser["probabilities"]))

    @cached_property
    def _places(self) -> list[int]:
        """The plan's index of each intensity, from the strongest down."""
        intensities = self.settings.intensities if self.settings else ()
        return sorted(range(len(intensities)), key=lambda k: -intensities[k]) or [0]

    def completed(self, run: Run) -> Run:
        """Return a run with the plan's settings, if it agrees with them."""
        if run.symbols:
            return run
        if self.settings is None:
            examples = ", ".join(shown(label(name)) for name in self.names[:3])
            raise InputError(
                "this plan's symbols are not detections and errors, as active_decoy_bb84's are; "
                f"give a table (symbol, count), with a row for each of {examples} and so on"
            )
        p_z, intensities, probabilities = self.settings
        check_intensities(run, intensities, "the plan")
        unstated = run.signals is None and run.tallies[0].sent is None
        run = with_settings(
            run,
            p_z=p_z,
            probabilities=[probabilities[k] for k in self._places],
            signals=self.plan.signals if unstated else None,
            source="the plan",
        )
        return complete(run)

    def counts_of(self, run: Run) -> list[int]:
        """Return the count of each symbol, for a run that is `completed`."""
        if not run.symbols:
            counts = sifted.symbol_counts(run, self._places)
            return [counts[name] for name in self.names]
        if self.settings and run.p_z and not math.isclose(run.p_z, self.settings.p_z):
            raise InputError(
                f"row {run.row}: p_z is {run.p_z:.9g}, but the plan says {self.settings.p_z:.9g}"
            )
        given: dict[Hashable, int] = {}
        for text, row, times in run.symbols:
            if (name := self._by_label.get(_bare(text))) is None:
                raise InputError(f"row {row}: the plan has no symbol {shown(text)}")
            if name in given:
                raise InputError(f"row {row}: the symbol {shown(text)} was already given")
            given[name] = times
        return self.listed(given, run.signals)

    @cached_property
    def _by_label(self) -> dict[str, Hashable]:
        names = {_bare(label(name)): name for name in self.names}
        if len(names) < len(self.names):
            raise InputError("two of the plan's symbols are spelt alike; give the counts as a dict")
        return names

    def listed(self, counts: Mapping[Hashable, Any], signals: int | None) -> list[int]:
        """Return counts by name in the plan's order. None may go missing: it may be the errors."""
        given = {name: whole_count(n, f"the count of {name!r}") for name, n in counts.items()}
        for name in given.keys() - set(self.names):
            raise InputError(f"the plan has no symbol {name!r}; they are the keys of plan.scores")
        missing = [name for name in self.names if name not in given]
        seen, total = sum(given.values()), signals or self.plan.signals
        if missing == [_REST]:
            if seen > total:
                raise InputError(f"there are more detections ({seen:,}) than signals ({total:,})")
            given[_REST] = total - seen
        elif missing and seen != total:
            lost = next(name for name in missing if name != _REST)
            raise InputError(f"there is no count for {label(lost)!r}; if it is 0, say so")
        elif not seen or (signals and seen != signals):
            raise InputError(f"the counts add up to {seen:,} signals, not {total:,}")
        return [given.get(name, 0) for name in self.names]

    def surprise(self, counts: Sequence[int]) -> float:
        """Return Σ n ln(n/expected), in nats: how badly the plan foresaw these counts.

        No table at this α can score them higher by more than that, over β.
        """
        signals, total = sum(counts), 0.0
        for seen, frequency in zip(counts, self.problem["frequencies"], strict=True):
            expected = max(frequency * signals, 0.5)
            excess = seen - expected
            total += (seen * math.log1p(excess / expected) if excess > -expected else 0) - excess
        return total


def label(name: Hashable) -> str:
    """Return a symbol's name as a table spells it."""
    return " ".join(map(label, name)) if isinstance(name, tuple) else str(name)


def _bare(text: str) -> str:
    """Let ('key', 0), key_0 and "Key 0" be one name."""
    return " ".join(re.sub(r"""[()\[\]'",;_]""", " ", text).casefold().split())


def digest(names: Sequence[Hashable], counts: Sequence[int]) -> str:
    """Name a run by its detections, whatever layout they were saved in."""
    seen = sorted(n for name, n in zip(names, counts, strict=True) if name != _REST)
    return hashlib.sha256(repr(seen).encode()).hexdigest()[:16]
