"""Bounds on the entropy that hold whatever the solver did.

For a tangent plane T of the objective and multipliers y with `S = T - sum y_i Gamma_i >= 0`,
every feasible state has `H >= tr(T rho) >= sum y_i tr(Gamma_i rho)`. The solver only suggests T
and y. Here y is moved until S is positive with room for rounding, on the whole space and with the
user's own rows, so a wrong face, a dropped row or a failed solve can only lower the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.operators.faces import Formulation
from qdds.qkd.operators.objective import EPSILON, Tangent, tangent
from qdds.qkd.operators.reduction import MISFIT, Face, Reduced
from qdds.qkd.operators.rows import Conflict, Rows
from qdds.qkd.operators.upper import Upper, upper_bound
from qdds.qkd.stack import Stack

_MULTIPLES = 10.0 ** np.arange(0, 10.1, 0.5)


class Lower(NamedTuple):
    """A lower bound on H in nats, with the y and the logarithms (L, M) that prove it."""

    value: float
    multipliers: Array
    logarithms: list[tuple[Array, Array]]


class Bounds(NamedTuple):
    """The best bounds so far, and how the solves went."""

    lower: Lower | None = None
    uppers: tuple[Upper, ...] = ()
    upper: Upper | None = None
    """The least of the surest `uppers` that the lower bound does not refute."""
    iterations: int = 0
    status: str = ""
    conflict: Conflict | None = None
    """The first sign that no state fits, which was not conclusive."""

    @property
    def width(self) -> float:
        if self.lower is None or self.upper is None:
            return np.inf
        return self.upper.value - max(self.lower.value, 0)

    def improved(self, lower: Lower, upper: Upper | None = None) -> Bounds:
        """Return the best of these and the earlier bounds."""
        least = self.lower.value if self.lower else -np.inf
        best, least = (lower, lower.value) if lower.value > least else (self.lower, least)
        uppers = (*self.uppers, upper) if upper else self.uppers
        standing = (upper for upper in uppers if upper.value >= least)
        upper = min(standing, key=lambda upper: (upper.uncertainty, upper.value), default=None)
        return Bounds(best, uppers, upper, *self[3:])


def bounds(
    formulation: Formulation, reduced: Reduced, factor: Array, y: Array, caution: float = 1
) -> tuple[Lower, Upper | None]:
    """Bound H from a factor of the matrix on the face, and the working rows' multipliers.

    There is no upper bound if the state misses the constraints by more than rounding. A `caution`
    below one cuts the rounding margin, and gives a lower bound that must be verified before use.
    """
    setup, face = formulation.setup, formulation.face
    transform = setup.scaling.transform
    structure, rows = setup.scaled if setup.origin is None else setup.given.after(transform)

    def given(multipliers: Array) -> Array:
        return multipliers if setup.origin is None else multipliers @ setup.origin

    inner, factor = factor, face.basis @ factor if face else factor
    plane = tangent(structure.blocks, factor)
    misses = abs(rows.misses(rows.operators.values(factor @ factor.conj().T)))
    upper, bounding = None, given(setup.scaling.bounding)
    if (misses <= 2 * MISFIT * rows.magnitudes).all():
        # A scaling from the centre can leave the trace, and so the rows' rounding, far above one.
        trace = float(np.vdot(factor, factor).real)
        unsure = misses + EPSILON * max(1.0, trace) * rows.magnitudes
        misfit = float((unsure / structure.norms).max())
        # The rescaled trace is a row too, and may be a small difference of the others.
        misfit = max(misfit, float(abs(bounding) @ misses))
        upper = upper_bound(
            formulation, reduced, inner, plane, misfit, float(abs(given(y)) @ unsure)
        )

    candidates = y[None]
    if face:
        candidates = _off_the_face(setup.scaled.rows, face, reduced, plane, factor, y)
    misses = np.minimum(misses, 2 * MISFIT * rows.magnitudes)
    value, multipliers = _best(rows, plane, given(candidates), bounding, misses, caution * EPSILON)
    return Lower(value, multipliers, plane.logarithms), upper


def _off_the_face(
    rows: Rows, face: Face, reduced: Reduced, plane: Tangent, factor: Array, y: Array
) -> Array:
    """Return ways to extend multipliers from a face, where S is positive, to the whole space.

    Taking away m times the exposing vector makes S large off the face. The coupling between face
    and rest then costs about 1/m, and rounding about m, so m is left to a search. Before that, rows
    that vanish on the face cancel as much of the coupling as they can.
    """
    gradient = plane.gradient if reduced.structure.is_complex else plane.gradient.real
    slack = gradient - rows.operators.combined(y)
    relations = reduced.equalities.relations
    if len(relations):
        vanishing = rows.operators.mixed(relations)
        gram = vanishing.gram(factor)
        gram += 1e-12 * max(1, gram.max()) * np.eye(len(gram))
        y = (
            y
            + np.linalg.solve(gram, vanishing.values(factor @ (slack @ factor).conj().T))
            @ relations
        )
    size = plane.magnitude + abs(y) @ rows.magnitudes
    unit = size / (abs(face.exposing) @ rows.magnitudes)
    return y - np.outer(unit * _MULTIPLES, face.exposing)


def _best(
    rows: Rows, plane: Tangent, candidates: Array, bounding: Array, misses: Array, unit: float
) -> tuple[float, Array]:
    """Make each candidate y dual feasible, and return the best bound with its y.

    The combination `bounding` of the rescaled rows is the identity, up to rounding. The intervals
    are widened by `misses`, so that data which is inconsistent by a rounding error, and from which
    anything would follow, gives the bound of the consistent data beside it.
    """
    spectra = Stack.of(plane.gradient - rows.operators.combined(candidates)).spectra()
    # Rounding enters with the rows and their rescaling, with the tangent, and with the eigenvalue.
    lowest, growth = spectra[:, 0], 2 + len(plane.gradient) ** 0.5
    terms = 1.5 * (abs(candidates) + abs(lowest[:, None] * bounding)) @ rows.magnitudes
    shifts = lowest - unit * (terms + growth * (plane.magnitude + abs(spectra).max(axis=1)))
    moved = candidates + np.multiply.outer([shifts, np.minimum(shifts, 0)], bounding)
    moved = moved.reshape(-1, len(bounding))
    errors = misses + 2 * unit * np.minimum(abs(rows.low), abs(rows.high))
    least = rows.least(moved)
    values = least - abs(moved) @ errors - 4 * EPSILON * abs(least)
    best = values.argmax()
    return float(values[best]), moved[best]
