"""Units in which the data are near 1, found from the data alone.

The logarithms of the factors fit those of the entries by least squares. That has the same result
in whatever units a problem is given. Later rounds discount the entries that came out small, since
those do no harm, and may be mere rounding.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from qdds.arrays import Array, Matrix
from qdds.blocks.gauge import WEAK, Gauge, indicator
from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.frames.change import Change
from qdds.core.frames.idle import met_at_origin
from qdds.core.storage import best_storage, largest_entries
from qdds.kernels.entries import spread
from qdds.kernels.path import largest

ORDINARY = 2.0**13
"""Rows, columns and weights within this factor of 1 are solved and judged as they are."""
MODERATE = 2.0**18
"""Within this factor they are tried as they are, as finding units costs several small solves."""

_ROUNDS = 8
_HARMLESS_BITS = 3.0
_RIDGE = 1e-9
_DENSE_UP_TO = 600
_MOST_BITS = 400
_NOISE = 1e-14
_STRAY, _STRAY_WEIGHT = 1e-13, 1e-3


def is_ordinary(form: Form, limit: float = ORDINARY) -> bool:
    """Return whether the form's own units will do."""
    rows, columns, _, _ = form.survey
    ends = np.array([largest(form.b), largest(form.c)])
    if max(spread(columns), spread(ends), *(barrier.spread for barrier in form.barriers)) > limit:
        return False
    sizes = np.maximum(rows, abs(form.b))
    if spread(sizes) <= limit:
        return True
    far = (sizes > limit) | ((sizes < 1 / limit) & (sizes > 0))
    # An entry off the axis of a cone may well be small. So may a constant, by rounding.
    centre = form.interior()
    telling = (centre != 0) & ((rows > 0) | (form.b * centre > 0))
    telling[form.set_rows :] = rows[form.set_rows :] > 0
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if barrier.matrices is not None:
            telling[span] &= rows[span] > 0
    return not (far & telling).any()


def holds_term_by_term(form: Form, point: Point, tol: float) -> bool:
    """Return whether each residual is small beside its own terms, and not just beside the largest.

    A row's terms include its largest entry, as if x were 1. So do a column's, up to the size of c.
    """
    x, s, y = point[:3]
    sizes, floor = abs(form.A), min(1.0, largest(form.c))
    rows = sizes @ abs(x) + abs(form.b) + form.survey.row_sizes
    columns = abs(y) @ sizes + abs(form.c) + floor * np.minimum(form.survey.column_sizes, 1)
    return bool(
        np.all((abs(form.A @ x + form.b - s) <= tol * rows) | (rows == 0))
        and np.all(abs(form.pulled(y) + form.c) <= tol * columns)
    )


def balance(form: Form) -> Change:
    """Return the form in the units that its data suggest."""
    gauges = [barrier.gauge() for barrier in form.barriers]
    gauges.append(Gauge(sparse.eye_array(len(form.b) - form.set_rows + 1)))
    wrong_sign = (form.b * form.interior() <= 0) & (form.survey.row_sizes == 0)
    noise = wrong_sign & (abs(form.b) < _NOISE * min(1.0, largest(form.b)))
    data = sparse.block_array(
        [
            [sparse.coo_array(form.A), sparse.coo_array((form.b * ~noise)[:, None])],
            [sparse.coo_array(form.c[None]), sparse.coo_array((1, 1))],
        ]
    )
    rows, columns = fitted_factors(data, gauges, np.append(met_at_origin(form), False))
    return in_units(form, rows[:-1], columns[:-1], float(rows[-1]), noise)


