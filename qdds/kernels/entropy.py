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
from qdds.kernels.matrices import add_block_sandwich, add_to, adjoint, multiply, product
from qdds.kernels.packing import pack_into, unpack_into
from qdds.kernels.vectors import add_columns, is_zero

_FEW_PRODUCTS = 150


@kernel
def _gram(left: Array, right: Array, side: int) -> Array:
    """Return the Hermitian sum_k A_k B_k^H, for stacked A_k and B_k with `side` rows each."""
    if side * side * left.shape[1] > _FEW_PRODUCTS:
        total = product(left[:side], adjoint(right[:side]))
        for start in range(side, len(left), side):
            rows = slice(start, start + side)
            add_to(total, 1.0, product(left[rows], adjoint(right[rows])))
        return total
    total = np.zeros((side, side), left.dtype)
    for start in range(0, len(left), side):
        for i in range(side):
            for j in range(i + 1):
                entry = total[i, j]
                for k in range(left.shape[1]):
                    entry += left[start + i, k] * np.conj(right[start + j, k])
                total[j, i], total[i, j] = np.conj(entry), entry
    return total


@kernel
def _multiply_each(matrix: Array, stacked: Array, result: Array) -> None:
    """Write `matrix @ K` for each of the stacked operators K."""
    for start in range(0, len(stacked), len(matrix)):
        rows = slice(start, start + len(matrix))
        multiply(matrix, stacked[rows], result[rows])


@kernel
def evaluate(
    kraus: Array, terms: Array, factor: Array, gradient: Array
) -> tuple[float, Array, Array]:
    """Write the gradient at X = factor factor^H. Return f, `rotated` and the eigenvalues."""
    roots, rotated = product(kraus, factor), np.empty_like(kraus)
    for j in range(len(terms)):
        rows = slice(terms[j, 0], terms[j, 0] + terms[j, 1] * terms[j, 2])
        _, rotation = eigh(_gram(roots[rows], roots[rows], terms[j, 2]))
        _multiply_each(rotation, kraus[rows], rotated[rows])
    multiply(rotated, factor, roots)
    value, eigenvalues = 0.0, np.zeros(terms[-1, 4] + terms[-1, 2])
    for j in range(len(terms)):
        start, side, sign, offset = terms[j, 0], terms[j, 2], terms[j, 3], terms[j, 4]
        end = start + terms[j, 1] * side
        for i in range(side):
            # Sums of squares keep the tiniest eigenvalues positive, where eigh's may not be.
            eigenvalue = 0.0
            for row in range(start + i, end, side):
                for column in range(len(factor)):
                    eigenvalue += roots[row, column].real ** 2 + roots[row, column].imag ** 2
            eigenvalues[offset + i], logarithm = eigenvalue, np.log(eigenvalue)
            value += sign * eigenvalue * logarithm
            for row in range(start + i, end, side):
                for column in range(len(factor)):
                    roots[row, column] = sign * (logarithm + 1) * rotated[row, column]
    pack_into(product(adjoint(rotated), roots), gradient)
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
    pushed, pulled, back = np.empty_like(rotated), np.empty_like(rotated), adjoint(rotated)
    for j in range(len(terms)):
        for i in range(len(back)):
            for row in range(terms[j, 0], terms[j, 0] + terms[j, 1] * terms[j, 2]):
                back[i, row] *= terms[j, 3]
    for row in range(len(directions)):
        unpack_into(directions[row], matrix)
        multiply(rotated, matrix, pushed)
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
            _multiply_each(image, rotated[start:end], pulled[start:end])
        multiply(back, pulled, matrix)
        pack_into(matrix, result[row])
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
