"""Eigenvectors of Hermitian matrices. On a small one, LAPACK spends most of its time on calls.

Reflections make the matrix tridiagonal, and shifted QR steps make it diagonal. Both act on the
rows of one unitary, which are contiguous.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel, summing_kernel
from qdds.kernels.uncompiled import replaced_by

_LAPACK_FROM = 4096
"""Real numbers in the matrix: side 64, or 46 if it is complex."""
_ROUNDING = 1.2e-16
_TINY = 1e-140
"""A smaller share of the largest entry counts as zero, so that no square underflows."""
_MOST_STEPS = 30
"""For each eigenvalue. Two are usual."""


def _by_lapack(matrix: Array) -> tuple[Array, Array]:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return eigenvalues, np.conj(vectors.T, order="C")


@kernel
@replaced_by(_by_lapack)
def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, ascending, and the unitary U with `U matrix U^H` diagonal.

    Only the lower triangle is read.
    """
    side, rotation = len(matrix), np.zeros(matrix.shape, matrix.dtype)
    if matrix.nbytes < 8 * _LAPACK_FROM:
        both = np.zeros(2 * side)
        eigenvalues, beside = both[:side], both[side:]
        scale = _tridiagonalise(matrix, rotation, eigenvalues, beside)
        if _diagonalise(eigenvalues, beside, rotation.view(np.float64)):
            _sort(eigenvalues, scale, rotation)
            return eigenvalues, rotation
    eigenvalues, vectors = np.linalg.eigh(matrix)
    for i in range(side):
        for j in range(side):
            rotation[i, j] = np.conj(vectors[j, i])
    return eigenvalues, rotation


@summing_kernel
def _tridiagonalise(matrix: Array, rotation: Array, diagonal: Array, beside: Array) -> float:
    """Write U, and the two diagonals of the real `U matrix U^H / scale`. Return the scale."""
    side, scale = len(matrix), 1e-300
    for i in range(side):
        for j in range(i + 1):
            scale = max(scale, abs(matrix[i, j].real), abs(matrix[i, j].imag))
    work = np.empty((side + 2, side), matrix.dtype)
    # Small eigenvalues keep their digits if the reflections start at the large entries.
    places = _ranks(matrix)
    for i in range(side):
        rotation[places[i], i] = 1
        work[places[i], places[i]] = matrix[i, i].real * (1 / scale)
        for j in range(i):
            work[places[i], places[j]] = entry = matrix[i, j] * (1 / scale)
            work[places[j], places[i]] = np.conj(entry)
    for k in range(side - 1, 1, -1):
        _reflect(work, k, rotation)
    for k in range(side):
        diagonal[k] = work[k, k].real
    phase = rotation[0, 0] * 0 + 1
    for k in range(1, side):
        beside[k - 1] = length = np.sqrt(work[k, k - 1].real ** 2 + work[k, k - 1].imag ** 2)
        if length > _TINY:
            phase *= np.conj(work[k, k - 1]) * (1 / length)
            phase *= 1.5 - (phase.real**2 + phase.imag**2) / 2
        for j in range(side):
            rotation[k, j] *= phase
    return scale


@kernel
def _ranks(matrix: Array) -> Array:
    """Return each row's place when they are ordered by the size of their diagonal entries."""
    order, places = np.empty(len(matrix), np.int64), np.empty(len(matrix), np.int64)
    for i in range(len(matrix)):
        at, size = i, abs(matrix[i, i].real)
        while at and abs(matrix[order[at - 1], order[at - 1]].real) > size:
            order[at], at = order[at - 1], at - 1
        order[at] = i
    for at in range(len(matrix)):
        places[order[at]] = at
    return places


