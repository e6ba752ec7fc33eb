"""The back end for small dense problems, where the interpreter's calls are the whole cost."""

from collections.abc import Sequence
from copy import copy
from typing import cast

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.core.newton.subspace import Subspace
from qdds.core.newton.system import NewtonSystem
from qdds.core.product import Metrics
from qdds.kernels.compiled.interfaces import Metric, System
from qdds.kernels.compiled.small import Small, banded, small_system


class SmallSystem(NewtonSystem):
    """Factors the metric on the null space of the equalities, in `qdds.kernels.compiled.small`."""

    name = "small dense"

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        A, sets, n = form.A, form.set_rows, len(form.c)
        if sets < len(A) and n:
            subspace = Subspace(A[sets:])
            particular, basis = subspace.particular, subspace.basis
        else:
            particular, basis = np.zeros((len(A) - sets, n)), np.eye(n)
        arrays = A, form.b, form.c, particular, basis, basis @ A[:sets].T
        # Fresh copies have one type to Numba, whatever their flags were.
        A, *rest = (np.array(array, float, order="C") for array in arrays)
        self.record = Small(banded(A), *rest)

    def of(self, form: Form) -> "SmallSystem":
        """Return the system of a form that differs only in b."""
        other = copy(self)
        other.form, other.record = form, self.record._replace(b=form.b)
        return other

    def compiled(self) -> System:
        return small_system(self.record)

    def factor(self, metrics: Sequence[Local]) -> None:
        metric = cast(Metric, Metrics(metrics, self.form.slices))
        self.factored = self.record.factored(metric, *np.empty((3, 0)))

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        return self.factored.solve(p, d, q)
