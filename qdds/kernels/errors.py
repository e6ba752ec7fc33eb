"""The sums and norms by which a point is judged, in one call."""

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.path import largest
from qdds.kernels.vectors import dot, moved

Sums = tuple[float, float, float, float, float, float, float, float, float]
SUMS = 9


@kernel
def sums(b: Array, c: Array, x: Array, s: Array, y: Array, primal: Array, dual: Array) -> Sums:
    """Return c'x, y'b, y'(s - b), y'p, x'd, |p|, |d|, |A x - s| and |A'y|.

    The residuals are p = s - b - A x and d = A'y + c.
    """
    return (
        dot(c, x),
        dot(y, b),
        dot(y, moved(s, -1.0, b)),
        dot(y, primal),
        dot(x, dual),
        largest(primal),
        largest(dual),
        largest(moved(primal, 1.0, b)),
        largest(moved(dual, -1.0, c)),
    )
