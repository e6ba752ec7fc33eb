"""Rényi entropies and divergences of given states, singular ones included."""

from typing import Any

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.entropy.pairs import Pair
from qdds.errors import InputError
from qdds.quantum.entropies import LN2, relative_entropy, supported
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import as_number, dagger, noise_level
from qdds.quantum.states import as_state

_NEAR_ONE = 1e-6
"""This near 1 only Petz's divergence keeps its digits, and the two differ by O((alpha - 1)^2)."""


def renyi(rho: OperatorLike, alpha: float) -> float:
    """Return log(tr rho^alpha)/(1 - alpha), for an order from 0 to infinity.

    Order 0 gives the logarithm of the rank, 1 the von Neumann entropy, and `numpy.inf` the
    min-entropy.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.renyi([[0.75, 0], [0, 0.25]], 2), 6)
    0.678072
    """
    p, _ = _support(as_state(rho, "rho"))
    return max(0.0, -_exponential_mean(p, np.log(p), _as_order(alpha) - 1) / LN2)


def renyi_divergence(
    rho: OperatorLike,
    sigma: OperatorLike,
    alpha: float,
    *,
    kind: str = "sandwiched",
    tolerance: float | None = None,
) -> float:
    """Return D_alpha(rho || sigma) = log(Q)/(alpha - 1), which may be infinite.

    Parameters
    ----------
    rho : density matrix or ket
    sigma : positive matrix or ket
        Its trace need not be 1.
    alpha : float
        The order, up to `numpy.inf`. Order 1 gives the relative entropy.
    kind : "sandwiched" or "petz"
        Q is tr (sigma^g rho sigma^g)^alpha with g = (1 - alpha)/(2 alpha), for alpha from 1/2; or
        tr rho^alpha sigma^(1 - alpha), for alpha from 0.
    tolerance : float, optional
        Decides sigma's support, as in `relative`.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.renyi_divergence([1, 0], [0.6, 0.8], 0.5), 6)
    1.473931
    """
    pair = Pair.of(rho, sigma, tolerance)
    return _divergence(pair, as_order(alpha, kind), kind) - pair.shift


def as_order(alpha: Any, kind: str) -> float:
    """Check the order of a divergence of this kind."""
    alpha = _as_order(alpha)
    if kind not in ("sandwiched", "petz"):
        raise InputError(f"kind must be 'sandwiched' or 'petz', but is {kind!r}")
    if kind == "sandwiched" and alpha < 0.5:
        raise InputError(
            f"alpha is {alpha:g}, but the sandwiched divergence needs at least 1/2, below which "
            "channels can increase it; kind='petz' goes down to 0"
        )
    return alpha


def _divergence(pair: Pair, alpha: float, kind: str) -> float:
    rho, sigma, tolerance, times = pair.rho, pair.sigma, pair.tolerance, pair.coarseness
    relative = relative_entropy(rho, sigma, tolerance, coarseness=times)
    if alpha == 1 or (alpha > 1 and relative == np.inf):
        return max(0.0, relative)

    (p, left), (q, right) = _support(rho), _support(sigma, tolerance)
    overlaps = dagger(right) @ left
    # A high power of p/q would turn an overlap that is only rounding into the leading term.
    overlaps[abs(overlaps) <= times * noise_level(len(rho))] = 0
    if not overlaps.any():
        return np.inf
    return max(0.0, from_spectra(p, q, overlaps, alpha, kind, relative < np.inf))


def from_spectra(
    p: Array, q: Array, overlaps: Array, alpha: float, kind: str, is_inside: bool = True
) -> float:
    """Return the divergence, from positive eigenvalues and the overlaps <q|p> of their vectors.

    `is_inside` tells whether rho lies in sigma's support.
    """
    if kind == "sandwiched" and not (abs(alpha - 1) < _NEAR_ONE and is_inside):
        return _sandwiched(p, q, overlaps, alpha) / LN2
    weights, ratios = abs(overlaps) ** 2 * p, np.log(p) - np.log(q)[:, None]
    outside = 0.0 if is_inside else np.log(weights.sum()) / (alpha - 1)
    mean = _exponential_mean(weights[weights > 0], ratios[weights > 0], alpha - 1)
    return float(mean + outside) / LN2


def _support(matrix: Array, tolerance: float | None = None) -> tuple[Array, Array]:
    eigenvalues, vectors = supported(matrix, tolerance)
    return eigenvalues[eigenvalues > 0], vectors[:, eigenvalues > 0]


def _as_order(alpha: Any) -> float:
    is_infinite = isinstance(alpha, float | np.floating) and alpha == np.inf
    return np.inf if is_infinite else as_number(alpha, "alpha", 0)


def _sandwiched(p: Array, q: Array, overlaps: Array, alpha: float) -> float:
    """Return the divergence in nats. Singular values keep digits that eigenvalues would lose."""
    factor = q[:, None] ** ((1 / alpha - 1) / 2) * overlaps * np.sqrt(p)
    values = np.linalg.svd(factor, compute_uv=False)
    rest = np.log(np.sum((values / values[0]) ** (2 * alpha)))
    return float(2 * np.log(values[0]) * (1 + 1 / (alpha - 1)) + rest / (alpha - 1))


def _exponential_mean(weights: Array, values: Array, rate: float) -> float:
    """Return ln(E exp(rate v))/rate, or its limit, for positive weights that need not sum to 1."""
    weights = weights / weights.sum()
    if rate == 0:
        return float(weights @ values)
    if rate > 1e100:
        return float(values.max())
    if abs(rate) * abs(values).max() < 1:
        return float(np.log1p(weights @ np.expm1(rate * values)) / rate)
    return float(special.logsumexp(rate * values + np.log(weights)) / rate)
