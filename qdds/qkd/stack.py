"""Many Hermitian operators of one side, held on the entries that any of them has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix, dense
from qdds.blocks.sparse_matrices import components
from qdds.core.presolve.faces import congruence, flatten
from qdds.kernels.packing import ROOT_TWO, pack, packed_size

LARGE = 1 << 18
"""A stack of fewer entries is held whole, and so is one that fills over `_FULL` of its matrices."""
_FULL = 0.25


@dataclass(frozen=True, eq=False)
class Stack:
    """Row i of `entries` is operator i, raveled. If there are `places`, it is zero elsewhere.

    The places are ascending and symmetric, and hold the diagonal.
    """

    entries: Array
    side: int
    places: Array | None = None

    @classmethod
    def of(cls, matrices: Stack | Array) -> Stack:
        """Hold an array of matrices, which may then share its memory."""
        if isinstance(matrices, Stack):
            return matrices
        count, side, _ = matrices.shape
        whole = cls(np.ascontiguousarray(matrices).reshape(count, side * side), side)
        if matrices.size < LARGE:
            return whole
        places = _pattern(np.flatnonzero(whole.entries.any(axis=0)), side)
        return whole if places is None else cls(whole.entries.take(places, axis=1), side, places)

    @classmethod
    def gathered(cls, matrices: Iterable[Matrix], side: int) -> Stack:
        """Hold dense or sparse matrices, of which only one need exist at a time."""
        rows = [sparse.csr_array(matrix.reshape(1, side * side)) for matrix in matrices]
        flat = sparse.vstack(rows, format="csr")
        places = _pattern(flat.indices, side)
        return cls((flat if places is None else flat[:, places]).toarray(), side, places)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, rows: Any) -> Stack:
        return self.having(self.entries[rows])

    def __iter__(self) -> Iterator[Array]:
        return map(self._matrices, self.entries)

    def having(self, entries: Array) -> Stack:
        """Return other operators on the same places."""
        return replace(self, entries=np.ascontiguousarray(entries))

    @property
    def nbytes(self) -> int:
        return self.entries.nbytes

    @property
    def is_complex(self) -> bool:
        return bool(self.entries.dtype.kind == "c")

    @property
    def is_diagonal(self) -> bool:
        return np.count_nonzero(self.entries) == np.count_nonzero(self.diagonals())

    @property
    def floats(self) -> Array:
        """The operators as real rows with the same inner products."""
        return self.entries.view(float)

    def whole(self) -> Array:
        """Return the array of matrices."""
        return self._matrices(self.entries)

    def after_identity(self) -> Stack:
        """Return the identity, and then these operators."""
        identity = np.eye(self.side).reshape(1, -1)
        identity = identity if self.places is None else identity[:, self.places]
        return self.having(np.concatenate([identity, self.entries]))

    def adjoint(self) -> Stack:
        """Return the conjugate transposes, for operators that may not yet be Hermitian."""
        if self.places is None:
            return self.having(self.whole().conj().swapaxes(1, 2).reshape(self.entries.shape))
        rows, columns = np.divmod(self.places, self.side)
        return self.having(self.entries[:, np.lexsort((rows, columns))].conj())

    def mixed(self, multipliers: Array) -> Stack:
        """Return the operators `sum_i y_i O_i`, for the rows y of real `multipliers`."""
        return self.having((multipliers @ self.floats).view(self.entries.dtype))

    def combined(self, multipliers: Array) -> Array:
        """Return `sum_i y_i O_i` as a matrix, or an array of them if y has rows."""
        return self._matrices((multipliers @ self.floats).view(self.entries.dtype))

    def values(self, state: Array) -> Array:
        """Return `tr(O_i state)`."""
        flat = state.T.ravel()
        return (self.entries @ (flat if self.places is None else flat[self.places])).real

    def diagonals(self) -> Array:
        """Return each operator's diagonal, as a row."""
        diagonal = (self.side + 1) * np.arange(self.side)
        at = diagonal if self.places is None else self.places.searchsorted(diagonal)
        return self.entries[:, at].real

    def norms(self) -> Array:
        """Return the greatest sum of magnitudes in a row of each operator."""
        return np.add.reduceat(abs(self.entries), self._starts[:-1], axis=1).max(axis=1)

    def spectra(self) -> Array:
        """Return each operator's eigenvalues, ascending."""
        if self.places is None:
            return np.linalg.eigvalsh(self.whole())
        return np.reshape([_spectrum(each) for each in self._each_sparse()], (-1, self.side))

    def congruence(self, basis: Array) -> Stack:
        """Return the operators `basis^H O basis`."""
        if self.places is None:
            return Stack.of(congruence(self.whole(), basis))
        if np.count_nonzero(basis) <= _FULL * len(basis) * basis.shape[1] ** 0.5:
            thin = sparse.csr_array(basis)
            images = (thin.conj().T @ each @ thin for each in self._each_sparse())
            return Stack.gathered(images, basis.shape[1])
        return Stack.of(np.array([basis.conj().T @ (each @ basis) for each in self._each_sparse()]))

    def gram(self, factor: Array) -> Array:
        """Return the real inner products of the matrices `O_i @ factor`."""
        if self.places is None:
            images = flatten(self.whole() @ factor)
            return images @ images.T
        state, columns = factor @ factor.conj().T, self.places % self.side
        rows = (slice(*ends) for ends in pairwise(self._starts))
        images = [self.entries[:, row] @ state[np.ix_(columns[row], columns[row])] for row in rows]
        return (np.hstack(images) @ self.entries.conj().T).real

    def packed(self) -> Array:
        """Return the operators packed, on only the `packed_places` of the vector."""
        if self.places is None:
            return pack(self.whole(), self.is_complex)
        _, sources, weights = self._packing
        return self.floats[:, sources] * weights

    def pack(self, matrix: Array) -> Array:
        """Pack any matrix in the same way."""
        return pack(matrix, self.is_complex)[self.packed_places]

    @property
    def packed_places(self) -> Array:
        if self.places is None:
            return np.arange(packed_size(self.side, self.is_complex))
        return self._packing[0]

    @cached_property
    def _packing(self) -> tuple[Array, Array, Array]:
        """For each packed entry, its place, its column of `floats` and its factor."""
        rows, columns = np.divmod(self.places, self.side)
        (at,) = np.nonzero(rows <= columns)
        rows, columns, weights = rows[at], columns[at], np.where(rows < columns, ROOT_TWO, 1.0)[at]
        if not self.is_complex:
            return columns * (columns + 1) // 2 + rows, at, weights
        real, off = columns**2 + 2 * rows, rows < columns
        parts = (real, real[off] + 1), (2 * at, 2 * at[off] + 1), (weights, weights[off])
        places, sources, weights = map(np.concatenate, parts)
        return places, sources, weights

    def flattened(self, floats: Array) -> Matrix:
        """Take rows like `floats` to rows of whole matrices, which are sparse if these are."""
        if self.places is None:
            return floats
        parts = 1 + self.is_complex
        columns = (parts * self.places[:, None] + np.arange(parts)).ravel()
        return in_columns(floats, columns, parts * self.side**2)

    @cached_property
    def _starts(self) -> Array:
        """Where each row of the matrices starts among the entries, and where the last ends."""
        starts = self.side * np.arange(self.side + 1)
        return starts if self.places is None else self.places.searchsorted(starts)

    def _each_sparse(self) -> Iterator[Matrix]:
        columns, shape = self.places % self.side, (self.side, self.side)
        for entries in self.entries:
            matrix = sparse.csr_array((entries, columns, self._starts), shape, copy=True)
            matrix.eliminate_zeros()
            yield matrix

    def _matrices(self, entries: Array) -> Array:
        if self.places is not None:
            entries, given = np.zeros((*entries.shape[:-1], self.side**2), entries.dtype), entries
            entries[..., self.places] = given
        return entries.reshape(*entries.shape[:-1], self.side, self.side)


