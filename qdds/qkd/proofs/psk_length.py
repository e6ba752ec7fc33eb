"""The proof of the key of a run with phase-shift keying: valid scores, its counts, and its leak.

The formula is that of `length.py`. Each round that is no test gives one of M key values at most.
"""

from typing import Any

from qdds.qkd.proofs import psk
from qdds.qkd.proofs.balls import Proved
from qdds.qkd.proofs.chsh_length import proved_length
from qdds.qkd.proofs.length import Tariff, read_whole


def tariff_of(plan: dict[str, Any]) -> Tariff:
    """Return what a plan pays and charges."""
    rounds = {
        "symbols": {"keyed": [[len(plan["scores"]) - 1]]},
        "announcements": [{"key_values": range(int(plan["link"]["points"]))}],
    }
    return Tariff(plan | {"experiment": rounds}, chosen=False)


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each signal."""
    plan, counts = content["problem"]["plan"], list(map(read_whole, content["problem"]["counts"]))
    psk.require_valid(plan, content["proof"])
    terms = psk.described(plan), psk.SCOPE, psk.PREMISES
    return proved_length(content, counts, tariff_of(plan), *terms)
