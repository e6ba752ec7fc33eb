"""The products Re tr(A_p P A_q Z) of sparse Hermitian matrices A, for Hermitian P and Z.

A matrix is kept as E + E^H, with each entry on the side that leaves E the fewest rows. A row r of
E that holds h is the term e_r h of rank one, and stands for the vectors u = Z e_r and w = h P. The
product of A_p with an entry v of E_q at (a, b) is then a sum over A_p's terms of

    Re(v w_a u_b + conj(v) w_b u_a),

and of the same with P and Z exchanged. That runs on vector instructions across many terms. A
matrix with many terms is summed to the image sum u w first, and two matrices of one entry each
need no vectors.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.matrices import adjoint, product
from qdds.kernels.packing import pack_into

_TILE = 128
"""Terms that are taken together, and whose vectors should stay in the processor's cache."""


class Pieces(NamedTuple):
    """The nonzero matrices in some rows, each of which is a stack of matrices.

    Those at place k of the stack are the pieces from `places[k]` to `places[k + 1]`. The ones
    before `light[k]` get an image, and those from `single[k]` on have one entry. Piece p is in row
    `owners[p]`, has `terms[p]` terms, and has the entries from `starts[p]` to `starts[p + 1]`, row
    by row.
    """

    places: Array
    light: Array
    single: Array
    owners: Array
    terms: Array
    starts: Array
    rows: Array
    columns: Array
    values: Array


@kernel
def orient(side: int, starts: Array, rows: Array, columns: Array, values: Array) -> Array:
    """Move each entry to the fuller of its two rows, in place; return each piece's terms."""
    terms = np.zeros(len(starts) - 1, np.int64)
    degrees, marks = np.zeros(side, np.int64), np.zeros(side, np.int64)
    for p in range(len(terms)):
        for e in range(starts[p], starts[p + 1]):
            degrees[rows[e]] += 1
            degrees[columns[e]] += 1
        for e in range(starts[p], starts[p + 1]):
            if degrees[columns[e]] > degrees[rows[e]]:
                rows[e], columns[e], values[e] = columns[e], rows[e], np.conj(values[e])
            if marks[rows[e]] <= p:
                marks[rows[e]] = p + 1
                terms[p] += 1
        for e in range(starts[p], starts[p + 1]):
            degrees[rows[e]] = degrees[columns[e]] = 0
    return terms


@kernel
def add_products(left: Array, right: Array, copies: int, pieces: Pieces, result: Array) -> None:
    """Write the products to a zeroed `result`. `copies` is 1 if the stacks are equal, or 2."""
    for place in range(len(left)):
        P, Z = left[place], right[place]
        first, single, last = pieces.light[place], pieces.single[place], pieces.places[place + 1]
        for p in range(pieces.places[place], first):
            _add_by_image(_image(P, Z, copies, pieces, p), pieces, p, last, result)
        while first < single:
            end, width = first + 1, pieces.terms[first]
            while end < single and copies * (width + pieces.terms[end]) <= _TILE:
                end, width = end + 1, width + pieces.terms[end]
            u, w = _vectors(P, Z, copies, pieces, first, end)
            _add_by_terms(adjoint(u), adjoint(w), copies, pieces, first, end, last, result)
            first = end
        _add_by_entries(P, Z, pieces, single, last, result)
    _fold(result)


@kernel
def rotate(back: Array, pieces: Pieces, first: int, end: int, out: Array) -> None:
    """Write back^H A back, packed, to its row of `out`, for some pieces A at one place."""
    for p in range(first, end):
        pack_into(_image(back, back, 1, pieces, p), out[pieces.owners[p]])


@kernel
def weighted_gram(starts: Array, columns: Array, values: Array, weights: Array) -> Array:
    """Return R diag(weights) R', for CSR rows R."""
    result = np.zeros((len(starts) - 1, len(starts) - 1))
    # Each entry is linked to the one above it in its column.
    latest, above = np.full(len(weights), -1), np.full(len(values), -1)
    owners = np.full(len(values), -1)
    for row in range(len(result)):
        for e in range(starts[row], starts[row + 1]):
            above[e], latest[columns[e]], owners[e] = latest[columns[e]], e, row
            weighted, f = weights[columns[e]] * values[e], above[e]
            result[row, row] += weighted * values[e]
            while f >= 0:
                result[row, owners[f]] += weighted * values[f]
                result[owners[f], row] += weighted * values[f]
                f = above[f]
    return result


@kernel
def _add_row(target: Array, i: int, weight: complex, source: Array, j: int) -> None:
    for k in range(source.shape[1]):
        target[i, k] += weight * source[j, k]


