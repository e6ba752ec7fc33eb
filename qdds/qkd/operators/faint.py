"""Problems with a faint side channel, solved in units in which it is not faint.

A leak of μ photons gives Alice's marginal eigenvalues near μ and μ². The solver would spend most of
its steps on finding that scale, which the source states exactly.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InfeasibleError, SolverError
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.result import KeyRate

_FAINT = 1e-2
_CLOSE = 100
"""Bounds that are further apart, beside `tol`, are sought in the other units too."""


def is_faint(marginal: Array) -> bool:
    """Tell whether a marginal is diagonal, with an entry that is tiny but not 0."""
    if np.count_nonzero(marginal) != len(marginal):
        return False
    return bool(0 < marginal.diagonal().real.min() < _FAINT / 10)


class FaintProblem(KeyRateProblem):
    """A problem whose constraints fix a `marginal` that `is_faint`.

    It may be solved for X, where ρ = W X W and W is diagonal. The certificate states that form.
    """

    def __init__(self, marginal: Array, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        shares = marginal.diagonal().real
        lifted = np.maximum(shares, _FAINT)
        self.units = np.sqrt(shares / lifted * lifted.sum()).repeat(
            self.kraus.shape[2] // len(shares)
        )

    def _bound(self, tol: float, method: str) -> KeyRate:
        # An outcome that never occurs confines ρ to a face, which is plainer in the given units.
        never = (self.high <= 0) & (self.operators.trace(axis1=1, axis2=2).real > 0)
        first, second = (self._lifted, super()._bound)[:: -1 if never.any() else 1]
        try:
            one = first(tol, method)
        except (InfeasibleError, SolverError):
            return second(tol, method)
        if one.upper - one.lower <= _CLOSE * tol * (one.upper + one.leak):
            return one
        try:
            both = one, second(tol, method)
        except (InfeasibleError, SolverError):
            return one
        lower, upper = max(both, key=lambda r: r.lower), min(both, key=lambda r: r.upper)
        iterations = sum(result.iterations for result in both)
        top = max(upper.upper, lower.lower)
        return replace(lower, upper=top, state=upper.state, iterations=iterations)

    def _lifted(self, tol: float, method: str) -> KeyRate:
        both, ball = np.outer(self.units, self.units), self.total_deviation
        tall = np.concatenate(kraus := self.kraus * self.units)
        # The entropy is homogeneous in G, which must not increase the trace.
        gain = max(float(np.linalg.norm(tall, 2)) ** 2, 1.0)
        lifted = KeyRateProblem(
            kraus / gain**0.5,
            self.key_projectors,
            zip(self.operators * both, self.low, self.high, strict=True),
            self.leak,
            total_deviation=ball and (ball.operators * both, ball.values, ball.radius),
        )
        lifted.weight = self.weight * gain
        result = lifted._bound(tol, method)
        return replace(result, state=result.state * both)
