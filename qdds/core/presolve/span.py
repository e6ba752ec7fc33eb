"""An orthonormal basis for the span of dense rows, and the relations among them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qdds.arrays import Array, Matrix, dense
from qdds.core.storage import entry_counts, in_columns

_LARGE = 20_000
"""From this many entries on, it pays to skip empty columns and to try the Gram matrix."""
_MANY = 150
"""With more rows, it pays to skip their zeros."""


class Span(NamedTuple):
    """The span of some rows: `basis = mix @ rows`, and `relations @ rows` is negligible."""

    basis: Array
    mix: Array
    relations: Array


def span_of(rows: Matrix, tolerance: float) -> Span:
    """Find the span of `rows`, whose norms are at most about one, to an absolute `tolerance`.

    Sparse rows may get a sparse basis.
    """
    if not isinstance(rows, np.ndarray):
        used = np.flatnonzero(entry_counts(rows, 0))
        span = span_of(dense(rows[:, used]), tolerance)
        return span._replace(basis=in_columns(span.basis, used, rows.shape[1]))
    if rows.size < _LARGE:
        return _by_reflections(rows, tolerance)
    used = np.flatnonzero(rows.any(axis=0))
    if not len(used):
        return _by_reflections(rows, tolerance)
    narrow = rows.take(used, axis=1) if len(used) < 0.9 * rows.shape[1] else rows
    span = _by_gram_matrix(narrow, tolerance) or _by_reflections(narrow, tolerance)
    if narrow is rows:
        return span
    basis = np.zeros((len(span.basis), rows.shape[1]))
    basis[:, used] = span.basis
    return span._replace(basis=basis)


def _by_reflections(rows: Array, tolerance: float) -> Span:
    factors, pivots, scales, _, _ = lapack.dgeqp3(rows.T)
    rank = int(np.count_nonzero(abs(factors.diagonal()) > tolerance))
    if not rank:
        return Span(rows[:0], np.zeros((0, len(rows))), np.eye(len(rows)))
    basis = lapack.dorgqr(factors[:, :rank], scales[:rank])[0].T
    return Span(basis, *_combinations(factors[:rank], pivots - 1))


def _by_gram_matrix(rows: Matrix, tolerance: float) -> Span | None:
    """Several times faster, but as accurate only if rows are clearly independent or dependent."""
    if len(rows) > _MANY and np.count_nonzero(rows) < rows.size / 50:
        rows = sparse.csr_array(rows)
    factors, pivots, rank, _ = lapack.dpstrf(dense(rows @ rows.T), tol=1e-3)
    if not rank:
        return None
    mix, relations = _combinations(factors[:rank], pivots - 1)
    if abs(mix).max() > 100 or np.linalg.norm(relations @ rows, axis=1).max(initial=0) > tolerance:
        return None
    return Span(mix @ rows, mix, relations)


def _combinations(factors: Array, order: Array) -> tuple[Array, Array]:
    """Return `mix` and `relations`, from the upper triangle R of `rows[order] = R' basis`."""
    rank, count = factors.shape
    inverse = lapack.dtrtrs(factors[:, :rank], np.eye(rank))[0]
    combinations = np.eye(count)
    combinations[:rank, :rank] = inverse.T
    combinations[rank:, :rank] = -(inverse @ factors[:, rank:]).T
    combinations[:, order] = combinations.copy()
    return combinations[:rank], combinations[rank:]
