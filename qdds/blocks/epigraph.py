"""The epigraph of a convex function of positive semidefinite matrices.

The set is {(t, X): f(X) <= t, X >= 0}, with barrier -n ln(t - f(X)) - ln det X for side n. A step's
error in f adds up over n eigenvalues, and the weight n makes room for it in t - f. With weight 1,
the number of iterations grows with n.

A dual point is written y = (-u, u f'(X) - Z). If u > 0 and Z > 0 it is dual feasible, by
convexity, so the neighbourhood test needs no inverse Hessian, and the pairs (t - f, u) and (X, Z)
get primal-dual scaling. On the path u = n/(t - f) and Z = X^-1, and the metric is the Hessian.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Local, Pair
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.blocks.sparse_matrices import SparseRows, sparse_rows
from qdds.kernels import epigraph
from qdds.kernels.cholesky import Cholesky
from qdds.kernels.compiled import epigraph as compiled
from qdds.kernels.compiled.interfaces import DIKIN_RADIUS, WIDE_FLOOR, Function, Set
from qdds.kernels.matrices import add_packed_sandwich, add_submatrix
from qdds.kernels.packing import pack, packed_weights
from qdds.kernels.semidefinite import turned
from qdds.kernels.sharing import by_rows, inner_products, together

EXPLICIT_UP_TO = 80
"""Up to this many rows, products go through the Hessian matrix."""

_ROTATED_ENTRIES = 3e7
_SHIFT_STEPS, _SHIFT_ERROR = 30, 0.1


class InverseModel(Protocol):
    """A cheap stand-in for the inverse of the metric's part in the matrices."""

    least_share: float
    """The least share that the metric of X has of the model, in any direction."""

    def solve(self, rows: Array) -> Array:
        """Apply the inverse to each row."""


class RotatedModel(ABC):
    """A model that is simple on each matrix R D R^H, for its own R of the stack `rotations`."""

    rotations: Array

    @abstractmethod
    def products(self, place: int, rotated: Array) -> Array:
        """Return the inverse between the rows, which hold one matrix so rotated. They are spent."""


class _DiagonalModel(RotatedModel):
    """The `weights` of the entries, in the bases that `rotations` lead to."""

    def __init__(self, rotations: Array, curvatures: Array, metric: Array) -> None:
        # Turn to a basis that follows the metric where that dominates, and f'' elsewhere.
        both = rotations @ metric @ rotations.conj().swapaxes(1, 2)
        turns = np.linalg.eigh(both + np.sqrt(curvatures * np.eye(both.shape[1])))[1]
        shares = abs(turns) ** 2
        curvatures = shares.swapaxes(1, 2) @ curvatures @ shares
        roots = abs((turns.conj() * (both @ turns)).sum(axis=1))
        own = roots[:, None] * roots[..., None]
        self.rotations = turns.conj().swapaxes(1, 2) @ rotations
        self.weights = 1 / (curvatures + own)
        self.least_share = float((self.weights * own).min())

    def solve(self, rows: Array) -> Array:
        return epigraph.weigh_entries(self.rotations, self.weights, rows)

    def products(self, place: int, rotated: Array) -> Array:
        rotated *= np.sqrt(packed_weights(self.weights[place], np.iscomplexobj(self.rotations)))
        return inner_products(rotated, rotated)


class Expansion(ABC):
    """A function's value and derivatives at one point, on packed vectors."""

    value: float
    gradient: Array

    @abstractmethod
    def hessian(self, directions: Array) -> Array:
        """Return f''[D] for each row D."""

    @abstractmethod
    def third(self, direction: Array) -> Array:
        """Return f'''[D, D]."""

    def diagonal_model(self) -> tuple[Array, Array]:
        """Return stacks U and C, with f''[D] roughly U^H (C * (U D U^H)) U, entry by entry."""
        raise NotImplementedError

    def inverse_model(self, multiplier: float, metric: Array) -> InverseModel:
        """Model the inverse of `multiplier` f'' plus D -> M D M, for the stack `metric` M."""
        rotations, curvatures = self.diagonal_model()
        return _DiagonalModel(rotations, multiplier * curvatures, metric)

    def hessian_matrix(self) -> Array:
        """Return f'' as a matrix."""
        return self.hessian(np.eye(len(self.gradient)))

    def plain_basis(self) -> Array | None:
        """Return a unitary U, if f'' has few entries on the matrices U X U^H."""
        return None

    def add_plain_hessian(self, factor: float, matrix: Array) -> None:
        """Add a multiple of f'' in that basis."""
        raise NotImplementedError

    def congruence(self, rows: SparseRows) -> Array | None:
        """Return R f'' R' if there is a faster way than by products."""
        return None


