"""How far a point is from proving each status, on the problem as the user gave it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.form import Form, Point
from qdds.kernels.errors import Sums, sums
from qdds.kernels.path import largest

_SUM_ERROR = 1e-14


class Measures(NamedTuple):
    """A point's objectives and relative errors."""

    objective: float
    dual_objective: float
    gap: float
    primal_residual: float
    dual_residual: float

    @property
    def error(self) -> float:
        """The largest of the three errors."""
        return max(self.gap, self.primal_residual, self.dual_residual)


class Judge:
    """Measures points of one form.

    If the form's units are not the user's, its objective is `gain` times theirs, and the gap must
    be small in both.
    """

    def __init__(self, form: Form, offset: float, gain: float | None = None) -> None:
        self.form, self.offset, self.gain = form, offset, gain
        self.b_size, self.c_size = 1 + largest(form.b), 1 + largest(form.c)
        self.is_conic = all(barrier.is_cone for barrier in form.barriers)

    def measure(self, point: Point, known: Sums | None = None) -> Measures:
        """Return the errors of a point as a solution, from its sums if they are `known`."""
        form = self.form
        x, s, y, _, slack, blur = point
        cost, on_b, on_shifted, on_primal, on_dual, primal, dual, _, _ = known or sums(
            form.b, form.c, x, s, y, s - form.b - form.image(x), form.pulled(y) + form.c
        )
        objective = cost + self.offset
        dual_objective = self.offset + float(on_b if self.is_conic else -on_shifted - slack)
        # The residuals' effects on the objectives can cancel each other, or the slack.
        hidden = max(slack, abs(on_primal), abs(on_dual)) - blur[1]
        gap = max(abs(objective - dual_objective), hidden)
        size = 1 + abs(objective)
        if self.gain is not None:
            size = min(self.gain + abs(objective), 1 + abs(objective - self.offset))
        return Measures(
            objective,
            dual_objective,
            float(gap) / size,
            max(primal / self.b_size - blur[0], 0.0),
            dual / self.c_size,
        )

    def diverges(self, measures: Measures) -> bool:
        """Return whether the objectives have crossed, as on the way to a certificate.

        A certificate's A'y is about -c, and a ray's A x - s about -b, so the crossing dwarfs one.
        """
        crossing = measures.dual_objective - measures.objective
        return crossing > 10 * (min(self.b_size, self.c_size) - 1)

    @cached_property
    def _column_sizes(self) -> Array:
        sizes = self.form.survey.column_sizes
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _row_sizes(self) -> Array:
        """Each row's largest entry; rows that can't be scaled apart share one."""
        sizes = self.form.survey.row_sizes.copy()
        for barrier, span in zip(self.form.barriers, self.form.slices, strict=True):
            groups = barrier.scaling_groups()
            groups = np.zeros(barrier.dim, int) if groups is None else groups
            pooled = np.zeros(groups.max() + 1)
            np.maximum.at(pooled, groups, sizes[span])
            sizes[span] = pooled[groups]
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _set_sizes(self) -> Array:
        """What s must dwarf to be a recession direction: the set's scale, unless a cone."""
        sizes = np.zeros(len(self.form.b))
        for barrier, span in zip(self.form.barriers, self.form.slices, strict=True):
            if not barrier.is_cone:
                sizes[span] = 1 + abs(barrier.interior())
        return sizes

    def infeasibility(self, point: Point) -> float:
        """Return the error of y as a proof, where `-value` is the support function of D - b.

        A feasible x has -x'A'y >= value, so it would be 1/error times longer than the data suggest.
        """
        y, b = point.y, self.form.b
        value = float(y @ (b - point.s)) - point.slack
        if not value > _SUM_ERROR * 100 * (abs(y) @ (abs(b) + abs(point.s))):
            return np.inf
        residual = abs(self.form.pulled(y))
        beyond_rounding = np.maximum(residual / self._column_sizes - _SUM_ERROR * largest(y), 0)
        reach = max(1.0, largest(self.form.b / self._row_sizes))
        return max(largest(residual), reach * largest(beyond_rounding)) / value

    def unboundedness(self, x: Array, s: Array) -> float:
        """Return the error of x as a ray, where s is a point of the sets that is near A x."""
        fall = -float(self.form.c @ x)
        if not fall > _SUM_ERROR * 100 * (abs(self.form.c) @ abs(x)):
            return np.inf
        residual = abs(self.form.image(x) - s)
        if s.any():
            residual += self._set_sizes
        reach = max(1.0, largest(self.form.c / self._column_sizes))
        return max(largest(residual), largest(residual / self._row_sizes)) * reach / fall
