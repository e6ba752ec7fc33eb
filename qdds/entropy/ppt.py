"""Measures of entanglement: the least relative entropy to a set that holds the separable states."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.entropy.divergence import tangents
from qdds.entropy.extensions import splitting, symmetric_side
from qdds.errors import InputError
from qdds.model.bounds import Bounds, as_tolerance, between, certify, computes
from qdds.quantum.entropies import image, relative_entropy
from qdds.quantum.hints import Indices, Operator, OperatorLike
from qdds.quantum.operators import (
    as_count,
    dagger,
    highest,
    lowest,
    noise_level,
    positive_part,
)
from qdds.quantum.states import Space, as_split_state
from qdds.quantum.subsystems import Dims, as_subsystems, others, partial_transpose, permuted

MAX_SIDE = 100
MAX_EXTENDED_SIDE = 64
MAX_TRANSPOSED_ENTRIES = 32_000
MAX_RAINS_SIDE = 49


@computes("Relative entropy of entanglement")
def entanglement(
    rho: OperatorLike,
    dims: Indices | None = None,
    *,
    part: Indices | None = None,
    extensions: int = 1,
    ppt: bool = True,
    tol: float = 1e-8,
) -> Bounds:
    """Return the least D(rho || sigma) over states sigma with a positive partial transpose.

    That is the relative entropy of entanglement on 2 x 2 and 2 x 3, and a lower bound on it beyond.

    Parameters
    ----------
    rho : density matrix or ket
        Of side up to 100.
    dims : list of int
        The subsystems' dimensions. A QuTiP state brings its own.
    part : int or list of int
        With more than two subsystems, those on one side of the cut. By default the second.
    extensions : int
        sigma must also be the marginal of a state with this many copies of `part`, in their
        symmetric subspace, which is PPT across every cut. The value rises with it towards the
        relative entropy of entanglement. That state's side may be up to 64, and its partial
        transposes may have 32,000 entries in all.
    ppt : bool
        If false, ask for the extension alone.
    tol : float
        The solver's tolerance.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.entanglement([0.6, 0, 0, 0.8], (2, 2)).value, 6)
    0.942683
    """
    cut, tol = _Cut.of(rho, dims, part), as_tolerance(tol)
    copies, (a, b) = as_count(extensions, "extensions", 1, MAX_EXTENDED_SIDE), cut.sides
    if copies == 1 and not ppt:
        raise InputError("with ppt=False every state qualifies, unless extensions is 2 or more")
    if cut.is_ppt() and (copies == 1 or a * b <= 6):
        return between(0.0, 0.0, cut.export(cut.rho), "the state is PPT", least=0)
    if copies == 1:
        cut.check_side(MAX_SIDE)
    splits = _splits(a, b, copies, ppt)
    side = splits[0][1].shape[1]
    whole = model.state(side)
    parts = [model.congruence(isometry, whole, shape) for shape, isometry in splits]
    sigma = model.partial_trace(parts[0], 2) if copies > 1 else whole
    marginal = splits[0][1].reshape(a * b, -1, side).swapaxes(0, 1)
    cuts = [model.partial_transpose(each, 1) >> 0 for each in parts if ppt]
    checked = splits[: len(cuts)]

    def margins(matrix: Array) -> Array:
        turned = (partial_transpose(V @ matrix @ V.T, shape, [1]) for shape, V in checked)
        return np.array([lowest(matrix), *map(lowest, turned)])

    room = margins(np.eye(side))

    def bound(result: model.Result) -> Bounds:
        found = result[whole] / result[model.trace(whole)]
        witness = sum(
            V.T @ partial_transpose(positive_part(result.dual(each)), shape, [1]) @ V
            for each, (shape, V) in zip(cuts, checked, strict=True)
        )
        lower = max(
            height + lowest(image(dagger(marginal), slope) - witness)
            for height, slope in tangents(cut.rho, image(marginal, found))
        )
        lift = 2 * max(0.0, *(-margins(found) / room)) + 1e-14
        state = image(marginal, found + lift * np.eye(side)) / (1 + lift * side)
        attained = relative_entropy(cut.rho, state, 0.0)
        return between(attained, lower, cut.export(state), "convex program", least=0)

    return certify(model.relative_entropy(cut.rho, sigma), cuts, bound, tol=tol)


def _splits(a: int, b: int, copies: int, ppt: bool) -> list[tuple[Dims, Array]]:
    """Return isometries that set 1, 2, ... copies apart, as the middle one of three subsystems."""
    if copies > 1 and (side := a * symmetric_side(b, copies)) > MAX_EXTENDED_SIDE:
        raise InputError(
            f"extensions={copies} gives a state of side {side}, over {MAX_EXTENDED_SIDE}"
        )
    firsts = range(1, copies + 1 if ppt else 2)
    shapes = [(a, symmetric_side(b, k), symmetric_side(b, copies - k)) for k in firsts]
    if (entries := sum(prod(shape) ** 2 for shape in shapes)) > MAX_TRANSPOSED_ENTRIES and ppt:
        raise InputError(
            f"extensions={copies} gives partial transposes with {entries} entries in all, "
            f"over {MAX_TRANSPOSED_ENTRIES}"
        )
    isometries = [np.kron(np.eye(a), splitting(b, copies, k)) for k in firsts]
    return list(zip(shapes, isometries, strict=True))


@computes("Rains bound")
def rains(
    rho: OperatorLike,
    dims: Indices | None = None,
    *,
    part: Indices | None = None,
    tol: float = 1e-8,
) -> Bounds:
    """Return the Rains bound on distillable entanglement, for a side of up to 49.

    It is the least D(rho || sigma) over sigma >= 0 whose partial transpose has a trace norm of at
    most 1, and `state` is that sigma. The arguments are those of `entanglement`.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.rains([0.6, 0, 0, 0.8], (2, 2)), 6)
    0.942683
    """
    cut, tol = _Cut.of(rho, dims, part), as_tolerance(tol)
    if cut.is_ppt():
        return between(0.0, 0.0, cut.export(cut.rho), "the state is PPT", least=0)
    cut.check_side(MAX_RAINS_SIDE)
    sigma, minus = model.positive(cut.sides), model.positive(cut.sides)
    plus = model.partial_transpose(sigma, 1) + minus >> 0
    norm = model.trace(sigma) + 2 * model.trace(minus) <= 1

    def transposed(matrix: Array) -> Array:
        return partial_transpose(matrix, cut.sides, [1])

    def bound(result: model.Result) -> Bounds:
        one = np.eye(sigma.side)
        found = positive_part(result[sigma]) + 1e-14 * one
        found = found / np.abs(np.linalg.eigvalsh(transposed(found))).sum()
        # If W >= -G, then tr(G X) >= -|W^Gamma| on the whole set.
        cover = -result.dual(norm) * one - transposed(result.dual(plus))
        lower = -np.inf
        for height, slope in tangents(cut.rho, found):
            raised = cover + max(0.0, highest(-slope - cover)) * one
            lower = max(lower, height - float(np.linalg.norm(transposed(raised), 2)))
        attained = relative_entropy(cut.rho, found, 0.0)
        return between(attained, lower, cut.export(found), "convex program", least=0)

    return certify(model.relative_entropy(cut.rho, sigma), [plus, norm], bound, tol=tol)


class _Cut(NamedTuple):
    """A state with its subsystems in `order`, so that they form two `sides`."""

    rho: Array
    sides: Dims
    order: Dims
    space: Space

    @classmethod
    def of(cls, rho: Any, dims: Any, part: Any) -> "_Cut":
        state, space = as_split_state(rho, dims, "rho")
        dims = space.dims
        if part is None and len(dims) > 2:
            raise InputError(
                f"dims {dims} has {len(dims)} subsystems: name one side of the cut in part"
            )
        part = as_subsystems(1 if part is None else part, dims, "part")
        order, side = (*others(dims, part), *part), prod(dims[index] for index in part)
        return cls(permuted(state, dims, order), (space.side // side, side), order, space)

    def is_ppt(self) -> bool:
        return lowest(partial_transpose(self.rho, self.sides, [1])) >= -noise_level(len(self.rho))

    def check_side(self, limit: int) -> None:
        if len(self.rho) > limit:
            raise InputError(f"rho has side {len(self.rho)}, but the limit is {limit}")

    def export(self, matrix: Array) -> Operator:
        dims = tuple(self.space.dims[index] for index in self.order)
        return self.space.export(permuted(matrix, dims, np.argsort(self.order).tolist()))
