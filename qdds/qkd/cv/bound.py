"""Bounds on a cyclic programme that hold whatever the solver did. `proofs/cyclic.py` says why."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.blocks.cyclic_entropy import adjoint, kept_factors, side_by_side
from qdds.qkd.cv.programme import CyclicProgramme
from qdds.qkd.cv.solve import Answer, Multipliers, Scaling
from qdds.qkd.proofs.certificate import as_entry

EPSILON = float(np.finfo(float).eps)
_LEVER = 300
_MISFIT = 1e-6


class Spectrum(NamedTuple):
    """A logarithm, by its eigenvectors and eigenvalues."""

    vectors: Array
    logs: Array

    def entry(self) -> dict[str, Any]:
        """Return it as a certificate states it."""
        return {"vectors": as_entry(self.vectors), "logs": self.logs.tolist()}


class Tangent(NamedTuple):
    """The entropy at a state, and a linear function that is below it at every state."""

    value: float
    gradient: Array
    magnitude: Array
    """The sizes of the terms that make up the gradient, which set its rounding error."""
    kept: list[Spectrum]
    keys: list[Spectrum]


class Bounds(NamedTuple):
    """Bounds on the entropy in nats, with the proof of one and the state that gives the other."""

    lower: float
    upper: float
    """Infinite if no state was found."""
    state: Array
    iterations: int
    tangent: Tangent
    multipliers: Multipliers

    def proof(self) -> dict[str, Any]:
        """Return the witnesses as a certificate states them."""
        Y, y = self.multipliers
        centre, norm = _centre(Y)
        return {
            "kept": [part.entry() for part in self.tangent.kept],
            "keys": [part.entry() for part in self.tangent.keys],
            "Y": [as_entry(block) for block in Y],
            "y": y.tolist(),
            "centre": centre,
            "norm": norm,
        }


def bound_answer(programme: CyclicProgramme, scaling: Scaling, answer: Answer) -> Bounds:
    """Bound the least entropy from the solver's answer."""
    return _bounds(programme, scaling, answer, tangent(programme, answer.factors))


def bound_known_state(programme: CyclicProgramme) -> Bounds:
    """Bound a programme in which T is the identity, so that the marginal is the state."""
    eigenvalues, vectors = np.linalg.eigh(programme.marginal)
    factors = vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None]
    plane, no_rows = tangent(programme, factors), np.zeros(len(programme.values))
    identity = np.eye(vectors.shape[1]) + 0 * vectors
    scaling = Scaling(identity, Multipliers(identity, no_rows))
    answer = Answer(factors, Multipliers(plane.gradient, no_rows), 0)
    return _bounds(programme, scaling, answer, plane)


def tangent(programme: CyclicProgramme, factors: Array) -> Tangent:
    """Evaluate the entropy and a lower tangent at the state with these factors.

    The logarithm L is taken just above the state, which may be singular, and each key value's M
    just above what L gives. Both come from factors, so an error E in a factor F needs only the
    margins in `(F + E)(F + E)^H <= (1 + a) F F^H + (1 + 1/a) |E|^2`.
    """
    order, side, width = factors.shape
    F = kept_factors(programme.keys)
    vectors, roots, _ = np.linalg.svd(F @ factors)
    roots = np.pad(roots, ((0, 0), (0, side - width)))
    trace = max(float(np.vdot(roots, roots)), 1e-100)
    error = 8 * (2 + (order * side) ** 0.5) * EPSILON * np.linalg.cond(F).max()
    floor = trace * error / _LEVER
    logs = np.log(roots**2 + floor)
    frames = np.linalg.solve(F, vectors)
    value = float(np.vdot(roots**2, logs))
    gradient, magnitude = _pulled(adjoint(vectors) @ F, logs[:, None])

    keys = []
    for key in programme.keys:
        image = side_by_side(key @ frames * np.exp(logs / 2)[:, None])
        try:
            basis, lengths, _ = linalg.svd(image, full_matrices=False)
        except linalg.LinAlgError:
            basis, lengths, _ = linalg.svd(image, full_matrices=False, lapack_driver="gesvd")
        own = np.log(lengths**2 + floor / order) + error * _LEVER
        keys.append(Spectrum(basis, own))
        turned = basis.conj().T @ key
        value -= order * float((abs(turned @ factors) ** 2).sum(axis=(0, 2)) @ own)
        part, size = _pulled(turned, order * own)
        gradient, magnitude = gradient - part, magnitude + size
    # The margins lower the tangent at the state itself by no more than this.
    value += (len(keys) + 2) * order * side * floor + 2 * error * _LEVER * trace
    kept = [Spectrum(*pair) for pair in zip(frames, logs, strict=True)]
    return Tangent(value, gradient, magnitude, kept, keys)