@summing_kernel
def _reflect(work: Array, k: int, rotation: Array) -> None:
    """Clear row k of `work` before column k - 1, by I - v v^H. Its two last rows are spare."""
    v, w, rest, last = len(work) - 2, len(work) - 1, 0.0, work[k, k - 1]
    for j in range(k - 1):
        rest += work[k, j].real ** 2 + work[k, j].imag ** 2
    if rest <= _TINY**2:
        return
    size = np.sqrt(last.real**2 + last.imag**2)
    sign = last * (1 / size) if size > _TINY else last * 0 + 1
    length = np.sqrt(rest + size**2)
    work[k, k - 1] = sign * (size + length)
    for j in range(k):
        work[v, j] = np.conj(work[k, j]) * (1 / np.sqrt(length * (length + size)))
    work[k, k - 1], mean = -sign * length, 0.0
    for i in range(k):
        total = last * 0
        for j in range(k):
            total += work[i, j] * work[v, j]
        work[w, i] = total
        mean += (np.conj(work[v, i]) * total).real
    for i in range(k):
        work[w, i] -= mean / 2 * work[v, i]
    for i in range(k):
        own, other = work[v, i], work[w, i]
        for j in range(k):
            work[i, j] -= own * np.conj(work[w, j]) + other * np.conj(work[v, j])
    for j in range(len(rotation)):
        work[w, j] = 0
    for i in range(k):
        own = np.conj(work[v, i])
        for j in range(len(rotation)):
            work[w, j] += own * rotation[i, j]
    for i in range(k):
        own = work[v, i]
        for j in range(len(rotation)):
            rotation[i, j] -= own * work[w, j]


@kernel
def _diagonalise(diagonal: Array, beside: Array, rows: Array) -> bool:
    """Clear `beside` by plane rotations, which `rows` follow. Return whether that converged."""
    last = len(diagonal) - 1
    for _ in range((_MOST_STEPS + 1) * len(diagonal)):
        if last <= 0:
            return abs(diagonal[0]) < np.inf
        first = last
        while first and not beside[first - 1] ** 2 <= (
            _ROUNDING**2 * abs(diagonal[first - 1] * diagonal[first]) + _TINY**2
        ):
            first -= 1
        if first == last:
            last -= 1
        else:
            _chase(diagonal, beside, first, last, rows)
    return False


@kernel
def _chase(diagonal: Array, beside: Array, first: int, last: int, rows: Array) -> None:
    """Take a QR step with Wilkinson's shift. It starts at the larger end, to spare the smaller."""
    way = 1 if abs(diagonal[first]) >= abs(diagonal[last]) else -1
    start, end, lag = (first, last, 0) if way == 1 else (last, first, 1)
    link, half = beside[end - way - lag], (diagonal[end - way] - diagonal[end]) / 2
    shift = diagonal[end] - link**2 / (half + np.copysign(np.sqrt(half**2 + link**2), half))
    lead, bulge = diagonal[start] - shift, beside[start - lag]
    for k in range(start, end, way):
        length = np.sqrt(lead**2 + bulge**2)
        if not length > _TINY:
            length = np.hypot(lead, bulge)
        cosine, sine = (lead / length, bulge / length) if length > 1e-300 else (1.0, 0.0)
        if k != start:
            beside[k - way - lag] = length
        link = beside[k - lag]
        turn = (diagonal[k + way] - diagonal[k]) * sine + 2 * cosine * link
        diagonal[k] += sine * turn
        diagonal[k + way] -= sine * turn
        beside[k - lag] = lead = cosine * turn - link
        if k + way != end:
            bulge = sine * beside[k + way - lag]
            beside[k + way - lag] *= cosine
        for j in range(rows.shape[1]):
            one, other = rows[k, j], rows[k + way, j]
            rows[k, j], rows[k + way, j] = cosine * one + sine * other, cosine * other - sine * one


@kernel
def _sort(eigenvalues: Array, scale: float, rows: Array) -> None:
    """Put the eigenvalues and their rows in order, and undo the scaling."""
    for i in range(len(rows)):
        least = i
        for k in range(i + 1, len(rows)):
            if eigenvalues[k] < eigenvalues[least]:
                least = k
        eigenvalues[least], eigenvalues[i] = eigenvalues[i], eigenvalues[least] * scale
        if least != i:
            for j in range(len(rows)):
                rows[i, j], rows[least, j] = rows[least, j], rows[i, j]
