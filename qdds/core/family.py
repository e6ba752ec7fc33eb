"""Small, well-scaled problems that differ only in their constants, such as the points of a scan.

For these, preparing and watching a path costs as much as following it. So a family is prepared
once, and looks only for an optimum. Whatever it does not settle is for `solve`.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.form import Form, flatten
from qdds.core.newton.choice import choose_system
from qdds.core.newton.small import SmallSystem
from qdds.core.path import Path
from qdds.core.problem import Problem
from qdds.core.run import usual_start
from qdds.core.status import Judge
from qdds.kernels.compiled.interfaces import Set

_MOST_STEPS = 30


class Optimum(NamedTuple):
    """The multipliers and the point of each block, as in a `Solution`."""

    y: list[Array]
    s: list[Array]
    iterations: int


class Family:
    """A minimisation whose blocks have the core's own rows, as LP, EQ and packed matrices do."""

    def __init__(self, problem: Problem) -> None:
        self.form, self.rows = flatten(problem)
        self.system = choose_system(self.form)
        self.sets: Set | None = None

    def optimum(self, shifts: Sequence[Array], tol: float) -> Optimum | None:
        """Solve with these added to the rows of the first blocks, or return None."""
        b = self.form.b.copy()
        for rows, shift in zip(self.rows, shifts, strict=False):
            b[rows] += shift
        form = Form(self.form.c, self.form.A, b, self.form.barriers)
        system = self.system.of(form) if type(self.system) is SmallSystem else choose_system(form)
        path = Path(system.form, system, False, self.sets)
        self.sets = path.compiled_sets
        with np.errstate(all="ignore"):
            visits = path.follow(usual_start(form), tol)
            for steps, (point, _, sums) in enumerate(islice(visits, _MOST_STEPS)):
                is_near = sums and point.slack <= tol * (1 + abs(sums[0]))
                if is_near and Judge(form, 0.0).measure(point, sums).error <= tol:
                    y, s = ([vector[rows] for rows in self.rows] for vector in (point.y, point.s))
                    return Optimum(y, s, steps)
        return None
