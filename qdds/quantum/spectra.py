"""Which eigenvalues of a matrix are data, and which are rounding.

Rounding moves an eigenvalue by a share of the greatest one in its own diagonal block. So a matrix
that is block diagonal in some order of its rows, or diagonal, gives its small eigenvalues exactly.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from qdds.arrays import Array
from qdds.quantum.operators import dagger, noise_level


def block_labels(matrix: Array) -> Array:
    """Label each row of a Hermitian matrix with its diagonal block."""
    if matrix[0].all():
        return np.zeros(len(matrix), int)
    return np.asarray(connected_components(matrix != 0, directed=False)[1])


def spectrum(matrix: Array, coarseness: float = 1.0) -> tuple[Array, Array]:
    """Return the eigenvalues, in no order and with rounding set to zero, and the eigenvectors.

    `coarseness` is that of `qdds.arrays.coarseness`.
    """
    labels = block_labels(matrix)
    values, vectors = matrix.diagonal().real.copy(), np.eye(len(matrix), dtype=matrix.dtype)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        rows = np.flatnonzero(labels == label)
        own, vectors[np.ix_(rows, rows)] = np.linalg.eigh(matrix[np.ix_(rows, rows)])
        values[rows] = own * (abs(own) > coarseness * noise_level(len(matrix)) * abs(own).max())
    return values, vectors


def without_rounding(matrix: Array, coarseness: float) -> Array:
    """Make a matrix of single precision singular where its own digits can't tell it from that.

    A diagonal entry that is negative by as little is rounding too.
    """
    if coarseness == 1:
        return matrix
    values, vectors = spectrum(matrix, coarseness)
    values[(values < 0) & (values > -coarseness * noise_level(len(matrix)) * values.max())] = 0.0
    if values.all():
        return matrix
    matrix = vectors * values @ dagger(vectors)
    return (matrix + dagger(matrix)) / 2
