"""Tells a proof that there is no solution from the shadow of a large one.

On the way to a large solution, the path's points meet any tolerance on a certificate's norm. A true
certificate differs in that its equations hold entry by entry, to rounding, once the entries that
are on their way to zero have been set to zero. That test knows no units.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix, dense
from qdds.blocks.barrier import Barrier
from qdds.core.form import Form, Point
from qdds.core.storage import largest_entries
from qdds.kernels.path import largest

EXACT = 1e-13
"""The share of its terms that a sum may leave by rounding."""

_VANISHING = (0.0, 1e-24, 1e-16, 1e-12, 1e-9, 1e-6, 1e-3)
_MARGINS = (EXACT, 1e-11)
_FAR = 1e60
_MOST_ENTRIES = 1e6
_NOISE = 2e-15


def _cleaned(vector: Array) -> Iterator[Array]:
    """Yield the vector with more and more of its smallest entries set to zero."""
    count = -1
    for share in _VANISHING:
        kept = abs(vector) > share * largest(vector)
        if count != (count := int(np.count_nonzero(kept))):
            yield vector * kept


def _denoised(A: Matrix) -> Matrix:
    """Return A without the entries that are mere rounding beside their row and their column."""
    rows, columns = _NOISE * largest_entries(A, 1), _NOISE * largest_entries(A, 0)
    if isinstance(A, np.ndarray):
        return A * (abs(A) > np.minimum.outer(rows, columns))
    kept = abs(A.data) > np.minimum(np.repeat(rows, np.diff(A.indptr)), columns[A.indices])
    return sparse.csr_array((A.data * kept, A.indices, A.indptr), A.shape)


def infeasibility_defect(form: Form, point: Point) -> float:
    """Return the relative change of A's entries that makes y, or a part of it, a proof."""
    least, transposed = np.inf, _denoised(form.A).T
    sets = [*zip(form.barriers, form.slices, strict=True)]
    epigraphs = [each.at(point.s[span]) if each.pairs_narrowly else None for each, span in sets]
    for y in _cleaned(point.y):
        support = 0.0
        for (barrier, span), local in zip(sets, epigraphs, strict=True):
            if not y[span].any():
                continue
            own = barrier.support(y[span])
            if (
                own is None
                and local
                and point.mu > 0
                and (pair := local.paired(y[span] / point.mu))
            ):
                # An epigraph's pairing shows y dual feasible, and so it may stay cleaned.
                own = (
                    0.0 if barrier.is_cone else float(y[span] @ local.point + point.mu * pair.share)
                )
            elif own is None or not (own < np.inf and _is_semidefinite(barrier, y[span])):
                y[span] = point.y[span]
                own = _support_on_path(barrier, point.s[span], y[span], point.mu)
            support += own
        if y @ form.b - support > EXACT * (abs(y) @ abs(form.b) + abs(support)):
            terms = abs(transposed) @ abs(y)
            least = min(least, largest(transposed @ y / np.where(terms > 0, terms, 1.0)))
            if least <= EXACT:
                break
    return least


def _support_on_path(barrier: Barrier, s: Array, y: Array, mu: float) -> float:
    """Bound the support function at a y of the path, from its distance to the gradient."""
    if barrier.is_cone:
        return 0.0
    if (support := barrier.support(y)) is not None:
        return support
    local, theta = barrier.at(s), barrier.parameter
    if local is None or not mu > 0 or not (distance := local.proximity(y / mu)) < 1:
        return np.inf
    return float(y @ s + mu * (theta + distance * (distance + theta**0.5) / (1 - distance)))


def _is_semidefinite(barrier: Barrier, y: Array) -> bool:
    """Test the matrices in y with their diagonals scaled to 1, so that small entries count."""
    if barrier.matrices is None:
        return True
    matrices = -barrier.matrices.unpack(y[-barrier.matrices.dim :])
    units = np.sqrt(abs(matrices.diagonal(axis1=1, axis2=2))) + 1e-70 * largest(y)
    scaled = matrices / units[:, None] / units[:, :, None]
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled).min() >= -EXACT)


def straightened(form: Form, ray: Array) -> Array:
    """Return the nearest x that leaves the arguments of entropies alone.

    No ray moves those, but the path does, by a share that falls only as a logarithm.
    """
    held = np.arange(len(form.b)) >= form.set_rows
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if not barrier.is_cone and barrier.matrices is not None:
            held[span.stop - barrier.matrices.dim : span.stop] = True
    if not held[: form.set_rows].any() or held.sum() * len(ray) > _MOST_ENTRIES:
        return ray
    rows = dense(form.A[np.flatnonzero(held)])
    return ray - np.linalg.lstsq(rows, rows @ ray, rcond=1e-12)[0]


def ray_defect(form: Form, ray: Array) -> float:
    """Return the relative change of A's entries that makes x, or a part of it, a proof."""
    A, centre = _denoised(form.A), form.interior()
    for margin in _MARGINS:
        for x in _cleaned(ray / largest(ray)):
            move, rounding = A @ x, margin * (abs(A) @ abs(x))
            move[abs(move) <= rounding] = 0.0
            if move[form.set_rows :].any() or not -form.c @ x > EXACT * (abs(form.c) @ abs(x)):
                continue
            nudges = rounding * centre * (move != 0)
            if all(
                any(
                    barrier.at(centre[span] + _FAR * (move[span] + nudge)) is not None
                    for nudge in (0.0, nudges[span])
                )
                for barrier, span in zip(form.barriers, form.slices, strict=True)
            ):
                return margin
    return np.inf
