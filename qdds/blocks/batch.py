"""Many constraints of one type as one barrier, with a Hessian that is sparse plus low rank."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Local, Pattern
from qdds.kernels.batch import (
    SMALL_ROWS,
    Layout,
    entries_of,
    epigraph_solve,
    low_rank_product,
    sparse_congruence,
)


class Parts(NamedTuple):
    """A block-diagonal matrix, in the form that `qdds.kernels.batch` describes."""

    diagonal: Array
    coupling: Array
    vectors: Array
    signs: Array


class Batch(Barrier):
    """A product of sets, of which the k-th takes `lengths[k]` rows."""

    inverse = "exact"
    is_sparse = True
    signs: Array = np.ones(1)
    """The signs of the rank-one terms in each constraint's Hessian."""
    multiples: Array | float = 1.0
    """The multiple of a self-concordant barrier that each constraint has."""

    def __init__(self, lengths: Sequence[int] | Array) -> None:
        self.lengths = np.asarray(lengths, np.int64)
        self.starts = np.concatenate([[0], np.cumsum(self.lengths)])
        self.firsts = self.starts[:-1]
        self.dim = int(self.starts[-1])
        self.owner = np.repeat(np.arange(len(self.lengths)), self.lengths)
        self.position = np.arange(self.dim) - self.firsts[self.owner]
        self.partner = np.arange(self.dim)
        self.zeros = np.zeros(self.dim)

    def sums(self, values: Array) -> Array:
        """Add up `values` over the rows of each constraint."""
        return np.add.reduceat(values, self.firsts)

    def scaling_groups(self) -> Array | None:
        return self.owner if self.is_cone else None

    @cached_property
    def small(self) -> Array:
        """Whether each row's rank-one terms are added to the sparse part of the Hessian.

        A sum of squares never is: kept apart, its terms lose none of their digits.
        """
        return (self.lengths <= SMALL_ROWS)[self.owner] & (self.signs.min() < 0)

    @cached_property
    def layout(self) -> Layout:
        """The batch as its kernels take it."""
        return Layout(self.starts, self.partner, self.signs, self.small, self.zeros)

    def pattern(self) -> Pattern:
        rows, is_large = np.arange(self.dim), ~self.small
        large, ranks = rows[is_large], np.arange(len(self.signs))[:, None]
        count = (numbers := is_large[self.firsts].cumsum())[-1]
        columns = numbers[self.owner[large]] - 1 + count * ranks
        factor, signs = ((large + 0 * ranks).ravel(), columns.ravel()), self.signs.repeat(count)
        # A column holds its whole constraint, or else its own row and its partner's.
        counts = np.where(is_large, 1 + (self.partner != rows), self.lengths[self.owner])
        tops = np.where(is_large, np.minimum(rows, self.partner), self.firsts[self.owner])
        spacings = np.where(is_large, abs(rows - self.partner), 1)
        columns = rows.repeat(counts)
        places = np.arange(len(columns)) - (counts.cumsum() - counts)[columns]
        return Pattern((tops[columns] + places * spacings[columns], columns), factor, signs)


class BatchLocal(Local):
    """A batch at one point."""

    barrier: Batch
    parts: Parts
    """The Hessian."""

    def hessian(self, directions: Array) -> Array:
        return low_rank_product(self.barrier.starts, self.barrier.partner, *self.parts, directions)

    def entries(self) -> tuple[Array, Array]:
        return entries_of(self.barrier.layout, *self.parts[:3])

    def congruence(self, rows: Matrix) -> Array:
        if isinstance(rows, np.ndarray):
            return self.hessian(np.ascontiguousarray(rows)) @ rows.T
        columns, batch = rows.tocsc(), self.barrier
        matrix = (columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data)
        return sparse_congruence(batch.starts, batch.partner, *self.parts, *matrix, rows.shape[0])

    def proximity(self, y: Array) -> float:
        error = y - self.gradient
        squares = self.barrier.sums(error * self.inverse_hessian(error[None])[0])
        return float(np.abs(squares / self.barrier.multiples).max() ** 0.5)


class EpigraphLocal(BatchLocal):
    """A batch of sets w + f(u) <= 0, whose Hessians are n n' + diag(0, M) for the normal n."""

    inverse_pair: tuple[Array, Array]
    """The diagonal and the coupling of the inverse of M."""

    def inverse_hessian(self, directions: Array) -> Array:
        batch, normal = self.barrier, self.parts.vectors[0]
        return epigraph_solve(batch.starts, batch.partner, *self.inverse_pair, normal, directions)