@kernel
def _vectors(
    P: Array, Z: Array, copies: int, pieces: Pieces, first: int, end: int
) -> tuple[Array, Array]:
    """Return conj(u) and w as rows, for the terms of some pieces, with the weight of a copy."""
    side, used = len(P), 0
    for p in range(first, end):
        used += copies * pieces.terms[p]
    u, w = np.zeros((used, side), P.dtype), np.zeros((used, side), P.dtype)
    slots, used = np.full(side, -1), 0
    for p in range(first, end):
        own = used
        for e in range(pieces.starts[p], pieces.starts[p + 1]):
            row, column, value = pieces.rows[e], pieces.columns[e], pieces.values[e]
            if slots[row] < own:
                slots[row] = used
                for copy in range(copies):
                    _add_row(u, used, 2 / copies, P if copy else Z, row)
                    used += 1
            for copy in range(copies):
                _add_row(w, slots[row] + copy, value, Z if copy else P, column)
    return u, w


@kernel
def _image(P: Array, Z: Array, copies: int, pieces: Pieces, p: int) -> Array:
    """Return a matrix with the Hermitian part of P^H A_p Z."""
    u, w = _vectors(P, Z, copies, pieces, p, p + 1)
    return product(adjoint(u), w)


@kernel
def _add_by_image(image: Array, pieces: Pieces, p: int, last: int, result: Array) -> None:
    starts, rows, columns, values = pieces.starts, pieces.rows, pieces.columns, pieces.values
    for q in range(p, last):
        total = 0.0
        for e in range(np.uint64(starts[q]), np.uint64(starts[q + 1])):
            a, b = rows[e], columns[e]
            total += (values[e] * (image[b, a] + np.conj(image[a, b]))).real
        result[pieces.owners[p], pieces.owners[q]] += total


@kernel
def _add_by_terms(
    u: Array, w: Array, copies: int, pieces: Pieces, first: int, end: int, last: int, result: Array
) -> None:
    """Add the products of some pieces, given u and conj(w) as columns, with all later ones."""
    _, _, _, owners, terms, starts, rows, columns, values = pieces
    sums, ends = np.zeros(u.shape[1]), np.zeros(end - first + 1, np.uint64)
    for p in range(end - first):
        ends[p + 1] = ends[p] + np.uint64(copies * terms[first + p])
    for q in range(first, last):
        e, stop = starts[q], starts[q + 1]
        while e < stop:
            a, b, x = rows[e], columns[e], np.conj(values[e])
            if e + 2 < stop and rows[e + 2] == a:
                # Three entries of a row share its vectors, and one pass over the sums.
                c, d = columns[e + 1], columns[e + 2]
                y, z, e = np.conj(values[e + 1]), np.conj(values[e + 2]), e + 3
                for t in range(len(sums)):
                    us = x * np.conj(u[b, t]) + y * np.conj(u[c, t]) + z * np.conj(u[d, t])
                    ws = x * np.conj(w[b, t]) + y * np.conj(w[c, t]) + z * np.conj(w[d, t])
                    sums[t] += (w[a, t] * us + u[a, t] * ws).real
            else:
                e += 1
                for t in range(len(sums)):
                    sums[t] += (x * (w[a, t] * np.conj(u[b, t]) + np.conj(w[b, t]) * u[a, t])).real
        row = owners[q]
        for p in range(np.uint64(min(end, q + 1) - first)):
            total = 0.0
            for t in range(ends[p], ends[p + np.uint64(1)]):
                total += sums[t]
            result[row, owners[np.uint64(first) + p]] += total
        for t in range(len(sums)):
            sums[t] = 0.0


@kernel
def _add_by_entries(
    P: Array, Z: Array, pieces: Pieces, first: int, end: int, result: Array
) -> None:
    """Add the products among some pieces of one entry each."""
    owners, start = pieces.owners[first:end], pieces.starts[first]
    rows, columns, values = pieces.rows[start:], pieces.columns[start:], pieces.values[start:]
    for p in range(len(owners)):
        a, b, v, row = rows[p], columns[p], values[p], owners[p]
        for q in range(p + 1):
            c, d, x = rows[q], columns[q], values[q]
            one = P[b, c] * np.conj(Z[a, d]) + np.conj(P[a, d]) * Z[b, c]
            other = P[b, d] * np.conj(Z[a, c]) + np.conj(P[a, c]) * Z[b, d]
            result[row, owners[q]] += (v * (x * one + np.conj(x) * other)).real


@kernel
def _fold(matrix: Array) -> None:
    """Add the transpose off the diagonal, a few cache lines at a time."""
    for first in range(0, len(matrix), 16):
        for i in range(first, len(matrix)):
            for j in range(np.uint64(first), np.uint64(min(first + 16, i))):
                matrix[i, j] = matrix[j, i] = matrix[i, j] + matrix[j, i]
