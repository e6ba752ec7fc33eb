"""CVXPY's conic form as blocks, and the blocks' duals as CVXPY's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, PowCone3D, PowConeND, Zero
from scipy import sparse

from qdds import blocks
from qdds.arrays import Array, Matrix
from qdds.blocks.block import Block
from qdds.blocks.gauge import indicator
from qdds.core.frames.noise import SuspectEqualities
from qdds.core.problem import Problem
from qdds.core.rounding import without_implied
from qdds.cvxpy.entropies import Carrier, Entropy
from qdds.cvxpy.terms import cleared_rows
from qdds.formats import affine
from qdds.kernels.packing import packed_size, packing_matrix, unpack


class _Part(NamedTuple):
    """A block on some of CVXPY's rows, or on `mix` times them."""

    block: Block
    rows: Array
    mix: Matrix = None


class ConicForm:
    """The data that CVXPY hands to a conic solver, as a `problem` of ours.

    `constraints` take the rows in turn, and those that `carriers` name stand for entropies.
    """

    def __init__(
        self, data: dict[str, Any], constraints: Sequence[Any], carriers: Iterable[Carrier]
    ) -> None:
        cleared = cleared_rows(-data["A"], data["b"], constraints)
        self._A, self._b, self._terms, self._suspects = cleared
        self._A.eliminate_zeros()
        start, carried = 0, {carrier.constraint_id: carrier for carrier in carriers}
        spans: dict[type, list[Array]] = defaultdict(list)
        entropies = []
        for constraint in constraints:
            span = np.arange(start, start := start + constraint.size)
            if constraint.id in carried:
                entropies.append(Entropy.carried(carried[constraint.id], self._rows[span]))
            elif isinstance(constraint, PSD):  # The matrices of a batch are interleaved.
                spans[PSD] += list(span.reshape(-1, constraint.num_cones()).T)
            else:
                spans[type(constraint)].append(span)

        def rows(*kinds: type) -> Array:
            return np.concatenate([np.zeros(0, int), *(s for kind in kinds for s in spans[kind])])

        dims, linear = data["dims"], rows(NonNeg)
        self._parts = [
            *self._linear(rows(Zero), linear[data["b"][linear] < np.inf]),
            *self._second_order(rows(SOC), np.array(dims.soc, int)),
            *self._exponential(rows(ExpCone)),
            *self._power(rows(PowCone3D, PowConeND), dims),
            *self._semidefinite(spans[PSD], entropies),
        ]
        every = [part.block for part in self._parts] + [each.block() for each in entropies]
        if data["mirrors"].size:
            upper, lower = (indicator(each, len(data["c"])) for each in data["mirrors"])
            every.append(blocks.EQ(upper - lower, np.zeros(upper.shape[0])))
        self.problem = Problem(data["c"], every, offset=data["offset"])

    @cached_property
    def _rows(self) -> Matrix:
        return affine.joined(self._A, self._b)

    def dual(self, y: list[Array]) -> Array:
        """Return the multipliers of CVXPY's rows. They point into the cones, and ours out."""
        dual = np.zeros(len(self._b))
        for (_, rows, mix), part in zip(self._parts, y, strict=False):
            dual[rows] = -part if mix is None else -part @ mix
        return dual

    def dual_violation(self, y: list[Array]) -> float:
        """Return how far the multiplier of any semidefinite constraint is from being positive."""
        worst = 0.0
        for (block, _, _), part in zip(self._parts, y, strict=False):
            if isinstance(block, blocks.SDP):
                sides, is_complex = block.arguments["sizes"], block.arguments["packed"] == "complex"
                ends = np.cumsum([packed_size(side, is_complex) for side in sides])
                for side, entries in zip(sides, np.split(part, ends), strict=False):
                    highest = np.linalg.eigvalsh(unpack(entries, side, is_complex))[-1]
                    worst = max(worst, highest / (1 + np.abs(entries).max()))
        return worst

    def _data(self, rows: Array) -> tuple[Matrix, Array]:
        return self._A[rows], self._b[rows]

    def _linear(self, zero: Array, linear: Array) -> Iterator[_Part]:
        if len(zero):
            A, b = without_implied(*self._data(zero), self._terms[zero])
            marked = self._suspects[zero]
            block = SuspectEqualities(A, -b, marked) if marked.any() else blocks.EQ(A, -b)
            yield _Part(block, zero)
        if len(linear):
            A, b = self._data(linear)
            if np.isinf(b).any():
                A, b = affine.split(affine.with_finite_bounds(A, b))
            yield _Part(blocks.LP(A, b), linear)

    def _second_order(self, rows: Array, lengths: Array) -> Iterator[_Part]:
        """CVXPY writes |u|^2 <= 4t as |(1 - t, u)| <= 1 + t, which cancels if t is large."""
        if not len(rows):
            return
        firsts = rows[np.cumsum(lengths) - lengths]
        sums = self._A[firsts] + self._A[firsts + (lengths > 1)]
        is_rotated = (lengths > 2) & (np.diff(sums.indptr) == 0)
        plain, rotated = (rows[np.repeat(kind, lengths)] for kind in (~is_rotated, is_rotated))
        if len(plain):
            yield _Part(blocks.SOCP(*self._data(plain), lengths[~is_rotated] - 1), plain)
        if len(rotated):
            # The first two rows of each cone become their sum and their difference.
            is_first = 1.0 * np.isin(rotated, firsts)
            diagonals = [is_first[:-1], 1 - 2 * np.roll(is_first, 1), is_first[:-1]]
            mix = sparse.diags_array(diagonals, offsets=[-1, 0, 1], format="csr")
            A, b = (mix @ each for each in self._data(rotated))
            yield _Part(blocks.SOCPR(A, b, lengths[is_rotated] - 2), rotated, mix)

    def _exponential(self, rows: Array) -> Iterator[_Part]:
        if len(rows):  # y exp(x/y) <= z is y ln(y/z) + x <= 0.
            yield _Part(blocks.RE(*self._data(rows), np.full(len(rows) // 3, 3)), rows)

    def _power(self, rows: Array, dims: Any) -> Iterator[_Part]:
        if len(rows):
            weights = [[alpha, 1 - alpha] for alpha in dims.p3d]
            # CVXPY lets weights miss a sum of 1 by more than our block does.
            weights += [np.ravel(alpha) / np.sum(alpha) for alpha in dims.pnd]
            sizes = [(len(alpha), 1) for alpha in weights]
            yield _Part(blocks.GPC(*self._data(rows), sizes, weights), rows)

    def _semidefinite(self, spans: list[Array], entropies: list[Entropy]) -> Iterator[_Part]:
        """Yield the real matrices, and the complex ones that CVXPY wrote at twice their side."""
        implied = [(each.side, x) for each in entropies for x in each.arguments]
        found: dict[bool, list[tuple[int, Array, Matrix]]] = {False: [], True: []}
        for span in spans:
            side = isqrt(len(span))
            mix = packing_matrix(side, False)
            if (
                is_complex := side > 2
                and side % 2 == 0
                and _is_dilation(mix @ self._rows[span], side)
            ):
                side //= 2
                mix = _halving(side) @ mix
            # An entropy's block keeps its arguments positive, and a second barrier only slows it.
            if not any(
                affine.agree(x, affine.unpacked(mix @ self._rows[span], side, is_complex))
                for other, x in implied
                if other == side
            ):
                found[is_complex].append((side, span, mix))
        for is_complex, cones in found.items():
            if cones:
                sizes, parts, mixes = zip(*cones, strict=True)
                span, mix = np.concatenate(parts), sparse.block_diag(mixes, format="csr")
                A, b = affine.split(mix @ self._rows[span])
                layout = "complex" if is_complex else "real"
                yield _Part(blocks.SDP(A, b, sizes, packed=layout), span, mix)


def _is_dilation(rows: Matrix, side: int) -> bool:
    """Tell whether packed rows have the form [[Re X, -Im X], [Im X, Re X]]."""
    halving = _halving(side // 2)
    return affine.agree(rows, 2 * halving.T @ (halving @ rows))


@lru_cache(maxsize=16)
def _halving(side: int) -> Matrix:
    """Return the map from the packed dilation of a complex matrix to the packed matrix."""
    basis = affine.unpacked(sparse.eye_array(side**2, format="csr"), side, True)
    doubling = affine.packed(affine.dilated(basis, side), 2 * side, False)
    return sparse.csr_array(doubling.T.sign() / 2)
