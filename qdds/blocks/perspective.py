"""The operator perspective of a power or of the logarithm, and its trace."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from qdds.arrays import Array
from qdds.blocks.binary import Binary, BinaryFunction, outside
from qdds.blocks.epigraph import Epigraph, Expansion, InverseModel
from qdds.blocks.gauge import Rescaled, shear
from qdds.blocks.matrix_block import MatrixBlock
from qdds.blocks.matrix_epigraph import MatrixEpigraph
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.blocks.sparse_matrices import SparseRows
from qdds.errors import InputError
from qdds.kernels.packing import pack
from qdds.kernels.perspective import ROWS_A_SIDE, Frame

MAX_SIDE = 256


def as_power(power: Any, name: str) -> float:
    """Check that a perspective of this power is convex."""
    if not isinstance(power, Real) or not -1 <= float(power) <= 2 or float(power) == 1:
        raise InputError(f"{name}: power must be from -1 to 2, and not 1, but is {power!r}")
    return float(power)


@dataclass(frozen=True, eq=False)
class Perspective(BinaryFunction):
    """The function of `qdds.kernels.perspective`, whose arguments are named as there."""

    power: float
    embedding: Array | None = None

    @property
    def outer_side(self) -> int:
        """The side of the function's value."""
        return self.side if self.embedding is None else len(self.embedding)

    def at(self, matrices: SemidefiniteLocal) -> Frame:
        """Expand the function at positive definite matrices."""
        return Frame(self.power, matrices.factors, self.constant, self.embedding, self.supports)

    @property
    def degree(self) -> float:
        return self.power

    def confines(self, place: int) -> bool:
        return self._power_in(place) <= 0

    def holding(self, place: int, eigenvalues: Array, vectors: Array) -> Self:
        return replace(self, power=self._power_in(place), constant=vectors * np.sqrt(eigenvalues))

    def _power_in(self, place: int) -> float:
        """Return the power that the function has, with this argument as the second."""
        return self.power if place else 1 - self.power

    def seeing(self, supports: dict[int, Array]) -> Self | None:
        return super().seeing(supports) if len(supports) == 1 else None

    def on_subspace(self, basis: Array) -> Self | None:
        side, constant = basis.shape[1], self.constant
        if constant is not None:
            # Below the power 1, only the greatest part of the constant within the subspace counts.
            rank, right = outside(basis, constant)
            constant = basis.conj().T @ constant @ right[:, rank:]
            if (rank and self.power >= 1) or constant.shape[1] < (1 if self.power > 0 else side):
                return None
        embedding = basis if self.embedding is None else self.embedding @ basis
        return replace(self, side=side, constant=constant, embedding=embedding)

    def real(self) -> Self | None:
        return super().real() if self.embedding is None else None


class _PerspectiveSet(Binary[Perspective]):
    def rescaled(self, factors: Array) -> Rescaled:
        if self.function.power or not self.is_cone:
            return Rescaled(self)
        # A factor k on Y alone lowers the perspective of the logarithm by ln(k) X.
        size, bound = self.matrices.size, self.dim - self.matrices.dim
        own = np.flatnonzero(self.matrices.interior()[:size]) if bound == 1 else np.arange(size)
        weights = np.full(len(own), np.log(factors[bound] / factors[-1]))
        return Rescaled(self, shear(self.dim, 0 if bound == 1 else own, bound + own, weights))


class OperatorPerspectiveSet(MatrixEpigraph, _PerspectiveSet):
    """The set of the block `OperatorPerspective`."""

    def __init__(self, function: Perspective) -> None:
        Binary.__init__(self, function)
        super().__init__(Semidefinite(function.outer_side, function.is_complex), function.matrices)
        self.product_cost = 5 * self.matrices.product_cost + 3 * self.bound.product_cost

    def expand(self, matrices: SemidefiniteLocal) -> Frame:
        return self.function.at(matrices)


class TracePerspectiveSet(Epigraph, _PerspectiveSet):
    """The set of the block `TracePerspective`."""

    def __init__(self, function: Perspective) -> None:
        Binary.__init__(self, function)
        super().__init__(function.matrices)
        self.identity = pack(np.eye(function.outer_side), function.is_complex)
        self.product_cost = 3.5 * self.matrices.product_cost

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        return _TraceExpansion(self.function.at(matrices), self.identity)


class _TraceExpansion(Expansion):
    def __init__(self, frame: Frame, identity: Array) -> None:
        self.frame, self.trace = frame, frame.weighed(identity)
        self.value = float(frame.value @ identity)
        self.gradient = frame.leave(frame.pull(identity[None]))[0]

    def hessian(self, directions: Array) -> Array:
        return self.frame.leave(self.trace.hessian(self.frame.enter(directions)))

    def third(self, direction: Array) -> Array:
        return self.frame.leave(self.trace.third(self.frame.enter(direction[None])[0])[None])[0]

    def congruence(self, rows: SparseRows) -> Array | None:
        if rows.count > ROWS_A_SIDE * self.frame.side:
            return None
        return self.trace.congruence([rows.rotated(*at) for at in enumerate(self.frame.inverses)])

    def inverse_model(self, multiplier: float, metric: Array) -> InverseModel:
        return self.trace.inverse_model(multiplier, metric)


class _PerspectiveBlock(MatrixBlock):
    _max_side = MAX_SIDE
    _set: type[_PerspectiveSet]

    def __init__(
        self, A: Any, b: Any, sizes: Any = None, power: float = 0.0, packed: str | None = None
    ) -> None:
        super().__init__(A, b)
        power = as_power(power, f"{type(self).__name__} block")
        if self._is_empty(sizes=sizes):
            return
        sides = self._lay_out(sizes, packed)
        self.arguments = {"sizes": sides, "power": power, "packed": packed}
        self._barriers = [self._set(Perspective(n, self._is_complex, power)) for n in sides]


class OperatorPerspective(_PerspectiveBlock):
    """Rows (T, X, Y) with `X^(1/2) g(X^(-1/2) Y X^(-1/2)) X^(1/2) <= T`, as matrices.

    g(x) is `-ln x` if `power` is 0, `-x^power` if it is in (0, 1), and `x^power` if it is in
    [-1, 0) or (1, 2]. With P for the left side, the barrier is `-ln det(T - P) - ln det XY`.
    """

    _matrices = 3
    _set = OperatorPerspectiveSet


class TracePerspective(_PerspectiveBlock):
    """Rows (t, X, Y) with `tr P <= t`, for the matrix P of `OperatorPerspective`.

    The barrier is `-n ln(t - tr P) - ln det XY`, for side n.
    """

    _scalars = 1
    _matrices = 2
    _set = TracePerspectiveSet
