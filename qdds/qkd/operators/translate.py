"""A reduced key-rate problem as blocks for the core, and the core's answer taken back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.blocks import EQ, LP, QRE, SDP, EntropyDifference
from qdds.blocks.block import Block
from qdds.blocks.gauge import identity_rows
from qdds.core.family import Family, Optimum
from qdds.core.presolve.pipeline import Effort
from qdds.core.problem import Problem
from qdds.core.solution import Solution
from qdds.core.solver import solve_scaled
from qdds.core.storage import in_columns
from qdds.kernels.packing import pack, packed_size, unpack
from qdds.qkd.memory import remembered
from qdds.qkd.operators.objective import NOTHING, OutputBlock
from qdds.qkd.operators.reduction import Reduced
from qdds.qkd.operators.structure import Structure

_SMALL = 100
_PLAIN = 1e-6
"""A relative gap or coupling that rounding cannot have made."""


class Answer(NamedTuple):
    """What the solver claims, which nothing relies on."""

    status: str
    matrix: Array
    multipliers: Array
    """For the rows, in nats. If infeasible, the combination of rows that shows it."""
    iterations: int


def solve_reduced(reduced: Reduced, trace: float, method: str, tol: float) -> Answer:
    """Minimise over the variables (t, packed matrix, deviations), given the rough trace."""
    structure, equalities = reduced.structure, reduced.equalities
    side, is_complex = structure.side, structure.is_complex
    # The objective is homogeneous, so the matrix can grow until its eigenvalues are about one.
    growth, size = side / trace, packed_size(side, is_complex)
    inequalities, shifts, origin = _inequalities(reduced, growth)
    values, rows = growth * reduced.values, (equalities.basis, inequalities)
    # What is left for the core's presolve is symmetry, which pays only on larger problems.
    is_small = size < _SMALL and method != "qre"
    found: Optimum | Solution | None = None
    if is_small:
        found = _family(structure, *rows).optimum([-values, shifts][: 1 + bool(len(shifts))], tol)
    if found is None:
        problem = _problem(structure, method, *rows, values, shifts)
        effort: Effort = "usual"
        if method != "qre":
            effort = "none" if is_small or _lacks_symmetry(reduced) else "symmetry"
        found = solve_scaled(problem, tol, effort)
    multipliers = found.y[0] @ equalities.mix
    if len(shifts):
        multipliers += found.y[1] @ origin
    matrix = unpack(found.s[-1][-size:], side, is_complex) / growth
    status = found.status if isinstance(found, Solution) else "optimal"
    return Answer(status, matrix, multipliers / -_gain(structure), found.iterations)


def _lacks_symmetry(reduced: Reduced) -> bool:
    """Tell quickly whether the equalities alone generate all matrices, as most that are generic do.

    Any algebra that holds the path holds their least-norm solution, and the projection of its
    square on them. It is everything if the second joins all of the first's simple eigenvalues.
    """
    operators, (basis, mix, _) = reduced.structure.operators, reduced.equalities
    solution = operators.combined(reduced.values @ mix)
    eigenvalues, vectors = np.linalg.eigh(solution)
    square = operators.combined(basis @ operators.pack(solution @ solution) @ mix)
    links, size = vectors.conj().T @ (square @ vectors[:, -1]), abs(eigenvalues).max()
    gap = np.diff(eigenvalues).min()
    return bool(gap > _PLAIN * size and abs(links).min() > _PLAIN * size**2)


@remembered
def _family(structure: Structure, equalities: Array, inequalities: Array) -> Family:
    zeros = np.zeros(len(equalities)), np.zeros(len(inequalities))
    return Family(_problem(structure, "entropy", equalities, inequalities, *zeros))


def _problem(
    structure: Structure,
    method: str,
    equalities: Array,
    inequalities: Array,
    values: Array,
    shifts: Array,
) -> Problem:
    places = 1 + structure.operators.packed_places
    size = 1 + packed_size(structure.side, structure.is_complex)
    width = size + inequalities.shape[1] - len(places)
    blocks: list[Block] = [EQ(in_columns(equalities, places, width), values)]
    if len(shifts):
        blocks.append(LP(in_columns(inequalities, np.r_[places, size:width], width), shifts))
    return Problem(np.eye(1, width)[0], blocks + _objective(structure, method, width))


def _gain(structure: Structure) -> float:
    """Return the factor that makes the objective about one."""
    return 1 / structure.seen if structure.seen > NOTHING else 1.0


@remembered
def _objective(structure: Structure, method: str, width: int) -> list[Block]:
    """Return the blocks for `t >= gain * objective`."""
    gain, maps = _gain(structure), []
    for kraus, keys in structure.blocks:
        # Rows that add nothing would only give the solver logarithms of zero.
        used = abs(kraus).max(axis=(0, 2)) > 1e-15 / gain**0.5
        if used.any():
            maps.append(OutputBlock(kraus[:, used] * gain**0.5, keys[used]))
    packed = "complex" if structure.is_complex else "real"
    variables = identity_rows(
        np.arange(1 + packed_size(structure.side, structure.is_complex)), width
    )
    return METHODS[method](maps, structure.side, packed, variables)


def _inequalities(reduced: Reduced, growth: float) -> tuple[Array, Array, Array]:
    """Return A and b over (matrix, deviations), and each inequality as a multiple of a row."""
    rows, (combinations, middle, room) = reduced.rows, reduced.intervals
    count, size = reduced.structure.packed.shape
    if not len(room) and not reduced.has_ball:
        return np.zeros((0, size)), np.zeros(0), np.zeros((0, count))
    # An end that no matrix of this trace comes near would only upset the solver's scaling.
    reach = 10 * reduced.structure.side / growth
    low, high = np.maximum(middle - room, -reach), np.minimum(middle + room, reach)
    origin, shifts = np.vstack([combinations, -combinations]), np.r_[-low, high]
    extra = np.zeros((len(shifts), 0))
    if reduced.has_ball:
        # With u_i >= |deviation_i| as further variables, the ball is sum u_i <= radius.
        ball = slice(rows.first_deviation, None)
        scale = rows.magnitudes[ball].max()
        unit = np.eye(count)[ball] / scale
        own = np.eye(len(unit))
        origin = np.vstack([origin, unit, -unit, np.zeros(count)])
        shifts = np.r_[shifts, -unit @ rows.low, unit @ rows.high, rows.radius / scale]
        extra = np.vstack([np.zeros((len(extra), len(own))), own, own, -np.ones(len(own))])
    matrix = (origin * rows.magnitudes) @ reduced.structure.packed
    return np.hstack([matrix, extra]), growth * shifts, origin


def _entropy_difference(
    maps: list[OutputBlock], side: int, packed: str, variables: Any
) -> list[Block]:
    """t >= S(Z(G(rho))) - S(G(rho)). A block with a single key value adds nothing."""
    added, subtracted = [], []
    for block in maps:
        if len(sectors := block.sectors()) > 1:
            added += [block.kraus[:, rows] for rows in sectors]
            subtracted.append(block.kraus)
    if not subtracted:
        added = subtracted = [np.eye(side)[None]]
    return [
        EntropyDifference(variables, np.zeros(variables.shape[0]), added, subtracted, packed=packed)
    ]


def relative_entropy(
    maps: list[OutputBlock], side: int, packed: str, variables: Any
) -> list[Block]:
    """t >= D(G(rho) || Z(G(rho))) and rho >= 0, with G's output cut to the range of Z(G(I))."""
    is_complex = packed == "complex"
    size = packed_size(side, is_complex)
    parts = [_cut_by_key(block) for block in maps] or [
        OutputBlock(np.eye(side)[None], np.zeros(side))
    ]
    total = sum(len(part.keys) for part in parts)
    units = unpack(np.eye(size), side, is_complex)
    outputs = np.zeros((2, size, total, total), units.dtype)
    at = 0
    for part in parts:
        here = slice(at, at := at + len(part.keys))
        image = sum(kraus @ units @ kraus.conj().T for kraus in part.kraus)
        outputs[:, :, here, here] = image, image * (part.keys[:, None] == part.keys)
    images = np.hstack(list(pack(outputs, is_complex))).T
    rows = np.zeros((1 + len(images), 1 + size))
    rows[0, 0], rows[1:, 1:] = 1, images
    return [
        QRE(rows @ variables, np.zeros(len(rows)), total, packed=packed),
        SDP(variables[1:], np.zeros(size), side, packed=packed),
    ]


def _cut_by_key(block: OutputBlock) -> OutputBlock:
    pieces, keys = [], []
    for value, rows in enumerate(block.sectors()):
        kraus = block.kraus[:, rows]
        basis, lengths, _ = np.linalg.svd(np.hstack(list(kraus)), full_matrices=False)
        pieces.append(basis[:, lengths > 1e-12].conj().T @ kraus)
        keys += [value] * pieces[-1].shape[1]
    return OutputBlock(np.concatenate(pieces, axis=1), np.array(keys))


METHODS: dict[str, Callable[[list[OutputBlock], int, str, Any], list[Block]]] = {
    "entropy": _entropy_difference,
    "qre": relative_entropy,
}
"""Ways to pose the objective, given the rows of (t, rho). Their last block ends with rho."""