def _pulled(rows: Array, weights: Array) -> tuple[Array, Array]:
    return adjoint(rows) * weights @ rows, abs(adjoint(rows) * weights) @ abs(rows)


def _bounds(programme: CyclicProgramme, scaling: Scaling, answer: Answer, plane: Tangent) -> Bounds:
    factors, multipliers, iterations = answer
    state = factors @ adjoint(factors)
    upper = plane.value + _price_of_misfit(programme, state, multipliers)
    lower, proved = _lower(programme, plane, multipliers, scaling)
    return Bounds(max(lower, 0.0), max(upper, lower, 0.0), state, iterations, plane, proved)


def _lower(
    programme: CyclicProgramme, plane: Tangent, multipliers: Multipliers, scaling: Scaling
) -> tuple[float, Multipliers]:
    """Move the multipliers until they lie under the tangent, with room for rounding."""
    S, (Y, y) = scaling.S, multipliers
    Y = (Y + adjoint(Y)) / 2
    slack = plane.gradient - Multipliers(Y, y).operator(programme)
    spectra = np.linalg.eigvalsh(adjoint(S) @ slack @ S)
    bounding = np.linalg.eigvalsh(adjoint(S) @ scaling.bounding.operator(programme) @ S).min()
    if not bounding > 0.1:
        return 0.0, Multipliers(Y, y)
    shift = min(float(spectra.min()), 0.0)
    Y_size, y_size = (
        abs(part) - 10 * shift * abs(step)
        for part, step in zip((Y, y), scaling.bounding, strict=True)
    )
    sizes = plane.magnitude + programme.lifted(Y_size, absolute=True)
    sizes += np.tensordot(y_size, abs(programme.operators), 1)
    scaled = np.linalg.norm(abs(adjoint(S)) @ sizes @ abs(S), 2, axis=(1, 2)).max()
    growth = 4 + 2 * (len(S) * len(S[0])) ** 0.5
    shift = (shift - EPSILON * growth * (scaled + abs(spectra).max())) / bounding
    Y, y = Y + shift * scaling.bounding.Y, y + shift * scaling.bounding.y
    Y = (Y + adjoint(Y)) / 2

    centre, norm = _centre(Y)
    terms = np.r_[
        (Y.conj() * programme.marginal).real.ravel(),
        y * programme.values,
        -centre * np.r_[programme.marginal.trace(axis1=1, axis2=2).real, -1],
        -max(centre, 0) * programme.outside,
        -norm * programme.radius,
    ]
    return math.fsum(terms) - 8 * EPSILON * math.fsum(abs(terms)), Multipliers(Y, y)


def _centre(Y: Array) -> tuple[float, float]:
    """Split Y as c + (Y - c): the trace answers for c, and the ball for the norm of the rest."""
    spectra = np.linalg.eigvalsh(Y)
    room = 16 * EPSILON * len(Y[0]) * abs(spectra).max() + 1e-100
    return float(spectra.max() + spectra.min()) / 2, float(np.ptp(spectra) / 2 + room)


def _price_of_misfit(programme: CyclicProgramme, state: Array, multipliers: Multipliers) -> float:
    """Return twice what the multipliers charge for the rows that the state misses."""
    gap = np.linalg.eigvalsh(programme.reduced(state) - programme.marginal)
    far = max(abs(gap).sum() - programme.radius, 0)
    short = max(gap.sum(), -programme.outside - gap.sum(), 0)
    excess = np.tensordot(programme.operators.conj(), state.sum(axis=0), 2).real - programme.values
    excess = abs(excess) if programme.exact else np.maximum(excess, 0)
    if not max(far, short, *excess) <= _MISFIT:
        return math.inf
    centre, norm = _centre(multipliers.Y)
    return 2 * float(norm * far + abs(centre) * short + abs(multipliers.y) @ excess)
