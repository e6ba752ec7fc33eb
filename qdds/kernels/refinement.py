"""Fills the sparse Newton matrix, and solves with its factors, refined by conjugate residuals.

A sparse matrix is as in `qdds.kernels.entries`. A state is the vector (dx, w, ds, dy), and a
residual has the rows of the matrix in `qdds.core.newton.quasidefinite`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import spsolve_triangular

from qdds.arrays import Array
from qdds.kernels.entries import Entries, add_product
from qdds.kernels.jit import kernel, summing_kernel
from qdds.kernels.ldl import Elimination, factorise
from qdds.kernels.path import largest
from qdds.kernels.uncompiled import replaced_by
from qdds.kernels.vectors import add, dot, joined

System = tuple[Entries, Entries, Entries, Array, int]
"""A, S, U, signs, and the number of rows that belong to sets."""
Factors = tuple[Entries, Entries, Array, Array, Array]
"""The unit triangles of L D U without their diagonals and in pivot order, D, and the pivots' rows
and columns."""

_PRODUCT_ERROR = 2e-16
_PLAIN_STEPS, _MAX_STEPS = 2, 30
_PATIENCE = 4
_DENSE_SIDE = 700
"""Up to here, filling a dense triangle takes less than SciPy's checks on a sparse one."""


class Split(NamedTuple):
    """A, and the patterns of S and U. Of the barriers' own S, the `moved` entries go to U."""

    A: Entries
    S: tuple[Array, Array]
    U: tuple[Array, Array]
    signs: Array
    set_rows: int
    kept: Array
    moved: Array


class Filling(NamedTuple):
    """The map from (S, U, 1) to the matrix's upper triangle, and its pivots' places and signs."""

    terms: Entries
    diagonal: Array
    signs: Array
    variables: int


@kernel
def system_at(split: Split, core: Array, factor: Array) -> System:
    """Return the system, for the entries of the barriers' own S and U."""
    A, S, U, signs, set_rows, kept, moved = split
    values, roots = np.empty(len(kept)), np.empty(len(moved))
    for at in range(len(kept)):
        values[at] = core[kept[at]]
    for at in range(len(moved)):
        roots[at] = np.sqrt(core[moved[at]])
    return A, (S[0], S[1], values), (U[0], U[1], joined(factor, roots)), signs, set_rows


@kernel
def fill(filling: Filling, system: System, primal: float, dual: float) -> Array:
    """Return the matrix's entries, with each pivot moved away from 0, in the direction of its sign.

    A pivot ends its column. A negative one stands for a row of A, and is shifted as if that row
    were scaled to a largest entry of 1.
    """
    terms, diagonal, signs, variables = filling
    entries, one = np.zeros(diagonal[-1] + 1), np.empty(1)
    one[0] = 1.0
    add_product(*terms, joined(joined(system[1][2], system[2][2]), one), entries)
    start = 0
    for column in range(len(diagonal)):
        end = diagonal[column]
        shift = primal if column < variables else 0.0
        if signs[column] < 0:
            size = 0.0
            for at in range(start, end):
                size = max(size, abs(entries[at]))
            shift = dual * size**2 if size > 0 else dual
        entries[end] += signs[column] * (shift + 5 * _PRODUCT_ERROR * abs(entries[end]))
        start = end + 1
    return entries


@kernel
def factors_of(plan: Elimination, entries: Array) -> Factors:
    """Factor the matrix with these entries."""
    lower, pivots = factorise(plan, entries)
    rows, columns = plan.by_columns.indices, plan.columns
    return (rows, columns, lower), (columns, rows, lower), pivots, plan.order, plan.order


@summing_kernel
@replaced_by(lambda one, other, weights: (one * weights) @ (other * weights))
def _inner(one: Array, other: Array, weights: Array) -> float:
    total = 0.0
    for at in range(len(one)):
        total += (one[at] * weights[at]) * (other[at] * weights[at])
    return total


