"""Rows of packed Hermitian matrices that are full, but mostly of low rank, as projectors are."""

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Matrices
from qdds.kernels.one_sided import times
from qdds.kernels.packing import pack

_LEAST_SIDE = 16
_MOST_RANK = 4
_SAMPLE = 6
_CHUNK_ENTRIES = 1 << 18
_ENTRY_ERROR = 2e-14


class LowRankRows:
    """The rows `low` are each a sum of `signs * v v^H`, over a run of `vectors` from `starts`."""

    def __init__(self, rows: Array, vectors: Array, signs: Array, is_low: Array) -> None:
        ranks = np.count_nonzero(signs, axis=1)
        is_low = is_low & (ranks > 0)
        used = (signs != 0) & is_low[:, None]
        self.vectors, self.signs = vectors[used], signs[used]
        self.low, self.starts = np.flatnonzero(is_low), np.cumsum(ranks[is_low]) - ranks[is_low]
        self.others = np.flatnonzero(~is_low)
        self.rest = rows[self.others]

    def congruence(self, left: Array, right: Array) -> Array:
        """Return R H R', where H takes D to the Hermitian part of P D Z."""
        first = self.vectors.conj() @ left[0] @ self.vectors.T
        second = first if right is left else self.vectors.conj() @ right[0] @ self.vectors.T
        products = (first * second.conj()).real * np.outer(self.signs, self.signs)
        if len(self.signs) > len(self.low):
            products = self._summed(self._summed(products).T)
        result = np.empty((len(self.low) + len(self.others),) * 2)
        result[np.ix_(self.low, self.low)] = products
        halves = np.empty_like(right)
        for row, packed in zip(self.others, self.rest, strict=True):
            times(packed, right, halves)
            matrix = left[0] @ halves[0]
            result[row, self.others] = self.rest @ pack(matrix, left.dtype.kind == "c")
            crossed = np.vecdot(self.vectors, self.vectors @ matrix.T).real * self.signs
            result[row, self.low] = result[self.low, row] = self._summed(crossed)
        return result

    def _summed(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)


def low_rank_rows(rows: Array, space: Matrices) -> LowRankRows | None:
    """Factor the rows, unless a sample shows that too few have low rank."""
    if space.count > 1 or space.side < _LEAST_SIDE or len(rows) < 2 * _SAMPLE:
        return None
    if _factored(rows[:: len(rows) // _SAMPLE], space)[2].mean() <= 0.5:
        return None
    step = max(1, _CHUNK_ENTRIES // space.dim)
    parts = [_factored(rows[at : at + step], space) for at in range(0, len(rows), step)]
    found = LowRankRows(rows, *map(np.concatenate, zip(*parts, strict=True)))
    # A full row costs a pass over all the vectors.
    is_worthwhile = len(found.low) and len(found.others) * len(found.signs) < len(rows) * space.side
    return found if is_worthwhile else None


def _factored(rows: Array, space: Matrices) -> tuple[Array, Array, Array]:
    """Take a few steps of LDL' on each row. Return vectors, signs, and whether nothing is left."""
    matrices, each = space.unpack(rows)[:, 0], np.arange(len(rows))
    noise = _ENTRY_ERROR * abs(rows).max(axis=1)
    vectors = np.zeros((len(rows), _MOST_RANK, space.side), matrices.dtype)
    signs = np.zeros((len(rows), _MOST_RANK))
    diagonal = np.einsum("kii->ki", matrices).real.copy()
    for step in range(_MOST_RANK):
        at = abs(diagonal).argmax(axis=1)
        pivots = diagonal[each, at]
        live = abs(pivots) > noise
        column = matrices[each, :, at]
        column -= np.einsum("kr,kri->ki", signs * vectors[each, :, at].conj(), vectors)
        vectors[live, step] = column[live] / np.sqrt(abs(pivots[live, None]))
        signs[live, step] = np.sign(pivots[live])
        diagonal -= signs[:, step, None] * abs(vectors[:, step]) ** 2
    matrices -= (vectors * signs[..., None]).mT @ vectors.conj()
    return vectors, signs, abs(matrices).max(axis=(1, 2)) <= noise
