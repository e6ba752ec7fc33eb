"""Variables, and the affine maps between matrices."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, coarseness
from qdds.errors import InputError
from qdds.kernels.packing import pack, unpack
from qdds.model.expression import (
    Expression,
    Image,
    Variable,
    as_expression,
    diagonal_rows,
    imaginary_rows,
    packed_map,
)
from qdds.quantum import subsystems
from qdds.quantum.channel import as_channel
from qdds.quantum.operators import as_operator, is_qobj
from qdds.quantum.states import as_positive
from qdds.quantum.subsystems import as_dims, as_subsystems, others, tracing_kraus

MAX_SIDE = 256
MAX_DIAGONAL_SIDE = 2048


def scalar() -> Expression:
    """Return an unknown real number."""
    return Variable((), np.zeros(1, int), positive=False, unit_trace=False)


def hermitian(dims: Any, *, real: bool = False, diagonal: bool = False) -> Expression:
    """Return an unknown Hermitian matrix.

    Parameters
    ----------
    dims : int or list of int
        Its side, or the dimensions of its subsystems.
    real, diagonal : bool
        Confine it to real, or to diagonal, matrices. `real` is not needed for speed: a problem
        with real data is solved in real arithmetic anyway.
    """
    return _variable(dims, real, diagonal, positive=False, unit_trace=False)


def positive(dims: Any, *, real: bool = False, diagonal: bool = False) -> Expression:
    """Return an unknown positive semidefinite matrix. The arguments are `hermitian`'s."""
    return _variable(dims, real, diagonal, positive=True, unit_trace=False)


def state(dims: Any, *, real: bool = False, diagonal: bool = False) -> Expression:
    """Return an unknown density matrix. The arguments are `hermitian`'s."""
    return _variable(dims, real, diagonal, positive=True, unit_trace=True)


def _variable(dims: Any, real: bool, diagonal: bool, **known: bool) -> Expression:
    dims = as_dims(dims)
    side, limit = prod(dims), MAX_DIAGONAL_SIDE if diagonal else MAX_SIDE
    if side > limit:
        raise InputError(f"dims {dims} give a variable of side {side}, but the limit is {limit}")
    if diagonal:
        return Variable(dims, diagonal_rows(side), **known)
    rows = np.flatnonzero(~imaginary_rows(side)) if real else np.arange(side**2)
    return Variable(dims, rows, **known)


def as_affine(value: Any, function: str) -> Expression:
    """Return the argument of `function` as an expression with no atom in it."""
    expression = as_expression(value, f"the argument of {function}")
    if expression.atoms:
        inside = expression.atoms[0][1].name
        raise InputError(f"{function} needs an affine argument, but was given {inside}")
    return expression


def _has_matrix_atoms(x: Any) -> bool:
    atoms = x.atoms if isinstance(x, Expression) else ()
    return {atom.kind for _, atom in atoms} == {"perspective"}


def _through(linear: Callable[[Expression], Expression], x: Expression) -> Expression:
    """Apply a positive map to a matrix with atoms. That keeps the curvature of each."""
    plain = linear(Expression(x.dims, x.affine))

    def step(matrix: Expression) -> Expression:
        return linear(Expression(x.dims, matrix.affine))

    own = trace if linear is trace else step
    atoms = tuple((weight, replace(atom, maps=(*atom.maps, own))) for weight, atom in x.atoms)
    return Expression(plain.dims, plain.affine, atoms)


def trace(x: Any) -> Expression:
    """Return tr X."""
    if _has_matrix_atoms(x):
        return _through(trace, x)
    x = as_affine(x, "trace")
    rows = diagonal_rows(x.side)
    row = sparse.csr_array((np.ones(x.side), rows, [0, x.side]), shape=(1, x.side**2))
    return Expression((), x.affine.mapped(row))


def expectation(operator: Any, x: Any) -> Expression:
    """Return tr(O X), for a constant Hermitian `operator` O."""
    matrix = _constant(operator, "operator")
    if _has_matrix_atoms(x):
        as_positive(matrix, f"the operator of an expectation of {x.atoms[0][1].name}")
        return _through(partial(expectation, operator), x)
    x = as_affine(x, "expectation")
    _expect_side(x, len(matrix), "operator")
    row = sparse.csr_array(pack(matrix, True)[None])
    return Expression((), x.affine.mapped(row, coarseness(operator)))


