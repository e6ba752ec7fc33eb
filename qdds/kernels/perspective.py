"""Derivatives of the perspective P(X, Y) = X^(1/2) g(X^(-1/2) Y X^(-1/2)) X^(1/2).

Here g is a power of `qdds.kernels.powers`. P commutes with congruences, so all is done in the
frame R with X = R R^H and Y = R L R^H, for a diagonal L = diag(l). There a direction is a pair
(A, B), and with C = B - A L,

    DP[A, B]_ij  = g[l_i, l_j] B_ij + h[1/l_i, 1/l_j] A_ij,      h(x) = x g(1/x)
    D^2 P_ij     = 2 sum_k g[l_i, l_k, l_j] conj(C_ki) C_kj.

So a product with the Hessian of tr U P costs the cube of the side. Y may be a constant, which has
no place in a direction. If the power is positive, Y may be singular throughout.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import get_lapack_funcs

from qdds.arrays import Array
from qdds.kernels import powers
from qdds.kernels.packing import pack, packed_weights, unpack
from qdds.kernels.semidefinite import turned

_CHUNK_ENTRIES = 1 << 18


class Frame:
    """V P(X, Y) V^H at one point. Directions and results are packed, one in each row.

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
        inverse = get_lapack_funcs("trtri", (factors,))(factors[self.x], lower=1)[0]
        # The eigenvalues of X^-1 Y would lose twice as many digits as these singular values.
        vectors, roots, _ = np.linalg.svd(inverse @ root)
        self.rank, self.ratios = len(roots), np.pad(roots**2, (0, self.side - len(roots)))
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

    @cached_property
    def _slopes(self) -> Array:
        """The weights of A and of B in DP."""
        slopes, ratios = np.zeros((self.count, self.side, self.side)), self.ratios[: self.rank]
        inside = slopes[:, : self.rank, : self.rank]
        inside[self.x] = powers.first_differences(1 / ratios, 1 - self.power)
        if self.count == 2:
            inside[1 - self.x] = powers.first_differences(ratios, self.power)
        return slopes

    @cached_property
    def bends(self) -> Array:
        """The table of 2 g[l_i, l_j, l_k]."""
        table = powers.second_differences(self.ratios, self.power)
        table *= 2
        return table

    def enter(self, directions: Array) -> Array:
        """Return the stack (A, B) of each direction."""
        split = directions.reshape(len(directions), self.count, -1)
        return self.inverses @ unpack(split, self.side, self.is_complex) @ self.inverses.conj().mT

    def leave(self, stacks: Array) -> Array:
        """Apply the adjoint of `enter`."""
        matrices = self.inverses.conj().mT @ stacks @ self.inverses
        return pack(matrices, self.is_complex).reshape(len(stacks), -1)

    def enter_weights(self, weights: Array) -> Array:
        """Return each U as the matrix that weighs the perspective in the frame."""
        return self.outer.conj().T @ unpack(weights, len(self.outer), self.is_complex) @ self.outer

    def _leave_values(self, matrices: Array) -> Array:
        return pack(self.outer @ matrices @ self.outer.conj().T, self.is_complex)

    def ordered(self, of_x: Array, of_y: Array) -> list[Array]:
        """List what belongs to A and to B, in the order of a direction."""
        return [of_y, of_x] if self.x else [of_x, of_y][: self.count]

    def skew(self, stacks: Array) -> Array:
        """Return C for each (A, B). It is zero along the rays on which P is linear."""
        skew = stacks[:, self.x] * -self.ratios
        return skew + stacks[:, 1 - self.x] if self.count == 2 else skew

    def unskew(self, matrices: Array) -> Array:
        """Apply the adjoint of `skew`."""
        return np.stack(self.ordered(matrices * -self.ratios, matrices), axis=1)

    def push(self, directions: Array) -> Array:
        """Return DP[D] for each direction D."""
        return self._leave_values((self._slopes * self.enter(directions)).sum(axis=1))

    def push_entered(self, moves: Sequence[Array], left: Array) -> Array:
        """Return `left @ DP @ left^H`, for directions given as the packed rows of A and of B."""
        weights = (packed_weights(slopes, self.is_complex) for slopes in self._slopes)
        return turned(left @ self.outer, reduce(np.add, map(np.multiply, weights, moves)))

    def pull(self, weights: Array) -> Array:
        """Return the gradient of tr U P for each U."""
        return self.leave(self._slopes * self.enter_weights(weights)[:, None])

    def bend(self, direction: Array) -> Array:
        """Return D^2 P[D, D]."""
        (skew,) = self.skew(self.enter(direction[None]))
        return self._leave_values(np.einsum("kij,ki,kj->ij", self.bends, skew.conj(), skew))

    def weighed(self, weight: Array) -> Weighed:
        """Return the function tr U P, for the packed `weight` U."""
        return Weighed(self, self.enter_weights(weight))


