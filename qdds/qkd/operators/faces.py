"""Guesses at the face of the cone to which the rows confine the matrix.

The tests are those of the core's presolve. They are run here because the lower bound must hold off
the face too, and so needs the multipliers of the user's rows that expose it. No bound rests on a
guess being right.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.presolve import faces
from qdds.core.presolve.span import Span, span_of
from qdds.qkd.memory import remembered
from qdds.qkd.operators.forms import Setup
from qdds.qkd.operators.objective import EPSILON
from qdds.qkd.operators.reduction import Face, Reduced
from qdds.qkd.operators.scaling import BLURRED, scaling_from
from qdds.qkd.operators.structure import Structure

_GAP = 1e-4
"""Only directions in which zero rows of unit norm are at least this large leave the face."""
_OUTWEIGHED = 100
_STEEP = 1e3
"""A centre whose inverse is no larger than this shows that the scaling is good enough."""
_STEEPEST = 1e10
"""The most by which a centre may rescale, so that six digits of the rows survive it."""


class Formulation(NamedTuple):
    """Where to solve: in which scaling, and on which face."""

    setup: Setup
    face: Face | None
    is_loose: bool = False
    """Whether it ignores an evident face, beside which any face found later may be tilted."""


def evident_face(setup: Setup) -> Face | None:
    """Return the face shown by a singular marginal and by outcomes that never happen."""
    face = _marginal_face(setup)
    # Exact zeros go first. A tiny row that is nearly parallel to one would tilt its face.
    for rows in setup.zero_rows:
        found = _zero_face(setup.scaled.structure, rows, face.basis if face else None)
        face = face.narrowed(found) if face and found else face or found
    return _narrowed_by_inequalities(setup, face) if face else None


def _narrowed_by_inequalities(setup: Setup, face: Face) -> Face:
    """Use the inequalities that turn semidefinite on a face, and can hold there only as zeros.

    Such is a bound on the flags' weight by the double clicks, when there are none.
    """
    structure, rows = setup.scaled
    signs = 1.0 * ((rows.high == 0) & (rows.low < 0)) - ((rows.low == 0) & (rows.high > 0))
    signs[rows.first_deviation :] = 0
    if not signs.any():
        return face
    candidates = np.diag(signs / rows.magnitudes)[signs != 0]
    spectra = structure.on(face.basis).operators.mixed(candidates).spectra()
    zeros = candidates[(spectra[:, 0] > -faces.ZERO) & (spectra[:, -1] > _GAP)]
    found = _zero_face(structure, zeros, face.basis) if len(zeros) else None
    # Off the first face these may be negative, which its own rows must outweigh.
    return face.narrowed(found._replace(exposing=found.exposing / _OUTWEIGHED)) if found else face


@remembered
def _zero_face(structure: Structure, rows: Array, basis: Array | None) -> Face | None:
    """Return the common kernel of semidefinite rows, within the span of `basis`."""
    norms = structure.operators.mixed(rows).norms()
    exposing = (1 / norms) @ rows
    exposed = structure.operators.combined(exposing)
    if basis is not None:
        exposed = faces.congruence(exposed, basis)
    eigenvalues, vectors = np.linalg.eigh(exposed)
    side = np.count_nonzero(eigenvalues < _GAP)
    if not 0 < side < len(exposed):
        return None
    error = 8 * EPSILON * (abs(exposing) @ structure.magnitudes) / eigenvalues[side]
    return Face(vectors[:, :side], exposing, min(error, Face._field_defaults["error"]))


def _marginal_face(setup: Setup) -> Face | None:
    # Rescaling would hide the tensor product, so look before it.
    structure, rows = setup.working
    low, high = rows.ends()
    fixed = low == high
    span, factors = _unit_rows(structure, fixed)
    found = faces.singular_marginal((low / rows.magnitudes)[fixed], span, factors)
    if found is None:
        return None
    basis, exposing = found
    if setup.scaling.transform is not None:
        basis = np.linalg.qr(np.linalg.solve(setup.scaling.transform, basis))[0]
    return Face(basis, structure.spread(exposing, fixed))


@remembered
def _unit_rows(structure: Structure, chosen: Array) -> tuple[Span, list[faces.Shape]]:
    operators = structure.operators
    span = span_of(operators.floats[chosen] / structure.magnitudes[chosen, None], 1e-11)
    span = span._replace(basis=operators.flattened(span.basis))
    return span, faces.fixed_factors(structure.side, structure.is_complex, span)


def from_centre(formulation: Formulation) -> Formulation | None:
    """Look for the analytic centre: it shows a smaller face, or else a scaling, that rows hide."""
    setup, face, is_loose = formulation
    reduced = Reduced.of(setup.scaled, face)
    mix, operators = reduced.equalities.mix, reduced.structure.operators
    centre = faces.analytic_centre(operators.combined(mix), reduced.values)
    if centre is None:
        return None
    if centre.exposing is not None:
        exposing = centre.exposing @ mix
        found = Face(faces.kernel_of(operators.combined(exposing)), exposing)
        if not 0 < found.basis.shape[1] < len(found.basis):
            return None
        return Formulation(setup, face.narrowed(found) if face else found, is_loose)
    bounding = centre.multipliers @ mix
    steepest = np.linalg.eigvalsh(operators.combined(bounding))[-1]
    # On a face, the centre says nothing of the rest of the space, which a scaling must cover.
    if face or steepest < _STEEP:
        return None
    bounding = bounding * min(1, _STEEPEST / steepest) + setup.scaling.bounding
    setup = setup.rescaled(scaling_from(setup.working.structure, bounding))
    blur = EPSILON * abs(setup.scaling.bounding) @ setup.scaled.rows.magnitudes
    return Formulation(setup, None, is_loose) if blur <= BLURRED else None
