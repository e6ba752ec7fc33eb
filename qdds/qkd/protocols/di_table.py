"""Device-independent QKD from the whole table of a Bell test."""

import math

from numpy.typing import ArrayLike
from scipy import special

from qdds.arrays import Array, as_array
from qdds.bell.entropy import flipping
from qdds.bell.statistics import Statistics
from qdds.bell.words import Level
from qdds.errors import InputError
from qdds.qkd.di.rate import BellProblem, flip_chance
from qdds.qkd.settings import inefficiency


def di_table(
    table: ArrayLike,
    key_table: ArrayLike,
    flip: float = 0,
    nodes: int = 8,
    level: int | str = 2,
    f: float = 1.0,
) -> BellProblem:
    """Device-independent QKD, from all the probabilities of a Bell test.

    Parameters
    ----------
    table
        The probabilities p[a, b, x, y] of the outcomes a and b, given the settings x and y. For
        measured data, a pair (low, high) of such tables.
    key_table
        The probabilities p[a, b] in key rounds, in which Alice uses x = 0. They set the leak.
    flip
        The chance that Alice changes a key value to another on purpose, up to 0.5.
    nodes
        The number of Gauss-Radau nodes, from 2 to 64. More are tighter and slower.
    level
        The level of the NPA hierarchy: a whole number, or 1+AB.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    depth, flip = Level.of(level), flip_chance(flip)
    statistics = Statistics.of_table(table, depth)
    outcomes = statistics.shape[0]
    joint = flipping(outcomes, flip) @ _key_table(key_table, outcomes)
    nats = special.entr(joint).sum() - special.entr(joint.sum(axis=0)).sum()
    leak = inefficiency(f) * max(0.0, float(nats)) / math.log(2)
    problem = BellProblem(statistics, depth, flip, nodes, leak)
    _ = problem.noise  # A table that no devices give is refused at once.
    return problem


def _key_table(value: ArrayLike, outcomes: int) -> Array:
    table = as_array(value, "key_table")
    if table.dtype.kind == "c" or table.ndim != 2 or len(table) != outcomes or not table.size:
        raise InputError(
            f"key_table must be real, with a row for each of Alice's {outcomes} outcomes and a "
            f"column for each of Bob's, but has shape {table.shape}"
        )
    if table.min() < -1e-12 or abs(table.sum() - 1) > 1e-6:
        raise InputError(
            f"key_table must hold probabilities that sum to 1, but its least entry is "
            f"{table.min():.6g} and its sum is {table.sum():.9g}"
        )
    return table.clip(0) / table.clip(0).sum()
