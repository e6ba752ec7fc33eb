"""Convex quadratic constraints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from qdds.arrays import Array, Matrix, as_matrix, dense
from qdds.blocks.arguments import ProjectedBlock, depth, per_constraint
from qdds.blocks.barrier import Barrier, Local
from qdds.blocks.batch import Batch, EpigraphLocal, Parts
from qdds.blocks.block import is_absent
from qdds.blocks.gauge import Gauge, indicator
from qdds.blocks.socp import LorentzCones
from qdds.errors import InputError
from qdds.kernels.quadrics import paraboloid_evaluate, quadric_third

ZERO_EIGENVALUE = 1e-12
"""A negative eigenvalue this small, relative to the largest, is taken for a rounded zero."""

_ROUNDS = 20


class QC(ProjectedBlock):
    """The constraints `u'Q u + w <= 0`, with barrier `-ln(-w - u'Q u)`.

    Q is positive semidefinite, or has one negative eigenvalue while w is identically zero. Then
    the set is the half of `u'Q u <= 0` that holds the eigenvector whose largest entry is positive.

    Parameters
    ----------
    A, b : array_like
        `A x + b` holds w and then u, for each constraint in turn. A w may be `-inf`.
    sizes : list of int, optional
        The length of each u. By default there is one constraint.
    Q : list of array_like, optional
        A matrix for each constraint, or None for the identity. Only its symmetric part counts.
    """

    _allows_infinite = True
    _inverse: Matrix = None
    """A right inverse of the basis, if that is not orthonormal."""

    def __init__(self, A: Any, b: Any, sizes: Any = None, Q: Any = None) -> None:
        super().__init__(A, b)
        if self._is_empty(sizes=sizes, Q=Q):
            return
        sizes = self._sizes(max(len(self.b) - 1, 1) if sizes is None else sizes)
        self._expect_rows(sum(sizes) + len(sizes))
        if is_absent(Q):
            self.arguments = {"sizes": sizes, "Q": None}
            lengths = self._drop_infinite_bounds(np.add(sizes, 1), -np.inf)
            self._barriers = [Paraboloids(lengths, np.ones(lengths.sum()))] if len(lengths) else []
            return
        if len(sizes) == 1 and depth(Q) in (0, 2):
            Q = [Q]
        forms = [
            _checked_form(entry, sizes[index], f"QC block: Q[{index}]")
            for index, entry in enumerate(per_constraint(Q, len(sizes), "QC block: Q"))
        ]
        self.arguments = {"sizes": sizes, "Q": forms}
        self._diagonalise(forms, self._binding(np.add(sizes, 1), -np.inf))

    def _diagonalise(self, forms: Sequence[Matrix], binding: Array) -> None:
        """Give the barriers each u'Q u as a sum of squares, with the cones last."""
        bases, inverses, lengths, is_cone = [], [], [], []
        in_use = (abs(self.A).sum(axis=1) != 0) | (self.b != 0)
        first = 0
        for index, form in enumerate(forms):
            negatives, root, inverse = as_squares((form + form.T) / 2, bool(in_use[first]))
            name = f"QC block: constraint {index} is not convex"
            if negatives > 1:
                raise InputError(f"{name}: Q has {negatives} negative eigenvalues")
            if negatives and in_use[first]:
                raise InputError(f"{name}: Q has a negative eigenvalue, so w must be zero")
            head = np.ones((1 - negatives, 1))
            bases.append(sparse.block_diag([head, root]))
            inverses.append(sparse.block_diag([head, inverse]))
            lengths.append(bases[-1].shape[0])
            is_cone.append(negatives > 0)
            first += 1 + form.shape[0]
        groups = binding & ~np.array(is_cone), np.array(is_cone)
        order = np.concatenate([np.flatnonzero(np.repeat(group, lengths)) for group in groups])
        self._project(sparse.block_diag(bases, format="csr")[order])
        self._inverse = sparse.csr_array(sparse.block_diag(inverses, format="csr")[order])
        barriers: list[Barrier] = []
        for family, group in zip((Paraboloids, LorentzCones), groups, strict=True):
            if len(own := np.array(lengths)[group]):
                barriers.append(family(own, np.ones(own.sum())))
        self._barriers = barriers

    def _from_user(self, vector: Array) -> Array:
        return super()._from_user(vector) if self._inverse is None else self._inverse @ vector

    def _point_to_user(self, point: Array) -> Array:
        return self._to_user(point) if self._inverse is None else point @ self._inverse

    def _point_from_user(self, point: Array) -> Array:
        return super()._from_user(point)


