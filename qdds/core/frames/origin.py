"""An origin near the feasible set, where b only says how far off that set is."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from qdds.arrays import Array, Matrix
from qdds.blocks.gauge import Gauge
from qdds.blocks.lp import Orthant
from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.frames.change import Change
from qdds.core.frames.units import fitted_factors
from qdds.core.precise import affine
from qdds.core.storage import best_storage
from qdds.kernels.path import largest

_CANCELLED = 1e-3
_ROUNDS = 6
_EPSILON = float(np.finfo(float).eps)


def recentre(form: Form) -> Change | None:
    """Move the origin to where the rows are least, if that cancels most of b."""
    if not (form.b.any() and len(form.c)):
        return None
    data = sparse.hstack([sparse.coo_array(form.A), sparse.coo_array((len(form.b), 1))])
    is_bound = np.zeros(len(form.b), bool)
    rows, columns = fitted_factors(data, [Gauge(sparse.eye_array(len(form.b)))], is_bound)
    A = best_storage(sparse.diags_array(rows) @ form.A @ sparse.diags_array(columns[:-1]))
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        is_bound[span] = isinstance(barrier, Orthant)
    movable = abs(A).sum(axis=1) > 0
    x, b = np.zeros(len(form.c)), rows * form.b * movable
    if not np.any(b * ~(is_bound & (b > 0))):
        return None
    needs = []
    for _ in range(_ROUNDS):
        clock.check()
        s = A @ x + b
        needs.append(largest(s * ~(is_bound & (s > 0))) or largest(s))
        if len(needs) > 2 and not needs[-1] < needs[-3] / 2:
            break
        # An inequality with much room says nothing of where the set is.
        weights = np.where(is_bound & (s > needs[-1]), (needs[-1] / s) ** 2, 1.0)
        x -= _solved(sparse.diags_array(weights) @ A, weights * s)
    x[abs(x) < 100 * _EPSILON * largest(x)] = 0.0
    return moved(form, columns[:-1] * x) if needs[-1] < _CANCELLED * needs[0] else None


def is_far(form: Form, point: Point) -> bool:
    """Return whether most rows are differences of much larger numbers at a point."""
    terms = (abs(form.A) @ abs(point.x))[: form.set_rows]
    cancelled = abs(point.s[: form.set_rows]) < 10 * _CANCELLED * np.minimum(
        terms, abs(form.b[: form.set_rows])
    )
    return bool(2 * np.count_nonzero(cancelled) > np.count_nonzero(terms))


def _solved(matrix: Matrix, right: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.linalg.lstsq(matrix, right, rcond=1e-10)[0]
    return lsqr(matrix, right, atol=1e-12, btol=1e-12, iter_lim=300)[0]


def moved(form: Form, origin: Array) -> Change:
    """Return the form about a new origin. The new b is summed with about 32 digits."""
    b, constant = affine(form.A, origin, form.b), affine(form.c[None], origin, np.zeros(1))[0]
    # What is left below the last digit of the data comes from rounding the origin.
    b[abs(b) <= _EPSILON * (abs(form.A) @ abs(origin))] = 0.0
    identity = sparse.eye_array(len(b), format="csr")
    note = "moved the origin"
    return Change(replace(form, b=b), note, identity, identity, origin=origin, constant=constant)
