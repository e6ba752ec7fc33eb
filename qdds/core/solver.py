"""`solve`: from a problem to a solution in the user's own terms."""

import time
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.blocks.block import Block
from qdds.core.check import Check, check
from qdds.core.clock import countdown
from qdds.core.form import Form, Start, flatten
from qdds.core.frames.noise import marked_rows
from qdds.core.presolve.pipeline import Effort
from qdds.core.problem import Problem
from qdds.core.run import SolverRun
from qdds.core.solution import Solution
from qdds.core.strategy import Finding, decide
from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError
from qdds.progress import progress

_ITERATIONS = 200


def solve(
    problem: Problem,
    tol: float = 1e-8,
    *,
    max_iterations: int = _ITERATIONS,
    time_limit: float | None = None,
    verbose: bool = False,
    presolve: bool = True,
    primal: bool = False,
    x0: Any = None,
    z0: Any = None,
) -> Solution:
    """Solve a problem by the Domain-Driven interior-point method.

    Parameters
    ----------
    tol
        The bound on the relative gap and residuals, or on a certificate's error.
    max_iterations, time_limit
        Limits, in steps and seconds, at which the status is "stopped". Compiling kernels for
        their first use does not count.
    verbose
        Print what presolve found, and a line an iteration.
    presolve
        Reduce and scale the problem first. Data in extreme units are rescaled in any case.
    primal
        Use the primal barrier's metric and neighbourhood for every block, as DDS's primal-heavy
        mode does. It takes more steps.
    x0, z0
        A start, with `A x0 + z0` inside the sets; `z0` is one array a block, and defaults to `b`.
        A start turns presolve off.

    Examples
    --------
    >>> import qdds
    >>> block = qdds.blocks.SDP([[1], [0], [0], [1]], [0, -2, -2, 0])
    >>> round(qdds.solve(qdds.Problem([1], [block])).objective, 6)
    2.0
    """
    began = time.perf_counter()
    _check_settings(problem, tol, max_iterations, time_limit)
    sign = -1.0 if problem.maximize else 1.0
    with (
        single_threaded_blas(),
        np.errstate(all="ignore"),
        countdown(time_limit),
        progress("solving", shown=not verbose),
    ):
        run = SolverRun(tol, max_iterations, verbose, presolve, primal, sign)
        form, rows = flatten(problem)
        start = _given_start(problem, form, rows, x0, z0)
        suspects = marked_rows(problem.blocks, rows, len(form.b))
        found, ray = decide(run, form, sign * problem.offset, start, suspects)
        solution = _Evidence(problem, rows, found, ray, tol).solution(run, began)
    if verbose:
        print(solution)
    return solution


def solve_scaled(problem: Problem, tol: float, effort: Effort) -> Solution:
    """Solve for a layer that has found the units and faces, and recomputes its bounds itself.

    Such a layer has remedies of its own, and should not pay for those of `solve`.
    """
    began, sign = time.perf_counter(), -1.0 if problem.maximize else 1.0
    run = SolverRun(
        tol, _ITERATIONS, False, effort != "none", False, sign, is_scaled=True, effort=effort
    )
    with single_threaded_blas(), np.errstate(all="ignore"):
        form, rows = flatten(problem)
        found, ray = decide(run, form, sign * problem.offset, None)
        return _Evidence(problem, rows, found, ray, tol).solution(run, began)


