"""A plan over slots as a value: a table of scores for each slot that is kept, and their one key."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.premises import IN_SLOTS, tolerances_of
from qdds.qkd.result import Report, rounded
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable, guaranteed
from qdds.qkd.tradeoff.slack import SUM_ERROR
from qdds.qkd.tradeoff.slots import Scorings

if TYPE_CHECKING:
    import pandas as pd


class Span(NamedTuple):
    """A stretch of a pass, in seconds, whose rounds belong to one slot."""

    passage: int
    start: float
    end: float
    slot: int


@dataclass(frozen=True, repr=False, eq=False)
class SlotTables(Report):
    """Valid scores for some slots, and the key that they expect together. All is in bits."""

    tables: Mapping[int, ScoreTable]
    """Those of the slots that are kept."""
    sizes: Sequence[int]
    """The signals of every slot."""
    tuned: Mapping[str, Any] = field(default_factory=dict)
    spans: Sequence[Span] = ()
    notes: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, scorings: Scorings, kind: type[ScoreTable]) -> Self:
        """Write down the scorings that earn more than they leak."""
        slots = enumerate(zip(scorings.slots, scorings.shares, strict=True))
        tables = {at: kind.of(scoring) for at, (scoring, share) in slots if share}
        return cls(tables, [scoring.size.signals for scoring in scorings.slots])

    @property
    def _first(self) -> ScoreTable:
        return next(iter(self.tables.values()))

    @property
    def signals(self) -> int:
        return sum(self.sizes)

    @property
    def alpha(self) -> float:
        return self._first.alpha

    @property
    def test_fraction(self) -> float:
        return self._first.test_fraction

    @property
    def secrecy(self) -> float:
        return self._first.secrecy

    @property
    def correctness(self) -> float:
        return self._first.correctness

    def _mean(self, name: str) -> float:
        terms = (getattr(own, name) * (own.signals / self.signals) for own in self.tables.values())
        return math.fsum(terms)

    @property
    def entropy(self) -> float:
        mean = self._mean("entropy")
        return mean - SUM_ERROR * abs(mean) * (len(self.sizes) > 1)

    @property
    def leak(self) -> float:
        return self._mean("leak")

    @property
    def lower(self) -> float:
        size = RunSize(self.signals, self.secrecy, self.correctness)
        penalty = size.penalty((self.alpha - 1) / self.alpha)
        return self.entropy - (self.leak + penalty) * (1 + SUM_ERROR)

    @property
    def upper(self) -> float:
        return self.lower + self._mean("upper") - self._mean("lower")

    @property
    def rate(self) -> float:
        return max(0.0, self.lower)

    @property
    def length(self) -> int:
        return math.floor(Fraction(self.rate) * self.signals)

    @property
    def premises(self) -> list[str]:
        own = (premise for table in self.tables.values() for premise in table.premises)
        return [*dict.fromkeys(own), IN_SLOTS]

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for at, signals in enumerate(self.sizes):
            own = self.tables.get(at)
            bits = math.floor((own.entropy - own.leak) * signals) if own else 0
            rows.append({"slot": at, "signals": signals, "kept": bool(own), "bits": bits})
        return rows

    @property
    def slots(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("slot")

    @property
    def schedule(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(list(self.spans), columns=["pass", "start", "end", "slot"])

    @cached_property
    def certificate(self) -> Certificate:
        slots, proofs, own = [], [], []
        for at, signals in enumerate(self.sizes):
            content = self.tables[at].certificate.content if at in self.tables else {}
            slots.append(
                {"plan": content.get("problem")} | ({} if content else {"signals": float(signals)})
            )
            proofs.append(content.get("proof"))
            own.append({name: content[name] for name in ("claim", "notes") if content})
        claim = {"entropy": self.entropy, "rate": self.lower}
        notes = {"slots": own, "tuned": dict(self.tuned), "schedule": list(map(list, self.spans))}
        document = files.document(files.SLOTS, claim, {"slots": slots}, {"slots": proofs})
        return Certificate(document | {"notes": notes | dict(self.notes)})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON, for `qdds.load_plan`. A failed write spoils no earlier file."""
        self.certificate.save(path)

    def guaranteed(self, abort: float = 1e-3) -> int:
        """Return a length that a run on the planned link reaches, but for a chance of `abort`."""
        return guaranteed(list(self.tables.values()), Fraction(self.lower) * self.signals, abort)

    def _table(self) -> list[tuple[str, str]]:
        slots = []
        for row in self._rows():
            own = (span for span in self.spans if span.slot == row["slot"])
            several = any(span.passage for span in self.spans)
            times = [f"{s.start:g} to {s.end:g} s" + f" of pass {s.passage}" * several for s in own]
            text = f"{row['bits']} bits from" if row["kept"] else "left out, with"
            when = f": {', '.join(times[:4])}{', ...' * (len(times) > 4)}" if times else ""
            slots.append((f"slot {row['slot']}", f"{text} {row['signals']:.6g} signals{when}"))
        ranges = (tolerances_of(table.tolerances.stated()) for table in self.tables.values())
        first, *others = self.premises
        return [
            ("rate", f"{rounded(self.rate, 8)} bits per signal" + " (no key)" * (not self.length)),
            ("length", f"{self.length} bits expected from {self.signals:.6g} signals"),
            *slots,
            ("alpha", f"1 + {self.alpha - 1:.6g}"),
            ("test_fraction", f"{self.test_fraction:.6g}"),
            ("security", f"epsilon = {self.secrecy + self.correctness:.6g}, against every attack"),
            *(("tolerances", line) for line in dict.fromkeys(ranges)),
            *self.notes.items(),
            ("premises", first),
            *(("", premise) for premise in others),
        ]
