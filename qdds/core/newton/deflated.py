"""The back end for a large entropy of a variable under matrix inequalities. It forms no Hessian.

The rows of the leading sets are the variables, so A'HA is their metric plus that of the other sets.
Near a solution the latter is huge, but only in a few directions. Conjugate gradients are
preconditioned by the leading metric, with those directions and the equalities added exactly.
"""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from qdds.arrays import Array, dense
from qdds.blocks.barrier import Local
from qdds.core import clock
from qdds.core.form import Form
from qdds.core.newton.gram import blockwise
from qdds.core.newton.system import NewtonSystem
from qdds.core.storage import apply, entry_counts
from qdds.kernels.cholesky import Cholesky

_STIFF = 8.0
"""A direction is added if the other sets' metric is this many times the leading one there."""
_MOST_STIFF = 1 / 6
_MOST_EQUALITIES = 1 / 20
"""Both are shares of the variables."""


def leading_rows(form: Form) -> Array | None:
    """Return the rows that are the variables, or None if this back end doesn't apply."""
    leads = [not barrier.has_spectrum for barrier in form.barriers]
    equalities = len(form.b) - form.set_rows
    if all(leads) or isinstance(form.A, np.ndarray) or equalities > _MOST_EQUALITIES * len(form.c):
        return None
    inverses = {barrier.inverse for barrier in form.barriers}
    if "dense" in inverses or "approximate" not in inverses:
        return None
    rows = np.flatnonzero(np.repeat(leads, [barrier.dim for barrier in form.barriers]))
    own = form.A[rows]
    return rows if all(np.all(entry_counts(own, axis) == 1) for axis in (0, 1)) else None


class DeflatedSystem(NewtonSystem):
    """Hands over to the system that `fallback` makes, once a solve takes over `most_steps`."""

    name = "deflated conjugate gradients"

    def __init__(
        self, form: Form, rows: Array, fallback: Callable[[], NewtonSystem], most_steps: int
    ) -> None:
        super().__init__(form)
        self.rows, self.fallback, self.most_steps = rows, fallback, most_steps
        self.successor: NewtonSystem | None = None
        self.leads = [not barrier.has_spectrum for barrier in form.barriers]
        self.sets, self.transposed = form.A[: form.set_rows], form.transposed[:, : form.set_rows]
        self.equalities = dense(form.A[form.set_rows :])
        own = form.A[rows]
        self.to_rows = sparse.csr_array((1 / own.data, own.indices, own.indptr), own.shape)
        self.to_variables = self.to_rows.T.tocsr()
        self.own_slices = Form(form.c, own, form.b, [*compress(form.barriers, self.leads)]).slices

    def factor(self, metrics: Sequence[Local]) -> None:
        self.metrics = metrics
        if self.successor is None and not self._deflate():
            self.sharpen()
        if self.successor is not None:
            self.successor.factor(metrics)

    def sharpen(self) -> bool:
        if self.successor is not None:
            return self.successor.sharpen()
        self.successor = self.fallback()
        return True

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        if self.successor is None:
            if (found := self._conjugate_gradients(p, d, q)) is not None:
                return found
            self.successor = self.fallback()
            self.successor.factor(self.metrics)
        return self.successor.solve(p, d, q)

    def _deflate(self) -> bool:
        """Factor the preconditioner, unless it would need too many directions."""
        self.inverses = [metric.precondition for metric in compress(self.metrics, self.leads)]
        self.stiff: list[tuple[slice, Array]] = []
        normals, softness = [self.equalities], [np.zeros(len(self.equalities))]
        room, random = int(_MOST_STIFF * len(self.form.c)), np.random.default_rng(0)
        for metric, span, leads in zip(self.metrics, self.form.slices, self.leads, strict=True):
            if leads:
                continue
            pull = self.transposed[:, span]
            probe = apply(pull, random.normal(size=(1, pull.shape[1])))
            typical = pull.shape[1] / np.vdot(probe, self._leading_inverse(probe))
            if (found := metric.stiff_directions(_STIFF * typical, room)) is None:
                return False
            directions, values = found
            room -= len(values)
            self.stiff.append((span, directions))
            normals.append(apply(pull, directions))
            softness.append(1 / values)
        self.normals = np.concatenate(normals)
        self.images = self._leading_inverse(self.normals)
        self.cholesky = Cholesky(self.normals @ self.images.T + np.diag(np.concatenate(softness)))
        return True

    def _leading_inverse(self, rows: Array) -> Array:
        inverted = blockwise(self.inverses, self.own_slices, apply(self.to_rows, rows))
        return apply(self.to_variables, inverted)

    def _hessian(self, rows: Array) -> Array:
        return blockwise([metric.hessian for metric in self.metrics], self.form.slices, rows)

    def _start(self, p: Array, q: Array) -> tuple[Array, Array, Array]:
        """Meet all equations but A'dy = d, with little change to the leading sets."""
        sets, dx = self.form.set_rows, apply(self.to_variables, p[:, self.rows])
        unmet = np.zeros((len(p), len(self.normals)))
        unmet[:, : len(self.equalities)] = p[:, sets:] - dx @ self.equalities.T
        dx += self.cholesky.solve(unmet) @ self.images
        ds, dy = np.zeros(p.shape), np.zeros(p.shape)
        ds[:, :sets] = apply(self.sets, dx) - p[:, :sets]
        dy[:, :sets] = q[:, :sets] + self._hessian(ds[:, :sets])
        return dx, ds, dy

    def _conjugate_gradients(
        self, p: Array, d: Array, q: Array
    ) -> tuple[Array, Array, Array] | None:
        sets, count = self.form.set_rows, len(self.equalities)
        tolerated = min(metric.tolerated_error for metric in self.metrics)
        dx, ds, dy = self._start(p, q)
        residual = d - apply(self.transposed, dy[:, :sets])
        active, direction, previous = np.arange(len(p)), 0 * dx, np.ones(len(p))
        last = np.zeros((len(p), len(self.normals) - count))
        for _ in range(self.most_steps):
            clock.check()
            multipliers = self.cholesky.solve(residual @ self.images.T)
            step = self._leading_inverse(residual - multipliers @ self.normals)
            dy[active, sets:] += multipliers[:, :count]
            residual -= multipliers[:, :count] @ self.equalities
            last[active] = multipliers[:, count:]
            size = np.vecdot(residual, step)
            going = ~(size <= tolerated**2)
            if not going.any():
                self._absorb_residual(d, dy, last)
                return dx, ds, dy
            direction = (step + (size / previous)[:, None] * direction)[going]
            active, residual, previous = active[going], residual[going], size[going]
            moved = apply(self.sets, direction)
            curved = self._hessian(moved)
            length = (previous / np.vecdot(moved, curved))[:, None]
            dx[active] += length * direction
            ds[active, :sets] += length * moved
            dy[active, :sets] += length * curved
            residual -= length * apply(self.transposed, curved)
        return None

    def _absorb_residual(self, d: Array, dy: Array, multipliers: Array) -> None:
        """Meet A'dy = d in place, by changes that are small in each set's own norm."""
        for span, directions in self.stiff:
            own, multipliers = np.hsplit(multipliers, [len(directions)])
            dy[:, span] += own @ directions
        dy[:, self.rows] += apply(self.to_rows, d - apply(self.form.transposed, dy))
