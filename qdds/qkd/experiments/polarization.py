"""What the BB84 family shares: the states H, V, D and A, and models of channel and detectors."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.measurements import StrayClicks
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.settings import number, probability, transmittance

PROJECTORS = (
    np.array([[2, 0, 0, 0], [0, 0, 0, 2], [1, 1, 1, 1], [1, -1, -1, 1]]).reshape(4, 2, 2) / 2
)
BB84_STATES = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
"""The kets H, V, D and A."""
BB84_STATES.flags.writeable = False


def basis_weights(p_z: float) -> Array:
    """Return the probability of the basis of each of H, V, D and A."""
    p_z = probability(p_z, "p_z")
    return np.array([p_z, p_z, 1 - p_z, 1 - p_z])


def qubit_povm(p_z: float) -> Array:
    """Return the POVM for H, V, D and A."""
    return basis_weights(p_z)[:, None, None] * PROJECTORS


def lossy_povm(p_z: float) -> Array:
    """Return the same, with the vacuum as a third level and a fifth outcome."""
    povm = np.zeros((5, 3, 3))
    povm[:4, :2, :2], povm[4, 2, 2] = qubit_povm(p_z), 1
    return povm


def z_key_protocol(p_z: float, bob: Any, states: Array = PROJECTORS, **parts: Any) -> Protocol:
    """Return BB84 with key from Z alone. Bob's outcomes after H, V, D and A are discarded."""
    return Protocol(
        states=states,
        probabilities=basis_weights(key_basis(p_z)) / 2,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=lambda y, _: "ZZXX"[y] if y < 4 else "none",
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
        **parts,
    )


def key_basis(p_z: Any) -> float:
    """Return the probability of the only basis that makes key."""
    if not (share := probability(p_z, "p_z")):
        raise InputError("p_z cannot be 0, because only the Z basis makes key")
    return share


def _steerable_povm(p_z: float) -> Array:
    """Return `lossy_povm`, with a level for each outcome of the common basis that forces it.

    Behind a splitter, n photons all reach one basis or the other as p_zⁿ : p_xⁿ. A qubit stands in
    for the rare basis's clicks, and the common one's surplus is left to Eve.
    """
    povm, first = np.zeros((5, 5, 5)), 0 if p_z > 0.5 else 2
    povm[:, :3, :3] = lossy_povm(p_z)
    povm[[first, first + 1], [3, 4], [3, 4]] = 1
    return povm


@lru_cache(maxsize=64)
def _passive_bb84(
    povm: Callable[[float], Array], p_z: float, dark_count: float | None, flip: float
) -> Protocol:
    bob = povm(p_z)
    protocol = Protocol(
        alice=qubit_povm(p_z),
        marginal=np.eye(2) / 2,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=["Z", "Z", "X", "X", "none"][: len(bob)],
        key=[0, 1, 0, 1],
        flip=flip,
    )
    if dark_count:
        # A qubit splits Bob's clicks between the bases as p_z : p_x, but dark counts split evenly.
        # A maximally mixed qubit stands in for those of the common basis, and so for a share
        # min(p_z, p_x) / max(p_z, p_x) of the rare one's. No state explains the rest.
        weights = basis_weights(p_z)
        protocol.stray_clicks = StrayClicks(1 - weights / weights.max(), dark_count)
    if dark_count is not None and p_z != 0.5 and povm is lossy_povm:
        protocol.in_any_light = partial(_passive_bb84, _steerable_povm, p_z, dark_count, flip)
    return protocol


def bb84_protocol(
    p_z: float, *, lossy: bool, dark_count: float | None = None, flip: float = 0
) -> Protocol:
    """Return BB84 with a source. If `lossy`, Bob's third level and fifth outcome are vacuum.

    With `dark_count`, such a Bob stands for four passive threshold detectors, each of which has
    dark counts with at most that probability.
    """
    dark_count = None if dark_count is None else probability(dark_count, "dark_count")
    povm, flip = lossy_povm if lossy else qubit_povm, probability(flip, "flip")
    return _passive_bb84(povm, probability(p_z, "p_z"), dark_count, flip)


