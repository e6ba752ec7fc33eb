"""The proof of the key of a CHSH test: valid scores, the run's three counts, and its leak.

The formula is that of `length.py`. Every round, tests included, gives one bit of raw key.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import Proved, Unproved, read_number, round_down
from qdds.qkd.proofs.chsh import require_valid
from qdds.qkd.proofs.chsh_terms import SYMBOLS, described, flip_entropy, key_premises, listed
from qdds.qkd.proofs.length import Tariff, read_whole
from qdds.qkd.proofs.premises import indented

_ONE_BIT_A_ROUND = {
    "symbols": {"names": SYMBOLS, "keyed": [range(len(SYMBOLS))]},
    "announcements": [{"key_values": (0, 1)}],
    "laser": None,
}
_STATEMENT = """\
Proved: the scores are valid for all quantum devices, and on the file's counts and leak the
        length formula gives {length} bits, for epsilon = {epsilon:.6g}.
Taken as given: the counts, the leak, the theorem that this length is secure, and the premises:"""


def as_plan(plan: dict[str, Any]) -> dict[str, Any]:
    """Return a plan in the terms of `plan.py`, as far as a length depends on them."""
    return plan | {"experiment": _ONE_BIT_A_ROUND, "scores": listed(plan["scores"])}


def tariff_of(plan: dict[str, Any]) -> Tariff:
    """Return what a plan pays and charges."""
    return Tariff(as_plan(plan), chosen=False)


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each round."""
    problem, claim = content["problem"], content["claim"]
    plan, counts = problem["plan"], list(map(read_whole, listed(problem["counts"])))
    require_valid(plan, content["proof"])
    if not (rounds := sum(counts)):
        raise ValueError("a run needs a signal")
    account = tariff_of(plan).account(counts, read_whole(problem["leaked_bits"]))
    if account.is_impossible:
        raise Unproved("no devices give the counts: they score more than the raw key holds")
    if account.length and account.leaked_bits < counts[-1] * flip_entropy(plan["flip"]):
        raise Unproved("the leak is below h(flip) a key round, so Alice did not flip as planned")
    if read_whole(claim["length"]) > (length := account.length):
        raise Unproved(f"the length claimed is {claim['length']}; the proof gives {length}")
    epsilon = -round_down(-read_number(plan["secrecy"]) - read_number(plan["correctness"]))
    if not read_number(claim["epsilon"]) >= epsilon:
        raise Unproved(f"the epsilon claimed is {claim['epsilon']!r}; the proof gives {epsilon!r}")
    entropy, rate = (round_down(arb(bits) / rounds) for bits in (account.entropy, length))
    return Proved(entropy, rate, statement_of(problem, length, epsilon), length)


def statement_of(problem: dict[str, Any], length: int, epsilon: float) -> str:
    """Say what a certificate's test is, what it proves, and what it takes as given."""
    plan = problem["plan"]
    lines = [
        described(plan),
        f"Plan: SHA-256 {files.fingerprint(plan)}",
        _STATEMENT.format(length=length, epsilon=epsilon),
        *indented(key_premises(plan)),
    ]
    return "\n".join(lines)
