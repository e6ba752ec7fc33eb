"""Solve a model, and read the answer as numbers and matrices."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from qdds.core.solution import NEAR_MISS, Solution
from qdds.core.solver import solve
from qdds.errors import InfeasibleError, InputError, SolverError
from qdds.model.atoms import evaluate
from qdds.model.channels import ChannelExpression
from qdds.model.estimate import Estimate
from qdds.model.expression import Constraint, Expression, as_expression
from qdds.model.program import Program
from qdds.quantum.states import Space


class Result(Estimate):
    """The optimum of a model. `result[expression]` is any expression's value there.

    Attributes
    ----------
    value : float
        The optimal value.
    lower, upper : float
        The solver's primal and dual objectives, in order. They hold to the solver's tolerance.
    problem : Problem
        The model as blocks. It minimises, so a maximised objective appears negated.
    solution : Solution
        The solver's answer to `problem`.
    """

    def __init__(self, program: Program, solution: Solution) -> None:
        self._program, self.problem, self.solution = program, program.problem, solution
        self.value = program.sign * solution.objective
        self.lower, self.upper = sorted([self.value, program.sign * solution.dual_objective])

    def __getitem__(self, expression: Expression | ChannelExpression) -> Any:
        if isinstance(expression, ChannelExpression):
            return expression._at(self[expression.choi])
        expression = as_expression(expression, "the index of a result")
        matrix_of = partial(self._program.matrix, x=self.solution.x)
        terms = (weight * evaluate(atom, matrix_of) for weight, atom in expression.atoms)
        matrix = matrix_of(expression) + sum(terms)
        return matrix if expression.dims else float(matrix.real.item())

    def qobj(self, expression: Expression) -> Any:
        """Return a matrix expression's value as a QuTiP object with its dims."""
        return Space(expression.dims or (1,), qutip=True).export(np.atleast_2d(self[expression]))

    def dual(self, constraint: Constraint) -> Any:
        """Return the derivative of the optimal value in the constraint's right-hand side.

        For a matrix constraint it is the matrix Y with d(value) = tr(Y d(right-hand side)).
        Constraints that force a singular matrix may have no finite derivative. Then
        `solution.check().on_face` is true, and this holds only for changes that keep its support.
        """
        matrix = self._program.slope(constraint, self.solution.y)
        return matrix if constraint.difference.dims else float(matrix.real.item())

    def __repr__(self) -> str:
        return f"<Result: value {self:.9g}, after {self.solution.iterations} iterations>"

    def _rows(self) -> list[tuple[str, ...]]:
        return [*super()._rows(), ("iterations", str(self.solution.iterations))]

    @property
    def _is_zero(self) -> bool:
        """The two objectives are themselves only as good as the solver's residuals."""
        slack = self.upper - self.lower + min(self.solution.accuracy, NEAR_MISS)
        return abs(self.value) <= slack


def minimize(
    objective: Any, constraints: Iterable[Constraint] = (), *, tol: float = 1e-8, **options: Any
) -> Result:
    """Minimise a convex objective. `tol` and any other options go to `qdds.solve`.

    Raises
    ------
    InputError
        If the problem is not convex, or is unbounded.
    InfeasibleError
        If the constraints conflict. The message names them.
    SolverError
        If the solver reaches neither `tol` nor 1e-5. Between the two, it gives a `RuntimeWarning`.

    Examples
    --------
    >>> from qdds import model
    >>> sigma = model.state(2, diagonal=True)
    >>> round(model.minimize(model.relative_entropy([[0.5, 0.5], [0.5, 0.5]], sigma)).value, 6)
    1.0
    """
    return _optimum(Program(objective, constraints, maximize=False), tol, options)


def maximize(
    objective: Any, constraints: Iterable[Constraint] = (), *, tol: float = 1e-8, **options: Any
) -> Result:
    """Maximise a concave objective. The rest is as in `minimize`."""
    return _optimum(Program(objective, constraints, maximize=True), tol, options)


def attempt(program: Program, tol: float, **options: Any) -> Result:
    """Solve, and return the best iterate even if it falls short of `tol`."""
    solution = solve(program.problem, tol=tol, **options)
    if solution.status == "infeasible":
        raise InfeasibleError(f"nothing satisfies {_conflict(program, solution)}")
    if solution.status == "unbounded":
        raise InputError("the objective is unbounded: a constraint is missing")
    return Result(program, solution)


def _optimum(program: Program, tol: float, options: dict[str, Any]) -> Result:
    result = attempt(program, tol, **options)
    solution = result.solution
    if solution._ignores_rows and solution._is_near_miss:
        raise SolverError(
            "the answer depends on a constraint whose coefficients look like rounding. If they "
            "are, remove it; if they are data, multiply it by a large number"
        )
    if solution._is_near_miss:
        message = (
            f"the solver fell short of tol={tol:g}: the result is accurate to about "
            f"{solution.accuracy:.0e}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    elif solution.status != "optimal":
        raise SolverError(
            f"the solver ended as {solution.status} after {solution.iterations} "
            f"iterations, short of tol={tol:g}"
        )
    return result


def _conflict(program: Program, solution: Solution) -> str:
    """Name the constraints that carry weight in the certificate of infeasibility."""
    weights = {c: np.abs(program.slope(c, solution.y)).max() for c in program.constraints}
    floor = 1e-6 * max(weights.values(), default=0.0)
    names = dict.fromkeys(program.names[c] for c, weight in weights.items() if weight > floor)
    return " and ".join(filter(None, names)) or "the problem"
