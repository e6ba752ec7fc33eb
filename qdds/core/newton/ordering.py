"""An order of pivots that keeps a symmetric factorisation sparse."""

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qdds.arrays import Array, Matrix

_HUB = 10
"""A hub has this many times the neighbours of the average unknown."""
_MANY_ENTRIES = 10_000
_MOST_FILL = 4
"""Entries that the hubs may add to the factor by going last, for each of the matrix's own."""


def pivot_order(upper: Matrix) -> Array:
    """Return the order for a CSC upper triangle of ones, which has all of its diagonal.

    Minimum degree takes a time that is quadratic in the neighbours of a hub, such as a constraint
    on all variables. So the hubs go last if that is harmless, in an order of their own.
    """
    degrees = np.diff(upper.indptr) + np.bincount(upper.indices)
    is_hub = degrees > _HUB * degrees.mean()
    if upper.nnz < _MANY_ENTRIES or not is_hub.any():
        return _minimum_degree(upper)
    (hubs,), (rest,) = is_hub.nonzero(), (~is_hub).nonzero()
    of_rest, of_hubs = upper[:, rest], upper[:, hubs]
    inner, links = of_rest[rest], (of_hubs[rest] + of_rest[hubs].T).tocoo()
    # Eliminating a connected part of the rest joins all the hubs that it touches.
    count, parts = connected_components(inner, directed=False)
    touched = sparse.csr_array((links.data, (parts[links.row], links.col)), (count, len(hubs)))
    if np.bincount(parts) @ np.diff(touched.indptr) > _MOST_FILL * upper.nnz:
        return _minimum_degree(upper)
    joined = sparse.triu(touched.T @ touched + of_hubs[hubs], format="csc")
    return np.append(rest[_minimum_degree(inner)], hubs[_minimum_degree(joined)])


def _minimum_degree(upper: Matrix) -> Array:
    """QDLDL gives its approximate minimum degree order only with a factorisation, here of I."""
    upper.sort_indices()
    identity = sparse.csc_matrix((np.zeros(upper.nnz), upper.indices, upper.indptr), upper.shape)
    identity.data[identity.indptr[1:] - 1] = 1.0
    return qdldl.Solver(identity, upper=True).factors()[2]
