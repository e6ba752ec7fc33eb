"""An exact change of coordinates, and the frame that a chain of them gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.core.form import Form, Point
from qdds.core.status import Judge
from qdds.kernels.path import largest


@dataclass(frozen=True)
class Change:
    """The `form` in x' and s', where x = origin + columns x' and s' = rows @ s + shift.

    Its objective is `gain` times the old one, less a constant. `inverse` undoes `rows`. If rows
    were left out, it leaves them at zero, and `idle` has their A and b.
    """

    form: Form
    note: str
    rows: Matrix
    inverse: Matrix
    shift: Array | float = 0.0
    origin: Array | float = 0.0
    columns: Array | float = 1.0
    gain: float = 1.0
    constant: float = 0.0
    idle: tuple[Matrix, Array] | None = None
    is_level: bool = False
    """Whether `form` needs no further scaling."""

    def restore(self, point: Point) -> Point:
        """Take a point of the new form to the old one."""
        x, s = self.origin + self.columns * point.x, self.inverse @ (point.s - self.shift)
        if self.idle is not None:
            s += self.idle[0] @ x + self.idle[1]
        y = point.y @ self.rows / self.gain
        return Point(x, s, y, point.mu / self.gain, point.slack / self.gain)


@dataclass(frozen=True)
class Frame:
    """A problem, and the coordinates in which its points are judged."""

    original: Form
    offset: float
    changes: tuple[Change, ...] = ()

    @property
    def form(self) -> Form:
        """The problem in these coordinates."""
        return self.changes[-1].form if self.changes else self.original

    @property
    def is_level(self) -> bool:
        """Whether `form` needs no further scaling."""
        return any(change.is_level for change in self.changes)

    @property
    def has_idle_rows(self) -> bool:
        """Whether `form` leaves out some constraints."""
        return any(change.idle is not None for change in self.changes)

    @cached_property
    def gain(self) -> float:
        """The factor on the objective."""
        return float(np.prod([change.gain for change in self.changes])) if self.changes else 1.0

    @cached_property
    def judge(self) -> Judge:
        """The judge of `form`. Its objectives are `gain` times the original's."""
        offset = self.offset
        for change in self.changes:
            offset = change.gain * (offset + change.constant)
        return Judge(self.form, offset, self.gain if self.changes else None)

    @property
    def cancellation(self) -> float:
        """How many times larger b was before the origin moved, and so is its rounding still."""
        sizes = abs(self.original.b)
        for change in self.changes:
            sizes = abs(change.rows) @ sizes
        return max(1.0, float(sizes.max(initial=0) / (abs(self.form.b).max(initial=0) or 1.0)))

    def then(self, change: Change | None) -> Frame:
        """Return the frame after a further change of `form`, if there is one."""
        if change is None:
            return self
        return Frame(self.original, self.offset, (*self.changes, change))

    def without_objective(self) -> Frame:
        """Return the same coordinates for the problem of finding a feasible point."""
        changes = [
            replace(change, form=replace(change.form, c=0 * change.form.c), constant=0.0)
            for change in self.changes
        ]
        return Frame(replace(self.original, c=0 * self.original.c), 0.0, tuple(changes))

    def restore(self, point: Point) -> Point:
        """Take a point of `form` to the original."""
        for change in reversed(self.changes):
            point = change.restore(point)
        return point

    def given_residual(self, point: Point) -> float:
        """Return the larger residual in the original's units, beside the terms that it sums."""
        if not self.changes:
            return 0.0
        form, (x, s, y, *_) = self.original, self.restore(point)
        primal, dual = form.A @ x + form.b - s, form.transposed @ y + form.c
        rows = 1 + abs(form.A) @ abs(x) + abs(form.b) + form.survey.row_sizes
        columns = 1 + abs(form.transposed) @ abs(y) + largest(form.c)
        return max(largest(primal / np.maximum(rows, form.pooled(rows))), largest(dual / columns))

    @property
    def columns(self) -> Array | float:
        """The factors that take a move of x in `form` to the original."""
        factors: Array | float = 1.0
        for change in self.changes:
            factors = factors * change.columns
        return factors

    def enter(self, y: Array) -> Array:
        """Take a dual vector of the original to `form`."""
        for change in self.changes:
            y = change.gain * (y @ change.inverse)
        return y
