"""The inverse of the metric of -tr X ln Y, for a constant X of low rank.

In the eigenbasis of Y, with R = (Y + t)^-1, the Hessian is a sum over the columns d_j of D:

    f''[D, D] = sum_j d_j^H B_j d_j,        B_j = 2 integral of R X R / (y_j + t) over t > 0.

If X has low rank, the B_j are far from diagonal, but negligible outside one thin subspace V.
So the function sees only E = V^H D, and the metric is block diagonal in the columns of E. They are
tied only by the condition that V^H D V is Hermitian, which takes one small dense system.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.epigraph import RotatedModel
from qdds.kernels.cholesky import Cholesky
from qdds.kernels.packing import imaginary_entries, packed_size, packing_matrix
from qdds.kernels.relative_entropy import Spectrum, enter
from qdds.kernels.semidefinite import turned

_NEGLIGIBLE, _TOLERABLE = 0.05, 30.0
"""Curvatures outside V, over the metric of Y: the aim, and the most that beats a diagonal model."""
_WIDEST = 4.5
"""Times the root of the side. A wider V costs more than the conjugate gradients that it saves."""
_STANDS_OUT = 10.0
"""Times the median eigenvalue of X."""
_ROUNDED_ZERO = 1e-14
_NODE_SPACING = 0.8
_ROWS_AT_ONCE = 128


class Split(NamedTuple):
    """X as `factor @ factor^H`, and a rest that is roughly `level` times the identity."""

    factor: Array
    level: float


def split(constant: Array) -> Split | None:
    """Return the few eigenvalues of X that stand out from the others, if it has such."""
    values, vectors = np.linalg.eigh(constant)
    stands_out = values > max(_STANDS_OUT * np.median(values), _ROUNDED_ZERO * values[-1], 0.0)
    if not 0 < np.count_nonzero(stands_out) <= _WIDEST / 3 * len(values) ** 0.5:
        return None
    factor = vectors[:, stands_out] * np.sqrt(values[stands_out])
    return Split(factor, float(abs(values[~stands_out]).mean()))


def thin_model(y: Spectrum, x: Split, multiplier: float, metric: Array) -> ThinModel | None:
    """Model the inverse of `multiplier` f'' plus D -> M D M, unless V would be too wide."""
    # The Hessian of -tr ln Y is the barrier's own, so the rest of X only scales the metric.
    scale = (1 + multiplier * x.level) ** 0.5
    metric, factor = scale * enter(y, metric), multiplier**0.5 * y.rotation @ x.factor
    try:
        root = np.linalg.inv(np.linalg.cholesky(metric)).conj().T
    except np.linalg.LinAlgError:
        return None
    # No y_j B_j exceeds twice the slope of tr X ln Y.
    slope = y.first * (factor @ factor.conj().T)
    bounds, basis = np.linalg.eigh(root.conj().T @ slope @ root / scale)
    width = int(np.clip(np.count_nonzero(bounds > _NEGLIGIBLE), 2, _WIDEST * len(bounds) ** 0.5))
    if bounds[:-width].max(initial=0) > _TOLERABLE:
        return None
    frame = root @ basis
    return ThinModel(y, metric, frame, _curvatures(y.eigenvalues, factor, frame[:, -width:]), scale)


class ThinModel(RotatedModel):
    """The model in the columns of `frame`, which whiten the metric of Y. The last ones span V."""

    def __init__(
        self, y: Spectrum, metric: Array, frame: Array, curvatures: Array, scale: float
    ) -> None:
        width = curvatures.shape[1]
        self.side, self.width, self.is_complex = len(frame), width, frame.dtype.kind == "c"
        self.rotations = (frame.conj().T @ y.rotation)[None]
        self.back = np.ascontiguousarray(self.rotations[0].conj().T)
        self.to_columns = metric @ frame
        self.thin = self.to_columns[:, -width:]
        self.edge = packed_size(self.side - width, self.is_complex)
        self.edge_entries = _edge_entries(self.side, width, self.is_complex)
        own = 2 * metric.diagonal().real[:, None, None]
        blocks = curvatures / own + np.eye(width)
        self.least_share = scale**-2 / float(np.einsum("jaa->j", blocks).real.max())
        self.inverses = np.linalg.inv(blocks) / own

        self.skew = _skew_matrices(width, self.is_complex)
        squares = self.thin.conj()[:, :, None] * self.thin[:, None]
        ties = np.tensordot(self.inverses, squares, (0, 0)).transpose(0, 3, 1, 2)
        ties = self.skew.adjoint @ ties.reshape(width**2, -1) @ self.skew.columns
        self.ties = Cholesky(np.ascontiguousarray(ties.real))

    def solve(self, rows: Array) -> Array:
        rows = turned(self.rotations[0], rows)
        self._solve_edge(rows)
        return turned(self.back, rows)

    def products(self, place: int, rotated: Array) -> Array:
        inner, edge = rotated[:, : self.edge], rotated[:, self.edge :].copy()
        for start in range(0, len(rotated), _ROWS_AT_ONCE):
            self._solve_edge(rotated[start : start + _ROWS_AT_ONCE])
        return inner @ inner.T + edge @ rotated[:, self.edge :].T

    def _solve_edge(self, rows: Array) -> None:
        """Apply the inverse in the frame, in place. It changes only the entries that involve V."""
        entries = self.edge_entries.combined(rows[:, self.edge :])
        free = self._by_columns(entries.reshape(-1, self.side) @ self.to_columns.conj().T)
        excess = self.skew.products((free @ self.thin).reshape(len(rows), -1))
        multipliers = self.skew.combined(self.ties.solve(excess)).reshape(-1, self.width)
        tied = free - self._by_columns(multipliers @ self.thin.conj().T)
        entries = (tied @ self.to_columns).reshape(len(rows), -1)
        rows[:, self.edge :] = self.edge_entries.products(entries)

    def _by_columns(self, stack: Array) -> Array:
        """Apply each column's inverse block, to matrices E that lie one above another."""
        columns = stack.T.reshape(self.side, -1, self.width)
        return (columns @ self.inverses.swapaxes(1, 2)).reshape(self.side, -1).T


