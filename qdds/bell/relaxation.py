"""Moment relaxations, and the bounds that their dual solutions prove.

For words u and v, the matrix of the moments Re<u* v> is positive semidefinite in every quantum
model. For any Y = L L' and multipliers y, write what is left of a polynomial as

    objective - sum_i y_i row_i - sum_uv Y_uv u* v = sum_w e_w w.

A projector's norm is at most 1. So if each free letter's is at most r, then <objective> is at least
sum_i y_i <row_i> + e_1 - sum_(w != 1) |e_w| r^(free letters in w), whatever gave Y and y.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qdds.arrays import Array, Matrix
from qdds.bell.words import FREE, Level, Polynomial, Word, adjoint, reduced
from qdds.blocks import EQ, LP, SDP
from qdds.blocks.block import Block
from qdds.core.problem import Problem
from qdds.core.solution import Solution
from qdds.errors import InputError
from qdds.kernels.packing import packing_matrix, unpack

MAX_SIDE = 600
MAX_BYTES = 4 << 30
EPSILON = float(np.finfo(float).eps)


class Rows(NamedTuple):
    """The constraints `low <= matrix @ moments <= high`. An end may be infinite."""

    matrix: Array
    low: Array
    high: Array

    def joined(self, other: "Rows") -> "Rows":
        """Return these rows, and then the others."""
        return Rows(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def least(self, y: Array) -> float:
        """Return the least `y @ matrix @ moments` that the rows allow, rounded down."""
        terms = y * np.where(y > 0, self.low, np.where(y < 0, self.high, 0))
        return float(terms.sum() - (len(y) + 4) * EPSILON * abs(terms).sum())


class Dual(NamedTuple):
    """A proof that the objective is at least `constant + multipliers @ rows`."""

    constant: float
    multipliers: Array
    factor: Array


class Relaxation:
    """The moment matrix over `words`, the first of which is the identity.

    A vector of moments starts with the identity's, which is 1. If `span` is given, the solver sees
    the matrix over those combinations of the words alone.
    """

    def __init__(self, words: Sequence[Word], span: Sequence[Polynomial] | None = None) -> None:
        self.words, self.side = words, len(words)
        places = {word: index for index, word in enumerate(words)}
        self.span = sparse.lil_array((len(span or words), self.side))
        for index, polynomial in enumerate(span or ({word: 1.0} for word in words)):
            for word, coefficient in polynomial.items():
                self.span[index, places[word]] = coefficient
        self.moments: dict[Word, int] = {}
        self.layout = np.full((self.side, self.side), -1)
        """The moment at each entry of the matrix, or -1 where it is zero."""
        for i, left in enumerate(map(adjoint, words)):
            for j, right in enumerate(words[: i + 1]):
                if (moment := _moment(left + right)) is not None:
                    index = self.moments.setdefault(moment, len(self.moments))
                    self.layout[i, j] = self.layout[j, i] = index

    @classmethod
    def of(cls, shape: tuple[int, ...], level: Level, extra: Sequence[Word] = ()) -> "Relaxation":
        """Take each of Alice's and Bob's words alone, and times each `extra` word."""
        require_size(shape, level, len(extra))
        words = level.words(shape)
        return cls([word + tail for tail in [(), *extra] for word in words])

    def row(self, polynomial: Polynomial) -> Array:
        """Return the coefficients of a polynomial's moments."""
        row = np.zeros(len(self.moments))
        for word, coefficient in polynomial.items():
            if (moment := _moment(word)) is not None:
                row[self.moments[moment]] += coefficient
        return row

    @cached_property
    def _entries(self) -> Matrix:
        """The solver's packed matrix, as a function of the moments."""
        used = np.flatnonzero(self.layout.ravel() >= 0)
        places = np.ones(len(used)), (used, self.layout.ravel()[used])
        whole = sparse.csr_array(places, shape=(self.side**2, len(self.moments)))
        part = sparse.kron(self.span, self.span, format="csr") @ whole
        return packing_matrix(self.span.shape[0], False) @ part

    @cached_property
    def variables(self) -> Array:
        """The moments that the solver varies: enough to give every value of its matrix."""
        if self.span.shape[0] == self.side:
            return np.arange(1, len(self.moments))
        columns = self._entries[:, 1:]
        _, order, rank, _ = lapack.dpstrf((columns.T @ columns).toarray(), tol=1e-9)
        return np.sort(order[:rank])  # LAPACK counts from 1, as these moments do.

    @cached_property
    def block(self) -> SDP:
        """The constraint that the moment matrix is positive semidefinite."""
        matrix, shift = self._entries[:, self.variables], self._entries[:, [0]].toarray()
        return SDP(matrix, shift, self.span.shape[0], packed="real")

    def problem(self, objective: Array, rows: Rows) -> Problem:
        """Return the SDP that minimises `objective @ moments`."""
        blocks: list[Block] = [self.block]
        for kind, (signs, ends) in zip((EQ, LP), _split(rows), strict=True):
            if len(ends):
                matrix = signs @ rows.matrix
                shift = matrix[:, 0] - ends
                blocks.append(kind(matrix[:, self.variables], -shift if kind is EQ else shift))
        return Problem(objective[self.variables], blocks, offset=objective[0])

    def dual(self, objective: Array, rows: Rows, solution: Solution, norm: float = 1.0) -> Dual:
        """Return what a solution of `problem` proves, if `norm` bounds the free letters."""
        matrix, *parts = (np.nan_to_num(-part, posinf=0, neginf=0) for part in solution.y)
        signs = np.vstack([signs for signs, _ in _split(rows)])
        y = np.concatenate([np.zeros(0), *parts]) @ signs
        y[((y > 0) & (rows.low == -np.inf)) | ((y < 0) & (rows.high == np.inf))] = 0
        eigenvalues, vectors = np.linalg.eigh(unpack(matrix, self.span.shape[0], False))
        factor = self.span.T @ (vectors * np.sqrt(np.maximum(eigenvalues, 0)))

        left = objective - y @ rows.matrix - self._gathered(factor @ factor.T)
        terms = abs(objective) + abs(y) @ abs(rows.matrix)
        terms += self._gathered(abs(factor) @ abs(factor).T)
        # The margin covers the sums here, and coefficients that are off in their last digits.
        margin = (2 * self.side + len(y) + 100) * EPSILON * terms
        reach = norm ** np.array([sum(x.party == FREE for x in word) for word in self.moments])
        return Dual(float(left[0] - abs(left[1:]) @ reach[1:] - margin @ reach), y, factor)

    def _gathered(self, matrix: Array) -> Array:
        """Return the sum of a matrix's entries at each moment's places."""
        return np.bincount(self.layout.ravel() + 1, matrix.ravel())[1:]


