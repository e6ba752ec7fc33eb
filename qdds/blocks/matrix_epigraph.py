"""The epigraph of an operator convex function of positive semidefinite matrices.

The set is {(T, X): F(X) <= T, X >= 0}, with barrier -ln det(T - F(X)) - ln det X. All is as in
`qdds.blocks.epigraph`, with matrices for the slack S = T - F and its multiplier U: a dual point is
y = (-U, F'(X)*[U] - Z), and the pairs (S, U) and (X, Z) get Nesterov-Todd scaling.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Local, Pair, congruence
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.blocks.sparse_matrices import sparse_rows
from qdds.kernels.cholesky import Cholesky
from qdds.kernels.perspective import ROWS_A_SIDE, EntryModel, Frame, Weighed
from qdds.kernels.sharing import inner_products


class MatrixEpigraph(Barrier):
    """The epigraph of the function that a subclass expands."""

    primal_dual = pairs_narrowly = True
    inverse = "approximate"
    bound: Semidefinite

    def __init__(self, bound: Semidefinite, matrices: Semidefinite) -> None:
        self.bound, self._matrices = bound, matrices
        self.dim, self.parameter = bound.dim + matrices.dim, bound.parameter + matrices.parameter

    @property
    def matrices(self) -> Semidefinite:
        return self._matrices

    @abstractmethod
    def expand(self, matrices: SemidefiniteLocal) -> Frame:
        """Expand the function at positive definite matrices."""

    def weighed(self, matrices: SemidefiniteLocal, multiplier: Array) -> tuple[float, Array]:
        """Return tr U F and its gradient, for the multiplier U of T."""
        function = self.expand(matrices)
        return float(multiplier @ function.value), function.leave(function.pull(multiplier[None]))[
            0
        ]

    def interior(self) -> Array:
        return self._interior.copy()

    @cached_property
    def _interior(self) -> Array:
        matrices = self.matrices.at(identity := self.matrices.interior())
        assert matrices is not None
        return np.concatenate([self.expand(matrices).value + self.bound.interior(), identity])

    def slope(self, matrix: Array) -> None:
        return None

    def support(self, y: Array) -> float | None:
        # With no multiplier on T, only the matrices' own cone is left.
        return None if y[: self.bound.dim].any() else self.matrices.support(y[self.bound.dim :])

    def at(self, point: Array) -> MatrixEpigraphPoint | None:
        matrices = self.matrices.at(point[self.bound.dim :])
        if matrices is None:
            return None
        function = self.expand(matrices)
        slack = self.bound.at(point[: self.bound.dim] - function.value)
        if slack is None:
            return None
        return MatrixEpigraphPoint(self, point, function, slack, matrices)


class MatrixEpigraphPoint(Local):
    """The metric a' M a + (tr U F)'' + (the metric of X), with a = (I, -F') and M that of S.

    `duals` are -U and -Z. With none, they are the gradients, and the metric is the Hessian.
    """

    barrier: MatrixEpigraph

    def __init__(
        self,
        barrier: MatrixEpigraph,
        point: Array,
        function: Frame,
        slack: SemidefiniteLocal,
        matrices: SemidefiniteLocal,
        duals: tuple[Array, Array] | None = None,
    ) -> None:
        self.barrier, self.point, self.function = barrier, point, function
        self.slack, self.matrices, self.duals = slack, matrices, duals

    def _split(self, rows: Array) -> tuple[Array, Array]:
        cut = self.barrier.bound.dim
        return np.ascontiguousarray(rows[..., :cut]), np.ascontiguousarray(rows[..., cut:])

    def _lift(self, outer: Array, inner: Array, slopes: Array | float = 0.0) -> Array:
        """Return a' outer + (0, inner) for each row, with `slopes` in the frame added to it."""
        inner = inner + self.function.leave(slopes - self.function.pull(outer))
        return np.concatenate([outer, inner], axis=1)

    @cached_property
    def gradient(self) -> Array:  # type: ignore[override]
        return self._lift(self.slack.gradient[None], self.matrices.gradient[None])[0]

    @cached_property
    def _weighed(self) -> Weighed:
        return self.function.weighed(-(self.duals[0] if self.duals else self.slack.gradient))

    def hessian(self, directions: Array) -> Array:
        outer, inner = self._split(directions)
        moves = self.function.enter(inner)
        normal = self.slack.hessian(outer - self.function.push(moves))
        return self._lift(normal, self.matrices.hessian(inner), self._weighed.hessian(moves))

    def congruence(self, rows: Matrix) -> Array:
        space, function = self.barrier.matrices, self.function
        is_plain = isinstance(rows, np.ndarray) or rows.shape[0] > ROWS_A_SIDE * space.side
        if is_plain or self.barrier.bound.side != space.side:
            return super().congruence(rows)
        split = sparse_rows(rows, Semidefinite(space.side, space.is_complex, 1 + space.count))
        moves = [split.rotated(*pair) for pair in enumerate(function.inverses, 1)]
        (root,) = self.slack.scaling[0]
        normals = split.rotated(0, root)
        normals -= function.push_packed(moves, root)
        metric = np.concatenate([0 * root[None], self.matrices.metric])
        total = inner_products(normals, normals) + split.congruence(metric, metric)
        return total + self._weighed.congruence(moves)

    @cached_property
    def _inner_factor(self) -> Cholesky:
        def products(rows: Array) -> Array:
            curved = self._weighed.hessian(self.function.enter(rows))
            return self.function.leave(curved) + self.matrices.hessian(rows)

        units = sparse.eye_array(self.barrier.matrices.dim, format="csr")
        return Cholesky(congruence(products, units, self.barrier.product_cost))

    @cached_property
    def _inner_model(self) -> EntryModel:
        return self._weighed.inverse_model(1.0, self.matrices.metric)

    @property
    def tolerated_error(self) -> float:  # type: ignore[override]
        return Local.tolerated_error * self._inner_model.least_share**0.5

    def inverse_hessian(self, directions: Array) -> Array:
        # Eliminating T leaves a system without the huge term of S.
        function, (outer, inner) = self.function, self._split(directions)
        inner = self._inner_factor.solve(inner + function.leave(function.pull(outer)))
        return self._completed(outer, inner, function.enter(np.ascontiguousarray(inner)))

    def precondition(self, directions: Array) -> Array:
        model, (outer, inner) = self._inner_model, self._split(directions)
        moves = model.moves(inner, self.function.pull(outer))
        return self._completed(outer, model.directions(moves), moves)

    def _completed(self, outer: Array, inner: Array, moves: Array) -> Array:
        bound = self.slack.inverse_hessian(outer) + self.function.push(moves)
        return np.concatenate([bound, inner], axis=1)

    def paired(self, y: Array) -> Pair | None:
        outer, inner = self._split(y)
        if (slack := self.slack.scaled_by(outer)) is None:
            return None
        inner = inner + self.function.leave(self.function.pull(outer[None]))[0]
        if (matrices := self.matrices.scaled_by(inner)) is None:
            return None
        share = -float(slack.point @ outer + matrices.point @ inner)
        metric = MatrixEpigraphPoint(
            self.barrier, self.point, self.function, slack, matrices, (outer, inner)
        )
        return Pair(metric, y, share, share)

    def third(self, direction: Array) -> Array:
        dy, duals = self.hessian(direction[None])[0], (self.slack.gradient, self.matrices.gradient)
        return 2 * self._second_order(direction, dy, 0.0, *duals)[0]

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        if self.duals is None:
            return super().correction(ds, dy, dtau)
        return self._second_order(ds, dy, dtau, *self.duals)

    def _second_order(
        self, ds: Array, dy: Array, dtau: float, outer: Array, inner: Array
    ) -> tuple[Array, float]:
        """Expand S U, X Z and F'(X)*[U] to second order. `outer` is -U, and `inner` is -Z."""
        function, (dt, dx), (du, dz) = self.function, self._split(ds[None]), self._split(dy[None])
        moves = function.enter(dx)
        curved = self._weighed.hessian(moves)
        slack_steps = (dt - function.push(moves))[0] + dtau * self.slack.point, du[0] + dtau * outer
        dz = dz + function.leave(function.pull(du) - curved)
        own_steps = dx[0] + dtau * self.matrices.point, dz[0] + dtau * inner
        normal = self.slack.coupling(*slack_steps) - self.slack.hessian(function.bend(moves[0])) / 2
        slopes = self._weighed.third(moves[0]) / 2 - function.weighed(du[0]).hessian(moves)
        work = np.dot(*slack_steps) + np.dot(*own_steps) + np.vdot(moves, curved).real
        return self._lift(normal, self.matrices.coupling(*own_steps), slopes)[0], -float(work)
