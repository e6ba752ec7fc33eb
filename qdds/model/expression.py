"""Expressions: Hermitian matrices affine in the variables, and sums of atoms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix, as_array, coarseness
from qdds.core.rounding import NOISE, cleared
from qdds.errors import InputError
from qdds.kernels.packing import pack, packing_matrix
from qdds.model.affine import Affine
from qdds.quantum.operators import as_hermitian, is_qobj, noise_level
from qdds.quantum.spectra import without_rounding
from qdds.quantum.states import space_of
from qdds.quantum.subsystems import Dims


@dataclass(frozen=True, eq=False)
class Atom:
    """One convex or concave function of some matrices. A logarithm in it is in bits."""

    kind: str
    """One of entropy, relative, conditional, mutual, norm, renyi and perspective."""
    name: str
    """The function that the user called, for messages."""
    arguments: tuple[Expression, ...]
    subsystems: tuple[int, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    """The arguments of its block, such as an order."""
    maps: tuple[Callable[[Expression], Expression], ...] = ()
    """The positive maps that have since been applied to a perspective, which is a matrix."""

    @property
    def is_convex(self) -> bool:
        """Whether the atom is convex. If not, it is concave."""
        if self.kind == "renyi":
            return self.options["alpha"] > 1
        if self.kind == "perspective":
            return not 0 < self.options["power"] < 1
        return self.kind in ("relative", "mutual", "norm")

    def mapped(self, matrix: Expression) -> Expression:
        """Apply the `maps` to what stands for the atom's own matrix."""
        for linear in self.maps:
            matrix = linear(matrix)
        return matrix


class Expression:
    """A Hermitian matrix, or a real number, that depends on variables.

    Add and subtract expressions, scale them by numbers, and compare them with `==`, `<=` and `>=`
    (numbers) or `==`, `>>` and `<<` (matrices) to make constraints.

    Attributes
    ----------
    dims : tuple of int
        The dimensions of the subsystems. A number has none.
    """

    # NumPy must hand `array - expression` to us, not broadcast over it.
    __array_ufunc__ = None
    affine: Affine
    coarseness: float

    def __init__(
        self, dims: Dims, affine: Affine | None, atoms: tuple[tuple[float, Atom], ...] = ()
    ) -> None:
        self.dims, self.side, self.atoms = dims, prod(dims), atoms
        if affine is not None:
            self.affine, self.coarseness = affine, affine.coarseness

    def __add__(self, other: Any) -> Expression:
        other = self._like(other)
        affine = self.affine.plus(other.affine)
        return Expression(max(self.dims, other.dims, key=len), affine, self.atoms + other.atoms)

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            raise InputError("the product of two expressions is not affine, so it is refused")
        factor = as_array(other.full() if is_qobj(other) else other, "a factor")
        if factor.ndim:
            return self._times_matrix(as_expression(other, "a factor"))
        if factor.dtype.kind == "c":
            raise InputError("a complex multiple of an expression is not Hermitian")
        scale = float(factor)
        atoms = tuple((scale * weight, atom) for weight, atom in self.atoms if scale)
        return Expression(self.dims, self.affine.scaled(scale), atoms)

    __radd__ = __add__
    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> Expression:
        raise InputError("a matrix product is not Hermitian; use congruence or expectation")

    __rmatmul__ = __matmul__

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Any) -> Expression:
        return self + -self._like(other)

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __truediv__(self, other: float) -> Expression:
        if isinstance(other, Expression):
            raise InputError("the quotient of two expressions is not affine, so it is refused")
        return self * (1 / other)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return Constraint(self - other, "==")

    def __ge__(self, other: Any) -> Constraint:
        return Constraint(self - other, ">=")

    def __le__(self, other: Any) -> Constraint:
        return Constraint(self - other, "<=")

    def __rshift__(self, other: Any) -> Constraint:
        return Constraint(self - other, ">>")

    def __lshift__(self, other: Any) -> Constraint:
        return Constraint(self - other, "<<")

    __rlshift__ = __rshift__
    __rrshift__ = __lshift__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {f'matrix on {self.dims}' if self.dims else 'number'}>"

    def _like(self, other: Any) -> Expression:
        """Return `other` as an expression of this size. Zero stands for the zero matrix."""
        term = as_expression(other, "a constant")
        if term.side == self.side:
            if min(len(term.dims), len(self.dims)) > 1 and term.dims != self.dims:
                raise InputError(f"cannot combine matrices with dims {self.dims} and {term.dims}")
            return term
        if not (term.dims or term.atoms or term.affine.linear or term.affine.constant.any()):
            return Expression(self.dims, Affine({}, np.zeros(self.side**2)))
        hint = "" if term.dims and self.dims else "; multiply the number by an identity matrix"
        raise InputError(f"cannot combine sides {self.side} and {term.side}{hint}")

    def _times_matrix(self, matrix: Expression) -> Expression:
        if self.side != 1 or self.atoms:
            raise InputError("only an affine number can multiply a matrix; see tensor, congruence")
        column = sparse.csr_array(matrix.affine.constant[:, None])
        return Expression(matrix.dims, self.affine.mapped(column, matrix.coarseness))


