"""The proof of the key of a CHSH test: valid scores, the run's three counts, and its leak.

The formula is that of `length.py`. Every round, tests included, gives one bit of raw key.
"""

from typing import Any

from qdds.qkd.proofs.balls import Proved
from qdds.qkd.proofs.chsh import require_valid
from qdds.qkd.proofs.chsh_terms import PREMISES, SYMBOLS, described, listed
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
    return proved_length(content, counts, tariff_of(plan), _terms(plan))


def statement_of(problem: dict[str, Any], length: int, epsilon: float) -> str:
    """Say what a certificate's test is, what it proves, and what it takes as given."""
    return _terms(problem["plan"]).statement(problem["plan"], length, epsilon)


def _terms(plan: dict[str, Any]) -> Terms:
    return Terms(described(plan), "for all quantum devices", PREMISES)
