"""The public symbol in which each round ends."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.experiments.apparatus import Apparatus

Record = Callable[[tuple[Any, ...]], Hashable]
"""Takes ("test", x, y, *k) or ("key", a, b, *k) to the name under which such a round is counted."""


@dataclass(frozen=True, eq=False)
class Symbols:
    """The symbols' `names`, and for intensity k and outcomes (x, y), which of them a round gets.

    A round that is not kept announces both outcomes. A kept one does so with probability
    `test_fraction`, and otherwise announces its labels and makes key.
    """

    names: list[Hashable]
    test_fraction: float
    tested: Array
    """The symbol of a test round, by (k, x, y); or -1 if there is no such round."""
    keyed: Array
    """The symbol of a key round, by k and announcement; or -1 if k makes no key."""
    kept: Array
    """The announcement, by (x, y); or -1 if the round is not kept."""

    @classmethod
    def of(
        cls,
        apparatus: Apparatus,
        shape: tuple[int, ...],
        key_intensities: Collection[int],
        test_fraction: float,
        record: Record | None,
    ) -> Symbols:
        """Name the symbols of senders whose numbers of intensities are `shape`."""
        kept, index = kept_rounds(apparatus), dict[Hashable, int]()

        def place(*symbol: Any) -> int:
            return index.setdefault(record(symbol) if record else symbol, len(index))

        intensities = list(np.ndindex(shape))
        keyed = np.full((len(intensities), len(apparatus.announcements)), -1)
        for at in key_intensities:
            keyed[at] = [place("key", *a.labels, *intensities[at]) for a in apparatus.announcements]
        tested = np.full((len(intensities), *kept.shape), -1)
        for at, k in enumerate(intensities):
            pairs = np.argwhere((kept < 0) | (test_fraction > 0) | (keyed[at, 0] < 0))
            tested[at, *pairs.T] = [place("test", x, y, *k) for x, y in pairs.tolist()]
        return cls(list(index), test_fraction, tested, keyed, kept)

    @cached_property
    def makes_key(self) -> Array:
        """Whether each symbol is that of key rounds."""
        return np.bincount(self.keyed[self.keyed >= 0], minlength=len(self.names)) > 0

    @cached_property
    def shares(self) -> Array:
        """The probability of each symbol, by symbol, k and the pair (x, y) as one index."""
        symbols = np.arange(len(self.names))[:, None, None]
        kept, tested = self.kept.ravel(), self.tested.reshape(len(self.tested), -1)
        keyed = self.keyed[:, kept]
        testing = np.where((kept < 0) | (keyed < 0), 1, self.test_fraction)
        return (tested == symbols) * testing + (keyed == symbols) * (1 - testing)

    @cached_property
    def key_shares(self) -> Array:
        """The chance that a kept round makes key under a symbol, by announcement, symbol and k."""
        named = self.keyed.T[:, None] == np.arange(len(self.names))[:, None]
        return named * (1 - self.test_fraction)

    @cached_property
    def owners(self) -> Array:
        """A symbol of each (k, x, y): that of its test, if it is ever tested."""
        return np.where(self.tested < 0, self.keyed[:, self.kept], self.tested)

    def total(self, table: Array) -> Array:
        """Return the frequency of each symbol, given that of each (k, x, y)."""
        return self.shares.reshape(len(self.names), -1) @ table.ravel()

    def spread(self, frequencies: Array, table: Array) -> Array:
        """Undo `total`: share each symbol's frequency among its rounds, as `table` does."""
        table = np.maximum(table, 1e-100)
        return table * frequencies[self.owners] / self.total(table)[self.owners]

    def entry(self) -> dict[str, Any]:
        """Return the symbols as a certificate states them."""
        return {
            "names": [_plain(name) for name in self.names],
            "test_fraction": self.test_fraction,
            "tested": self.tested.tolist(),
            "keyed": self.keyed.tolist(),
        }


def kept_rounds(apparatus: Apparatus) -> Array:
    """Return the announcement of each pair of outcomes, or -1 if the round is not kept."""
    kept = np.full((len(apparatus.alice), len(apparatus.bob)), -1)
    for at, announcement in enumerate(apparatus.announcements):
        for xs, ys in announcement.outcomes:
            kept[np.array(xs)[:, None], ys] = at
    return kept


def _plain(name: Any) -> Any:
    """Return a name as JSON holds it: a tuple as a list, and an odd label as its text."""
    if isinstance(name, tuple):
        return [_plain(part) for part in name]
    name = name.item() if isinstance(name, np.generic) else name
    return name if name is None or isinstance(name, str | int | float) else repr(name)
