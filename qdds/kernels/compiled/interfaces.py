"""What the path asks of the sets and of the Newton system. See `qdds.kernels.objects`.

The methods mean what those of `qdds.blocks.barrier.Local` and `qdds.core.newton.system` do. Each
stage does only its own work, as most points of a line search get no further than the first.
"""

from typing import NamedTuple

from qdds.kernels.objects import Handle, Rows, Vector, interface

DIKIN_RADIUS = 0.99
"""A dual point nearer than 1 to the gradient, in the inverse-Hessian norm, is dual feasible."""

WIDE_FLOOR = 0.1
"""With primal-dual scaling, no complementary product may fall below this share of the mean."""


@interface
class Metric(NamedTuple):
    """The metric to step in."""

    handle: Handle

    def hessian(self, directions: Rows) -> Rows:
        """Return the metric times each direction."""
        raise NotImplementedError

    def entries(self) -> tuple[Vector, Vector]:
        """Return the entries of S and of U, as `Barrier.pattern` lays them out."""
        raise NotImplementedError

    def correction(self, ds: Vector, dy: Vector, dtau: float) -> tuple[Vector, float]:
        """Return the second-order term along the predictor, and its work."""
        raise NotImplementedError


class Linearised(NamedTuple):
    """A pair's part in the Newton system."""

    metric: Metric
    gradient: Vector
    anchor: Vector
    degree: float


@interface
class Pair(NamedTuple):
    """A primal and a dual point near the path."""

    handle: Handle

    def linearised(self) -> Linearised:
        """Return what a step from here needs."""
        raise NotImplementedError


@interface
class Set(NamedTuple):
    """A convex set with its barrier."""

    handle: Handle

    def paired(self, s: Vector, y: Vector) -> tuple[Pair, float] | None:
        """Return the pair and its share of the gap, or None if it is not near the path."""
        raise NotImplementedError


@interface
class Factored(NamedTuple):
    """The Newton system of one metric."""

    handle: Handle

    def solve(self, p: Rows, d: Rows, q: Rows) -> tuple[Rows, Rows, Rows]:
        """Return (dx, ds, dy), which hold NaN if the factors can't be used."""
        raise NotImplementedError


@interface
class System(NamedTuple):
    """The linear equations of a form."""

    handle: Handle

    def residuals(self, x: Vector, s: Vector, y: Vector, mu: float) -> tuple[Vector, Vector]:
        """Return s - A x - b and A'y + c/mu."""
        raise NotImplementedError

    def factored(self, metric: Metric, gradient: Vector, s: Vector, y: Vector) -> Factored:
        """Prepare to solve with the `metric` of `s` and `y`. The `gradient` shows its scale."""
        raise NotImplementedError


@interface
class Derivatives(NamedTuple):
    """The higher derivatives of a barrier at one point."""

    handle: Handle

    def hessian(self, directions: Rows) -> Rows:
        """Return the Hessian times each direction."""
        raise NotImplementedError

    def entries(self) -> tuple[Vector, Vector]:
        """Return the Hessian as `Metric.entries` does."""
        raise NotImplementedError

    def third(self, direction: Vector) -> Vector:
        """Return the third derivative, applied to one direction twice."""
        raise NotImplementedError


@interface
class Expansion(NamedTuple):
    """The higher derivatives of a function at one point."""

    handle: Handle

    def hessian(self, directions: Rows) -> Rows:
        """Return f''[D] for each row D."""
        raise NotImplementedError

    def third(self, direction: Vector) -> Vector:
        """Return f'''[D, D]."""
        raise NotImplementedError


@interface
class Evaluated(NamedTuple):
    """A function at one point."""

    handle: Handle

    def expansion(self) -> Expansion:
        """Prepare its higher derivatives."""
        raise NotImplementedError


@interface
class Function(NamedTuple):
    """A convex function of positive definite matrices, which are packed."""

    handle: Handle

    def at(self, point: Vector) -> tuple[float, Vector, Evaluated] | None:
        """Return the value, the gradient and the rest, or None outside the domain."""
        raise NotImplementedError
