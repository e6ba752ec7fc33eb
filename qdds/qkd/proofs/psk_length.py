"""The proof of the key of a run with phase-shift keying: valid scores, its counts, and its leak.

The formula is that of `length.py`. Each round that is no test gives one of M key values at most.
"""

from typing import Any

from qdds.qkd.proofs import psk
from qdds.qkd.proofs.balls import Proved
from qdds.qkd.proofs.length import Tariff, read_whole
from qdds.qkd.proofs.one_run import Terms, proved_length
from qdds.qkd.proofs.premises import length_premises


def as_plan(plan: dict[str, Any]) -> dict[str, Any]:
    """Return a plan in the terms of `plan.py`, as far as a length depends on them."""
    rings = len(plan["scores"]) - 1
    rounds = {
        "symbols": {"names": [*(f"ring {at}" for at in range(rings)), "key"], "keyed": [[rings]]},
        "announcements": [{"key_values": range(int(plan["link"]["points"]))}],
        "laser": None,
    }
    return plan | {"experiment": rounds}


def tariff_of(plan: dict[str, Any]) -> Tariff:
    """Return what a plan pays and charges."""
    return Tariff(as_plan(plan), chosen=False)


def terms_of(plan: dict[str, Any]) -> Terms:
    """Return what a verdict says of a plan."""
    premises = length_premises([(list(psk.PREMISES), False)], 1, None)
    return Terms(psk.described(plan), "against every attack, with no photon cutoff", premises)


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each signal."""
    plan, counts = content["problem"]["plan"], list(map(read_whole, content["problem"]["counts"]))
    psk.require_valid(plan, content["proof"])
    return proved_length(content, counts, tariff_of(plan), terms_of(plan))