class Weighed:
    """The higher derivatives of tr U P, where `weight` is U in the frame."""

    def __init__(self, frame: Frame, weight: Array) -> None:
        self.frame, self.weight = frame, weight

    @cached_property
    def _table(self) -> Array:
        return self.frame.bends * self.weight

    def hessian(self, directions: Array) -> Array:
        """Return the Hessian times each direction."""
        frame = self.frame
        curved = powers.along_rows(self._table, frame.skew(frame.enter(directions)))
        return frame.leave(frame.unskew(curved))

    def congruence(self, moves: Sequence[Array]) -> Array:
        """Return the Hessian between directions that are given as the packed rows of A and of B."""
        frame, count = self.frame, len(moves[0])
        skews = np.empty((count, frame.side, frame.side), self.weight.dtype)
        step = 1 + _CHUNK_ENTRIES // frame.side**2
        for at in range(0, count, step):
            rows = np.stack([move[at : at + step] for move in moves], axis=1)
            skews[at : at + step] = frame.skew(unpack(rows, frame.side, frame.is_complex))
        total, step = np.zeros((count, count)), 1 + _CHUNK_ENTRIES // (count * frame.side)
        for at in range(0, frame.side, step):
            part = skews[:, at : at + step]
            curved = powers.along_rows(self._table[at : at + step], part)
            left, right = (x.reshape(count, -1).view(float) for x in (part, curved))
            total += left @ right.T
        return total

    def third(self, direction: Array) -> Array:
        """Return the third derivative, applied to one direction twice.

        For g = 1/(x + s) the cubic form is -6 tr Q^H (B + s A) Q U, with Q = (L + s)^-1 C
        (L + s)^-1. A few dozen such terms cost less than a table of third divided differences.
        """
        frame = self.frame
        stack = frame.enter(direction[None])
        (skew,), (moves,), total = frame.skew(stack), stack, np.zeros_like(stack)
        nodes, weights = powers.quadrature(frame.ratios, frame.power)
        resolvents = 1 / (frame.ratios + nodes[:, None])
        both = resolvents[:, :, None] * resolvents[:, None]
        Q = both * skew
        weighted = Q @ self.weight
        moved = np.tensordot(frame.ordered(nodes, nodes**0), moves, (0, 0))
        mixes = frame.ordered(weights * nodes, weights)
        total -= 2 * np.tensordot(mixes, weighted @ Q.conj().mT, 1)
        total -= 4 * frame.unskew(np.tensordot(weights[None], both * (moved @ weighted), 1))
        return frame.leave(total)[0]

    def inverse_model(self, multiplier: float, metric: Array) -> EntryModel:
        """Model the inverse of `multiplier` times the Hessian, plus D -> `metric` D `metric`."""
        frame, every = self.frame, np.arange(self.frame.side)
        curvatures = frame.bends[:, every, every] * abs(multiplier * self.weight.diagonal())
        roots = abs((frame.basis.conj() * (metric @ frame.basis)).sum(axis=1))
        return EntryModel(frame, curvatures, roots[:, :, None] * roots[:, None])


class EntryModel:
    """The inverse of the form sum_ij c_ij |C_ij|^2 + m_ij |A_ij|^2 + n_ij |B_ij|^2.

    It couples each entry of A to that of B alone. On the path, only U's off-diagonal is left out.
    It knows nothing of `supports`.
    """

    def __init__(self, frame: Frame, curvatures: Array, metric: Array) -> None:
        self.frame, ratios = frame, frame.ratios
        aa, ab, bb = ((c + c.T) / 2 for c in (curvatures * ratios**k for k in (2, 1, 0)))
        if frame.count == 1:
            self.inverse = 1 / (aa + metric[None])
        else:
            m, n = metric
            # The determinant as a sum of positive terms, as its own two would cancel.
            own = curvatures * curvatures.T * np.subtract.outer(ratios, ratios) ** 2 / 4
            self.inverse = np.array([[bb + n, ab], [ab, aa + m]]) / (own + aa * n + bb * m + m * n)
        self.least_share = float(
            1 / (1 + (np.array([aa, bb][: frame.count]) / metric).sum(0).max())
        )

    def solve(self, rows: Array) -> Array:
        """Apply the inverse to each row."""
        frame, basis = self.frame, self.frame.basis
        stacks = unpack(rows.reshape(len(rows), frame.count, -1), frame.side, frame.is_complex)
        solved = (self.inverse * (basis.conj().T @ stacks @ basis)[:, None]).sum(axis=2)
        return pack(basis @ solved @ basis.conj().T, frame.is_complex).reshape(rows.shape)
