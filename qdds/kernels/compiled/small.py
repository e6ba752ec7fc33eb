"""A small, dense Newton system, solved on the null space of its equalities.

`basis` spans that null space, `rows` is `basis @ A'` over the sets' rows, and
`images` is `rows @ H`. The rows of `particular` meet one equality each.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.compiled.interfaces import Factored, Metric, System
from qdds.kernels.jit import constructor, kernel, summing_kernel
from qdds.kernels.matrices import product, row_products
from qdds.kernels.objects import erase
from qdds.kernels.path import largest
from qdds.kernels.uncompiled import replaced_by
from qdds.kernels.vectors import add, add_columns, columns, dot, is_zero, moved

_ACCURACY = 1e-10
"""Refinement ends at this share of the dual residual that a point's steps remove."""
_PASSES = 3
_SHIFT = 1e-13


class Banded(NamedTuple):
    """A dense matrix, and for each row where its nonzero entries start and end."""

    entries: Array
    starts: Array
    ends: Array


def banded(entries: Array) -> Banded:
    """Find the ends of each row."""
    starts, ends = np.empty((2, len(entries)), np.uint64)
    _find_ends(entries, starts, ends)
    return Banded(entries, starts, ends)


@kernel
def _find_ends(entries: Array, starts: Array, ends: Array) -> None:
    for i in range(len(entries)):
        start, end = 0, entries.shape[1]
        while start < end and entries[i, start] == 0:
            start += 1
        while start < end and entries[i, end - 1] == 0:
            end -= 1
        starts[i], ends[i] = start, end


class Small(NamedTuple):
    """The system of a form. The interpreter can run it too, on any metric."""

    A: Banded
    b: Array
    c: Array
    particular: Array
    basis: Array
    rows: Array

    def residuals(self, x: Array, s: Array, y: Array, mu: float) -> tuple[Array, Array]:
        primal, dual = moved(s, -1.0, self.b), np.zeros(len(x))
        add(dual, 1 / mu, self.c)
        _add_image(primal, -1.0, self.A, x)
        _add_rows(dual, 1.0, self.A, y)
        return primal, dual

    def factored(self, metric: Metric, gradient: Array, s: Array, y: Array) -> Factored:
        basis, rows = self.basis, self.rows
        images = metric.hessian(rows)
        whitener, accurate = whitener_of(row_products(rows, images))
        for _ in range(3):
            if accurate:
                break
            basis, rows = product(whitener, basis), product(whitener, rows)
            images = metric.hessian(rows)
            whitener, accurate = whitener_of(row_products(rows, images))
        factors = _Factors(basis, rows, images, whitener)
        return erase(
            Factored, _SmallFactored(self.A, self.particular, factors, metric, np.zeros(1))
        )


@constructor
def small_system(record: Small) -> System:
    """Return the compiled system."""
    return erase(System, record)


class _Factors(NamedTuple):
    basis: Array
    rows: Array
    images: Array
    whitener: Array


class _SmallFactored(NamedTuple):
    A: Banded
    particular: Array
    factors: _Factors
    metric: Metric
    allowed: Array

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        A, particular, factors, metric, allowed = self
        allowed[0] = max(allowed[0], _ACCURACY * largest(d.ravel()))
        dx, ds, dy, moves = _meet_primal(A, particular, p, q)
        if len(moves):
            add_columns(dy, 0, metric.hessian(moves))
        for side in range(len(d)):
            _meet_dual(A, particular, factors, allowed[0], d[side], dx[side], ds[side], dy[side])
        return dx, ds, dy


@summing_kernel
@replaced_by(lambda total, weight, A, x: np.add(total, weight * A[0][: len(total)] @ x, total))
def _add_image(total: Array, weight: float, A: Banded, x: Array) -> None:
    """Add a multiple of the start of A x."""
    entries, starts, ends = A
    for i in range(len(total)):
        image = 0.0
        for j in range(starts[i], ends[i]):
            image += entries[i, j] * x[j]
        total[i] += weight * image


