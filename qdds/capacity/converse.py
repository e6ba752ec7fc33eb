"""Upper bounds on unassisted capacities that hold for every channel and any number of uses.

Each is a minimum over matrices. The solver's matrices are raised until they are feasible, and the
objective is evaluated there, so the bound holds whatever the solver did.
"""

import numpy as np
from scipy.sparse import csgraph

from qdds import model
from qdds.arrays import Array
from qdds.model.program import Program
from qdds.model.result import attempt
from qdds.quantum.channel import Channel
from qdds.quantum.entropies import image
from qdds.quantum.operators import dagger, highest, lowest, real_if_close
from qdds.quantum.subsystems import partial_trace, partial_transpose

MAX_CHOI_SIDE = 36
"""Past this product of input and output dimensions the semidefinite bounds are left out."""


def is_small(channel: Channel) -> bool:
    """Tell whether the semidefinite bounds are affordable."""
    return channel.input.side * channel.output.side <= MAX_CHOI_SIDE


def max_rains(channel: Channel, tol: float) -> float:
    """Bound Q by log min |tr_out(V + Y)|, over V, Y >= 0 with (V - Y)^Gamma >= J."""
    dims, choi = (channel.input.side, channel.output.side), real_if_close(channel.choi)
    plus, minus, norm = model.positive(dims), model.positive(dims), model.scalar()
    constraints = [
        model.partial_transpose(plus - minus, 1) >> choi,
        model.partial_trace(plus + minus, 1) << norm * np.eye(dims[0]),
    ]
    result = attempt(Program(norm, constraints, maximize=False), tol)
    minus_at = _raised(result[minus], 0)
    plus_at = _raised(result[plus], 0)
    plus_at += _deficit(partial_transpose(plus_at - minus_at, dims, [1]) - choi) * np.eye(len(choi))
    return float(np.log2(highest(partial_trace(plus_at + minus_at, dims, [1]))))


def beta(channel: Channel, tol: float) -> float:
    """Bound C by the mean of an additive bound over the channel's flagged branches.

    A receiver who learns which branch acted on each use, as with erasure, gains no more than that.
    """
    total = 0.0
    for probability, branch in branches(channel):
        bound = float(np.log2(min(branch.input.side, branch.output.side)))
        if bound and is_small(branch):
            bound = min(bound, _beta(branch, tol))
        total += probability * bound
    return total


def branches(channel: Channel) -> list[tuple[float, Channel]]:
    """Write the channel as a direct sum of channels, each with a fixed probability."""
    reached = np.count_nonzero(channel.kraus, axis=2)
    count, labels = csgraph.connected_components(reached.T @ reached)
    parts = [channel.kraus[:, labels == label] for label in range(count)]
    found = []
    for part in filter(np.any, parts):
        effect = image(dagger(part), np.eye(part.shape[1]))
        probability = float(effect[0, 0].real)
        if np.abs(effect - probability * np.eye(len(effect))).max() > 1e-14 * probability:
            return [(1.0, channel)]
        found.append((probability, Channel(part / np.sqrt(probability))))
    return found


def _beta(channel: Channel, tol: float) -> float:
    """Return log min tr S, over -R <= J^Gamma <= R and -I (x) S <= R^Gamma <= I (x) S."""
    dims = (channel.input.side, channel.output.side)
    flipped = partial_transpose(real_if_close(channel.choi), dims, [1])
    cover, output = model.hermitian(dims), model.hermitian(dims[1])
    spread, turned = model.tensor(np.eye(dims[0]), output), model.partial_transpose(cover, 1)
    constraints = [cover >> flipped, cover >> -flipped, spread >> turned, spread >> -turned]
    result = attempt(Program(model.trace(output), constraints, maximize=False), tol)
    turned_at = partial_transpose(_raised(result[cover], flipped, -flipped), dims, [1])
    spread_at = _raised(result[spread], turned_at, -turned_at)
    return float(np.log2(np.trace(spread_at).real / dims[0]))


def _deficit(matrix: Array) -> float:
    return max(0.0, -lowest(matrix))


def _raised(matrix: Array, *floors: Array | float) -> Array:
    """Add the least multiple of the identity that puts `matrix` above every floor."""
    return matrix + max(_deficit(matrix - floor) for floor in floors) * np.eye(len(matrix))
