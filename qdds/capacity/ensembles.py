"""The Holevo quantity of an ensemble of pure states, given as the columns sqrt(p_i) psi_i."""

from functools import partial

import numpy as np

from qdds.arrays import Array
from qdds.capacity.inputs import Slope
from qdds.quantum.entropies import logarithm
from qdds.quantum.operators import dagger
from qdds.quantum.search import random_factors

_MAX_SIGNALS = 64


def starting_ensembles(side: int) -> list[Array]:
    """Return the ensembles from which a search starts: a basis, and some random ones."""
    widths = [side, min(2 * side, side**2), min(side**2, max(_MAX_SIGNALS, side))]
    return [np.eye(side), *random_factors(side, widths)]


def holevo_slope(kraus: Array) -> Slope:
    """Return the function that gives an ensemble's Holevo quantity, and its derivative."""
    return partial(_holevo, kraus)


def _holevo(kraus: Array, vectors: Array) -> tuple[float, Array]:
    branches = (kraus @ vectors).T
    weights = (np.abs(vectors) ** 2).sum(axis=0).clip(1e-300)[:, None, None]
    # log(B B^H) B = B log(B^H B), so the smaller of the output and the environment will do.
    if len(kraus) < kraus.shape[1]:
        own = branches @ logarithm(dagger(branches) @ branches / weights)
    else:
        own = logarithm(branches @ dagger(branches) / weights) @ branches
    average = np.tensordot(branches, branches.conj(), ([0, 2], [0, 2]))
    slope = np.tensordot(kraus.conj(), own - logarithm(average) @ branches, ([0, 1], [2, 1]))
    return float(np.vdot(vectors, slope).real), slope
