"""The states that a sender prepares, with whatever else leaves the laboratory beside them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.qkd.devices.algebra import FEW_ULPS, factor, kron
from qdds.qkd.devices.measurements import as_list, as_signals, replace_source
from qdds.qkd.settings import whole
from qdds.quantum.operators import TOLERANCE, as_hermitian

MAX_AMPLITUDE = 30


def signals_from_gram(gram: Any) -> Array:
    """Return kets, one a row, with the overlaps `gram[x, y]` = ⟨φ_x|φ_y⟩.

    Eve can turn any such kets into any others, so the overlaps are all that matters to her.

    Examples
    --------
    >>> kets = qdds.devices.signals_from_gram([[1, 0.6], [0.6, 1]])
    >>> round(float(kets[0] @ kets[1]), 12)
    0.6
    """
    overlaps = as_hermitian(gram, "gram")
    lengths = overlaps.diagonal().real
    if abs(lengths - 1).max() > TOLERANCE:
        raise InputError(
            f"gram must have ones on its diagonal, as states are normalised, but has "
            f"{lengths[abs(lengths - 1).argmax()]:.12g}"
        )
    if (least := np.linalg.eigvalsh(overlaps)[0]) < -TOLERANCE:
        raise InputError(
            f"gram is not positive, so no states have these overlaps: it has the eigenvalue "
            f"{least:.3g}"
        )
    kets = factor(overlaps).T
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def coherent_states(amplitudes: Any) -> Array:
    """Return kets, one a row, with the overlaps of the coherent states of these `amplitudes`.

    They keep the small differences between weak states, which a Gram matrix would round away.
    """
    values = as_vector(amplitudes, "amplitudes")
    if not len(values) or not (largest := abs(values).max()) <= MAX_AMPLITUDE:
        raise InputError(f"amplitudes must be numbers of a size up to {MAX_AMPLITUDE}")
    photons, sizes = np.arange(math.ceil(largest * (largest + 14) + 30)), abs(values)[:, None]
    logarithms = special.xlogy(photons, sizes) - (sizes**2 + special.gammaln(photons + 1)) / 2
    phases = np.divide(values, abs(values), out=np.ones_like(values), where=values != 0)
    kets = np.exp(logarithms) * np.vander(phases, len(photons), increasing=True)
    # In a real basis, amplitudes that are each other's conjugates give kets that are.
    parts = [kets.real, kets.imag] if np.iscomplexobj(kets) else [kets]
    spanned = np.linalg.qr(np.vstack(parts).T).R.T
    kets = spanned[: len(kets)] + 1j * spanned[len(kets) :] if len(parts) > 1 else spanned
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Signals:
    """What a sender prepares, and the entangled state that can stand for that."""

    kets: list[Array]
    """For each state, the rows of all that Eve gets. Their squares sum to its probability."""
    empty: list[Array] | None
    """The same for pulses with no photon, if those differ."""
    povm: Array
    """The measurement on the sender's half that prepares each state."""
    amplitudes: Array
    """ψ[a, s], of that half and of all that Eve gets."""
    branches: Array
    """ψ[e, a, s], of the side channel, that half and the signal alone."""

    @classmethod
    def of(cls, states: Any, probabilities: Any, side_channel: Any = None) -> Signals:
        """Check a sender's description."""
        kets = as_signals(states, probabilities)
        if side_channel is None:
            povm, amplitudes = replace_source(kets)
            return cls(kets, None, povm, amplitudes, amplitudes[None])
        if len(leaked := as_list(side_channel, "side_channel")) != len(kets):
            raise InputError(
                f"side_channel needs {len(kets)} entries, one a state, but has {len(leaked)}"
            )
        beside = [part * len(kets) ** 0.5 for part in as_signals(leaked, None, "side_channel")]
        whole_pulses = [kron(*pair) for pair in zip(kets, beside, strict=True)]
        # In Schmidt's bases a weak leak is a small entry of its own, and not a difference.
        left, values, right = _decomposed(np.concatenate(whole_pulses))
        rank = int(np.sum(values > FEW_ULPS * values[0]))
        rows = np.split(left[:, :rank], np.cumsum([len(part) for part in whole_pulses])[:-1])
        amplitudes = (values[:, None] * right)[:rank].reshape(rank, kets[0].shape[1], -1)
        return cls(
            [row * values[:rank] for row in rows],
            [part * np.linalg.norm(ket) for part, ket in zip(beside, kets, strict=True)],
            np.array([row.conj().T @ row for row in rows]),
            np.diag(values[:rank]),
            amplitudes.transpose(2, 0, 1),
        )


def _decomposed(rows: Array) -> tuple[Array, Array, Array]:
    """Return the singular value decomposition, with real right vectors if the rows pair up.

    Rows that are each other's conjugates, up to a phase, mix into real ones. The key-rate problem
    then has a real form, of half the size.
    """
    mix, units = np.zeros((len(rows),) * 2, complex), np.eye(len(rows))
    overlaps = (rows @ rows.T).conj()
    for at, other in enumerate(abs(overlaps).argmax(axis=1)):
        twin = np.exp(1j * np.angle(overlaps[at, other])) * units[other]
        if at == other:
            mix[at] = np.sqrt(twin)
        elif at < other:
            mix[[at, other]] = np.array([units[at] + twin, 1j * (units[at] - twin)]) / 2**0.5
    mixed = mix @ rows
    errors = abs(mix @ mix.conj().T - units).max(), abs(mixed.imag).max()
    if not np.iscomplexobj(rows) or max(errors) > FEW_ULPS:
        return np.linalg.svd(rows, full_matrices=False)
    left, values, right = np.linalg.svd(mixed.real, full_matrices=False)
    return mix.conj().T @ left, values, right


class Relay:
    """For `Protocol(bob=...)`: Bob sends states too, and an untrusted relay announces a result.

    Bob's outcomes are the pairs of his state and the result, with the result running fastest.

    Parameters
    ----------
    states, probabilities, side_channel
        What Bob sends, as `Protocol` takes it for Alice.
    results
        The number of results that the relay can announce, its failure included.
    """

    def __init__(
        self, states: Any, probabilities: Any = None, *, results: int, side_channel: Any = None
    ) -> None:
        self.signals = Signals.of(states, probabilities, side_channel)
        self.results = whole(results, "results", 2, 64)

    def __repr__(self) -> str:
        return f"<Relay: {len(self.signals.kets)} states for Bob, {self.results} results>"

    @property
    def povm(self) -> Array:
        """Bob's measurement, on his half of his source and on the relay's result."""
        flags = np.eye(self.results)[:, :, None] * np.eye(self.results)
        elements = kron(self.signals.povm[:, None], flags)
        return elements.reshape(-1, *elements.shape[2:])
