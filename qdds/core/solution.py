"""What `solve` returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from qdds.arrays import Array
from qdds.core.check import Check

NEAR_MISS = 1e-5
"""An undecided solve that came this close is a near miss."""

Status = Literal["optimal", "infeasible", "unbounded", "ill_conditioned", "stopped"]


class Iteration(NamedTuple):
    """One line of the log. The gap and the residuals are relative."""

    iteration: int
    objective: float
    dual_objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    step: float

    def __str__(self) -> str:
        return "{:4d} {:16.8e} {:16.8e} {:9.1e} {:9.1e} {:9.1e} {:7.4f}".format(*self)


HEADER = "iter        objective   dual objective       gap    primal      dual    step"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The outcome of a solve.

    Attributes
    ----------
    status
        "optimal", "infeasible", "unbounded", "ill_conditioned" (rounding ended the progress) or
        "stopped" (by a limit). With the last two, the other fields hold the best point met.
    objective, dual_objective
        Infinite if the problem is infeasible or unbounded.
    x
        The solution; for "unbounded", a feasible point.
    y
        The dual solution, one array a block, with `sum A'y = -c` (`c` when maximising). For
        "infeasible" it is the certificate: `sum A'y = 0`, with support function -1.
    s
        A point of each block's set, within the primal residual of `A x + b`.
    ray
        For "unbounded", a feasible direction along which the objective improves by 1.
    iterations, time, history
        The number of steps, the seconds taken, and a record of each step.
    accuracy
        The error that was reached: the largest of the relative gap and residuals, or a
        certificate's error. It is at most `tol` with the first three statuses, and infinite if the
        point's errors say nothing of the answer.
    """

    status: Status
    objective: float
    dual_objective: float
    x: Array
    y: list[Array]
    s: list[Array]
    ray: Array | None
    iterations: int
    time: float
    history: list[Iteration]
    _check: Callable[["Solution"], Check] = field()
    accuracy: float = math.inf
    _ignores_rows: bool = False

    def check(self) -> Check:
        """Recompute the residuals and gap, or the certificate, on the problem as it was given."""
        return self._check(self)

    @property
    def _is_near_miss(self) -> bool:
        return self.status in ("ill_conditioned", "stopped") and self.accuracy <= NEAR_MISS

    def __repr__(self) -> str:
        miss = f" (a near miss: accurate to {self.accuracy:.1e})" if self._is_near_miss else ""
        if self._ignores_rows:
            miss = " (solved without some rows that look like rounding)"
        return (
            f"<Solution: {self.status}{miss}, objective {self.objective:.10g}, "
            f"{self.iterations} iterations, {self.time:.3g} s>"
        )
