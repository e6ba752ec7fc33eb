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

    def mapped(self, matrix: Matrix) -> Affine:
        """Apply a linear map that is given in packed coordinates."""
        linear, terms = {}, np.zeros(matrix.shape[0])
        for variable, part in self.linear.items():
            linear[variable] = matrix @ part
            if np.bincount(part.indices).max(initial=0) > 1:
                sizes = largest_entries(abs(matrix) @ abs(part), 1)
                linear[variable], own = cleared(linear[variable], sizes)
                terms = np.maximum(terms, own)
        constant = matrix @ self.constant
        if self.constant.any():
            constant = cleared_constants(constant, abs(matrix) @ abs(self.constant), terms > 0)
        return Affine(linear, constant, terms if terms.any() else 0.0)

    def plus(self, other: Affine) -> Affine:
        """Add the coefficients of a matrix of the same side."""
        linear = {**self.linear, **other.linear}
        terms = 0.0 if self.linear and other.linear else self.terms + other.terms
        for variable in self.linear.keys() & other.linear.keys():
            one, two = self.linear[variable], other.linear[variable]
            sizes = np.maximum(largest_entries(one, 1), largest_entries(two, 1))
            linear[variable], own = cleared(one + two, sizes)
            terms = np.maximum(terms, own)
        constant = self.constant + other.constant
        if self.constant.any() and other.constant.any():
            sizes = np.maximum(abs(self.constant), abs(other.constant))
            constant = cleared_constants(constant, sizes, np.greater(terms, 0))
        return Affine(linear, constant, terms)

    def scaled(self, factor: float) -> Affine:
        """Multiply by a number."""
        linear = {variable: factor * part for variable, part in self.linear.items()}
        return Affine(linear, factor * self.constant, abs(factor) * self.terms)
