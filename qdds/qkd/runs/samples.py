"""From the heterodyne samples of a run's tests to the counts of its plan's symbols."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.cv.moments import read_samples
from qdds.qkd.cv.plan import PskTable
from qdds.qkd.runs.settings import whole_count
from qdds.qkd.settings import number

_MOST_TIES = 20


def counts_from_samples(
    signals: ArrayLike, outcomes: ArrayLike, plan: Any, key_rounds: int, *, resolution: float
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
    resolution
        The converter's step in each quadrature, in the units of y; 0 for a simulation. Rounding
        could hide noise, so a sample gets the lowest score of any ring that it may have been in.
    """
    if not isinstance(plan, PskTable):
        raise InputError("plan must be one of dmcv_no_cutoff, from plan_key or load_plan")
    link = plan.link
    sent, seen = read_samples(signals, outcomes, link.points)
    _require_unclipped(seen)
    blur = number(resolution, "resolution", 0) / 2**0.5
    radius = link.amplitude * (link.transmittance * link.detector.efficiency) ** 0.5
    distances = abs(seen - radius * np.exp(2j * np.pi * sent / link.points))
    edges = np.sqrt(plan.edges * (1 + link.detector.electronic_noise))
    inner, outer = (np.searchsorted(edges[1:], distances + own, "right") for own in (-blur, blur))
    rings = inner
    for step in range(1, (outer - inner).max(initial=0) + 1):
        other = np.minimum(inner + step, outer)
        rings = np.where(plan.bits[other] < plan.bits[rings], other, rings)
    counts = np.bincount(rings, minlength=len(edges)).tolist()
    return dict(zip(plan.names, [*counts, whole_count(key_rounds, "key_rounds")], strict=True))


def _require_unclipped(seen: Array) -> None:
    for part in (seen.real, -seen.real, seen.imag, -seen.imag):
        if (ties := np.count_nonzero(part == part.max(initial=-np.inf))) > _MOST_TIES:
            raise InputError(
                f"{ties:,} outcomes share the extreme value of a quadrature, so they seem clipped. "
                "The proof needs a detector that does not saturate"
            )
