"""Dense matrix operations for use inside other kernels. Every matrix is C-contiguous."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.uncompiled import replaced_by
from qdds.kernels.vectors import dot

_BLAS_FROM = 200
"""Below this many multiplications, a plain loop beats the call to BLAS."""


@kernel
@replaced_by(lambda matrix: np.conj(matrix.T, order="C"))
def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose."""
    rows, columns = matrix.shape
    result = np.empty((columns, rows), matrix.dtype)
    for i in range(columns):
        for j in range(rows):
            result[i, j] = np.conj(matrix[j, i])
    return result


@kernel
@replaced_by(np.dot)
def product(left: Array, right: Array) -> Array:
    """Return the matrix product."""
    result = np.empty((len(left), right.shape[1]), left.dtype)
    multiply(left, right, result)
    return result


@kernel
@replaced_by(np.matmul)
def multiply(left: Array, right: Array, result: Array) -> None:
    """Write the matrix product."""
    if left.size * right.shape[1] >= _BLAS_FROM:
        np.dot(left, right, result)
        return
    for i in range(len(left)):
        for j in range(right.shape[1]):
            result[i, j] = 0
            for k in range(len(right)):
                result[i, j] += left[i, k] * right[k, j]


@kernel
@replaced_by(lambda left, right: left @ right.T)
def row_products(left: Array, right: Array) -> Array:
    """Return the inner product of each row of `left` with each of `right`. Both are real."""
    result = np.empty((len(left), len(right)))
    if left.size * len(right) >= 20 * _BLAS_FROM:
        np.dot(left, right.T, result)
        return result
    for i in range(len(left)):
        for j in range(len(right)):
            result[i, j] = dot(left[i], right[j])
    return result


@kernel
@replaced_by(lambda total, weight, matrix: np.add(total, weight * matrix, out=total))
def add_to(total: Array, weight: float, matrix: Array) -> None:
    """Add `weight * matrix` to `total`."""
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            total[i, j] += weight * matrix[i, j]


@kernel
def sandwich(outer: Array, inner: Array) -> Array:
    """Return `outer @ inner @ outer^H`."""
    return product(product(outer, inner), adjoint(outer))


@kernel
def cholesky(matrix: Array, shift: float, factor: Array) -> bool:
    """Write the lower Cholesky factor of `matrix - shift I`; return whether there is one."""
    side = len(matrix)
    for i in range(side):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * np.conj(factor[j, k])
            if j < i:
                factor[i, j] = entry * (1 / factor[j, j].real)
                factor[j, i] = 0
            elif entry.real > shift:
                factor[i, i] = np.sqrt(entry.real - shift)
            else:
                return False
    return True


@kernel
def add_packed_sandwich(outer: Array, result: Array) -> None:
    """Add to `result` the matrix of X -> `outer @ X @ outer^H`, on packed vectors."""
    add_block_sandwich(outer, 0, outer.shape[1], result, 0)


@kernel
def add_block_sandwich(outer: Array, first: int, end: int, result: Array, left: int) -> None:
    """Do the same for `outer[:, first:end]`, from the column `left` of `result` on."""
    parts, root_half, row = outer.itemsize // 8, np.sqrt(0.5), 0
    for b in range(len(outer)):
        for a in range(b + 1):
            weight, column = 1.0 if a < b else root_half, left
            both = parts == 2 and a < b
            for d in range(first, end):
                one, other = weight * np.conj(outer[b, d]), weight * outer[a, d]
                for c in range(first, d):
                    direct, crossed = outer[a, c] * one, other * np.conj(outer[b, c])
                    result[row, column] += (direct + crossed).real
                    if both:
                        result[row + 1, column] += (direct + crossed).imag
                    if parts == 2:
                        result[row, column + 1] -= (direct - crossed).imag
                        if both:
                            result[row + 1, column + 1] += (direct - crossed).real
                    column += parts
                own = 2 * root_half * outer[a, d] * one
                result[row, column] += own.real
                if both:
                    result[row + 1, column] += own.imag
                column += 1
            row += 2 if both else 1


@kernel
def add_submatrix(total: Array, indices: Array, part: Array) -> None:
    """Add `part` to the rows and columns `indices` of `total`."""
    for i in range(len(indices)):
        for j in range(len(indices)):
            total[indices[i], indices[j]] += part[i, j]
