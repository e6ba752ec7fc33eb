"""Follows the path of one form until a status is proved, or progress ends."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qdds.core import clock
from qdds.core.form import Form, Start
from qdds.core.frames.change import Frame
from qdds.core.heap import room_for
from qdds.core.monitor import Monitor, Outcome
from qdds.core.newton.choice import choose_system
from qdds.core.path import Path
from qdds.core.presolve.interior import feasible_start
from qdds.core.presolve.pipeline import Effort, Presolved
from qdds.core.solution import HEADER, Iteration
from qdds.core.status import Measures
from qdds.core.threads import on_spare_cores
from qdds.kernels.path import largest
from qdds.progress import count_step

_LEAST_MU = 1e-40
_LONG, _LONG_ON_VECTORS = 25, 50
"""Steps that take about as long as a search for a face."""


@dataclass
class SolverRun:
    """The settings and the log of one call to `solve`."""

    tol: float
    max_iterations: int
    verbose: bool
    presolve: bool
    primal: bool
    sign: float
    is_scaled: bool = False
    """Whether the caller vouches for the units, and checks the answer itself."""
    effort: Effort = "usual"
    """That of the first presolve."""
    history: list[Iteration] = field(default_factory=list)
    iterations: int = 0

    @property
    def is_spent(self) -> bool:
        """Whether a limit has been reached."""
        return self.iterations >= self.max_iterations or clock.left() < 0

    def follow(
        self,
        frame: Frame,
        presolved: Presolved,
        start: Start | None = None,
        has_face: Callable[[], bool] = lambda: False,
        has_remedy: Callable[[Monitor], bool] = lambda _: False,
    ) -> Outcome:
        """Follow the path of the presolved form, and judge its points in the frame.

        A long path that runs away is given up if `has_face` explains that, and any path as soon
        as `has_remedy` says so.
        """
        for note in (*(change.note for change in frame.changes), *presolved.notes):
            self.say(f"presolve: {note}")
        resumes = start is not None and start.y is not None
        monitor = Monitor(frame, presolved, self.tol, resumes, self.is_scaled)
        if (outcome := monitor.from_conflict()) is not None:
            return outcome
        try:
            with room_for(len(presolved.form.b)):
                return self._along_path(monitor, start, has_face, has_remedy)
        except clock.TimeIsUpError:
            return monitor.undecided("stopped")

    def _along_path(
        self,
        monitor: Monitor,
        start: Start | None,
        has_face: Callable[[], bool],
        has_remedy: Callable[[Monitor], bool],
    ) -> Outcome:
        form = monitor.presolved.form
        clock.check()
        system = choose_system(form)
        self.say(f"{len(form.c)} variables, {len(form.b)} rows; back end: {system.name}\n{HEADER}")
        start = start or feasible_start(system.form) or usual_start(form)
        has_matrices = any(each.product_cost or not each.is_sparse for each in form.barriers)
        long = _LONG if has_matrices else _LONG_ON_VECTORS
        path = Path(system.form, system, self.primal)
        visits = path.follow(start, float(self.tol), widen=not self.is_scaled)
        loose: Outcome | None = None
        for index, (point, step, sums) in enumerate(on_spare_cores(form, visits)):
            measures, outcome = monitor.observe(point, step, sums)
            self.iterations += index > 0
            count_step()
            self._record(measures, self.sign / monitor.frame.gain, step)
            if outcome is not None:
                if not path.tighten(point):
                    return outcome
                loose, monitor.optimal = outcome, []
            if self.is_spent:
                return loose or monitor.undecided("stopped")
            if monitor.stalled or point.mu < _LEAST_MU * start.mu:
                break
            if index >= long and monitor.is_running_away(point) and has_face():
                break
            if has_remedy(monitor):
                break
            if index >= _LONG_ON_VECTORS and monitor.frame.has_idle_rows and monitor.has_fled:
                break
        return loose or monitor.undecided("ill_conditioned")

    def _record(self, measures: Measures, unit: float, step: float) -> None:
        objectives = unit * measures.objective, unit * measures.dual_objective
        self.history.append(Iteration(self.iterations, *objectives, *measures[2:], step))
        if self.verbose:
            self.say(str(self.history[-1]))

    def say(self, line: str) -> None:
        """Print a line of the log, if one is wanted."""
        if self.verbose:
            print(line, flush=True)


def usual_start(form: Form) -> Start:
    """Return x, s and mu, with s and y = mu Phi'(s) about as large as b and c suggest."""
    # Only a cone's centre can be scaled, and scaling some sets but not others unbalances y.
    conic = all(barrier.is_cone for barrier in form.barriers)
    size = min(max(1.0, largest(form.b)), 1e50) if conic else 1.0
    (interior, gradient), dual_size = form.centre(), largest(form.c) or 1.0
    has_no_entropy = conic and all(barrier.inverse == "exact" for barrier in form.barriers)
    if has_no_entropy and any(barrier.has_spectrum for barrier in form.barriers):
        # A trace sums many entries of y, and it is A'y that should be as large as c.
        dual_size /= min(max(1.0, largest(form.pulled(interior))), 1e3)
    return Start(np.zeros(len(form.c)), size * interior, size * dual_size, gradient / size)
