"""Semidefinite constraints."""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks import definite
from qdds.blocks.barrier import Barrier, Local, Pair, Pattern, Restriction
from qdds.blocks.gauge import Gauge, congruence_exponents
from qdds.blocks.lp import Orthant
from qdds.blocks.matrix_block import MatrixBlock
from qdds.blocks.sparse_factors import elimination
from qdds.blocks.sparse_matrices import diagonal_blocks, packed_entries, structure_of
from qdds.kernels import one_sided, semidefinite
from qdds.kernels.algebra import Algebra
from qdds.kernels.compiled import semidefinite as compiled
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Set
from qdds.kernels.matrices import add_packed_sandwich
from qdds.kernels.packing import pack, pack_stack, packed_size, packing_matrix, unpack
from qdds.kernels.vectors import moved

_DENSE_COMPRESSION = 1 << 20
_SET_COST = 1e5
"""The interpreter's time on a further set, as operations in a Hessian product."""
_FEW_ROWS = 200
_MANY, _MANY_ROWS, _MOST_ENTRIES = 8, 500, 4e6
"""So many matrices, of so many rows in all, have a Hessian that is worth taking as sparse."""
_ONE_SIDED_FROM = 20
_NEGLIGIBLE = 1e-6
"""A relative change of X^-1. The residual of a feasible path is far less, until its last steps."""


class SDP(MatrixBlock):
    """Hermitian matrices `X >= 0`, with barrier `-ln det X`. `sizes` lists their sides."""

    def __init__(self, A: Any, b: Any, sizes: Any = None, packed: str | None = None) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes):
            return
        sides = self._lay_out(sizes, packed)
        self.arguments = {"sizes": sides, "packed": packed}
        self._barriers = [
            Semidefinite(side, self._is_complex, len(list(run))) for side, run in groupby(sides)
        ]


@lru_cache(maxsize=64)
def _packed_identity(side: int, is_complex: bool) -> Array:
    return pack(np.eye(side), is_complex)


class Semidefinite(Barrier):
    """`count` positive semidefinite matrices of one side, packed one after another."""

    primal_dual = True
    inverse = "exact"
    compiles = True
    has_spectrum = True

    def __init__(self, side: int, is_complex: bool, count: int = 1) -> None:
        self.side, self.is_complex, self.count = side, is_complex, count
        self.size = packed_size(side, is_complex)
        self.dim = count * self.size
        self.parameter = count * side
        self.dtype = np.dtype(complex if is_complex else float)
        self.product_cost = count * (16 if is_complex else 4) * side**3
        is_many = count >= _MANY and self.dim > _MANY_ROWS
        self.is_sparse = is_many and self.dim * self.size <= _MOST_ENTRIES

    def interior(self) -> Array:
        return np.concatenate([_packed_identity(self.side, self.is_complex)] * self.count)

    @cached_property
    def centre(self) -> tuple[Array, Array]:
        return self.interior(), -self.interior()

    def at(self, point: Array) -> SemidefiniteLocal | None:
        if self.side >= definite.LAPACK_FROM:
            factors = self.unpack(point)
            return SemidefiniteLocal(self, point, factors) if definite.factorise(factors) else None
        factors = np.empty((self.count, self.side, self.side), self.dtype)
        if not semidefinite.factorise(point, factors):
            return None
        return SemidefiniteLocal(self, point, factors)

    def compiled(self) -> Set:
        return compiled.semidefinite(np.empty((self.count, self.side, self.side), self.dtype))

    def pattern(self) -> Pattern:
        columns, within = np.divmod(np.arange(self.dim * self.size), self.size)
        return Pattern((columns - columns % self.size + within, columns))

    def without_inverse(self, used: Array) -> Barrier:
        return _OneSided(self, used) if self.is_sparse or self.side >= _ONE_SIDED_FROM else self

    def unpack(self, vectors: Array) -> Array:
        """Return the matrices of a vector, or of each row of an array."""
        split = vectors.reshape(*vectors.shape[:-1], self.count, self.size)
        return unpack(split, self.side, self.is_complex)

    def pack(self, matrices: Array) -> Array:
        """Undo `unpack`."""
        return pack(matrices, self.is_complex).reshape(*matrices.shape[:-3], self.dim)

    def support(self, y: Array) -> float:
        eigenvalues = np.linalg.eigvalsh(self.unpack(y))
        return 0.0 if eigenvalues.max() <= 1e-14 * self.side * abs(eigenvalues).max() else np.inf

    def scaling_groups(self) -> Array:
        return np.arange(self.dim) // self.size

    def gauge(self) -> Gauge:
        one = congruence_exponents(self.side, self.is_complex)
        return Gauge(sparse.kron(sparse.eye_array(self.count), one, format="csr"))

    @property
    def matrices(self) -> Semidefinite:
        return self

    def compressed(self, basis: Array) -> Restriction:
        return self.restriction(Semidefinite(basis.shape[1], self.is_complex, self.count), basis)

    def on_subalgebra(self, algebra: Algebra) -> Barrier:
        return Semidefinite(sum(algebra.sides), self.is_complex)

    def in_blocks(self, joins: Array) -> tuple[list[Barrier], Array] | None:
        if joins.all():
            return None
        groups = diagonal_blocks(self, joins)
        sets: list[Barrier] = [
            Semidefinite(side, self.is_complex, count) if side > 1 else Orthant(count)
            for side, count, _ in groups
        ]
        rows = sum(each.dim for each in sets)
        saved = self.product_cost - sum(each.product_cost for each in sets)
        if saved <= _SET_COST * (len(sets) - 1) and rows > min(self.dim / 2, _FEW_ROWS):
            return None
        return sets, np.concatenate([own for _, _, own in groups])

    def real(self) -> Barrier:
        return Semidefinite(self.side, False, self.count)

    def restriction(self, smaller: Barrier, basis: Array, scalars: int = 0) -> Restriction:
        """Return the restriction to `smaller` that keeps `scalars` rows and compresses the rest."""
        outer = np.ascontiguousarray(basis.conj().T, self.dtype)
        size = packed_size(len(outer), self.is_complex)
        if self.count == 1 and size * self.size <= _DENSE_COMPRESSION:
            block = np.zeros((size, self.size))
            add_packed_sandwich(outer, block)
            rows = np.eye(scalars + size, scalars + self.size)
            rows[scalars:, scalars:] = block
        else:
            left, right = (packing_matrix(side, self.is_complex) for side in outer.shape)
            both = sparse.kron(sparse.csr_array(outer.conj()), sparse.csr_array(outer))
            block = (left @ both @ right.conj().T).real
            parts = [sparse.eye_array(1)] * scalars + [block] * self.count
            rows = sparse.csr_array(sparse.block_diag(parts))
        return Restriction(smaller, rows, 0.0, lambda s, y: (s @ rows, y @ rows))

    def congruence_cost(self, rows: int, entries: int) -> float:
        return min(rows * self.product_cost, 10.0 * entries**2 / self.count)


