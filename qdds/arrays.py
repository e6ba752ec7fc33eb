"""Array types, and the checks that turn a user's numbers into them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qdds.errors import InputError

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A two-dimensional NumPy array or a SciPy CSR array."""

DENSE_ENTRIES = 40_000
"""Below this size, a dense product beats SciPy's overhead on a sparse one."""

_EPSILON = float(np.finfo(float).eps)
_LAST_PLACES = 100


def coarseness(value: Any) -> float:
    """Return how many times coarser than float64 an array is, or the coarsest in a nested list."""
    if isinstance(value, list | tuple):
        return max(map(coarseness, value), default=1.0)
    dtype = getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fc":
        return 1.0
    return max(float(np.finfo(dtype).eps) / _EPSILON, 1.0)


def tolerance_of(value: Any, usual: float) -> float:
    """Return how far rounding may take `value` from a property: `usual`, in double precision."""
    times = coarseness(value)
    return usual if times == 1 else max(usual, min(_LAST_PLACES * times * _EPSILON, 1e-2))


def as_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Return `value` as a dense array: float64, or complex128 if it is not real.

    It must be finite, unless `infinite` allows that. NaN is never allowed.
    """
    if sparse.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufcO":
            raise TypeError
        array = array.astype(complex if array.dtype.kind in "cO" else float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if not np.isfinite(array).all() and (not infinite or np.isnan(array).any()):
        raise InputError(f"{name} holds NaN or infinity")
    if array.dtype.kind == "c" and not array.imag.any():
        return array.real.copy()
    return array


def as_vector(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Return a row, a column or a flat list as a one-dimensional array."""
    array = as_array(value, name, infinite=infinite)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    return array.reshape(-1)


def as_matrix(value: Any, name: str) -> Matrix:
    """Return `value` as a matrix, keeping a sparse one sparse. A flat list is one row."""
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, copy=True)
        matrix.data = as_array(matrix.data, name)
        return matrix
    array = np.atleast_2d(as_array(value, name))
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
    return array


def dense(matrix: Matrix) -> Array:
    """Return `matrix` as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