def in_columns(rows: Array, columns: Array, width: int) -> Matrix:
    """Return a matrix that has `rows` in these columns and zeros elsewhere, sparse if it is wide."""
    if width < 2 * len(columns) or len(rows) * width < LARGE:
        result = np.zeros((len(rows), width))
        result[:, columns] = rows
        return result
    narrow = sparse.coo_array(rows)
    return sparse.csr_array((narrow.data, (narrow.row, columns[narrow.col])), (len(rows), width))


def _pattern(used: Array, side: int) -> Array | None:
    """Return the places of a stack that uses these entries, or None if they are many."""
    marked = np.eye(side, dtype=bool)
    marked.flat[used] = True
    places = np.flatnonzero(marked | marked.T)
    return places if len(places) <= _FULL * side**2 else None


def _spectrum(matrix: Matrix) -> Array:
    """Return the eigenvalues of a sparse matrix, from those of its diagonal blocks."""
    labels = components(*matrix.nonzero(), matrix.shape[0])
    sizes, order, parts = np.bincount(labels)[labels], labels.argsort(kind="stable"), []
    for size in np.unique(sizes):
        blocks = order[sizes[order] == size].reshape(-1, size)
        rows, columns = np.broadcast_arrays(blocks[:, :, None], blocks[:, None])
        entries = dense(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        parts.append(np.linalg.eigvalsh(entries).ravel())
    return np.sort(np.concatenate(parts))
