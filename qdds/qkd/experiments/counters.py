"""The threshold detectors that a protocol's POVM stands for, as a simulation needs them."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices import clicks
from qdds.qkd.experiments.description import Description
from qdds.quantum.operators import TOLERANCE


class Measurement(NamedTuple):
    """One of those that Bob switches among. They share their detectors, in order."""

    share: float
    fates: Array
    """The POVM of one photon: each detector, and then none."""
    outcomes: Array
    """By pattern of clicks, the chance of each of Bob's outcomes."""


class _Part(NamedTuple):
    """A measurement as places in Bob's POVM."""

    share: float
    detectors: list[int]
    several: int
    none: int
    miss: Array


def measurements_of(protocol: Description, side: int) -> list[Measurement]:
    """Return Bob's. Unless he has flags, one photon has the first `side` levels of his POVM."""
    if protocol.flags:
        optics = protocol.flags.optics
        _require_few(len(optics.clicks))
        fates = np.array([*optics.clicks, optics.miss])
        return [Measurement(1.0, fates, clicks.reported(optics.after))]
    single, parts = protocol.bob[:, :side, :side], _parts(protocol, side)
    if len(parts) == 1 and not protocol.receiver and parts[0].several == parts[0].none:
        parts = _as_switched(parts[0], single)
    count, found = _require_few(max(len(part.detectors) for part in parts)), []
    for share, detectors, several, none, miss in parts:
        fates = np.zeros((count + 1, side, side), single.dtype)
        fates[: len(detectors)], fates[-1] = single[detectors] / share, miss
        has_bits = several == none or protocol.receiver is not None
        alike = (_orthogonal(single[detectors]) | (len(parts) > 1)) & has_bits
        outcomes = clicks.squashed(alike | np.eye(len(alike), dtype=bool))
        outcomes = outcomes @ np.eye(len(single))[[*detectors, several, none]]
        found.append(
            Measurement(share, fates, np.tile(outcomes, (2 ** (count - len(detectors)), 1)))
        )
    return found


def _parts(protocol: Description, side: int) -> list[_Part]:
    """Tell the outcomes of each of Bob's choices apart, by what the vacuum and one photon give."""
    povm = protocol.bob
    if povm.shape[1] <= side:
        raise InputError(
            f"Bob's POVM needs the vacuum, as a level after the {side} of one photon; or give "
            "bob as devices.flag_states or devices.bb84_receiver"
        )
    parts = []
    for choice, share in zip(protocol.choices, protocol.apparatus.shares, strict=True):
        if not (nones := [y for y in choice if povm[y, side, side].real > 0]):
            continue
        if len(nones) > 1 or povm[choice, side, :side].any():
            raise InputError(
                f"level {side} of Bob's POVM must be the vacuum, and give one outcome in each of "
                "his measurements. Give dark counts to the Link or to devices.flag_states"
            )
        [none] = nones
        detectors = [y for y in choice if y != none and povm[y, :side, :side].any()]
        idle = [y for y in choice if y not in (none, *detectors)]
        several = idle[-1] if idle else none
        parts.append(_Part(share, detectors, several, none, povm[none, :side, :side] / share))
    return parts


def _as_switched(whole: _Part, single: Array) -> list[_Part]:
    """Split a POVM into its bases, if their shares are the same for all light.

    A splitter's shares change with the dark counts, so such a POVM stands for a switch.
    """
    own = single[whole.detectors]
    bases = np.unique(_orthogonal(own) | np.eye(len(own), dtype=bool), axis=0)
    sums = np.tensordot(bases, own, 1)
    shares = sums[:, 0, 0].real
    errors = abs(sums - shares[:, None, None] * np.eye(len(whole.miss)))
    if not len(own) or (bases.sum(axis=0) > 1).any() or errors.max() > TOLERANCE:
        return [whole]
    return [
        whole._replace(share=share, detectors=np.compress(basis, whole.detectors).tolist())
        for basis, share in zip(bases, (shares / shares.sum()).tolist(), strict=True)
    ]


def _orthogonal(detectors: Array) -> Array:
    """Tell of each pair whether they see orthogonal states, as two in one basis do."""
    overlaps = np.einsum("iab,jba->ij", detectors, detectors).real
    sizes = detectors.trace(axis1=1, axis2=2).real
    return np.asarray(overlaps <= TOLERANCE * np.outer(sizes, sizes))


def _require_few(detectors: int) -> int:
    if not 1 <= detectors <= clicks.MAX_DETECTORS:
        raise InputError(
            f"a Link simulates from 1 to {clicks.MAX_DETECTORS} detectors, but Bob has {detectors}"
        )
    return detectors