def _weigh_in_numpy(
    weights: Array, allowed: float, columns: Array, values: Array, vector: Array
) -> None:
    weights[:] = 1 / (
        np.fmax.reduce(_PRODUCT_ERROR * abs(values * vector[columns]), initial=allowed) + 1e-100
    )


@kernel
@replaced_by(_weigh_in_numpy)
def _weigh(weights: Array, allowed: float, columns: Array, values: Array, vector: Array) -> None:
    """Allow an error no smaller than the rounding in a sparse matrix times `vector`."""
    for at in range(len(values)):
        rounding = _PRODUCT_ERROR * abs(values[at] * vector[columns[at]])
        if rounding > allowed:
            allowed = rounding
    for at in range(len(weights)):
        weights[at] = 1 / (allowed + 1e-100)


def _substitute_in_numpy(factors: Factors, residual: Array) -> Array:
    lower, upper, pivots, order, columns = factors
    shape, step = (len(order),) * 2, np.empty(len(order))

    def solved(triangle: Entries, right: Array, is_lower: bool) -> Array:
        if len(order) > _DENSE_SIDE:
            matrix = sparse.csc_array((triangle[2], triangle[:2]), shape)
            return spsolve_triangular(matrix, right, is_lower, unit_diagonal=True)
        matrix = np.zeros(shape, order="F")
        matrix[triangle[:2]] = triangle[2]
        return blas.dtrsv(matrix, right, lower=is_lower, diag=True)

    step[columns] = solved(upper, solved(lower, -residual[order], True) / pivots, False)
    return step


@kernel
@replaced_by(_substitute_in_numpy)
def _substitute(factors: Factors, residual: Array) -> Array:
    """Return the step that cancels `residual`, by the factors."""
    (below, beside, lower), (above, right, upper), pivots, order, columns = factors
    work, step = np.empty(len(order)), np.empty(len(order))
    for at in range(len(order)):
        work[at] = -residual[order[at]]
    for at in range(len(lower)):
        work[below[at]] -= lower[at] * work[beside[at]]
    for at in range(len(order)):
        work[at] /= pivots[at]
    for at in range(len(upper) - 1, -1, -1):
        work[above[at]] -= upper[at] * work[right[at]]
    for at in range(len(order)):
        step[columns[at]] = work[at]
    return step


@kernel
def _move(system: System, factors: Factors, residual: Array, state: Array) -> None:
    """Add to `state` the change that the factors propose against `residual`."""
    A, S, U, signs, set_rows = system
    step = _substitute(factors, residual)
    rows = len(state) - len(step) - set_rows
    inner = len(state) - 2 * rows
    ds, dy = np.zeros(rows), state[inner + rows :]
    add_product(*A, step, ds)
    add(state, 1.0, step[:inner])
    add(state[inner : inner + rows], 1.0, ds)
    add(dy[set_rows:], 1.0, step[inner:])
    add_product(*S, ds, dy)
    add_product(*U, step[inner - len(signs) :], dy)


@kernel
def _excess(system: System, d: Array, state: Array, out: Array) -> None:
    """Fill `out` with the left sides less the right sides.

    They come from dy itself, not from the products that the factored matrix holds, so that the
    cancellation in those is refined away too.
    """
    A, _, U, signs, set_rows = system
    variables, rows = len(d), len(state) - len(out) - set_rows
    inner = variables + len(signs)
    for at in range(variables):
        out[at] = -d[at]
    for at in range(variables, inner):
        out[at] = -signs[at - variables] * state[at]
    for at in range(inner, len(out)):
        out[at] = state[at + set_rows]
    add_product(A[1], A[0], A[2], state[inner + rows :], out)
    add_product(U[1], U[0], U[2], state[inner:], out[variables:])


