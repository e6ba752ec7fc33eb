"""Derivatives of F(X) = (tr Y - tr N^alpha)/(alpha - 1), with Y = K X K^H and N = Z(Q Y^g Q^H).

Here g = 1/alpha, K has full row rank, and the pinching Z keeps the blocks between `starts`. With
B_p(x) = (x^p - 1)/p and e = alpha - 1, no term cancels as e goes to 0 in

    F = g tr Y B_(-eg)(Y) - tr N B_e(N)
    dF/dY = g^2 B_(-eg)(Y) + g - g DB_g(Y)[P],      P = Q^H (alpha B_e(N) + 1) Q.

F is homogeneous, so Y is first scaled to trace 1. `rotated` is K, so scaled and turned to Y's
eigenbasis; `turned` is Q, from that basis to N's; `y` and `n` are the eigenvalues.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.box_cox import (
    box_cox,
    first_differences,
    second_derivative,
    second_differences,
    third_derivative,
)
from qdds.kernels.eigen import eigh
from qdds.kernels.jit import kernel
from qdds.kernels.logarithm import first_derivative
from qdds.kernels.matrices import adjoint, product, sandwich
from qdds.kernels.packing import pack_into, unpack_into


@kernel
def _squares(factor: Array) -> Array:
    """Return the diagonal of factor factor^H. It stays positive, where eigh's values may not."""
    squares = np.zeros(len(factor))
    for i in range(len(factor)):
        for entry in factor[i]:
            squares[i] += entry.real**2 + entry.imag**2
    return squares


@kernel
def _weighed(rows: Array, weights: Array) -> Array:
    result = np.empty_like(rows)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            result[i, j] = weights[i] * rows[i, j]
    return result


@kernel
def _add(total: Array, weight: float, term: Array) -> None:
    for i in range(len(total)):
        for j in range(len(total)):
            total[i, j] += weight * term[i, j]


@kernel
def evaluate(
    kraus: Array, frame: Array, starts: Array, excess: float, factor: Array, gradient: Array
) -> tuple[float, tuple[float, Array, Array, Array, Array, Array]]:
    """Write the gradient at X = factor factor^H. Return F, and what `derivatives` needs."""
    g, roots = 1 / (1 + excess), product(kraus, factor)
    _, rotation = eigh(product(roots, adjoint(roots)))
    y = _squares(product(rotation, roots))
    trace, value = 0.0, 0.0
    for entry in y:
        trace += entry
    scales, halves = np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        y[i] /= trace
        scales[i], halves[i] = 1 / np.sqrt(trace), y[i] ** (g / 2)
    rotated = _weighed(product(rotation, kraus), scales)

    turned, n = product(frame, adjoint(rotation)), np.empty(len(frame))
    slopes = np.empty(len(n))
    for key in range(len(starts) - 1):
        start, rows = starts[key], turned[starts[key] : starts[key + 1]]
        half = _weighed(adjoint(rows), halves)
        _, rotation = eigh(product(adjoint(half), half))
        rows, squares = product(rotation, rows), _squares(product(rotation, adjoint(half)))
        for i in range(len(rows)):
            bent = box_cox(np.log(squares[i]), excess)
            value -= squares[i] * bent
            n[start + i], slopes[start + i] = squares[i], (1 + excess) * bent + 1
            for j in range(len(y)):
                turned[start + i, j] = rows[i, j]

    pull = product(adjoint(turned), _weighed(turned, slopes))
    slope = first_derivative(first_differences(y, g), pull)
    for i in range(len(y)):
        bent = box_cox(np.log(y[i]), -excess * g)
        value += g * y[i] * bent
        slope[i, i] -= g * bent + 1
        scales[i] = -g * trace
    pack_into(product(adjoint(rotated), _weighed(product(slope, rotated), scales)), gradient)
    return trace * value, (trace, rotated, turned, y, n, pull)


@kernel
def derivatives(
    state: tuple[float, Array, Array, Array, Array, Array],
    starts: Array,
    excess: float,
    directions: Array,
    order: int,
) -> Array:
    """Return, for each direction D, F''[D] if `order` is 2 and F'''[D, D] if it is 3."""
    trace, rotated, turned, y, n, pull = state
    g, back, pulled = 1 / (1 + excess), adjoint(turned), adjoint(rotated)
    own, root, outer = (
        first_differences(y, -excess * g),
        first_differences(y, g),
        first_differences(n, excess),
    )
    root_twice = second_differences(y, g, root)
    # Zeros between the key values' blocks make each derivative of N pinch its directions.
    same = np.zeros((len(n), len(n)))
    for key in range(len(starts) - 1):
        for i in range(starts[key], starts[key + 1]):
            for j in range(starts[key], starts[key + 1]):
                same[i, j] = g

    result = np.empty_like(directions)
    matrix = np.empty((rotated.shape[1], rotated.shape[1]), rotated.dtype)
    for row in range(len(directions)):
        unpack_into(directions[row], matrix)
        dy = sandwich(rotated, matrix)
        dn = first_derivative(same, sandwich(turned, first_derivative(root, dy)))
        dp = sandwich(back, first_derivative(outer, dn))
        total = np.zeros_like(dy)
        if order == 2:
            _add(total, g * g, first_derivative(own, dy))
            _add(total, -g, second_derivative(root_twice, dy, pull))
        else:
            _add(total, g * g, second_derivative(second_differences(y, -excess * g, own), dy, dy))
            _add(total, -g, third_derivative(y, g, root_twice, pull, dy))
            _add(total, -2.0, second_derivative(root_twice, dy, dp))
            bend = first_derivative(same, sandwich(turned, second_derivative(root_twice, dy, dy)))
            bend = first_derivative(outer, bend)
            _add(bend, 1.0, second_derivative(second_differences(n, excess, outer), dn, dn))
            dp = sandwich(back, bend)
        _add(total, -1.0, first_derivative(root, dp))
        pack_into(sandwich(pulled, total), result[row])
        for column in range(result.shape[1]):
            result[row, column] *= trace
    return result
