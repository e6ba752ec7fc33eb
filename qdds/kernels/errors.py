"""The sums and norms by which a point is judged, in one call."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel, shared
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


@shared
def certificate_floors(known: Sums, slack: float) -> tuple[float, float]:
    """Return lower bounds on a point's errors as a proof of infeasibility, and as a ray."""
    cost, _, on_shifted, _, _, _, _, drift, pull = known
    value = -on_shifted - slack
    return pull / value if value > 0 else np.inf, drift / -cost if cost < 0 else np.inf