def require_size(shape: tuple[int, ...], level: Level, extra: int) -> None:
    """Refuse a relaxation that is too large, before any of it is built."""
    side = level.count(shape) * (1 + extra)
    doubled = Level(2 * level.total, 2 * level.each).count(shape)
    moments = min(doubled * (1 + extra + extra**2), side**2) // 2
    memory = 32 * moments**2 + 400 * side**2
    if side > MAX_SIDE or memory > MAX_BYTES:
        raise InputError(
            f"the moment matrix would have side {_short(side)} and about {_short(moments)} "
            f"unknowns, and need about {_short(1 + (memory >> 30))} GB. The limits are a side of "
            f"{MAX_SIDE} and {MAX_BYTES >> 30} GB: use a lower level, or fewer settings or outcomes"
        )


def _short(count: int) -> str:
    return f"{count:,}" if count < 10**9 else f"1e{len(str(count)) - 1}"


def _moment(word: Word) -> Word | None:
    """Name the real moment that a word shares with its adjoint."""
    normal = reduced(word)
    return None if normal is None else min(normal, adjoint(normal))


def _split(rows: Rows) -> list[tuple[Array, Array]]:
    """Return (S, ends) for `S @ rows = ends`, and then for `S @ rows >= ends`."""
    unit, fixed = np.eye(len(rows.low)), rows.low == rows.high
    below, above = ~fixed & (rows.low > -np.inf), ~fixed & (rows.high < np.inf)
    return [
        (unit[fixed], rows.low[fixed]),
        (np.vstack([unit[below], -unit[above]]), np.r_[rows.low[below], -rows.high[above]]),
    ]
