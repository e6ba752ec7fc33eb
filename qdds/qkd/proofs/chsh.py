"""The proof of a plan for a CHSH test, whose devices may have memory.

A share γ of the rounds play the game, and end in "win" or "lose". The rest end in "key". For a
probability r, the scores s give the factors F = 2^((α − 1) f), with

    f_win = s_win + c − log r,      f_lose = s_lose + c − log(1 − r),      f_key = s_key.

c is 1 if the tests' outputs are announced, and 0 if they stay secret.
The scores are valid if, for every g from 0 to 1,

    γ [ (F_win + F_lose)/2 + |F_win − F_lose| √(1 + g²)/4 ] + (1 − γ) F_key K(g) ≤ 1.

g is the overlap of Eve's states for Alice's two outputs, and K(g) is 2^((1 − α)H) for their Rényi
entropy H. docs/methods/bell-tests.md derives this, and that K is concave.
"""

import math
from functools import cache
from typing import Any

from flint import arb

from qdds.qkd.proofs.balls import (
    Proved,
    Unproved,
    read_leak,
    read_number,
    require_claim,
    round_down,
)
from qdds.qkd.proofs.chsh_terms import (
    TEST_OUTPUTS,
    described,
    flip_entropy,
    listed,
    outputs_of,
    plan_premises,
)
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.plan import beta_of, costs_of
from qdds.qkd.proofs.premises import indented

_MOST_INTERVALS = 20_000
_NARROWEST = 2.0**-50
"""The ends and the middle of any wider interval are doubles, exactly."""
_SLACK = 1e-14
"""The relative rounding of a forecast's frequencies."""
_STATEMENT = """\
Proved: the 3 scores are valid at alpha = {alpha!r}, for all quantum devices. On the file's
        frequencies and leak, the length formula gives at least {rate!r} bits per round.
Taken as given: the theorem that takes valid scores to a secure length, and the premises:"""


def prove(content: dict[str, Any]) -> Proved:
    """Return the expected score and rate, in bits and rounded down."""
    problem, claim = content["problem"], content["claim"]
    require_valid(problem, content["proof"])
    _require_forecast(problem)
    entropy, rate = expected(problem)
    if entropy > 1:
        raise Unproved("no devices give the frequencies: they score more than the raw key holds")
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)
    lines = [described(problem), _STATEMENT.format(alpha=problem["alpha"], rate=rate)]
    return Proved(entropy, rate, "\n".join(lines + indented(plan_premises(problem))))


def require_valid(plan: dict[str, Any], proof: dict[str, Any]) -> None:
    """Prove the inequality above, by bisection.

    Its first term is convex in g. On each half of an interval, K lies below the chord of the other
    half, extended. With that line for K the sum is convex, so it is greatest at an end of the half.
    """
    alpha = 1 / (1 - beta_of(plan))
    gamma, flip, r = map(read_number, (plan["test_fraction"], plan["flip"], proof["r"]))
    if not (0 < gamma < 1 and 0 < r < 1 and 0 <= flip <= 0.5):
        raise Malformed("test_fraction and r must lie between 0 and 1, and flip from 0 to 0.5")
    paid = TEST_OUTPUTS[outputs_of(plan)]
    terms_of = zip(listed(plan["scores"]), (paid, paid, 0), (r, 1 - r, arb(1)), strict=True)
    win, lose, key = (
        arb(2) ** ((alpha - 1) * (read_number(score) + bits)) / share ** (alpha - 1)
        for score, bits, share in terms_of
    )

    @cache
    def terms(g: float) -> tuple[Any, Any]:
        tests = (win + lose) / 2 + abs(win - lose) * (1 + arb(g) * g).sqrt() / 4
        return gamma * tests, (1 - gamma) * key * _key_weight(arb(g), alpha, flip)

    pending = [(0.0, 1.0)]
    for _ in range(_MOST_INTERVALS):
        low, high = pending.pop()
        middle = (low + high) / 2
        for g in (low, middle, high):
            if not (total := sum(terms(g))) <= 1:
                value = 2 * math.hypot(1, g)
                raise Unproved(f"the scores fail at a CHSH value of {value:.6f}", not total > 1)
        (tests_low, key_low), (tests_high, key_high) = terms(low), terms(high)
        twice = 2 * terms(middle)[1]
        if not (tests_low + twice - key_high <= 1 and tests_high + twice - key_low <= 1):
            if high - low <= _NARROWEST:
                break
            pending += [(low, middle), (middle, high)]
        if not pending:
            return
    raise Unproved("the scores leave too little slack to be proved valid")


def _key_weight(g: Any, alpha: Any, flip: Any) -> Any:
    """Return K(g) = 2^(1 − α) tr M^α, for M = [[u, c], [c, v]].

    u and v are ((1 ± g)/2)^(1/α), and c = (1 − 2·flip) √(uv).
    """
    u, v = (_power((1 + sign * g) / 2, 1 / alpha) for sign in (1, -1))
    determinant = 4 * flip * (1 - flip) * u * v
    gap = (u - v) * (u - v) + 4 * (1 - 2 * flip) * (1 - 2 * flip) * u * v
    larger = (u + v + gap.nonnegative_part().sqrt()) / 2
    return arb(2) ** (1 - alpha) * (larger**alpha + _power(determinant / larger, alpha))


def _power(base: Any, exponent: Any) -> Any:
    return base if base.is_zero() else base**exponent


def expected(plan: dict[str, Any]) -> tuple[float, float]:
    """Return the mean score and the rate at a plan's frequencies, rounded down."""
    pairs = zip(listed(plan["frequencies"]), listed(plan["scores"]), strict=True)
    mean = sum((read_number(q) * read_number(s) for q, s in pairs), arb(0))
    if not (signals := read_number(plan["signals"])) >= 1:
        raise Malformed("a run needs a signal")
    rate = mean - read_leak(plan["leak"]) - sum(costs_of(plan)) / signals
    return round_down(mean), round_down(rate)


def _require_forecast(plan: dict[str, Any]) -> None:
    """Reject frequencies that no devices give, since scores reward those without limit."""
    win, lose, key = listed(plan["frequencies"])
    gamma = plan["test_fraction"]
    shares = (win + lose, gamma), (key, 1 - gamma)
    if min(win, lose, key) < 0 or not all(abs(own - due) <= _SLACK * due for own, due in shares):
        raise Unproved("the frequencies are not a distribution with this test_fraction")
    if not abs(win - lose) <= gamma * (math.sqrt(0.5) + _SLACK):
        raise Unproved("no quantum devices give the frequencies: they pass Tsirelson's bound")
    if not read_leak(plan["leak"]) >= key * flip_entropy(plan["flip"]) - _SLACK:
        raise Unproved("the leak is below h(flip) a key round, which the flips alone cost")
