"""Changes of units within a set: which factors its rows may take, and what the set becomes."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import DENSE_ENTRIES, Array, Matrix

if TYPE_CHECKING:
    from qdds.blocks.barrier import Barrier

WEAK = 0.03
"""The weight of a tie that only decides what the data leave open."""


class Gauge(NamedTuple):
    """The rows may be multiplied by `2 ** (exponents @ theta)`, for any whole theta.

    The set's own numbers are then near 1 if `ties @ theta` is near `targets`.
    """

    exponents: Matrix
    ties: Matrix = None
    targets: Array | None = None


class Rescaled(NamedTuple):
    """The image of a set under `v -> v + shear @ v + shift`, where v is the rows times factors.

    The square of `shear` is zero, so that `v - shear @ v` undoes it.
    """

    barrier: Barrier
    shear: Matrix = None
    shift: Array | float = 0.0


def indicator(labels: Array, count: int | None = None) -> Matrix:
    """Return the matrix with a 1 in each row, in the column of that row's label."""
    shape = len(labels), int(labels.max(initial=-1)) + 1 if count is None else count
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)), shape=shape)


def identity_rows(rows: Array, width: int) -> Matrix:
    """Return the same, as a dense matrix if it is small."""
    if len(rows) * width <= DENSE_ENTRIES:
        return (rows[:, None] == np.arange(width)).astype(float)
    return indicator(rows, width)


def congruence_exponents(side: int, is_complex: bool) -> Matrix:
    """Return the exponents of a packed X under X -> D X D, for a diagonal D."""
    columns, rows = np.tril_indices(side)
    copies = 1 + is_complex * (rows < columns)
    return indicator(np.repeat(rows, copies)) + indicator(np.repeat(columns, copies))


def shear(dim: int, targets: Array | int, sources: Array, weights: Array) -> Matrix:
    """Return the matrix that adds `weights` times the rows `sources` to the rows `targets`."""
    places = np.broadcast_to(targets, sources.shape), sources
    return sparse.csr_array((weights, places), shape=(dim, dim))
