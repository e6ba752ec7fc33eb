"""The proof of an asymptotic rate, for an experiment that is rebuilt from its kets.

If the scores are valid at β = 0, then H ≥ Σ_c s_c p_c. The p_c sum to 1, so for any offset o that
is o + Σ_c (s_c − o) p_c, and the file bounds each p_c.

Those bounds are rounded, and frequencies that sum to 1 − 1e-16 fit no attack, so a huge o would
prove anything of them. Each therefore stands for all numbers within its rounding.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs.balls import (
    Proved,
    least_product,
    read_leak,
    read_number,
    require_claim,
    round_down,
)
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.plan import require_within_raw_key
from qdds.qkd.proofs.premises import described, device_premises, indented
from qdds.qkd.proofs.scores import require_valid

_FREQUENCY_ERROR = 2.0**-47
_STATEMENT = """\
Proved: H >= {entropy!r} bits for every attack that gives the file's frequencies,
        so weight * H - leak >= {rate!r} bits per signal, asymptotically.
Taken as given: the frequencies, the weight and the leak."""


def prove(content: dict[str, Any]) -> Proved:
    """Return the proved entropy and rate, in bits and rounded down."""
    problem, claim, proof = content["problem"], content["claim"], content["proof"]
    weight, leak = read_number(problem["weight"]), read_leak(problem["leak"])
    if weight < 0:
        raise Malformed("the weight cannot be negative")
    require_valid(problem["experiment"], proof["scores"], arb(0), proof)
    total = offset = read_number(proof.get("offset", 0))
    for score, low, high in zip(proof["scores"], problem["low"], problem["high"], strict=True):
        term = least_product(read_number(score) - offset, low, high)
        total += term - abs(term) * _FREQUENCY_ERROR
    entropy = max(0.0, round_down(total))
    require_within_raw_key(entropy, problem["experiment"], problem["high"])
    rate = round_down(weight * entropy - leak)
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)
    lines = [*described(problem["experiment"]), _STATEMENT.format(entropy=entropy, rate=rate)]
    return Proved(
        entropy, rate, "\n".join(lines + indented(device_premises(problem["experiment"])))
    )