def _checked_form(value: Any, size: int, name: str) -> Matrix:
    if is_absent(value):
        return sparse.eye_array(size, format="csr")
    form = as_matrix(value, name)
    if form.shape != (size, size) or form.dtype.kind == "c":
        raise InputError(f"{name} must be a real {size} x {size} matrix, but is {form.shape}")
    return form


def as_squares(form: Matrix, is_bowl: bool) -> tuple[int, Matrix, Matrix]:
    """Write a symmetric form as R' diag(signs) R, with the negative signs first.

    Return how many there are, R, and a P with R P' = I. The rank is decided with the diagonal
    scaled to 1, so that it does not depend on the units of u.
    """
    diagonal = form.diagonal()
    if (form != 0).sum() == np.count_nonzero(diagonal):
        order = np.argsort(diagonal, kind="stable")
        order = order[diagonal[order] != 0]
        rows, roots = indicator(order, len(diagonal)), np.sqrt(abs(diagonal[order]))[:, None]
        return int(np.count_nonzero(diagonal < 0)), rows * roots, rows * (1 / roots)
    form = dense(form)
    units = _units(form)
    values, columns = np.linalg.eigh(form / np.outer(units, units))
    largest, rounding = abs(values).max(), len(values) * np.finfo(float).eps
    negatives = int(np.count_nonzero(values < -ZERO_EIGENVALUE * largest))
    if negatives > (0 if is_bowl else 1):
        # Rows that cancelled to rounding are no longer small in their own units.
        noise = abs(form).max(axis=1) <= 4 * rounding * abs(form).max()
        if form[noise].any():
            return as_squares(form * np.outer(~noise, ~noise), is_bowl)
    kept = (values > rounding * largest) | (values < -ZERO_EIGENVALUE * largest)
    rows, roots = columns.T[kept], np.sqrt(abs(values[kept]))[:, None]
    if negatives:
        axis = linalg.eigh(form, subset_by_index=(0, 0))[1][:, 0]
        rows[0] *= np.copysign(1, (rows[0] * units) @ axis * axis[abs(axis).argmax()])
    return negatives, rows * units * roots, rows / units / roots


def _units(form: Array) -> Array:
    """Return the d for which the largest entry in each row of `form / (d d')` is about 1."""
    units = np.sqrt(abs(form.diagonal()))
    units[units == 0] = 1
    for _ in range(_ROUNDS):
        sizes = abs(form / np.outer(units, units)).max(axis=1)
        sizes[sizes == 0] = 1
        if abs(np.log2(sizes)).max() < 1:
            break
        units *= np.sqrt(sizes)
    return units


class Paraboloids(Batch):
    """The sets w + sum(weights u^2) <= 0. `weights` is positive, with an entry for every row."""

    is_cone = False

    def __init__(self, lengths: Sequence[int] | Array, weights: Array) -> None:
        super().__init__(lengths)
        self.weights = weights
        self.parameter = len(lengths)

    def interior(self) -> Array:
        return np.where(self.position == 0, -1.0, 0.0)

    def at(self, point: Array) -> Local | None:
        out = np.empty((3, self.dim))
        if not paraboloid_evaluate(self.starts, self.weights, point, out):
            return None
        return _ParaboloidLocal(self, point, out)

    def support(self, y: Array) -> float:
        heads, tails = y[self.firsts], self.sums(y**2 / self.weights * (self.position > 0))
        if np.any((heads < 0) | ((heads == 0) & (tails > 0))):
            return np.inf
        return float(np.sum(tails[heads > 0] / (4 * heads[heads > 0])))

    def gauge(self) -> Gauge:
        return Gauge(sparse.diags_array(1.0 + (self.position == 0)) @ indicator(self.owner))


class _ParaboloidLocal(EpigraphLocal):
    def __init__(self, barrier: Paraboloids, point: Array, out: Array) -> None:
        self.barrier, self.point, self.gradient = barrier, point, out[0]
        self.parts = Parts(out[1], barrier.zeros, out[:1], barrier.signs)
        self.inverse_pair = (out[2], barrier.zeros)

    def third(self, direction: Array) -> Array:
        return quadric_third(self.barrier.starts, self.gradient, self.parts.diagonal, direction)
