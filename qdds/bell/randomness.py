"""The randomness that a finite CHSH test certifies, for devices that may have memory."""

import math
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from qdds.bell.factors import LOCAL, ORDERS, SLACK, Factors, Tangent, summit
from qdds.bell.statistics import TABLE_ERROR
from qdds.bell.tables import read_tally
from qdds.errors import InputError


def random_bits(
    counts: Any, chsh: float, *, test_fraction: float = 1.0, secrecy: float = 1e-10
) -> int:
    """Return how many bits a hash of a CHSH test's outputs may have, and be secret from Eve.

    The string to hash is all of Alice's outputs, and Bob's in the tests. The settings, the hash and
    the number of wins may be public. The premises are those of a plan of `di_chsh`.

    Parameters
    ----------
    counts
        By settings and outcomes, or wins and losses, in any form that `qdds.key_length` reads.
    chsh
        The CHSH value that was expected before the run. It fixes the factors, so it must not come
        from these counts. A wrong forecast only gives fewer bits.
    test_fraction
        The chance that a round is a test. Any other round has x = 0, and is counted as "key".
    secrecy
        A bound on the bits' distance from uniform ones that Eve knows nothing about.

    Examples
    --------
    >>> qdds.bell.random_bits({"win": 83_000, "lose": 17_000}, chsh=2.64) // 1000
    52
    """
    most = 2 * math.sqrt(2)
    expected = 0.5 + min(_within(chsh, "chsh", 0, most + TABLE_ERROR), most) / 8
    gamma = _within(test_fraction, "test_fraction", 1e-30, 1)
    security = -math.log2(_within(secrecy, "secrecy", 1e-100, 0.5))
    tally = read_tally(counts)
    tally.require_settings(gamma, 0.0, "secret")
    if (rounds := tally.rounds()) is None and gamma < 1:
        raise InputError("there is no count for 'key', the rounds that were no tests")
    if "leaked_bits" in tally.stated:
        raise InputError("random bits need no error correction; remove leaked_bits from the table")
    rounds = rounds or tally.tests
    seen = tally.win, tally.lose, rounds - tally.tests
    tally.require_possible(rounds, gamma)

    def priced(log_order: float) -> tuple[Factors, float]:
        alpha = 1 + math.exp(log_order)
        return factors_of(expected, alpha, gamma), security * alpha / (alpha - 1) * (1 + SLACK) - 2

    def height(place: Any) -> float:
        factors, hashing = priced(place[0])
        return factors.mean(max(expected, LOCAL), gamma) - hashing / rounds

    typical = math.log(gamma * security / rounds) / 2
    starts = (np.array([typical - shift]) for shift in (0, 2, 4))
    factors, hashing = priced(summit(height, starts, [ORDERS])[0])
    earned = sum(n * Fraction(f - SLACK) for n, f in zip(seen, factors, strict=True))
    return min(max(math.floor(earned - Fraction(hashing)) - rounds.bit_length(), 0), rounds)


def factors_of(expected: float, alpha: float, test_fraction: float) -> Factors:
    """Return factors for devices that are expected to win with this probability."""

    def pull(win: float) -> float:
        return test_fraction * (expected - win) / (win * (1 - win))

    return Factors.for_randomness(Tangent.best(pull, alpha, 0.0), alpha, test_fraction, expected)


def _within(value: Any, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value < low or not value <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, but is {value!r}")
    return float(value)
