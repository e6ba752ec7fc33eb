"""Functions of two matrices, and what presolve can do with their epigraphs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.gauge import WEAK, Gauge, identity_rows
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.blocks.sparse_matrices import components

_ROUNDED_ZERO, _ROUNDED_NEGATIVE = 1e-14, 1e-12
"""Shares of a constant's greatest eigenvalue, up to which another is taken for zero."""
_OUTSIDE = 1e-12
_OWN_SHARE = 0.01
"""Of the Z that the path would give a constant. All of it would outweigh a certificate's value."""
_STEEPEST = 1e4
"""A constant's dual drops entries so far above the rest, as their rounding would hide the gap."""


@dataclass(frozen=True, eq=False)
class BinaryFunction(ABC):
    """A convex function of two positive matrices, homogeneous unless one is held constant."""

    side: int
    is_complex: bool
    constant: Array | None = field(default=None, kw_only=True)
    """A root, with independent columns, of what stands for the argument that is held."""
    supports: dict[int, Array] = field(default_factory=dict, kw_only=True)
    """For the place of an argument, an orthonormal basis of all that the function sees of it."""

    @property
    def matrices(self) -> Semidefinite:
        """The arguments that are not held."""
        return Semidefinite(self.side, self.is_complex, 2 if self.constant is None else 1)

    @property
    @abstractmethod
    def degree(self) -> float:
        """The power to which a factor on the second argument comes out. The first has the rest."""

    @abstractmethod
    def confines(self, place: int) -> bool:
        """Tell whether the function is infinite once the other argument leaves this range."""

    @abstractmethod
    def holding(self, place: int, eigenvalues: Array, vectors: Array) -> Self:
        """Hold an argument at the matrix with these positive eigenvalues, and zero for the rest.

        The matrix is regular if it `confines` the other.
        """

    @abstractmethod
    def on_subspace(self, basis: Array) -> Self | None:
        """Return the function of the X in `basis @ X @ basis^H`, or None if it has no such form."""

    def seeing(self, supports: dict[int, Array]) -> Self | None:
        """Return the function with these `supports`, or None if it has no such form."""
        return replace(self, supports=supports)

    def real(self) -> Self | None:
        """Return the function of real matrices, if it has no data of its own."""
        return (
            replace(self, is_complex=False) if self.constant is None and not self.supports else None
        )


Function = TypeVar("Function", bound=BinaryFunction)


def outside(basis: Array, root: Array) -> tuple[int, Array]:
    """Return the rank of the part of `root` outside a span, and its right singular vectors."""
    _, values, right = np.linalg.svd(root - basis @ (basis.conj().T @ root), full_matrices=False)
    return int(np.count_nonzero(values > _OUTSIDE * np.linalg.norm(root))), right.conj().T