class SemidefiniteLocal(Local):
    """The Nesterov-Todd metric of a point and a dual `y`; with no `y`, the Hessian."""

    barrier: Semidefinite
    _y: Array | None = None
    _products: Array | None = None
    _scaled: tuple[Array, ...] = ()

    def __init__(
        self,
        barrier: Semidefinite,
        point: Array,
        factors: Array,
        y: Array | None = None,
        products: Array | None = None,
    ) -> None:
        self.barrier, self.point, self.factors = barrier, point, factors
        self._y, self._products = y, products

    @property
    def scaling(self) -> tuple[Array, ...]:
        """R, G, M, the diagonal and the gradient. Lazy, as most trial points are rejected."""
        if not self._scaled:
            barrier, products = self.barrier, self._products
            if products is None:
                products = barrier.unpack(barrier.interior())
            gradient = np.empty(barrier.dim)
            self._scaled = (*semidefinite.scale(self.factors, products, gradient), gradient)
        return self._scaled

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return self.scaling[4]

    @property
    def metric(self) -> Array:
        """The stack M, for which the Hessian is D -> M D M."""
        return self.scaling[2]

    @cached_property
    def _inverse_metric(self) -> Array:
        dual = self.scaling[1]
        return dual.conj().swapaxes(1, 2) @ dual

    def hessian(self, directions: Array) -> Array:
        return semidefinite.sandwiches(self.metric, directions)

    def inverse_hessian(self, directions: Array) -> Array:
        return semidefinite.sandwiches(self._inverse_metric, directions)

    def hessian_matrix(self) -> Array:
        dim, size = self.barrier.dim, self.barrier.size
        matrix = np.zeros((dim, dim))
        if dim == size:
            add_packed_sandwich(self.metric[0], matrix)
            return matrix
        for start, metric in zip(range(0, dim, size), self.metric, strict=True):
            block = np.zeros((size, size))
            add_packed_sandwich(metric, block)
            matrix[start : start + size, start : start + size] = block
        return matrix

    def entries(self) -> tuple[Array, Array]:
        return compiled.sandwich_entries(self.metric, self.barrier.size), np.empty(0)

    def third(self, direction: Array) -> Array:
        return 2 * self.coupling(direction, self.hessian(direction[None])[0])

    def congruence(self, rows: Matrix) -> Array:
        if (found := structure_of(rows, self.barrier)) is None:
            return super().congruence(rows)
        return found.congruence(self.metric, self.metric)

    def inverse_congruence(self, rows: Matrix, exact: bool) -> Array:
        if (found := structure_of(rows, self.barrier)) is None:
            return super().inverse_congruence(rows, exact)
        return found.congruence(self._inverse_metric, self._inverse_metric)

    def stiff_directions(self, floor: float, most: int) -> tuple[Array, Array] | None:
        barrier = self.barrier
        eigenvalues, vectors = np.linalg.eigh(self.metric)
        rows, columns, weights = packed_entries(barrier.side, barrier.is_complex)
        values = (eigenvalues[:, rows] * eigenvalues[:, columns]).ravel()
        chosen = np.flatnonzero(values > floor)
        if len(chosen) > most:
            return None
        directions = np.zeros((len(chosen), barrier.count, barrier.size))
        for row, (place, at) in enumerate(zip(*np.divmod(chosen, barrier.size), strict=True)):
            left, right = vectors[place, :, rows[at]], vectors[place, :, columns[at]]
            half = np.outer(2 * weights[at] * left, right.conj())
            directions[row, place] = pack(half, barrier.is_complex)
        return directions.reshape(len(chosen), barrier.dim), values[chosen]

    def scaled_by(self, y: Array) -> SemidefiniteLocal | None:
        """Return the metric of this point and `y`, or None if they are far from the path."""
        if self.barrier.side >= definite.LAPACK_FROM:
            products = self.barrier.unpack(-y)
            definite.enclose(self.factors, products)
            is_near = definite.factorise(products - WIDE_FLOOR * np.eye(self.barrier.side))
        else:
            products = np.empty_like(self.factors)
            is_near = semidefinite.complementarity(self.factors, y, WIDE_FLOOR, products)
        if not is_near:
            return None
        return SemidefiniteLocal(self.barrier, self.point, self.factors, y, products)

    def paired(self, y: Array) -> Pair | None:
        metric = self.scaled_by(y)
        if metric is None:
            return None
        share = -float(self.point @ y)
        return Pair(metric, y, share, share)

    def coupling(self, ds: Array, dy: Array) -> Array:
        """Return the second-order term of complementarity, for the whole steps of s and y."""
        primal, dual, _, diagonal, _ = self.scaling
        return semidefinite.coupling(primal, dual, diagonal, ds, dy)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        if self._y is None:
            return super().correction(ds, dy, dtau)
        ds, dy = ds + dtau * self.point, dy + dtau * self._y
        return self.coupling(ds, dy), -float(ds @ dy)


