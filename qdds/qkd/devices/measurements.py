"""Alice's source and the measurements, checked, and the state that a channel makes of them."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.qkd.devices.algebra import FEW_ULPS, factor
from qdds.quantum.channel import as_channel
from qdds.quantum.operators import TOLERANCE, as_hermitian, is_qobj
from qdds.quantum.states import as_state


def as_list(values: Any, name: str) -> list[Any]:
    """Return a non-empty sequence as a list."""
    if is_qobj(values) or not np.iterable(values) or not (items := list(values)):
        raise InputError(f"{name} must be a list with at least one entry")
    return items


def as_povm(elements: Any, name: str) -> Array:
    """Return a POVM as a stack of matrices."""
    matrices = [as_hermitian(e, f"{name}[{i}]") for i, e in enumerate(as_list(elements, name))]
    if len({matrix.shape for matrix in matrices}) > 1:
        raise InputError(f"{name}: the POVM's elements must all have the same shape")
    povm = np.array(matrices)
    least = np.linalg.eigvalsh(povm)[:, 0]
    if least.min() < -TOLERANCE:
        raise InputError(
            f"{name}[{least.argmin()}] is not positive: it has the eigenvalue {least.min():.3g}"
        )
    error = np.abs(povm.sum(axis=0) - np.eye(povm.shape[1])).max()
    if error > TOLERANCE:
        raise InputError(
            f"{name}: the POVM does not sum to the identity, but differs by {error:.3g}; include "
            "the probability of each basis, and every outcome, also the discarded ones"
        )
    return povm


def as_distribution(values: Any, name: str, count: int) -> Array:
    """Return `count` probabilities that sum to 1. None means equal ones."""
    if values is None:
        return np.full(count, 1 / count)
    weights = as_vector(values, name)
    if len(weights) != count:
        raise InputError(f"{name} must have {count} entries, but has {len(weights)}")
    if weights.dtype.kind == "c" or weights.min() < 0 or abs(weights.sum() - 1) > TOLERANCE:
        raise InputError(f"{name} must be probabilities that sum to 1, but are {weights.tolist()}")
    return weights / weights.sum()


def as_kraus(channel: Any, inputs: int, outputs: int) -> Array:
    """Return a channel between the given dimensions as a stack of Kraus operators."""
    kraus = np.array(as_channel(channel).kraus)
    if kraus.shape[1:] != (outputs, inputs):
        raise InputError(
            f"channel must take dimension {inputs} to {outputs}, but takes {kraus.shape[2]} to "
            f"{kraus.shape[1]}"
        )
    return kraus


def as_choices(povm: Array, labels: list[Hashable]) -> list[list[int]]:
    """Return the outcomes of each of the measurements that a POVM chooses among at random."""
    choices: dict[Hashable, list[int]] = {}
    for outcome, label in enumerate(labels):
        choices.setdefault(label, []).append(outcome)
    for label, outcomes in choices.items():
        total = povm[outcomes].sum(axis=0)
        if abs(total - total.trace() / len(total) * np.eye(len(total))).max() > 2 * TOLERANCE:
            raise InputError(
                f"bob_chooses: the outcomes of {label!r} must sum to a multiple of the identity, "
                "so give each measurement its own outcome for no detection"
            )
    return list(choices.values())


def as_signals(states: Any, probabilities: Any, name: str = "states") -> list[Array]:
    """Return each signal as rows of kets, whose squared lengths sum to its probability."""
    signals = [as_state(s, f"{name}[{x}]") for x, s in enumerate(as_list(states, name))]
    if len({signal.shape for signal in signals}) > 1:
        raise InputError(f"{name} must all have the same dimension")
    weights = as_distribution(probabilities, "probabilities", len(signals))
    return [factor(p * signal).conj() for p, signal in zip(weights, signals, strict=True)]


def replace_source(parts: list[Array]) -> tuple[Array, Array]:
    """Return Alice's POVM, and the amplitudes ψ[a, s] of her entangled state with the signal.

    Sending φ_x with probability p_x is the same as measuring x on Σ_x √p_x |x⟩|φ_x⟩. A mixed
    signal's purifying system stays with Alice.
    """
    amplitudes = np.concatenate(parts)
    # Dependent signals make Alice's marginal singular, so her system shrinks to its support.
    left, values, right = np.linalg.svd(amplitudes, full_matrices=False)
    rank = int(np.sum(values > FEW_ULPS * values[0]))
    if rank == len(amplitudes):
        support = np.eye(rank)
    else:
        support = left @ right if rank == amplitudes.shape[1] else left[:, :rank]
    rows = np.split(support, np.cumsum([len(part) for part in parts])[:-1])
    return np.array([row.conj().T @ row for row in rows]), support.conj().T @ amplitudes


def measure_state(state: Array, alice: Array, bob: Array) -> Array:
    """Return the table of tr (A_x ⊗ B_y) ρ."""
    state = state.reshape(alice.shape[1], bob.shape[1], alice.shape[1], bob.shape[1])

    def contract(state: Array, alice: Array, bob: Array) -> Array:
        return np.einsum("xjl,ylj->xy", np.einsum("xki,ijkl->xjl", alice, state), bob).real

    table = contract(state, alice, bob)
    return np.where(table > FEW_ULPS * contract(abs(state), abs(alice), abs(bob)), table, 0.0)


def measure_branches(branches: Array, alice: Array, bob: Array) -> Array:
    """Return the same table for ρ = Σ_k |ψ_k⟩⟨ψ_k|, given the amplitudes ψ[k, a, b].

    Summing squared amplitudes keeps the relative accuracy of tiny probabilities.
    """
    (left, x), (right, y) = _factor_rows(alice), _factor_rows(bob)
    moduli = np.abs(left @ branches @ right.T)
    scale = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1))
    moduli[moduli <= FEW_ULPS * scale * np.linalg.norm(branches, axis=(1, 2), keepdims=True)] = 0
    return x @ (moduli**2).sum(axis=0) @ y.T


def _factor_rows(povm: Array) -> tuple[Array, Array]:
    """Return the rows of every element's factor, and which element owns which row."""
    values, vectors = np.linalg.eigh(povm)
    owner, index = np.nonzero(values > FEW_ULPS * np.maximum(values[:, -1:], 0))
    rows = vectors[owner, :, index].conj() * np.sqrt(values[owner, index])[:, None]
    return rows, np.arange(len(povm))[:, None] == owner