class Epigraph(Barrier):
    """The epigraph of the function that a subclass expands."""

    primal_dual = pairs_narrowly = True
    inverse = "approximate"
    tolerated_error = Local.tolerated_error
    """What `Local.tolerated_error` is where the metric of X outweighs the model of f''."""

    def __init__(self, matrices: Semidefinite) -> None:
        self._matrices = matrices
        self.dim = 1 + matrices.dim
        self.weight = float(matrices.side)
        self.parameter = self.weight + matrices.parameter

    @property
    def matrices(self) -> Semidefinite:
        return self._matrices

    @abstractmethod
    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        """Expand the function at positive definite matrices."""

    def weighed(self, matrices: SemidefiniteLocal, multiplier: Array) -> tuple[float, Array]:
        """Return u f and its gradient, for the multiplier u of t."""
        function = self.expand(matrices)
        return multiplier[0] * function.value, multiplier * function.gradient

    def compiled_function(self) -> Function:
        """Return the function as a compiled object, if the set `compiles`."""
        raise NotImplementedError

    def compiled(self) -> Set:
        return compiled.epigraph(
            self.compiled_function(), self.matrices.compiled(), self.weight, np.empty(0, int)
        )

    def interior(self) -> Array:
        return self.centre[0].copy()

    @cached_property
    def centre(self) -> tuple[Array, Array]:
        matrices = self.matrices.at(identity := self.matrices.interior())
        assert matrices is not None
        function = self.expand(matrices)
        point = np.concatenate([[function.value + self.weight], identity])
        return point, epigraph.lift(-1.0, function.gradient, -identity)

    def slope(self, matrix: Array) -> Array | None:
        local = self.matrices.at(matrix)
        return None if local is None else self.expand(local).gradient

    def support(self, y: Array) -> float | None:
        # With no multiplier on t, only the matrices' own cone is left.
        return self.matrices.support(y[1:]) if y[0] == 0 else None

    def at(self, point: Array) -> EpigraphPoint | None:
        matrices = self.matrices.at(point[1:])
        if matrices is None:
            return None
        function = self.expand(matrices)
        slack = float(point[0]) - function.value
        if not slack > 0:
            return None
        return EpigraphPoint(self, point, function, matrices, slack, self.weight / slack)