def apply(channel: Any, x: Any) -> Expression:
    """Return N(X), for a channel N in any form."""
    if _has_matrix_atoms(x):
        return _through(partial(apply, channel), x)
    x, channel = as_affine(x, "apply"), as_channel(channel)
    _expect_side(x, channel.input.side, "channel")
    keeps_dims = channel.output.dims == (x.side,) == channel.input.dims
    dims = x.dims if keeps_dims else channel.output.dims
    return Image(x, channel.kraus, dims, channel._coarseness)


def congruence(operator: Any, x: Any, dims: Any = None) -> Expression:
    """Return K X K^H, for any constant `operator` K. `dims` splits the result into subsystems."""
    if _has_matrix_atoms(x):
        return _through(partial(congruence, operator, dims=dims), x)
    x, matrix = as_affine(x, "congruence"), as_operator(operator, "operator")
    _expect_side(x, matrix.shape[1], "operator")
    if dims is None and is_qobj(operator):
        dims = operator.dims[0]
    elif dims is None:
        dims = x.dims if x.dims and len(matrix) == x.side else len(matrix)
    return Image(x, matrix[None], as_dims(dims, side=len(matrix)), coarseness(operator))


def partial_trace(x: Any, over: Any) -> Expression:
    """Trace out the subsystem, or the list of subsystems, `over`."""
    if _has_matrix_atoms(x):
        return _through(partial(partial_trace, over=over), x)
    x = as_affine(x, "partial_trace")
    over = as_subsystems(over, x.dims, "over")
    source, kraus = (x.source, x.kraus) if isinstance(x, Image) else (x, np.eye(x.side)[None])
    dims = tuple(x.dims[index] for index in others(x.dims, over))
    return Image(source, tracing_kraus(kraus, x.dims, over), dims, x.coarseness)


def partial_transpose(x: Any, over: Any) -> Expression:
    """Transpose the subsystem, or the list of subsystems, `over`."""
    x = as_affine(x, "partial_transpose")
    places = np.arange(x.side**2).reshape(x.side, x.side)
    moved = subsystems.partial_transpose(places, x.dims, as_subsystems(over, x.dims, "over"))
    entries = (np.ones(places.size), (places.ravel(), moved.ravel()))
    return Expression(x.dims, x.affine.mapped(packed_map(entries, x.side, x.side)))


def tensor(left: Any, right: Any) -> Expression:
    """Return the tensor product of a constant and an expression, in either order."""
    left, right = as_affine(left, "tensor"), as_affine(right, "tensor")
    on_left = not left.affine.linear
    x = right if on_left else left
    matrix = _constant(left if on_left else right, "one factor of tensor")
    side = len(matrix) * x.side
    a, b = (index[:, None] for index in np.nonzero(matrix))
    j, i = np.divmod(np.arange(x.side**2), x.side)
    outer, within = (x.side, 1) if on_left else (1, len(matrix))
    rows = (outer * a + within * i) + side * (outer * b + within * j)
    values, rows, columns = map(np.ravel, np.broadcast_arrays(matrix[a, b], rows, i + x.side * j))
    packed = packed_map((values, (rows, columns)), side, x.side)
    times = max(left.coarseness, right.coarseness)
    return Expression(left.dims + right.dims, x.affine.mapped(packed, times))


def mixture(weights: Any, operators: Any) -> Expression:
    """Return sum_i W_ii O_i: constant `operators` weighted by the diagonal of `weights`."""
    weights = as_affine(weights, "mixture")
    terms = [as_expression(operator, f"operators[{at}]") for at, operator in enumerate(operators)]
    if len(terms) != weights.side:
        raise InputError(f"weights has side {weights.side}, but there are {len(terms)} operators")
    if any(term.affine.linear or term.side != terms[0].side for term in terms):
        raise InputError("the operators of mixture must be constants of one size")
    columns = sparse.csr_array(np.array([term.affine.constant for term in terms]).T)
    entries = (columns.data, diagonal_rows(len(terms))[columns.indices], columns.indptr)
    spread = sparse.csr_array(entries, shape=(terms[0].side ** 2, weights.side**2))
    times = max(term.coarseness for term in terms)
    return Expression(terms[0].dims, weights.affine.mapped(spread, times))


def _constant(value: Any, name: str) -> Array:
    expression = as_expression(value, name)
    if expression.affine.linear or expression.atoms:
        raise InputError(f"{name} must be a constant: a product of variables is not affine")
    return unpack(expression.affine.constant, expression.side, True)


def _expect_side(x: Expression, side: int, name: str) -> None:
    if x.side != side:
        raise InputError(f"{name} acts on dimension {side}, but the matrix has side {x.side}")
