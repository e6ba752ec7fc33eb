"""Confidence intervals for probabilities, from counts."""

import math
from typing import Any

import numpy as np
from scipy import special

from qdds.arrays import Array

_LOWER = (special.betainc, special.betaincinv)
_UPPER = (special.betaincc, special.betainccinv)


def binomial_intervals(counts: Array, trials: Array, epsilon: float) -> tuple[Array, Array]:
    """Return intervals that hold all the true probabilities, except with probability `epsilon`.

    Each is Clopper and Pearson's, and each end has an equal share of `epsilon`.
    """
    risk = epsilon / (2 * counts.size)
    misses = np.maximum(trials - counts, 0)
    # Work with the rarer of hit and miss, whose probability a float holds accurately.
    rare, common = np.minimum(counts, misses), np.maximum(counts, misses)
    low, high = _rare_interval(rare, common, risk)
    flipped = counts > misses
    return (
        np.where(flipped, np.nextafter(1 - high, 0), low),
        np.where(flipped, np.nextafter(1 - low, 1), high),
    )


def _rare_interval(hits: Array, misses: Array, risk: float) -> tuple[Array, Array]:
    """Invert the binomial tails, P(X ≥ hits) = I_p(hits, misses + 1) and its mirror image."""
    low, high = _bernstein_interval(hits, misses, risk)
    # Beta functions are slow and inexact for huge counts, whose intervals are tiny anyway.
    at = (misses > 0) & (hits < 1e9)
    high[at] = _quantile(_UPPER, hits[at] + 1, misses[at], risk, high[at])
    at &= hits > 0
    low[at] = _quantile(_LOWER, hits[at], misses[at] + 1, risk, low[at])
    return low, high


def _quantile(side: tuple[Any, Any], a: Array, b: Array, risk: float, safe: Array) -> Array:
    """Return where a tail of Beta(a, b) falls to `risk`, given a `safe` point beyond that."""
    tail, inverse = side
    points = inverse(a, b, risk * (1 - 1e-4))
    # SciPy's inverse can be far off (at a = 1000, for one), so the tail itself has the last word.
    wrong = ~(np.abs(tail(a, b, points) / risk - (1 - 1e-4)) <= 1e-4)
    if wrong.any():
        a, b, safe = a[wrong], b[wrong], safe[wrong]
        unsafe = a / (a + b)
        for _ in range(40):
            middle = (safe + unsafe) / 2
            beyond = tail(a, b, middle) <= risk
            safe, unsafe = np.where(beyond, middle, safe), np.where(beyond, unsafe, middle)
        points[wrong] = safe
    return points


def _bernstein_interval(hits: Array, misses: Array, risk: float) -> tuple[Array, Array]:
    """Solve |hits − np| ≤ √(2 n p(1 − p) L) + 2L/3 for p, with L = ln(1/risk)."""
    trials, level = hits + misses, -math.log(risk)

    def end(sign: int) -> Array:
        shifted = np.clip(hits + sign * 2 * level / 3, 0, trials)
        variance = shifted * (trials - shifted) / np.maximum(trials, 1e-300)
        spread = np.sqrt(level**2 + 2 * level * variance)
        return np.clip((shifted + level + sign * spread) / (trials + 2 * level), 0, 1)

    return end(-1), end(1)
