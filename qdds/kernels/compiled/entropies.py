"""The functions of `qdds.kernels.entropy` and `qdds.kernels.renyi`."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels import entropy, renyi
from qdds.kernels.compiled.interfaces import Evaluated, Expansion, Function
from qdds.kernels.jit import constructor, shared
from qdds.kernels.matrices import product
from qdds.kernels.objects import erase
from qdds.kernels.semidefinite import factorise
from qdds.kernels.vectors import as_row, identity


@constructor
def entropy_sum(kraus: Array, terms: Array, cuts: Array, places: Array, explicit: bool) -> Function:
    """Return a sum of entropies of the matrix that has diagonal blocks between the `cuts`.

    Their entries have these `places` in the packed matrix. If `explicit`, as it must be for several
    blocks, products go through the Hessian matrix.
    """
    return erase(Function, _Sum(kraus, terms, cuts, places, explicit))


class _Sum(NamedTuple):
    kraus: Array
    terms: Array
    cuts: Array
    places: Array
    explicit: bool

    def at(self, point: Array) -> tuple[float, Array, Evaluated] | None:
        kraus, terms = self.kraus, self.terms
        factors = np.empty((1, kraus.shape[1], kraus.shape[1]), kraus.dtype)
        whole = _embedded(self, point)
        if not factorise(whole, factors):
            return None
        gradient = np.empty(len(whole))
        value, rotated, eigenvalues = entropy.evaluate(kraus, terms, factors[0], gradient)
        record = _SumAt(self, rotated, eigenvalues)
        return value, _on_blocks(self, gradient), erase(Evaluated, record)


@shared
def _embedded(function: _Sum, blocks: Array) -> Array:
    """Return the packed matrix that has these packed blocks."""
    whole = np.zeros(function.places[-1] + 1)
    for at in range(len(blocks)):
        whole[function.places[at]] = blocks[at]
    return whole


@shared
def _on_blocks(function: _Sum, whole: Array) -> Array:
    """Undo `_embedded`."""
    blocks = np.empty(len(function.places))
    for at in range(len(blocks)):
        blocks[at] = whole[function.places[at]]
    return blocks


class _SumAt(NamedTuple):
    function: _Sum
    rotated: Array
    eigenvalues: Array

    def expansion(self) -> Expansion:
        function, rotated, eigenvalues = self
        tables, matrix = entropy.difference_tables(function.terms, eigenvalues), np.empty((0, 0))
        if function.explicit:
            size = len(function.places)
            matrix = entropy.hessian_matrix(rotated, function.terms, tables, function.cuts, size)
        return erase(Expansion, _SumExpansion(function, rotated, eigenvalues, tables, matrix))


class _SumExpansion(NamedTuple):
    function: _Sum
    rotated: Array
    eigenvalues: Array
    tables: Array
    matrix: Array

    def hessian(self, directions: Array) -> Array:
        function, rotated, eigenvalues, tables, matrix = self
        if len(matrix):
            return product(directions, matrix)
        return entropy.derivatives(rotated, function.terms, eigenvalues, tables, directions, 2)

    def third(self, direction: Array) -> Array:
        function, rotated, eigenvalues, tables, _ = self
        whole = as_row(_embedded(function, direction))
        third = entropy.derivatives(rotated, function.terms, eigenvalues, tables, whole, 3)[0]
        return _on_blocks(function, third)


@constructor
def renyi_entropy(kraus: Array, frame: Array, starts: Array, excess: float) -> Function:
    """Return the function of the order 1 + `excess`."""
    return erase(Function, _Renyi(kraus, frame, starts, excess))


class _Renyi(NamedTuple):
    kraus: Array
    frame: Array
    starts: Array
    excess: float

    def at(self, point: Array) -> tuple[float, Array, Evaluated] | None:
        kraus, frame, starts, excess = self
        factors = np.empty((1, kraus.shape[1], kraus.shape[1]), kraus.dtype)
        if not factorise(point, factors):
            return None
        gradient = np.empty(len(point))
        value, state = renyi.evaluate(kraus, frame, starts, excess, factors[0], gradient)
        return value, gradient, erase(Evaluated, _RenyiAt(state, starts, excess))


class _RenyiAt(NamedTuple):
    state: tuple[float, Array, Array, Array, Array, Array]
    starts: Array
    excess: float

    def expansion(self) -> Expansion:
        return erase(Expansion, self)

    def hessian(self, directions: Array) -> Array:
        state, starts, excess = self
        count, size = directions.shape
        if count > size:
            return product(directions, renyi.derivatives(state, starts, excess, identity(size), 2))
        return renyi.derivatives(state, starts, excess, directions, 2)

    def third(self, direction: Array) -> Array:
        return renyi.derivatives(self.state, self.starts, self.excess, as_row(direction), 3)[0]
