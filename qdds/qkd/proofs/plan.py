"""The proof of a plan: its scores are valid, and give the rate that it expects.

A run of a plan with the counts n may keep a key of

    floor( Σ_c n_c s_c − leaked bits − ceil(log 1/correctness) − log(1/secrecy)/β + 2 )

bits, with β = (α − 1)/α, by Kamin, Burniston and Tan's analysis (arXiv:2504.12248).
"""

import math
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
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.premises import described, indented, premises
from qdds.qkd.proofs.scores import require_valid

_SLACK = 1e-8
_STATEMENT = """\
Proved: the {count} scores are valid at alpha = {alpha!r}, against every attack on the experiment
        in the file. On the file's frequencies and leak, the length formula gives at least
        {rate!r} bits per signal.
Taken as given: the theorem that takes valid scores to a secure length, and the premises:"""


def prove(content: dict[str, Any]) -> Proved:
    """Return the expected score and rate, in bits and rounded down."""
    problem = content["problem"]
    require_scores(problem, content["proof"])
    entropy, rate = require_claims(content["claim"], problem)
    lines = described(problem["experiment"])
    lines += [_STATEMENT.format(count=len(problem["scores"]), alpha=problem["alpha"], rate=rate)]
    lines += indented(premises(problem["experiment"]))
    return Proved(entropy, rate, "\n".join(lines))


def require_scores(problem: dict[str, Any], proof: dict[str, Any]) -> None:
    """Prove a plan's scores valid."""
    require_valid(problem["experiment"], problem["scores"], beta_of(problem), proof)
    _require_forecast(problem)


def require_claims(claim: dict[str, Any], problem: dict[str, Any]) -> tuple[float, float]:
    """Return the score and the rate that a plan expects, unless it claims more."""
    (mean, leak), signals = expectation(problem), read_number(problem["signals"])
    if not signals >= 1:
        raise Malformed("a run needs a signal")
    entropy, rate = round_down(mean), round_down(mean - leak - sum(costs_of(problem)) / signals)
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)
    return entropy, rate


def expectation(problem: dict[str, Any]) -> tuple[Any, Any]:
    """Return the score and the leak that a plan expects."""
    expected = zip(problem["frequencies"], problem["scores"], strict=True)
    mean = sum((read_number(q) * read_number(s) for q, s in expected), arb(0))
    return mean, read_leak(problem["leak"])


def require_one_order(plans: list[dict[str, Any]]) -> None:
    """Reject tables that can't make one key."""
    if len({(plan["alpha"], plan["secrecy"], plan["correctness"]) for plan in plans}) != 1:
        raise Unproved("the tables of one key need one alpha, one secrecy and one correctness")


def _require_forecast(problem: dict[str, Any]) -> None:
    """Reject frequencies that plainly no attack gives, since scores reward those without limit."""
    frequencies = problem["frequencies"]
    if min(frequencies) < 0 or not abs(math.fsum(frequencies) - 1) <= _SLACK:
        raise Unproved("the frequencies are not a distribution")
    mean = math.fsum(q * s for q, s in zip(frequencies, problem["scores"], strict=True))
    require_within_raw_key(mean, problem["experiment"], frequencies)


def require_within_raw_key(
    entropy: float, experiment: dict[str, Any], frequencies: list[float]
) -> None:
    """Reject more bits than the rounds that make key can hold, at these frequencies."""
    keyed = {symbol for row in experiment["symbols"]["keyed"] for symbol in row}
    values = max((len(kept["key_values"]) for kept in experiment["announcements"]), default=1)
    most = math.log2(values) * sum(q for symbol, q in enumerate(frequencies) if symbol in keyed)
    if entropy > most + _SLACK:
        raise Unproved("no attack gives the frequencies: they score more than the raw key holds")


def beta_of(problem: dict[str, Any]) -> Any:
    """Return (α − 1)/α."""
    alpha = read_number(problem["alpha"])
    if not 1 < alpha < 2:
        raise Malformed("alpha must lie between 1 and 2")
    return (alpha - 1) / alpha


def costs_of(problem: dict[str, Any]) -> tuple[int, Any]:
    """Return the bits of a run that verification costs, and those of privacy amplification."""
    secrecy, correctness = read_number(problem["secrecy"]), read_number(problem["correctness"])
    if not (0 < secrecy < 1 and 0 < correctness < 1):
        raise Malformed("secrecy and correctness must lie between 0 and 1")
    hashed = 1 - math.frexp(problem["correctness"])[1]  # ceil(log 1/correctness), exactly
    return hashed, -secrecy.log() / arb(2).log() / beta_of(problem) - 2
