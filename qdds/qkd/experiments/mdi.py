"""Measurement-device-independent BB84 with two lasers, and what its laboratories count."""

from collections.abc import Hashable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import PROJECTORS, basis_weights
from qdds.qkd.devices.signals import Relay
from qdds.qkd.experiments.protocol import Protocol


@cache
def events() -> Array:
    """Return the outcomes of a success in Z, and of a right, a wrong and any result in X."""
    kinds = np.array([_kind(x, y) for x, y in np.ndindex(4, 12)])
    events = [np.isin(kinds, own) for own in ("z", "right", "wrong", ["right", "wrong"])]
    return np.reshape(events, (-1, 4, 12))


def tables(p_z: float, gains: Array) -> Array:
    """Return p(x, y) for gains by basis and verdict. The rest is filled in by symmetry."""
    x, state, result = np.indices((4, 4, 2))
    matched = gains[x // 2, _is_wrong(x, state, result).astype(int)]
    given = np.where((x // 2 == state // 2)[..., None], matched, gains[0].sum(axis=0) / 2)
    given = np.concatenate([given, 1 - given.sum(axis=2, keepdims=True)], axis=2)
    weights = basis_weights(p_z) / 2
    return np.einsum("xsrk,x,s->kxsr", given, weights, weights).reshape(-1, 4, 12)


def _is_wrong(x: Any, state: Any, result: Any) -> Any:
    """Both results say that the bits differ, but for Ψ⁺ in X, which says that they agree."""
    return (x == state) != ((x >= 2) & (result == 0))


@lru_cache(maxsize=64)
def protocol(p_z: float) -> Protocol:
    """Return the protocol whose relay announces Ψ⁺, Ψ⁻ or a failure."""
    weights = basis_weights(p_z) / 2
    return Protocol(
        states=PROJECTORS,
        probabilities=weights,
        bob=Relay(PROJECTORS, weights, results=3),
        alice_announces="ZZXX",
        bob_announces=[(basis, result) for basis in "ZZXX" for result in ("Psi+", "Psi-", "fail")],
        keep=[("Z", ("Z", "Psi+")), ("Z", ("Z", "Psi-"))],
        key=[0, 1, 0, 1],
    )


def _kind(x: int, y: int) -> str:
    state, result = divmod(y, 3)
    if result == 2 or x // 2 != state // 2:
        return "other"
    return "z" if x < 2 else "wrong" if _is_wrong(x, state, result) else "right"


def ordered(symbol: tuple[Any, ...]) -> Hashable:
    """Count a round by its kind, Alice's intensity and Bob's."""
    kind = "key" if symbol[0] == "key" else _kind(*symbol[1:3])
    return kind if kind == "other" else (kind, *symbol[3:])


def unordered(symbol: tuple[Any, ...]) -> Hashable:
    """Do so for arms that are alike, where it does not matter who sent which intensity."""
    return ordered((*symbol[:3], *sorted(symbol[3:])))
