"""Solve as accurately as CVXPY's users expect of values and duals, and name the status its way."""

import time
from typing import Any

import cvxpy as cp
import numpy as np

from qdds import blocks
from qdds.core.solution import Solution
from qdds.core.solver import solve
from qdds.cvxpy.cones import ConicForm

_STATUSES = {"optimal": cp.OPTIMAL, "infeasible": cp.INFEASIBLE, "unbounded": cp.UNBOUNDED}
_TOL = 1e-8
"""The solver's default tolerance."""

_AIM = 1e-11
"""On a curved cone x is off by the root of the gap, and two more steps buy it a digit or two."""

_AIM_ROWS = 1000

_INACCURATE = 5e-5
"""A stalled solve is worth returning if its gap and residuals are below this."""

_DUAL_VIOLATION = 1e-7


def best_solution(form: ConicForm, options: dict[str, Any]) -> tuple[Solution, str]:
    """Return a solution and its status. A time limit holds for all the attempts together."""
    began = time.perf_counter()

    def again(**changes: Any) -> Solution:
        if options.get("time_limit") is not None:
            changes["time_limit"] = max(options["time_limit"] - (time.perf_counter() - began), 0.0)
        return solve(form.problem, **options | changes)

    if "tol" not in options and _aims_higher(form):
        solution = solve(form.problem, _AIM, **options)
        if solution._ignores_rows:
            return solution, _status(solution)
        if solution.status not in _STATUSES and _error(solution) <= _TOL:
            return solution, cp.OPTIMAL
        if solution.status == "ill_conditioned":
            solution = again()
    else:
        solution = solve(form.problem, **options)
    has_dual = solution.status in ("optimal", "infeasible")
    if has_dual and form.dual_violation(solution.y) > _DUAL_VIOLATION:
        # Presolve found a face, whose multipliers need not lie in the whole dual cone.
        whole = again(presolve=False)
        solution = whole if whole.status == solution.status else solution
    return solution, _status(solution)


def _aims_higher(form: ConicForm) -> bool:
    """Matrix cones and large problems often stall short of the aim, and at a high price."""
    rows = sum(len(block.b) for block in form.problem.blocks)
    curved = {type(b) for b in form.problem.blocks if not isinstance(b, blocks.EQ | blocks.LP)}
    return (
        rows <= _AIM_ROWS
        and bool(curved)
        and curved <= {blocks.SOCP, blocks.SOCPR, blocks.RE, blocks.GPC}
    )


def _error(solution: Solution) -> float:
    check = solution.check()
    return float(np.max([check.gap, check.primal_residual, check.dual_residual]))


def _status(solution: Solution) -> str:
    if solution.status == "stopped":
        return cp.USER_LIMIT
    if solution.status == "ill_conditioned":
        return cp.OPTIMAL_INACCURATE if _error(solution) <= _INACCURATE else cp.SOLVER_ERROR
    return _STATUSES[solution.status]
