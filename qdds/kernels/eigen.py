"""Eigenvectors of Hermitian matrices, by LAPACK.

Small eigenvalues keep their digits only if the large entries come first, so the rows are sorted by
their diagonal entries. At high loss, the key lies in just those eigenvalues.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.uncompiled import replaced_by


def _in_numpy(matrix: Array) -> tuple[Array, Array]:
    whole = np.tril(matrix) + np.tril(matrix, -1).conj().T
    if not np.isfinite(whole).all():
        raise np.linalg.LinAlgError("Array must not contain infs or NaNs.")
    order = np.argsort(-abs(matrix.diagonal().real), kind="stable")
    eigenvalues, vectors = np.linalg.eigh(whole[np.ix_(order, order)])
    return eigenvalues, np.conj(vectors[np.argsort(order)].T, order="C")


@kernel
@replaced_by(_in_numpy)
def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, ascending, and the unitary U with `U matrix U^H` diagonal.

    Only the lower triangle is read.
    """
    side, order = len(matrix), np.empty(len(matrix), np.int64)
    for i in range(side):
        at, size = i, abs(matrix[i, i].real)
        while at and abs(matrix[order[at - 1], order[at - 1]].real) < size:
            order[at], at = order[at - 1], at - 1
        order[at] = i
    work = np.zeros(matrix.shape, matrix.dtype)
    for i in range(side):
        for j in range(i + 1):
            a, b = order[i], order[j]
            work[i, j] = matrix[a, b] if a >= b else np.conj(matrix[b, a])
    eigenvalues, vectors = np.linalg.eigh(work)
    for i in range(side):
        for j in range(side):
            work[i, order[j]] = np.conj(vectors[j, i])
    return eigenvalues, work
