"""Derivatives of the perspective P(X, Y) = X^(1/2) g(X^(-1/2) Y X^(-1/2)) X^(1/2).

Here g is a power of `qdds.kernels.powers`. P commutes with congruences, so all is done in the
frame R with X = R R^H and Y = R L R^H, for a diagonal L = diag(l). There a direction is a pair
(A, B), and with C = B - A L,

    DP[A, B]_ij  = g[l_i, l_j] B_ij + h[1/l_i, 1/l_j] A_ij,      h(x) = x g(1/x)
    D^2 P_ij     = 2 sum_k g[l_i, l_k, l_j] conj(C_ki) C_kj.

So a product with the Hessian of tr U P costs the cube of the side. Y may be a constant, which has
no place in a direction. If the power is positive, Y may be singular throughout.

`moves` are directions in the frame, and `slopes` are gradients there: one stack (A, B) for each.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import lapack

from qdds.arrays import Array
from qdds.kernels import powers
from qdds.kernels.congruences import packed_images, unpacked_images
from qdds.kernels.jit import kernel
from qdds.kernels.matrices import multiply
from qdds.kernels.packing import pack, packed_weights, unpack_into
from qdds.kernels.semidefinite import turned
from qdds.kernels.singular import svd

ROWS_A_SIDE = 16
"""With more rows than this many times the side, Hessian products beat `Weighed.congruence`."""
_CHUNK_ENTRIES = 1 << 18


class Frame:
    """V P(X, Y) V^H at one point. Outside the frame, matrices are packed, one or two in each row.

    `factors` are the Cholesky factors of X, and of Y unless that is `constant @ constant^H`. V is
    the `embedding`, or the identity. One argument may be compressed to a basis in `supports`. If
    that is the first, the two swap their parts, and the power p becomes 1 - p.
    """

    def __init__(
        self,
        power: float,
        factors: Array,
        constant: Array | None,
        embedding: Array | None,
        supports: Mapping[int, Array],
    ) -> None:
        self.count, self.side = factors.shape[:2]
        self.is_complex, self.x = factors.dtype.kind == "c", int(0 in supports)
        self.power, support = 1 - power if self.x else power, supports.get(1 - self.x)
        root = factors[1 - self.x] if constant is None else constant
        if support is not None:
            root = support @ np.linalg.qr(root.conj().T @ support).R.conj().T
        inverse = (lapack.ztrtri if self.is_complex else lapack.dtrtri)(factors[self.x], lower=1)[0]
        # The eigenvalues of X^-1 Y would lose twice as many digits as these singular values.
        vectors, roots, _ = svd(inverse @ root, full=True)
        self.rank, self.ratios = len(roots), np.zeros(self.side)
        self.ratios[: self.rank] = roots**2
        self.basis = factors[self.x] @ vectors
        self.outer = self.basis if embedding is None else embedding @ self.basis
        self.inverses = np.array([vectors.conj().T @ inverse] * self.count)
        """What takes each argument into the frame."""
        if support is not None:
            self.inverses[1 - self.x] = self.inverses[0] @ support @ support.conj().T
            self.inverses[1 - self.x, self.rank :] = 0

    @property
    def value(self) -> Array:
        """The perspective."""
        scaled = self.outer * powers.values(self.ratios, self.power)
        return pack(scaled @ self.outer.conj().T, self.is_complex)

    def ordered(self, of_x: Array, of_y: Array) -> Array:
        """Stack what belongs to A and to B, in the order of a direction."""
        return np.array([of_y, of_x] if self.x else [of_x, of_y][: self.count])

    @cached_property
    def skews(self) -> Array:
        """The weights of the columns of A and B in C, which is zero where P is linear."""
        return self.ordered(-self.ratios, np.ones(self.side))[:, None]

    @cached_property
    def _firsts(self) -> Array:
        """The weights of the entries of A and B in DP."""
        firsts, ratios = np.zeros((self.count, self.side, self.side)), self.ratios[: self.rank]
        inside = firsts[:, : self.rank, : self.rank]
        inside[self.x] = powers.first_differences(1 / ratios, 1 - self.power)
        if self.count == 2:
            inside[1 - self.x] = powers.first_differences(ratios, self.power)
        return firsts

    @cached_property
    def bends(self) -> Array:
        """The table of 2 g[l_i, l_j, l_k]."""
        table = powers.second_differences(self.ratios, self.power)
        table *= 2
        return table

    def enter(self, directions: Array) -> Array:
        """Return the moves that are these directions."""
        return unpacked_images(self.inverses, directions, False)

    def leave(self, slopes: Array) -> Array:
        """Apply the adjoint of `enter`."""
        return packed_images(self.inverses, slopes, True)

    def push(self, moves: Array) -> Array:
        """Return DP along each move."""
        return packed_images(self.outer[None], (self._firsts * moves).sum(1, keepdims=True), False)

    def pull(self, weights: Array) -> Array:
        """Return the slopes of tr U P, for each U."""
        return self._firsts * unpacked_images(self.outer[None], weights, True)

    def push_packed(self, moves: Sequence[Array], left: Array) -> Array:
        """Return `left @ DP @ left^H`, for moves given as the packed rows of A and of B."""
        weights = (packed_weights(first, self.is_complex) for first in self._firsts)
        return turned(left @ self.outer, reduce(np.add, map(np.multiply, weights, moves)))

    def bend(self, move: Array) -> Array:
        """Return D^2 P along one move, as a row."""
        skew = (self.skews * move).sum(axis=0)
        inner = np.einsum("kij,ki,kj->ij", self.bends, skew.conj(), skew)
        return packed_images(self.outer[None], inner[None, None], False)

    def weighed(self, weight: Array) -> Weighed:
        """Return the function tr U P, for the `weight` U."""
        return Weighed(self, unpacked_images(self.outer[None], weight[None], True)[0, 0])


class Weighed:
    """The higher derivatives of tr U P, where `weight` is U in the frame."""

    def __init__(self, frame: Frame, weight: Array) -> None:
        self.frame, self.weight = frame, weight

    @cached_property
    def _table(self) -> Array:
        return self.frame.bends * self.weight

    def hessian(self, moves: Array) -> Array:
        """Return the Hessian times each move, as slopes."""
        skews = self.frame.skews
        return skews * powers.along_rows(self._table, (skews * moves).sum(axis=1))[:, None]

    def congruence(self, moves: Sequence[Array]) -> Array:
        """Return the Hessian between moves that are given as the packed rows of A and of B."""
        side, count = self.frame.side, len(moves[0])
        skews = np.zeros((count, side, side), self.weight.dtype)
        for rows, weights in zip(moves, self.frame.skews, strict=True):
            _add_by_columns(rows, weights[0], skews)
        total, step = np.zeros((count, count)), 1 + _CHUNK_ENTRIES // (count * side)
        for at in range(0, side, step):
            curved = powers.along_rows(
                self._table[at : at + step], part := skews[:, at : at + step]
            )
            total += part.reshape(count, -1).view(float) @ curved.reshape(count, -1).view(float).T
        return total

    def third(self, move: Array) -> Array:
        """Return the third derivative, applied to one move twice, as slopes."""
        frame = self.frame
        nodes, weights = powers.quadrature(frame.ratios, frame.power)
        second = move[1 - frame.x] if frame.count == 2 else 0 * move[0]
        sums = _resolvent_sums(frame.ratios, nodes, weights, self.weight, move[frame.x], second)
        return frame.ordered(sums[0], sums[1]) + frame.skews * sums[2]

    def inverse_model(self, multiplier: float, metric: Array) -> EntryModel:
        """Model the inverse of `multiplier` times the Hessian, plus D -> `metric` D `metric`."""
        frame, every = self.frame, np.arange(self.frame.side)
        curvatures = frame.bends[:, every, every] * abs(multiplier * self.weight.diagonal())
        roots = abs((frame.basis.conj() * (metric @ frame.basis)).sum(axis=1))
        return EntryModel(frame, curvatures, roots[:, :, None] * roots[:, None])


@kernel
def _add_by_columns(rows: Array, weights: Array, total: Array) -> None:
    """Add each packed row to its matrix of `total`, with `weights` on the columns."""
    matrix = np.empty_like(total[0])
    for row in range(len(rows)):
        unpack_into(rows[row], matrix)
        for i in range(len(matrix)):
            for j in range(len(matrix)):
                total[row, i, j] += matrix[i, j] * weights[j]


@kernel
def _resolvent_sums(
    ratios: Array, nodes: Array, weights: Array, U: Array, A: Array, B: Array
) -> Array:
    """Return a third of the gradient of the cubic form of tr U P: in A, in B and through C.

    For g = 1/(x + s) that form is -6 tr Q^H (B + s A) Q U, with Q = (L + s)^-1 C (L + s)^-1. A few
    dozen such terms cost less than a table of third divided differences.
    """
    side = len(U)
    sums, work = np.zeros((3, side, side), U.dtype), np.empty((6, side, side), U.dtype)
    Q, back, moved, weighted, square, cross = work[0], work[1], work[2], work[3], work[4], work[5]
    resolvent = np.empty(side)
    for at, node in enumerate(nodes):
        for i in range(side):
            resolvent[i] = 1 / (ratios[i] + node)
        for i in range(side):
            for j in range(side):
                both = resolvent[i] * resolvent[j]
                Q[i, j] = both * (B[i, j] - A[i, j] * ratios[j])
                back[i, j] = both * (B[i, j] - A[i, j] * ratios[i])
                moved[i, j] = B[i, j] + node * A[i, j]
        multiply(Q, U, weighted)
        multiply(weighted, back, square)
        multiply(moved, weighted, cross)
        for i in range(side):
            for j in range(side):
                sums[0, i, j] -= 2 * weights[at] * node * square[i, j]
                sums[1, i, j] -= 2 * weights[at] * square[i, j]
                sums[2, i, j] -= 4 * weights[at] * resolvent[i] * resolvent[j] * cross[i, j]
    return sums


class EntryModel:
    """The inverse of the form sum_ij c_ij |C_ij|^2 + m_ij |A_ij|^2 + n_ij |B_ij|^2.

    It couples each entry of A to that of B alone. On the path, only U's off-diagonal is left out.
    It knows nothing of `supports`.
    """

    def __init__(self, frame: Frame, curvatures: Array, metric: Array) -> None:
        self.bases, ratios = np.array([frame.basis] * frame.count), frame.ratios
        aa, ab, bb = ((c + c.T) / 2 for c in (curvatures * ratios**k for k in (2, 1, 0)))
        if frame.count == 1:
            self.inverse = 1 / (aa + metric[None])
        else:
            m, n = metric
            # The determinant as a sum of positive terms, as its own two would cancel.
            own = curvatures * curvatures.T * np.subtract.outer(ratios, ratios) ** 2 / 4
            self.inverse = np.array([[bb + n, ab], [ab, aa + m]]) / (own + aa * n + bb * m + m * n)
        self.least_share = 1 / (1 + float((frame.ordered(aa, bb) / metric).sum(axis=0).max()))

    def moves(self, rows: Array, slopes: Array | float = 0.0) -> Array:
        """Apply the inverse to the sum of each row and its `slopes`."""
        slopes = unpacked_images(self.bases, rows, True) + slopes
        return (self.inverse * slopes[:, None]).sum(axis=2)

    def directions(self, moves: Array) -> Array:
        """Take moves out of the frame."""
        return packed_images(self.bases, moves, False)

    def solve(self, rows: Array) -> Array:
        """Apply the inverse to each row."""
        return self.directions(self.moves(rows))