class Binary(Barrier, Generic[Function]):
    """Rows (bound, X, Y). With one of the two held constant, the set has only the other's rows."""

    has_several_arguments = bends_sharply = True

    def __init__(self, function: Function) -> None:
        self.function, self.is_cone = function, function.constant is None
        if function.supports:
            self.inverse = "dense"

    @property
    @abstractmethod
    def matrices(self) -> Semidefinite: ...

    @abstractmethod
    def weighed(self, matrices: SemidefiniteLocal, multiplier: Array) -> tuple[float, Array]:
        """Return the function's product with the bound's multiplier, and that one's gradient."""

    def gauge(self) -> Gauge:
        if not self.is_cone:
            return super().gauge()
        degree, space = self.function.degree, self.matrices
        counts = self.dim - space.dim, space.size, space.size
        exponents = np.repeat([[1 - degree, degree], [1, 0], [0, 1]], counts, axis=0)
        return Gauge(sparse.csr_array(exponents), sparse.csr_array([[WEAK, -WEAK]]), np.zeros(1))

    def real(self) -> Barrier | None:
        function = self.function.real()
        return None if function is None else type(self)(function)

    def confines(self, place: int) -> bool:
        return self.matrices.count == 1 or self.function.confines(place)

    def on_support(self, place: int, basis: Array) -> Barrier | None:
        supports = self.function.supports
        if place in supports:
            left, cosines, _ = np.linalg.svd(supports[place].conj().T @ basis, full_matrices=False)
            basis = supports[place] @ left[:, cosines > 0.5]
        if self.confines(place) or not basis.size:
            return None
        function = self.function.seeing(supports | {place: basis})
        return None if function is None else type(self)(function)

    def compressed(self, basis: Array) -> Restriction | None:
        if self.function.supports or (function := self.function.on_subspace(basis)) is None:
            return None
        return self.matrices.restriction(type(self)(function), basis, self.dim - self.matrices.dim)

    def with_constants(self, constant: Array, values: Array) -> Restriction | None:
        space = self.matrices
        if space.count == 1 or self.function.supports:
            return None
        places = np.flatnonzero(constant[-space.dim :].reshape(2, -1).all(axis=1))
        spectra = {int(at): _spectrum(space.unpack(values[-space.dim :])[at]) for at in places}
        # Of two constants, the one that keeps its rows needs an interior.
        for place, (eigenvalues, vectors) in sorted(spectra.items(), key=lambda x: x[1][0].min()):
            kept = eigenvalues > 0
            if not kept.any() or eigenvalues.min() < -_ROUNDED_NEGATIVE * eigenvalues.max():
                return None
            if kept.all() or not self.confines(place):
                function = self.function.holding(place, eigenvalues[kept], vectors[:, kept])
                inside = np.where(kept, eigenvalues, _ROUNDED_ZERO * eigenvalues.max())
                return self._without(place, function, inside, vectors)
        return None

    def _without(
        self, place: int, function: Function, eigenvalues: Array, vectors: Array
    ) -> Restriction:
        """Drop the rows of a constant, whose spectrum is given as just inside the cone."""
        smaller, space, bound = type(self)(function), self.matrices, self.dim - self.matrices.dim
        held = bound + place * space.size + np.arange(space.size)
        kept, one, back = np.delete(np.arange(self.dim), held), smaller.matrices, vectors.conj().T
        constant = one.pack((vectors * eigenvalues @ back)[None])

        def expand(s: Array, y: Array) -> tuple[Array, Array]:
            whole_s, whole_y = np.empty(self.dim), np.zeros(self.dim)
            whole_s[kept], whole_s[held], whole_y[kept] = s, constant, y
            own, both = one.at(s[bound:]), space.at(whole_s[bound:])
            if own is None:
                return whole_s, whole_y
            value, slope = smaller.weighed(own, -y[:bound])
            mu, dual = _OWN_SHARE * (slope - y[bound:]) @ own.point / space.side, 0 * constant
            if both is not None:
                # The constant gets a positive Z, so that y can be checked.
                slopes = one.unpack(self.weighed(both, -y[:bound])[1][held - bound])
                turned = back @ slopes @ vectors - np.diag(mu / eigenvalues)
                turned *= abs(turned) * eigenvalues.max() < _STEEPEST * (abs(y) @ abs(s))
                dual = one.pack(vectors @ turned @ back)
            # Its share of the dual objective follows from homogeneity, even at a singular matrix.
            missing = value - slope @ own.point - space.side * mu - dual @ constant
            whole_y[held] = dual + missing / (constant @ constant) * constant
            return whole_s, whole_y

        return Restriction(smaller, identity_rows(kept, self.dim), 0.0, expand)


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, with zero for rounding within each diagonal block, and vectors."""
    values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
    first, second = matrix.nonzero()
    labels = components(first, second, len(matrix))
    for label in range(labels.max() + 1):
        block = np.ix_(rows := np.flatnonzero(labels == label), rows)
        own, vectors[block] = np.linalg.eigh(matrix[block])
        values[rows] = own * (abs(own) > _ROUNDED_ZERO * own[-1])
    return values, vectors
