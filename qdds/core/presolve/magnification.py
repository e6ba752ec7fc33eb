"""Coordinates in which a point far down the path is the start of a well-conditioned problem.

Near a solution, a matrix has eigenvalues of sizes 1 and mu, and its rounded entries keep few digits
of the small ones. Here the point is the origin, its matrices are identities, and the columns are
orthonormal. The new data are computed in higher precision, and every later point is held as this
one plus a correction, which is up to twice the digits.
"""

import numpy as np
from scipy import linalg

from qdds.arrays import Array, dense
from qdds.blocks.barrier import Barrier
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.core import clock
from qdds.core.form import Form, Point, Start
from qdds.core.newton.subspace import Subspace
from qdds.core.precise import affine, product
from qdds.core.presolve.reduction import Reduction

_MOST_ENTRIES = 3e7
_MOST_OPERATIONS = 5e10
_EPSILON = float(np.finfo(float).eps)


class _Lens:
    """The automorphism of a set that takes `s` to `centre`; for most sets, the identity."""

    def __init__(self, barrier: Barrier, s: Array) -> None:
        self.barrier, self.centre, self.factors = barrier, s, np.ones(barrier.dim)
        self.vectors: Array | None = None
        if isinstance(barrier, Orthant):
            self.centre, self.factors = barrier.interior(), 1 / s
        elif isinstance(barrier, Semidefinite):
            values, self.vectors = np.linalg.eigh(barrier.unpack(s))
            roots = np.maximum(values, _EPSILON * values[:, -1:]) ** -0.5
            ones = np.ones((barrier.side,) * 2)
            if barrier.is_complex:
                ones = ones + 1j * (np.triu(ones, 1) - np.tril(ones, -1))
            self.centre = barrier.interior()
            self.factors = barrier.pack(roots[:, :, None] * roots[:, None] * ones)
            self.factors /= barrier.pack(np.stack([ones] * barrier.count))

    def _turned(self, rows: Array, back: bool) -> Array:
        if self.vectors is None:
            return rows
        assert isinstance(self.barrier, Semidefinite)
        frame = self.vectors.conj().swapaxes(1, 2) if back else self.vectors
        return self.barrier.pack(frame.conj().swapaxes(1, 2) @ self.barrier.unpack(rows) @ frame)

    def magnified(self, rows: Array) -> Array:
        return self._turned(rows, back=False) * self.factors

    def dual(self, y: Array) -> Array:
        return self._turned(y, back=False) / self.factors

    def restored(self, s: Array, y: Array) -> Array:
        return self._turned(np.stack([s / self.factors, y * self.factors]), back=True)

    def metric_root(self, rows: Array) -> Array:
        """Take magnified rows to ones whose plain norm is about the barrier's."""
        if isinstance(self.barrier, Orthant | Semidefinite):
            return rows
        local = self.barrier.at(self.centre)
        assert local is not None
        values, vectors = np.linalg.eigh(local.congruence(rows))
        return vectors * np.sqrt(np.maximum(values, _EPSILON * values[-1]))


def magnify(form: Form, point: Point) -> tuple[Reduction, Start] | None:
    """Return the form about `point`, and that point in it. None if it is too large."""
    (m, n), sets = form.A.shape, form.set_rows
    if not sets or not n or m * n > _MOST_ENTRIES or m * n * n > _MOST_OPERATIONS:
        return None
    if not clock.affords(4 * m * n * n):
        return None
    origin, columns, particular = point.x, np.eye(n), np.zeros((0, n))
    if sets < m:
        subspace = Subspace(dense(form.A[sets:]))
        columns, particular = dense(subspace.basis), subspace.particular
        origin = origin - affine(form.A[sets:], origin, form.b[sets:]) @ particular
    if not len(columns):
        return None
    lenses = [_Lens(b, point.s[span]) for b, span in zip(form.barriers, form.slices, strict=True)]
    parts = list(zip(lenses, form.slices, strict=True))
    rows = dense(form.A[:sets]).T
    rows = np.hstack([lens.magnified(np.ascontiguousarray(rows[:, span])) for lens, span in parts])
    free = columns @ rows if sets < m else rows
    roots = np.hstack(
        [lens.metric_root(np.ascontiguousarray(free[:, span])) for lens, span in parts]
    )
    triangle, order = linalg.qr(roots.T, mode="r", pivoting=True, check_finite=False)
    if len(triangle) < len(columns) or not abs(triangle.diagonal()).min() > 0:
        return None
    columns = linalg.solve_triangular(triangle[: len(order)], columns[order], trans="T")
    s = affine(form.A[:sets], origin, form.b[:sets])
    b = np.concatenate([lens.magnified(s[span]) for lens, span in parts])
    c = product(columns, form.c[:, None])[:, 0]
    magnified = Form(c, np.ascontiguousarray(product(columns, rows).T), b, form.barriers)

    def restore(inner: Point) -> Point:
        both = [lens.restored(inner.s[span], inner.y[span]) for lens, span in parts]
        s, y = np.hstack([*both, np.zeros((2, m - sets))])
        y[sets:] = -particular @ (form.c + form.transposed @ y)
        return inner._replace(x=origin + inner.x @ columns, s=s, y=y)

    y = np.concatenate([lens.dual(point.y[span]) for lens, span in parts])
    start = Start(0 * c, np.concatenate([lens.centre for lens in lenses]), point.mu, y / point.mu)
    return Reduction(magnified, restore, "magnified the last point, in higher precision"), start
