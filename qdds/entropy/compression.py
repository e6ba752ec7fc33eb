"""The entanglement-assisted rate-distortion function."""

from typing import Any

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.errors import InputError
from qdds.model.bounds import Bounds, as_tolerance, between, certify, computes
from qdds.quantum.entropies import entropy, logarithm, shannon
from qdds.quantum.feasible import interior_points, share_to_mix
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import (
    as_number,
    dagger,
    inner,
    lowest,
    positive_part,
    spectral,
    support,
)
from qdds.quantum.states import Space, as_state, space_of
from qdds.quantum.subsystems import partial_trace

MAX_RANK = 16


@computes("Compression rate")
def rate_distortion(rho: OperatorLike, distortion: float, *, tol: float = 1e-8) -> Bounds:
    """Return the fewest classical bits a copy that send the source rho, given free entanglement.

    That is the least I(R:B) over channels whose entanglement fidelity is at least
    1 - `distortion`. Half of it is the rate in qubits. `state` is the joint state of the reference
    R and the output B; before the channel it was the purification sum |i> (x) sqrt(rho)|i>.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.rate_distortion([[0.5, 0], [0, 0.5]], 0.15).value, 6)
    1.152415
    """
    source = as_state(rho, "rho")
    distortion, tol = as_number(distortion, "distortion", 0, 1), as_tolerance(tol)
    space = space_of(rho, len(source))
    # In its eigenbasis the source is real and diagonal, and the best output stays in its support.
    weights, basis = support(source)
    weights, rank = weights / weights.sum(), len(weights)
    dims, marginal = (rank, rank), np.diag(weights)

    def export(joint: Array) -> Any:
        rotation = np.kron(basis.conj(), basis)
        return Space(space.dims * 2, space.qutip).export(rotation @ joint @ dagger(rotation))

    if rank > MAX_RANK:
        raise InputError(f"rho has rank {rank}, but the limit is {MAX_RANK}")
    if distortion >= 1 - weights[-1] ** 2:
        guess = np.kron(marginal, np.diag(np.eye(rank)[-1]))
        return between(0.0, 0.0, export(guess), "a fixed output suffices", least=0)
    perfect = np.outer(np.sqrt(marginal), np.sqrt(marginal))
    if distortion == 0:
        rate = 2 * shannon(weights)
        return between(rate, rate, export(perfect), "only the identity suffices", least=0)

    joint = model.positive(dims)
    consistent = model.partial_trace(joint, 1) == marginal
    faithful = model.expectation(perfect, joint) >= 1 - distortion

    def gradient(state: Array) -> Array:
        return logarithm(state) - np.kron(np.eye(rank), logarithm(partial_trace(state, dims, [0])))

    def bound(result: model.Result) -> Bounds:
        multiplier, price = result.dual(consistent), max(result.dual(faithful), 0.0)
        penalty = np.kron(multiplier, np.eye(rank)) + price * perfect
        lower = max(lowest(gradient(point) - penalty) for point in interior_points(result[joint]))
        lower += shannon(weights) + inner(multiplier, marginal) + price * (1 - distortion)
        state = _with_marginal(positive_part(result[joint]), weights)
        share = share_to_mix(1 - distortion - inner(perfect, state), distortion)
        state = (1 - share) * state + share * perfect
        attained = shannon(weights) + entropy(partial_trace(state, dims, [0])) - entropy(state)
        return between(attained, lower, export(state), "convex program", least=0)

    return certify(model.mutual_information(joint), [consistent, faithful], bound, tol=tol)


def _with_marginal(state: Array, weights: Array) -> Array:
    """Filter the first of two equal subsystems, so that its marginal is diag(weights)."""
    rank = len(weights)
    state = state + 1e-14 * np.kron(np.diag(weights), np.eye(rank))
    scale = np.sqrt(np.outer(weights, weights))
    ratio = partial_trace(state, (rank, rank), [1]) / scale
    root = np.sqrt(weights)
    local = np.kron(root[:, None] * spectral(ratio, lambda x: x**-0.5) / root, np.eye(rank))
    return local @ state @ dagger(local)
