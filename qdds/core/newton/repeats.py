"""The range space of a form in which a set's rows repeat. Each repeat would be a constraint."""

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.core.newton.range_space import Layout, RangeSpaceSystem
from qdds.core.newton.system import NewtonSystem


class _Merged(Protocol):
    """A set on its distinct rows, as in `qdds.blocks.merged`."""

    kept: Array

    def metric(self, whole: Local) -> Local: ...
    def copied(self, rows: Array) -> Array: ...
    def added(self, rows: Array) -> Array: ...
    def shared_out(self, whole: Local, ds: Array, sums: Array) -> Array: ...


class MergedSystem(NewtonSystem):
    """Solves for a form, on the layout that it has once one of its sets is merged."""

    def __init__(self, form: Form, layout: Layout) -> None:
        super().__init__(form)
        self.inner, barriers = RangeSpaceSystem(layout), layout.form.barriers
        self.name = f"{self.inner.name}, without repeated rows"
        (self.place,) = (at for at, own in enumerate(form.barriers) if own is not barriers[at])
        self.merged = cast(_Merged, barriers[self.place])

    def factor(self, metrics: Sequence[Local]) -> None:
        self.metric, metrics = metrics[self.place], list(metrics)
        metrics[self.place] = self.merged.metric(self.metric)
        self.inner.factor(metrics)

    def sharpen(self) -> bool:
        return self.inner.sharpen()

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        merged = self.merged
        span, short = self.form.slices[self.place], self.inner.form.slices[self.place]
        kept = p[:, span][:, merged.kept]
        offset = merged.copied(kept) - p[:, span]
        added = merged.added(q[:, span] + self.metric.hessian(offset))
        dx, ds, dy = self.inner.solve(_with(p, span, kept), d, _with(q, span, added))
        moved = merged.copied(ds[:, short]) + offset
        curved = merged.shared_out(self.metric, moved, dy[:, short] - merged.added(q[:, span]))
        return dx, _with(ds, short, moved), _with(dy, short, q[:, span] + curved)


def _with(rows: Array, span: slice, columns: Array) -> Array:
    """Return the rows with other columns in place of some."""
    parts = [rows[:, : span.start], columns, rows[:, span.stop :]]
    return np.ascontiguousarray(np.concatenate(parts, axis=1))
