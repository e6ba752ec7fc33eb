"""Derivatives of f(X, Y) = tr X (ln X - ln Y), and of -tr X ln Y for a constant X.

The function takes a stack of two matrices or of one, and Y is the last. A matrix is "turned" when
it is written in the eigenbasis of Y.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.eigen import eigh
from qdds.kernels.jit import kernel
from qdds.kernels.logarithm import (
    CLOSE,
    first_derivative,
    first_differences,
    second_derivative,
    second_difference,
    third_derivative,
)
from qdds.kernels.matrices import add_to, adjoint, product
from qdds.kernels.packing import pack_into, unpack_into


class Spectrum(NamedTuple):
    """A matrix's eigenbasis as rows and as columns, its eigenvalues, and their log[x_i, x_j]."""

    rotation: Array
    back: Array
    eigenvalues: Array
    first: Array


class State(NamedTuple):
    """The function at a point. `weight` is X turned; if it is constant, `x` only repeats `y`."""

    x: Spectrum
    y: Spectrum
    weight: Array
    both: bool


class Bend(NamedTuple):
    """What the Hessian in Y needs: D log(Y)[X], and log[y_i, y_j, y_k] for close pairs (i, j)."""

    slope: Array
    inverse_gaps: Array
    pairs: Array
    differences: Array


@kernel
def spectrum(factor: Array) -> Spectrum:
    """Return the spectrum of the matrix that has this Cholesky factor."""
    _, rotation = eigh(product(factor, adjoint(factor)))
    # Sums of squares keep the tiniest eigenvalues positive, where eigh's may not be.
    turned, eigenvalues = product(rotation, factor), np.zeros(len(factor))
    for i in range(len(factor)):
        for j in range(len(factor)):
            eigenvalues[i] += turned[i, j].real ** 2 + turned[i, j].imag ** 2
    return Spectrum(rotation, adjoint(rotation), eigenvalues, first_differences(eigenvalues))


@kernel
def enter(basis: Spectrum, matrix: Array) -> Array:
    """Write a matrix in the eigenbasis."""
    return product(product(basis.rotation, matrix), basis.back)


@kernel
def leave(basis: Spectrum, matrix: Array) -> Array:
    """Undo `enter`."""
    return product(product(basis.back, matrix), basis.rotation)


@kernel
def logarithm(basis: Spectrum, shift: float) -> Array:
    """Return the matrix's logarithm, plus `shift` times the identity."""
    scaled = np.empty_like(basis.rotation)
    for i in range(len(scaled)):
        weight = np.log(basis.eigenvalues[i]) + shift
        for j in range(len(scaled)):
            scaled[i, j] = weight * basis.rotation[i, j]
    return product(basis.back, scaled)


@kernel
def _pack_negative(matrix: Array, vector: Array) -> None:
    pack_into(matrix, vector)
    for i in range(len(vector)):
        vector[i] = -vector[i]


@kernel
def evaluate(constant: Array, factors: Array, gradient: Array) -> tuple[float, State]:
    """Write the gradient at the matrices with these Cholesky factors; return f and its state."""
    both, value = len(factors) == 2, 0.0
    x = y = spectrum(factors[-1])
    if both:
        x, constant = spectrum(factors[0]), product(factors[0], adjoint(factors[0]))
        slope = logarithm(x, 1.0)
        add_to(slope, -1.0, logarithm(y, 0.0))
        pack_into(slope, gradient)
        for i in range(len(constant)):
            value += x.eigenvalues[i] * np.log(x.eigenvalues[i])
    weight = enter(y, constant)
    for i in range(len(weight)):
        value -= weight[i, i].real * np.log(y.eigenvalues[i])
    start = len(gradient) // 2 if both else 0
    _pack_negative(leave(y, first_derivative(y.first, weight)), gradient[start:])
    return value, State(x, y, weight, both)


@kernel
def bend_at(state: State) -> Bend:
    """Prepare the Hessian."""
    eigenvalues, first = state.y.eigenvalues, state.y.first
    side, count = len(eigenvalues), 0
    inverse_gaps, pairs = np.zeros((side, side)), np.zeros((side * side, 2), np.int64)
    for i in range(side):
        for j in range(i + 1):
            gap = eigenvalues[i] - eigenvalues[j]
            if abs(gap) > CLOSE * eigenvalues[j]:
                inverse_gaps[i, j], inverse_gaps[j, i] = 1 / gap, -1 / gap
            else:
                pairs[count, 0], pairs[count, 1] = i, j
                count += 1
    differences = np.empty((count, side))
    for at in range(count):
        for k in range(side):
            differences[at, k] = second_difference(
                eigenvalues, first, pairs[at, 0], pairs[at, 1], k
            )
    return Bend(first_derivative(first, state.weight), inverse_gaps, pairs[:count], differences)


