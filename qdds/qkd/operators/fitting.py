"""Moving the solver's nearly feasible matrix onto the constraints, without leaving the cone."""

import numpy as np
from scipy.linalg import lapack

from qdds.arrays import Array
from qdds.qkd.operators.rows import Rows

_EXACT = 2e-15


def factor_of(matrix: Array) -> Array:
    """Return R such that `R R^H` is the semidefinite matrix nearest to `matrix`."""
    factor, failed = (lapack.zpotrf if matrix.dtype.kind == "c" else lapack.dpotrf)(matrix, lower=1)
    if not failed:
        return np.ascontiguousarray(factor)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(eigenvalues, 0))


def fit(factor: Array, rows: Rows) -> Array:
    """Return a nearby R for which `R R^H` meets the rows, by Gauss-Newton steps on R.

    Each step multiplies R by a matrix near the identity. So the state stays semidefinite, and its
    small eigenvalues keep their relative accuracy, which the logarithms need.
    """
    best, least, idle = factor, np.inf, 0
    low, high = rows.ends()
    while True:
        values = rows.operators.values(factor @ factor.conj().T)
        misses = rows.misses(values) / rows.magnitudes
        worst = abs(misses).max()
        idle = 0 if worst < least / 2 else idle + 1
        if worst < least:
            best, least = factor, worst
        if not worst > _EXACT or idle > 4:
            return best
        # Rows at an end of their interval stay there, rather than cross it and come back.
        active = np.minimum(values - low, high - values) <= 10 * _EXACT * rows.magnitudes
        mix, targets = np.diag(1 / rows.magnitudes)[active], misses[active]
        if misses[rows.first_deviation :].any() and rows.radius:
            mix, targets = _with_ball(mix, targets, values, rows)
        moved = rows.operators.mixed(mix)
        eigenvalues, vectors = np.linalg.eigh(moved.gram(factor))
        kept = eigenvalues > 1e-15 * eigenvalues[-1]
        weights = vectors[:, kept] @ (targets @ vectors[:, kept] / eigenvalues[kept])
        factor = factor - moved.combined(weights) @ factor / 2


def _with_ball(mix: Array, targets: Array, values: Array, rows: Rows) -> tuple[Array, Array]:
    """Add the ball's nearest facet, and hold still the rows whose deviation could change sign."""
    ball = slice(rows.first_deviation, None)
    deviations, size = values[ball] - rows.low[ball], rows.magnitudes[ball].max()
    excess = abs(deviations).sum() - rows.radius
    still, own = abs(deviations) < 10 * excess, np.eye(len(values))[ball] / size
    if still.all():
        return np.r_[mix, own], np.r_[targets, deviations / size]
    facet = (np.sign(deviations) * ~still) @ own
    return np.r_[mix, own[still], facet[None]], np.r_[targets, np.zeros(still.sum()), excess / size]
