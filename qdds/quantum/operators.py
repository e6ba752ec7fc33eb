"""Operators from a user (arrays, lists or QuTiP objects), and functions of Hermitian matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qdds.arrays import Array, as_array, tolerance_of
from qdds.errors import InputError

TOLERANCE = 1e-8
"""How far rounding may take an input from being Hermitian, positive or normalised.

An input in single precision has the wider `qdds.arrays.tolerance_of`.
"""


def is_qobj(value: Any) -> bool:
    """Tell whether `value` is a QuTiP object, without importing QuTiP."""
    return hasattr(value, "full") and hasattr(value, "dims")


def as_operator(value: Any, name: str) -> Array:
    """Return `value` as a new, finite matrix: float64, or complex128 if it is not real."""
    matrix = as_array(value.full() if is_qobj(value) else value, name)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}")
    return np.ascontiguousarray(matrix)


def as_hermitian(value: Any, name: str) -> Array:
    """Return `value` as an exactly Hermitian matrix, or refuse it if more than rounding is off."""
    matrix = as_operator(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}")
    adjoint = matrix.conj().T
    error = np.abs(matrix - adjoint).max()
    if error == 0:
        return matrix
    if error > tolerance_of(value, TOLERANCE) * np.abs(matrix).max():
        raise InputError(f"{name} is not Hermitian: it differs from its adjoint by {error:.3g}")
    return (matrix + adjoint) / 2


def as_number(value: Any, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` as one finite real number in [low, high]."""
    array = as_array(value, name)
    if array.size != 1 or array.dtype.kind == "c":
        raise InputError(f"{name} must be one real number")
    number = float(array.item())
    if not low <= number <= high:
        allowed = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, but is {number:.12g}")
    return number


def as_count(value: Any, name: str, low: int = 1, high: float = np.inf) -> int:
    """Return `value` as a whole number in [low, high]."""
    number = as_number(value, name, low, high)
    if number % 1:
        raise InputError(f"{name} must be a whole number, but is {number:g}")
    return int(number)


def dagger(matrices: Array) -> Array:
    """Return the adjoint of a matrix, or of each matrix of a stack."""
    return matrices.conj().swapaxes(-1, -2)


def inner(a: Array, b: Array) -> float:
    """Return tr(a b) for Hermitian matrices."""
    return float(np.vdot(a, b).real)


def spectral(matrix: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues of a Hermitian matrix, or of each of a stack."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * function(eigenvalues)[..., None, :]) @ dagger(vectors)


def positive_part(matrix: Array) -> Array:
    """Return the nearest positive semidefinite matrix."""
    return spectral(matrix, lambda eigenvalues: eigenvalues.clip(0))


def square_root(matrix: Array) -> Array:
    """Return the square root of a matrix that is positive semidefinite up to rounding."""
    return spectral(matrix, lambda eigenvalues: np.sqrt(eigenvalues.clip(0)))


def lowest(matrix: Array) -> float:
    """Return the least eigenvalue of a Hermitian matrix."""
    return float(np.linalg.eigvalsh(matrix)[0])


def highest(matrix: Array) -> float:
    """Return the greatest eigenvalue of a Hermitian matrix."""
    return float(np.linalg.eigvalsh(matrix)[-1])


def noise_level(side: int) -> float:
    """Return the share of the greatest eigenvalue below which one cannot be told from zero."""
    return 4 * float(np.sqrt(side) * np.finfo(float).eps)


def support(matrix: Array) -> tuple[Array, Array]:
    """Return the nonzero eigenvalues of a positive matrix, and their eigenvectors as columns."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    kept = eigenvalues > noise_level(len(matrix)) * eigenvalues[-1]
    return eigenvalues[kept], vectors[:, kept]


def real_if_close(array: Array) -> Array:
    """Drop an imaginary part that is only rounding, so that real arithmetic can be used."""
    if np.abs(array.imag).max() <= 4 * np.finfo(float).eps * np.abs(array).max():
        return np.ascontiguousarray(array.real)
    return array
