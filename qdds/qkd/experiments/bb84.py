"""The experiments of standard BB84: the ordinary table, and every state against every outcome.

The ordinary table has key from Z and tests in X. At intensity k its symbols are ("key", k), a
detection with both parties in Z; ("right", k) and ("wrong", k), the same in X, or ("x", k) for both
together; and ("cross", k), clicks in both bases. All that is not counted is "other". With single
photons the names have no k.

With entangled pairs Alice measures a qubit, whose state is Eve's choice. Every round with no
coincidence is then Bob's "no click". docs/methods/receivers.md derives that.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import (
    BB84,
    PROJECTORS,
    basis_weights,
    bb84_receiver,
    lossy_povm,
    qubit_povm,
)
from qdds.qkd.devices.links import Gains
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.experiments.symbols import Symbols

OTHER = "other"
KINDS = ("key", "right", "wrong", "x", "cross")
_SWITCHED, _SPLIT = "HV-DA-", "HVDA-+"
"""Bob's outcomes, where - is no click and + is clicks in both bases."""
_SAMPLED = {"key": "z_right", "z_error": "z_wrong", "right": "x_right", "wrong": "x_wrong"}


def name_of(devices: BB84, kind: str, k: int) -> Hashable:
    """Return the symbol of a kind of round at the intensity of index k."""
    return (kind, k) if devices.intensities else kind


def kind_of(name: Hashable) -> Hashable:
    """Return the kind of round that a symbol of the ordinary table counts, or else None."""
    kind = name[0] if isinstance(name, tuple) and len(name) == 2 else name
    return kind if kind in (*KINDS, OTHER) else None


def usual_names(devices: BB84, cross: bool = False) -> frozenset[Hashable]:
    """Return the symbols of a table with no blank cell."""
    kinds, intensities = ("key", "right", "wrong", "cross")[: 3 + cross], devices.probabilities
    return frozenset(name_of(devices, kind, k) for kind in kinds for k in range(len(intensities)))


def ordinary(
    devices: BB84, gains: Gains, names: Collection[Hashable], f: float, **fields: Any
) -> Experiment:
    """Return the experiment that shows these gains, and counts the symbols `names`.

    A laboratory records no more, so the rest of each table is filled in by symmetry.
    """
    active = devices.receiver == "active"
    outcomes = _SWITCHED if active else _SPLIT[: 5 + ("cross" in map(kind_of, names))]
    count = len(devices.probabilities)
    return Experiment(
        _protocol(devices.receiver, devices.p_z, devices.p_z_bob, outcomes, "Z", devices.pairs),
        _tables(devices, gains, outcomes),
        f,
        devices.source,
        record=_Recorded(frozenset(names), outcomes),
        test_fraction=0.0,
        key_intensities=[k for k in range(count) if name_of(devices, "key", k) in names],
        devices=devices,
        tolerances=devices.tolerances,
        **fields,
    )


def detailed_protocol(devices: BB84, cross: bool = False) -> Protocol:
    """Return BB84 with key from both bases. Bob has H, V, D, A, none and any `cross` clicks."""
    outcomes = _SPLIT[: 5 + cross]
    return _protocol(devices.receiver, devices.p_z, devices.p_z_bob, outcomes, "ZX", devices.pairs)


def sampled(devices: BB84, gains: Gains, f: float, **fields: Any) -> Experiment:
    """Return the experiment of pairs in which both bases make key, and a sample of each is tested.

    Its symbols are "z_key", "z_right" and "z_wrong", the same for X, and "other".
    """
    outcomes = _SWITCHED if devices.receiver == "active" else _SPLIT[:5]

    def record(symbol: tuple[Any, ...]) -> str:
        kind, x, y = symbol
        return f"{x.lower()}_key" if kind == "key" else _SAMPLED.get(_kinds(outcomes)[x, y], OTHER)

    protocol = _protocol(devices.receiver, devices.p_z, devices.p_z_bob, outcomes, "ZX", True)
    tables = _tables(devices, gains, outcomes)
    return Experiment(protocol, tables, f, record=record, devices=devices, **fields)


