"""The test for a table whose labels belong to another Bell state, so that most bits differ."""

import math
from collections.abc import Sequence

from qdds.errors import InputError
from qdds.qkd.runs.settings import divergence
from qdds.qkd.runs.values import Run

_EVIDENCE = math.log(100)
"""Independent bits are this anticorrelated with a chance under 1%. Neither gives a key."""


def anticorrelation(runs: Sequence[Run]) -> str:
    """Say in which bases most bits differ, over all the blocks, and what to do; or nothing."""
    found = {}
    for basis in "zx":
        counts = [
            (getattr(tally, f"{basis}_errors"), getattr(tally, f"{basis}_detections"))
            for run in runs
            for tally in run.tallies
        ]
        errors, bits = (sum(pair[at] for pair in counts if None not in pair) for at in (0, 1))
        if 2 * errors > bits and divergence(errors, bits, 0.5) > _EVIDENCE:
            found[basis.upper()] = f"{errors / bits:.1%} of those in {basis.upper()}"
    if not found:
        return ""
    if not runs[0].detailed:
        advice = "Count as errors only those that differ from what the source should give"
    elif len(found) == 1:
        advice = f"Exchange Bob's labels {'H and V' if 'Z' in found else 'D and A'}"
    elif runs[0].source == "singlet":
        advice = "If Bob's bits are inverted already, state 'source = pairs' in place of singlet"
    else:
        advice = "For entangled pairs in the singlet state, state 'source = singlet'"
    start = "correlated, unlike a singlet's" if runs[0].inverted else "anticorrelated"
    return f"the bits are {start}: {' and '.join(found.values())} are errors. {advice}"


def require_correlated(runs: Sequence[Run]) -> None:
    """Refuse a table of pairs that is labelled for another Bell state."""
    if runs[0].of_pairs and (message := anticorrelation(runs)):
        raise InputError(message)
