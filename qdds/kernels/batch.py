"""Products with the block-diagonal matrices that a batch of small barriers has for Hessians.

Constraint k takes the rows `starts[k]` to `starts[k + 1]`. A pair (`diagonal`, `coupling`) is a
symmetric matrix whose row i has one entry off the diagonal at most, in column `partner[i]`.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel

SMALL_ROWS = 8
"""Up to this size, a Hessian with terms of both signs goes whole into the sparse part."""


class Layout(NamedTuple):
    """What a batch's Hessians have in common."""

    starts: Array
    partner: Array
    signs: Array
    small: Array
    """Whether each row's rank-one terms go into the sparse part."""
    zeros: Array


@kernel
def product_of(
    layout: Layout, diagonal: Array, coupling: Array, vectors: Array, directions: Array
) -> Array:
    """Call `low_rank_product`."""
    return low_rank_product(
        layout.starts, layout.partner, diagonal, coupling, vectors, layout.signs, directions
    )


@kernel
def entries_of(
    layout: Layout, diagonal: Array, coupling: Array, vectors: Array
) -> tuple[Array, Array]:
    """Return the entries of the sparse part and of the low-rank factor, column by column."""
    starts, partner, signs, small, _ = layout
    core, factor = np.empty(SMALL_ROWS * len(small)), np.empty(vectors.size)
    filled = 0
    for k in range(len(starts) - 1):
        for j in range(starts[k], starts[k + 1]):
            low, high = min(j, partner[j]), max(j, partner[j])
            whole = small[j]
            first, end = (starts[k], starts[k + 1]) if whole else (low, high + 1)
            for i in range(first, end, 1 if whole else max(high - low, 1)):
                entry = diagonal[i] if i == j else coupling[i] if i == partner[j] else 0.0
                for rank in range(len(vectors) if whole else 0):
                    entry += signs[rank] * vectors[rank, i] * vectors[rank, j]
                core[filled] = entry
                filled += 1
    used = 0
    for rank in range(len(vectors)):
        for i in range(len(small)):
            if not small[i]:
                factor[used] = vectors[rank, i]
                used += 1
    return core[:filled], factor[:used]


@kernel
def low_rank_product(
    starts: Array,
    partner: Array,
    diagonal: Array,
    coupling: Array,
    vectors: Array,
    signs: Array,
    directions: Array,
) -> Array:
    """Multiply by the pair plus, for each constraint, the sum of sign * v v' over `vectors`."""
    products = np.empty(directions.shape)
    for index in range(len(directions)):
        direction, product = directions[index], products[index]
        for i in range(len(direction)):
            product[i] = diagonal[i] * direction[i] + coupling[i] * direction[partner[i]]
        for k in range(len(starts) - 1):
            for rank in range(len(vectors)):
                along = 0.0
                for i in range(starts[k], starts[k + 1]):
                    along += vectors[rank, i] * direction[i]
                along *= signs[rank]
                for i in range(starts[k], starts[k + 1]):
                    product[i] += along * vectors[rank, i]
    return products


@kernel
def sparse_congruence(
    starts: Array,
    partner: Array,
    diagonal: Array,
    coupling: Array,
    vectors: Array,
    signs: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    size: int,
) -> Array:
    """Return R H R', for the H of `low_rank_product` and a CSC matrix R with `size` rows."""
    result = np.zeros((size, size))
    for i in range(len(diagonal)):
        for j, weight in ((i, diagonal[i]), (partner[i], coupling[i])):
            if weight != 0:
                for a in range(indptr[i], indptr[i + 1]):
                    for b in range(indptr[j], indptr[j + 1]):
                        result[indices[a], indices[b]] += weight * data[a] * data[b]
    image, used, slot = np.empty(size), np.empty(size, np.int64), np.full(size, -1)
    for k in range(len(starts) - 1):
        count = 0
        for a in range(indptr[starts[k]], indptr[starts[k + 1]]):
            if slot[indices[a]] < 0:
                slot[indices[a]], used[count] = count, indices[a]
                count += 1
        for rank in range(len(vectors)):
            image[:count] = 0.0
            for i in range(starts[k], starts[k + 1]):
                for a in range(indptr[i], indptr[i + 1]):
                    image[slot[indices[a]]] += data[a] * vectors[rank, i]
            for a in range(count):
                for b in range(count):
                    result[used[a], used[b]] += signs[rank] * image[a] * image[b]
        for a in range(count):
            slot[used[a]] = -1
    return result


@kernel
def epigraph_solve(
    starts: Array,
    partner: Array,
    inverse_diagonal: Array,
    inverse_coupling: Array,
    normal: Array,
    directions: Array,
) -> Array:
    """Solve with n n' + diag(0, M), given the `normal` n and the inverse of M as a pair.

    The first row of a constraint gives n'x directly, so the large n n' is never added to M.
    """
    solutions = np.empty(directions.shape)
    for index in range(len(directions)):
        right, solution = directions[index], solutions[index]
        for k in range(len(starts) - 1):
            first = starts[k]
            along = right[first] / normal[first]
            rest = along
            for i in range(first + 1, starts[k + 1]):
                j = partner[i]
                solution[i] = inverse_diagonal[i] * (right[i] - along * normal[i])
                solution[i] += inverse_coupling[i] * (right[j] - along * normal[j])
                rest -= normal[i] * solution[i]
            solution[first] = rest / normal[first]
    return solutions
