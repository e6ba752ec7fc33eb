"""The two arguments of a divergence: a state, and any positive matrix."""

from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array, as_array, coarseness, tolerance_of
from qdds.errors import InputError
from qdds.quantum.entropies import relative_entropy, supported
from qdds.quantum.operators import TOLERANCE, as_number, is_qobj
from qdds.quantum.states import Space, as_positive, as_state, space_of


class Pair(NamedTuple):
    """Two states. Scaling `sigma` back to the matrix given lowers every divergence by `shift`."""

    rho: Array
    sigma: Array
    shift: float
    space: Space
    tolerance: float | None
    coarseness: float

    @classmethod
    def of(cls, rho: Any, sigma: Any, tolerance: Any = None, *, max_side: float = np.inf) -> "Pair":
        """Check the arguments of a divergence."""
        shape = as_array(rho.full() if is_qobj(rho) else rho, "rho").shape
        if max(shape, default=0) > max_side:
            raise InputError(f"rho has side {max(shape)}, but the limit is {max_side}")
        first, (second, shift) = as_state(rho, "rho"), _normalised(sigma)
        if len(first) != len(second):
            raise InputError(f"rho has dimension {len(first)}, but sigma has {len(second)}")
        if tolerance is not None:
            tolerance = as_number(tolerance, "tolerance", 0, 0.1)
        space = space_of(rho, len(first))
        return cls(first, second, shift, space, tolerance, coarseness([rho, sigma]))

    def relative_entropy(self) -> float:
        """Return D(rho || sigma), for sigma as it was given."""
        value = relative_entropy(self.rho, self.sigma, self.tolerance, coarseness=self.coarseness)
        return max(value, 0.0) - self.shift

    def second_support(self) -> tuple[Array, Array, Array]:
        """Return sigma's positive eigenvalues, their eigenvectors, and a basis of its kernel."""
        weights, vectors = supported(self.sigma, self.tolerance)
        return weights[weights > 0], vectors[:, weights > 0], vectors[:, weights == 0]


def _normalised(sigma: Any) -> tuple[Array, float]:
    array = as_array(sigma.full() if is_qobj(sigma) else sigma, "sigma")
    if array.ndim < 2 or (1 in array.shape and array.size > 1):
        return as_state(sigma, "sigma"), 0.0
    matrix = as_positive(sigma, "sigma")
    trace = float(np.trace(matrix).real)
    if not trace:
        raise InputError("sigma is zero, so every divergence from it is infinite")
    is_state = abs(trace - 1) <= tolerance_of(sigma, TOLERANCE)
    matrix = matrix if abs(trace - 1) < 1e-15 else matrix / trace
    return matrix, 0.0 if is_state else float(np.log2(trace))
