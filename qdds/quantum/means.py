"""Operator perspectives and Rényi trace functions of checked matrices, which may be singular."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels import powers
from qdds.quantum.entropies import supported
from qdds.quantum.operators import dagger, noise_level

SOLVED_LEAK = 1e-6
"""The share of a matrix that the solver's residuals may leave outside a support."""


def perspective(x: Array, y: Array, power: float, leak: float = 0.0) -> Array | None:
    """Return X^(1/2) g(X^(-1/2) Y X^(-1/2)) X^(1/2), for the g of `qdds.kernels.powers`.

    It is None where it is infinite. A share `leak` of one matrix may lie outside the other's
    support, and is then ignored.
    """
    if power > 1:
        return perspective(y, x, 1 - power, leak)
    first, second = _root(x, 1.0), _root(y, 1.0)
    if power <= 0:
        if (inside := _within(first, second, leak)) is None:
            return None
        first = inside
    if not (first.size and second.size):
        return 0 * x
    # In the frame where the sum of the two is the identity, they commute.
    sizes = np.linalg.norm(first), np.linalg.norm(second)
    left, values, right = np.linalg.svd(np.hstack([first / sizes[0], second / sizes[1]]), False)
    kept = values > noise_level(len(x)) * values[0]
    parts = np.hsplit(right[kept], [first.shape[1]])
    turn = np.linalg.svd(parts[0])[0]
    lengths = np.array([np.linalg.norm(dagger(turn) @ part, axis=1) for part in parts])
    shared = lengths.min(axis=0) > noise_level(len(x))
    a, b = (lengths[:, shared] * np.array(sizes)[:, None]) ** 2
    frame = (left * values)[:, kept] @ turn[:, shared]
    return frame * (a * powers.values(b / a, power)) @ dagger(frame)


def power_trace(
    x: Array, y: Array, exponents: tuple[float, float], outer: float, leak: float = 0.0
) -> float:
    """Return tr (X^a Y^b)^outer for the `exponents` a > 0 and b. `leak` is as in `perspective`."""
    if exponents[1] < 0 and _within(_root(x, 1.0), _root(y, 1.0), leak) is None:
        return np.inf
    overlap = dagger(_root(y, exponents[1])) @ _root(x, exponents[0])
    return float(np.sum(np.linalg.svd(overlap, compute_uv=False) ** (2 * outer)))


def _root(matrix: Array, exponent: float) -> Array:
    """Return K with independent columns, for which K K^H is this power on the support."""
    eigenvalues, vectors = supported(matrix)
    return vectors[:, eigenvalues > 0] * eigenvalues[eigenvalues > 0] ** (exponent / 2)


def _within(root: Array, other: Array, leak: float) -> Array | None:
    """Project a root on the span of another's orthogonal columns, unless that loses too much."""
    basis = other / np.linalg.norm(other, axis=0)
    inside = basis @ (dagger(basis) @ root)
    allowed = max(leak, noise_level(len(root))) * np.linalg.norm(root) ** 2
    return inside if np.linalg.norm(root - inside) ** 2 <= allowed else None
