"""Tensor products and factors of the devices' operators."""

import numpy as np

from qdds.arrays import Array

FEW_ULPS = 8 * float(np.finfo(float).eps)
"""A result this small, relative to the terms that made it, is a zero that rounding has blurred."""


def kron(left: Array, right: Array) -> Array:
    """Return the tensor products of two stacks of matrices, broadcast against each other."""
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    *stack, a, b, c, d = product.shape
    return product.reshape(*stack, a * b, c * d)


def factor(operator: Array) -> Array:
    """Return F with F†F = `operator`, which is positive semidefinite. F has full row rank."""
    values, vectors = np.linalg.eigh(operator)
    kept = values > FEW_ULPS * max(values[-1], 0)
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T
