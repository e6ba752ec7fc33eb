"""The fixed list of tables from which a run with no plan may choose.

A point stands for a link (its loss, error and dark counts) and an order α. Its table is the best
for that link, so it depends on the run's settings and on none of its counts. The points belong to
the length certificate's format: to move them, raise its version.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from itertools import product

import numpy as np

from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.links import Gains, split_gains, switched_gains
from qdds.qkd.experiments.bb84 import kind_of, ordinary
from qdds.qkd.proofs.length import GRID
from qdds.qkd.runs import sifted
from qdds.qkd.runs.scorer import Scorer
from qdds.qkd.runs.sifted import SymbolCounts
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable

Point = tuple[int, ...]

LOSSES = 2.5 * np.arange(GRID[0])
"""In decibels. A table hardly depends on the loss, but for the size of the run."""
ERRORS = 0.5 * ((np.arange(GRID[1]) + 0.5) / GRID[1]) ** 2.5
DARK_COUNTS = 0.1 * ((np.arange(GRID[2]) + 0.5) / GRID[2]) ** 4
"""As a share of the transmittance."""
BETAS = 2 ** (2 / 3 * (np.arange(GRID[3]) - 7))
"""In units of (the key rounds that the link expects)^(−1/2)."""

_MOST_BETA = 0.45
_MOST_TABLES = 60
_WORTHWHILE = 2e-4
"""The share of the score that a step must gain."""


def table_at(point: Point, devices: BB84, names: frozenset[Hashable], size: RunSize) -> Scorer:
    """Return the table of a point, for a run that counts the symbols `names`."""
    gains = _gains(point[:3], devices, "cross" in map(kind_of, names))
    key_rounds = size.signals * devices.p_z * (gains.z @ devices.probabilities)
    beta = min(BETAS[point[3]] / math.sqrt(1 + key_rounds), _MOST_BETA)
    experiment = ordinary(devices, gains, names, 1.0, attainable=True)
    return Scorer(ScoreTable.best(experiment, size, 1 / (1 - max(beta, 1e-12))), "the grid", point)


def _gains(link: Sequence[int], devices: BB84, cross: bool) -> Gains:
    """A table that is scored as passive may be from either receiver, so its links alternate."""
    transmittance, error, p_z = 10 ** (-LOSSES[link[0]] / 10), ERRORS[link[1]], devices.p_z_bob
    dark = DARK_COUNTS[link[2]]
    if not devices.intensities:
        seen, wrong = np.array([transmittance * (1 - cross * dark)]), min(error + dark, 0.5)
        z, x = p_z * seen, (1 - p_z) * seen
        return Gains(z, wrong * z, x, wrong * x, cross * dark * transmittance * seen)
    split = cross or (devices.receiver == "passive" and link[0] % 2)
    light = transmittance * np.array(devices.intensities)
    return (split_gains if split else switched_gains)(light, dark * transmittance, error, p_z)


def best_table(devices: BB84, counts: SymbolCounts, size: RunSize) -> Scorer:
    """Return the table that leaves a run the most, as far as a climb finds.

    Any way of choosing is paid for. This one sees the public symbols only, and not the Z errors.
    """

    @cache
    def scorer_at(point: Point) -> Scorer:
        return table_at(point, devices, frozenset(counts), size)

    @cache
    def left(point: Point) -> float:
        scorer = scorer_at(point)
        listed = sifted.in_order(scorer.table.names, counts, size.signals)
        return scorer.account(scorer.worst(listed), 0).surplus

    # For an active receiver, α does all that a change in the loss would.
    axes: tuple[int, ...] = (3, 1, 2) if devices.intensities else (3, 1)
    axes += (0,) if devices.intensities and devices.receiver == "passive" else ()
    return scorer_at(_climb(left, _nearest(devices, counts, size.signals), axes))


def _nearest(devices: BB84, counts: SymbolCounts, signals: int) -> Point:
    """Return a point whose link shows about what the run did."""
    kinds, cross = [kind_of(name) for name in counts], "cross" in map(kind_of, counts)
    places = [name[1] if isinstance(name, tuple) else 0 for name in counts]
    seen = np.array([count.value + 0.5 for count in counts.values()], float)
    sent = signals * np.array(devices.probabilities)[places]
    sent *= [devices.p_z if k == "key" else 1 if k == "cross" else 1 - devices.p_z for k in kinds]

    def expected(link: Sequence[int]) -> np.ndarray:
        z, _, x, wrong, both = _gains(link, devices, cross)
        gains = {"key": z, "right": x - wrong, "wrong": wrong, "x": x, "cross": both}
        own = [gains[str(kind)][k] for kind, k in zip(kinds, places, strict=True)]
        return np.maximum(sent * own, 1e-300)

    def misfit(link: Point) -> float:
        shares = expected(link)
        return -float(seen @ np.log(shares / shares.sum()))

    away = [abs(math.log(expected((j, 0, 0)).sum() / seen.sum())) for j in range(GRID[0])]
    alternating = bool(devices.intensities) and devices.receiver == "passive" and not cross
    losses = np.argsort(away)[: 1 + alternating].tolist()
    darks = range(GRID[2] if devices.intensities or cross else 1)
    link = min(product(losses, range(GRID[1]), darks), key=misfit)
    # A larger share of tests lets β be larger, unless Eve can steer them.
    beta = (12 if devices.intensities else 24) * math.sqrt(
        (1 - devices.p_z) * (1 - devices.p_z_bob)
    )
    beta /= 3 if alternating and devices.p_z_bob != 0.5 else 1
    return (*link, int(np.argmin(abs(np.log(BETAS / beta)))))


def _climb(height: Callable[[Point], float], point: Point, axes: tuple[int, ...]) -> Point:
    """Walk along each axis in turn while that gains, and return where none does."""
    seen, resting = {point}, 0
    for axis in axes * _MOST_TABLES:
        start = point
        for step in (1, -1):
            while 0 <= point[axis] + step < GRID[axis] and len(seen) < _MOST_TABLES:
                seen.add(trial := (*point[:axis], point[axis] + step, *point[axis + 1 :]))
                if height(trial) <= height(point) + _WORTHWHILE * abs(height(point)):
                    break
                point = trial
        resting = resting + 1 if point == start else 1
        if resting == len(axes):
            break
    return point
