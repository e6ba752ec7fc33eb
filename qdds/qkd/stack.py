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
from qdds.core.storage import in_columns
from qdds.kernels.packing import ROOT_TWO, pack, packed_size

LARGE = 1 << 18
"""A stack of fewer entries is held whole, and so is one that fills over `_FULL` of its matrices."""
_FULL = 0.25


@dataclass(frozen=True, eq=False)
class Stack:
    """Row i of `entries` is operator i, raveled."""

    entries: Array
    side: int

    @staticmethod
    def of(matrices: Array) -> Stack:
        """Hold an array of matrices, which may then share its memory."""
        count, side, _ = matrices.shape
        entries = np.ascontiguousarray(matrices).reshape(count, side * side)
        if entries.size < LARGE:
            return Stack(entries, side)
        if (places := _pattern(np.flatnonzero(entries.any(axis=0)), side)) is None:
            return Stack(entries, side)
        return _Sparse(entries.take(places, axis=1), side, places)

    @staticmethod
    def gathered(matrices: Iterable[Matrix], side: int) -> Stack:
        """Hold sparse matrices."""
        parts = [matrix.tocoo() for matrix in matrices]
        owners = np.arange(len(parts)).repeat([part.nnz for part in parts])
        used = np.concatenate([part.row * np.int64(side) + part.col for part in parts])
        entries = np.concatenate([part.data for part in parts])
        flat = sparse.csr_array((entries, (owners, used)), (len(parts), side * side))
        if (places := _pattern(flat.indices, side)) is None:
            return Stack(flat.toarray(), side)
        return _Sparse(flat[:, places].toarray(), side, places)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, rows: Any) -> Stack:
        return self.having(self.entries[rows])

    def __iter__(self) -> Iterator[Array]:
        return map(self._matrices, self.entries)

    def having(self, entries: Array) -> Stack:
        """Return other operators, held in the same way."""
        return replace(self, entries=np.ascontiguousarray(entries))

    @property
    def nbytes(self) -> int:
        return self.entries.nbytes

    @property
    def is_complex(self) -> bool:
        return bool(self.entries.dtype.kind == "c")

    @property
    def is_diagonal(self) -> bool:
        return bool(np.count_nonzero(self.entries) == np.count_nonzero(self.diagonals()))

    @property
    def floats(self) -> Array:
        """The operators as real rows with the same inner products."""
        return self.entries.view(float)

    def whole(self) -> Array:
        """Return the array of matrices."""
        return self._matrices(self.entries)

    def after_identity(self) -> Stack:
        """Return the identity, and then these operators."""
        return self.having(np.concatenate([self._held(np.eye(self.side))[None], self.entries]))

    def mixed(self, multipliers: Array) -> Stack:
        """Return the operators `sum_i y_i O_i`, for the rows y of real `multipliers`."""
        return self.having((multipliers @ self.floats).view(self.entries.dtype))

    def combined(self, multipliers: Array) -> Array:
        """Return `sum_i y_i O_i` as a matrix, or an array of them if y has rows."""
        return self._matrices((multipliers @ self.floats).view(self.entries.dtype))

    def values(self, state: Array) -> Array:
        """Return the real part of each `tr(O_i state)`."""
        return (self.entries @ self._held(state.T)).real

    def pack(self, matrix: Array) -> Array:
        """Pack any matrix as the operators are `packed`."""
        return pack(matrix, self.is_complex)[self.packed_places]

    def adjoint(self) -> Stack:
        """Return the conjugate transposes, for operators that may not yet be Hermitian."""
        return self.having(self.whole().conj().swapaxes(1, 2).reshape(self.entries.shape))

    def diagonals(self) -> Array:
        """Return each operator's diagonal, as a row."""
        return self.entries[:, :: self.side + 1].real

    def norms(self) -> Array:
        """Return the greatest sum of magnitudes in a row of each operator."""
        return abs(self.whole()).sum(axis=2).max(axis=1)

    def spectra(self) -> Array:
        """Return each operator's eigenvalues, ascending."""
        return np.linalg.eigvalsh(self.whole())

    def congruence(self, basis: Array) -> Stack:
        """Return the operators `basis^H O basis`."""
        return Stack.of(congruence(self.whole(), basis))

    def gram(self, factor: Array) -> Array:
        """Return the real inner products of the matrices `O_i @ factor`."""
        images = flatten(self.whole() @ factor)
        return images @ images.T

    def packed(self) -> Array:
        """Return the operators packed, with only the `packed_places` of each vector."""
        return pack(self.whole(), self.is_complex)

    @property
    def packed_places(self) -> Array:
        return np.arange(packed_size(self.side, self.is_complex))

    def flattened(self, floats: Array) -> Matrix:
        """Take rows like those of `floats` to rows of whole matrices, which may be sparse."""
        return floats

    def _held(self, matrix: Array) -> Array:
        return matrix.ravel()

    def _matrices(self, entries: Array) -> Array:
        return entries.reshape(*entries.shape[:-1], self.side, self.side)