def _curvatures(y: Array, factor: Array, columns: Array) -> Array:
    """Return each B_j between these columns, by the trapezoid rule in ln t."""
    nodes = np.exp(np.arange(np.log(y.min()) - 4, np.log(y.max()) + 3, _NODE_SPACING))[:, None]
    halves = (factor.conj().T / (y + nodes)[:, None]) @ columns
    terms = halves.conj().swapaxes(1, 2) @ halves
    return np.tensordot(2 * _NODE_SPACING * nodes / (y + nodes), terms, (0, 0))


class _Basis:
    """Sparse vectors, which may be complex, for combinations with real coefficients."""

    def __init__(self, rows: Matrix) -> None:
        self.columns, self.adjoint = sparse.csr_array(rows.T), sparse.csr_array(rows.conj())

    def combined(self, coefficients: Array) -> Array:
        return (self.columns @ coefficients.T).T

    def products(self, vectors: Array) -> Array:
        return (self.adjoint @ vectors.T).T.real


@lru_cache(maxsize=8)
def _skew_matrices(side: int, is_complex: bool) -> _Basis:
    """Return the skew-Hermitian matrices, ravelled."""
    rows = 1j * packing_matrix(side, True)
    return _Basis(rows if is_complex else rows[np.flatnonzero(imaginary_entries(side))].real)


@lru_cache(maxsize=8)
def _edge_entries(side: int, width: int, is_complex: bool) -> _Basis:
    """Return the vectors that read the last packed entries from a matrix's last rows, ravelled."""
    packing = packing_matrix(side, is_complex)[packed_size(side - width, is_complex) :]
    is_mirrored = np.arange(width * side) % side < side - width
    return _Basis(packing[:, -width * side :] * (1.0 + is_mirrored))
