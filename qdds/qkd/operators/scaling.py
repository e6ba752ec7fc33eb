"""Rescaling `rho = W X W^H`, so that what is rare in rho is of order one in X.

A row whose value lies a distance u from the end e of its operator's spectrum says that
`tr(|operator - e| rho) <= u`. So `B = I + mean(|operator - e| / u)` has `tr(B rho) <= 2` in every
feasible state, and is a combination of the rows. W turns B into the identity. At high loss, this
lifts the detected part of rho, and with it the objective, to order one.

The core's presolve cannot do this for us: the bounds are computed in the same scaling, and need B
as multipliers of the user's rows.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.presolve.faces import ZERO
from qdds.errors import InfeasibleError
from qdds.qkd.memory import remembered
from qdds.qkd.operators.objective import EPSILON
from qdds.qkd.operators.rows import Conflict
from qdds.qkd.operators.structure import Data, Structure

BLURRED = 0.05
"""The most by which rounding may move the rescaled B from the identity. The bounds rest on it."""

_RARE = 0.1
"""A row this near its edge may be a sign of loss."""
_RANGE = 1e-3
"""How far the rescaling may go within the part of rho that G sees. More magnifies rounding."""
_FLOORS = 10.0 ** -np.arange(13, 90, 10)
"""The least distances to scale by. The first suits any basis. The others are tried in turn where
exact zeros keep the rare part of rho apart, so that no rounding of the rest reaches it."""


class Scaling(NamedTuple):
    """The multipliers of B, and W, which is None if B is the identity."""

    bounding: Array
    transform: Array | None
    share: float = 1.0
    """An estimate of the transmittance: G's output from B's inverse, beside that from I."""
    rounding: float = 0.0
    """How far rounding may leave the rescaled B from the identity."""


class Edges(NamedTuple):
    """The multipliers of some `|operator - e|`, each of norm about one, and their distances u."""

    multipliers: Array
    distances: Array


@remembered
def scaling_from(structure: Structure, bounding: Array) -> Scaling:
    """Return the scaling for a positive definite combination of the rows."""
    combination = structure.operators.combined(bounding)
    try:
        # Unlike a square root, a Cholesky factor keeps zeros exact and small entries accurate.
        transform = np.linalg.inv(np.linalg.cholesky(combination).conj().T)
    except np.linalg.LinAlgError:
        return no_scaling(structure)._replace(rounding=np.inf)
    seen = np.vdot(transform, structure.sight @ transform).real / np.vdot(transform, transform).real
    share = seen * structure.side / structure.seen if structure.seen else 1.0
    rounding = EPSILON * (abs(transform).T @ abs(combination) @ abs(transform)).max()
    if not rounding <= BLURRED:
        return no_scaling(structure)._replace(rounding=np.inf)
    return Scaling(bounding, transform, float(share), float(rounding))


@remembered
def no_scaling(structure: Structure) -> Scaling:
    """Return the scaling by the trace alone."""
    return Scaling(np.eye(1, len(structure.operators))[0], None)


def find_scaling(data: Data) -> tuple[Scaling, list[Array]]:
    """Return a scaling, and the multipliers of the semidefinite rows whose value is zero.

    Those come in two groups: the exact zeros, and then the values too tiny to tell from zero.
    """
    structure, may_lose = data.structure, _may_lose(data.structure)
    scaling = plain = no_scaling(structure)
    edges, distances = _edges(data, _RARE if may_lose else _FLOORS[0])
    if not len(distances):
        return plain, []

    def scaled(chosen: Array, floor: float) -> Scaling:
        weights = _coarse(np.maximum(distances[chosen], floor) * np.count_nonzero(chosen))
        return scaling_from(structure, plain.bounding + weights @ edges[chosen])

    # A distance from an edge other than zero is a difference, and has lost its last digits.
    blur = 4 * EPSILON * abs(edges[:, 0])
    positive, least = distances > blur, _FLOORS[0]
    if may_lose and positive.any():
        for floor in _FLOORS:
            deeper = scaled(positive, floor)
            if deeper.rounding > _RANGE and floor < least:
                break
            scaling, least = deeper, floor
            if _RANGE * scaling.share > floor:
                break
    share, floor = scaling.share, max(_RANGE * scaling.share, least)
    zero = distances <= ZERO * min(share, 1) + blur
    if share > _RARE or zero.all():
        scaling = plain
    elif distances[positive].min() < floor:
        scaling = scaled(~zero, floor)
    if scaling.rounding > ZERO:
        # Where the rare part is mixed with the rest, no small value is known beyond its rounding.
        zero |= distances <= 4 * EPSILON * _rounding_scales(structure, scaling, edges)
    if not zero.any():
        return scaling, []
    return scaling, [edges[group] for group in (~positive, zero & positive) if group.any()]


def tiny_rows(data: Data, within: float) -> list[Array]:
    """Return, as one group or none, the semidefinite rows whose value is `within` this of zero."""
    edges = _edges(data, within).multipliers
    return [edges] if len(edges) else []


def _rounding_scales(structure: Structure, scaling: Scaling, edges: Array) -> Array:
    if scaling.transform is None:
        return abs(edges) @ structure.magnitudes
    return abs(edges) @ structure.after(scaling.transform).magnitudes


def _coarse(distances: Array) -> Array:
    """Return the nearest powers of 4 to the inverses, so that nearby problems share a scaling."""
    return 4.0 ** np.rint(np.log2(distances) / -2)


@remembered
def _may_lose(structure: Structure) -> bool:
    """Tell whether G sees some states much less than others."""
    mean = structure.seen / structure.side
    return bool(np.linalg.norm(structure.sight - mean * np.eye(structure.side)) > mean / 2)


def _edges(data: Data, within: float) -> Edges:
    """Return the edges that the rows' values come `within`."""
    structure, rows = data
    low, high = rows.ends()
    # The diagonal lies within the spectrum, which rules out most rows at no cost.
    bottom, top = _diagonal_limits(structure, within)
    edges = _spectral_edges(structure, high < bottom, low > top)
    if not len(edges):
        return Edges(edges, np.zeros(0))
    distances = -rows.least(-edges)
    if distances.min() < -1e-9:
        worst = edges[distances.argmin()]
        raise InfeasibleError(
            str(Conflict(rows, worst, ": the value is beyond the operator's range"))
        )
    near = distances < within
    return Edges(edges[near], distances[near])


@remembered
def _diagonal_limits(structure: Structure, within: float) -> tuple[Array, Array]:
    diagonals, margins = structure.operators.diagonals(), within * structure.magnitudes
    bottom, top = diagonals.min(axis=1) + margins, diagonals.max(axis=1) - margins
    bottom[0], top[0] = -np.inf, np.inf
    return bottom, top


@remembered
def _spectral_edges(structure: Structure, from_below: Array, from_above: Array) -> Array:
    """Return the multipliers of `operator - least eigenvalue`, or of `greatest - operator`."""
    sides, chosen = np.nonzero([from_below, from_above])
    factors, operators = (1 - 2 * sides) / structure.magnitudes[chosen], structure.operators
    spectra = operators.having(operators.entries[chosen] * factors[:, None]).spectra()
    edges = np.zeros((len(chosen), len(from_below)))
    edges[:, 0] = np.where(abs(spectra[:, 0]) < 10 * EPSILON, 0, -spectra[:, 0])
    edges[np.arange(len(chosen)), chosen] = factors
    # A multiple of the identity says nothing about any part of rho.
    return edges[spectra[:, -1] - spectra[:, 0] > 1e-9]
