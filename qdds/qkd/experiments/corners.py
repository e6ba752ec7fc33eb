"""The devices at the corners of their tolerances. Scores that are valid for these hold within.

docs/methods/tolerances.md has the derivation.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.faults import with_faults
from qdds.qkd.devices.sources import Source
from qdds.qkd.devices.tolerances import OF_DETECTORS, OF_INTENSITY, OF_STATES, Tolerances
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.experiments.apparatus import Apparatus
from qdds.qkd.proofs.limits import MAX_TURNED, WIDEST_ANGLE


class Corners(NamedTuple):
    """A kind of pulse's devices, with each state at either end of its arc.

    An arc bulges beyond its chord. A state on it is (1 + σ) times one on the chord, less σ times
    the `opposite` of the stated one, for some σ from 0 to `bulge`.
    """

    turned: list[Apparatus]
    picks: list[list[int]]
    """For each element of Bob's POVM, the outcomes that Eve may make of it."""
    parts: Array
    """A label for each input of Eve's channel. Inputs with different labels may overlap."""
    opposite: Apparatus | None = None
    bulge: float = 0.0


def require_honoured(apparatus: Apparatus, source: Source | None, tolerances: Tolerances) -> None:
    """Refuse a tolerance that the description can't express."""
    if isinstance(source, TwinLasers):
        tolerances.refuse(OF_DETECTORS, "a relay's detectors are not trusted at all")
        tolerances.refuse(OF_STATES, "twin-field's pulses must be exact coherent states")
    if source:
        source.emissions(tolerances)
    else:
        tolerances.refuse(OF_INTENSITY, "the source sends single photons, and has no intensity")
    if not apparatus.senders:
        tolerances.refuse(OF_DETECTORS + OF_STATES, "it needs Alice's states, not her POVM")
    if any(
        len(kets) > 1 for sender in [*apparatus.senders, apparatus.empty or []] for kets in sender
    ):
        tolerances.refuse(OF_STATES, "the states and their side channels must be pure")
    if len(apparatus.senders) == 2:
        tolerances.refuse(OF_DETECTORS, "a relay's detectors are not trusted at all")
    if apparatus.limits and apparatus.detectors and apparatus.detectors.receiver == "passive":
        tolerances.refuse(["efficiency_ratio"], "it gives Bob levels that the constraints lack")
    if not apparatus.detectors:
        tolerances.refuse(
            OF_DETECTORS,
            "a POVM does not say what detectors it stands for; give bob as devices.bb84_receiver "
            "or devices.flag_states",
        )


def ideal(apparatus: Apparatus) -> Corners:
    """Return the devices as they are stated."""
    return Corners(
        [apparatus], [[y] for y in range(len(apparatus.bob))], np.zeros(apparatus.inputs)
    )


@lru_cache(maxsize=32)
def corners_of(apparatus: Apparatus, tolerances: Tolerances, has_photon: bool) -> Corners:
    """Return the corners for single photons, or for empty pulses, which have no angle."""
    _, picks, parts, *_ = ideal(apparatus)
    if apparatus.detectors:
        faults = with_faults(apparatus.bob, apparatus.choices, apparatus.detectors, tolerances)
        bob, picks = [fault.rows for fault in faults], [fault.outcomes for fault in faults]
        apparatus = replace(apparatus, bob=bob)
    half, infidelity = tolerances.angle_tolerance / 2 * has_photon, tolerances.infidelity
    if half and not can_turn(apparatus, tolerances):
        half, infidelity = 0, math.sin(min(half + math.asin(infidelity**0.5), math.pi / 2)) ** 2
    if infidelity:
        states = math.prod(map(len, apparatus.senders))
        parts = np.append(parts, np.arange(1, 1 + states))
    if not half:
        if infidelity:
            apparatus = _with_norms(_sending(apparatus, apparatus.senders, infidelity), parts)
        return Corners([apparatus], picks, parts)

    across = [kets @ [[0, 1], [-1, 0]] for kets in apparatus.alice]
    ends = [
        [math.cos(half) * kets + sign * math.sin(half) * other for sign in (1, -1)]
        for kets, other in zip(apparatus.alice, across, strict=True)
    ]
    turned = [_sending(apparatus, [list(kets)], infidelity) for kets in product(*ends)]
    opposite = _sending(apparatus, [across], infidelity, leaks=False)
    return Corners(turned, picks, parts, opposite, math.tan(half) ** 2)


def _with_norms(apparatus: Apparatus, parts: Array) -> Apparatus:
    """Add the limits that no leak lengthens its signal, as it is orthogonal to the stated one."""
    step = apparatus.outputs
    sent = apparatus.operators.sum(axis=0)[::step, ::step]
    crossed = (sent * np.outer(parts == 0, parts == leak) for leak in parts[parts > 0])
    limits = [-kron(half + half.conj().T, np.eye(step)) for half in crossed if half.any()]
    return replace(apparatus, limits=[*apparatus.limits, *limits])


def can_turn(apparatus: Apparatus, tolerances: Tolerances) -> bool:
    """Tell whether there is one sender, with a few states on the circle of real qubits."""
    kets, angle = np.concatenate(apparatus.alice), tolerances.angle_tolerance
    few = len(apparatus.senders) == 1 and len(apparatus.alice) <= MAX_TURNED
    few &= not apparatus.empty  # With a side channel, the kets are no longer those of her qubit.
    return few and kets.shape[1] == 2 and not kets.imag.any() and angle <= WIDEST_ANGLE


def _sending(
    apparatus: Apparatus, senders: list[list[Array]], infidelity: float, leaks: bool = True
) -> Apparatus:
    """Return the apparatus with these states, each of which leaks into an input of its own.

    Two senders have one such input for each pair of states.
    """
    if not infidelity:
        return replace(apparatus, alice=senders[0], senders=senders)
    leak = infidelity**0.5 if len(senders) == 1 else (infidelity * (2 - infidelity)) ** 0.25
    wide, stated, own = [], np.ones((1, 1)), np.ones((1, 1))
    for sender in senders:
        units, side = np.eye(len(sender)) * leak * leaks, sender[0].shape[1]
        sizes = (np.linalg.norm(kets, axis=1, keepdims=True) for kets in sender)
        rows = zip(sender, sizes, units, strict=True)
        wide.append(
            [np.hstack([k * (1 - infidelity) ** 0.5, size * unit]) for k, size, unit in rows]
        )
        first, second = np.split(np.eye(side + len(sender)), [side], axis=1)
        stated, own = kron(stated, first), kron(own, second)
    results = np.eye(len(apparatus.choices[0]))[:, None]
    bob = [kron(k, result) for k in wide[1] for result in results] if wide[1:] else apparatus.bob
    source = np.hstack([stated, own])
    added = (source.shape[1] - apparatus.inputs) * apparatus.outputs
    limits = [np.pad(limit, (0, added)) for limit in apparatus.limits]
    return replace(apparatus, alice=wide[0], bob=bob, source=source, limits=limits, senders=wide)