class _OneSided(Semidefinite):
    """The same set, whose pairs need no eigenvectors."""

    def __init__(self, space: Semidefinite, used: Array) -> None:
        super().__init__(space.side, space.is_complex, space.count)
        is_one_real = self.count == 1 and not self.is_complex
        self.elimination = elimination(self.side, used) if is_one_real else None

    def at(self, point: Array) -> SemidefiniteLocal | None:
        if self.elimination and self.elimination.covers(point):
            factored = self.elimination.factors(point)
            return _Inverted(self, point, factored) if factored else None
        local = super().at(point)
        return local and _Inverted(self, point, definite.DenseFactors(local.factors))


class _Inverted(SemidefiniteLocal):
    def __init__(self, barrier: Semidefinite, point: Array, factored: definite.Factors) -> None:
        self.barrier, self.point, self.factored = barrier, point, factored

    @property
    def factors(self) -> Array:  # type: ignore[override]
        return self.factored.lower

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        gradient = self.barrier.pack(self.factored.inverses)
        return np.negative(gradient, out=gradient)

    def paired(self, y: Array) -> Pair | None:
        excess = self.barrier.unpack(y)
        one_sided.subtract_from(-WIDE_FLOOR, self.factored.inverses.reshape(-1), excess.reshape(-1))
        if not definite.are_definite(excess):
            return None
        share = -float(self.point @ y)
        return Pair(_OneSidedMetric(self, y), y, share, share)

    def mixed(self, directions: Array, right: Array) -> Array:
        """Return the Hermitian part of X^-1 D Z for each direction D, and the stack Z."""
        result, work = np.empty_like(directions), np.empty_like(right)
        for direction, row in zip(directions, result, strict=True):
            one_sided.times(direction, right, work)
            self.factored.solve(work)
            pack_stack(work, row.reshape(len(work), -1))
        return result


class _OneSidedMetric(Local):
    """The HKM metric of X and a dual Z, which takes D to the Hermitian part of X^-1 D Z.

    It costs no eigenvectors, and keeps the zeros of X and D. It has no cheap inverse.
    """

    barrier: Semidefinite

    def __init__(self, local: _Inverted, y: Array) -> None:
        self.barrier, self.point, self.local, self.y = local.barrier, local.point, local, y

    @cached_property
    def duals(self) -> Array:
        return self.barrier.unpack(-self.y)

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return self.local.gradient

    def hessian(self, directions: Array) -> Array:
        return self.local.mixed(directions, self.duals)

    def is_negligible(self, direction: Array) -> bool:
        trace = self.local.factored.inverses.trace(0, 1, 2).real.max()
        return bool(trace * np.linalg.norm(direction) < _NEGLIGIBLE)

    def third(self, direction: Array) -> Array:
        return self.local.third(direction)

    def congruence(self, rows: Matrix) -> Array:
        if (found := structure_of(rows, self.barrier)) is None:
            return super().congruence(rows)
        return found.congruence(self.local.factored.inverses, self.duals)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        ds, dy = moved(ds, dtau, self.point), moved(dy, dtau, self.y)
        return self.local.mixed(-ds[None], self.barrier.unpack(dy))[0], -float(ds @ dy)
