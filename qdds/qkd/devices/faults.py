"""Detectors that are alike only within tolerances, as ideal ones that Eve may sometimes overrule.

A fault is one more element of Bob's POVM. When it occurs Eve learns Alice's state, and picks the
outcome from a set. docs/methods/tolerances.md derives the faults that cover each kind of receiver.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.qkd.devices.tolerances import MOST_DARK_COUNT, Tolerances

_MOST_PHOTONS = 64


class Detectors(NamedTuple):
    """What a squashed POVM stands for."""

    receiver: str
    """ "active" or "passive" for those of BB84, and "flags" for the flag-state squasher."""
    p_z_bob: float = 0.0
    hides: tuple[tuple[int, ...], ...] = ()
    """With flags, for each port, the later ones whose clicks it hides, as they share a detector."""

    def entry(self) -> dict[str, Any]:
        """Return them as a certificate states them."""
        return self._asdict() | {"hides": list(map(list, self.hides))}


@dataclass(frozen=True, eq=False)
class Receiver:
    """A measurement for `Protocol(bob=...)`, with the `detectors` that it stands for."""

    povm: Array
    chooses: str | None
    detectors: Detectors

    def __repr__(self) -> str:
        return f"<Receiver: {self.detectors.receiver}, with {len(self.povm)} outcomes>"


class Fault(NamedTuple):
    """The element rows† rows, and the outcomes among which Eve then picks."""

    rows: Array
    outcomes: list[int]


def with_faults(
    bob: list[Array], choices: list[list[int]], detectors: Detectors, tolerances: Tolerances
) -> list[Fault]:
    """Split Bob's elements, given by their rows. What is left of each comes first, in its order."""
    parts = [Fault(rows, [y]) for y, rows in enumerate(bob)]
    if (ratio := tolerances.efficiency_ratio) < 1:
        parts = _with_misses(parts, detectors, ratio)
        if detectors.receiver == "passive":
            parts = _with_bright_light(parts, len(bob) == 6, detectors.p_z_bob, ratio)
    if spread := min(tolerances.dark_count_spread / (1 - MOST_DARK_COUNT), 1):
        # An active receiver may have a pair of detectors for each basis.
        count = {"active": 2, "passive": 3}.get(detectors.receiver, len(bob) - 2)
        anything = [next(own for own in choices if part.outcomes[0] in own) for part in parts]
        parts = _split(parts, dict(enumerate(anything)), 1 - spread, spread, count)
    return parts


def _split(
    parts: list[Fault], picks: dict[int, list[int]], keep: float, lose: float, times: int
) -> list[Fault]:
    """Leave some parts the share `keep` to the power `times`, and give Eve the rest."""
    kept, lost = keep ** (times / 2), math.sqrt(lose * sum(keep**n for n in range(times)))
    rest = [Fault(parts[at].rows * lost, outcomes) for at, outcomes in picks.items()]
    return [Fault(r * kept if at in picks else r, ys) for at, (r, ys) in enumerate(parts)] + rest


def _with_misses(parts: list[Fault], detectors: Detectors, ratio: float) -> list[Fault]:
    """Let a click be missed, or turn into another that a missed photon can cause."""
    count = len(parts)
    if detectors.receiver == "flags":
        picks = {y: [y, *later, count - 1] for y, later in enumerate(detectors.hides)}
        parts = _split(parts, picks, ratio, 1 - ratio, 1)
        return _split(parts, {count - 2: list(range(count))}, ratio, 1 - ratio, 2)
    switched = detectors.receiver == "active" and count == 6
    bases = ([0, 1, 2], [3, 4, 5]) if switched else ([0, 1, 4], [2, 3, 4])
    return _split(parts, {y: basis for basis in bases for y in basis[:2]}, ratio, 1 - ratio, 1)


def _with_bright_light(parts: list[Fault], cross: bool, p_z: float, ratio: float) -> list[Fault]:
    """Add two levels: a dark count in the rare basis, and light that reaches both arms."""
    dark, bright = np.eye(parts[0].rows.shape[1] + 2)[-2:, None]
    common, rare = ([0, 1], [2, 3])[:: 1 if p_z >= 0.5 else -1]
    parts = [Fault(np.pad(rows, ((0, 0), (0, 2))), outcomes) for rows, outcomes in parts]
    for y in rare:
        parts[y] = Fault(np.vstack([parts[y].rows, dark * 0.5**0.5]), [y])
    (q, p), miss = sorted([p_z, 1 - p_z]), 1 - ratio
    if cross:
        forced = miss + (p - q) / (2 * q) if q else math.inf
        drawn, openings = [(1.0, [5])], [(forced / ratio**2, common), (miss / ratio**2, rare)]
    else:
        drawn, openings = [(1.0, common)], [(_rare_odds(q / p, miss), rare)]
    # With these odds, and independently, Eve may pick an outcome of that basis too.
    for odds, outcomes in openings:
        yes, no = (odds / (1 + odds), 1 / (1 + odds)) if odds < math.inf else (1.0, 0.0)
        drawn = [pair for w, own in drawn for pair in ((w * yes, own + outcomes), (w * no, own))]
    return parts + [Fault(bright * weight**0.5, own) for weight, own in drawn]


def _rare_odds(t: float, u: float) -> float:
    """Bound the detections that bright light gives in the rare basis, over those in the other.

    `t` is the ratio of the splitter's shares, and `u` the most that a detector misses a photon.
    The last term bounds those of all greater photon numbers.
    """
    if not t + u < 1:
        return math.inf
    n, k = np.arange(2, _MOST_PHOTONS + 1), np.arange(1, _MOST_PHOTONS)[:, None]
    alone = (special.comb(n, k) * u**k * t ** np.maximum(n - k, 0) * (k < n)).sum(axis=0)
    alone[-1] = (t + u) ** _MOST_PHOTONS
    return float((alone / ((1 - t ** (n - 1)) * (1 - u**n))).max())
