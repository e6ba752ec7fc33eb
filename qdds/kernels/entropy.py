"""Derivatives of f(X) = sum_j sign_j tr L_j(X) ln L_j(X), for completely positive maps L_j.

`kraus` stacks the rows of every Kraus operator. Row j of `terms` holds, for L_j, its first row in
`kraus`, its number of operators, the side of its output, its sign, and where its eigenvalues start.
`rotated` is `kraus` with each output turned to its own eigenbasis.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.eigen import eigh
from qdds.kernels.jit import kernel
from qdds.kernels.logarithm import first_derivative, second_derivative
from qdds.kernels.logarithm import first_differences as differences
from qdds.kernels.matrices import add_block_sandwich, adjoint, product
from qdds.kernels.packing import pack_into, unpack_into
from qdds.kernels.vectors import add_columns, is_zero


@kernel
def _gram(left: Array, right: Array, side: int) -> Array:
    """Return sum_k A_k B_k^H, for stacked operators A_k and B_k with `side` rows each."""
    total = product(left[:side], adjoint(right[:side]))
    for start in range(side, len(left), side):
        term = product(left[start : start + side], adjoint(right[start : start + side]))
        for i in range(side):
            for j in range(side):
                total[i, j] += term[i, j]
    return total


@kernel
def _multiply_each(matrix: Array, weight: float, stacked: Array, result: Array) -> None:
    """Write `weight * matrix @ K` for each of the stacked operators K."""
    side = len(matrix)
    for start in range(0, len(stacked), side):
        image = product(matrix, stacked[start : start + side])
        for i in range(side):
            for j in range(stacked.shape[1]):
                result[start + i, j] = weight * image[i, j]


@kernel
def evaluate(
    kraus: Array, terms: Array, factor: Array, gradient: Array
) -> tuple[float, Array, Array]:
    """Write the gradient at X = factor factor^H. Return f, `rotated` and the eigenvalues."""
    roots = product(kraus, factor)
    rotated, weighted = np.empty_like(kraus), np.empty_like(kraus)
    eigenvalues = np.zeros(terms[-1, 4] + terms[-1, 2])
    value = 0.0
    for j in range(len(terms)):
        start, side, sign, offset = terms[j, 0], terms[j, 2], terms[j, 3], terms[j, 4]
        end = start + terms[j, 1] * side
        _, rotation = eigh(_gram(roots[start:end], roots[start:end], side))
        _multiply_each(rotation, 1.0, kraus[start:end], rotated[start:end])
        # Sums of squares keep the tiniest eigenvalues positive, where eigh's may not be.
        turned = product(rotated[start:end], factor)
        for row in range(end - start):
            for entry in turned[row]:
                eigenvalues[offset + row % side] += entry.real**2 + entry.imag**2
        for i in range(side):
            logarithm = np.log(eigenvalues[offset + i])
            value += sign * eigenvalues[offset + i] * logarithm
            for row in range(start + i, end, side):
                for column in range(len(factor)):
                    weighted[row, column] = sign * (logarithm + 1) * rotated[row, column]
    pack_into(product(adjoint(rotated), weighted), gradient)
    return value, rotated, eigenvalues


@kernel
def difference_tables(terms: Array, eigenvalues: Array) -> Array:
    """Return each output's first divided differences, flattened one after another."""
    tables = np.empty(len(eigenvalues) * terms[:, 2].max())
    at = 0
    for j in range(len(terms)):
        for entry in differences(eigenvalues[terms[j, 4] : terms[j, 4] + terms[j, 2]]).flat:
            tables[at] = entry
            at += 1
    return tables


@kernel
def derivatives(
    rotated: Array, terms: Array, eigenvalues: Array, tables: Array, directions: Array, order: int
) -> Array:
    """Return, for each direction D, f''[D] if `order` is 2 and f'''[D, D] if it is 3."""
    result = np.empty_like(directions)
    matrix = np.empty((rotated.shape[1], rotated.shape[1]), rotated.dtype)
    pulled, back = np.empty_like(rotated), adjoint(rotated)
    for row in range(len(directions)):
        unpack_into(directions[row], matrix)
        pushed = product(rotated, matrix)
        at = 0
        for j in range(len(terms)):
            start, side, offset = terms[j, 0], terms[j, 2], terms[j, 4]
            end = start + terms[j, 1] * side
            first = tables[at : at + side * side].reshape(side, side)
            at += side * side
            image = _gram(pushed[start:end], rotated[start:end], side)
            if order == 2:
                image = first_derivative(first, image)
            else:
                image = second_derivative(eigenvalues[offset : offset + side], first, image)
            _multiply_each(image, float(terms[j, 3]), rotated[start:end], pulled[start:end])
        pack_into(product(back, pulled), result[row])
    return result


@kernel
def hessian_matrix(rotated: Array, terms: Array, tables: Array, cuts: Array, dim: int) -> Array:
    """Return f'' as a matrix, on the `dim` packed entries of the diagonal blocks between `cuts`."""
    parts, at, matrix = rotated.itemsize // 8, 0, np.zeros((dim, dim))
    for j in range(len(terms)):
        start, side, sign = terms[j, 0], terms[j, 2], terms[j, 3]
        operators = rotated[start : start + terms[j, 1] * side]
        maps, offset = _packed_map(operators, side, cuts)
        weighted, row = np.empty((maps.shape[1], len(maps))), 0
        for b in range(side):
            for a in range(b + 1):
                weight = sign * tables[at + a * side + b]
                for _ in range(parts if a < b else 1):
                    for column in range(len(weighted)):
                        weighted[column, row] = weight * maps[row, column]
                    row += 1
        at += side * side
        if maps.size:
            add_columns(matrix[offset:], offset, product(weighted, maps))
    return matrix


@kernel
def _packed_map(operators: Array, side: int, cuts: Array) -> tuple[Array, int]:
    """Return a map's matrix, from the first block that it reads to the last, and where that is."""
    parts, floats = operators.itemsize // 8, operators.view(np.float64)
    is_read = np.zeros((len(operators) // side, len(cuts) - 1), np.bool_)
    starts, first, end = np.zeros(len(cuts), np.int64), len(cuts) - 1, 0
    for k in range(len(cuts) - 1):
        width = cuts[k + 1] - cuts[k]
        starts[k + 1] = starts[k] + width + parts * width * (width - 1) // 2
        for row in range(len(operators)):
            if not is_zero(floats[row, parts * cuts[k] : parts * cuts[k + 1]]):
                is_read[row // side, k], first, end = True, min(first, k), k + 1
    width = max(starts[end] - starts[first], 0)
    maps = np.zeros((side + parts * side * (side - 1) // 2, width))
    for index in range(len(is_read)):
        for k in range(first, end):
            if is_read[index, k]:
                operator = operators[index * side : (index + 1) * side]
                add_block_sandwich(operator, cuts[k], cuts[k + 1], maps, starts[k] - starts[first])
    return maps, starts[first]
