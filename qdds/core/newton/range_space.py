"""The back end for few constraints: it factors C H^-1 C', and never forms a Hessian.

Most variables are, up to scale, a row of some set. In terms of those rows the system reads

    H ds + C'lambda = g        C ds + F dx_free = h        F'lambda = d_free

where C holds every other row. Where a barrier has only a stand-in for its inverse Hessian, that
preconditions projected conjugate gradients.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, dense
from qdds.blocks.barrier import Local
from qdds.core import clock
from qdds.core.form import Form
from qdds.core.newton.gram import Gram, blockwise
from qdds.core.newton.subspace import Subspace, restriction_cost
from qdds.core.newton.system import NewtonSystem
from qdds.core.storage import apply, best_storage, entry_counts

_TYPICAL_PRODUCTS = 150
_FEW_CONSTRAINTS = 12
_OVERHEAD = 2e7
"""The interpreter's time in an iteration of conjugate gradients, as operations."""


class Pivots(NamedTuple):
    """Variable `bound[j]`, times `scales[j]`, is row `rows[j]` of the sets."""

    bound: Array
    rows: Array
    scales: Array


def pivots_of(form: Form) -> Pivots:
    """Find the variables that are a row of some set."""
    rows, columns, values = form.entries
    single = np.flatnonzero((form.survey.row_counts == 1)[rows] & (rows < form.set_rows))
    single = single[np.argsort(-abs(values[single]), kind="stable")]
    bound, first = np.unique(columns[single], return_index=True)
    return Pivots(bound.astype(int), rows[single[first]].astype(int), values[single[first]])


class Layout:
    """The problem in terms of the rows that are variables."""

    def __init__(self, form: Form) -> None:
        self.form = form
        A, sets = sparse.csr_array(form.A), form.set_rows
        self.bound, self.pivots, self.scales = pivots_of(form)
        self.free = np.delete(np.arange(A.shape[1]), self.bound)
        self.others = np.delete(np.arange(A.shape[0]), self.pivots)
        rest = A[self.others]
        self.F = rest[:, self.free]
        spread = sparse.csr_array((1 / self.scales, (self.bound, self.pivots)), (A.shape[1], sets))
        self.substituted = rest @ spread
        self.C = self.substituted - sparse.eye_array(A.shape[0], sets, format="csr")[self.others]

    def cost(self) -> float:
        """Estimate the operations in one iteration."""
        rows = len(self.others)
        cost = rows**3 / 3 + restriction_cost(len(self.free), rows) + _OVERHEAD / 4
        columns = self.C.tocsc()
        for barrier, span in zip(self.form.barriers, self.form.slices, strict=True):
            counts = entry_counts(columns[:, span].tocsr(), 1)
            used = int(np.count_nonzero(counts))
            if barrier.inverse == "approximate":
                cost += used * (barrier.product_cost / 3 + counts.sum())
                cost += _TYPICAL_PRODUCTS * barrier.product_cost + _OVERHEAD
            else:
                cost += barrier.congruence_cost(used, int(counts.sum()))
            if barrier.inverse == "dense":
                cost += barrier.dim**3 + barrier.congruence_cost(barrier.dim, barrier.dim)
        return cost


