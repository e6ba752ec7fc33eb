"""The dense back end for few free variables: it factors A'HA on the equalities' null space."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdds.arrays import Array, dense
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.core.newton.gram import Gram, blockwise, blockwise_distinct
from qdds.core.newton.subspace import Subspace, restriction_cost
from qdds.core.newton.system import NewtonSystem
from qdds.core.storage import apply, entry_counts
from qdds.kernels.path import largest

_REFINEMENTS = 6


def null_space_cost(form: Form) -> float:
    """Estimate the operations in one iteration."""
    n, equalities = len(form.c), len(form.b) - form.set_rows
    cost = max(n - equalities, 0) ** 3 / 3 + restriction_cost(equalities, n)
    for barrier, rows in zip(form.barriers, form.slices, strict=True):
        counts = entry_counts(form.A[rows], 0)
        cost += barrier.congruence_cost(int(np.count_nonzero(counts)), int(counts.sum()))
    return cost


class NullSpaceSystem(NewtonSystem):
    """Solves (A'HA) dx = d - A'q + A'Hp, and refines the result."""

    name = "dense null space"

    def __init__(self, form: Form) -> None:
        super().__init__(replace(form, barriers=[b.without_inverse() for b in form.barriers]))
        self.sets, self.transposed = form.A, form.transposed
        if form.set_rows < len(form.b):
            self.sets, self.transposed = (
                form.A[: form.set_rows],
                form.transposed[:, : form.set_rows],
            )
        self.subspace = None
        if form.set_rows < len(form.b) and len(form.c):
            self.subspace = Subspace(dense(form.A[form.set_rows :]))
        self.gram = Gram(self.transposed, form.slices, self.subspace and self.subspace.basis)

    def factor(self, metrics: Sequence[Local]) -> None:
        self.hessians = [metric.hessian for metric in metrics]
        self.gram.factor([metric.congruence for metric in metrics])

    def sharpen(self) -> bool:
        return self.gram.sharpen()

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        sets, subspace = self.form.set_rows, self.subspace
        dx = np.zeros(d.shape) if subspace is None else p[:, sets:] @ subspace.particular
        ds, dy = np.zeros(p.shape), q.copy()
        change = -p[:, :sets] if subspace is None else apply(self.sets, dx) - p[:, :sets]
        previous = target = np.inf
        for attempt in range(_REFINEMENTS + 2):
            ds[:, :sets] += change
            if attempt:
                dy[:, :sets] += blockwise(self.hessians, self.form.slices, change)
            elif change.any():
                dy[:, :sets] += blockwise_distinct(self.hessians, self.form.slices, change)
            residual = d - apply(self.transposed, dy[:, :sets])
            reduced = residual if subspace is None else apply(subspace.basis, residual)
            size = largest(reduced.ravel())
            if attempt == 0:
                target = 1e-14 * size + 1e-6 * largest(d.ravel())
            elif size <= target or size > previous / 2 or attempt > _REFINEMENTS:
                break
            previous = size if attempt else np.inf
            step = self.gram.solve(residual)
            dx += step
            change = apply(self.sets, step)
        dy[:, sets:] = 0.0 if subspace is None else residual @ subspace.particular.T
        return dx, ds, dy
