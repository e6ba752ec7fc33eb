"""The Domain-Driven central path, and the predictor-corrector steps that follow it.

With V = (tau s, tau), Y = (y, y_tau) and F(v, tau) = Phi(v/tau) - w ln tau, the path is
Y = nu F'(V), while the residuals of the linear equations fall in step with nu. The equations are
homogeneous, so each step ends by rescaling to tau = 1. Then y_tau = -w mu - s'y, and a point is
(x, s, y, mu). The loop holds y divided by mu, which is the barrier's gradient on the path.
A step itself is in `qdds.kernels.step`, and a run of them in `qdds.kernels.stride`.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import compiled_product
from qdds.core import clock
from qdds.core.form import Form, Point, Start
from qdds.core.newton.system import NewtonSystem
from qdds.core.product import MOST_WIDENED, Metrics, Product
from qdds.kernels import time_budget
from qdds.kernels.compiled.interfaces import Set, System
from qdds.kernels.errors import Sums
from qdds.kernels.jit import NotEarnedError
from qdds.kernels.path import largest
from qdds.kernels.step import STEPS, Course, Iterate, near_path
from qdds.kernels.stride import TAIL, compiled_near_path, compiled_stride, stride

_TAU_SHARE = 0.1
"""Every set's errors fall on tau, so its weight grows with theirs."""

_EXCESS = 0.5
"""xi - 1: how much more than its barrier parameter a set that is not a cone adds to w."""

_FIRST_PLACE, _LONG_PLACE = STEPS.index(0.85), STEPS.index(0.5)
_RETREAT = 2
"""How many places shorter a step is taken again, after it led to a dead end."""

_SHORT_PLACE, _CRAWLS, _GROWN = STEPS.index(0.25), 2, 5.0
"""A crawl is so many steps in a row from this place on, where y has grown by this factor."""

_LEAST_LOOSENED = 200
"""With fewer rows in a set, a compiled crawl takes less time than longer, interpreted steps."""

_STUCK_PLACE, _LATE = STEPS.index(0.1), 1e-3
"""A compiled system solves less carefully. It is blamed for so short a step, once mu has fallen."""

_LONGEST_STRIDE, _STRIDE_ENTRIES = 24, 100_000
"""Compiled steps between two returns to Python, and the entries of their points."""


class Visit(NamedTuple):
    """A point of the path, and the step that led to it."""

    point: Point
    step: float
    sums: Sums | None
    """Those of `qdds.kernels.errors`, which the start comes without."""


class _Leg(NamedTuple):
    """A stride's log, and its end, unless no step leads on from there."""

    log: Array
    end: Iterate | None


_NOWHERE = _Leg(np.empty(0), None)


