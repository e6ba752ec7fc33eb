"""The solver object that CVXPY calls."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import settings
from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, PowCone3D, PowConeND, Zero
from cvxpy.reductions import solution as cvxpy_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from qdds.arrays import Array
from qdds.core.solution import Solution
from qdds.cvxpy.attempts import best_solution
from qdds.cvxpy.cones import ConicForm
from qdds.cvxpy.entropies import Carrier
from qdds.errors import InputError

_OPTIONS = ("tol", "max_iterations", "time_limit", "presolve", "primal")


class Unsupported(InputError, cp.SolverError):  # type: ignore[misc]
    """A model that qdds cannot solve. Code that catches either package's error catches this."""


@dataclass(frozen=True)
class QDDS(ConicSolver):  # type: ignore[misc]
    """qdds as a CVXPY solver, for every continuous cone.

    `problem.solve` passes on `tol`, `max_iterations`, `time_limit`, `presolve` and `primal`.
    CVXPY rewrites the quantum entropies before a solver sees them, so for those use `solve`.

    Examples
    --------
    >>> import cvxpy as cp, qdds.cvxpy
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x) <= 1])
    >>> print(f"{problem.solve(solver=qdds.cvxpy.QDDS()):.6f}")
    1.414214
    """

    # All instances are equal, so CVXPY keeps its compilation from one `QDDS()` to the next.
    _carriers: tuple[Carrier, ...] = field(default=(), kw_only=True, repr=False)

    # CVXPY's own refusal would not say which variables are integer, so `apply` refuses them.
    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = (Zero, NonNeg, SOC, PSD, ExpCone, PowCone3D, PowConeND)
    EXP_CONE_ORDER = (0, 1, 2)

    def name(self) -> str:
        """The name in CVXPY's messages and in `problem.solver_stats`."""
        return "QDDS"

    def import_solver(self) -> None:
        """Do nothing: the solver is this package."""

    def cite(self, data: Any) -> str:
        """Return the BibTeX entry of the method."""
        return (
            "@article{dds, author = {Karimi, Mehdi and Tun{\\c{c}}el, Levent},\n"
            "  title = {Domain-Driven Solver ({DDS}) Version 2.1},\n"
            "  journal = {Mathematical Programming Computation}, volume = {16}, year = {2024}}"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the conic data, and what `invert` needs."""
        if problem.is_mixed_integer():
            names = [
                f"{variable.name()} is {kind}"
                for variable in problem.variables
                for kind in ("integer", "boolean")
                if variable.attributes[kind]
            ]
            raise Unsupported(f"qdds cannot solve for integer variables: {', '.join(names)}")
        data, inverse_data = super().apply(problem)
        data["constraints"] = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        data[settings.OFFSET] = inverse_data[settings.OFFSET]
        data["mirrors"] = _mirrors(problem)
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> tuple[Solution, str, Array]:
        """Return the solution, its status and the multipliers of CVXPY's rows. No start is used."""
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        if unknown := options.keys() - set(_OPTIONS):
            raise InputError(f"qdds has no option {min(unknown)}; it takes {', '.join(_OPTIONS)}")
        form = ConicForm(data, data["constraints"], self._carriers)
        solution, status = best_solution(form, options | {"verbose": verbose})
        return solution, status, form.dual(solution.y)

    def invert(self, result: tuple[Solution, str, Array], inverse_data: Any) -> Any:
        """Return the solution in CVXPY's terms."""
        solution, status, dual = result
        statistics = {
            settings.SOLVE_TIME: solution.time,
            settings.NUM_ITERS: solution.iterations,
            settings.EXTRA_STATS: solution,
        }
        if status in (cp.UNBOUNDED, cp.SOLVER_ERROR):
            return cvxpy_solution.failure_solution(status, statistics)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = get_dual_values(dual, extract_dual_value, constraints)
        for each in constraints:
            if isinstance(each, PSD) and each.num_cones() > 1:  # CVXPY would leave these flat.
                duals[each.id] = duals[each.id].reshape(each.shape, order="F")
        if status == cp.INFEASIBLE:
            return cvxpy_solution.failure_solution(status, statistics, duals)
        values = {inverse_data[self.VAR_ID]: solution.x}
        return cvxpy_solution.Solution(status, solution.objective, values, duals, statistics)


def _mirrors(problem: Any) -> Array:
    """Return the pairs of columns that hold one entry of a symmetric variable.

    CVXPY approximates `OpRelEntrConeQuad` only after it has dealt with such variables, so the
    symmetry of that approximation's own would be lost.
    """
    pairs = [np.empty((2, 0), int)]
    for x in problem.variables:
        if x.attributes["symmetric"] and x.ndim == 2:
            side, (i, j) = x.shape[0], np.triu_indices(x.shape[0], 1)
            pairs.append(problem.var_id_to_col[x.id] + np.array([i + side * j, j + side * i]))
    return np.hstack(pairs)
