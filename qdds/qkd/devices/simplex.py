"""Many tiny linear programs at once, by the dual simplex method with long steps.

Each is min c'z over M z = b and 0 ≤ z ≤ u. With every variable boxed, any multipliers λ give the
lower bound b'λ + Σ u min(0, c − M'λ), so no step has to be trusted. A vertex gives the last digits
too, which an interior-point method leaves out, and takes a handful of steps for a handful of rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import FEW_ULPS

_ROOMS = (1, 30, 1e3, 3e4, 1e6)
"""The play to give each row, beside its rounding. Nearly dependent rows need more."""
_CONFLICT = 1e-7
_TIE = 1e-15
"""Added to each reduced cost, so that the largest pivot wins a tie."""
_LEAST_PIVOT = 1e-14
_STEPS_A_ROW = 6


class Infeasible(Exception):
    """A combination of a program's rows is out of its box's reach."""


class Programs(NamedTuple):
    """A stack of programs, with rows of order one. M is not negative, and ends in an identity."""

    c: Array
    M: Array
    b: Array
    u: Array

    @property
    def rounding(self) -> float:
        """A bound on the relative error of a row's sum."""
        return FEW_ULPS * self.M.shape[2]

    def among(self, chosen: Array) -> Programs:
        """Return some of the programs."""
        return Programs(*(part[chosen] for part in self))

    def widened(self, room: float) -> Programs:
        """Let each row miss by `room` either way."""
        u = self.u.copy()
        u[:, -self.b.shape[1] :] += 2 * room
        return self._replace(b=self.b + room, u=u)

    def values(self, multipliers: Array) -> Array:
        """Return the bound that each program's multipliers give, less rounding."""
        c, M, b, u = self
        reduced = c - _before(multipliers, M)
        values = (multipliers * b).sum(axis=1) + (u * np.minimum(reduced, 0)).sum(axis=1)
        return values - self.rounding * (1 + (abs(multipliers) * (b + _after(M, u))).sum(axis=1))


def best_multipliers(programs: Programs) -> Array:
    """Return the multipliers of M z = b that give each program's best bound."""
    best, places = np.zeros(programs.b.shape), np.arange(len(programs.b))
    for room in _ROOMS:
        left = programs.among(places)
        found, solved = _climb(left.widened(room * left.rounding))
        better = left.values(found) > left.values(best[places])
        best[places[better]] = found[better]
        if not len(places := places[~solved]):
            break
    return best


def _climb(programs: Programs) -> tuple[Array, Array]:
    """Return the last multipliers of each program, and whether they are optimal."""
    count, rows, columns = programs.M.shape
    found, solved, places = np.zeros((count, rows)), np.zeros(count, bool), np.arange(count)
    basis, raised = np.tile(np.arange(columns - rows, columns), (count, 1)), programs.c < 0
    for _ in range(10 + _STEPS_A_ROW * rows):
        try:
            found[places], met, stuck = _step(programs, basis, raised)
        except np.linalg.LinAlgError:
            break
        solved[places] = met
        if not (going := ~(met | stuck)).any():
            break
        if not going.all():
            programs = programs.among(going)
            basis, raised, places = basis[going], raised[going], places[going]
    return found, solved


def _step(programs: Programs, basis: Array, raised: Array) -> tuple[Array, Array, Array]:
    """Move `basis` on, and the variables that are `raised` to their upper ends.

    Return the multipliers before the step, whether they were optimal, and whether no step is left.
    """
    (c, M, b, u), each = programs, np.arange(len(basis))
    within = each[:, None], basis
    columns = M[each[:, None], :, basis]
    # Solved this way round, each row of the inverse leaves a small residual.
    inverse = np.linalg.inv(columns).transpose(0, 2, 1)
    multipliers = np.linalg.solve(columns, c[within][..., None])[..., 0]
    basic = _after(inverse, b - _after(M, u * raised))

    # The variable that is furthest out of its box, along the steepest edge, leaves the basis.
    lengths = abs(inverse).sum(axis=2)
    beyond = (basic - np.minimum(np.maximum(basic, 0), u[within])) / lengths
    leaving = abs(beyond).argmax(axis=1)
    miss = beyond[each, leaving]
    edge = inverse[each, leaving] * (np.sign(miss) / lengths[each, leaving])[:, None]
    slopes = _before(edge, M)
    if ((edge * b).sum(axis=1) - (u * np.maximum(slopes, 0)).sum(axis=1) > _CONFLICT).any():
        raise Infeasible
    pivots = np.where(raised, -slopes, slopes)
    pivots[within] = 0
    usable = pivots > _LEAST_PIVOT * _before(abs(edge), M)

    # Others cross their boxes in the order of their prices, and the one that suffices enters.
    reduced = abs(c - _before(multipliers, M)) + _TIE
    order = np.divide(reduced, pivots, out=np.full(c.shape, np.inf), where=usable).argsort(axis=1)
    mended = (pivots * u * usable)[each[:, None], order].cumsum(axis=1)
    crossings = (mended < np.minimum(abs(miss), mended[:, -1])[:, None]).sum(axis=1)
    raised[each[:, None], order] ^= np.arange(c.shape[1]) < crossings[:, None]
    entering = order[each, crossings]
    raised[each, basis[each, leaving]], raised[each, entering] = miss > 0, False
    basis[each, leaving] = entering
    return multipliers, abs(miss) <= programs.rounding / 4, mended[:, -1] < abs(miss) / 2


def _before(vectors: Array, matrices: Array) -> Array:
    return (vectors[:, None] @ matrices)[:, 0]


def _after(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
