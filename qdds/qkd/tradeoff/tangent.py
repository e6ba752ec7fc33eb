"""A linear bound on a key map's weight Φ, which is tight at a given state.

If M = Z(M) and exp(M) > Z(exp(L)), then Φ(X) ≤ tr W X for W = exp(βM/2) exp(−βL) exp(βM/2). It is
tight where T = exp(L) is proportional to (σ^(β/2) X σ^(β/2))^(1/(1+β)), with σ = Z(T) = exp(M).
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.operators.objective import OutputBlock, tangent

_SETTLED = 1e-11
_MOST_STEPS = 200


class Tangent(NamedTuple):
    """L and M, and `deficit` = (I − W)/β, so that the entropy (tr X − Φ(X))/β ≥ tr deficit X."""

    first: Array
    second: Array
    deficit: Array
    magnitude: Array
    """The size of the terms in each entry of `deficit`, which sets its rounding error."""

    def slope(self, parts: list[Array]) -> tuple[Array, Array]:
        """Return `deficit` and `magnitude` on the Choi matrix, for a key map with these parts."""
        kraus = np.concatenate(parts, axis=-2)
        return kraus.conj().mT @ self.deficit @ kraus, abs(kraus).mT @ self.magnitude @ abs(kraus)


def tangent_at(parts: list[Array], factor: Array, beta: float) -> Tangent:
    """Return the tangent of the key map with these `parts` at J = factor factor†."""
    kraus = np.concatenate(parts)
    if not len(kraus):
        return Tangent(*np.zeros((4, 0, 0)))
    block = OutputBlock(
        np.eye(len(kraus))[None], np.repeat(range(len(parts)), list(map(len, parts)))
    )
    image = kraus @ factor
    image = image / size if (size := np.linalg.norm(image)) else np.eye(len(kraus))
    if beta:
        image = _fixed_point(image, block.keys[:, None] == block.keys, beta)
    [(first, second)] = tangent([block], image).logarithms

    # With A = (exp(βM/2) − I)/β and B = (exp(−βL) − I)/β, nothing cancels as β goes to 0.
    a, b = _expm1(second / 2, beta), _expm1(-first, beta)

    def deficit(a: Array, b: Array) -> Array:
        ab = a @ b
        return 2 * a + b + beta * (a @ a + ab + b @ a + beta * ab @ a)

    # An eigenvector's error reaches every entry.
    size_a, size_b = (np.full(a.shape, abs(matrix).max()) for matrix in (a, b))
    return Tangent(first, second, -deficit(a, b), deficit(size_a, size_b))


def _fixed_point(image: Array, same_key: Array, beta: float) -> Array:
    """Return a factor of T, given one of X. The error shrinks by about β a step."""
    root, pinched = image, np.zeros(same_key.shape)
    for _ in range(_MOST_STEPS):
        previous, pinched = pinched, root @ root.conj().T * same_key
        if beta * abs(pinched - previous).max() < _SETTLED:
            break
        values, vectors = np.linalg.eigh(pinched)
        power = (vectors * np.maximum(values, 0) ** (beta / 2)) @ vectors.conj().T
        vectors, values, _ = np.linalg.svd(power @ image, full_matrices=False)
        root = vectors * values ** (1 / (1 + beta))
        root /= np.linalg.norm(root)
    return root


def _expm1(matrix: Array, beta: float) -> Array:
    if not beta:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * (np.expm1(beta * values) / beta)) @ vectors.conj().T
