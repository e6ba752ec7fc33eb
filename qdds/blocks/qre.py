"""Quantum relative entropy constraints."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.epigraph import Epigraph, Expansion, InverseModel
from qdds.blocks.gauge import WEAK, Gauge, Rescaled, identity_rows, indicator, shear
from qdds.blocks.matrix_block import MatrixBlock
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.blocks.slices import Slice
from qdds.blocks.sparse_matrices import SparseRows
from qdds.blocks.thin_model import Split, split, thin_model
from qdds.kernels import diagonal_entropy
from qdds.kernels import relative_entropy as kernels
from qdds.kernels.algebra import Algebra
from qdds.kernels.compiled import diagonal_entropy as compiled_diagonal
from qdds.kernels.compiled.interfaces import Function
from qdds.kernels.compiled.relative_entropy import relative_entropy
from qdds.kernels.packing import block_places, packed_weights
from qdds.kernels.sharing import in_shares, inner_products

_ROUNDED_ZERO = 1e-12
_QUICKLY_FACTORED = 400
"""Rows whose Hessian is factored in less time than a model for low rank takes."""
_MOST_COUPLED = 600
"""Entries of X, whose Hessian is full, that the sparse back end may be offered."""


class QRE(MatrixBlock):
    """Rows (t, X, Y) with `tr X (ln X - ln Y) <= t`.

    The barrier is `-n ln(t - tr X (ln X - ln Y)) - ln det X - ln det Y`, for side n.
    """

    _scalars = 1
    _matrices = 2

    def __init__(self, A: Any, b: Any, sizes: Any = None, packed: str | None = None) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes):
            return
        sides = self._lay_out(sizes, packed)
        self.arguments = {"sizes": sides, "packed": packed}
        self._barriers = [RelativeEntropy(side, self._is_complex) for side in sides]


class _Relative(Epigraph):
    """The epigraph of a function of `qdds.kernels.relative_entropy`."""

    compiles = True

    def __init__(self, constant: Array, is_complex: bool, count: int) -> None:
        super().__init__(Semidefinite(len(constant), is_complex, count))
        self.constant = np.array(
            constant if is_complex else constant.real, self.matrices.dtype, order="C"
        )
        self.product_cost = 3.5 * self.matrices.product_cost

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        return _RelativeExpansion(self, matrices)

    def compiled_function(self) -> Function:
        return relative_entropy(self.constant, int(self.matrices.count))


class RelativeEntropy(_Relative):
    """The epigraph of tr X (ln X - ln Y)."""

    has_several_arguments = True

    def __init__(self, side: int, is_complex: bool) -> None:
        super().__init__(np.zeros((side, side)), is_complex, 2)

    def gauge(self) -> Gauge:
        second = np.arange(self.dim) > self.matrices.size
        return Gauge(indicator(1 * second), sparse.csr_array([[WEAK, -WEAK]]), np.zeros(1))

    def rescaled(self, factors: Array) -> Rescaled:
        # A factor k on Y alone lowers the function by ln(k) tr X.
        diagonal = 1 + np.flatnonzero(self.matrices.interior()[: self.matrices.size])
        weights = np.full(len(diagonal), np.log(factors[0] / factors[-1]))
        return Rescaled(self, shear(self.dim, 0, diagonal, weights))

    def compressed(self, basis: Array) -> Restriction:
        smaller = RelativeEntropy(basis.shape[1], self.matrices.is_complex)
        return self.matrices.restriction(smaller, basis, scalars=1)

    def real(self) -> Barrier:
        return RelativeEntropy(self.matrices.side, False)

    def with_constants(self, constant: Array, values: Array) -> Restriction | None:
        space = self.matrices
        first = slice(1, 1 + space.size)
        if not constant[first].all():
            return self._with_diagonal(constant & (values == 0))
        eigenvalues, vectors = np.linalg.eigh(space.unpack(values[1:])[0])
        if eigenvalues[0] < -_ROUNDED_ZERO * eigenvalues[-1]:
            return None
        eigenvalues = np.maximum(eigenvalues, np.finfo(float).tiny)
        entropy = -float(eigenvalues @ np.log(eigenvalues))
        matrix = (vectors * eigenvalues) @ vectors.conj().T
        smaller = CrossEntropy(matrix, space.is_complex)
        slope = (vectors * (np.log(eigenvalues) + 1)) @ vectors.conj().T

        def expand(s: Array, y: Array) -> tuple[Array, Array]:
            second = smaller.matrices.at(s[1:])
            assert second is not None
            dual = -y[0] * (slope - kernels.logarithm(kernels.spectrum(second.factors[0]), 0.0))
            return (
                np.concatenate([s[:1] - entropy, values[first], s[1:]]),
                np.concatenate([y[:1], smaller.matrices.pack(dual[None]), y[1:]]),
            )

        rows = identity_rows(np.delete(np.arange(self.dim), first), self.dim)
        return Restriction(smaller, rows, entropy * np.eye(1, smaller.dim)[0], expand)

    def _with_diagonal(self, zero: Array) -> Restriction | None:
        """Use the diagonal of Y alone, if the rows marked `zero` are all of its others."""
        space = self.matrices
        if space.side == 1 or not (zero[1:] | (space.interior() > 0))[space.size :].all():
            return None
        simpler = ToDiagonal(space.side, space.is_complex)

        def expand(s: Array, y: Array) -> tuple[Array, Array]:
            matrices = space.at((s := simpler.embedded(s))[1:])
            assert matrices is not None
            return s, simpler.completed(y, self.expand(matrices).gradient)

        return Restriction(simpler, identity_rows(simpler.rows, self.dim), 0.0, expand)


class ToDiagonal(Slice):
    """The epigraph of the relative entropy of X to a diagonal Y."""

    inverse = "approximate"
    whole: _ToDiagonalOf

    def __init__(self, side: int, is_complex: bool) -> None:
        super().__init__(_ToDiagonalOf(side, is_complex), [side], [1] * side)
        size, self.product_cost = self.whole.matrices.size, self.whole.product_cost
        self.is_sparse = size <= _MOST_COUPLED
        if self.is_sparse:
            own, couplings = size + np.arange(side), np.eye(size + side, dtype=bool)
            couplings[:size, :size] = couplings[own, self.whole.places] = True
            self.couplings = np.flatnonzero(couplings | couplings.T)

    def compiled_function(self) -> Function:
        space = self.whole.matrices
        like = np.empty((1, space.side, space.side), space.dtype)
        return compiled_diagonal.diagonal_entropy(self.whole.places, like)


class _ToDiagonalOf(Epigraph):
    """The epigraph of the relative entropy of X to the diagonal of Y, which has simple slopes."""

    def __init__(self, side: int, is_complex: bool) -> None:
        super().__init__(Semidefinite(side, is_complex, 2))
        self.places = block_places([1] * side, is_complex)
        self.product_cost = 2 * self.matrices.product_cost

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        return _DiagonalExpansion(self.places, matrices)


class CrossEntropy(_Relative):
    """The epigraph of -tr X ln Y over Y alone, for a constant X >= 0 that may be singular."""

    is_cone = False

    def __init__(self, constant: Array, is_complex: bool) -> None:
        super().__init__(constant, is_complex, 1)

    @cached_property
    def split(self) -> Split | None:
        """X as a part of low rank and a small rest, if it is one."""
        return split(self.constant) if self.dim > _QUICKLY_FACTORED else None

    def real(self) -> Barrier | None:
        return None if self.constant.imag.any() else CrossEntropy(self.constant, False)

    def on_subalgebra(self, algebra: Algebra) -> Barrier:
        # Unlike other sets, this one takes each block of Y once, and X adds up over the copies.
        parts = (part.conj().swapaxes(1, 2) @ self.constant @ part for part in algebra.parts)
        constant = block_diag(*(copies.sum(axis=0) for copies in parts))
        return CrossEntropy(
            constant.real if algebra.is_real else constant, self.matrices.is_complex
        )


class _RelativeExpansion(Expansion):
    def __init__(self, barrier: _Relative, matrices: SemidefiniteLocal) -> None:
        self.barrier, self.is_complex = barrier, matrices.barrier.is_complex
        self.gradient = np.empty(matrices.barrier.dim)
        self.value, self.state = kernels.evaluate(barrier.constant, matrices.factors, self.gradient)

    @cached_property
    def bend(self) -> kernels.Bend:
        return kernels.bend_at(self.state)

    def hessian(self, directions: Array) -> Array:
        return kernels.hessian(self.state, self.bend, directions)

    def third(self, direction: Array) -> Array:
        return kernels.third(self.state, direction)

    def plain_basis(self) -> Array | None:
        return None if self.state.both else self.state.y.rotation

    def add_plain_hessian(self, factor: float, matrix: Array) -> None:
        kernels.add_turned_hessian(self.state, -factor, matrix)

    def congruence(self, rows: SparseRows) -> Array:
        x, y, _, both = self.state
        dy, bend = rows.rotated(int(both), y.rotation), self.bend

        def curved(share: slice) -> Array:
            return kernels.turned_products(self.state, bend, dy[share]) @ dy.T

        total = -np.concatenate(in_shares(curved, len(dy), 8 * dy.size * len(y.rotation)))
        if both:
            dx = rows.rotated(0, x.rotation)
            dx *= np.sqrt(packed_weights(x.first, self.is_complex))
            total += inner_products(dx, dx)
            dx = rows.rotated(0, y.rotation)
            dx *= packed_weights(y.first, self.is_complex)
            crossed = inner_products(dx, dy)
            total -= crossed + crossed.T
        return total

    def diagonal_model(self) -> tuple[Array, Array]:
        x, y, _, both = self.state
        rotations, curvatures = [x.rotation, y.rotation], [x.first, kernels.curvatures(self.state)]
        return np.stack(rotations[not both :]), np.stack(curvatures[not both :])

    def inverse_model(self, multiplier: float, metric: Array) -> InverseModel:
        model = None
        if isinstance(self.barrier, CrossEntropy) and self.barrier.split:
            model = thin_model(self.state.y, self.barrier.split, multiplier, metric[0])
        return model or super().inverse_model(multiplier, metric)


class _DiagonalExpansion(Expansion):
    def __init__(self, places: Array, matrices: SemidefiniteLocal) -> None:
        self.gradient = np.zeros(matrices.barrier.dim)
        self.value, self.state = diagonal_entropy.evaluate(
            places,
            matrices.barrier.size + places,
            matrices.point,
            matrices.factors[0],
            self.gradient,
        )

    def hessian(self, directions: Array) -> Array:
        return diagonal_entropy.hessian(self.state, directions)

    def third(self, direction: Array) -> Array:
        return diagonal_entropy.third(self.state, direction)

    def diagonal_model(self) -> tuple[Array, Array]:
        x, point, places, others = self.state
        curvatures = np.diag(point[places] / point[others] ** 2)
        return np.stack([x.rotation, np.eye(len(places))]), np.stack([x.first, curvatures])
