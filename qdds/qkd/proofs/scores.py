"""The proof that a table of scores is valid for an experiment, which is rebuilt from its kets.

Each round ends in a public symbol c. Under an attack it has the probability p_c and the weight w_c,
which is p_c unless the round makes key, and otherwise Φ(X) = tr X · 2^(−βH) for the state X of the
key map and the optimised sandwiched Rényi entropy H of order 1/(1 − β). The scores s are valid if

    Σ_c 2^(β s_c) w_c ≤ 1   for every attack.

As Σ p_c = 1, that is Σ_c e_c p_c − (1 + βe_c) t_c ≤ 0, for e = (2^(βs) − 1)/β and t = (p − w)/β. In
this form it holds at β = 0 too, where t is the von Neumann entropy in nats, and Σ s_c p_c ≤ H.

Eve can tell pulses apart by their photon number, so the sum is bounded for each kind:

- If it is tagged, she knows Alice's state. Then t = 0, and she picks the outcome of greatest e.
- Otherwise she has a channel, with a Choi matrix J ≥ 0 whose partial trace is I. For Hermitian L
  and M = Z(M) with exp(M) > Z(exp(L)), Hölder's inequality and Epstein's concavity theorem give
  Φ(X) ≤ tr W X, for W = exp(βM/2) exp(−βL) exp(βM/2). So her share is at most tr S J for a matrix S
  that is built here, and that is at most tr Y if Y ⊗ I − S is positive definite. If the devices
  guarantee tr C J ≥ 0, then S may first be raised by any positive multiple of C: its price.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

from flint import acb_mat, arb

from qdds.qkd.proofs import experiment as stated
from qdds.qkd.proofs.balls import (
    Unproved,
    adjoint,
    identity,
    kron,
    read_hermitian,
    read_number,
    require_pinching_bound,
    require_positive,
)
from qdds.qkd.proofs.names import require_true_names

_WITNESSES = ("Y", "L", "M", "prices")


def require_valid(
    entry: dict[str, Any], scores: list[Any], beta: Any, proof: dict[str, Any]
) -> None:
    """Prove the `scores`, in bits, valid for the experiment that `entry` states."""
    devices = stated.read_devices(entry)
    rounds = stated.read_rounds(entry, devices, len(scores))
    require_true_names(entry, rounds)
    nats = [read_number(score) * arb(2).log() for score in scores]
    gains = [(beta * score).expm1() / beta for score in nats] if beta > 0 else nats
    factors = [1 + beta * gain for gain in gains]

    total, witnesses = arb(0), zip(*(proof[name] for name in _WITNESSES), strict=True)
    for pulses in stated.read_pulses(entry, devices):
        by_outcome = {
            pair: _mean(gains, ends, pulses.of_state(pair[0]))
            for pair, ends in rounds.outcomes.items()
        }
        if pulses.devices is None:
            total += _best_choice(devices, by_outcome)
            continue
        if (witness := next(witnesses, None)) is None:
            raise ValueError("the proof needs Y, L and M for each of Eve's channels")
        terms = list(_terms(pulses.devices, pulses.emission, rounds, factors))
        total += _best_channel(pulses.devices, by_outcome, terms, beta, *witness)
    if not total <= 0:
        raise Unproved("the scores are too high: an attack may gain on them", not total > 0)


def _terms(
    devices: stated.Devices, emission: list[list[Any]], rounds: stated.Rounds, factors: list[Any]
) -> Iterator[tuple[list[tuple[int, Any]], Any]]:
    """Yield each key map, with the factor of its entropy.

    If all states are equally common, an announcement has one for all intensities together.
    """
    for values, ends in zip(devices.kept, rounds.keyed, strict=True):
        if len(emission) == 1:
            yield devices.key_map(values), _mean(factors, ends, emission[0])
            continue
        for k, symbol, share in ends:
            weighted = devices.weighted([own[k] for own in emission])
            yield weighted.key_map(values), share * factors[symbol]


def _mean(values: list[Any], ends: stated.Ends, emission: list[Any]) -> Any:
    """Weigh the value of each symbol in which a round can end, by how often it does."""
    return sum((emission[k] * share * values[symbol] for k, symbol, share in ends), arb(0))


def _best_choice(devices: stated.Devices, gains: dict[tuple[int, int], Any]) -> Any:
    total = arb(0)
    for x, prior in enumerate(devices.priors()):
        for share, outcomes in devices.choices:
            total += prior * share * reduce(arb.max, (gains[x, y] for y in outcomes))
    return total


def _best_channel(
    devices: stated.Devices,
    gains: dict[tuple[int, int], Any],
    terms: list[tuple[list[tuple[int, Any]], Any]],
    beta: Any,
    level: Any,
    firsts: list[Any],
    seconds: list[Any],
    prices: list[Any],
) -> Any:
    Y = read_hermitian(level, devices.inputs)
    slack = kron(Y, identity(devices.side // devices.inputs))
    for limit, price in zip(devices.limits, map(read_number, prices), strict=True):
        if not price >= 0:
            raise Unproved("the price of a limit is negative")
        slack -= read_hermitian(limit, devices.side) * price
    for (x, y), gain in gains.items():
        for row in devices.rows(x, y):
            slack -= adjoint(row) * row * gain
    for (keyed, factor), first, second in zip(terms, firsts, seconds, strict=True):
        if keyed:
            K = acb_mat([row.entries() for _, row in keyed])
            L, M = read_hermitian(first, len(keyed)), read_hermitian(second, len(keyed))
            require_pinching_bound(L, M, [key for key, _ in keyed])
            slack += adjoint(K) * _deficit(L, M, beta) * K * factor
    require_positive(slack, "Y ⊗ I less what a channel gains")
    return Y.trace().real


def _deficit(L: Any, M: Any, beta: Any) -> Any:
    """Return (I − W)/β, or its limit."""
    if not beta > 0:
        return L - M
    half = (M * (beta / 2)).exp()
    return (identity(L.nrows()) - half * (L * -beta).exp() * half) * (1 / beta)
