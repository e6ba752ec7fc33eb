"""Upper bounds on capacities from the size of a Choi matrix, for any number of uses.

Each size is a minimum over matrices, and is 1 for a map that is of no use. The solver's matrices
are raised until they are feasible, and the objective is evaluated there, so the bound holds
whatever the solver did.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from qdds import model
from qdds.arrays import Array
from qdds.model.program import Program
from qdds.model.result import attempt
from qdds.quantum.channel import Channel
from qdds.quantum.entropies import image
from qdds.quantum.operators import dagger, highest, lowest, noise_level, real_if_close, spectral
from qdds.quantum.subsystems import Dims, partial_trace, partial_transpose

MAX_CHOI_SIDE = 36
"""Past this product of input and output dimensions the semidefinite bounds are left out."""


class Size(NamedTuple):
    """The least `objective` under `constraints`. `proved` bounds it for a given Choi matrix."""

    objective: model.Expression
    constraints: list[model.Constraint]
    proved: Callable[[model.Result, Array], float]


Measure = Callable[[model.Expression | Array, Dims], Size]


def is_small(channel: Channel) -> bool:
    """Tell whether the semidefinite bounds are affordable."""
    return channel.input.side * channel.output.side <= MAX_CHOI_SIDE


def rains_size(choi: model.Expression | Array, dims: Dims) -> Size:
    """The least |tr_out(V + Y)|, over V, Y >= 0 with (V - Y)^Gamma >= J."""
    plus, minus, norm = model.positive(dims), model.positive(dims), model.scalar()
    constraints = [
        model.partial_transpose(plus - minus, 1) >> choi,
        model.partial_trace(plus + minus, 1) << norm * np.eye(dims[0]),
    ]

    def proved(result: model.Result, choi: Array) -> float:
        V, Y = _raised(result[plus], 0), _raised(result[minus], 0)
        V = V + _deficit(partial_transpose(V - Y, dims, [1]) - choi) * np.eye(len(choi))
        return highest(partial_trace(V + Y, dims, [1]))

    return Size(norm, constraints, proved)


def beta_size(choi: model.Expression | Array, dims: Dims) -> Size:
    """The least tr S, over M >= J, -R <= M^Gamma <= R and -I (x) S <= R^Gamma <= I (x) S."""
    above, cover, output = model.hermitian(dims), model.hermitian(dims), model.hermitian(dims[1])
    if isinstance(choi, np.ndarray):  # A constant J can stand for M, which halves the work.
        above, constraints = 0 * cover + choi, []
    else:
        constraints = [above >> choi]
    flipped, turned = model.partial_transpose(above, 1), model.partial_transpose(cover, 1)
    spread = model.tensor(np.eye(dims[0]), output)
    constraints += [cover >> flipped, cover >> -flipped, spread >> turned, spread >> -turned]

    def proved(result: model.Result, choi: Array) -> float:
        M = partial_transpose(_raised(result[above], choi), dims, [1])
        R = partial_transpose(_raised(result[cover], M, -M), dims, [1])
        return float(np.trace(_raised(result[spread], R, -R)).real / dims[0])

    return Size(model.trace(output), constraints, proved)


def log_size(channel: Channel, measure: Measure, tol: float) -> float:
    """Return the logarithm of the channel's own size."""
    choi = real_if_close(channel.choi)
    size = measure(choi, (channel.input.side, channel.output.side))
    result = attempt(Program(size.objective, size.constraints, maximize=False), tol)
    return float(np.log2(size.proved(result, choi)))


def geometric(channel: Channel, measure: Measure, tol: float) -> float:
    """Return the least |tr_out D_op(J || M)|, over maps M of size 1. It never exceeds `log_size`.

    This is the geometric Rényi divergence at order 1, where it is least. For J = U diag(w) U^H on
    its support, M >= U Z U^H gives D_op(J || M) <= U D_op(diag(w) || Z) U^H, so the program has an
    interior whatever J's rank.
    """
    dims = (channel.input.side, channel.output.side)
    factor = channel.minimal().kraus.T.reshape(dims[0] * dims[1], -1)
    span, roots, _ = np.linalg.svd(factor, full_matrices=False)
    inner, cover, norm = model.hermitian(len(roots)), model.hermitian(len(roots)), model.scalar()
    size = measure(model.congruence(span, inner, dims), dims)
    constraints = [
        cover >> model.operator_relative_entropy(np.diag(roots**2 + 1e-9), inner),
        model.partial_trace(model.congruence(span, cover, dims), 1) << norm * np.eye(dims[0]),
        size.objective <= 1,
        *size.constraints,
    ]
    result = attempt(Program(norm, constraints, maximize=False), tol)
    Z = _raised(result[inner], 0) + 1e-11 * np.eye(len(roots))
    ratio = roots[:, None] * np.linalg.inv(Z) * roots
    logs = spectral(ratio, lambda x: np.log2(x.clip(0) + noise_level(len(x)) * x[-1]))
    divergence = highest(partial_trace(span * roots @ logs @ dagger(span * roots), dims, [1]))
    return divergence + float(np.log2(size.proved(result, span @ Z @ dagger(span))))


def beta(channel: Channel, tol: float) -> float:
    """Bound C by the mean of an additive bound over the channel's flagged branches.

    A receiver who learns which branch acted on each use, as with erasure, gains no more than that.
    """
    total = 0.0
    for probability, branch in _branches(channel):
        bound = float(np.log2(min(branch.input.side, branch.output.side)))
        if bound and is_small(branch):
            bound = min(bound, log_size(branch, beta_size, tol))
        total += probability * bound
    return total


def _branches(channel: Channel) -> list[tuple[float, Channel]]:
    """Write the channel as a direct sum of channels, each with a fixed probability."""
    reached = np.count_nonzero(channel.kraus, axis=2)
    count, labels = csgraph.connected_components(reached.T @ reached)
    parts = [channel.kraus[:, labels == label] for label in range(count)]
    branches = []
    for part in filter(np.any, parts):
        effect = image(dagger(part), np.eye(part.shape[1]))
        probability = float(effect[0, 0].real)
        if np.abs(effect - probability * np.eye(len(effect))).max() > 1e-14 * probability:
            return [(1.0, channel)]
        branches.append((probability, Channel(part / np.sqrt(probability))))
    return branches


def _deficit(matrix: Array) -> float:
    return max(0.0, -lowest(matrix))


def _raised(matrix: Array, *floors: Array | float) -> Array:
    """Add the least multiple of the identity that puts `matrix` above every floor."""
    return matrix + max(_deficit(matrix - floor) for floor in floors) * np.eye(len(matrix))
