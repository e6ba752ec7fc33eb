"""Probabilities as a certificate states them.

Doubles cannot sum to 1 exactly. So a distribution must do so to within 1e-8, and stands for the one
that does exactly.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs.balls import Unproved, read_number
from qdds.qkd.proofs.files import Malformed

_SLACK = 1e-8


def read_probability(value: Any) -> Any:
    """Return a number of the file, from 0 to 1."""
    if not 0 <= (number := read_number(value)) <= 1:
        raise Malformed(f"{value!r} is not a probability")
    return number


def read_distribution(values: list[Any]) -> list[Any]:
    """Return probabilities of the file that sum to 1."""
    return normalised([read_probability(value) for value in values])


def normalised(shares: list[Any]) -> list[Any]:
    """Return shares that nearly sum to 1, scaled so that they do."""
    total = sum(shares, arb(0))
    require_near(total, 1)
    return [share / total for share in shares]


def require_near(value: Any, expected: Any) -> None:
    """Reject a value that rounding does not explain."""
    if not abs(value - expected) <= _SLACK:
        raise Unproved("a state, a measurement or a distribution is not normalised")
