"""The products X^-1 D Z of the HKM metric, where D is packed, and D and X may be sparse."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.matrices import cholesky, multiply
from qdds.kernels.packing import ROOT_TWO, unpack_into

_SPARSE_FILL, _SPARSE_FROM = 0.15, 40
_PANEL = 256
"""Columns that are taken together, and should stay in the processor's cache."""


class Rows(NamedTuple):
    """A matrix in CSR form."""

    starts: Array
    columns: Array
    values: Array


@kernel
def times(packed: Array, right: Array, result: Array) -> None:
    """Write the products of a packed stack with a full one."""
    size, side = len(packed) // len(right), right.shape[1]
    matrix = np.empty_like(right[0])
    for place in range(len(right)):
        own, filled = packed[place * size : (place + 1) * size], 0
        for at in range(size):
            filled += own[at] != 0
        if side < _SPARSE_FROM or filled > _SPARSE_FILL * size:
            unpack_into(own, matrix)
            multiply(matrix, right[place], result[place])
            continue
        rows = _sparse_rows(own, filled, matrix)
        for i in range(side):
            target = result[place, i]
            for k in range(side):
                target[k] = 0
            _add_rows(target, rows, i, right[place], 0)


@kernel
def _sparse_rows(packed: Array, filled: int, like: Array) -> Rows:
    """Return both triangles of a packed matrix that has so many entries other than zero."""
    side, parts = len(like), like.itemsize // 8
    above, across = np.empty(filled, np.uint32), np.empty(filled, np.uint32)
    entries, starts = np.zeros(filled, like.dtype), np.zeros(side + 2, np.int64)
    floats, first, found = entries.view(np.float64), 0, 0
    for column in range(side):
        own = packed[first : first + parts * column + 1]
        for at in range(len(own)):
            if own[at] != 0:
                # A diagonal entry is halved, as it is listed twice.
                row = at // parts
                floats[parts * found + at % parts] = own[at] / (ROOT_TWO if row < column else 2)
                above[found], across[found], found = row, column, found + 1
                starts[row + 2] += 1
                starts[column + 2] += 1
        first += len(own)
    for i in range(side):
        starts[i + 2] += starts[i + 1]
    columns, values = np.empty(2 * filled, np.uint32), np.empty(2 * filled, like.dtype)
    for e in range(filled):
        for i, j, value in (
            (above[e], across[e], entries[e]),
            (across[e], above[e], np.conj(entries[e])),
        ):
            columns[starts[i + 1]], values[starts[i + 1]] = j, value
            starts[i + 1] += 1
    return Rows(starts, columns, values)


@kernel
def _add_rows(target: Array, rows: Rows, i: int, source: Array, first: int) -> None:
    """Add row i of `rows @ source[:, first:]`. Four terms share a pass over the target."""
    columns, values, e, end = rows.columns, rows.values, rows.starts[i], rows.starts[i + 1]
    while e + 4 <= end:
        a, b, c, d = columns[e], columns[e + 1], columns[e + 2], columns[e + 3]
        p, q, r, s = values[e], values[e + 1], values[e + 2], values[e + 3]
        for k in range(len(target)):
            at = np.uint64(first + k)
            pair = p * source[a, at] + q * source[b, at]
            target[k] += pair + (r * source[c, at] + s * source[d, at])
        e += 4
    for f in range(e, end):
        a, p = columns[f], values[f]
        for k in range(len(target)):
            target[k] += p * source[a, np.uint64(first + k)]


@kernel
def eliminate(pattern: Rows, lower: Array) -> bool:
    """Take the first steps of L D L' in place; return whether their pivots are positive.

    `pattern` has a row for each of those columns of L, and its values become their negatives.
    """
    starts, rows, values = pattern
    for j in range(len(starts) - 1):
        if not 0 < lower[j, j] < np.inf:
            return False
        for e in range(starts[j], starts[j + 1]):
            i = rows[e]
            entry = lower[i, j]
            values[e] = -entry / lower[j, j]
            for f in range(np.uint64(starts[j]), np.uint64(e + 1)):
                lower[i, rows[f]] += entry * values[f]
    return True


@kernel
def substitute(rows: Rows, order: Array, scales: Array, matrix: Array) -> None:
    """For each i in turn, scale row `order[i]` of a matrix, and add row i of `rows @ matrix`."""
    for first in range(0, len(matrix), _PANEL):
        for i in range(len(order)):
            target, scale = matrix[order[i], first : first + _PANEL], scales[i]
            if scale != 1:
                for k in range(len(target)):
                    target[k] *= scale
            _add_rows(target, rows, i, matrix, first)


@kernel
def inverse_factors(factors: Array) -> Array:
    """Return the inverses of a stack of lower triangular matrices."""
    result = np.zeros_like(factors)
    for place in range(len(factors)):
        for i in range(factors.shape[1]):
            weight = 1 / factors[place, i, i].real
            for j in range(i):
                entry = weight * factors[place, i, j]
                for k in range(j + 1):
                    result[place, i, k] -= entry * result[place, j, k]
            result[place, i, i] = weight
    return result


@kernel
def subtract_from(weight: float, source: Array, target: Array) -> None:
    """Overwrite a vector `target` with `weight * source - target`."""
    for i in range(len(target)):
        target[i] = weight * source[i] - target[i]


@kernel
def are_definite(stack: Array) -> bool:
    """Return whether every matrix of a stack is positive definite."""
    factor = np.empty_like(stack[0])
    for place in range(len(stack)):  # noqa: SIM110  (Numba has no generators.)
        if not cholesky(stack[place], 0.0, factor):
            return False
    return True


@kernel
def mirror(matrix: Array) -> None:
    """Make the upper triangle the adjoint of the lower one, a few cache lines at a time."""
    for first in range(0, len(matrix), 16):
        for i in range(first, len(matrix)):
            for j in range(np.uint64(first), np.uint64(min(first + 16, i))):
                matrix[j, i] = np.conj(matrix[i, j])
