"""Signs that a run's settings or its leak were given wrongly, in a way that gains key.

A length is as good as its premises, and counts can seldom disprove those. So these only warn.
"""

import math
from collections.abc import Iterator, Sequence

from qdds.qkd.runs.scorer import Scorer
from qdds.qkd.runs.settings import rules_out
from qdds.qkd.runs.values import Run

_LEAK = (
    "the leak is below the Shannon limit for the errors in Z; leaked_bits must count every bit "
    "that error correction disclosed"
)
_BASES = (
    "the detections in Z and in X are not in the ratio that p_z gives; check p_z, that Bob "
    "switches his basis actively, and that the detectors are equally efficient in both bases, or "
    "the length may be too high"
)
_INTENSITIES = (
    "the detections at each intensity are more favourable than the link that was planned for would "
    "give; check the intensities and their probabilities, or the length may be too high"
)
_UNEVEN = 1.2
"""The ratio of the two bases' efficiencies that passes."""
_WINDFALL = 0.12
"""The share of the expected score that the mix of intensities may add."""


def doubts(
    run: Run, scorer: Scorer, counts: Sequence[int], leak: int, limit: float
) -> Iterator[str]:
    """Yield what is odd about a `complete` run, whose errors need `limit` bits to correct."""
    if leak < 0.9 * limit - 100:
        yield _LEAK
    in_z = sum(tally.z_detections for tally in run.tallies)
    in_x = sum(tally.x_detections for tally in run.tallies)
    odds = (1 / (run.p_z or 1) - 1) ** 2
    nearest = min(max(in_x / max(in_z, 1), odds / _UNEVEN), odds * _UNEVEN)
    if rules_out(in_x, in_z + in_x, nearest / (1 + nearest)):
        yield _BASES

    # A weak pulse's detection scores many bits, so a small slip in its probability gains much.
    scores, frequencies = scorer.problem["scores"], scorer.problem["frequencies"]
    keyed = scorer.tariff.keyed
    usual = sum(scores[at] * frequencies[at] for at in keyed) / scorer.key_share
    gain = sum(counts[at] * (scores[at] - usual) for at in keyed)
    noise = math.sqrt(sum(counts[at] * (scores[at] - usual) ** 2 for at in keyed))
    if gain > 6 * noise + _WINDFALL * in_z * max(scorer.plan.entropy / scorer.key_share, 0.1):
        yield _INTENSITIES
