"""Bound a capacity by writing the channel as sum_i p_i R_i o T_i + p A.

Each T_i is degradable, each R_i is any channel, and A is antidegradable. A receiver who learns
which term acted, and is spared R_i, has a channel with a degradable extension. So the capacity is
at most the greatest sum_i p_i I_c(rho, T_i). Given the T_i, the rest is a semidefinite program.
"""

from typing import NamedTuple

import numpy as np

from qdds import channels, model
from qdds.arrays import Array
from qdds.capacity.diamond import quick_diamond_bound
from qdds.capacity.inputs import Inputs, slope_of
from qdds.model.expression import Image
from qdds.model.program import Program
from qdds.model.result import attempt
from qdds.quantum.entropies import coherent_gradient, image
from qdds.quantum.feasible import interior_points
from qdds.quantum.kraus import choi_of, kraus_of
from qdds.quantum.operators import dagger, inner, lowest, real_if_close
from qdds.quantum.subsystems import partial_trace

MAX_EXTENSION_SIDE = 27
"""The greatest input dimension times the square of the output's."""

_STEPS = 1 / np.cumprod([4, 2, 2, 2, 3, 3, 3])
"""The spacing of the strengths in each round."""

_FIRST_GAIN = 0.01
"""About the most that the second round gains, in bits."""

_NOISE = 1e-9
"""This much noise gives the program an interior. The error of the result includes it."""


class Mixture(NamedTuple):
    """A bound on the capacities of a channel, which is this near ours in diamond norm."""

    capacity: float
    error: float


class _Noise(NamedTuple):
    """A degradable qubit channel: `kind` 0 or 1 damps to that end of an axis, and 2 dephases."""

    axis: int
    kind: int
    strength: float
    """From 0, which is no noise, to 1, which leaves no capacity."""

    def kraus(self, frames: Array) -> Array:
        """Return its Kraus operators, given each axis's two states as columns."""
        p = np.sin(self.strength * np.pi / 2) ** 2  # The grid is finest at its two ends.
        if self.kind == 2:
            return channels.dephasing(p).kraus @ dagger(frames[self.axis])
        ends = np.roll(frames[self.axis], self.kind, axis=1)
        return channels.amplitude_damping(p / 2).kraus @ dagger(ends)


def degradable_mixture(inputs: Inputs, kraus: Array, rival: float, tol: float) -> Mixture | None:
    """Return the best mixture found, or None if the channel is too large.

    The T_i are the identity and, between qubits, damping and dephasing along the channel's axes.
    Their strengths start on a grid, which each round refines around those that were used. Each
    round also adds the last mixture's best input to those at which the next must be low. The
    rounds stop once their gains show that they will not beat the bound `rival`.
    """
    outputs, side = kraus.shape[1:]
    if side * outputs**2 > MAX_EXTENSION_SIDE:
        return None
    states = [inputs.affordable(np.eye(side) / side)]
    if not side == outputs == 2:
        return _mixture(inputs, kraus, [np.eye(side)[None]], states, tol)[0]
    frames, found = _frames(kraus), []
    noiseless = [_Noise(axis, kind, 0.0) for axis, kind in np.ndindex(3, 3)]
    used = [noise._replace(strength=0.5) for noise in noiseless]
    for step in _STEPS:
        near = {
            noise._replace(strength=round(noise.strength + k * step, 12))
            for noise in used
            for k in (-1, 0, 1)
        }
        noises = sorted(noise for noise in near if 0 < noise.strength <= 1)
        parts = [*(noise.kraus(frames) for noise in noises), np.eye(2)[None]]
        mixture, weights, state = _mixture(inputs, kraus, parts, states, tol)
        found.append(mixture)
        states.append(state)
        gain = found[-2].capacity - mixture.capacity if len(found) > 1 else _FIRST_GAIN
        if mixture.capacity - 2 * abs(gain) > rival:
            break
        used = [noises[at] for at in np.argsort(-weights[:-1])[:12] if weights[at] > 1e-4]
        # A coarse grid can hide the use of another kind of noise along the main axis.
        used += [main._replace(kind=kind) for main in used[:1] for kind in range(3)]
        used += noiseless if weights[-1] > 1e-4 else []
    return min(found, key=lambda mixture: mixture.capacity + 100 * mixture.error)


def _frames(kraus: Array) -> Array:
    """Return the principal axes of a qubit's Bloch ball, as the channel distorts and shifts it."""
    images = np.array([image(kraus, pauli).ravel() for pauli in channels.PAULIS])
    gram = (images.conj() @ images.T).real
    axes = np.linalg.eigh(gram[1:, 1:] + np.outer(gram[0, 1:], gram[0, 1:]))[1]
    return np.linalg.eigh(np.tensordot(axes.T, channels.PAULIS[1:], 1))[1]


def _mixture(
    inputs: Inputs, kraus: Array, parts: list[Array], states: list[Array], tol: float
) -> tuple[Mixture, Array, Array]:
    """Return the mixture of `parts` that is lowest at `states`, its p_i, and its own best input."""
    outputs, side = kraus.shape[1:]
    dims, choi, one = (side, outputs), real_if_close(choi_of(kraus)), np.eye(side)
    weights, height = model.positive(len(parts) + 1, diagonal=True), model.scalar()
    shares = [model.mixture(weights, row[:, None, None] * one) for row in np.eye(len(parts) + 1)]
    afters, extension = [model.positive(dims) for _ in parts], model.positive((*dims, outputs))
    # Both marginals of a channel to two receivers, averaged, make an antidegradable channel.
    useless = (model.partial_trace(extension, 1) + model.partial_trace(extension, 2)) / 2
    terms = [
        Image(after, np.kron(part.swapaxes(1, 2), np.eye(outputs)), dims)
        for part, after in zip(parts, afters, strict=True)
    ]
    rates = [[inner(coherent_gradient(part, rho), rho) for part in parts] for rho in states]
    constraints = [
        sum(terms, useless) == (1 - _NOISE) * choi + _NOISE * np.eye(len(choi)) / outputs,
        *(model.expectation(np.diag([*row, 0]), weights) <= height for row in rates),
        *(model.partial_trace(a, 1) == share for a, share in zip(afters, shares, strict=False)),
    ]
    result = attempt(Program(height, constraints, maximize=False), tol, presolve=False)

    # Make each term an exact channel, and measure how far that leaves their sum from ours.
    made = [
        (kraus_of(_inside(result[after]), *dims)[:, None] @ part).reshape(-1, outputs, side)
        for part, after in zip(parts, afters, strict=True)
    ]
    both = choi_of(kraus_of(_inside(result[extension]), side, outputs**2))
    last = sum(partial_trace(both, extension.dims, [other]) for other in (1, 2)) / 2
    p = np.array([np.trace(_inside(result[each])).real for each in (*afters, extension)])
    p = p / p.sum()
    error = quick_diamond_bound(np.tensordot(p, [*map(choi_of, made), last], 1) - choi, dims)

    def gradient(rho: Array) -> Array:
        return np.tensordot(p[:-1], [coherent_gradient(part, rho) for part in parts], 1)

    factor = inputs.search(slope_of(gradient), [one])
    best = factor @ dagger(factor)
    capacity = min(inputs.ceiling(gradient(point)) for point in interior_points(best))
    return Mixture(capacity, error), p[:-1], best


def _inside(matrix: Array) -> Array:
    """Make a solver's matrix positive definite, so that it can be normalised to a channel's."""
    lift = 2 * max(-lowest(matrix), 0.0) + 1e-12 * np.abs(matrix).max() + 1e-30
    return matrix + lift * np.eye(len(matrix))
