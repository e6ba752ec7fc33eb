"""An upper bound on the entropy: its value at a state, and what the state's misfit may be worth.

No computed state meets the rows exactly, and near the boundary of the cone a misfit of one rounding
error can change the minimum entirely. So the value is raised to cover the nearest state that fits.
"""

import math
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.presolve.faces import flatten
from qdds.qkd.operators.faces import Formulation
from qdds.qkd.operators.forms import Setup
from qdds.qkd.operators.objective import EPSILON, NOTHING, Tangent
from qdds.qkd.operators.reduction import Reduced

_CLEARLY_INDEPENDENT = 1e-6
_NEGLIGIBLE = 1e-12
"""A distance that is not worth a closer estimate."""
_RESOLVED = 1e-11
"""A squared slope of this share of the trace keeps four digits in a Gram matrix."""


class Upper(NamedTuple):
    """An upper bound on H in nats, and the state that gives it."""

    value: float
    state: Array
    kept: float
    """The trace of G at that state."""
    uncertainty: int
    """Zero if a state that fits exactly is known to be near. If not, the side of the state's face:
    the more room a state has beyond the true face, the more it can gain from rounding."""


def upper_bound(
    formulation: Formulation,
    reduced: Reduced,
    factor: Array,
    plane: Tangent,
    misfit: float,
    price: float,
) -> Upper:
    """Bound H by the state with this factor on the face, where the objective is `plane`.

    `misfit` is the most by which it misses a row, beside that row's norm, and `price` is what the
    multipliers ask for all the misses.

    If a factor of G's output moves by e from length a, the objective moves by at most
    `ln(1 + 2 keys) (2 a e + e^2)`: that logarithm bounds the root mean square of its gradient.
    """
    setup, face = formulation.setup, formulation.face
    distance, is_regular = _distance(reduced, factor)
    move = (distance + (face.error if face else 0)) * math.sqrt(reduced.structure.seen)
    # What the face or a dropped row leaves out may be just what G sees best.
    unseen = 3 * misfit * setup.scaled.structure.seen
    spread = math.log(1 + 2 * reduced.structure.keys)
    # Twice the price covers a minimum that moves as the square root of the data.
    value = plane.value + 2 * price + spread * (move * (2 * plane.kept**0.5 + move) + unseen)
    uncertainty = 0 if is_regular else reduced.structure.side
    if formulation.is_loose and (face or uncertainty):
        # The state may owe all that it gains to what rounding lets it have off the evident face.
        value, uncertainty = max(value, ceiling(setup)), setup.scaled.structure.side + 1
    elif formulation.is_loose:
        uncertainty = 1

    factor = face.basis @ factor if face else factor
    if setup.scaling.transform is not None:
        factor = setup.scaling.transform @ factor
    return Upper(value, factor @ factor.conj().T, plane.kept, uncertainty)


def _distance(reduced: Reduced, factor: Array) -> tuple[float, bool]:
    """Return how far the factor is from one that meets the equalities, and whether that is sure.

    Where the rows respond to the factor with slope s, Newton's method cures a residual r < s^2 by
    a step r/s. Where they respond less, the root of r is only an estimate.
    """
    rows, mix = reduced.rows, reduced.equalities.mix
    residuals = mix @ rows.operators.values(factor @ factor.conj().T) - reduced.values
    noise = EPSILON * abs(mix) @ rows.magnitudes
    equalities = rows.operators.mixed(mix)
    gram = equalities.gram(factor)
    if (least := np.linalg.eigvalsh(gram)[0]) > _RESOLVED * np.vdot(factor, factor).real:
        size = np.linalg.norm(abs(residuals) + noise)
        if size <= min(_NEGLIGIBLE * least**0.5, least):
            return float(size / least**0.5), True
        squares, left = np.linalg.eigh(gram)
        slopes = np.sqrt(squares)
    else:
        left, slopes, _ = np.linalg.svd(flatten(equalities.whole() @ factor), full_matrices=False)
    parts = abs(residuals @ left) + noise @ abs(left)
    distance = np.linalg.norm(parts / np.maximum(slopes, np.sqrt(parts)))
    return float(distance), bool((parts < slopes**2).all())


def ceiling(setup: Setup) -> float:
    """Return the entropy of a key that is uniform in all that G can keep of a feasible state.

    What G keeps is the mean of G*(I). The rows bound their part of that, and the trace the rest.
    """
    structure, rows = setup.scaled
    sight = structure.sight if structure.is_complex else structure.sight.real
    basis, mix, _ = structure.span(np.ones(len(rows.low), bool), _CLEARLY_INDEPENDENT)
    nearest = basis @ structure.operators.pack(sight) @ mix
    y = np.array([0 * nearest, nearest])
    rest = np.linalg.eigvalsh(sight - rows.operators.combined(y))[:, -1].clip(0)
    rounding = 100 * (EPSILON + setup.scaling.rounding) * (structure.seen + rest)
    kept = (rest + rounding + 10 * EPSILON * abs(y) @ rows.magnitudes) * setup.trace()
    kept -= rows.least(-y)
    return float(max(min(*kept, 1 + 100 * EPSILON), NOTHING)) * math.log(structure.keys)
