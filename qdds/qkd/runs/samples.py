"""From the heterodyne samples of a run's tests to the counts of its plan's symbols."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdds.errors import InputError
from qdds.qkd.cv.moments import read_samples
from qdds.qkd.cv.plan import PskTable
from qdds.qkd.runs.settings import whole_count


def counts_from_samples(
    signals: ArrayLike, outcomes: ArrayLike, plan: Any, key_rounds: int
) -> dict[Hashable, int]:
    """Return the counts for `key_length`, from the test rounds of a run of `dmcv_no_cutoff`.

    Parameters
    ----------
    signals
        The index, from 0, of the point that Alice sent in each test round.
    outcomes
        Bob's result y in each, before post-selection, as for `moments_from_samples`.
    plan
        The run's plan, which fixes the rings and their centres.
    key_rounds
        The number of rounds that were no tests, those that post-selection discards among them.
    """
    if not isinstance(plan, PskTable):
        raise InputError("plan must be one of dmcv_no_cutoff, from plan_key or load_plan")
    link = plan.link
    sent, seen = read_samples(signals, outcomes, link.points)
    radius = link.amplitude * (link.transmittance * link.detector.efficiency) ** 0.5
    squares = abs(seen - radius * np.exp(2j * np.pi * sent / link.points)) ** 2
    rings = np.searchsorted(plan.edges, squares / (1 + link.detector.electronic_noise), "right") - 1
    counts = np.bincount(rings, minlength=len(plan.edges)).tolist()
    return dict(zip(plan.names, [*counts, whole_count(key_rounds, "key_rounds")], strict=True))