def in_units(form: Form, factors: Array, columns: Array, gain: float, noise: Array) -> Change:
    """Apply factors that the gauges allow, and then level the constraints that can be scaled."""
    parts = [b.rescaled(factors[span]) for b, span in zip(form.barriers, form.slices, strict=True)]
    shift, shears = np.zeros(len(form.b)), []
    for part, span in zip(parts, form.slices, strict=True):
        shift[span] = part.shift
        shears.append(
            sparse.csr_array((part.barrier.dim,) * 2) if part.shear is None else part.shear
        )
    equalities = sparse.csr_array((len(form.b) - form.set_rows,) * 2)
    shear, identity = sparse.block_diag([*shears, equalities]), sparse.eye_array(len(form.b))
    rows = sparse.csr_array((identity + shear) @ sparse.diags_array(factors))
    inverse = sparse.diags_array(1 / factors) @ (identity - shear)
    A, b = best_storage(rows @ form.A @ sparse.diags_array(columns)), rows @ form.b + shift

    sizes = form.pooled(np.maximum(largest_entries(A, 1), abs(b) * ~noise))
    level = np.exp2(-np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
    scaling = sparse.diags_array(level)
    barriers = [part.barrier for part in parts]
    return Change(
        Form(gain * form.c * columns, best_storage(scaling @ A), level * b, barriers),
        "changed the units",
        sparse.csr_array(scaling @ rows),
        sparse.csr_array(inverse @ sparse.diags_array(1 / level)),
        shift,
        columns=columns,
        gain=gain,
        is_level=True,
    )


def fitted_factors(data: Matrix, gauges: list[Gauge], bounds: Array) -> tuple[Array, Array]:
    """Return factors for the rows and the columns of `data`. The last column's is 1.

    The `gauges` take the rows in turn. In the rows marked as `bounds`, the last column says only
    how large x may be, and counts for little.
    """
    data = sparse.coo_array(data)
    data.eliminate_zeros()
    exponents = sparse.csr_array(sparse.block_diag([gauge.exponents for gauge in gauges]))
    (m, n), k = data.shape, exponents.shape[1]
    to_logs = sparse.block_diag([exponents, sparse.eye_array(n, n - 1)], format="csr")
    ties = sparse.block_diag(
        [
            *(g.exponents[:0] if g.ties is None else g.ties for g in map(_as_csr, gauges)),
            sparse.csr_array((0, n - 1)),
        ]
    )
    targets = np.concatenate([[], *(g.targets for g in gauges if g.targets is not None)])
    design = (indicator(data.row, m + n) + indicator(m + data.col, m + n)) @ to_logs
    design = sparse.csr_array(sparse.vstack([design, ties]))
    wanted = np.concatenate([-np.log2(abs(data.data)), targets])
    is_bound = np.concatenate(
        [bounds[data.row] & (data.col == n - 1), np.zeros(len(targets), bool)]
    )
    prior = np.where(is_bound, WEAK, 1.0)
    prior[: data.nnz] *= np.where(_is_stray(data), _STRAY_WEIGHT, 1.0)
    weights, logs = prior, np.zeros(k + n - 1)
    for _ in range(_ROUNDS):
        clock.check()
        logs, earlier = _least_squares(design, wanted, weights, logs), logs
        bits = design @ logs - wanted
        bits = np.where(is_bound, abs(bits), np.maximum(-bits, 0))
        weights = prior / (1 + (bits / _HARMLESS_BITS) ** 2)
        if largest(logs - earlier) < 0.5:
            break
    factors = np.exp2(to_logs @ np.round(np.clip(logs, -_MOST_BITS, _MOST_BITS)))
    return factors[:m], factors[m:]


def _is_stray(data: Matrix) -> Array:
    """Mark the entries that may be rounded zeros. Being many, they could outvote the others."""
    sizes, is_last = abs(data.data), data.col == data.shape[1] - 1
    rows = np.zeros(data.shape[0])
    np.maximum.at(rows, data.row, sizes * ~is_last)
    limits = np.where(is_last, sizes[is_last].max(initial=0), np.inf)
    return np.asarray(sizes < _STRAY * np.minimum(rows[data.row], limits))


def _as_csr(gauge: Gauge) -> Gauge:
    return gauge._replace(exponents=sparse.csr_array(gauge.exponents))


def _least_squares(design: Matrix, wanted: Array, weights: Array, guess: Array) -> Array:
    weighted = design.T @ sparse.diags_array(weights)
    normal, right = weighted @ design + _RIDGE * sparse.eye_array(len(guess)), weighted @ wanted
    if len(guess) <= _DENSE_UP_TO:
        return linalg.cho_solve(linalg.cho_factor(normal.toarray()), right)
    jacobi = sparse.diags_array(1 / normal.diagonal())
    return cg(normal, right, guess, rtol=1e-7, maxiter=500, M=jacobi)[0]