@kernel
@replaced_by(lambda total, weight, A, y: np.add(total, weight * y @ A[0][: len(y)], total))
def _add_rows(total: Array, weight: float, A: Banded, y: Array) -> None:
    """Add a multiple of A'y. A short y stands for one that ends in zeros."""
    entries, starts, ends = A
    for i in range(len(y)):
        share = weight * y[i]
        for j in range(starts[i], ends[i]):
            total[j] += share * entries[i, j]


@kernel
def whitener_of(gram: Array) -> tuple[Array, bool]:
    """Return the lower triangle T with T `gram` T' = I, and whether rounding allowed it.

    T inverts a Cholesky factor. A row that is nearly spanned by the earlier ones spoils that, and
    then the caller repeats this on the whitened rows, with fresh images.
    """
    whitener, accurate = _inverse_factor(gram, 0.0)
    if not accurate:
        # Only a shift of every pivot keeps the noise in one row from growing in the later ones.
        whitener, _ = _inverse_factor(gram, _SHIFT)
    return whitener, accurate


@kernel
def _inverse_factor(gram: Array, shift: float) -> tuple[Array, bool]:
    """With no `shift` of the diagonal, stop at the first pivot that has lost its digits."""
    count = len(gram)
    factor, whitener = np.zeros((count, count)), np.zeros((count, count))
    for i in range(count):
        for j in range(i):
            factor[i, j] = (gram[i, j] - dot(factor[i], factor[j, :j])) * whitener[j, j]
            add(whitener[i], -factor[i, j], whitener[j, : j + 1])
        before = gram[i, i]
        after = before - dot(factor[i], factor[i, :i])
        if not shift and after < 1e-9 * before:
            return whitener, False
        after = abs(after + shift * before)
        whitener[i, i], scale = 1.0, 1 / np.sqrt(after) if after > 0 else 0.0
        for j in range(i + 1):
            whitener[i, j] *= scale
    return whitener, True


@kernel
def _meet_primal(
    A: Banded, particular: Array, p: Array, q: Array
) -> tuple[Array, Array, Array, Array]:
    """Return dx and ds with A dx - ds = p, a copy of q, and the sets' part of ds.

    That part stops at the last right side with a p, as the others need no product with H.
    """
    sets, moving = p.shape[1] - len(particular), 0
    dx, ds = np.zeros((len(p), particular.shape[1])), np.zeros(p.shape)
    for side in range(len(p)):
        if not is_zero(p[side]):
            moving = side + 1
            for i in range(len(particular)):
                add(dx[side], p[side, sets + i], particular[i])
            add(ds[side], -1.0, p[side, :sets])
            _add_image(ds[side, :sets], 1.0, A, dx[side])
    return dx, ds, columns(q, 0, p.shape[1]), columns(ds[:moving], 0, sets)


@kernel
def _meet_dual(
    A: Banded,
    particular: Array,
    factors: _Factors,
    allowed: float,
    d: Array,
    dx: Array,
    ds: Array,
    dy: Array,
) -> None:
    """Complete a step that meets all equations but A'dy = d, in place."""
    basis, rows, images, whitener = factors
    sets, residual, loads = rows.shape[1], np.empty(len(d)), np.empty(len(basis))
    for done in range(_PASSES + 1):
        for j in range(len(d)):
            residual[j] = d[j]
        _add_rows(residual, -1.0, A, dy[:sets])
        left = moved(residual, 0.0, residual)
        for i in range(len(particular)):
            dy[sets + i] = dot(particular[i], residual)
            add(left, -dy[sets + i], A.entries[sets + i])
        if done == _PASSES or (done and largest(left) <= allowed):
            return
        weights = np.zeros(len(basis))
        for k in range(len(basis)):
            loads[k] = dot(basis[k], residual)
            add(weights, dot(loads, whitener[k, : k + 1]), whitener[k, : k + 1])
        for k in range(len(basis)):
            add(dx, weights[k], basis[k])
            add(ds, weights[k], rows[k])
            add(dy, weights[k], images[k])