@kernel
def _refine(system: System, factors: Factors, d: Array, allowed: Array, state: Array) -> float:
    """Move `state` until its error, in units of the error allowed, is 1 or stalls."""
    A, U, size = system[0], system[2], len(factors[2])
    variables, inner = len(d), len(d) + len(system[3])
    ds, dy = state[inner:], state[(len(state) + inner) // 2 :]
    excess, weights = np.empty(size), np.empty(size)
    _excess(system, d, state, excess)
    for _ in range(_PLAIN_STEPS):
        _move(system, factors, excess, state)
        _excess(system, d, state, excess)
        unrounded = 0.0
        for part, start, end in ((0, 0, variables), (1, variables, inner), (2, inner, size)):
            unrounded += dot(excess[start:], excess[start:end]) / (allowed[part] + 1e-100) ** 2
        if unrounded <= size:
            return np.sqrt(unrounded / size)
    _weigh(weights[:variables], allowed[0], A[0], A[2], dy)
    _weigh(weights[variables:inner], allowed[1], U[0], U[2], ds)
    _weigh(weights[inner:], allowed[2], A[1], A[2], state)
    error = record = _inner(excess, excess, weights) / size

    # The shifts spoil a few directions, in which plain refinement would crawl.
    moves, effects, waited = [state], [excess], 0
    while 1 < error < np.inf and waited < _PATIENCE and len(moves) <= _MAX_STEPS:
        move, effect = np.zeros(len(state)), np.empty(size)
        _move(system, factors, excess, move)
        _excess(system, np.zeros(variables), move, effect)
        for earlier in range(1, len(moves)):
            other = effects[earlier]
            overlap = _inner(effect, other, weights) / _inner(other, other, weights)
            add(effect, -overlap, other)
            add(move, -overlap, moves[earlier])
        length = _inner(effect, effect, weights)
        if not 0 < length < np.inf:
            break
        moves.append(move)
        effects.append(effect)
        add(state, -_inner(excess, effect, weights) / length, move)
        _excess(system, d, state, excess)
        error = _inner(excess, excess, weights) / size
        record, waited = (error, 0) if error < 0.5 * record else (record, waited + 1)
    return np.sqrt(error) if error < np.inf else np.inf


@kernel
def solve_refined(
    system: System, factors: Factors, p: Array, d: Array, q: Array, allowed: Array, share: float
) -> tuple[Array, Array, Array, float]:
    """Return dx, ds and dy for each right side, and the worst error in units of `allowed`.

    `allowed` bounds the mean residual in the rows of dx, of w and of the equalities. It starts
    as zeros at each point, and grows to the `share` of the infeasibility that its steps remove.
    The system may end in lifted variables and their equalities, which the caller does not see.
    """
    allowed[0] = max(allowed[0], share * largest(d.ravel()))
    allowed[1] = 10 * share
    allowed[2] = max(allowed[2], share * largest(p.ravel()))
    S, signs, set_rows = system[1], system[3], system[4]
    lifted = (len(factors[2]) + set_rows - len(signs) - d.shape[1] - p.shape[1]) // 2
    variables, rows = d.shape[1] + lifted, p.shape[1] + lifted
    inner = variables + len(signs)
    dx, ds, dy, worst = np.zeros(d.shape), np.zeros(p.shape), np.zeros(p.shape), 0.0
    for side in range(len(p)):
        # With dx = 0 and w = 0, this holds A dx - ds = p and dy - S ds - U w = q, as moves do.
        state, pull = np.zeros(inner + 2 * rows), joined(d[side], np.zeros(lifted))
        add(state[inner : inner + rows], -1.0, p[side])
        add(state[inner + rows : inner + rows + set_rows], 1.0, q[side, :set_rows])
        add_product(*S, state[inner:], state[inner + rows :])
        worst = max(worst, _refine(system, factors, pull, allowed, state))
        add(dx[side], 1.0, state[: d.shape[1]])
        add(ds[side], 1.0, state[inner : inner + set_rows])
        add(dy[side], 1.0, state[inner + rows : len(state) - lifted])
    return dx, ds, dy, worst
