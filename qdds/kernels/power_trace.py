"""Derivatives of tr (V W)^c, where V and W are powers of two positive matrices.

With roots V = F F^H and W = G G^H, let the singular values s of G^H F take their vectors into the
roots, so that G^H F = diag(s). For h(x) = x^c the gradient in V is then G h'(s^2) G^H. A direction
is the pair a = G^H dV G and b = F^H dW F. With k(x) = x h'(x), and differences at the points s^2,
that gradient moves by

    G (h'[i, j] a_ij + k[i, j] b_ij/(s_i s_j)) G^H,

and the same holds for W. No root is inverted, so that of a constant may have few columns.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from qdds.arrays import Array
from qdds.kernels import box_cox
from qdds.kernels.packing import pack, unpack
from qdds.kernels.powers import along_rows

_LEAST_SINGULAR_VALUE = 1e-40


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


class _Differences:
    """The divided differences of x^exponent at positive points."""

    def __init__(self, points: Array, exponent: float) -> None:
        self.points, self.exponent = points, exponent
        self._first = box_cox.first_differences(points, exponent)
        self.first = exponent * self._first

    @cached_property
    def _second(self) -> Array:
        return box_cox.second_differences(self.points, self.exponent, self._first)

    @cached_property
    def second(self) -> Array:
        return self.exponent * self._second

    def twice(self, one: Array, other: Array) -> Array:
        """Return the second derivative along two Hermitian directions."""
        return self.exponent * box_cox.second_derivative(self._second, one, other)

    def thrice(self, once: Array, twice: Array) -> Array:
        """Return the third derivative along one Hermitian direction, and another twice."""
        return self.exponent * box_cox.third_derivative(
            self.points, self.exponent, self._second, once, twice
        )


class PowerTrace:
    """`sign * tr (V W)^outer` at one point. Directions are packed, one in each row.

    `factors` are Cholesky factors of the matrices whose `exponents` give V and W. If there is only
    one, W is `constant @ constant^H`. A matrix is first compressed to its basis in `supports`, if
    it has one, and V W has this `rank`. Each matrix is worked on in its own eigenbasis.
    """

    def __init__(
        self,
        sign: float,
        outer: float,
        exponents: Sequence[float],
        factors: Array,
        constant: Array | None,
        supports: Mapping[int, Array],
        rank: int,
    ) -> None:
        self.sign, self.outer, self.is_complex = sign, outer, factors.dtype.kind == "c"
        self.count, self.side = factors.shape[:2]
        self.bases, lengths, _ = np.linalg.svd(factors)
        self.vectors = self.bases.copy()
        for at, support in supports.items():
            # With zero for its vector, an eigenvalue outside the support counts for nothing.
            vectors, own, _ = np.linalg.svd(_adjoint(support) @ factors[at])
            self.vectors[at], lengths[at, : len(own)] = 0, own
            self.vectors[at, :, : len(own)] = support @ vectors
        self.powers = [_Differences(x**2, p) for x, p in zip(lengths, exponents, strict=True)]
        self.firsts = np.array([power.first for power in self.powers])
        roots = self.vectors * (lengths ** np.array(exponents)[:, None])[:, None]
        other = roots[1] if constant is None else constant
        left, values, right = np.linalg.svd(_adjoint(other) @ roots[0], full_matrices=False)
        self.singular = values[:rank].clip(_LEAST_SINGULAR_VALUE * values[0])
        opposite = np.array([other @ left, roots[0] @ _adjoint(right)][: self.count])[..., :rank]
        self.opposite = _adjoint(self.vectors) @ opposite
        """G and F, in the eigenbases of V and of W."""
        self.value = sign * float(np.sum(self.singular ** (2 * outer)))
        self.slopes = self._out(np.diag(self.singular ** (2 * outer - 2)))
        self.gradient = self._leave(self.firsts * self.slopes[None])[0]

    def _enter(self, directions: Array) -> Array:
        split = directions.reshape(len(directions), self.count, -1)
        return _adjoint(self.vectors) @ unpack(split, self.side, self.is_complex) @ self.vectors

    def _leave(self, stacks: Array) -> Array:
        matrices = self.vectors @ stacks @ _adjoint(self.vectors)
        return pack(matrices, self.is_complex).reshape(len(stacks), -1)

    def _in(self, moves: Array) -> Array:
        """Return (a, b) for moves of V and W."""
        return _adjoint(self.opposite) @ moves @ self.opposite

    def _out(self, inner: Array) -> Array:
        """Apply the adjoint of `_in`, and the factor that h' and k have been spared."""
        return self.sign * self.outer * (self.opposite @ inner @ _adjoint(self.opposite))

    @cached_property
    def _own(self) -> _Differences:
        return _Differences(self.singular**2, self.outer - 1)

    @cached_property
    def _crossed(self) -> _Differences:
        return _Differences(self.singular**2, self.outer)

    def _swapped(self, pairs: Array) -> Array:
        """Return (b, a)/(s_i s_j)."""
        return pairs[..., ::-1, :, :] / np.outer(self.singular, self.singular)

    def _turn(self, pairs: Array) -> Array:
        """Return the move of the gradients in V and W, short of `_out`."""
        turn = self._own.first * pairs
        return turn + self._crossed.first * self._swapped(pairs) if self.count == 2 else turn

    @cached_property
    def _tables(self) -> dict[int, Array]:
        """What `along_rows` needs, for each power that is not linear."""
        return {
            at: power.second * (2 * self.slopes[at])
            for at, power in enumerate(self.powers)
            if power.exponent != 1
        }

    def hessian(self, directions: Array) -> Array:
        """Return the Hessian times each direction."""
        moves = self._enter(directions)
        total = self.firsts * self._out(self._turn(self._in(self.firsts * moves)))
        for at, table in self._tables.items():
            total[:, at] += along_rows(table, moves[:, at])
        return self._leave(total)

    def third(self, direction: Array) -> Array:
        """Return the third derivative, applied to one direction twice."""
        (moves,) = self._enter(direction[None])
        pairs, bends, total = self._in(self.firsts * moves), 0 * moves, 0 * moves
        turns = self._out(self._turn(pairs))
        for at in self._tables:
            power, move = self.powers[at], moves[at]
            bends[at] = power.twice(move, move)
            total[at] = power.thrice(self.slopes[at], move) + 2 * power.twice(move, turns[at])
        inner = self._turn(self._in(bends)) + [self._own.twice(a, a) for a in pairs]
        if self.count == 2:
            for at, (a, b) in enumerate(zip(pairs, self._swapped(pairs), strict=True)):
                scaled = b * self.singular
                inner[at] += 2 * self._crossed.twice(a, b)
                inner[at] += 2 * np.einsum(
                    "ikj,ik,jk->ij", self._crossed.second, scaled, scaled.conj()
                )
        return self._leave((total + self.firsts * self._out(inner))[None])[0]

    def diagonal_model(self) -> tuple[Array, Array]:
        """Return the eigenbases as rows, and roughly the Hessian's diagonal in them."""
        shares, every = abs(self.opposite) ** 2, np.arange(self.side)
        spread = shares @ abs(self.outer * self._own.first) @ shares.swapaxes(1, 2)
        curvatures = self.firsts**2 * spread
        for at, table in self._tables.items():
            half = abs(table[:, every, every]) / 2
            curvatures[at] += half + half.T
        return np.ascontiguousarray(_adjoint(self.bases)), curvatures
