"""The proof of a plan over slots: each table is valid, and together they give the rate claimed.

Entropy accumulation lets the scores differ from round to round, as long as α is one. So the length
is the sum of all scores, less the leak and one set of penalties.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import (
    Proved,
    paid_for_by,
    read_number,
    require_claim,
    round_down,
)
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.plan import costs_of, expectation, require_one_order, require_scores
from qdds.qkd.proofs.premises import IN_SLOTS, described, indented, premises

_STATEMENT = """\
Proved: the scores of {count} slots are valid at alpha = {alpha!r}, against every attack on their
        experiments. On the file's frequencies and leaks, the length formula gives at least
        {rate!r} bits per signal, over the {signals:.6g} signals of all slots.
Taken as given: the theorem that takes valid scores to a secure length, and the premises:"""


def prove(content: dict[str, Any]) -> Proved:
    """Return the expected score and rate, in bits for each signal of all slots."""
    slots, claim = content["problem"]["slots"], content["claim"]
    total, score, leaks, plans = arb(0), arb(0), arb(0), []
    lines: dict[tuple[str, ...], list[str]] = {}
    for at, (slot, proof) in enumerate(zip(slots, content["proof"]["slots"], strict=True)):
        plan = slot["plan"]
        if plan and "signals" in slot:
            raise Malformed("a slot with a plan has that plan's signals")
        if not (signals := read_number(plan["signals"] if plan else slot["signals"])) >= 1:
            raise Malformed("a slot needs a signal")
        total += signals
        if plan:
            with paid_for_by(files.size_of({"problem": plan, "proof": proof})):
                require_scores(plan, proof)
            mean, leak = expectation(plan)
            score, leaks = score + signals * mean, leaks + signals * leak
            plans.append(plan)
            own = lines.setdefault(tuple(described(plan["experiment"])), [])
            own.append(f"Slot {at}: SHA-256 {files.fingerprint(plan)}")
    require_one_order(plans)
    entropy = round_down(score / total)
    rate = round_down((score - leaks - sum(costs_of(plans[0]))) / total)
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)
    facts = {"count": len(plans), "alpha": plans[0]["alpha"], "rate": rate, "signals": float(total)}
    assumed = dict.fromkeys(line for plan in plans for line in premises(plan["experiment"]))
    text = [line for devices, own in lines.items() for line in (*devices, *own)]
    text += [_STATEMENT.format(**facts), *indented([*assumed, IN_SLOTS])]
    return Proved(entropy, rate, "\n".join(text))