@dataclass(frozen=True, eq=False)
class _Sparse(Stack):
    """The operators are zero but at the `places`: ascending, symmetric, and with the diagonal."""

    places: Array

    def adjoint(self) -> Stack:
        return self.having(self.entries[:, np.lexsort(np.divmod(self.places, self.side))].conj())

    def diagonals(self) -> Array:
        return self.entries[:, self.places % (self.side + 1) == 0].real

    def norms(self) -> Array:
        return np.add.reduceat(abs(self.entries), self._starts[:-1], axis=1).max(axis=1)

    def spectra(self) -> Array:
        return np.reshape([_spectrum(each) for each in self._each()], (-1, self.side))

    def congruence(self, basis: Array) -> Stack:
        if np.count_nonzero(basis) > 4 * len(basis):
            return Stack.of(np.array([basis.conj().T @ (each @ basis) for each in self._each()]))
        thin = sparse.csr_array(basis)
        return Stack.gathered((thin.conj().T @ each @ thin for each in self._each()), thin.shape[1])

    def gram(self, factor: Array) -> Array:
        state, columns = factor @ factor.conj().T, self.places % self.side
        rows = (slice(*ends) for ends in pairwise(self._starts))
        images = [self.entries[:, row] @ state[np.ix_(columns[row], columns[row])] for row in rows]
        return (np.hstack(images) @ self.entries.conj().T).real

    def packed(self) -> Array:
        _, sources, weights = self._packing
        return self.floats[:, sources] * weights

    @property
    def packed_places(self) -> Array:
        return self._packing[0]

    def flattened(self, floats: Array) -> Matrix:
        parts = 1 + self.is_complex
        columns = (parts * self.places[:, None] + np.arange(parts)).ravel()
        return in_columns(floats, columns, parts * self.side**2)

    @cached_property
    def _packing(self) -> tuple[Array, ...]:
        """For each packed entry, its place, its column of `floats` and its factor."""
        rows, columns = np.divmod(self.places, self.side)
        (at,) = np.nonzero(rows <= columns)
        rows, columns, weights = rows[at], columns[at], np.where(rows < columns, ROOT_TWO, 1.0)[at]
        if not self.is_complex:
            return columns * (columns + 1) // 2 + rows, at, weights
        real, off = columns**2 + 2 * rows, rows < columns
        parts = (real, real[off] + 1), (2 * at, 2 * at[off] + 1), (weights, weights[off])
        return tuple(map(np.concatenate, parts))

    @cached_property
    def _starts(self) -> Array:
        """Where each row of the matrices starts among the entries, and where the last ends."""
        return self.places.searchsorted(self.side * np.arange(self.side + 1))

    def _each(self) -> Iterator[Matrix]:
        columns, shape = self.places % self.side, (self.side, self.side)
        for entries in self.entries:
            matrix = sparse.csr_array((entries, columns, self._starts), shape, copy=True)
            matrix.eliminate_zeros()
            yield matrix

    def _held(self, matrix: Array) -> Array:
        return matrix.flat[self.places]

    def _matrices(self, entries: Array) -> Array:
        whole = np.zeros((*entries.shape[:-1], self.side**2), entries.dtype)
        whole[..., self.places] = entries
        return super()._matrices(whole)


def _pattern(used: Array, side: int) -> Array | None:
    """Return the places of a stack that uses these entries, or None if they are many."""
    marked = np.eye(side, dtype=bool)
    marked.ravel()[used] = True
    places = np.flatnonzero(marked | marked.T)
    return places if len(places) <= _FULL * side**2 else None


def _spectrum(matrix: Matrix) -> Array:
    """Return the eigenvalues of a sparse matrix, from those of its diagonal blocks."""
    first, second = matrix.nonzero()
    labels = components(first, second, matrix.shape[0])
    sizes, order, parts = np.bincount(labels)[labels], labels.argsort(kind="stable"), []
    for size in np.unique(sizes):
        blocks = order[sizes[order] == size].reshape(-1, size)
        rows, columns = np.broadcast_arrays(blocks[:, :, None], blocks[:, None])
        entries = dense(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        parts.append(np.linalg.eigvalsh(entries).ravel())
    return np.sort(np.concatenate(parts))
