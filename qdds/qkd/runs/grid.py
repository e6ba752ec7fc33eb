"""The fixed list of tables from which a run with no plan may choose.

A point stands for a link (its loss, error and dark counts) and an order α. Its table is the best
for that link, so it depends on the run's settings and on none of its counts. The points belong to
version 1 of the length certificate: to move them, raise that version.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.plan import plan_key
from qdds.qkd.proofs.length import GRID
from qdds.qkd.protocols.active_decoy_bb84 import experiment_from, simulated_gains
from qdds.qkd.runs.scorer import Scorer, Settings
from qdds.qkd.runs.values import Run
from qdds.qkd.tradeoff.asymptotic import JointProblem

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


def table_at(
    point: Point, settings: Settings, signals: int, secrecy: float, correctness: float
) -> Scorer:
    """Return the table of a point."""
    p_z, intensities, probabilities = settings
    gains, errors = _gains(point[:3], intensities)
    key_rounds = signals * p_z**2 * (gains @ probabilities)
    beta = min(BETAS[point[3]] / math.sqrt(1 + key_rounds), _MOST_BETA)
    decoy = Decoy(intensities, probabilities) if intensities else None
    experiment = experiment_from(decoy, p_z, gains, errors, gains, errors, 1.0, simulated=True)
    alpha = 1 / (1 - max(beta, 1e-12))
    plan = plan_key(
        JointProblem(experiment), signals, secrecy=secrecy, correctness=correctness, alpha=alpha
    )
    return Scorer(plan, point)


def _gains(link: Sequence[int], intensities: Sequence[float]) -> tuple[Array, Array]:
    loss, error = LOSSES[link[0]], ERRORS[link[1]]
    transmittance, dark = 10 ** (-loss / 10), DARK_COUNTS[link[2]]
    if intensities:
        return simulated_gains(np.array(intensities), loss, dark * transmittance, error)
    return np.array([transmittance]), np.array([transmittance * min(error + dark, 0.5)])


def best_table(run: Run, secrecy: float, correctness: float) -> Scorer:
    """Return the table that leaves a `complete` run the most, as far as a climb finds.

    Any way of choosing is paid for. This one sees the public symbols only, and not the Z errors.
    """
    settings, signals = Settings.of(run), run.signals or 0

    @cache
    def scorer_at(point: Point) -> Scorer:
        return table_at(point, settings, signals, secrecy, correctness)

    @cache
    def left(point: Point) -> float:
        scorer = scorer_at(point)
        return scorer.account(scorer.counts_of(run), 0).surplus

    # The loss is left where the detections put it, since α does all that a change in it would.
    axes = (3, 1, 2) if settings.intensities else (3, 1)
    return scorer_at(_climb(left, _nearest(run), axes))


def _nearest(run: Run) -> Point:
    """Return a point whose link shows about what the run did."""
    p_z, intensities, probabilities = Settings.of(run)
    sent = (run.signals or 0) * np.array(probabilities)
    rows = [(t.z_detections, t.x_detections, t.x_errors) for t in run.tallies]
    in_z, in_x, wrong = np.array(rows, float).T + [[1], [1], [0.5]]

    def misfit(link: Point) -> float:
        gains, errors = _gains(link, intensities)
        shares = gains * sent / (gains @ sent)
        rates = np.maximum(errors, 1e-300) / np.maximum(gains, 1e-300)
        return -float(
            in_z @ np.log(shares) + wrong @ np.log(rates) + (in_x - wrong) @ np.log1p(-rates)
        )

    expected = [p_z**2 * _gains((loss, 0, 0), intensities)[0] @ sent for loss in range(GRID[0])]
    loss = int(np.argmin(abs(np.log(np.array(expected) / in_z.sum()))))
    darks = range(GRID[2] if intensities else 1)
    link = min(((loss, error, dark) for error in range(GRID[1]) for dark in darks), key=misfit)
    # A larger share of tests lets β be larger.
    beta = (12 if intensities else 24) * (1 - p_z)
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