class EpigraphPoint(Local):
    """The metric (u/z) a a' + u f'' + (the metric of X), with z = t - f and a = (1, -f')."""

    barrier: Epigraph

    def __init__(
        self,
        barrier: Epigraph,
        point: Array,
        function: Expansion,
        matrices: SemidefiniteLocal,
        slack: float,
        multiplier: float,
        y: Array | None = None,
    ) -> None:
        self.barrier, self.point, self.function, self.matrices = barrier, point, function, matrices
        self.slack, self.multiplier, self.y = slack, multiplier, y
        self._explicit: tuple[Array, ...] = ()

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return epigraph.lift(
            -self.barrier.weight / self.slack, self.function.gradient, self.matrices.gradient
        )

    @property
    def tolerated_error(self) -> float:  # type: ignore[override]
        # The neighbourhood weighs errors by the metric of X alone, which u f'' may dwarf.
        return self.barrier.tolerated_error * float(np.sqrt(self._inner_model.least_share))

    def _matrices(self) -> tuple[Array, ...]:
        """Return f'' and the metric of X as matrices."""
        if not self._explicit:
            self._explicit = self.function.hessian_matrix(), self.matrices.hessian_matrix()
        return self._explicit

    def hessian(self, directions: Array) -> Array:
        slope, ratio = self.function.gradient, self.multiplier / self.slack
        if self.barrier.dim <= EXPLICIT_UP_TO:
            curvature, metric = self._matrices()
            return epigraph.products(curvature, metric, slope, self.multiplier, ratio, directions)
        inner = np.ascontiguousarray(directions[:, 1:])
        result = np.empty_like(directions)
        result[:, 0] = ratio * (directions[:, 0] - inner @ slope)
        result[:, 1:] = self.inner_hessian(inner) - result[:, :1] * slope
        return result

    def congruence(self, rows: Matrix) -> Array:
        if isinstance(rows, np.ndarray) or rows.shape[0] * rows.shape[1] > 2 * _ROTATED_ENTRIES:
            return super().congruence(rows)
        split = sparse_rows(rows, self.barrier.matrices)
        curved = self.function.congruence(split)
        if curved is None:
            return super().congruence(rows)
        normal = rows @ np.concatenate([[1.0], -self.function.gradient])
        curved += np.outer(normal, normal / self.slack)
        metric = self.matrices.metric
        return self.multiplier * curved + split.congruence(metric, metric)

    def inverse_congruence(self, rows: Matrix, exact: bool) -> Array:
        is_plain = exact or isinstance(rows, np.ndarray) or np.prod(rows.shape) > _ROTATED_ENTRIES
        if is_plain or not isinstance(model := self._inner_model, RotatedModel):
            return super().inverse_congruence(rows, exact)
        space = self.barrier.matrices
        split, slopes = sparse_rows(rows, space), space.unpack(self.function.gradient)
        total = split.scalars @ split.scalars.T * (self.slack / self.multiplier)
        with_t = np.flatnonzero(split.scalars)
        for place, rotation in enumerate(model.rotations):
            rotated = split.rotated(place, rotation)
            slope = pack(rotation @ slopes[place] @ rotation.conj().T, space.is_complex)
            rotated[with_t] += split.scalars[with_t] * slope
            used = np.flatnonzero(rotated.any(axis=1))
            rotated = rotated[used] if len(used) < len(rotated) else rotated
            add_submatrix(total, used, model.products(place, rotated))
        return total

    @property
    def normal(self) -> Array:
        """The vector whose square is the metric's term of rank one."""
        return np.append(1.0, -self.function.gradient) * (self.multiplier / self.slack) ** 0.5

    def inner_hessian(self, directions: Array) -> Array:
        """Apply the rest of the metric, which acts on the matrices alone."""

        def products(rows: Array) -> Array:
            curved, own = together(
                lambda: self.function.hessian(rows),
                lambda: self.matrices.hessian(rows),
                cost=self.matrices.barrier.product_cost,
            )
            return self.multiplier * curved + own

        return by_rows(products, directions, self.barrier.product_cost)

    @cached_property
    def _inner_factor(self) -> Cholesky:
        if (basis := self.function.plain_basis()) is None:
            matrix = self.function.hessian_matrix()
            matrix *= self.multiplier
            matrix += self.matrices.hessian_matrix()
        else:
            matrix = np.zeros((self.barrier.dim - 1,) * 2)
            add_packed_sandwich(basis @ self.matrices.metric[0] @ basis.conj().T, matrix)
            self.function.add_plain_hessian(self.multiplier, matrix)
        return Cholesky(matrix)

    @cached_property
    def _inner_model(self) -> InverseModel:
        return self.function.inverse_model(self.multiplier, self.matrices.metric)

    def inverse_hessian(self, directions: Array) -> Array:
        inner, basis = self._eliminated(directions), self.function.plain_basis()
        if basis is None:
            return self._completed(directions, self._inner_factor.solve(inner))
        inner = self._inner_factor.solve(turned(basis, inner))
        back = np.ascontiguousarray(basis.conj().T)
        return self._completed(directions, turned(back, np.ascontiguousarray(inner)))

    def precondition(self, directions: Array) -> Array:
        cost = 2 * self.matrices.barrier.product_cost
        inner = by_rows(self._inner_model.solve, self._eliminated(directions), cost)
        return self._completed(directions, inner)

    def _eliminated(self, directions: Array) -> Array:
        """Eliminate t, which leaves a system without the huge rank-one term."""
        return directions[:, 1:] + directions[:, :1] * self.function.gradient

    def _completed(self, directions: Array, inner: Array) -> Array:
        result = np.empty_like(directions)
        result[:, 0] = (
            self.slack / self.multiplier * directions[:, 0] + inner @ self.function.gradient
        )
        result[:, 1:] = inner
        return result

    def paired(self, y: Array) -> Pair | None:
        multiplier = -float(y[0])
        if not multiplier * self.slack >= WIDE_FLOOR * self.barrier.weight:
            return None
        inner = y[1:] - multiplier * self.function.gradient
        matrices = self.matrices.scaled_by(inner)
        if matrices is None:
            return None
        share = multiplier * self.slack - float(matrices.point @ inner)
        metric = EpigraphPoint(
            self.barrier, self.point, self.function, matrices, self.slack, multiplier, inner
        )
        return Pair(metric, y, share, share)

    def loosely_paired(self, y: Array) -> Pair | None:
        """Pair with y = (-u, u f'(X) + u f''[D] - Z), for a short D.

        Where u f'' dwarfs the metric of X, an error that it would hardly notice can spoil Z. If
        Z >= c X^-1 and u f''[D, D] < c, then y/c is still within 1 of the gradient of a
        self-concordant barrier, but for a semidefinite term, and so y is dual feasible. Unless the
        set is a cone, the share is off by about the root of the side.
        """
        u, function = -float(y[0]), self.function
        if not u * self.slack >= WIDE_FLOOR * self.barrier.weight:
            return None
        shift = self._shift_for(y)
        excess = u * function.hessian(shift[None])[0]
        y, floor = y - np.append(0.0, excess), float(shift @ excess) / DIKIN_RADIUS**2
        inner = (y[1:] - u * function.gradient) * (WIDE_FLOOR / max(floor, WIDE_FLOOR))
        return self.paired(y) if self.matrices.scaled_by(inner) else None

    def _shift_for(self, y: Array) -> Array:
        """Return the D that Newton's method adds to X to make y central, by conjugate gradients."""
        central = EpigraphPoint(
            self.barrier, self.point, self.function, self.matrices, self.slack, -float(y[0])
        )
        model, residual = central._inner_model, y[1:] + y[0] * self.function.gradient
        residual -= self.matrices.gradient
        shift, direction, previous = 0 * residual, 0 * residual, 1.0
        for _ in range(_SHIFT_STEPS):
            preconditioned = model.solve(residual[None])[0]
            if (size := float(residual @ preconditioned)) <= _SHIFT_ERROR**2 * model.least_share:
                break
            direction, previous = preconditioned + size / previous * direction, size
            image = central.inner_hessian(direction[None])[0]
            length = size / float(direction @ image)
            shift, residual = shift + length * direction, residual - length * image
        return shift

    def third(self, direction: Array) -> Array:
        dy = self.hessian(direction[None])[0]
        return 2 * self._second_order(direction, dy, 0.0, self.matrices.gradient)[0]

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        if self.y is None:
            return super().correction(ds, dy, dtau)
        return self._second_order(ds, dy, dtau, self.y)

    def _second_order(self, ds: Array, dy: Array, dtau: float, y: Array) -> tuple[Array, float]:
        """Expand u z, X Z and u f'(X) to second order; `y` is -Z."""
        function, u, dx = self.function, self.multiplier, ds[1:]
        curved = self._explicit[0] @ dx if self._explicit else function.hessian(dx[None])[0]
        step, dual_step, product, total = epigraph.complementary_steps(
            self.point, y, function.gradient, curved, self.slack, u, ds, dy, dtau
        )
        third, coupling = together(
            lambda: function.third(dx),
            lambda: self.matrices.coupling(step, dual_step),
            cost=self.barrier.product_cost,
        )
        inner = coupling + u / 2 * third - dy[0] * curved
        return epigraph.lift(product / self.slack, function.gradient, inner), total
