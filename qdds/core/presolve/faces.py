"""Facial reduction: the subspace to which `tr(O_i X) = v_i` confines a matrix X >= 0.

Multipliers y *expose* a face if `E = sum y_i O_i >= 0` and `y'v = 0`. Then `tr(E X) = 0`, so
every feasible X lives in the kernel of E.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qdds.arrays import Array, Matrix
from qdds.core import clock
from qdds.core.presolve.span import Span, span_of
from qdds.core.storage import best_storage, largest_entries
from qdds.kernels.eigen import eigh
from qdds.kernels.matrices import cholesky
from qdds.kernels.packing import pack, unpack
from qdds.kernels.path import largest
from qdds.kernels.semidefinite import turned

ZERO = 1e-14
"""A value or an eigenvalue this small, beside the size of X, is taken for a rounded zero."""

_DEPENDENT = 1e-11
_CONSISTENT = 1e-9
_CLEARLY_POSITIVE = 1e-8
_GAP = 1e-4
"""Only directions in which E is at least this share of its norm leave the face."""

_LENGTHS = 2.0 ** np.r_[-20:1, 3:14]

Shape = tuple[int, int, int]
"""A side as a product: before, a tensor factor, and after."""


class Face(NamedTuple):
    """Every feasible X is `basis @ Y @ basis^H` for some Y >= 0."""

    basis: Array
    """Orthonormal columns."""
    exposing: Array
    """A row of multipliers for each round. Each exposes a face of what the rounds before left."""


class Centre(NamedTuple):
    """Where the search for the analytic centre ended."""

    multipliers: Array
    """Their combination of the operators is positive definite, and near the centre's inverse."""
    exposing: Array | None
    """Set if there is no centre because there is no interior."""


def find_face(
    operators: Array, values: Array, *, search: bool = False, span: Span | None = None
) -> Face | None:
    """Find the face of the semidefinite cone that holds every X with `tr(O_i X) = v_i`.

    Parameters
    ----------
    operators, values
        A stack of Hermitian matrices, which may be dependent, and a value for each.
    search
        Whether to look for a general exposing vector when the cheap tests find none. These know
        semidefinite rows of value zero, and singular marginals, the whole of X among them.
    span
        That of the flattened operators, if they have norm 1 and it is known.

    Returns
    -------
    Face or None
        None if no proper face was found. The equations still have a solution on a returned face.
    """
    norms = np.ones(len(values))
    if span is None:
        norms = np.sqrt(np.vecdot(flatten(operators), flatten(operators)))
        if not norms.any():
            return None
        norms[norms == 0] = 1
        operators, values = operators * (1 / norms[:, None, None]), values / norms
        span = span_of(flatten(operators), _DEPENDENT)
    basis, rounds = np.eye(operators.shape[1]), []
    while found := _reduce_once(operators, values, span, search):
        clock.check()
        inner, exposing = found
        operators = congruence(operators, inner)
        span = span_of(flatten(operators), _DEPENDENT)
        if abs(span.relations @ values).max(initial=0) > _CONSISTENT * abs(values).max():
            break
        basis = basis @ inner
        rounds.append(exposing / norms)
    return Face(basis, np.array(rounds)) if rounds else None


def _reduce_once(
    operators: Array, values: Array, span: Span, search: bool
) -> tuple[Array, Array] | None:
    # The marginal goes first, because any other reduction hides the tensor product.
    factors = fixed_factors(operators.shape[1], operators.dtype.kind == "c", span)
    if found := singular_marginal(values, span, factors):
        return found
    exposing = _semidefinite_rows(operators, values)
    if exposing is None and search:
        centre = analytic_centre(operators, values, 0, span)
        exposing = centre.exposing if centre else None
    if exposing is None:
        return None
    basis = kernel_of(combine(exposing, operators))
    return (basis, exposing) if 0 < basis.shape[1] < len(basis) else None


def flatten(operators: Array) -> Array:
    """Return a stack of Hermitian matrices as real rows with the same inner products."""
    count, rows, columns = operators.shape
    return np.ascontiguousarray(operators).reshape(count, rows * columns).view(float)


def combine(multipliers: Array, operators: Array) -> Array:
    """Return `sum_i y_i O_i` for real y, or a stack of such sums if y has rows."""
    flat = (multipliers @ flatten(operators)).view(operators.dtype)
    return flat.reshape(multipliers.shape[:-1] + operators.shape[1:])