class Variable(Expression):
    """An unknown matrix or number."""

    def __init__(self, dims: Dims, rows: Array, *, positive: bool, unit_trace: bool) -> None:
        """Give one real unknown to each of the packed matrix's `rows`."""
        size, count = prod(dims) ** 2, len(rows)
        basis = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(size, count))
        super().__init__(dims, Affine({self: basis}, np.zeros(size)))
        self.rows, self.positive, self.unit_trace = rows, positive, unit_trace


class Image(Expression):
    """sum K X K^H, kept in that form so that an entropy of it can be a block on X alone."""

    def __init__(
        self, source: Expression, kraus: Array, dims: Dims, coarseness: float = 1.0
    ) -> None:
        super().__init__(dims, None)
        self.coarseness = max(coarseness, source.coarseness)
        if isinstance(source, Image):
            terms = (abs(kraus[:, None]) @ abs(source.kraus)).max(axis=-1, keepdims=True)
            kraus = kraus[:, None] @ source.kraus
            kraus *= abs(kraus).max(axis=-1, keepdims=True) > NOISE * terms
            kraus = kraus.reshape(-1, self.side, source.source.side)
            source = source.source
        self.source: Expression = source
        self.kraus: Array = kraus

    @cached_property
    def affine(self) -> Affine:  # type: ignore[override]
        """The coefficients, which a large dilated state never needs."""
        outputs, inputs = self.kraus.shape[1:]
        rows = sparse.csr_array(self.kraus.reshape(len(self.kraus), -1))
        pairs = sparse.coo_array(rows.T @ rows.conj())
        (a, i), (b, j) = np.divmod(pairs.row, inputs), np.divmod(pairs.col, inputs)
        entries = (pairs.data, (a + outputs * b, i + inputs * j))
        sizes = abs(self.kraus).max(axis=2)
        terms = (sizes.T @ sizes) * (1 + 1j * np.sign(np.subtract.outer(*[range(outputs)] * 2)))
        matrix, _ = cleared(packed_map(entries, outputs, inputs), abs(pack(terms, True)))
        return self.source.affine.mapped(matrix, self.coarseness)


@dataclass(frozen=True, eq=False)
class Constraint:
    """A comparison of two expressions. Keep it to ask a result for its dual."""

    difference: Expression
    """The left side less the right."""
    relation: str

    def __post_init__(self) -> None:
        if self.relation in ("<=", ">=") and self.difference.side > 1:
            raise InputError(f"{self.relation} compares numbers; use << or >> for matrices")

    def __bool__(self) -> bool:
        raise InputError(
            "a constraint has no truth value; write a <= x <= b as two constraints, "
            "and put a QuTiP object to the right of an expression"
        )


def as_expression(value: Any, name: str) -> Expression:
    """Return an expression as it is, and a number, a ket or a matrix as a constant one."""
    if isinstance(value, Expression):
        return value
    array = as_array(value.full() if is_qobj(value) else value, name)
    times = coarseness(value)
    if not array.ndim:
        if array.dtype.kind == "c":
            raise InputError(f"{name} must be real, but is {value}")
        return Expression((), Affine({}, array.reshape(1), 0.0, times))
    given = np.outer(array, array.conj()) if getattr(value, "isket", False) else value
    matrix = without_rounding(as_hermitian(given, name), times)
    if times > 1 and abs((trace := matrix.trace().real) - 1) < times * noise_level(len(matrix)):
        matrix = matrix / trace
    return Expression(space_of(value, len(matrix)).dims, Affine({}, pack(matrix, True), 0.0, times))


def packed_map(entries: tuple[Array, tuple[Array, Array]], outputs: int, inputs: int) -> Matrix:
    """Take a map's (values, (rows, columns)) on stacked columns to packed coordinates."""
    stacked = sparse.csr_array(entries, shape=(outputs**2, inputs**2))
    packed = (packing_matrix(outputs, True) @ stacked @ packing_matrix(inputs, True).conj().T).real
    packed = sparse.csr_array(packed, copy=True)
    packed.eliminate_zeros()
    return packed


def diagonal_rows(side: int) -> Array:
    """Return where a packed complex matrix holds its diagonal."""
    return np.arange(1, side + 1) ** 2 - 1


def imaginary_rows(side: int) -> Array:
    """Mark where a packed complex matrix holds imaginary parts."""
    columns = np.repeat(np.arange(side), 2 * np.arange(side) + 1)
    return (np.arange(side**2) - columns**2) % 2 == 1
