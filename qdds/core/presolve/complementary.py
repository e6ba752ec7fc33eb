"""The two faces between which a subspace splits a cone of vectors and matrices.

A subspace L has a nonzero S >= 0 unless its complement has a Z > 0, and the other way round. When
neither is definite, S and Z of the largest rank expose faces to each other. They are the limit of
the central path of the problem with no data but L, and Newton's method takes them to rounding.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.core import clock
from qdds.core.form import Form, Point, Start
from qdds.core.newton.choice import choose_system, iteration_cost
from qdds.core.newton.system import NewtonSystem
from qdds.core.path import Path
from qdds.core.presolve.dependence import drop_dependent_columns, drop_dependent_rows
from qdds.core.presolve.interior import is_inside
from qdds.core.storage import best_storage, largest_entries
from qdds.kernels.path import largest

THINNEST_INTERIOR = 5e-14
"""An interior as thin as this is taken for a face whose data were rounded."""

_NOISE = 1e-13
_MOST_STEPS = 60
_TRIALS = (1e-8, 1e-11, 1e-14)
"""The values of mu at which the limit is guessed."""
_SMOOTHING = 1e-7
_NEWTON_STEPS = 12
_DEARER, _AFFORDABLE = 100.0, 3e9


class UnclearError(Exception):
    """The search found neither an interior nor a face."""


class Split(NamedTuple):
    """`S = A w` and `Z`, with `A'Z = 0` up to the equalities, and `S Z = 0`.

    Each constraint of S and Z has units of its own, so they show only the ranges.
    """

    w: Array
    S: Array
    Z: Array
    level: float
    """The eigenvalues of S and Z are either above this, or rounding."""
    is_strict: bool
    """Whether S + Z is definite. If not, the ranges are known to only half their digits."""
    is_diagonal: bool = False
    """Whether the search, and so `is_strict`, saw only the matrices' diagonals."""

    @property
    def noise(self) -> float:
        """The size of an entry in a range's basis that may as well be zero."""
        return 1e-13 if self.is_strict else 1e-7


def spectral(form: Form, vector: Array, function: Callable[[Array], Array]) -> Array:
    """Apply a function to the eigenvalues of each matrix, and to the entries of each vector."""
    result = np.zeros(len(form.b))
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if isinstance(barrier, Semidefinite):
            values, vectors = np.linalg.eigh(barrier.unpack(vector[span]))
            weighted = vectors * function(values)[:, None]
            result[span] = barrier.pack(weighted @ vectors.conj().swapaxes(1, 2))
        else:
            result[span] = function(vector[span])
    return result


def split(
    A: Matrix, cones: list[Barrier], dual: bool, rounding: float, cost: float
) -> Split | None:
    """Split `cones` by the range of A, whose rows after theirs are held at zero.

    Return None if Z is zero, or with `dual`, if S is. Where the limit is not strictly
    complementary, a diagonal one is preferred: it may expose less, but it does so exactly.
    `cost` is that of an iteration on the problem itself. A search that is far dearer is not made.
    """
    found = None
    with suppress(UnclearError):
        found = _split(A, cones, dual, rounding, cost)
        if found is None or found.is_strict:
            return found
    centre = Form(np.zeros(0), A, np.zeros(A.shape[0]), cones).interior()
    is_held = np.full(len(centre), dual) & (centre == 0)
    is_held[sum(cone.dim for cone in cones) :] = True
    rows, orthant = (
        np.r_[np.flatnonzero(centre), np.flatnonzero(is_held)],
        Orthant(int(centre.sum())),
    )
    with suppress(UnclearError):
        if diagonal := _split(A[rows], [orthant], dual, rounding, cost):
            S, Z = np.zeros((2, len(centre)))
            S[rows], Z[rows] = diagonal.S, diagonal.Z
            return diagonal._replace(S=S, Z=Z, is_diagonal=True)
    if found is None:
        raise UnclearError
    return found


