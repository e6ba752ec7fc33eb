"""How often light of many photons must cause several clicks, beside each other outcome.

A bound gives each outcome a value, with a mean of at least 0 in all such light. The outcomes are
each port alone, several clicks, and none. docs/methods/flag-states.md has the proofs.
"""

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.qkd.devices.algebra import FEW_ULPS


def flag_bounds(
    clicks: Array, miss: Array, after: Array, beyond: Array, photons: int
) -> list[Array]:
    """Return the bounds for more than `photons` photons, given the POVM `beyond` of one more.

    The first is on all outcomes together. `clicks`, `miss` and `after` are those of the `Optics`.
    """
    outcomes = np.eye(len(beyond))
    several = outcomes[-2]
    bounds = [several - max(least_eigenvalue(beyond[-2])[0], 0.0)]
    for port, own in enumerate(clicks):
        # No click lowers these values, so their least mean is at the least number of photons.
        counted = several + (after[:, port] == port)
        share = _least_ratio(beyond[-2], np.tensordot(counted, beyond, 1))
        if share:
            bounds.append(several - share * counted)
        # A click alone has photons to spare, each of which could have gone to another detector.
        others, unseen = (clicks[after[port] == end].sum(axis=0) for end in (len(clicks), port))
        odds = photons * _least_ratio(others, unseen + miss) if own.any() else 0.0
        if odds / (1 + odds) > share:
            bounds.append((several - odds * outcomes[port]) / (1 + odds))
    return bounds


def least_eigenvalue(operator: Array) -> tuple[float, float]:
    """Bracket that of a positive operator."""
    least = float(np.linalg.eigvalsh(operator)[0])
    rounding = FEW_ULPS * len(operator) * float(operator.trace().real)
    return least - rounding, least + rounding


def _least_ratio(top: Array, bottom: Array) -> float:
    """Return nearly the greatest c with `top` ≥ c·`bottom`; or 0, if `top` may be singular."""
    low, high = least_eigenvalue(top)
    if not low > 0:
        return 0.0
    return (low / high) ** 2 / float(linalg.eigh(bottom, top, eigvals_only=True)[-1])
