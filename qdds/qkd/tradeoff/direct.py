"""A table of scores with a proof of its own, outside the general programme."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qdds.qkd.devices.tolerances import IDEAL, Tolerances
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.settings import inefficiency, number
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable


@dataclass(frozen=True, repr=False, eq=False)
class DirectTable(ScoreTable):
    """Valid scores that are read from their certificate. No programme stands behind them."""

    @staticmethod
    def _terms(problem: dict[str, Any]) -> tuple[Any, Any, Sequence[str]]:
        """Return the scores and the frequencies in the order of `names`, and the premises."""
        raise NotImplementedError

    @classmethod
    def loaded(cls, content: dict[str, Any]) -> Self:
        """Return the plan in a file that was verified."""
        notes = dict(content["notes"])
        f, upper = inefficiency(notes.pop("f")), number(notes.pop("upper"), "upper")
        tuned = dict(notes.pop("tuned", {}))
        return cls._of(content, f, upper, tuned=tuned, notes={k: str(v) for k, v in notes.items()})

    @classmethod
    def _of(cls, content: dict[str, Any], f: float, upper: float, **notes: Any) -> Self:
        """Return the table of a certificate that is known to be valid."""
        problem, claim = content["problem"], content["claim"]
        scores, frequencies, premises = cls._terms(problem)
        return cls(
            programme=None,  # type: ignore[arg-type]
            devices=None,
            size=RunSize(int(problem["signals"]), problem["secrecy"], problem["correctness"]),
            alpha=problem["alpha"],
            bits=np.array(scores, float),
            attainable=np.array(frequencies, float),
            entropy=claim["entropy"],
            leak=problem["leak"],
            f=f,
            lower=claim["rate"],
            upper=upper,
            premises=list(premises),
            proof=Certificate({name: part for name, part in content.items() if name != "notes"}),
            **notes,
        )

    @property
    def test_fraction(self) -> float:
        return self.proof.content["problem"]["test_fraction"]

    @property
    def tolerances(self) -> Tolerances:
        return IDEAL

    @property
    def frequencies(self) -> dict[Hashable, float]:
        return dict(zip(self.names, self.attainable.tolist(), strict=True))
