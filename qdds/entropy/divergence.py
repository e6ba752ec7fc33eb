"""Lower bounds on the least relative entropy from a given matrix."""

from collections.abc import Iterator

import numpy as np

from qdds.arrays import Array
from qdds.quantum.entropies import LN2, log_differences, shannon
from qdds.quantum.feasible import interior_points
from qdds.quantum.operators import dagger, lowest, support


def tangents(rho: Array, sigma: Array) -> Iterator[tuple[float, Array]]:
    """Yield c and G with D(rho || X) >= c + tr(G X) for all X >= 0, from points near sigma.

    By convexity D lies above its tangent at a point P, whose slope has tr(G P) = -tr rho/ln 2.
    """
    weights, span = support(rho)
    constant = weights.sum() / LN2 - shannon(weights)
    for point in interior_points(sigma):
        eigenvalues, vectors = np.linalg.eigh(point)
        # Rotating a factor keeps rho positive where the slope divides by a tiny eigenvalue.
        factor = dagger(vectors) @ span * np.sqrt(weights)
        rotated = factor @ dagger(factor)
        slope = vectors @ (-rotated * log_differences(eigenvalues) / LN2) @ dagger(vectors)
        yield float(constant - rotated.diagonal().real @ np.log2(eigenvalues)), slope


def linearised(rho: Array, sigma: Array, penalty: Array) -> float:
    """Return a lower bound on D(rho || X) - tr(penalty X), over X >= 0 with sigma's trace."""
    trace = float(np.trace(sigma).real)
    return max(height + trace * lowest(slope - penalty) for height, slope in tangents(rho, sigma))
