"""Entangled qudits, measured in bases that overlap only between neighbouring levels."""

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.qkd.devices.algebra import kron
from qdds.qkd.experiments.qudits import compact, computational_key
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import probability, whole


def overlap(dim: int, visibility: float, f: float = 1.0) -> KeyRateProblem:
    """Entangled qudits, tested by interfering neighbouring levels.

    Parameters
    ----------
    dim
        The dimension of each party's system, from 2 to 16.
    visibility
        The weight of the maximally entangled state. The rest is white noise.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    dim = whole(dim, "dim", 2, 16)
    visibility = probability(visibility, "visibility")
    table = (visibility * np.eye(dim) / dim + (1 - visibility) / dim**2).ravel()
    constraints: list[tuple[Matrix, float]] = []
    for pairs in (range(0), range(0, dim - 1, 2), range(1, dim - 1, 2)):
        basis = _projectors(dim, pairs)
        operators = (compact(kron(left, right)) for left in basis for right in basis)
        constraints += zip(operators, table, strict=True)
    return computational_key(dim, constraints, (1 - visibility) * (1 - 1 / dim), f)


def _projectors(dim: int, pairs: range) -> Array:
    """Return the basis that has |i⟩ ± |i+1⟩ for each i in `pairs`, and |i⟩ at other levels."""
    kets = np.eye(dim)
    for i in pairs:
        kets[i : i + 2, i : i + 2] = [[1, 1], [1, -1]]
    return kets[:, :, None] * kets[:, None] / (kets**2).sum(axis=1)[:, None, None]
