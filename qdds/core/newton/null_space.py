"""The dense back end for few free variables: it factors A'HA on the equalities' null space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array, dense
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.core.newton.gram import Gram, blockwise
from qdds.core.newton.subspace import Subspace, restriction_cost
from qdds.core.newton.system import NewtonSystem
from qdds.core.storage import apply, entry_counts
from qdds.kernels.path import largest
from qdds.kernels.vectors import is_zero

_REFINEMENTS = 6
_HARMLESS = 1e-2
"""An error in the dual equations, as a share of their residual, that hardly slows the path."""
_FEW_ROWS = 10
"""With no more rows than this for each variable, whitening costs only a few iterations."""
_PATIENCE = 10
"""Conjugate gradients must gain a digit in so many steps."""


class _Direction(NamedTuple):
    """Rows of dx, and of the sets' parts of ds and dy."""

    dx: Array
    ds: Array
    dy: Array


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
        used = (form.survey.row_counts > 0) | (form.b != 0)
        parts = zip(form.barriers, form.slices, strict=True)
        super().__init__(replace(form, barriers=[b.without_inverse(used[at]) for b, at in parts]))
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
        self.whitens = isinstance(form.A, np.ndarray)
        self.conjugates = not self.whitens
        """Whitening fills in sparse rows, so it waits until conjugate gradients have failed."""
        if self.conjugates:
            self.sets = self.transposed.T  # A product by columns skips the empty rows.

    def factor(self, metrics: Sequence[Local]) -> None:
        self.metrics, self.largest_d = metrics, 0.0
        self.gram.factor([metric.congruence for metric in metrics], whitens=self.whitens)

    def sharpen(self) -> bool:
        self.whitens = True
        return self.gram.sharpen()

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        sets, subspace = self.form.set_rows, self.subspace
        self.largest_d = max(self.largest_d, largest(d.ravel()))
        dx = np.zeros(d.shape) if subspace is None else p[:, sets:] @ subspace.particular
        ds, dy = -p, q.copy()
        ds[:, sets:] = 0.0
        found = _Direction(dx, ds[:, :sets], dy[:, :sets])
        if subspace is not None:
            ds[:, :sets] += apply(self.sets, dx)
        for metric, span in zip(self.metrics, self.form.slices, strict=True):
            _add_products(metric, ds[:, span], dy[:, span])
        if not self._refine(found, d) and self.conjugates and not self._conjugate(found, d):
            if sets < _FEW_ROWS * len(self.form.c):
                self.gram.sharpen()
            self.conjugates, self.whitens = not self.whitens and self.gram.lost_pivot > 0, True
            self.factor(self.metrics)
            return self.solve(p, d, q)
        dy[:, sets:] = 0.0 if subspace is None else self._residual(found, d) @ subspace.particular.T
        return dx, ds, dy

    def _refine(self, found: _Direction, d: Array) -> bool:
        """Solve for the residual while that halves it. Return whether what is left is harmless."""
        residual, previous = self._residual(found, d), np.inf
        self.rounding = 1e-14 * self._size(residual)
        for _ in range(_REFINEMENTS + 1):
            for total, part in zip(found, self._along(self.gram.solve(residual)), strict=True):
                total += part
            size = self._size(residual := self._residual(found, d))
            if size <= self.rounding + 1e-6 * self.largest_d or size > previous / 2:
                break
            previous = size
        return size <= self.rounding + _HARMLESS * self.largest_d

    def _conjugate(self, found: _Direction, d: Array) -> bool:
        """Do the same by conjugate gradients, for which a roughly right factor is enough."""
        residual, step, image = self._residual(found, d), 0 * d, 0 * d
        squares, sizes = np.ones((len(d), 1)), [self._size(residual)]
        while len(sizes) <= _PATIENCE or min(sizes) < min(sizes[:-_PATIENCE]) / 10:
            new = self.gram.solve(residual)
            step = new - np.vecdot(new, image)[:, None] / squares * step
            move = self._along(step)
            image = apply(self.transposed, move.dy)
            squares = np.vecdot(step, image)[:, None]
            squares[~(squares > 0)] = np.inf
            lengths = np.vecdot(step, residual)[:, None] / squares
            for total, part in zip(found, move, strict=True):
                total += lengths * part
            sizes.append(self._size(residual := self._residual(found, d)))
            if sizes[-1] <= self.rounding + _HARMLESS * self.largest_d:
                return True
        return False

    def _along(self, dx: Array) -> _Direction:
        """Return the move that leaves the first and the third equation as they are."""
        ds, hessians = apply(self.sets, dx), [metric.hessian for metric in self.metrics]
        return _Direction(dx, ds, blockwise(hessians, self.form.slices, ds))

    def _residual(self, found: _Direction, d: Array) -> Array:
        return d - apply(self.transposed, found.dy)

    def _size(self, residual: Array) -> float:
        """Return the largest error that the multipliers of the equalities can't take up."""
        reduced = residual if self.subspace is None else apply(self.subspace.basis, residual)
        return largest(reduced.ravel())


def _add_products(metric: Local, rows: Array, total: Array) -> None:
    """Add the Hessian times each row, sparing those that repeat the last or can't matter.

    A row of `total` is zero, or else about as large as the gradient.
    """
    image = last = None
    for row, target in zip(rows, total, strict=True):
        if last is not None and np.array_equal(row, last):
            target += image
        elif not (metric.is_negligible(row) if target.any() else is_zero(row)):
            image, last = metric.hessian(row[None])[0], row
            target += image
