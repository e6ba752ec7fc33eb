"""The coefficients of an expression. Each sum is cleared of rounding while its terms are known."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.core.rounding import cleared, cleared_constants
from qdds.core.storage import largest_entries

if TYPE_CHECKING:
    from qdds.model.expression import Variable


class Affine(NamedTuple):
    """The packed complex matrix `sum linear[v] @ v + constant`, with sparse real coefficients."""

    linear: Mapping[Variable, Matrix]
    constant: Array
    terms: Array | float = 0.0
    """The size of the coefficients that the last sum cancelled in each row, or 0."""
    coarseness: float = 1.0
    """How many times coarser than float64 the data were. The terms count as that much larger."""

    def cancelled(self) -> Array:
        """Return the `terms` of every row. In coarse data, each row has lost digits."""
        terms = np.zeros(len(self.constant)) + self.terms
        for part in self.linear.values() if self.coarseness > 1 else ():
            terms = np.maximum(terms, _weight(self.coarseness) * largest_entries(part, 1))
        return terms

    def mapped(self, matrix: Matrix, coarseness: float = 1.0) -> Affine:
        """Apply a linear map that is given in packed coordinates."""
        linear, terms = {}, np.zeros(matrix.shape[0])
        weight = _weight(coarseness := max(coarseness, self.coarseness))
        for variable, part in self.linear.items():
            linear[variable] = matrix @ part
            if np.bincount(part.indices).max(initial=0) > 1:
                sizes = weight * largest_entries(abs(matrix) @ abs(part), 1)
                linear[variable], own = cleared(linear[variable], sizes)
                terms = np.maximum(terms, own)
        constant = matrix @ self.constant
        if self.constant.any():
            sizes = weight * (abs(matrix) @ abs(self.constant))
            constant = cleared_constants(constant, sizes, _is_empty(linear, terms))
        return Affine(linear, constant, terms if terms.any() else 0.0, coarseness)

    def plus(self, other: Affine) -> Affine:
        """Add the coefficients of a matrix of the same side."""
        linear = {**self.linear, **other.linear}
        weight = _weight(coarseness := max(self.coarseness, other.coarseness))
        terms = 0.0 if self.linear and other.linear else self.terms + other.terms
        for variable in self.linear.keys() & other.linear.keys():
            one, two = self.linear[variable], other.linear[variable]
            sizes = weight * np.maximum(largest_entries(one, 1), largest_entries(two, 1))
            linear[variable], own = cleared(one + two, sizes)
            terms = np.maximum(terms, own)
        constant = self.constant + other.constant
        if self.constant.any() and other.constant.any():
            sizes = weight * np.maximum(abs(self.constant), abs(other.constant))
            constant = cleared_constants(constant, sizes, _is_empty(linear, terms))
        return Affine(linear, constant, terms, coarseness)

    def scaled(self, factor: float) -> Affine:
        """Multiply by a number."""
        linear = {variable: factor * part for variable, part in self.linear.items()}
        return Affine(linear, factor * self.constant, abs(factor) * self.terms, self.coarseness)


def _weight(coarseness: float) -> float:
    """Coarse data have few digits to spare, so they get less room for their rounding."""
    return max(coarseness / 8, 1.0)


def _is_empty(linear: Mapping[Variable, Matrix], terms: Array | float) -> Array:
    """Mark the rows in which a sum left nothing."""
    marks = np.greater(terms, 0)
    for part in linear.values() if marks.any() else ():
        marks = marks & (np.diff(part.indptr) == 0)
    return np.asarray(marks)
