"""What the protocols with single qubits share: their descriptions, and a link between them."""

from functools import lru_cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import PROJECTORS, basis_weights, key_basis, lossy_povm, qubit_povm
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.settings import probability, transmittance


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


def bb84_protocol(p_z: float, *, lossy: bool, flip: float = 0) -> Protocol:
    """Return BB84 with key from both bases. If `lossy`, Bob may get the vacuum."""
    return _both_bases(probability(p_z, "p_z"), lossy, probability(flip, "flip"))


@lru_cache(maxsize=64)
def _both_bases(p_z: float, lossy: bool, flip: float) -> Protocol:
    bob = lossy_povm(p_z) if lossy else qubit_povm(p_z)
    return Protocol(
        alice=qubit_povm(p_z),
        marginal=np.eye(2) / 2,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=["Z", "Z", "X", "X", "none"][: len(bob)],
        key=[0, 1, 0, 1],
        flip=flip,
    )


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
