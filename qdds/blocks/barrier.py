"""What the core asks of a convex set: a barrier, and that barrier's derivatives at a point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix, dense
from qdds.blocks.gauge import Gauge, Rescaled, indicator
from qdds.kernels.algebra import Algebra
from qdds.kernels.cholesky import Cholesky
from qdds.kernels.compiled.interfaces import DIKIN_RADIUS, Set
from qdds.kernels.compiled.product import product
from qdds.kernels.path import primal_correction
from qdds.kernels.sharing import by_rows

_CHUNK_ENTRIES = 1 << 18


def congruence(operator: Callable[[Array], Array], rows: Matrix, cost: float) -> Array:
    """Return R operator(R)', a few rows at a time to bound the memory. `cost` is that of a row."""
    count, dim = rows.shape
    step = max(16, _CHUNK_ENTRIES // dim)
    if count <= step:
        return rows @ by_rows(operator, np.ascontiguousarray(dense(rows)), cost).T
    result = np.empty((count, count))
    for at in range(0, count, step):
        images = by_rows(operator, np.ascontiguousarray(dense(rows[at : at + step])), cost)
        result[at:, at : at + step] = rows[at:] @ images.T
        result[at : at + step, at:] = result[at:, at : at + step].T
    return result


class Pair(NamedTuple):
    """A primal point s and a dual point y near the path, and the metric to step in.

    `y` is scaled so that it equals the gradient on the path.
    """

    metric: Local
    anchor: Array
    """What stands for the gradient in the metric: the gradient itself, or y if primal-dual."""
    share: float
    """The support function at y, less y's. It is the barrier parameter on the path."""
    degree: float
    """The metric's barrier parameter: the barrier's own, or `share` if primal-dual."""


class Pattern(NamedTuple):
    """The rows and columns of the entries of S and U, in every metric S + U diag(signs) U'.

    S stays positive semidefinite when the terms of negative sign are added to it.
    """

    core: tuple[Array, Array]
    factor: tuple[Array, Array] = (np.empty(0, int),) * 2
    signs: Array = np.empty(0)


class Matrices(Protocol):
    """The Hermitian matrices that take a set's last `dim` rows: `count` of them, of one side."""

    side: int
    count: int
    dim: int
    is_complex: bool

    def unpack(self, vectors: Array) -> Array:
        """Return the matrices of a vector, or of each row of an array."""

    def pack(self, matrices: Array) -> Array:
        """Undo `unpack`."""


class Restriction(NamedTuple):
    """A smaller set that stands for a slice of another, with `rows @ s + shift` as its point."""

    barrier: Barrier
    rows: Matrix
    shift: Array | float
    expand: Callable[[Array, Array], tuple[Array, Array]]
    """Takes the smaller set's s and y to the larger one's."""


class Local(ABC):
    """A barrier at one interior point. It holds that point's factorisations and never changes.

    `gradient`, `hessian` and `third` are required. The rest have defaults, to override for speed.
    Arguments named `directions` are C-contiguous, with one direction in each row.
    """

    barrier: Barrier
    point: Array
    gradient: Array
    tolerated_error = 0.02
    """An error in y, in the preconditioner's norm, that `paired` will hardly notice."""

    @abstractmethod
    def hessian(self, directions: Array) -> Array:
        """Return the Hessian times each direction."""

    @abstractmethod
    def third(self, direction: Array) -> Array:
        """Return the third derivative, applied to one direction twice."""

    def is_negligible(self, direction: Array) -> bool:
        """Return whether the gradient is surely as good as unchanged along a direction."""
        return not direction.any()

    def hessian_matrix(self) -> Array:
        """Return the Hessian as a dense matrix."""
        return self.hessian(np.eye(self.barrier.dim))

    def entries(self) -> tuple[Array, Array]:
        """Return the entries of S and of U, at the places of the barrier's `pattern`."""
        return self.hessian_matrix().ravel(), np.empty(0)

    @cached_property
    def _hessian_factor(self) -> Cholesky:
        return Cholesky(self.hessian_matrix())

    def inverse_hessian(self, directions: Array) -> Array:
        """Return the inverse Hessian times each direction."""
        return self._hessian_factor.solve(directions)

    def precondition(self, directions: Array) -> Array:
        """Apply a cheap, positive definite stand-in for the inverse Hessian."""
        return self.inverse_hessian(directions)

    def congruence(self, rows: Matrix) -> Array:
        """Return the dense matrix R H R', for dense or CSR `rows` R and the Hessian H."""
        return congruence(self.hessian, rows, self.barrier.product_cost)

    def inverse_congruence(self, rows: Matrix, exact: bool) -> Array:
        """Return R H^-1 R', or the same with the preconditioner if not `exact`."""
        operator = self.inverse_hessian if exact else self.precondition
        return congruence(operator, rows, 0.0 if exact else self.barrier.product_cost)

    def stiff_directions(self, floor: float, most: int) -> tuple[Array, Array] | None:
        """Return the Hessian's eigenvectors and values above `floor`, or None if over `most`."""
        raise NotImplementedError

    def proximity(self, y: Array) -> float:
        """Return |y - gradient| in the inverse-Hessian norm; for a batch, its largest member's."""
        error = y - self.gradient
        return float(np.sqrt(abs(error @ self.inverse_hessian(error[None])[0])))

    def paired(self, y: Array) -> Pair | None:
        """Pair this point with the dual point `y`, or return None if `y` is off the path."""
        if not self.proximity(y) < DIKIN_RADIUS:
            return None
        parameter = self.barrier.parameter
        share = -float(self.point @ y) if self.barrier.is_cone else parameter
        return Pair(self, self.gradient, share, parameter)

    def loosely_paired(self, y: Array) -> Pair | None:
        """Pair with a `y` that `paired` refused, by a wider test that factors no Hessian."""
        return None

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        """Return the second-order term of `Y = nu F'(V)` along the predictor.

        Here F(v, tau) = Phi(v/tau) - theta ln(tau), V moves by (ds + s dtau, dtau), y moves by
        dy + y dtau, and nu falls to 0. The results are the v part of Q = F'''[dV, dV]/2 - F''[dV],
        and V'Q.
        """
        curved, theta = self.hessian(ds[None])[0], float(self.barrier.parameter)
        return primal_correction(self.gradient, curved, self.third(ds), theta, ds, dtau)


class Barrier(ABC):
    """A closed convex set in R^dim, with a self-concordant barrier. It may be a batch of sets."""

    dim: int
    parameter: float
    is_cone: bool = True
    """Whether the set is a cone and the barrier logarithmically homogeneous."""
    primal_dual: bool = False
    """Whether `Local.paired` gives a primal-dual metric."""
    pairs_narrowly: bool = False
    """Whether that test can refuse a y that is near the gradient in the inverse-Hessian norm."""
    bends_sharply: bool = False
    """Whether a step's second-order term can far exceed the width of that neighbourhood."""
    is_stiff: bool = False
    """Whether a small error in a Newton direction can take a step out of the neighbourhood."""
    inverse: str = "dense"
    """How `Local.precondition` works: "exact" or "approximate" and cheap, or "dense" and slow."""
    has_several_arguments: bool = False
    """Whether `with_constants` can find something."""
    compiles: bool = False
    """Whether the set has a compiled object. If all of a form's do, whole steps can be compiled."""
    is_sparse: bool = False
    """Whether `pattern` is far from full."""
    has_spectrum: bool = False
    """Whether `Local.stiff_directions` works."""
    product_cost: float = 0.0
    """Operations in one Hessian product, if that is much more than `dim`."""
    spread: float = 1.0
    """The largest factor by which one of the set's own weights differs from 1."""
    bound: Matrices | None = None
    """The matrix that takes the first rows, if the set is the epigraph of a matrix function."""

    @abstractmethod
    def interior(self) -> Array:
        """Return a well-centred interior point."""

    @abstractmethod
    def at(self, point: Array) -> Local | None:
        """Evaluate the barrier at `point`, or return None if that is not interior."""

    @cached_property
    def centre(self) -> tuple[Array, Array]:
        """The `interior` point, and the gradient there. They are shared: leave them unchanged."""
        local = self.at(self.interior())
        assert local is not None
        return local.point, local.gradient

    def pattern(self) -> Pattern:
        """Return where the metrics have entries, column by column."""
        columns, rows = np.divmod(np.arange(self.dim**2), self.dim)
        return Pattern((rows, columns))

    def compiled(self) -> Set:
        """Return the set as a compiled object, if it `compiles`."""
        raise NotImplementedError

    def support(self, y: Array) -> float | None:
        """Return sup y'z over the set (infinite outside the dual domain), or None if unknown."""
        return None

    def scaling_groups(self) -> Array | None:
        """Label the rows, from 0, so that rows with one label may be scaled together.

        None means that the set allows no scaling.
        """
        return np.zeros(self.dim, int) if self.is_cone else None

    def gauge(self) -> Gauge:
        """Return the changes of units that `rescaled` can follow."""
        groups = self.scaling_groups()
        return Gauge(sparse.csr_array((self.dim, 0)) if groups is None else indicator(groups))

    def rescaled(self, factors: Array) -> Rescaled:
        """Return the set in which the rows lie once multiplied by `factors`, from the gauge."""
        return Rescaled(self)

    @property
    def matrices(self) -> Matrices | None:
        """The set's matrix arguments, if presolve may restrict them."""
        return None

    def compressed(self, basis: Array) -> Restriction | None:
        """Restrict each matrix to `basis @ X @ basis^H`, for orthonormal columns `basis`."""
        return None

    def confines(self, place: int) -> bool:
        """Tell whether the range of one of the matrices holds that of each other one."""
        return self.matrices is not None and place == self.matrices.count - 1

    def on_support(self, place: int, basis: Array) -> Barrier | None:
        """Return the set whose function sees of one matrix only its compression to `basis`.

        A matrix that lies within that span can then be padded, to give it an interior.
        """
        return None

    def slope(self, matrix: Array) -> Array | None:
        """Return the gradient of the set's function at a packed matrix, or None if it has none."""
        return 0 * matrix

    def on_subalgebra(self, algebra: Algebra) -> Barrier | None:
        """Restrict the matrix to an algebra; the new one has each block times its copies."""
        return None

    def in_blocks(self, joins: Array) -> tuple[list[Barrier], Array] | None:
        """Return smaller sets, and the rows that they take, if only the rows in `joins` matter."""
        return None

    def real(self) -> Barrier | None:
        """Restrict the matrices to real ones, if conjugation maps the set to itself."""
        return None

    def with_constants(self, constant: Array, values: Array) -> Restriction | None:
        """Restrict the set, given that the rows marked `constant` hold their `values`."""
        return None

    def without_inverse(self, used: Array) -> Barrier:
        """Return the same set, with faster pairs for a back end that never inverts a metric.

        The rows that are not marked as `used` are zero in A and b.
        """
        return self

    def congruence_cost(self, rows: int, entries: int) -> float:
        """Estimate the operations in `Local.congruence`, for rows with so many nonzero entries."""
        return rows * (self.product_cost + 20.0 * self.dim + entries)


def compiled_product(barriers: Sequence[Barrier]) -> Set:
    """Return a balanced tree of the barriers' compiled sets."""
    if len(barriers) == 1:
        return barriers[0].compiled()
    first, second = barriers[: len(barriers) // 2], barriers[len(barriers) // 2 :]
    cut = int(sum(barrier.dim for barrier in first))
    return product(compiled_product(first), compiled_product(second), cut)
