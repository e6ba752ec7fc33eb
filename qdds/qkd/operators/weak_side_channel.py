"""Problems with a weak side channel, solved in units in which it is not weak.

A leak of μ photons gives Alice's marginal eigenvalues near μ and μ². The solver would spend most of
its steps on finding that scale, which the source states exactly.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InfeasibleError, SolverError
from qdds.qkd.operators.search import bound_rate
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.result import KeyRate

_LEAST_SHARE = 1e-2
_CLOSE = 100
"""Bounds that are further apart, beside `tol`, are sought in the other units too."""


def has_weak_side_channel(marginal: Array) -> bool:
    """Tell whether a marginal is diagonal, with an entry that is tiny but not 0."""
    if np.count_nonzero(marginal) != len(marginal):
        return False
    return bool(0 < marginal.diagonal().real.min() < _LEAST_SHARE / 10)


def bound_rescaled(problem: KeyRateProblem, marginal: Array, tol: float, method: str) -> KeyRate:
    """Bound a problem whose constraints fix a `marginal` that `has_weak_side_channel`.

    It may be solved for X, where ρ = W X W and W is diagonal. The certificate states that form.
    """
    plain = partial(bound_rate, problem, tol, method)
    lifted = partial(_lifted, problem, marginal.diagonal().real, tol, method)
    # An outcome that never occurs confines ρ to a face, which is plainer in the given units.
    never = (problem.high <= 0) & (problem.operators.trace(axis1=1, axis2=2).real > 0)
    first, second = (plain, lifted) if never.any() else (lifted, plain)
    try:
        one = first()
    except (InfeasibleError, SolverError):
        return second()
    if one.upper - one.lower <= _CLOSE * tol * (one.upper + one.leak):
        return one
    try:
        both = one, second()
    except (InfeasibleError, SolverError):
        return one
    lower, upper = max(both, key=lambda r: r.lower), min(both, key=lambda r: r.upper)
    iterations = sum(result.iterations for result in both)
    top = max(upper.upper, lower.lower)
    return replace(lower, upper=top, state=upper.state, iterations=iterations)


def _lifted(problem: KeyRateProblem, shares: Array, tol: float, method: str) -> KeyRate:
    raised = np.maximum(shares, _LEAST_SHARE)
    units = np.sqrt(shares / raised * raised.sum()).repeat(problem.kraus.shape[2] // len(shares))
    both, tall = np.outer(units, units), np.concatenate(kraus := problem.kraus * units)
    # The entropy is homogeneous in G, which must not increase the trace.
    gain = max(float(np.linalg.norm(tall, 2)) ** 2, 1.0)
    rows = zip(problem.operators * both, problem.low, problem.high, strict=True)
    lifted = _Rescaled(kraus / gain**0.5, problem, rows, gain)
    result = bound_rate(lifted, tol, method)
    return replace(result, state=result.state * both)


class _Rescaled(KeyRateProblem):
    """A problem in other units, whose weight is no probability."""

    def __init__(self, kraus: Array, given: KeyRateProblem, rows: Any, gain: float) -> None:
        super().__init__(kraus, given.key_projectors, rows, given.leak)
        self.weight = given.weight * gain
