"""What a page says of finite keys: where the bits went, the counts, the hash and ε."""

import math
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from qdds.qkd.proofs import psk, psk_length
from qdds.qkd.proofs.balls import precision
from qdds.qkd.proofs.chsh_length import as_plan
from qdds.qkd.proofs.chsh_terms import listed
from qdds.qkd.proofs.length import Account, accounts_of, read_whole
from qdds.qkd.proofs.report.markup import (
    Content,
    facts,
    folded,
    section,
    table,
    tag,
    waterfall,
    whole,
)

_COSTS = {
    "leaked_bits": "Disclosed by error correction",
    "leak_length": "For making the size of that leak public",
    "verification": "For comparing the two keys",
    "amplification": "For privacy amplification",
    "choice": "For choosing the scores, or the blocks to drop, after the run",
}
_MEANINGS = {
    "key": "kept as raw key",
    "right": "tests in X with no error",
    "wrong": "tests in X with an error",
    "x": "detections in X",
    "cross": "clicks in both bases",
    "other": "all other signals",
    "none": "no click",
    "win": "tests that were won",
    "lose": "tests that were lost",
    **{f"{basis.lower()}_key": f"kept as raw key, in {basis}" for basis in "ZX"},
    **{f"{basis.lower()}_right": f"tests in {basis} with no error" for basis in "ZX"},
    **{f"{basis.lower()}_wrong": f"tests in {basis} with an error" for basis in "ZX"},
}
_METHOD = (
    "The length is the sum of the scores, less all that was disclosed and the penalties, as in the "
    "variable-length Rényi analysis of Kamin, Burniston and Tan (arXiv:2504.12248)."
)
_SCORES = (
    "Each signal ends in one public outcome, which has a score in bits. The scores of a run add up "
    "to a bound on what an eavesdropper does not know of its raw key."
)