def _split(
    A: Matrix, cones: list[Barrier], dual: bool, rounding: float, cost: float
) -> Split | None:
    form = Form(np.zeros(A.shape[1]), A, np.zeros(A.shape[0]), cones)
    A = sparse.diags_array(_units(form.pooled(largest_entries(A, 1)))) @ A
    units = _units(largest_entries(A, 0))
    form = Form(form.c, best_storage(A @ sparse.diags_array(units)), form.b, cones)
    reductions = []
    for step in (drop_dependent_rows, drop_dependent_columns):
        clock.check()
        if (reduction := step(form)) is not None:
            reductions.append(reduction)
            form = reduction.form
    found = _follow(form, dual, rounding, cost)
    if found is None:
        return None
    point = Point(found.w, found.S, found.Z, 0.0, 0.0)
    for reduction in reversed(reductions):
        point = reduction.restore(point)
    return found._replace(w=units * point.x, S=point.s, Z=point.y)


def _units(sizes: Array) -> Array:
    """Return powers of two that level the sizes, but for those that may be rounded zeros."""
    return np.exp2(
        -np.round(np.log2(np.where(sizes > _NOISE * min(1.0, largest(sizes)), sizes, 1)))
    )


def _follow(form: Form, dual: bool, rounding: float, cost: float) -> Split | None:
    if iteration_cost(form) > max(_DEARER * cost, _AFFORDABLE):
        raise UnclearError
    centre, system, trials = form.interior(), choose_system(form), list(_TRIALS)
    path = Path(system.form, system, False).follow(Start(0 * form.c, centre, 1.0))
    point = None
    for point, _, _ in islice(path, _MOST_STEPS):
        # Less this multiple of the start, s is in the subspace and y in its complement.
        residue = centre @ (point.s - form.A @ point.x) / (centre @ centre)
        own = -point.y if dual else point.s
        if is_inside(form, own - (1.1 * abs(residue) + rounding * largest(own)) * centre):
            return None
        if point.mu < trials[0] * max(largest(point.s), largest(point.y)) ** 2:
            if found := _limit(form, point, rounding):
                return found
            if not (trials := trials[1:]):
                raise UnclearError
    if point is not None and (found := _limit(form, point, rounding)):
        return found
    raise UnclearError


def _limit(form: Form, point: Point, rounding: float) -> Split | None:
    """Guess which eigenvalues vanish, and keep the guess if Newton's method converges with it."""
    size, system = max(largest(point.s), largest(point.y)), choose_system(form)
    point = Point(point.x / size, point.s / size, point.y / size, point.mu / size**2, 0.0)
    for level in (10 * point.mu**0.5, point.mu**0.2):
        with suppress(np.linalg.LinAlgError):
            if level < 0.1 and (found := _polished(system, point, level, rounding)):
                return found
    return None


def _polished(system: NewtonSystem, point: Point, level: float, rounding: float) -> Split | None:
    """Solve for S and -Z as the positive and the negative part of one matrix, s + y."""
    form, (x, s, y), sets = system.form, point[:3], system.form.set_rows
    best, least, sizes = None, np.inf, abs(form.transposed)
    for _ in range(_NEWTON_STEPS):
        clock.check()
        both, multipliers = s + y, y[sets:]
        s = spectral(form, both, lambda values: values * (values > level))
        y = spectral(form, both, lambda values: values * (values < -level))
        y[sets:] = multipliers
        primal, dual = s - form.A @ x, form.transposed @ y
        error = max(
            largest(primal) / max(1.0, largest(abs(x) @ sizes)),
            largest(dual) / max(1.0, largest(sizes @ abs(y))),
        )
        has_slowed = not error < least / 2
        if error < least:
            best, least = (x, s, y), error
        if has_slowed or error < 5e-16:
            break
        _factor_smoothed(system, s + y)
        dx, ds, dy = system.solve(primal[None], -dual[None] / _SMOOTHING, np.zeros((1, len(s))))
        x, s, y = x + dx[0], s + ds[0], y + _SMOOTHING * dy[0]
    if best is None or not least <= rounding:
        return None
    x, s, y = best
    return Split(x, s, -y, level / 2, is_inside(form, s - y - level / 2 * form.interior()))


def _factor_smoothed(system: NewtonSystem, both: Array) -> None:
    """Factor in the metric of the central pair with this sum, which damps the free directions."""
    form = system.form
    smoothed = spectral(form, both, lambda values: np.sqrt(values**2 + 4 * _SMOOTHING))
    s, y, metrics = (both + smoothed) / 2, (both - smoothed) / (2 * _SMOOTHING), []
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        local = barrier.at(s[span])
        if local is None or (pair := local.paired(y[span])) is None:
            raise np.linalg.LinAlgError
        metrics.append(pair.metric)
    system.factor(metrics)
