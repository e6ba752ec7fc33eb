"""Whether saved rows belong to the scan at hand.

A row's stamp holds a digest of the function's name, the grid and the arguments. What the function
does is not in it, since code, variables, files and releases all decide that. So a resume computes
a few saved rows again, and compares.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qdds.scans import schedule
from qdds.scans.grid import Grid
from qdds.scans.identity import fingerprint
from qdds.scans.point import Job, Outcome
from qdds.scans.table import Agenda, ScanTable

_SHARE_OF_ROW = 1e-6
"""How far apart two intervals may lie, as another processor or release gives other digits."""
_SHARE_OF_LARGEST = 1e-12
"""The same, for a result that is zero but for rounding."""
_SCATTERS = 30
"""How far a random function's saved row may lie, in differences between two fresh runs."""


class Identity:
    """The scan at hand, as it stands before its first point."""

    def __init__(self, job: Job, grid: Grid, workers: int | None, client: Any) -> None:
        self._job, self._engine = job, (workers, client)
        function: Any = job.function
        is_named = isinstance(function, partial) or hasattr(function, "__qualname__")
        self.digest = fingerprint(
            [
                function if is_named else type(function),
                list(grid.axes.items()),
                job.fixed,
                job.automatic.columns if job.automatic else list(job.ranges.items()),
                job.tol,
            ]
        )
        while isinstance(function, partial):
            function = function.func
        self.is_built_in = (getattr(function, "__module__", None) or "").startswith("qdds.")

    def discrepancy(self, table: ScanTable, indices: Iterable[int], search: bool) -> str | None:
        """Compute a sample of saved rows again, and describe one that comes out otherwise.

        Optimised parameters keep their saved values, unless a `search` is to start from them.
        """
        saved = {index: table.outcome(index) for index in sorted(indices)}
        good = [index for index, row in saved.items() if row.status == "ok"]
        # A point that killed a worker could kill this process.
        failed = [i for i, row in saved.items() if row.error not in ("", schedule.DIED.error)]
        sample = sorted({*good[:1], *good[len(good) // 2 :][:1], *good[-1:], *failed[:1]})
        work = _Repeat(self._job, [(table.grid.point(i), saved[i].best) for i in sample], search)
        sizes = (abs(saved[index].value) for index in good)
        slack = _SHARE_OF_LARGEST * max(filter(math.isfinite, sizes), default=0)

        fresh = self._run(work, table.labels)
        gaps = [_distance(saved[index], row) for index, row in zip(sample, fresh, strict=True)]
        if max(gaps, default=0) <= slack:
            return None
        scatter = max(map(_distance, fresh, self._run(work, table.labels)))
        if max(gaps) <= _SCATTERS * scatter < math.inf:
            warnings.warn(
                "the function gives other results at each call, so an edit that moves them by "
                f"less than {_SCATTERS * scatter:.1g} would go unseen in the saved rows",
                stacklevel=2,
            )
            return None
        worst = gaps.index(max(gaps))
        point = ", ".join(f"{k} = {v!s:.40}" for k, v in table.grid.point(sample[worst]).items())
        old, new = saved[sample[worst]], fresh[worst]
        advice = "" if old.status == "ok" else " (delete failed rows to have them recomputed)"
        return f"{point or 'it'} gives {_shown(new)}, where the file has {_shown(old)}{advice}"

    def _run(self, work: "_Repeat", labels: set[tuple[str, str]]) -> list[Outcome]:
        """Compute rows again, and add their labels, which no file holds, to `labels`."""
        if not work.rows:
            return []
        table = ScanTable(Grid({"row": range(len(work.rows))}), [], "")
        list(schedule.run(work, Agenda(table), *self._engine))
        labels |= table.labels
        return [table.outcome(k) for k in range(len(work.rows))]


@dataclass(frozen=True)
class _Repeat:
    """A job over saved rows: each one's point, and its optimised parameters unless it failed."""

    job: Job
    rows: list[tuple[dict[str, Any], tuple[float, ...]]]
    search: bool

    def run(self, point: Any, start: Any) -> Outcome:
        job, (values, best) = self.job, self.rows[point["row"]]
        if best and job.ranges and not self.search:
            job, values = replace(job, ranges={}), values | dict(zip(job.ranges, best, strict=True))
        return job.run(values, best or None)._replace(best=())


def _distance(one: Outcome, other: Outcome) -> float:
    """Return the gap between two rows' bounds, or 0 if it is mere rounding."""
    if one.status != "ok" or other.status != "ok":
        return 0.0 if one.status == other.status else math.inf
    low, high = max(one.lower, other.lower), min(one.upper, other.upper)
    return 0.0 if low <= high or math.isclose(low, high, rel_tol=_SHARE_OF_ROW) else low - high


def _shown(row: Outcome) -> str:
    return f"{row.lower:.8g}" if row.status == "ok" else f"a failure ({row.error:.200})"
