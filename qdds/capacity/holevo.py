"""Classical capacities: of a set of signal states, and of a quantum channel."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from qdds import model
from qdds.arrays import Array, as_vector
from qdds.capacity import converse
from qdds.capacity.assisted import entanglement_assisted
from qdds.capacity.degrading import trimmed
from qdds.capacity.energy import as_hamiltonian, budget, is_limited
from qdds.capacity.limits import as_affordable_channel
from qdds.channels import PAULIS
from qdds.errors import InputError
from qdds.model.bounds import Bounds, as_tolerance, between, certify
from qdds.model.maps import MAX_DIAGONAL_SIDE
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import entropy, image, logarithm, shannon
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, is_qobj, support
from qdds.quantum.search import climb, random_factors
from qdds.quantum.states import as_state, space_of

_MAX_SIGNALS = 64


def classical_quantum(
    states: Iterable[OperatorLike],
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    tol: float = 1e-8,
) -> Bounds:
    """Return the greatest Holevo quantity S(sum p_i rho_i) - sum p_i S(rho_i) over priors p.

    Parameters
    ----------
    states : list of density matrices or kets
    hamiltonian, energy : optional
        Allow only priors whose mean energy is at most `energy`. `hamiltonian` is an operator on
        the states, or a flat list with each state's cost.
    tol : float
        The solver's tolerance.

    Returns
    -------
    Bounds
        `probabilities` is the best prior, and `state` the average state.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.classical_quantum([[1, 0], [0.6, 0.8]]).value, 6)
    0.721928
    """
    given = [] if is_qobj(states) or not isinstance(states, Iterable) else list(states)
    signals = _as_signals(given)
    space = space_of(given[0], signals.shape[1])
    costs = _costs(hamiltonian, signals) if is_limited(hamiltonian, energy) else None
    limit = budget(np.zeros(len(signals)) if costs is None else costs, energy)
    _, span = support(signals[limit.allowed].sum(axis=0))
    used = signals[limit.allowed]
    if span.shape[1] < len(span):
        used = dagger(span) @ used @ span
    noise = np.array([entropy(signal) for signal in used])

    prior = model.state(len(used), diagonal=True)
    holevo = model.entropy(model.mixture(prior, used)) - model.expectation(np.diag(noise), prior)
    affordable = (
        [model.expectation(np.diag(limit.excess), prior) <= 0] if limit.excess.any() else []
    )

    def divergences(weights: Array) -> Array:
        average = np.tensordot(weights, used, 1)
        return -noise - np.tensordot(used, logarithm(average).conj(), 2).real

    def bound(result: model.Result) -> Bounds:
        weights = np.abs(result[prior].diagonal().real)
        weights /= weights.sum()
        price = sum(max(result.dual(constraint), 0.0) for constraint in affordable)
        # Any state bounds the capacity by its greatest divergence from a signal.
        upper = float(
            (divergences((weights + 1e-14) / (weights + 1e-14).sum()) - price * limit.excess).max()
        )
        share = limit.afford(weights)
        weights *= 1 - share
        weights[limit.excess.argmin()] += share
        probabilities = np.zeros(len(signals))
        probabilities[limit.allowed] = weights
        return between(
            float(weights @ divergences(weights)),
            upper,
            space.export(np.tensordot(probabilities, signals, 1)),
            "convex program",
            least=0,
            probabilities=probabilities,
            states=[space.export(signal) for signal in signals],
        )

    return certify(holevo, affordable, bound, tol=tol, maximize=True)


def classical(channel: ChannelLike, *, tol: float = 1e-8) -> Bounds:
    """Bound the classical capacity, for which no general formula is known.

    `value` and `lower` are the Holevo quantity of the best ensemble that a local search found,
    returned as `probabilities` and `states`. `upper` holds for entangled codewords too, and
    `method` names the bound that gave it.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.classical(qdds.channels.erasure(0.25)).lower, 6)
    0.75
    """
    channel, tol = as_affordable_channel(channel).minimal(), as_tolerance(tol)
    side = channel.input.side
    widths = [side, min(2 * side, side**2), min(side**2, max(_MAX_SIGNALS, side))]
    holevo = partial(_holevo, trimmed(channel.kraus))
    limits = {"dimension": float(np.log2(min(side, channel.output.side)))}
    vectors = climb(holevo, [np.eye(side), *random_factors(side, widths)], limits["dimension"])
    weights = (np.abs(vectors) ** 2).sum(axis=0)
    vectors = vectors[:, weights > 1e-12] / np.sqrt(weights[weights > 1e-12].sum())
    weights, attained = (np.abs(vectors) ** 2).sum(axis=0), holevo(vectors)[0]

    if _is_unital_qubit(channel):
        limits["unital qubit"] = _unital_qubit_capacity(channel)
    if min(limits.values()) > attained + tol:
        limits["entanglement-assisted"] = entanglement_assisted(channel, tol=tol).upper
    if min(limits.values()) > attained + tol:
        limits["semidefinite"] = converse.beta(channel, tol)
    name = min(limits, key=limits.__getitem__)
    signals = (vectors / np.sqrt(weights)).T
    return between(
        attained,
        limits[name],
        channel.input.export(vectors @ dagger(vectors)),
        f"Holevo ensemble, up to the {name} bound",
        least=0,
        probabilities=weights,
        states=[channel.input.export(np.outer(signal, signal.conj())) for signal in signals],
    )


def _as_signals(given: list[Any]) -> Array:
    if not 0 < len(given) <= MAX_DIAGONAL_SIDE:
        raise InputError(f"states must be a list of 1 to {MAX_DIAGONAL_SIDE} states")
    signals = [as_state(state, f"states[{at}]") for at, state in enumerate(given)]
    for at, signal in enumerate(signals):
        if len(signal) != len(signals[0]):
            raise InputError(
                f"states[{at}] has dimension {len(signal)}, but states[0] has {len(signals[0])}"
            )
    return np.array(signals)


def _costs(hamiltonian: Any, signals: Array) -> Array:
    if is_qobj(hamiltonian) or np.ndim(hamiltonian) == 2:
        return np.tensordot(signals, as_hamiltonian(hamiltonian, signals.shape[1]).conj(), 2).real
    costs = as_vector(hamiltonian, "hamiltonian")
    if len(costs) != len(signals) or costs.dtype.kind == "c":
        raise InputError(
            f"hamiltonian, as a list, must hold {len(signals)} real costs: one a state"
        )
    return costs


def _holevo(kraus: Array, vectors: Array) -> tuple[float, Array]:
    """Return the Holevo quantity of the columns sqrt(p_i) psi_i, and its derivative."""
    branches = (kraus @ vectors).T
    weights = (np.abs(vectors) ** 2).sum(axis=0).clip(1e-300)[:, None, None]
    # log(B B^H) B = B log(B^H B), so the smaller of the output and the environment will do.
    if len(kraus) < kraus.shape[1]:
        own = branches @ logarithm(dagger(branches) @ branches / weights)
    else:
        own = logarithm(branches @ dagger(branches) / weights) @ branches
    average = np.tensordot(branches, branches.conj(), ([0, 2], [0, 2]))
    slope = np.tensordot(kraus.conj(), own - logarithm(average) @ branches, ([0, 1], [2, 1]))
    return float(np.vdot(vectors, slope).real), slope


def _is_unital_qubit(channel: Channel) -> bool:
    is_qubit = channel.input.side == channel.output.side == 2
    return is_qubit and bool(np.abs(image(channel.kraus, np.eye(2)) - np.eye(2)).max() < 1e-14)


def _unital_qubit_capacity(channel: Channel) -> float:
    """Such a channel's Holevo quantity is additive, and is set by its longest Bloch axis."""
    bloch = [[np.vdot(a, image(channel.kraus, b)).real / 2 for b in PAULIS[1:]] for a in PAULIS[1:]]
    longest = np.linalg.norm(bloch, 2)
    return 1 - shannon(np.array([1 + longest, 1 - longest]) / 2)
