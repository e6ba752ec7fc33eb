"""Rows of packed Hermitian matrices that are sparse, and their products tr(A_p P A_q Z)."""

import weakref
from functools import lru_cache

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Matrices
from qdds.blocks.low_rank import LowRankRows, low_rank_rows
from qdds.kernels import schur
from qdds.kernels.packing import ROOT_TWO, packed_size
from qdds.kernels.sharing import in_shares

_SPARSE_FILL = 0.3
_OPERATIONS_AN_ENTRY = 100


class SparseRows:
    """CSR rows whose first entries may be numbers, and whose others are a stack of matrices."""

    def __init__(self, rows: Matrix, space: Matrices) -> None:
        self.count, self.size = rows.shape[0], packed_size(space.side, space.is_complex)
        scalars = rows.shape[1] - space.dim
        self.scalars = rows[:, :scalars].toarray() if scalars else np.empty((self.count, 0))
        self.pieces = _pieces(rows[:, scalars:] if scalars else rows, space)

    def rotated(self, place: int, rotation: Array) -> Array:
        """Return U A U^H, packed, for the matrix A at one place of each row's stack."""
        result = np.zeros((self.count, self.size))
        back, (first, end) = np.ascontiguousarray(rotation.conj().T), self.pieces.places[place:][:2]

        def rotate(share: slice) -> None:
            schur.rotate(back, self.pieces, first + share.start, first + share.stop, result)

        in_shares(rotate, int(end - first), _OPERATIONS_AN_ENTRY * result.size)
        return result

    def congruence(self, left: Array, right: Array) -> Array:
        """Return R H R', where H takes D to the Hermitian part of P D Z, on stacks P and Z."""
        result = np.zeros((self.count, self.count))
        schur.add_products(left, right, 1 if left is right else 2, self.pieces, result)
        return result


# The Newton back ends pass the same rows at every iteration. Arrays can't be hashed.
_known: dict[int, SparseRows | LowRankRows | None] = {}


def structure_of(rows: Matrix, space: Matrices) -> SparseRows | LowRankRows | None:
    """Return the analysis of `rows`, which is kept for as long as they live, or None if plain."""
    if id(rows) not in _known:
        if not isinstance(rows, np.ndarray):
            _known[id(rows)] = SparseRows(rows, space)
        elif np.count_nonzero(rows) < _SPARSE_FILL * rows.size:
            _known[id(rows)] = SparseRows(sparse.csr_array(rows), space)
        else:
            _known[id(rows)] = low_rank_rows(rows, space)
        weakref.finalize(rows, _known.pop, id(rows))
    return _known[id(rows)]


def sparse_rows(rows: Matrix, space: Matrices) -> SparseRows:
    """Return the analysis of CSR `rows`."""
    found = structure_of(rows, space)
    assert isinstance(found, SparseRows)
    return found


@lru_cache(maxsize=16)
def packed_entries(side: int, is_complex: bool) -> tuple[Array, Array, Array]:
    """Return the row, column and weight in E of each packed entry of the matrix E + E^H."""
    column, row = (index.astype(np.uint32) for index in np.tril_indices(side))
    weight = np.where(row == column, 0.5, 1 / ROOT_TWO)
    if not is_complex:
        return row, column, weight
    source = np.repeat(np.arange(len(row)), np.where(row == column, 1, 2))
    imaginary = np.diff(source, prepend=-1) == 0
    return row[source], column[source], weight[source] * np.where(imaginary, 1j, 1)


def diagonal_blocks(space: Matrices, joins: Array) -> list[tuple[int, int, Array]]:
    """Find the blocks that the packed entries in `joins` tie together.

    Return each side that occurs, how many blocks have it, and their entries, block after block.
    """
    offsets = space.side * np.arange(space.count)[:, None]
    rows, columns = (
        (offsets + each).ravel() for each in packed_entries(space.side, space.is_complex)[:2]
    )
    labels = components(rows[joins], columns[joins], space.side * space.count)
    sides = np.bincount(labels)[labels]
    # A block keeps the order of its rows, so its entries are already in packed order.
    inside = np.flatnonzero(labels[rows] == labels[columns])
    inside = inside[np.argsort(labels[rows[inside]], kind="stable")]
    return [
        (int(side), int(nodes // side), inside[sides[rows[inside]] == side])
        for side, nodes in zip(*np.unique(sides, return_counts=True), strict=True)
    ]


def components(first: Array, second: Array, nodes: int) -> Array:
    """Label the connected parts of the graph with these edges."""
    from scipy.sparse.csgraph import connected_components  # Small problems are spared its import.

    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (nodes, nodes))
    return connected_components(graph, directed=False)[1]


def _pieces(matrix: Matrix, space: Matrices) -> schur.Pieces:
    owner = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    place, at = np.divmod(matrix.indices.astype(np.int64), space.dim // space.count)
    label = place * matrix.shape[0] + owner
    order = np.argsort(label, kind="stable")
    starts = np.append(np.flatnonzero(np.diff(label[order], prepend=-1)), len(order))
    owner, place, counts = owner[order[starts[:-1]]], place[order[starts[:-1]]], np.diff(starts)
    rows, columns, values = (
        part[at[order]] for part in packed_entries(space.side, space.is_complex)
    )
    values = values * matrix.data[order]
    terms = schur.orient(space.side, starts, rows, columns, values)

    # Nanoseconds for a piece's products with half of the others at its place, either way.
    entries, others = np.bincount(place, counts)[place], np.bincount(place)[place]
    by_image = 600 + space.side**2 * (0.5 + 0.07 * terms) + 0.6 * entries
    is_light = terms * (0.25 * entries + 0.3 * others) < by_image
    rank = 3 * place + np.where(counts == 1, 2, is_light)
    order = np.argsort(rank, kind="stable")
    source = np.lexsort((rows, np.argsort(order).repeat(counts)))
    bounds = np.searchsorted(rank[order], np.arange(3 * space.count + 1))
    return schur.Pieces(
        *(bounds[::3].copy(), bounds[1::3].copy(), bounds[2::3].copy()),
        *(owner[order].astype(np.uint32), terms[order], np.append(0, np.cumsum(counts[order]))),
        *(rows[source], columns[source], values[source]),
    )
