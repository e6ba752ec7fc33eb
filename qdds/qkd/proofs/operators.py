"""The proof of a key rate for a problem that is given by its operators.

The claim is about H = min sum_b D(G_b(rho) || Z_b(G_b(rho))) over density matrices rho that meet
the constraints. G_b has the Kraus operators of block b, and Z_b zeroes the entries whose row and
column have different keys. Given Hermitian L_b and M_b, and real y and t, suppose that

    (1)  exp(M_b) - Z_b(exp(L_b))  is positive definite for every b, and
    (2)  sum_b G_b*(L_b - M_b) - sum_i y_i Gamma_i - t I  is positive definite.

Write X = G_b(rho). Data processing gives D(X || exp L) >= D(Z X || Z exp L), which rearranges to
D(X || Z X) >= tr X (L - log Z exp L). The logarithm is operator monotone, so by (1) this is at
least tr X (L - M). Summing over b and using (2), H >= t + sum_i y_i tr(Gamma_i rho), in nats, and
the constraints bound that sum from below. Also H >= 0.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs.balls import (
    Proved,
    adjoint,
    identity,
    least_product,
    less_magnified_rounding,
    read_hermitian,
    read_leak,
    read_matrix,
    read_number,
    require_claim,
    require_pinching_bound,
    require_positive,
    round_down,
)
from qdds.qkd.proofs.files import Malformed

_STATEMENT = """\
Proved: H >= {entropy!r} bits for every state that meets the constraints,
        so weight * H - leak >= {rate!r} bits per signal.
Taken as given: the Kraus operators, key values, constraint operators and values,
        weight and leak in the file, and that they describe the experiment."""


def prove(content: dict[str, Any]) -> Proved:
    """Return the proved entropy and rate, in bits and rounded down."""
    problem, proof, claim = content["problem"], content["proof"], content["claim"]
    if (side := round(problem["dimension"])) != problem["dimension"]:
        raise Malformed("the dimension must be a whole number")
    rows, deviations = problem["constraints"], problem["deviations"]
    y = [read_number(value) for value in proof["y"]]
    radius, weight = read_number(problem["radius"]), read_number(problem["weight"])
    leak = read_leak(problem["leak"])
    if len(y) != len(rows) + len(deviations) or radius < 0 or weight < 0:
        raise Malformed("y needs an entry for each row; radius and weight cannot be negative")

    # The least that t + sum_i y_i tr(Gamma_i rho) can be, against the claim.
    ends = [(row["low"], row["high"]) for row in rows] + [(r["value"],) * 2 for r in deviations]
    terms = [least_product(factor, *own) for factor, own in zip(y, ends, strict=True)]
    total = sum(terms, read_number(proof["t"]))
    total -= radius * max((abs(factor) for factor in y[len(rows) :]), default=0)
    total = less_magnified_rounding(total, terms)
    entropy = max(0.0, round_down(total / arb(2).log()))
    rate = round_down(weight * entropy - leak)
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)

    slack = identity(side) * -read_number(proof["t"])
    for factor, row in zip(y, rows + deviations, strict=True):
        slack -= read_hermitian(row["operator"], side) * factor
    for block, first, second in zip(problem["blocks"], proof["L"], proof["M"], strict=True):
        keys = [float(read_number(key)) for key in block["keys"]]
        L, M = read_hermitian(first, len(keys)), read_hermitian(second, len(keys))
        for operator in block["kraus"]:
            K = read_matrix(operator, len(keys), side)
            slack += adjoint(K) * (L - M) * K
        require_pinching_bound(L, M, keys)
    require_positive(slack, "G*(L - M) - sum y_i Gamma_i - t I")
    return Proved(entropy, rate, _STATEMENT.format(entropy=entropy, rate=rate))