def congruence(operators: Array, basis: Array) -> Array:
    """Return `basis^H O basis` for each Hermitian O of a stack."""
    return basis.conj().T @ operators @ basis


def kernel_of(exposed: Array) -> Array:
    """Return an orthonormal basis for where a semidefinite matrix is not clearly positive."""
    eigenvalues, vectors = np.linalg.eigh(exposed)
    return vectors[:, eigenvalues <= _GAP * eigenvalues[-1]]


def _semidefinite_rows(operators: Array, values: Array) -> Array | None:
    """Sum the semidefinite rows whose value is zero."""
    is_zero = abs(values) <= ZERO * abs(values).max()
    if not is_zero.any():
        return None
    diagonals = operators.diagonal(axis1=1, axis2=2).real
    signs = np.sign(diagonals.sum(axis=1))
    diagonals = diagonals * signs[:, None]
    likely = (diagonals.min(axis=1) >= -ZERO) & (diagonals.max(axis=1) > _GAP)
    rows = np.flatnonzero(likely & is_zero)
    if len(rows):
        rows = rows[np.linalg.eigvalsh(operators[rows] * signs[rows, None, None])[:, 0] >= -ZERO]
    if not len(rows):
        return None
    exposing = np.zeros(len(values))
    exposing[rows] = signs[rows]
    return exposing


def fixed_factors(side: int, is_complex: bool, span: Span) -> list[Shape]:
    """Return the tensor factors on which the rows fix the marginal, given their flattened span.

    A factor's marginal is fixed if a random operator on that factor lies in the span, whose
    basis may be sparse.
    """
    shapes, probes = _factors(side, is_complex, len(span.mix))
    if not shapes:
        return []
    errors = largest_entries(probes - probes @ span.basis.T @ span.basis, 1)
    return [shapes[index] for index in np.flatnonzero(errors < _DEPENDENT)]


def singular_marginal(
    values: Array, span: Span, factors: list[Shape]
) -> tuple[Array, Array] | None:
    """Find which of the `fixed_factors` has a singular marginal; return basis and exposing.

    Any solution of the equations, positive or not, shows such a marginal.
    """
    if not factors:
        return None
    solution, side, best = (span.mix @ values) @ span.basis, math.prod(factors[0]), None
    solution = solution.view(complex if len(solution) > side**2 else float)
    for shape in factors:
        before, _, after = shape
        marginal = np.einsum("aibajb->ij", solution.reshape(shape * 2), order="C")
        if cholesky(marginal, _CLEARLY_POSITIVE * largest(solution.view(float)), marginal.copy()):
            continue
        eigenvalues, vectors = np.linalg.eigh(marginal)
        null = abs(eigenvalues) <= ZERO * eigenvalues[-1]
        lost = np.count_nonzero(null) * before * after
        if 0 < lost < side and (best is None or lost > best[0]):
            best = lost, before, after, vectors[:, ~null], vectors[:, null]
    if best is None:
        return None
    _, before, after, support, kernel = best
    exposed = flatten(_embed(kernel @ kernel.conj().T, before, after)[None])[0]
    return _embed(support, before, after), (span.basis @ exposed) @ span.mix


def _embed(matrix: Array, before: int, after: int) -> Array:
    product = np.einsum("ab,ij,cd->aicbjd", np.eye(before), matrix, np.eye(after))
    return product.reshape(before * len(matrix) * after, -1)