class RangeSpaceSystem(NewtonSystem):
    """Solves in the range space. If conjugate gradients drag, a factorisation preconditions."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.form)
        self.layout = layout
        self.C = best_storage(layout.C)
        self.transposed = best_storage(layout.C.T)
        self.subspace = None
        if len(layout.free) and len(layout.others):
            self.subspace = Subspace(dense(layout.F.T))
        self.gram = Gram(self.C, self.form.slices, self.subspace and self.subspace.basis)
        rough = [barrier for barrier in self.form.barriers if barrier.inverse == "approximate"]
        self.iterative, self.exact = bool(rough), not rough
        self.name = "dense range space" if self.exact else "matrix-free conjugate gradients"
        factoring = sum(part.dim * (part.product_cost + part.dim**2 / 3) for part in rough)
        step = 6 * sum(part.product_cost for part in rough) + _OVERHEAD / 10
        self.most_steps = int(np.clip(factoring / step, 40, 2000))

    def factor(self, metrics: Sequence[Local]) -> None:
        self.metrics = metrics
        self.inverses = [m.inverse_hessian if self.exact else m.precondition for m in metrics]
        self.gram.factor([partial(m.inverse_congruence, exact=self.exact) for m in metrics])
        # With few constraints, their images spare every projection one of its two inverses.
        few = not self.exact and 0 < len(self.layout.others) <= _FEW_CONSTRAINTS
        self.images = self._inverse(dense(self.C)) if few else None

    def sharpen(self) -> bool:
        return self.gram.sharpen()

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        layout, sets = self.layout, self.form.set_rows
        base = np.zeros((len(p), sets))
        base[:, layout.pivots] = d[:, layout.bound] / layout.scales
        h = p[:, layout.others] - apply(layout.substituted, p[:, :sets])
        multipliers = np.zeros(h.shape)
        if self.subspace is not None:
            multipliers = d[:, layout.free] @ self.subspace.particular
        step = np.zeros((len(p), sets))
        residual = base - q[:, :sets] - apply(self.transposed, multipliers)
        step, change = self._project(residual, h)
        multipliers += change
        if self.iterative:
            residual -= apply(self.transposed, change)
            if not self._conjugate_gradients(step, multipliers, residual) and not self.exact:
                self.exact = True
                self.factor(self.metrics)
                return self.solve(p, d, q)
        self._restore_constraints(step, multipliers, h)

        dx, ds, dy = np.zeros(d.shape), np.zeros(p.shape), np.zeros(p.shape)
        ds[:, :sets] = step
        dx[:, layout.bound] = (step[:, layout.pivots] + p[:, layout.pivots]) / layout.scales
        if self.subspace is not None:
            dx[:, layout.free] = (h - apply(self.C, step)) @ self.subspace.particular.T
        dy[:, :sets] = base - apply(self.transposed, multipliers)
        dy[:, layout.others] = multipliers
        return dx, ds, dy

    def _inverse(self, rows: Array) -> Array:
        return blockwise(self.inverses, self.form.slices, rows)

    def _project(self, g: Array, h: Array | float) -> tuple[Array, Array]:
        """Solve the system with the preconditioner in place of H."""
        moved = apply(self.C, self._inverse(g)) if self.images is None else g @ self.images.T
        multipliers = self.gram.solve(moved - h)
        return self._inverse(g - apply(self.transposed, multipliers)), multipliers

    def _restore_constraints(self, step: Array, multipliers: Array, h: Array) -> None:
        """Refine, in place, until C ds + F dx = h holds as well as rounding allows."""
        previous, target = np.inf, 1e-6 * abs(h).max(initial=0) + 1e-15 * abs(step).max(initial=0)
        for _ in range(5):
            excess = apply(self.C, step) - h
            seen = excess if self.subspace is None else apply(self.subspace.basis, excess)
            size = abs(seen).max(initial=0)
            if size <= target or size > previous / 2:
                return
            previous, change = size, self.gram.solve(excess)
            multipliers += change
            step -= self._inverse(apply(self.transposed, change))

    def _conjugate_gradients(self, step: Array, multipliers: Array, residual: Array) -> bool:
        """Improve the rows of `step` and `multipliers` in place; return whether all converged."""
        hessians = [metric.hessian for metric in self.metrics]
        tolerated = min(metric.tolerated_error for metric in self.metrics)
        residual = residual - blockwise(hessians, self.form.slices, step)
        active, direction, previous = np.arange(len(step)), 0 * step, np.ones(len(step))
        for _ in range(self.most_steps):
            clock.check()
            preconditioned, change = self._project(residual, 0.0)
            multipliers[active] += change
            residual -= apply(self.transposed, change)
            size = np.einsum("ij,ij->i", residual, preconditioned)
            going = size > tolerated**2
            if not going.any():
                return True
            direction = (preconditioned + (size / previous)[:, None] * direction)[going]
            active, residual, previous = active[going], residual[going], size[going]
            curved = blockwise(hessians, self.form.slices, direction)
            length = (previous / np.einsum("ij,ij->i", direction, curved))[:, None]
            step[active] += length * direction
            residual -= length * curved
        return False
