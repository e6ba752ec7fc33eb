"""The proof of the key of a CHSH test: valid scores, the run's three counts, and its leak.

The formula is that of `length.py`. Every round, tests included, gives one bit of raw key.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import Proved, Unproved, read_number, round_down
from qdds.qkd.proofs.chsh import require_valid
from qdds.qkd.proofs.chsh_terms import PREMISES, SYMBOLS, described, listed
from qdds.qkd.proofs.length import Tariff, read_whole
from qdds.qkd.proofs.premises import indented, length_premises

_ONE_BIT_A_ROUND = {
    "symbols": {"keyed": [range(len(SYMBOLS))]},
    "announcements": [{"key_values": (0, 1)}],
}
_STATEMENT = """\
Proved: the scores are valid {scope}, and on the file's counts and leak the
        length formula gives {length} bits, for epsilon = {epsilon:.6g}.
Taken as given: the counts, the leak, the theorem that this length is secure, and the premises:"""


def tariff_of(plan: dict[str, Any]) -> Tariff:
    """Return what a plan pays and charges."""
    scored = {"experiment": _ONE_BIT_A_ROUND, "scores": listed(plan["scores"])}
    return Tariff(plan | scored, chosen=False)


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each round."""
    problem = content["problem"]
    plan, counts = problem["plan"], list(map(read_whole, listed(problem["counts"])))
    require_valid(plan, content["proof"])
    scope = "for all quantum devices"
    return proved_length(content, counts, tariff_of(plan), described(plan), scope, PREMISES)


def proved_length(
    content: dict[str, Any],
    counts: list[int],
    tariff: Tariff,
    settings: str,
    scope: str,
    premises: tuple[str, ...],
) -> Proved:
    """Check the claim of one run, whose plan's scores are known to be valid."""
    problem, claim, plan = content["problem"], content["claim"], content["problem"]["plan"]
    if not (rounds := sum(counts)):
        raise ValueError("a run needs a signal")
    account = tariff.account(counts, read_whole(problem["leaked_bits"]))
    if account.is_impossible:
        raise Unproved("no devices give the counts: they score more than the raw key holds")
    if read_whole(claim["length"]) > (length := account.length):
        raise Unproved(f"the length claimed is {claim['length']}; the proof gives {length}")
    epsilon = -round_down(-read_number(plan["secrecy"]) - read_number(plan["correctness"]))
    if not read_number(claim["epsilon"]) >= epsilon:
        raise Unproved(f"the epsilon claimed is {claim['epsilon']!r}; the proof gives {epsilon!r}")
    entropy, rate = (round_down(arb(bits) / rounds) for bits in (account.entropy, length))
    return Proved(
        entropy, rate, statement_of(plan, length, epsilon, settings, scope, premises), length
    )


def statement_of(
    plan: dict[str, Any],
    length: int,
    epsilon: float,
    settings: str,
    scope: str,
    premises: tuple[str, ...],
) -> str:
    """Say what such a run's certificate proves, and what it takes as given."""
    lines = [
        settings,
        f"Plan: SHA-256 {files.fingerprint(plan)}",
        _STATEMENT.format(scope=scope, length=length, epsilon=epsilon),
        *indented(length_premises([(list(premises), False)], 1, None)),
    ]
    return "\n".join(lines)
