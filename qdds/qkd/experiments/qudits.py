"""What the entanglement-based protocols share: a key from the computational basis of d ⊗ d."""

import math
from typing import Any

import numpy as np
from scipy import sparse, special

from qdds.arrays import Array, Matrix
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency

_SMALL_SIDE = 64


def error_entropy(error: float, dim: int = 2) -> float:
    """Return h(Q) + Q log(d − 1): the bits that correct a symbol with evenly spread errors."""
    nats = special.entr(error) - special.xlog1py(1 - error, -error) + error * math.log(dim - 1)
    return float(nats) / math.log(2)


def compact(operator: Array) -> Matrix:
    """Return a large operator as a sparse matrix, since a problem may have hundreds."""
    if len(operator) <= _SMALL_SIDE:
        return operator
    places = np.flatnonzero(operator != 0)
    return sparse.coo_array(
        (operator.flat[places], np.divmod(places, len(operator))), operator.shape
    )


def computational_key(dim: int, constraints: Any, error: float, f: float) -> KeyRateProblem:
    """Return the problem in which every round makes key, with error rate `error`."""
    projectors = [compact(np.diag(key.repeat(dim))) for key in np.eye(dim)]
    leak = inefficiency(f) * error_entropy(error, dim)
    return KeyRateProblem([np.eye(dim**2)], projectors, constraints, leak)