@kernel
def _curved(state: State, bend: Bend, direction: Array) -> Array:
    """Return a matrix whose Hermitian part is D^2 log(Y)[X, direction], all turned.

    Where y_i and y_j are apart, the sum over k is a commutator, which two products give.
    """
    weight, result = state.weight, product(bend.slope, direction)
    other = product(first_derivative(state.y.first, direction), weight)
    for i in range(len(weight)):
        for j in range(len(weight)):
            result[i, j] = (result[i, j] + other[i, j]) * (2 * bend.inverse_gaps[i, j])
    for at in range(len(bend.pairs)):
        i, j = bend.pairs[at, 0], bend.pairs[at, 1]
        entry = result[i, j]
        for k in range(len(weight)):
            both = weight[i, k] * np.conj(direction[j, k]) + direction[i, k] * np.conj(weight[j, k])
            entry += bend.differences[at, k] * both
        result[j, i], result[i, j] = np.conj(entry), entry
    return result


@kernel
def turned_products(state: State, bend: Bend, directions: Array) -> Array:
    """Return D^2 log(Y)[X, D] for each turned and packed row D."""
    result, matrix = np.empty_like(directions), np.empty_like(state.weight)
    for row in range(len(directions)):
        unpack_into(directions[row], matrix)
        pack_into(_curved(state, bend, matrix), result[row])
    return result


@kernel
def add_turned_hessian(state: State, factor: float, matrix: Array) -> None:
    """Add a multiple of the matrix of `turned_products`, whose entries are mostly zeros.

    As a quadratic form it is 2 sum_ijk log[y_i, y_j, y_k] X_ki D_ij D_jk.
    """
    weight, side = state.weight, len(state.weight)
    parts = weight.itemsize // 8
    for j in range(side):
        for i in range(side):
            row, row_sign, row_scale = _place(i, j, parts)
            for k in range(side):
                column, sign, scale = _place(k, j, parts)
                difference = second_difference(state.y.eigenvalues, state.y.first, i, j, k)
                entry = 2 * factor * row_scale * scale * difference * weight[k, i]
                matrix[row, column] += entry.real
                if row_sign:
                    matrix[row + 1, column] -= row_sign * entry.imag
                if sign:
                    matrix[row, column + 1] += sign * entry.imag
                if row_sign and sign:
                    matrix[row + 1, column + 1] += row_sign * sign * entry.real


@kernel
def _place(i: int, j: int, parts: int) -> tuple[int, int, float]:
    """Return p, s and r, for which D_ij is r (v[p] + i s v[p + 1]) in the packed v."""
    low, high = min(i, j), max(i, j)
    place = high + parts * (high * (high - 1) // 2 + low)
    return (place, 0, 1.0) if i == j else (place, (parts - 1) * (1 if i < j else -1), 0.5**0.5)


@kernel
def hessian(state: State, bend: Bend, directions: Array) -> Array:
    """Return f''[D] for each packed row D."""
    x, y, weight, both = state
    result, matrix = np.empty_like(directions), np.empty_like(weight)
    start = directions.shape[1] // 2 if both else 0
    for row in range(len(directions)):
        unpack_into(directions[row, start:], matrix)
        dy = enter(y, matrix)
        y_part = _curved(state, bend, dy)
        if both:
            unpack_into(directions[row], matrix)
            x_part = leave(x, first_derivative(x.first, enter(x, matrix)))
            add_to(x_part, -1.0, leave(y, first_derivative(y.first, dy)))
            pack_into(x_part, result[row])
            add_to(y_part, 1.0, first_derivative(y.first, enter(y, matrix)))
        _pack_negative(leave(y, y_part), result[row, start:])
    return result


@kernel
def third(state: State, direction: Array) -> Array:
    """Return f'''[D, D] for the packed D."""
    x, y, weight, both = state
    result, matrix = np.empty_like(direction), np.empty_like(weight)
    start = len(direction) // 2 if both else 0
    unpack_into(direction[start:], matrix)
    dy = enter(y, matrix)
    y_part = third_derivative(y.eigenvalues, weight, dy)
    if both:
        unpack_into(direction, matrix)
        x_part = leave(x, second_derivative(x.eigenvalues, x.first, enter(x, matrix)))
        add_to(x_part, -1.0, leave(y, second_derivative(y.eigenvalues, y.first, dy)))
        pack_into(x_part, result)
        crossed = State(x, y, enter(y, matrix), both)
        add_to(y_part, 2.0, _curved(crossed, bend_at(crossed), dy))
    _pack_negative(leave(y, y_part), result[start:])
    return result


@kernel
def curvatures(state: State) -> Array:
    """Return the diagonal of the Hessian in Y, in the basis of turned matrix units."""
    eigenvalues, first, side = state.y.eigenvalues, state.y.first, len(state.weight)
    table = np.zeros((side, side))
    for i in range(side):
        for j in range(side):
            half = abs(second_difference(eigenvalues, first, i, i, j) * state.weight[i, i].real)
            table[i, j] += half
            table[j, i] += half
    return table
