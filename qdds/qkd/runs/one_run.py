"""What the keys of Bell tests and PSK share: one run, scored by a plan with a proof of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qdds.errors import InputError
from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.length import Tariff, as_whole
from qdds.qkd.proofs.verifier import PRECISIONS
from qdds.qkd.runs.blocks import Reckoning
from qdds.qkd.runs.result import KeyLength
from qdds.qkd.runs.scorer import Scorer
from qdds.qkd.runs.values import Stated


class DirectScorer(Scorer):
    """The scores of a `DirectTable`."""

    @staticmethod
    def tariff_of(plan: dict[str, Any]) -> Tariff:
        """Return what the verifier pays and charges."""
        raise NotImplementedError

    @cached_property
    def tariff(self) -> Tariff:
        with precision(PRECISIONS[0]):
            return self.tariff_of(self.table.proof.content["problem"])


@dataclass(frozen=True, repr=False, eq=False)
class DirectKey(KeyLength):
    """The key of one block, whose certificate holds its plan and its counts."""

    def _entry(self, counts: list[int | str]) -> tuple[files.Format, Any]:
        """Return the certificate's format, and the counts as it holds them."""
        raise NotImplementedError

    @cached_property
    def _document(self) -> Certificate:
        [block] = self._blocks
        plan = block.scorer.table.proof.content
        form, counts = self._entry(list(map(as_whole, block.counts)))
        leak = as_whole(self.leaked_bits)
        problem = {"plan": plan["problem"], "counts": counts, "leaked_bits": leak}
        claim = {"length": as_whole(self.length), "epsilon": self.epsilon}
        return Certificate(files.document(form, claim, problem, plan["proof"]))


def require_no_options(given: Stated, reckoning: Reckoning, run: str, reason: str) -> None:
    """Refuse the options that describe a source or a receiver, or let the `run` stop early."""
    for name, value in given.options().items():
        if name != "signals":
            stated = next(iter(value)) if name == "tolerances" else name
            raise InputError(f"{stated} does not apply to {run}, {reason}")
    if reckoning.most_signals:
        raise InputError(f"max_signals does not apply to {run}, whose length is fixed")
