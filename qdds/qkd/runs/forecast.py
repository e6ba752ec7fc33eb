"""A run beside the forecast of its plan."""

from collections import Counter
from collections.abc import Sequence

from qdds.qkd.runs.consistency import spread
from qdds.qkd.runs.result import KeyLength
from qdds.qkd.runs.scorer import Block, label

_NOTABLE = 0.1
"""The share of a plan's key by which a run must differ, for a note on that."""


def notes_on(key: KeyLength) -> dict[str, str]:
    """Say if the leak is less than its plan needs, or the length far from what that expects."""
    blocks, notes = key._blocks, {}
    limit = sum(block.planned_limit for block in blocks)
    if key.length and not key.estimate and key.leaked_bits < limit - spread(limit):
        notes["caution"] = (
            f"the leak is below the Shannon limit of {limit:.0f} bits that was to be expected; "
            "check that it counts all that error correction disclosed"
        )
    if not all(block.scorer.origin == "the plan" for block in blocks):
        return notes
    entropy, leak = (
        sum(block.account.signals * getattr(block.scorer.table, name) for block in blocks)
        for name in ("entropy", "leak")
    )
    length = entropy - leak - sum(key.penalties.values())
    if length > 0 and abs(key.length - length) > _NOTABLE * length:
        notes["forecast"] = (
            f"on its own link the plan expects {length:.0f} bits, from an entropy of {entropy:.0f} "
            f"and a leak of {leak:.0f}. {_furthest(blocks)}"
        )
    return notes


def _furthest(blocks: Sequence[Block]) -> str:
    """Name the counts that chance explains least."""
    seen, usual = Counter[str](), dict[str, float]()
    for block in blocks:
        for (name, share), count in zip(
            block.scorer.table.frequencies.items(), block.counts, strict=True
        ):
            seen[label(name)] += count
            usual[label(name)] = usual.get(label(name), 0) + share * block.account.signals
    odd = [name for name, mean in usual.items() if mean and abs(seen[name] - mean) > spread(mean)]
    odd.sort(key=lambda name: -abs(seen[name] / usual[name] - 1))
    listed = ", ".join(f"{name!r} ({seen[name] / usual[name] - 1:+.1%})" for name in odd[:3])
    return f"The counts furthest from it are {listed}" if odd else "The counts are as expected"
