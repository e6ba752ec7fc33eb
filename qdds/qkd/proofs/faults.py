"""Bob's detectors within a certificate's tolerances: what is left of his POVM, and Eve's picks.

The solver has its own copy of this, so that a fault in one can't prove itself.
"""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

from flint import acb_mat, arb

from qdds.qkd.proofs.balls import read_index, read_number
from qdds.qkd.proofs.distributions import read_probability
from qdds.qkd.proofs.experiment import Devices, Kets
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.settings import SWITCHED, Settings, receiver_of

_MOST_PHOTONS = 64

Parts = list[tuple[Kets, list[int]]]
"""The rows of each element, and the outcomes that Eve may make of it."""


def with_faults(entry: dict[str, Any], devices: Devices) -> tuple[Devices, list[list[int]]]:
    """Return the devices with the faults as further elements, and the picks of every element."""
    tolerances, settings = entry.get("tolerances", {}), receiver_of(entry)
    ratio = read_probability(tolerances.get("efficiency_ratio", 1))
    spread = read_probability(tolerances.get("dark_count_spread", 0))
    parts, count = [(kets, [y]) for y, kets in enumerate(devices.bob)], len(devices.bob)
    if (ratio < 1 or spread > 0) and not (settings or entry.get("detectors")):
        raise Malformed("tolerances on detectors need settings or detectors")
    hides = _hides(entry, count - 2) if entry.get("detectors") and not settings else []
    if (ratio < 1 or spread > 0) and (devices.has_relay or not devices.senders):
        raise Malformed("tolerances on detectors need Alice's states and Bob's POVM")

    if ratio < 1 and settings:
        bases = ([0, 1, 2], [3, 4, 5]) if settings.outcomes == SWITCHED else ([0, 1, 4], [2, 3, 4])
        parts = _split(parts, {y: basis for basis in bases for y in basis[:2]}, ratio)
        if settings.receiver == "passive":
            parts = _with_bright_light(parts, settings, ratio)
    elif ratio < 1:
        picks = {y: [y, *later, count - 1] for y, later in enumerate(hides)}
        parts = _split(_split(parts, picks, ratio), {count - 2: list(range(count))}, ratio**2)
    if spread > 0:
        others = {"active": 2, "passive": 3}[settings.receiver] if settings else count - 2
        keep = (1 - spread * 100 / 99) ** others if spread * 100 < 99 else arb(0)
        choices = (next(ys for _, ys in devices.choices if own[0] in ys) for _, own in parts)
        parts = _split(parts, dict(enumerate(choices)), keep)
    for _, own in parts:
        if not any(set(own) <= set(choice) for _, choice in devices.choices):
            raise Malformed("the detectors' outcomes do not fit Bob's choices")
    return replace(devices, bob=[kets for kets, _ in parts]), [own for _, own in parts]


def _hides(entry: dict[str, Any], ports: int) -> list[list[int]]:
    hides = [[read_index(z, ports) for z in later] for later in entry["detectors"]["hides"]]
    if len(hides) != ports or any(y in later for y, later in enumerate(hides)):
        raise Malformed("hides needs a list of other ports for each port")
    return hides


def _scaled(kets: Kets, share: Any) -> Kets:
    return [ket * share.sqrt() for ket in kets]


def _split(parts: Parts, picks: dict[int, list[int]], keep: Any) -> Parts:
    rest = [(_scaled(parts[at][0], 1 - keep), own) for at, own in picks.items()]
    return [(_scaled(k, keep) if at in picks else k, y) for at, (k, y) in enumerate(parts)] + rest


def _with_bright_light(parts: Parts, settings: Settings, ratio: Any) -> Parts:
    """Add two levels: a dark count in the rare basis, and light that reaches both arms."""
    parts = [([acb_mat([[*ket.entries(), 0, 0]]) for ket in kets], own) for kets, own in parts]
    zeros = [0] * (next(ket.ncols() for kets, _ in parts for ket in kets) - 2)
    dark, bright = [acb_mat([[*zeros, 1, 0]])], [acb_mat([[*zeros, 0, 1]])]
    p, common, rare = read_number(settings.p_z_bob), [0, 1], [2, 3]
    if settings.p_z_bob < 0.5:
        p, common, rare = 1 - p, rare, common
    for y in rare:
        parts[y][0].extend(_scaled(dark, arb(0.5)))
    q, miss = 1 - p, 1 - ratio
    # Each opening has the chance a/(a + b), and lets Eve pick an outcome of that basis too.
    if "+" in settings.outcomes:
        drawn = [(arb(1), [5])]
        openings = [(p - q + 2 * q * miss, 2 * q * ratio**2, common), (miss, ratio**2, rare)]
    else:
        drawn, bounded = [(arb(1), common)], q + p * miss < p
        openings = [(_rare_odds(q / p, miss), 1, rare) if bounded else (arb(1), 0, rare)]
    for a, b, basis in openings:
        shares = ((a / (a + b), basis), (b / (a + b), list[int]()))
        drawn = [(w * share, own + more) for w, own in drawn for share, more in shares]
    return parts + [(_scaled(bright, weight), own) for weight, own in drawn]


def _rare_odds(t: Any, u: Any) -> Any:
    """Bound n photons' detections in the rare basis over those in the other, for all n > 1."""

    def odds(n: int) -> Any:
        alone = sum(math.comb(n, k) * u**k * t ** (n - k) for k in range(1, n))
        return (alone if n < _MOST_PHOTONS else (t + u) ** n) / ((1 - t ** (n - 1)) * (1 - u**n))

    return reduce(arb.max, map(odds, range(2, _MOST_PHOTONS + 1)))
