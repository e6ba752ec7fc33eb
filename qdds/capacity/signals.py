"""The classical capacity of a set of signal states."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qdds import model
from qdds.arrays import Array, as_vector
from qdds.capacity.energy import as_hamiltonian, budget, is_limited
from qdds.errors import InputError
from qdds.model.bounds import Bounds, between, certify, computes
from qdds.model.maps import MAX_DIAGONAL_SIDE
from qdds.quantum.entropies import entropy, logarithm
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, is_qobj, support
from qdds.quantum.states import as_state, space_of


@computes("Holevo capacity", "bits per use")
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
