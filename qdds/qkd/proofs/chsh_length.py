"""The proof of the key of a CHSH test: valid scores, the run's three counts, and its leak.

The formula is that of `length.py`. Every round, tests included, gives one bit of raw key.
"""

from typing import Any

from qdds.qkd.proofs.balls import Proved, Unproved
from qdds.qkd.proofs.chsh import require_valid
from qdds.qkd.proofs.chsh_terms import SYMBOLS, described, flip_entropy, key_premises, listed
from qdds.qkd.proofs.length import Tariff, read_whole
from qdds.qkd.proofs.one_run import Terms, proved_length

_ONE_BIT_A_ROUND = {
    "symbols": {"names": SYMBOLS, "keyed": [range(len(SYMBOLS))]},
    "announcements": [{"key_values": (0, 1)}],
    "laser": None,
}


def as_plan(plan: dict[str, Any]) -> dict[str, Any]:
    """Return a plan in the terms of `plan.py`, as far as a length depends on them."""
    return plan | {"experiment": _ONE_BIT_A_ROUND, "scores": listed(plan["scores"])}


def tariff_of(plan: dict[str, Any]) -> Tariff:
    """Return what a plan pays and charges."""
    return Tariff(as_plan(plan), chosen=False)


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each round."""
    problem = content["problem"]
    plan, counts = problem["plan"], list(map(read_whole, listed(problem["counts"])))
    require_valid(plan, content["proof"])
    proved = proved_length(content, counts, tariff_of(plan), _terms(plan))
    floor = counts[-1] * flip_entropy(plan["flip"])
    if proved.length and read_whole(problem["leaked_bits"]) < floor:
        raise Unproved("the leak is below h(flip) a key round, so Alice did not flip as planned")
    return proved


def statement_of(problem: dict[str, Any], length: int, epsilon: float) -> str:
    """Say what a certificate's test is, what it proves, and what it takes as given."""
    return _terms(problem["plan"]).statement(problem, length, epsilon)


def _terms(plan: dict[str, Any]) -> Terms:
    return Terms(described(plan), "for all quantum devices", key_premises(plan))
