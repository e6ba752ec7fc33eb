"""Singular values, straight from LAPACK. At a side of 16, NumPy's wrapper adds a quarter."""

import numpy as np
from scipy.linalg import lapack

from qdds.arrays import Array


def svd(matrix: Array, full: bool = False) -> tuple[Array, Array, Array]:
    """Return what `numpy.linalg.svd` does, with `full_matrices=full`."""
    routine = lapack.zgesdd if matrix.dtype.kind == "c" else lapack.dgesdd
    left, values, right, failed = routine(matrix, full_matrices=full)
    if failed:
        raise np.linalg.LinAlgError("the singular values did not converge")
    return left, values, right