def _overlaps(misalignment: float) -> Array:
    """Return |⟨y| exp(−iθY) |x⟩|², written so that equal entries are equal and zeros are zero."""
    angle = number(misalignment, "misalignment")
    cos, sin = math.cos(angle), math.sin(angle)
    squares = (cos**2, sin**2, (cos + sin) ** 2 / 2, (cos - sin) ** 2 / 2)
    c, s, p, m = (square if square > 1e-30 else 0.0 for square in squares)
    return np.array([[c, s, p, m], [s, c, m, p], [m, p, c, s], [p, m, s, c]])


def qubit_table(depolarization: float, misalignment: float, p_z: float) -> Array:
    """Return p(x, y) for a qubit that is depolarised and rotated."""
    noise, weights = probability(depolarization, "depolarization"), basis_weights(p_z)
    return weights[:, None] / 2 * weights * ((1 - noise) * _overlaps(misalignment) + noise / 2)


def lossy_table(loss_db: float, depolarization: float, misalignment: float, p_z: float) -> Array:
    """Return p(x, y) for such a qubit that may also be lost."""
    kept, lost = transmittance(loss_db)
    detected = kept * qubit_table(depolarization, misalignment, p_z)
    return np.column_stack([detected, lost * basis_weights(p_z) / 2])


def link_table(protocol: Protocol, loss_db: float, depolarization: float) -> Array:
    """Return p(x, y) when a protocol's qubits are depolarised, and then perhaps lost."""
    (kept, lost), noise = transmittance(loss_db), probability(depolarization, "depolarization")
    intact, scrambled, absent = _extreme_tables(protocol)
    return kept * ((1 - noise) * intact + noise * scrambled) + lost * absent


@lru_cache(maxsize=64)
def _extreme_tables(protocol: Protocol) -> tuple[Array, Array, Array]:
    assert protocol.priors is not None
    diagonals = protocol.bob.diagonal(axis1=1, axis2=2).real
    return (
        protocol.statistics(channel=[np.eye(3, 2)]),
        protocol.priors * diagonals[:, :2].mean(axis=1),
        protocol.priors * diagonals[:, 2],
    )


def laser_tables(
    intensities: Array, loss_db: float, dark_count: float, misalignment: float, p_z: float
) -> Array:
    """Return p(x, y) at each intensity, for four passive threshold detectors, squashed.

    A double click in one basis is a random bit, and clicks in both bases count as none.
    """
    dark, weights = probability(dark_count, "dark_count"), basis_weights(p_z)
    arriving = intensities[:, None, None] * transmittance(loss_db)[0]
    photons = arriving * weights * _overlaps(misalignment)
    return _squashed((1 - dark) * np.exp(-photons), dark - (1 - dark) * np.expm1(-photons), weights)


def single_photon_table(
    loss_db: float, dark_count: float, misalignment: float, p_z: float
) -> Array:
    """Return p(x, y) for those of `laser_tables`' pulses that have one photon."""
    dark, weights = probability(dark_count, "dark_count"), basis_weights(p_z)
    (kept, lost), struck = transmittance(loss_db), np.eye(5, 4)[:, None]
    fates = np.column_stack([kept * weights * _overlaps(misalignment), np.full(4, lost)])
    tables = _squashed((1 - dark) * (1 - struck), np.maximum(struck, dark), weights)
    return np.einsum("xf,fxy->xy", fates, tables)


def _squashed(silent: Array, clicks: Array, weights: Array) -> Array:
    """Return p(x, y), given the chance that each detector is silent and that it clicks."""
    partner = silent[..., [1, 0, 3, 2]]
    gains = clicks * (1 + partner) / 2 * (silent * partner)[..., [2, 3, 0, 1]]
    in_z, in_x = (clicks[..., y] + silent[..., y] * clicks[..., y + 1] for y in (0, 2))
    none = silent.prod(axis=2) + in_z * in_x
    return weights[:, None] / 2 * np.concatenate([gains, none[..., None]], axis=2)
