"""The proof that scores are valid for twin-field QKD, whose states are built from its settings.

docs/methods/twin-field.md derives it, in the notation of `scores`. Eve's relay is 0 ≤ E ≤ I on
two modes, for a click. Every round without one, and every round in which just one party tests, is
"other". So the sum to bound is e_other, and what the clicks gain beyond that:

- Averaged over his bit, Bob's key pulse is a mixture of its even part and its odd part, and Eve is
  told which. For either, she has one E on the Fock states with n + m ≤ `photons` and the key
  states' two tails. A tangent bounds her gain there by tr S E, and that is at most tr Y if Y and
  Y − S are positive.
- Any other test pulse is tagged: she makes it click if that gains.

A test's chance of (n, m) photons lies in a range. It multiplies ⟨n, m|E|n, m⟩ ≥ 0, so the end that
gains more covers the whole range.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

from flint import acb_mat, arb

from qdds.qkd.proofs import sources
from qdds.qkd.proofs.balls import (
    Unproved,
    adjoint,
    diagonal,
    read_hermitian,
    read_index,
    read_number,
    require_positive,
)
from qdds.qkd.proofs.distributions import read_distribution, read_probability
from qdds.qkd.proofs.files import Malformed, fingerprint
from qdds.qkd.proofs.limits import MAX_PAIRED_CUTOFF, MAX_PAIRED_INTENSITIES
from qdds.qkd.proofs.tangents import deficit
from qdds.qkd.proofs.twin_settings import TOLERANCES, stated

Pair = tuple[int, int]


def require_valid(
    entry: dict[str, Any], gains: list[Any], beta: Any, proof: dict[str, Any]
) -> None:
    """Prove that no attack has a positive sum, given each symbol's gain e."""
    settings, tolerances = entry["twin_field"], entry.get("tolerances", {})
    if len(settings["decoys"]) > MAX_PAIRED_INTENSITIES:
        raise Malformed(f"there may be {MAX_PAIRED_INTENSITIES} decoys at most")
    if fingerprint(entry) != fingerprint(stated(settings, tolerances)):
        raise Unproved("the symbols or their names are not those of twin-field QKD")
    if not tolerances.keys() <= set(TOLERANCES):
        raise Malformed(f"twin-field's tolerances must be among {', '.join(TOLERANCES)}")
    cutoff = read_index(settings["photon_cutoff"], 1 + MAX_PAIRED_CUTOFF)
    photons, p_key = (
        read_index(settings["photons"], 1 + cutoff),
        read_probability(settings["p_key"]),
    )
    key, other, *tests = gains
    clicks, rest = _tests(settings, tolerances, cutoff, [e - other for e in tests])

    total = other + rest + sum(e.max(arb(0)) for (n, m), e in clicks.items() if n + m > photons)
    for parity, level, [L], [M] in zip((0, 1), proof["Y"], proof["L"], proof["M"], strict=True):
        pairs = [(n, m) for n, m in clicks if n + m <= photons and m % 2 == parity]
        K = _key_states(settings["key_intensities"], pairs, parity) * p_key
        S = acb_mat(diagonal([*(clicks[pair] for pair in pairs), arb(0), arb(0)]))
        S += adjoint(K) * K * (key - other)
        S -= adjoint(K) * deficit(L, M, (0, 1), beta) * K * (1 + beta * key)
        Y = read_hermitian(level, len(pairs) + 2)
        require_positive(Y, "Y")
        require_positive(Y - S, "Y less what a click gains")
        total += Y.trace().real
    if not total <= 0:
        raise Unproved("the scores are too high: an attack may gain on them", not total > 0)


def _tests(
    settings: dict[str, Any], tolerances: dict[str, Any], cutoff: int, gains: list[Any]
) -> tuple[dict[Pair, Any], Any]:
    """Return the most that the tests gain if |n, m⟩ clicks, and from all beyond the cutoff."""
    p_test = 1 - read_probability(settings["p_key"])
    shares = [p_test * share for share in read_distribution(settings["probabilities"])]
    # Nothing limits the score of a symbol that no round ends in.
    if not (p_test < 1 and all(share > 0 for share in shares)):
        raise Malformed("key pulses and every decoy must be sent at times")
    laser = {"intensities": settings["decoys"], "photon_cutoff": cutoff}
    own, pairs = sources.extremes(laser, tolerances), list(_pairs(cutoff))
    clicks, rest = dict.fromkeys(pairs, arb(0)), arb(0)
    sent = product(zip(range(len(own.ranges)), shares, strict=True), repeat=2)
    for ((j, first), (k, second)), e in zip(sent, gains, strict=True):
        weight = first * second * e
        for n, m in pairs:
            low, high = (weight * end[n][j] * end[m][k] for end in (own.low, own.high))
            clicks[n, m] += low.max(high)
        # The photons of both pulses are Poisson's too, and their tail grows with the mean.
        most = own.ranges[j][1] + own.ranges[k][1]
        rest += weight.max(arb(0)) * (1 - sum(sources.poisson(most, n) for n in range(cutoff + 1)))
    return clicks, rest


def _pairs(photons: int) -> Iterator[Pair]:
    return ((n, m) for n in range(photons + 1) for m in range(photons + 1 - n))


def _key_states(intensities: list[Any], pairs: list[Pair], parity: int) -> Any:
    """Return a row for each of Alice's bits: |±√μ⟩ and one part of Bob's pulse, over √2.

    The columns are the `pairs`, and the tails with an even and an odd number of her photons.
    """
    alice, bob = map(read_number, intensities)
    if not (alice > 0 and bob > 0):
        raise Malformed("the key intensities must be positive")
    chances = [sources.poisson(alice, n) * sources.poisson(bob, m) for n, m in pairs]
    odds = [n % 2 for n, _ in pairs]
    for odd in (0, 1):
        counted = sum(chance for chance, (n, _) in zip(chances, pairs) if n % 2 == odd)  # noqa: B905
        chances.append((_half(alice, odd) * _half(bob, parity) - counted).nonnegative_part())
    ket = list(zip(((chance / 2).sqrt() for chance in chances), [*odds, 0, 1], strict=True))
    return acb_mat([[c * (-1) ** (bit * odd) for c, odd in ket] for bit in (0, 1)])


def _half(mean: Any, odd: int) -> Any:
    """Return the chance of an even number of photons, or of an odd one."""
    return (-mean).exp() * (mean.sinh() if odd else mean.cosh())
