"""The barrier -ln det on a stack of matrices of one side, with Nesterov-Todd scaling.

For a primal X and a dual Z, the scaling is a pair R and G = R^-H with R X R^H = G Z G^H diagonal.
The metric is D -> M D M with M = R^H R, and its inverse has G^H G in place of M.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.eigen import eigh
from qdds.kernels.jit import kernel
from qdds.kernels.matrices import adjoint, cholesky, multiply, product, sandwich
from qdds.kernels.packing import pack_into, unpack_into
from qdds.kernels.vectors import is_zero


@kernel
def factorise(point: Array, factors: Array) -> bool:
    """Write each packed matrix's Cholesky factor; return whether all are positive definite."""
    size = len(point) // len(factors)
    matrix = np.empty_like(factors[0])
    for index in range(len(factors)):
        unpack_into(point[index * size :], matrix)
        if not cholesky(matrix, 0.0, factors[index]):
            return False
    return True


@kernel
def complementarity(factors: Array, y: Array, floor: float, products: Array) -> bool:
    """Write L^H Z L, for Z = -y; return whether all its eigenvalues are above `floor`."""
    size = len(y) // len(factors)
    matrix = np.empty_like(factors[0])
    for index in range(len(factors)):
        unpack_into(y[index * size :], matrix)
        scaled = sandwich(adjoint(factors[index]), matrix)
        for i in range(len(matrix)):
            for j in range(len(matrix)):
                products[index, i, j] = -scaled[i, j]
        if not cholesky(products[index], floor, matrix):
            return False
    return True


@kernel
def scale(factors: Array, products: Array, gradient: Array) -> tuple[Array, Array, Array, Array]:
    """Return the stacks R, G and M, and the diagonal of R X R^H. Write -X^-1 to `gradient`."""
    count, side, _ = factors.shape
    size = len(gradient) // count
    primal, dual, metric = np.empty_like(factors), np.empty_like(factors), np.empty_like(factors)
    diagonal = np.empty((count, side))
    for index in range(count):
        factor = factors[index]
        squares, solved = eigh(products[index])
        multiplied = product(solved, adjoint(factor))
        for i in range(side):
            diagonal[index, i] = np.sqrt(squares[i])
            root = np.sqrt(diagonal[index, i])
            for j in range(side - 1, -1, -1):
                entry = solved[i, j] * (1 / factor[j, j].real)
                solved[i, j] = entry
                for k in range(j):
                    solved[i, k] -= entry * factor[j, k]
                primal[index, i, j] = entry * root
                dual[index, i, j] = multiplied[i, j] * (1 / root)
        pack_into(product(adjoint(solved), solved), gradient[index * size :])
        gram = product(adjoint(primal[index]), primal[index])
        for i in range(side):
            for j in range(side):
                metric[index, i, j] = gram[i, j]
    for i in range(len(gradient)):
        gradient[i] = -gradient[i]
    return primal, dual, metric, diagonal


@kernel
def sandwiches(outer: Array, directions: Array) -> Array:
    """Return M D M for each packed direction D, with M the Hermitian stack `outer`."""
    size = directions.shape[1] // len(outer)
    result = np.zeros(directions.shape)
    matrix, half = np.empty_like(outer[0]), np.empty_like(outer[0])
    for row in range(len(directions)):
        for index in range(len(outer)):
            if is_zero(directions[row, index * size : (index + 1) * size]):
                continue
            unpack_into(directions[row, index * size :], matrix)
            multiply(outer[index], matrix, half)
            multiply(half, outer[index], matrix)
            pack_into(matrix, result[row, index * size :])
    return result


@kernel
def turned(outer: Array, directions: Array) -> Array:
    """Return U D U^H for each packed row D, with U the square matrix `outer`."""
    result, back = np.empty_like(directions), adjoint(outer)
    matrix, half = np.empty_like(outer), np.empty_like(outer)
    for row in range(len(directions)):
        unpack_into(directions[row], matrix)
        multiply(outer, matrix, half)
        multiply(half, back, matrix)
        pack_into(matrix, result[row])
    return result


@kernel
def coupling(primal: Array, dual: Array, diagonal: Array, ds: Array, dy: Array) -> Array:
    """Return Mehrotra's second-order term for the steps `ds` and `dy`."""
    size = len(ds) // len(primal)
    result = np.empty_like(ds)
    matrix = np.empty_like(primal[0])
    for index in range(len(primal)):
        unpack_into(ds[index * size :], matrix)
        scaled = sandwich(primal[index], matrix)
        unpack_into(dy[index * size :], matrix)
        both = product(scaled, sandwich(dual[index], matrix))
        for i in range(len(matrix)):
            for j in range(len(matrix)):
                weight = -1 / (diagonal[index, i] + diagonal[index, j])
                matrix[i, j] = (both[i, j] + np.conj(both[j, i])) * weight
        pack_into(sandwich(adjoint(primal[index]), matrix), result[index * size :])
    return result
