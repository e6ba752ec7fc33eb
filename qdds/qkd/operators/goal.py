"""How close the bounds should come, and what that asks of the solver."""

import math
from typing import NamedTuple

from qdds.qkd.operators.bound import Bounds
from qdds.qkd.operators.objective import NOTHING
from qdds.qkd.problem import KeyRateProblem

_WIDTH = 50
"""The bounds are close enough when they differ by this many times `tol`, relatively."""
_LEAST_RATE = 1e-3
"""A rate that is a smaller share of the entropy gets no further digits: it passes through zero."""
_LEAST_ENTROPY = 1e-5
"""Nor does an entropy that is a smaller share of the kept signals: rounding would decide them."""
_SOLVER_RANGE = 1e-12, 1e-3
"""The solver reaches no finer tolerance, and a coarser one saves next to nothing."""


class Goal(NamedTuple):
    """A call to `key_rate`."""

    problem: KeyRateProblem
    tol: float
    method: str

    def is_met(self, best: Bounds) -> bool:
        """Tell whether the bounds are close enough."""
        if best.upper is None:
            return False
        return best.width <= max(_WIDTH * self.tol * self._size(best), NOTHING)

    def solver_tolerance(self, best: Bounds, typical: float, refinement: float) -> float:
        """Return the gap to ask for, in an objective scaled by G's `typical` output."""
        if best.upper is None:
            share = self._rate_share(typical * math.log(len(self.problem.stack("key_projectors"))))
        else:
            share = self._size(best) / max(typical, NOTHING)
        finest, coarsest = _SOLVER_RANGE
        return min(max(2 * self.tol * share / refinement, finest), coarsest)

    def _size(self, best: Bounds) -> float:
        """Return what the width is measured against."""
        assert best.upper is not None
        entropy, _, kept, _ = best.upper
        return max(entropy * self._rate_share(entropy), _LEAST_ENTROPY * kept)

    def _rate_share(self, entropy: float) -> float:
        """Return the rate as a share of the entropy, which the leak may nearly cancel."""
        leak = self.problem.leak * math.log(2) / (self.problem.weight or 1)
        return min(max(abs(1 - leak / entropy), _LEAST_RATE), 1.0) if entropy > 0 else 1.0
