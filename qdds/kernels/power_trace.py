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
from qdds.kernels.congruences import packed_images, unpacked_images
from qdds.kernels.jit import kernel
from qdds.kernels.powers import along_rows
from qdds.kernels.singular import svd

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

    def thrice(self, once: Array, twice: Array, bend: Array) -> Array:
        """Return the third derivative, given the second along `twice` as `bend`."""
        commuted = bend @ once + 2 * self.twice(once, twice) @ twice
        return _third(self.points, self.exponent, self._second, once, twice, commuted)


@kernel
def _third(
    points: Array, power: float, second: Array, once: Array, twice: Array, commuted: Array
) -> Array:
    """A matrix commutes with its power, which gives each entry whose two points are apart."""
    result = np.empty_like(once)
    for i in range(len(points)):
        for j in range(i + 1):
            gap = points[i] - points[j]
            if abs(gap) > box_cox.CLOSE * points[j]:
                entry = (commuted[i, j] - np.conj(commuted[j, i])) * (1 / gap)
            else:
                entry = power * box_cox.third_entry(points, power, second, once, twice, i, j)
            result[i, j], result[j, i] = entry, np.conj(entry)
    return result


def _singular_pairs(factor: Array, support: Array | None) -> tuple[Array, Array]:
    """Return left vectors and values. Outside a support, a zero vector stands with the value 1."""
    if support is None:
        return svd(factor)[:2]
    vectors, values, _ = svd(_adjoint(support) @ factor)
    spare = (0, len(factor) - len(values))
    return np.pad(support @ vectors, ((0, 0), spare)), np.pad(values, spare, constant_values=1)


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
        self.sign, self.outer = sign, outer
        self.count, self.side = factors.shape[:2]
        self.vectors, self.firsts = np.zeros_like(factors), np.empty(factors.shape)
        self.powers: list[_Differences] = []
        roots = []
        for at, (factor, exponent) in enumerate(zip(factors, exponents, strict=True)):
            vectors, lengths = _singular_pairs(factor, supports.get(at))
            self.powers.append(_Differences(lengths**2, exponent))
            self.vectors[at], self.firsts[at] = vectors, self.powers[at].first
            roots.append(vectors * lengths**exponent)
        other = roots[1] if constant is None else constant
        left, values, right = svd(_adjoint(other) @ roots[0])
        self.singular = np.maximum(values[:rank], _LEAST_SINGULAR_VALUE * values[0])
        opposite = [other @ left] if self.count == 1 else [other @ left, roots[0] @ _adjoint(right)]
        self.opposite = _adjoint(self.vectors) @ np.array(opposite)[..., :rank]
        """G and F, in the eigenbases of V and of W."""
        self._back = _adjoint(self.opposite)
        weights = sign * self.singular ** (2 * outer - 2)
        self.value = float(weights @ self.singular**2)
        self.slopes = self.opposite * (outer * weights) @ self._back
        self.gradient = self._leave(self.firsts * self.slopes[None])[0]

    def _enter(self, directions: Array) -> Array:
        return unpacked_images(self.vectors, directions, True)

    def _leave(self, stacks: Array) -> Array:
        return packed_images(self.vectors, stacks, False)

    def _in(self, moves: Array) -> Array:
        """Return (a, b) for moves of V and W."""
        return self._back @ moves @ self.opposite

    def _out(self, inner: Array) -> Array:
        """Apply the adjoint of `_in`, and the factor that h' and k have been spared."""
        return self.sign * self.outer * (self.opposite @ inner @ self._back)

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
            total[at] = power.thrice(self.slopes[at], move, bends[at])
            total[at] += 2 * power.twice(move, turns[at])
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
        bases = np.linalg.qr(self.vectors).Q  # This fills in the zero vectors.
        return np.ascontiguousarray(_adjoint(bases)), curvatures
