"""Find the channel that best turns one channel's output into another's."""

from typing import NamedTuple

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.capacity.diamond import diamond_bound, quick_diamond_bound
from qdds.kernels.packing import pack, packed_size, unpack
from qdds.model.expression import Image
from qdds.model.program import Program
from qdds.model.result import attempt
from qdds.quantum.entropies import image
from qdds.quantum.feasible import fit
from qdds.quantum.kraus import choi_of, kraus_of
from qdds.quantum.operators import dagger, lowest, positive_part, real_if_close, spectral, support
from qdds.quantum.subsystems import partial_trace

EXACT = 1e-9
"""A degrading map that is off by less than this, in diamond norm, counts as exact."""

_MAX_UNKNOWNS = 3500
_MAX_SOLVED_SIDE = 1024
_MAX_REFLECTIONS = 1000
_MOST_NOISE = 0.01
_REFLECTION_WORK = 3 * 10**10


class Degrading(NamedTuple):
    """A channel D, as Kraus operators, and a bound on the diamond norm of D o source - target."""

    kraus: Array
    error: float


def degrade(source: Array, target: Array, tol: float) -> Degrading | None:
    """Return the best degrading map between two stacks of Kraus operators, or None if too large."""
    inputs, middle, outputs = source.shape[2], source.shape[1], target.shape[1]
    if max(inputs * max(middle, outputs), middle * outputs) > _MAX_SOLVED_SIDE:
        return None
    found = _by_linear_algebra(source, target)
    is_complex = np.iscomplexobj(source)
    unknowns = sum(packed_size(side * outputs, is_complex) for side in (inputs, middle))
    if found.error > EXACT and unknowns <= _MAX_UNKNOWNS:
        return _by_semidefinite_program(source, target, tol)
    return found


def trimmed(kraus: Array) -> Array:
    """Cut a channel's output to the space that it reaches."""
    _, span = support(image(kraus, np.eye(kraus.shape[2])))
    return kraus if span.shape[1] == len(span) else dagger(span) @ kraus


def _error(kraus: Array, source: Array, target: Array) -> tuple[Array, float]:
    """Return the Choi matrix of D o source - target, and a bound on its diamond norm."""
    composed = (kraus[:, None] @ source).reshape(-1, *target.shape[1:])
    difference = choi_of(composed) - choi_of(target)
    return difference, quick_diamond_bound(difference, (target.shape[2], target.shape[1]))


def _transfer(kraus: Array) -> Array:
    """Return the matrix T with L(X).ravel() = X.ravel() @ T."""
    pairs = np.tensordot(kraus, kraus.conj(), (0, 0))
    return pairs.transpose(1, 3, 0, 2).reshape(kraus.shape[2] ** 2, -1)


def _by_linear_algebra(source: Array, target: Array) -> Degrading:
    """Solve D o source = target by least squares, which finds D whenever it is unique.

    If there are many solutions, reflections between them and the positive matrices (the
    Douglas-Rachford iteration) often find a channel, at sizes that are beyond the program below.
    """
    middle, outputs = source.shape[1], target.shape[1]
    known, wanted = _transfer(source), _transfer(target)
    inverse = np.linalg.pinv(known, 1e-14)
    has_many = np.trace(inverse @ known).real < middle**2 - 0.5
    if not has_many and len(known) == middle**2:
        # Elimination keeps exact zeros, and with them any symmetry, however poor the condition.
        inverse = np.linalg.inv(known)

    def solved(choi: Array) -> Array:
        split = choi.reshape(middle, outputs, middle, outputs).swapaxes(1, 2)
        transfer = split.reshape(middle**2, -1)
        transfer = transfer + inverse @ (wanted - known @ transfer)
        choi = transfer.reshape(split.shape).swapaxes(1, 2).reshape(choi.shape)
        missing = np.eye(middle) - partial_trace(choi, (middle, outputs), [1])
        choi = choi + np.kron(missing, np.eye(outputs) / outputs)
        return (choi + dagger(choi)) / 2

    point = choi = solved(np.zeros((middle * outputs,) * 2))
    if has_many and np.abs(known @ (inverse @ wanted) - wanted).max() < EXACT:
        for _ in range(min(_MAX_REFLECTIONS, _REFLECTION_WORK // len(choi) ** 3)):
            positive = positive_part(point)
            choi = solved(2 * positive - point)
            point = point + choi - positive
            if np.abs(choi - positive).max() < 1e-14:
                break
    candidates = [choi]
    if EXACT < (noise := -lowest(choi)) < _MOST_NOISE / outputs:
        # A poor condition leaves as much noise in the positive eigenvalues, each a Kraus operator.
        candidates.append(spectral(choi, lambda values: values * (values > 2 * noise)))
    maps = (kraus_of(each, middle, outputs) for each in candidates)
    return min((Degrading(D, _error(D, source, target)[1]) for D in maps), key=lambda d: d.error)


def _by_semidefinite_program(source: Array, target: Array, tol: float) -> Degrading:
    inputs, middle, outputs = source.shape[2], source.shape[1], target.shape[1]
    # The Choi matrix of D o source is the image of D's under these operators.
    pullback = np.array([np.kron(operator.T, np.eye(outputs)) for operator in source])
    wanted = real_if_close(choi_of(target))
    choi, cover = model.positive((middle, outputs)), model.positive((inputs, outputs))
    norm = model.scalar()
    constraints = [
        model.partial_trace(choi, 1) == np.eye(middle),
        cover >> Image(choi, pullback, cover.dims) - wanted,
        model.partial_trace(cover, 1) << norm * np.eye(inputs),
    ]
    result = attempt(Program(2 * norm, constraints, maximize=False), min(tol, EXACT / 10))
    kraus = kraus_of(result[choi], middle, outputs)
    difference, quick = _error(kraus, source, target)
    found = Degrading(
        kraus, min(quick, diamond_bound(result[cover], difference, (inputs, outputs)))
    )
    if not EXACT < found.error < 1e-5:
        return found

    # The map is probably exact. Newton steps on its equations remove the solver's tolerance.
    on_target, on_middle = (unpack(np.eye(side**2), side, True) for side in (len(wanted), middle))
    operators = [image(dagger(pullback), entry) for entry in on_target]
    operators += [np.kron(entry, np.eye(outputs)) for entry in on_middle]
    values = np.concatenate([pack(wanted, True), pack(np.eye(middle), True)])
    polished, _ = fit(result[choi], np.array(operators), values, values)
    kraus = kraus_of(real_if_close(polished), middle, outputs)
    return min(found, Degrading(kraus, _error(kraus, source, target)[1]), key=lambda d: d.error)