class Path:
    """The path of a form from a start `x`, `s` that need not be feasible.

    `sets` may be the `compiled_sets` of another path on the same barriers.
    """

    def __init__(
        self, form: Form, system: NewtonSystem, primal: bool, sets: Set | None = None
    ) -> None:
        self.form, self.system, self.primal, self.compiled_sets = form, system, primal, sets
        parameter = sum(barrier.parameter for barrier in form.barriers)
        curved = sum(
            barrier.parameter
            for barrier in form.barriers
            if not barrier.is_cone and (primal or not barrier.primal_dual)
        )
        self.tau_weight = float(1 + _TAU_SHARE * parameter + _EXCESS * curved)
        self.weight = float(self.tau_weight + parameter)
        self.is_widened = self.is_loosened = False
        self.pace = np.inf
        """The seconds that a step last took, if there is a time limit."""
        self._choose_course()

    @property
    def is_compiled(self) -> bool:
        """Whether the steps now run without the interpreter."""
        return self.compiled_sets is not None

    def _choose_course(self) -> None:
        """Take compiled objects if the system and every set have them, and Python's if not."""
        form, sets, system, self.earning = self.form, None, None, False
        try:
            if (
                form.barriers
                and not (self.primal or self.is_widened or self.is_loosened)
                and all(barrier.compiles for barrier in form.barriers)
            ):
                system = self.system.compiled()
                sets = system and (self.compiled_sets or compiled_product(form.barriers))
        except NotEarnedError:
            self.earning = True
        self.compiled_sets = sets
        if sets is None or system is None:
            sets = cast(Set, Product(form, self.primal, self.is_widened, self.is_loosened))
            system = cast(System, _Equations(form, self.system))
        curves = 1 + any(barrier.bends_sharply for barrier in form.barriers)
        weights = self.weight, self.tau_weight, curves
        self.course = Course(sets, system, form.b, form.c, int(form.set_rows), *weights)
        self.width = len(form.c) + 2 * len(form.b) + TAIL
        self.length = min(max(_STRIDE_ENTRIES // self.width, 1), _LONGEST_STRIDE)

    def follow(self, start: Start, tol: float = np.inf, widen: bool = False) -> Iterator[Visit]:
        """Yield each point, and end when no step can be made.

        Compiled steps run ahead of the caller until a status is within about `tol`. With `widen`,
        steps that crawl while y grows get a wider neighbourhood, which is slower to test. A
        large set first gets that of `Local.loosely_paired`, whether y grows or not.
        """
        iterate = self._first(start)
        if iterate is None:
            return
        x, s, y, mu, _, share = iterate
        point, place, n, m = Point(x, s, mu * y, mu, mu * share), _FIRST_PLACE, len(x), len(s)
        yield Visit(point, 0.0, None)
        retreat: tuple[Point, int] | None = None
        narrow = [barrier.dim for barrier in self.form.barriers if barrier.pairs_narrowly]
        loosen = widen and not self.primal and max(narrow, default=0) >= _LEAST_LOOSENED
        widen, crawls = widen and not self.primal and 0 < max(narrow, default=0) <= MOST_WIDENED, 0
        grown = _GROWN * largest(point.y) if widen else np.inf
        while True:
            leg, may_retreat = self._stride(iterate, place, True, tol), True
            while not len(leg.log) and self.system.sharpen():
                self._choose_course()
                leg = self._stride(self._again(point), _FIRST_PLACE, True, tol)
            if not len(leg.log) and retreat is not None:
                # A long step can land where centring only leads away from the path.
                leg = self._stride(self._again(retreat[0]), retreat[1], False, tol)
                retreat, may_retreat = None, False
            if not len(leg.log):
                return
            for row in leg.log:
                mu, slack, place, *sums = row[-TAIL:].tolist()
                place = int(place)
                if may_retreat and place <= _LONG_PLACE:
                    retreat = point, place + _RETREAT
                point = Point(row[:n], row[n : n + m], row[n + m : -TAIL], mu, slack)
                may_retreat = True
                yield Visit(point, STEPS[place], cast(Sums, sums))
                crawls = crawls + 1 if place >= _SHORT_PLACE else 0
                if crawls >= _CRAWLS and (loosen or (widen and largest(point.y) > grown)):
                    if loosen:
                        loosen, crawls, self.is_loosened = False, 0, True
                    else:
                        widen, self.is_widened = False, True
                    self._choose_course()
                    iterate = self._again(point)
                    break
            else:
                iterate = leg.end
                is_stuck = place >= _STUCK_PLACE and point.mu < _LATE * start.mu
                is_blamed = is_stuck and self.is_compiled and not self.system.checks_itself
                if is_blamed and self.system.sharpen():
                    self._choose_course()
                    iterate = self._again(point)

    def tighten(self, point: Point) -> bool:
        """Take no more loose pairs, as no check could repeat their test; say if `point` is one."""
        if not self.is_loosened:
            return False
        self.is_loosened = False
        sets = cast(Set, Product(self.form, self.primal, self.is_widened))
        self.course = self.course._replace(sets=sets)
        return self._again(point) is None

    def _first(self, start: Start) -> Iterate | None:
        """Pair the start with its y, if that is near the path, and otherwise with the gradient."""
        x, s, mu, y = start
        if y is not None and (iterate := self._near_path(x, s, y, mu)):
            return iterate
        y = np.zeros_like(s)
        for barrier, rows in zip(self.form.barriers, self.form.slices, strict=True):
            local = barrier.at(s[rows])
            assert local is not None
            y[rows] = local.gradient
        return self._near_path(x, s, y, mu)

    def _near_path(self, x: Array, s: Array, y: Array, mu: float) -> Iterate | None:
        evaluate = compiled_near_path if self.is_compiled else near_path
        return evaluate(self.course, x, s, y, float(mu))

    def _again(self, point: Point) -> Iterate | None:
        """Pair an earlier point afresh, as the course may have changed."""
        return self._near_path(point.x, point.s, point.y / point.mu, point.mu)

    def _stride(self, start: Iterate | None, place: int, lengthen: bool, tol: float) -> _Leg:
        if start is None:
            return _NOWHERE
        clock.check()
        length, before = self.length if self.is_compiled and tol < np.inf else 1, clock.left()
        if before < np.inf:
            length = int(min(length, 1 + before / (2 * self.pace)))
        log = np.zeros((length, self.width))
        try:
            if self.is_compiled:
                end, count = compiled_stride(self.course, start, place, lengthen, tol, log)
            else:
                with time_budget.charged(self.earning):
                    end, count = stride(self.course, start, place, lengthen, tol, log)
        except np.linalg.LinAlgError:
            end, count = None, int(np.count_nonzero(log[:, -TAIL]))
        if before < np.inf:
            self.pace = max(before - clock.left(), 1e-6) / max(count, 1)
        return _Leg(log[:count], end)


class _Equations(NamedTuple):
    """A back end, as the interpreted step takes it."""

    form: Form
    system: NewtonSystem

    def residuals(self, x: Array, s: Array, y: Array, mu: float) -> tuple[Array, Array]:
        form = self.form
        return s - form.A @ x - form.b, form.transposed @ y + form.c / mu

    def factored(self, metric: Metrics, gradient: Array, s: Array, y: Array) -> NewtonSystem:
        self.system.factor(metric.parts)
        return self.system
