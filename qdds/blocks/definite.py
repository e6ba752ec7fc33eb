"""Factors and inverses of stacks of positive definite matrices.

LAPACK sees the transpose of each C-contiguous matrix, so its upper triangle is our lower one.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from qdds.arrays import Array
from qdds.kernels import one_sided

LAPACK_FROM = 32
"""A smaller matrix takes less time in our own loops."""

_ROUTINES = {
    "f": (lapack.dpotrf, lapack.dtrtri, lapack.dlauum, blas.dtrmm),
    "c": (lapack.zpotrf, lapack.ztrtri, lapack.zlauum, blas.ztrmm),
}


class Factors(Protocol):
    """A stack of matrices X, factored."""

    @property
    def lower(self) -> Array:
        """The Cholesky factors."""

    @property
    def inverses(self) -> Array:
        """The stack of X^-1."""

    def solve(self, stack: Array) -> None:
        """Overwrite each W with X^-1 W. That keeps digits which a product with `inverses` loses."""


class DenseFactors:
    """The factors L of X = L L^H."""

    def __init__(self, lower: Array) -> None:
        self.lower, self.is_small = lower, lower.shape[1] < LAPACK_FROM
        _, self._trtri, self._lauum, self._trmm = _ROUTINES[lower.dtype.kind]

    @cached_property
    def _halves(self) -> Array:
        """The stack of L^-1. Products with it take half as long as substitution."""
        if self.is_small:
            return one_sided.inverse_factors(self.lower)
        halves = self.lower.copy()
        for half in halves:
            self._trtri(half.T, overwrite_c=1)
        return halves

    @cached_property
    def inverses(self) -> Array:
        """The stack of X^-1."""
        if self.is_small:
            return self._halves.conj().mT @ self._halves
        result = self._halves.copy()
        for matrix in result:
            self._lauum(matrix.T, overwrite_c=1)
            one_sided.mirror(matrix)
        return result

    def solve(self, stack: Array) -> None:
        """Overwrite each W with X^-1 W."""
        if self.is_small:
            np.matmul(self._halves.conj().mT, self._halves @ stack, stack)
            return
        for half, matrix in zip(self._halves, stack, strict=True):
            self._trmm(1.0, half.T, matrix.T, side=1, overwrite_b=1)
            self._trmm(1.0, half.T, matrix.T, side=1, trans_a=2, overwrite_b=1)


def factorise(stack: Array) -> bool:
    """Overwrite each matrix with its lower Cholesky factor; return whether all have one."""
    return _factorise(stack, upper=False)


def are_definite(stack: Array) -> bool:
    """Return whether all the matrices are positive definite. They may be overwritten."""
    if stack.shape[1] < LAPACK_FROM:
        return one_sided.are_definite(stack)
    return _factorise(stack, upper=True)  # OpenBLAS is a quarter faster on this triangle.


def _factorise(stack: Array, upper: bool) -> bool:
    potrf = _ROUTINES[stack.dtype.kind][0]
    for matrix in stack:
        failed = potrf(matrix.T, lower=upper, clean=not upper, overwrite_a=1)[1]
        # A NaN fails no pivot, but it reaches the last.
        if failed or not 0 < matrix[-1, -1].real < np.inf:
            return False
    return True


def enclose(factors: Array, stack: Array) -> None:
    """Overwrite each matrix Z with L^H Z L."""
    trmm = _ROUTINES[stack.dtype.kind][3]
    for factor, matrix in zip(factors, stack, strict=True):
        trmm(1.0, factor.T, matrix.T, overwrite_b=1)
        trmm(1.0, factor.T, matrix.T, side=1, trans_a=2, overwrite_b=1)
