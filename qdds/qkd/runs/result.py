"""What `key_length` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

from qdds.qkd.devices.tolerances import Tolerances
from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.length import Account, Part, as_whole, statement_of, together
from qdds.qkd.proofs.premises import length_premises, tolerances_of
from qdds.qkd.proofs.report.page import Page, Status
from qdds.qkd.proofs.verifier import PRECISIONS, verify
from qdds.qkd.result import Report
from qdds.qkd.runs.scorer import Block, Scorer
from qdds.qkd.runs.sensitivity import sensitivities

if TYPE_CHECKING:
    import pandas as pd

_PENALTIES = {
    "leak_length": "for making the size of the leak public",
    "verification": "for comparing the keys",
    "amplification": "for privacy amplification",
    "choice": "for choosing the scores from the grid, or the blocks to drop",
}


class OneKey(NamedTuple):
    """How the parts of a run make one key."""

    of: str
    """ "slots" or "blocks"."""
    leaked_bits: int | None
    """Their leak, if they were corrected together."""


@dataclass(frozen=True, repr=False, eq=False)
class KeyLength(Report):
    """The number of bits that a run may keep. With blocks, each figure is their sum.

    Attributes
    ----------
    length
        The bits to hash the raw key down to; 0 if there is no key.
    estimate
        Whether the leak was estimated. Such a length must not be used for a key.
    signals, raw_bits
        The signals sent, and the bits of raw key that they gave.
    entropy, leaked_bits, penalties
        The sum of the scores, and all that is taken from it, in bits.
    epsilon
        The key's security parameter: secrecy plus correctness, for each block.
    tolerances, premises
        How far the devices may be from their description in all blocks, and
        what the key's security rests on.
    blocks
        A DataFrame with a row for each block or slot. If they make one key, a row has no `length`,
        but its score less its leak as `before_penalties`. That is an `estimate` if only the leak of
        all is known.
    certificate
        A proof of `length` for `qdds.verify`, with `save(path)`. An estimate has None.
    notes
        The `analysis` that ran, what stating the `receiver` would gain, and any `ignored` columns.
    """

    _blocks: list[Block]
    notes: Mapping[str, str] = field(default_factory=dict)

    one_key: OneKey | None = None
    _inputs: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def _accounts(self) -> list[Account]:
        """That of each key."""
        if self.one_key is None:
            return [block.account for block in self._blocks]
        parts = [Part(b.scorer.tariff, b.counts, self._leak(b), b.dropped) for b in self._blocks]
        with precision(PRECISIONS[0]):
            return [together(parts, self.one_key.leaked_bits or 0, self.one_key.of == "blocks")]

    def _leak(self, block: Block) -> int | None:
        is_shared = self.one_key and self.one_key.leaked_bits is not None
        return None if is_shared else block.account.leaked_bits

    def _sum(self, name: str) -> Any:
        return sum(getattr(account, name) for account in self._accounts)

    @property
    def length(self) -> int:
        return self._sum("length")

    @property
    def estimate(self) -> bool:
        return any(block.estimate for block in self._blocks)

    @property
    def signals(self) -> int:
        return self._sum("signals")

    @property
    def raw_bits(self) -> int:
        return self._sum("raw_bits")

    @property
    def entropy(self) -> float:
        return self._sum("entropy")

    @property
    def leaked_bits(self) -> int:
        return self._sum("leaked_bits")

    @property
    def penalties(self) -> dict[str, float]:
        return {name: self._sum(name) for name in _PENALTIES}

    @cached_property
    def epsilon(self) -> float:
        plans = (block.scorer.table for block in self._blocks[: len(self._accounts)])
        exact = sum(Fraction(plan.secrecy) + Fraction(plan.correctness) for plan in plans)
        return math.nextafter(float(exact), math.inf)

    @cached_property
    def _scorers(self) -> dict[Scorer, int]:
        used = dict.fromkeys(block.scorer for block in self._blocks)
        return {scorer: at for at, scorer in enumerate(used)}

    @property
    def premises(self) -> list[str]:
        own = ((scorer.table.premises, scorer.point is not None) for scorer in self._scorers)
        return length_premises(own, len(self._blocks), self.one_key and self.one_key.of)

    @property
    def blocks(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(list(map(self._row, self._blocks)))

    @property
    def tolerances(self) -> Tolerances:
        return reduce(Tolerances.shared_with, (scorer.table.tolerances for scorer in self._scorers))

    def sensitivity(self, **tried: Any) -> pd.DataFrame:
        """Return, for each tolerance, the `length` and its `change` if that one alone differed.

        One that was `stated` is `tried` at its ideal value, and any other at a usual one, unless a
        keyword gives it. The length is NaN if the counts would be refused. These lengths are
        forecasts, and have no certificate. `qdds.plot.sensitivity` draws them.
        """
        import pandas as pd

        columns = ["tolerance", "stated", "tried", "length", "change"]
        rows = list(sensitivities(self._blocks, self._accounts, tried))
        return pd.DataFrame(rows, columns=columns).set_index("tolerance")

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Verify the length, and write one page of HTML that can be read without qdds."""
        page = self._page() if self.estimate else verify(self)._page()
        replace(page, inputs=self._inputs, notes=self.notes).save(path)

    def _page(self) -> Page:
        status: Status = "estimate" if self.estimate else "unchecked"
        return Page(self._document.content, status, self._statement(), self._inputs, self.notes)

    def _statement(self) -> str:
        return statement_of(self._document.content["problem"], self.length, self.epsilon)

    def _repr_html_(self) -> str:
        return self._page().for_notebook()

    @property
    def certificate(self) -> Certificate | None:
        return None if self.estimate else self._document

    @cached_property
    def _document(self) -> Certificate:
        problem: dict[str, Any] = {
            "tables": [
                {
                    "plan": scorer.table.proof.content["problem"],
                    "grid_point": scorer.point and list(scorer.point),
                    "derived_from": scorer.derived_from,
                }
                for scorer in self._scorers
            ],
            "runs": [
                {
                    "block": block.label,
                    "table": self._scorers[block.scorer],
                    "counts": list(map(as_whole, block.counts)),
                    "leaked_bits": _whole(self._leak(block)),
                }
                | ({"dropped": True} if block.dropped else {})
                for block in self._blocks
            ],
        }
        if self.one_key:
            one = {"of": self.one_key.of, "leaked_bits": _whole(self.one_key.leaked_bits)}
            problem["one_key"] = one
        claim = {
            "length": as_whole(self.length),
            "lengths": [as_whole(account.length) for account in self._accounts],
            "epsilon": self.epsilon,
        }
        proof = {"tables": [scorer.table.proof.content["proof"] for scorer in self._scorers]}
        return Certificate(files.document(files.LENGTH, claim, problem, proof))

    @property
    def _has_blocks(self) -> bool:
        return self._blocks[0].label is not None

    def _table(self) -> list[tuple[str, str]]:
        length = f"{self.length} bits" + " (no key)" * (not self.length)
        if self.one_key:
            length += f" in one key from {len(self._blocks)} {self.one_key.of}"
        elif len(self._blocks) > 1:
            length += f" in {len(self._blocks)} blocks"
        caution = " (an ESTIMATE: give the leaked bits before you keep a key)" * self.estimate
        costs = [(name, self._sum(name), purpose) for name, purpose in _PENALTIES.items()]
        if self._has_blocks and not self.one_key:
            short = self.length - self._sum("surplus")
            costs.append(("written_off", short, "that blocks with no key fell short by"))
        leak = "estimated for" if self.estimate else "disclosed by"
        first, *others = self.premises
        ranges = (tolerances_of(scorer.table.tolerances.stated()) for scorer in self._scorers)
        return [
            ("length", length + caution),
            ("signals", f"{self.signals}, which gave {self.raw_bits} bits of raw key"),
            ("entropy", f"{math.floor(self.entropy)} bits"),
            ("leak", f"{self.leaked_bits} bits {leak} error correction"),
            *((name, f"{math.ceil(bits)} bits {purpose}") for name, bits, purpose in costs if bits),
            ("security", f"epsilon = {self.epsilon:.6g}, against every attack"),
            *([] if self._has_blocks else [("scores", self._blocks[0].scorer.origin)]),
            *(("tolerances", line) for line in dict.fromkeys(ranges)),
            *self.notes.items(),
            ("premises", first),
            *(("", premise) for premise in others),
        ]

    def _row(self, block: Block) -> dict[str, Any]:
        """A part of one key has no length of its own."""
        row = block.row()
        if self.one_key is None:
            return row
        for name in (*_PENALTIES, "epsilon", "length"):
            del row[name]
        row["estimate"] |= self._leak(block) is None
        added = 0 if block.dropped else math.floor(row["entropy"]) - row["leaked_bits"]
        head = {self.one_key.of[:-1]: row.pop("block"), "before_penalties": added}
        return head | row | ({"scores": "dropped"} if block.dropped else {})

    def _rows(self) -> list[dict[str, Any]]:
        """Return the figures of each block, or nothing if the table has no blocks."""
        return list(map(self._row, self._blocks)) if self._has_blocks else []


def _whole(count: int | None) -> int | str | None:
    return None if count is None else as_whole(count)