def gains_of(devices: BB84, symbols: Symbols, frequencies: Array) -> Gains:
    """Return the gains that go with the frequencies of either experiment's symbols.

    What those leave open is guessed, as is the chance of cross clicks.
    """
    count = symbols.kept.shape[1]
    kinds = _kinds(_SWITCHED if devices.receiver == "active" and count == 6 else _SPLIT[:count])
    likely = np.where(np.isin(kinds, ["z_error", "wrong"]), 0.02, 1) + 0 * symbols.tested
    joint = symbols.spread(frequencies, likely) / np.array(devices.probabilities)[:, None, None]

    def gain(share: float, *own: str) -> Array:
        return joint[:, np.isin(kinds, own)].sum(axis=1) / max(share, 1e-300)

    z, x = gain(devices.p_z, "key", "z_error"), gain(1 - devices.p_z, "right", "wrong")
    cross = gain(1, "cross") if "cross" in map(kind_of, symbols.names) else z * x
    return Gains(z, gain(devices.p_z, "z_error"), x, gain(1 - devices.p_z, "wrong"), cross)


@lru_cache(maxsize=64)
def _protocol(
    receiver: str, p_z: float, p_z_bob: float, outcomes: str, bases: str, pairs: bool
) -> Protocol:
    bob = bb84_receiver(receiver, p_z_bob, "+" in outcomes)
    if receiver == "active" and outcomes != _SWITCHED:
        bob = replace(bob, povm=lossy_povm(p_z_bob), chooses=None)
    sender: dict[str, Any] = {"states": PROJECTORS, "probabilities": basis_weights(p_z) / 2}
    return Protocol(
        **({"alice": qubit_povm(p_z)} if pairs else sender),
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=["Z" if y in "HV" else "X" if y in "DA" else "none" for y in outcomes],
        keep=[(basis, basis) for basis in bases],
        key=[0, 1, 0, 1],
    )


@cache
def _kinds(outcomes: str) -> Array:
    """Return the kind of each round (x, y)."""
    matched = dict.fromkeys(["HH", "VV"], "key") | dict.fromkeys(["HV", "VH"], "z_error")
    matched |= dict.fromkeys(["DD", "AA"], "right") | dict.fromkeys(["DA", "AD"], "wrong")
    return np.array(
        [["cross" if y == "+" else matched.get(x + y, OTHER) for y in outcomes] for x in "HVDA"]
    )


def _tables(devices: BB84, gains: Gains, outcomes: str) -> Array:
    z, z_errors, x, x_errors, cross = gains
    in_z, in_x = [z - z_errors, z_errors], [x - x_errors, x_errors]
    clicks = np.array(
        [
            [*in_z, x / 2, x / 2],
            [*in_z[::-1], x / 2, x / 2],
            [z / 2, z / 2, *in_x],
            [z / 2, z / 2, *in_x[::-1]],
        ]
    )
    if outcomes == _SWITCHED:
        rest = [devices.p_z_bob - z, 1 - devices.p_z_bob - x]
    else:
        rest = [1 - z - x - cross, cross] if "+" in outcomes else [1 - z - x]
    given = np.zeros((4, len(outcomes), len(z)))
    clicking = np.array([y in "HVDA" for y in outcomes])
    given[:, clicking], given[:, ~clicking] = clicks, rest
    return np.maximum(given, 0).transpose(2, 0, 1) * basis_weights(devices.p_z)[:, None] / 2


@dataclass(frozen=True)
class _Recorded:
    """Counts a round under the finest of the `names` that has it."""

    names: frozenset[Hashable]
    outcomes: str

    def __call__(self, symbol: tuple[Any, ...]) -> Hashable:
        kind, x, y, *k = symbol
        kind = kind if kind == "key" else str(_kinds(self.outcomes)[x, y])
        for own in (kind, "x") if kind in ("right", "wrong") else (kind,):
            if (name := (own, *k) if k else own) in self.names:
                return name
        return OTHER