def of_length(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return the headline and the sections of a key-length certificate."""
    with precision(128):
        accounts = accounts_of(problem)
    runs, length = problem["runs"], sum(account.length for account in accounts)
    plans = [problem["tables"][int(run["table"])]["plan"] for run in runs]
    parts = problem["one_key"]["of"] if problem.get("one_key") else "blocks"
    title = f"A key of {whole(length)} bits" if length else "No key"
    if len(accounts) > 1:
        title = f"{whole(length)} bits of key in {whole(len(runs))} blocks"
    elif len(runs) > 1:
        title += f" from {whole(len(runs))} {parts}"
    sections = [_bits(accounts), _counts(runs, plans)]
    if len(runs) > 1:
        sections.append(_parts(parts, runs, plans, accounts))
    return title, [*sections, _hash(accounts), _budget(plans[: len(accounts)])]


def of_plan(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return those of a plan."""
    columns = zip(_outcomes(problem), problem["frequencies"], problem["scores"], strict=True)
    rows = [(name, f"{share:.6g}", _score(score)) for name, share, score in columns]
    scores = table(["Outcome", "Expected share", "Score"], rows)
    title = f"A plan for {problem['signals']:.6g} signals"
    return title, [section("The scores", _SCORES, scores), _budget([problem])]


def of_slots(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return those of a plan over slots."""
    plans, rows = [slot["plan"] for slot in problem["slots"]], []
    for at, (slot, plan) in enumerate(zip(problem["slots"], plans, strict=True)):
        figures = ["left out", ""]
        if plan:
            mean = _dot(plan["frequencies"], plan["scores"])
            figures = [whole(round(plan["signals"] * own)) for own in (mean, plan["leak"])]
        rows.append([str(at), f"{(plan or slot)['signals']:.6g}", *figures])
    slots = section("The slots", table(["Slot", "Signals", "Expected score", "Leak"], rows))
    return f"A plan for one key from {len(plans)} slots", [
        slots,
        _budget([next(filter(None, plans))]),
    ]


def of_bell_length(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return those of a Bell test's key, which is a run with one table."""
    run = {"table": 0, "counts": listed(problem["counts"]), "leaked_bits": problem["leaked_bits"]}
    scores = {"plan": as_plan(problem["plan"]), "grid_point": None}
    return of_length({"tables": [scores], "runs": [run]})


def of_bell_plan(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return those of a Bell test's plan."""
    return of_plan(as_plan(problem) | {"frequencies": listed(problem["frequencies"])})


def of_psk_length(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return those of a PSK run's key."""
    run = {"table": 0, "counts": problem["counts"], "leaked_bits": problem["leaked_bits"]}
    scores = {"plan": psk_length.as_plan(problem["plan"]), "grid_point": None}
    return of_length({"tables": [scores], "runs": [run]})


def of_psk_plan(problem: dict[str, Any]) -> tuple[str, list[Element]]:
    """Return those of a PSK link's plan."""
    with precision(128):
        frequencies = list(map(float, psk.frequencies(problem)))
    return of_plan(psk_length.as_plan(problem) | {"frequencies": frequencies})


def _bits(accounts: Sequence[Account]) -> Element:
    def total(name: str) -> Any:
        return sum(getattr(account, name) for account in accounts)

    raw, length, surplus = total("raw_bits"), total("length"), total("surplus")
    known = math.floor(total("entropy")) - raw
    label = "What an eavesdropper may know: the raw key less the scores"
    steps = [(label if known < 0 else "Scores beyond the raw key", known)]
    steps += [(label, -math.ceil(total(name))) for name, label in _COSTS.items()]
    rest = surplus - raw - sum(change for _, change in steps)
    is_capped = any(own.surplus == own.raw_bits - own.leaked_bits for own in accounts)
    steps.append(("Rounding" + ", and the limit of raw key less leak" * is_capped, rest))
    steps.append(("Shortfall where there is no key, which is written off", length - surplus))
    return section(
        "Where the bits went",
        _METHOD,
        waterfall(
            (f"Raw key, from {whole(total('signals'))} signals", raw), steps, ("Key", length)
        ),
    )


def _counts(runs: Sequence[dict[str, Any]], plans: Sequence[dict[str, Any]]) -> Element:
    outcomes: dict[tuple[str, str], list[tuple[int, float]]] = {}
    for run, plan in zip(runs, plans, strict=True):
        for name, count, score in zip(_named(plan), run["counts"], plan["scores"], strict=True):
            if not run.get("dropped"):
                outcomes.setdefault(name, []).append((read_whole(count), score))
    rows: list[list[Content]] = []
    for name, own in outcomes.items():
        counts, scores = zip(*own, strict=True)
        score = _score(scores[0]) if len(set(scores)) == 1 else "varies"
        rows.append(
            [_outcome(*name), whole(sum(counts)), score, whole(round(_dot(counts, scores)))]
        )
    return section(
        "The counts",
        _SCORES + " These are the totals of all parts that are kept." * (len(runs) > 1),
        table(["Outcome", "Count", "Score", "Bits"], rows),
        "Where the input rounded a count, this is the worst that its digits allow.",
    )


def _parts(
    kind: str,
    runs: Sequence[dict[str, Any]],
    plans: Sequence[dict[str, Any]],
    accounts: Sequence[Account],
) -> Element:
    apart, rows, spelt = len(accounts) > 1, [], []
    for at, (run, plan) in enumerate(zip(runs, plans, strict=True)):
        counts, leak, label = (
            list(map(read_whole, run["counts"])),
            run["leaked_bits"],
            run.get("block", at),
        )
        score = "dropped" if run.get("dropped") else whole(round(_dot(counts, plan["scores"])))
        row = [str(label), whole(sum(counts)), score]
        row.append("shared" if leak is None else whole(read_whole(leak)))
        rows.append(
            row + ([whole(accounts[at].raw_bits), whole(accounts[at].length)] if apart else [])
        )
        each = zip(_named(plan), counts, strict=True)
        spelt.append([str(label), "; ".join(f"{name}: {whole(n)}" for (name, _), n in each)])
    name = kind[:-1].capitalize()
    headings = [name, "Signals", "Score", "Leak", *["Raw key", "Key"] * apart]
    details = folded("The counts of each", table([name, "Counts"], spelt))
    return section(f"The {kind}", table(headings, rows), details)


def _hash(accounts: Sequence[Account]) -> Element:
    if not (keys := [account for account in accounts if account.length]):
        return section("The hash", "There is no key to hash.")
    each = ", in all: each block is hashed alone, from its raw key to its key" * (len(accounts) > 1)
    raw, length = sum(key.raw_bits for key in keys), sum(key.length for key in keys)
    check = " or ".join(dict.fromkeys(whole(key.verification) for key in keys))
    sizes = [
        ("Input", f"{whole(raw)} bits{each}"),
        ("Output", f"{whole(length)} bits"),
        ("Random seed", f"{whole(raw + length - len(keys))} bits, if it is a Toeplitz matrix"),
        ("Comparing the keys", f"another hash, to {check} bits"),
    ]
    return section("The hash", facts(sizes))


def _budget(plans: Sequence[dict[str, Any]]) -> Element:
    secrecy, correctness = (
        math.fsum(p[name] for p in plans) for name in ("secrecy", "correctness")
    )
    shares = [
        ("Secrecy", f"{secrecy:.6g}: the distance from a key that nobody else knows anything of"),
        ("Correctness", f"{correctness:.6g}: the chance that the two keys differ unnoticed"),
        ("Total ε", f"{secrecy + correctness:.6g}, against every attack"),
    ]
    return section(
        "The budget of ε",
        facts(shares),
        f"Each is the sum over {whole(len(plans))} keys." * (len(plans) > 1),
        "The chance that the classical channel's authentication fails must be added.",
    )


def _named(plan: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each symbol as a table spells it, and what it counts."""
    laser = plan["experiment"]["laser"]
    for name in plan["experiment"]["symbols"]["names"]:
        words = name if isinstance(name, list) else [name]
        meaning = _MEANINGS.get(str(words[0]), "")
        if words[0] == "test" and (twins := plan["experiment"].get("twin_field")):
            alice, bob = (twins["decoys"][int(at)] for at in words[1:])
            meaning = f"lone clicks, with Alice's decoy {alice} and Bob's {bob}"
        elif words[0] == "test":
            meaning = f"disclosed: Alice's outcome {words[1]}, and Bob's {words[2]}"
        if laser and "bob" not in laser and len(words) > 1:
            meaning += f", at intensity {laser['intensities'][int(words[-1])]}"
        yield " ".join(map(str, words)), meaning


def _outcomes(plan: dict[str, Any]) -> list[Content]:
    return [_outcome(*name) for name in _named(plan)]


def _outcome(name: str, meaning: str) -> Element:
    return tag("span", name, tag("small", meaning))


def _score(bits: float) -> str:
    return f"{bits:.4g}".replace("-", "−")


def _dot(first: Sequence[float], second: Sequence[float]) -> float:
    return math.fsum(a * b for a, b in zip(first, second, strict=True))
