"""The results of a scan so far, and the order in which the other points can start."""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from qdds.scans import speed
from qdds.scans.grid import Grid
from qdds.scans.point import Outcome, Start

RESULT_COLUMNS = ("lower", "upper", "status", "error")
Task = tuple[int, dict[str, Any], Start]


class ScanTable:
    """One row of figures a grid point, in an array, so that a scan holds nothing else."""

    def __init__(
        self, grid: Grid, optimized: list[str], quantity: str, clock_rates: Sequence[float] = ()
    ) -> None:
        self.grid = grid
        self.optimized = optimized
        self.quantity = quantity
        self.labels: set[tuple[str, str]] = set()
        self.done = np.zeros(grid.size, dtype=bool)
        self._figures = np.full((grid.size, 3 + len(optimized)), np.nan)
        self._clocks = np.reshape(clock_rates, (-1, grid.size))
        self._failures: dict[int, Outcome] = {}

    @property
    def columns(self) -> list[str]:
        timed = [speed.COLUMN] * len(self._clocks)
        return [*self.grid.axes, *self.optimized, *timed, self.quantity, *RESULT_COLUMNS]

    def put(self, index: int, outcome: Outcome) -> None:
        self.done[index] = True
        if outcome.status == "ok":
            self.quantity = outcome.quantity
            self.labels |= {outcome.label} - {Outcome().label}
            self._figures[index] = (outcome.value, outcome.lower, outcome.upper, *outcome.best)
        else:
            self._failures[index] = outcome

    def outcome(self, index: int) -> Outcome:
        """Return what was put at a finished point."""
        value, lower, upper, *best = self._figures[index].tolist()
        found = Outcome(self.quantity, value, lower, upper, best=tuple(best))
        return self._failures.get(index, found)

    def row(self, index: int) -> list[Any]:
        """Return the cells of a finished point, in the order of `columns`."""
        figures = self._figures[index].tolist()
        ending = self._failures.get(index, Outcome())
        parameters = [*self.grid.point(index).values(), *figures[3:]]
        speeds = (figures[0] * self._clocks[:, index]).tolist()
        return [*parameters, *speeds, *figures[:3], ending.status, ending.error]

    def start(self, index: int) -> Start:
        """Return the best parameters of the nearest leader that did not fail."""
        leader = self.grid.leader(index) if self.optimized else None
        while leader is not None and (leader in self._failures or not self.done[leader]):
            leader = self.grid.leader(leader)
        return None if leader is None else tuple(self._figures[leader, 3:].tolist())

    def frame(self) -> Any:
        """Return the table as a pandas DataFrame."""
        import pandas as pd

        numbers = np.arange(self.grid.size)
        parameters = [
            pd.Series(values).array.take(numbers // self.grid.strides[name] % len(values))
            for name, values in self.grid.axes.items()
        ]
        status, error = ["ok"] * self.grid.size, [""] * self.grid.size
        for index, failure in self._failures.items():
            status[index], error[index] = failure.status, failure.error
        speeds = self._figures[:, 0] * self._clocks
        cells = [*parameters, *self._figures.T[3:], *speeds, *self._figures.T[:3], status, error]
        return pd.DataFrame(dict(zip(self.columns, cells, strict=True)))


class Agenda:
    """The unfinished points. With optimisation, each waits for its leader."""

    def __init__(self, table: ScanTable) -> None:
        self._table = table
        self._ready: list[int] = np.flatnonzero(~table.done).tolist()
        self.remaining = len(self._ready)
        if table.optimized:
            self._ready = [
                index
                for index in self._ready
                if (leader := table.grid.leader(index)) is None or table.done[leader]
            ]

    def __len__(self) -> int:
        """Return the number of points that can start now."""
        return len(self._ready)

    def take(self, count: int) -> list[Task]:
        indices = [heapq.heappop(self._ready) for _ in range(min(count, len(self)))]
        return [(i, self._table.grid.point(i), self._table.start(i)) for i in indices]

    def give_back(self, tasks: list[Task]) -> None:
        for index, _, _ in tasks:
            heapq.heappush(self._ready, index)

    def finish(self, index: int, outcome: Outcome) -> None:
        self._table.put(index, outcome)
        self.remaining -= 1
        if self._table.optimized:
            for follower in self._table.grid.followers(index):
                if not self._table.done[follower]:
                    heapq.heappush(self._ready, follower)
