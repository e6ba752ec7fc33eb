"""Bounds on what pulses with a given photon number did, event by event, from the gains."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InfeasibleError
from qdds.qkd.devices.algebra import FEW_ULPS
from qdds.qkd.devices.simplex import Infeasible, Programs, best_multipliers

_TAIL_ROUNDING = 1e-12
_NO_YIELDS = (
    "no photon-number yields fit the gains at all the intensities; check the intensities, and "
    "that the table of each is in the same order"
)


class Yields(NamedTuple):
    """Bounds on some yields."""

    least: Array
    most: Array
    multipliers: Array
    """By yield, end and intensity, the factors on the gains that prove the bound."""


def single_photon_yields(
    distributions: Array, tail: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Do what `Source.single_photon_yields` describes."""
    shape = np.shape(low)[1:]
    low, high = (np.array(ends, float).reshape(len(tail), -1).T for ends in (low, high))
    # An event that is nearly sure is bounded through its complement, which can be scaled.
    sure = low.min(axis=1) > 0.5
    low[sure], high[sure] = np.maximum(1 - high[sure] - FEW_ULPS, 0), 1 - low[sure] + FEW_ULPS
    least, most, _ = bound_yields(distributions, tail, low, high, 1)
    least[sure], most[sure] = np.nextafter(1 - most[sure], 0), np.nextafter(1 - least[sure], 1)
    return least.reshape(shape), most.reshape(shape)


def bound_yields(
    distributions: Array, tail: Array, low: Array, high: Array, wanted: Array | int
) -> Yields:
    """Bound the yield with the index `wanted`, for events whose gains are given one a row.

    The yields lie in [0, 1], and have low − tail ≤ distributions · Y ≤ high.
    """
    low, high = low * (1 - FEW_ULPS), np.minimum(high * (1 + FEW_ULPS), 1)
    # No term of a gain exceeds the gain. Yields are measured in units of that ceiling.
    gains, limits = high[:, :, None], np.ones((len(high), *distributions.shape))
    ceilings = np.divide(gains, distributions, out=limits, where=gains < distributions).min(axis=1)
    units = np.where(high > 0, high, 1)
    room = np.minimum(high - low + tail * (1 + _TAIL_ROUNDING), high) / units
    slacks = np.broadcast_to(np.eye(len(tail)), (len(high), len(tail), len(tail)))
    M = np.concatenate([distributions * ceilings[:, None] / units[:, :, None], slacks], axis=2)
    u, c = np.hstack([np.sign(ceilings), room]), np.zeros((len(M), M.shape[2]))
    at = np.arange(len(M)), wanted
    c[at] = 1

    both = Programs(np.vstack([c, -c]), *(np.concatenate([a, a]) for a in (M, high / units, u)))
    try:
        multipliers = best_multipliers(both)
    except Infeasible:
        raise InfeasibleError(_NO_YIELDS) from None
    least, most = both.values(multipliers).reshape(2, -1) * [[1], [-1]]
    if np.any(least > most):
        raise InfeasibleError(_NO_YIELDS)
    size = ceilings[at]
    proofs = multipliers.reshape(2, len(M), -1) * (size[:, None] / units)
    return Yields(np.clip(least, 0, 1) * size, np.minimum(most, 1) * size, proofs.swapaxes(0, 1))
