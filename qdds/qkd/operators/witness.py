"""The bounds on a problem that is given by its operators, as a result with its certificate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qdds.qkd.operators.bound import Bounds, Lower
from qdds.qkd.operators.objective import EPSILON
from qdds.qkd.operators.structure import Data
from qdds.qkd.operators.upper import Upper
from qdds.qkd.problem import Derivation, DerivedProblem, KeyRateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate, as_entry
from qdds.qkd.result import KeyRate

_PROVABLE = 100
"""Up to this many rows of G's output, ball arithmetic takes about as long as a solve."""


def rate_from(
    problem: KeyRateProblem, data: Data, lower: Lower, upper: Upper, iterations: int
) -> KeyRate:
    """Turn bounds on H in nats into bounds on the rate in bits, rounding outwards."""
    weight, leak = problem.weight, problem.leak
    entropy = float(max(lower.value, 0.0) / np.log(2) * (1 - 2 * EPSILON))
    low = weight * entropy
    high = weight * max(upper.value / np.log(2), entropy)
    rounding = 2 * EPSILON * (high + leak) if high else 0.0
    rate = float(low - leak - rounding * (low > 0))
    certify = partial(_certificate, data, lower, entropy, weight, leak, rate)
    if isinstance(problem, DerivedProblem):
        certify = partial(_derived, certify, problem.derivation)
    return KeyRate(rate, float(high - leak + rounding), leak, upper.state, iterations, certify)


def is_proved(problem: KeyRateProblem, data: Data, bounds: Bounds) -> bool:
    """Verify the lower bound, if the problem is small enough to do so within a search."""
    from qdds.qkd.proofs.verifier import verify

    outputs = sum(len(block.keys) for block in data.structure.blocks)
    if bounds.lower is None or bounds.upper is None or outputs > _PROVABLE:
        return False
    return bool(verify(rate_from(problem, data, bounds.lower, bounds.upper, 0).certificate))


def _derived(certify: Callable[[], Certificate], derivation: Derivation) -> Certificate:
    content, (form, problem, proof) = certify().content, derivation
    parts = content["claim"], content["problem"] | problem, content["proof"] | proof
    return Certificate(files.document(form, *parts))


def _certificate(
    data: Data, lower: Lower, entropy: float, weight: float, leak: float, rate: float
) -> Certificate:
    """Write down the proof that `H >= entropy`, and so `weight * H - leak >= rate`."""
    rows, blocks = data.rows, data.structure.blocks
    listed = [
        {"operator": as_entry(operator), "low": float(low), "high": float(high)}
        for operator, low, high in zip(rows.operators, rows.low, rows.high, strict=True)
    ]
    first = rows.first_deviation
    problem = {
        "dimension": rows.operators.side,
        "blocks": [
            {"kraus": [as_entry(operator) for operator in kraus], "keys": keys.tolist()}
            for kraus, keys in blocks
        ],
        "constraints": listed[1:first],
        "deviations": [{"operator": r["operator"], "value": r["low"]} for r in listed[first:]],
        "radius": rows.radius,
        "weight": weight,
        "leak": leak,
    }
    proof = {
        "L": [as_entry(first_log) for first_log, _ in lower.logarithms],
        "M": [as_entry(second_log) for _, second_log in lower.logarithms],
        "t": float(lower.multipliers[0]),
        "y": lower.multipliers[1:].tolist(),
    }
    claim = {"entropy": entropy, "rate": rate}
    return Certificate(files.document(files.OPERATORS, claim, problem, proof))
