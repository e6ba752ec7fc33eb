"""The epigraph of a signed sum of entropies of linear images of one matrix."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.entropy_symmetry import Term, terms_on
from qdds.blocks.epigraph import EXPLICIT_UP_TO, Epigraph, Expansion
from qdds.blocks.gauge import WEAK, Gauge, Rescaled, indicator, shear
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.blocks.slices import Slice
from qdds.blocks.sparse_matrices import SparseRows
from qdds.kernels import entropy
from qdds.kernels.algebra import Algebra
from qdds.kernels.compiled.entropies import entropy_sum
from qdds.kernels.compiled.interfaces import Function
from qdds.kernels.eigen import eigh
from qdds.kernels.logarithm import first_differences
from qdds.kernels.matrices import cholesky
from qdds.kernels.packing import packed_weights
from qdds.kernels.sharing import inner_products

_RANK_TOLERANCE = 1e-14
_CLEARLY_REACHED = 1e-8
_MAP_ENTRIES = 1 << 22


class EntropySum(Epigraph):
    """The set sum_j sign_j tr L_j(X) ln L_j(X) <= t, X >= 0, for a sum that is convex."""

    compiles = True
    tolerated_error = 0.6  # Its model overstates the curvature, and so the effect of an error.

    def __init__(self, terms: Sequence[Term], side: int, is_complex: bool, is_cone: bool) -> None:
        super().__init__(Semidefinite(side, is_complex))
        self.is_cone = is_cone
        cut = [(sign, _cut_to_range(operators)) for sign, operators in terms]
        self.terms = [(sign, operators) for sign, operators in cut if operators.size]
        if not self.terms:
            self.terms = [(0, np.eye(side)[None])]
        table, row, offset = [], 0, 0
        for sign, operators in self.terms:
            count, output, _ = operators.shape
            table.append((row, count, output, sign, offset))
            row, offset = row + count * output, offset + output
        self.table, self.cuts = np.array(table), np.array([0, side])
        stacked = np.concatenate([operators.reshape(-1, side) for _, operators in self.terms])
        self.kraus = np.ascontiguousarray(stacked, self.matrices.dtype)
        self.product_cost = self.matrices.product_cost * (1 + 2 * row / side)

    @property
    def convex_rows(self) -> Array:
        """The rows K of the terms with a positive sign, times its root."""
        weights = np.repeat(self.table[:, 3], self.table[:, 1] * self.table[:, 2])
        return self.kraus[weights > 0] * np.sqrt(weights[weights > 0, None])

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        return _EntropyExpansion(self, matrices)

    def compiled_function(self) -> Function:
        places, explicit = np.arange(self.dim - 1), bool(self.dim <= EXPLICIT_UP_TO)
        return entropy_sum(self.kraus, self.table, self.cuts, places, explicit)

    def gauge(self) -> Gauge:
        if self.is_cone:
            return super().gauge()
        return Gauge(indicator(np.zeros(self.dim, int)), sparse.csr_array([[WEAK]]), np.zeros(1))

    def rescaled(self, factors: Array) -> Rescaled:
        if self.is_cone:
            return Rescaled(self)
        # f(k X) = k f(X) + ln(k) tr(W k X), where W is the signed sum of K^H K.
        signs = np.repeat(self.table[:, 3], self.table[:, 1] * self.table[:, 2])
        slope = self.matrices.pack(((self.kraus.conj().T * signs) @ self.kraus)[None])
        used = np.flatnonzero(slope)
        return Rescaled(self, shear(self.dim, 0, 1 + used, np.log(factors[0]) * slope[used]))

    def compressed(self, basis: Array) -> Restriction:
        terms = [(sign, operators @ basis) for sign, operators in self.terms]
        smaller = EntropySum(terms, basis.shape[1], self.matrices.is_complex, self.is_cone)
        return self.matrices.restriction(smaller, basis, scalars=1)

    def real(self) -> Barrier | None:
        if self.kraus.imag.any():
            return None
        terms = [(sign, operators.real) for sign, operators in self.terms]
        return EntropySum(terms, self.matrices.side, False, self.is_cone)

    def on_subalgebra(self, algebra: Algebra) -> Barrier:
        terms = terms_on(algebra, self.terms)
        return EntropySum(terms, sum(algebra.sides), self.matrices.is_complex, self.is_cone)


class EntropyOnBlocks(Slice):
    """The same set, for a matrix with diagonal blocks of these sides."""

    whole: EntropySum

    def __init__(self, whole: EntropySum, sides: Sequence[int]) -> None:
        super().__init__(whole, sides)
        self.product_cost = 2.0 * self.dim**2

    def compiled_function(self) -> Function:
        cuts, places = np.array([0, *accumulate(self.sides)]), self.rows[1:] - 1
        return entropy_sum(self.whole.kraus, self.whole.table, cuts, places, True)


def _cut_to_range(operators: Array) -> Array:
    """Drop the part of the output that no input reaches, where the logarithm has no value."""
    count, output, side = operators.shape
    joined = operators.transpose(1, 0, 2).reshape(output, count * side)
    if output <= count * side:
        gram = joined @ joined.conj().T
        if cholesky(gram, _CLEARLY_REACHED * gram.trace().real, np.empty_like(gram)):
            return operators
    joined = joined[joined.any(axis=1)]
    # Rows with no column in common are independent, however small.
    if np.count_nonzero(joined, axis=0).max(initial=0) > 1:
        lengths = np.linalg.norm(joined, axis=0)
        balanced = joined / np.where(lengths > _RANK_TOLERANCE * lengths.max(), lengths, np.inf)
        basis, values, _ = np.linalg.svd(balanced, full_matrices=False)
        rank = np.count_nonzero(values > _RANK_TOLERANCE * values[0])
        if rank < len(joined):
            joined = basis[:, :rank].conj().T @ joined
    return joined.reshape(len(joined), count, side).transpose(1, 0, 2)


class _EntropyExpansion(Expansion):
    def __init__(self, barrier: EntropySum, matrices: SemidefiniteLocal) -> None:
        self.barrier, self.matrices = barrier, matrices
        self.gradient = np.empty(barrier.matrices.dim)
        self.value, self.rotated, self.eigenvalues = entropy.evaluate(
            barrier.kraus, barrier.table, matrices.factors[0], self.gradient
        )
        self._tables: Array | None = None

    @property
    def tables(self) -> Array:
        if self._tables is None:
            self._tables = entropy.difference_tables(self.barrier.table, self.eigenvalues)
        return self._tables

    def _derivatives(self, directions: Array, order: int) -> Array:
        return entropy.derivatives(
            self.rotated, self.barrier.table, self.eigenvalues, self.tables, directions, order
        )

    def hessian(self, directions: Array) -> Array:
        return self._derivatives(directions, 2)

    def third(self, direction: Array) -> Array:
        return self._derivatives(direction[None], 3)[0]

    def hessian_matrix(self) -> Array:
        dim = len(self.gradient)
        if dim * len(self.tables) > _MAP_ENTRIES:
            return super().hessian_matrix()
        barrier = self.barrier
        return entropy.hessian_matrix(self.rotated, barrier.table, self.tables, barrier.cuts, dim)

    def congruence(self, rows: SparseRows) -> Array | None:
        side = self.rotated.shape[1]
        if self.barrier.table.tolist() != [[0, 1, side, 1, 0]]:
            return None
        weights = packed_weights(
            first_differences(self.eigenvalues), self.barrier.matrices.is_complex
        )
        turned = rows.rotated(0, self.rotated)
        turned *= np.sqrt(weights)
        return inner_products(turned, turned)

    def diagonal_model(self) -> tuple[Array, Array]:
        # By data processing, the Hessian of tr X ln X bounds that of each image's.
        factor = self.matrices.factors[0]
        _, rotation = eigh(factor @ factor.conj().T)
        eigenvalues = np.linalg.norm(rotation @ factor, axis=1) ** 2
        kept = np.linalg.norm(self.barrier.convex_rows @ rotation.conj().T, axis=0)
        return rotation[None], (first_differences(eigenvalues) * np.outer(kept, kept))[None]
