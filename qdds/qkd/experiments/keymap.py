"""The operators of a key-rate problem: the map G, the pinching Z, and a fixed marginal."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import kron


def key_map(announcements: Sequence[Sequence[Array]]) -> tuple[Array, Array]:
    """Return G's Kraus operators and Z's projectors.

    `announcements[c][k]` is a factor F of the POVM element F†F for "c is announced, and the key
    is k". Kraus operator c stacks its factors, in an output block of its own. This differs from
    Σ_k |k⟩ ⊗ √(F†F) by an isometry that commutes with Z, so it gives the same entropy from a
    smaller output.
    """
    parts = [
        (c, k, part) for c, factors in enumerate(announcements) for k, part in enumerate(factors)
    ]
    rows = np.concatenate([part for _, _, part in parts])
    block = np.array([c for c, _, part in parts for _ in range(len(part))])
    key = np.array([k for _, k, part in parts for _ in range(len(part))])
    kraus = (np.unique(block)[:, None] == block)[:, :, None] * rows
    return kraus, (np.unique(key)[:, None] == key)[:, :, None] * np.eye(len(rows))


def marginal_constraints(marginal: Array, rest: int, real: bool) -> list[tuple[Array, float]]:
    """Return constraints that fix the state left by tracing out a last system of side `rest`.

    If all the problem's data are `real`, then Re ρ is feasible whenever ρ is, and by convexity no
    worse. The imaginary parts then need no constraints, and the problem stays real.
    """
    side = len(marginal)
    constraints = []
    for i, j in combinations_with_replacement(range(side), 2):
        for phase in (1.0,) if real or i == j else (1.0, 1j):
            entry = np.zeros((side, side), type(phase))
            entry[i, j] += phase / 2
            entry[j, i] += phase.conjugate() / 2
            value = (marginal[i, j] * phase.conjugate()).real
            constraints.append((kron(entry, np.eye(rest)), float(value)))
    return constraints
