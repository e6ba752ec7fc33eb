"""One key from several slots: scores for each, at one α, and one set of penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdds.arrays import Array
from qdds.qkd.tradeoff.finite import RunSize, Scoring, Setting
from qdds.qkd.tradeoff.slack import SUM_ERROR


@dataclass(frozen=True, eq=False)
class Scorings:
    """A scoring for each slot. Its figures are in bits for each signal of the whole run."""

    slots: list[Scoring]

    @classmethod
    def of(
        cls, settings: Sequence[Setting], sizes: Sequence[RunSize], near: Scorings | None = None
    ) -> Scorings:
        """Solve each slot, starting from the corners that mattered at settings `near` these."""
        posed = [each.programme.posed for each in near.slots] if near else [()] * len(sizes)
        return cls([Scoring.of(*each) for each in zip(settings, sizes, posed, strict=True)])

    @cached_property
    def size(self) -> RunSize:
        return replace(self.slots[0].size, signals=sum(each.size.signals for each in self.slots))

    @property
    def setting(self) -> Setting:
        """That of the first slot, which has the α and the test fraction of all."""
        return self.slots[0].setting

    @cached_property
    def shares(self) -> Array:
        """Each slot's share of the signals; or 0 if it would cost key. One is always kept."""
        signals = np.array([each.size.signals for each in self.slots], float)
        surplus = np.array([each.entropy - each.leak for each in self.slots])
        kept = surplus > 0
        if not kept.any():
            kept[np.argmax([each.entropy / max(each.leak, 1e-300) for each in self.slots])] = True
        return signals / signals.sum() * kept

    @property
    def entropy(self) -> float:
        return float(self.shares @ [each.entropy for each in self.slots])

    @property
    def penalty(self) -> float:
        return self.size.penalty(self.setting.beta)

    @property
    def cost(self) -> float:
        leak = float(self.shares @ [each.leak for each in self.slots])
        return (leak + self.penalty) * (1 + SUM_ERROR)

    @property
    def lower(self) -> float:
        return self.entropy - self.cost

    def change_to(self, others: Sequence[Setting]) -> tuple[float, float]:
        """Return how the entropy and the cost change for settings very near these."""
        rows = zip(self.shares, self.slots, others, strict=True)
        changes = [share * np.array(own.change_to(other)) for share, own, other in rows if share]
        entropy, leak = np.sum(changes, axis=0)
        return entropy, leak + self.size.penalty(others[0].beta) - self.penalty