def _check_settings(problem: Any, tol: Any, max_iterations: Any, time_limit: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a qdds.Problem, not a {type(problem).__name__}")
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol must be between 0 and 1, not {tol!r}")
    if not (isinstance(max_iterations, Integral) and int(max_iterations) >= 0):
        raise InputError(f"max_iterations must be a whole number >= 0, not {max_iterations!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}")


def _given_start(problem: Problem, form: Form, rows: list[slice], x0: Any, z0: Any) -> Start | None:
    if x0 is None and z0 is None:
        return None
    x = np.zeros(len(form.c)) if x0 is None else as_vector(x0, "x0")
    if len(x) != len(form.c) or x.dtype.kind == "c":
        raise InputError(f"x0 must have {len(form.c)} real entries")
    if z0 is not None and (not hasattr(z0, "__len__") or len(z0) != len(problem.blocks)):
        raise InputError("z0 must have one array for each block")
    s = np.zeros(len(form.b))
    for index, (block, span) in enumerate(zip(problem.blocks, rows, strict=True)):
        if not block._barriers:
            continue
        shift = block.b if z0 is None else as_vector(z0[index], f"z0[{index}]")
        if len(shift) != len(block.b):
            raise InputError(f"z0[{index}] must have {len(block.b)} entries")
        s[span] = block._point_from_user(block.A @ x + shift)
        parts = np.split(s[span], np.cumsum([barrier.dim for barrier in block._barriers]))
        if any(b.at(part) is None for b, part in zip(block._barriers, parts, strict=False)):
            raise InputError(f"x0, z0: the start is not interior to blocks[{index}]")
    return Start(x, s, 1.0)


@dataclass(frozen=True)
class _Evidence:
    """An outcome, with what it takes to put it in the user's terms and to check it there."""

    problem: Problem
    rows: list[slice]
    found: Finding
    ray: Finding | None
    tol: float

    def solution(self, run: SolverRun, began: float) -> Solution:
        frame, outcome = self.found
        point, accuracy, ray = frame.restore(outcome.point), outcome.error, None
        objectives = [value / frame.gain for value in frame.judge.measure(outcome.point)[:2]]
        if outcome.status == "infeasible":
            objectives = [np.inf, np.inf]
        elif self.ray is not None:
            objectives, accuracy = [-np.inf, -np.inf], max(accuracy, self.ray.outcome.error)
            ray = self._far()[0] * self._ray_units()
        blocks = list(zip(self.problem.blocks, self.rows, strict=True))
        y = point.y / self._dual_scale()
        return Solution(
            outcome.status,
            run.sign * objectives[0],
            run.sign * objectives[1],
            point.x.copy(),
            [block._to_user(y[span]) for block, span in blocks],
            [_user_point(block, point.s[span].copy(), point.x) for block, span in blocks],
            ray,
            run.iterations,
            time.perf_counter() - began,
            run.history,
            self.check,
            accuracy,
            outcome.ignores_rows,
        )

    def _far(self) -> tuple[Array, Array]:
        assert self.ray is not None and self.ray.outcome.ray is not None
        return self.ray.outcome.ray

    def _ray_units(self) -> Array | float:
        """Return the factors that take the far point to a ray on which the objective falls by 1."""
        assert self.ray is not None
        frame = self.ray.frame
        return frame.columns * frame.gain / -float(frame.form.c @ self._far()[0])

    def _dual_scale(self) -> float:
        frame, outcome = self.found
        if outcome.status != "infeasible":
            return 1.0
        return (frame.judge.measure(outcome.point).dual_objective - frame.judge.offset) / frame.gain

    def check(self, solution: Solution) -> Check:
        """Check the solution's own arrays."""
        frame, point, on_face = (
            self.found.frame,
            self.found.outcome.point,
            self.found.outcome.on_face,
        )
        with np.errstate(all="ignore"):
            # Only a change is mapped back, as a round trip could push y off its boundary.
            given, scale = frame.restore(point), self._dual_scale()
            dy = np.zeros(len(given.y))
            for block, span, part in zip(self.problem.blocks, self.rows, solution.y, strict=True):
                dy[span] = scale * block._from_user(part - block._to_user(given.y[span] / scale))
            dx = (solution.x - given.x) / frame.columns
            point = point._replace(x=point.x + dx, y=point.y + frame.enter(dy))
            far = None
            if self.ray is not None:
                x, s = self._far()
                x = x if solution.ray is None else solution.ray / self._ray_units()
                far = self.ray.frame.judge, x, s
            return check(frame.judge, solution.status, point, far, self.tol, on_face)


def _user_point(block: Block, s: Array, x: Array) -> Array:
    s = block._point_to_user(s)
    return s if block._idle is None else np.where(block._idle, block.A @ x + block.b, s)