def _shapes(side: int) -> Iterator[Shape]:
    for factor in range(2, side + 1):
        for before in range(1, side // factor + 1):
            if side % (before * factor) == 0:
                yield before, factor, side // (before * factor)


@lru_cache(maxsize=16)
def _factors(side: int, is_complex: bool, rank: int) -> tuple[list[Shape], Matrix]:
    """Return the factors small enough for `rank` rows to fix, and a random operator on each."""
    random = np.random.default_rng(0)
    shapes = [
        shape
        for shape in _shapes(side)
        if (shape[1] ** 2 if is_complex else shape[1] * (shape[1] + 1) // 2) <= rank
    ]
    parts = 1 + is_complex
    probes = sparse.csr_array((0, parts * side**2))
    for before, factor, after in shapes:
        real, imaginary = random.normal(size=(2, factor, factor)) / factor
        matrix = real + 1j * imaginary if is_complex else real
        probe = flatten(_embed(matrix + matrix.conj().T, before, after)[None])
        probes = sparse.vstack([probes, sparse.csr_array(probe)], format="csr")
    return shapes, best_storage(probes)


def analytic_centre(
    operators: Array, values: Array, depth: float = 0.2, span: Span | None = None
) -> Centre | None:
    """Solve the auxiliary problem `min y'v - ln det S`, `S = sum y_i O_i`, by Newton's method.

    Its minimum is the inverse of the analytic centre of the feasible set. If that set has no
    interior, y runs off along an exposing vector, and the Newton step converges to that vector
    much faster than y does. In a basis where S = I the step is I - X, for the least-norm solution X
    of the equations, so the search ends as soon as the eigenvalues of that X exceed `depth`.

    Returns None if the identity's projection on the operators is not a positive definite start.
    """
    side = operators.shape[1]
    span = span or span_of(flatten(operators), _DEPENDENT)
    rows = span.basis.copy().view(operators.dtype).reshape(-1, side, side)
    values = span.mix @ values
    y = np.trace(rows, axis1=1, axis2=2).real
    eigenvalues, vectors = np.linalg.eigh(combine(y, rows))
    size = y @ values
    if not (eigenvalues[0] > _GAP and size > 0):
        return None
    values = values * side / size
    frame = np.ascontiguousarray((vectors / np.sqrt(eigenvalues)).conj().T)
    packed = pack(rows, is_complex := rows.dtype.kind == "c")
    least, exposing = 100 * ZERO, None
    for _ in range(80):
        clock.check()
        solution, multipliers = _least_norm(turned(frame, packed), values)
        eigenvalues, rotation = eigh(unpack(solution, side, is_complex))
        step = y - multipliers
        noise = ZERO * side * np.linalg.norm(y)
        if eigenvalues[0] < 0.5 and (defect := _defect(step, rows, values, least)) < least:
            least, exposing = defect, step / np.linalg.norm(step) @ span.mix
        if least <= ZERO:
            break
        if eigenvalues[0] > noise:
            least, exposing = np.nan, None  # There is an interior, so no later step exposes.
        if eigenvalues[0] > max(noise, depth):
            break
        if noise > 1 or eigenvalues.sum() < 0:
            break
        length = _step_length(eigenvalues)
        y = y + length * step
        frame = rotation @ frame / np.sqrt(1 + length * (1 - eigenvalues))[:, None]
    return Centre(y @ span.mix, exposing)


def _least_norm(operators: Array, values: Array) -> tuple[Array, Array]:
    """Return the least X with `tr(O_i X) = v_i`, and its weights on the operators; all packed."""
    count = len(values)
    reflections, scales, _ = lapack.dgeqrt(min(count, 16), operators.T, overwrite_a=True)
    triangle, coordinates = reflections[:count], np.zeros((len(reflections), 1))
    coordinates[:count, 0] = lapack.dtrtrs(triangle, values, trans=1)[0]
    packed = lapack.dgemqrt(reflections, scales, coordinates)[0][:, 0]
    weights = lapack.dtrtrs(triangle, coordinates[:count, 0])[0]
    return packed, weights


def _defect(y: Array, rows: Array, values: Array, most: float) -> float:
    """Measure how far y is from exposing, up to `most`.

    Rounded data may lie outside the cone, with y'v < 0.
    """
    y = y / np.sqrt(y @ y)
    value = float(y @ values / np.sqrt(values @ values))
    if not (defect := max(value, -value / 100)) < most:
        return most
    return max(defect, -float(np.linalg.eigvalsh(combine(y, rows))[0]))


def _step_length(eigenvalues: Array) -> float:
    """Search along I - X, from X's eigenvalues.

    Beyond the full Newton step, only a leap is worth the disturbance to what has settled.
    """
    rates = 1 - eigenvalues
    lengths = _LENGTHS
    factors = 1 + lengths[:, None] * rates
    disturbance = lengths * abs(rates[rates < 0.5]).max(initial=0)
    allowed = (factors.min(axis=1) > 0.1) & ((lengths <= 1) | (disturbance < 0.3))
    allowed[0] = True
    merit = lengths[allowed] * (eigenvalues @ rates) - np.log(abs(factors[allowed])).sum(axis=1)
    return float(lengths[allowed][merit.argmin()])
