"""The relative entropy of entanglement, over states with a positive partial transpose."""

import numpy as np

from qdds import model
from qdds.entropy.divergence import linearised
from qdds.errors import InputError
from qdds.model.bounds import Bounds, as_tolerance, between, certify
from qdds.quantum.entropies import relative_entropy
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.operators import lowest, noise_level, positive_part
from qdds.quantum.states import as_split_state
from qdds.quantum.subsystems import as_subsystems, partial_transpose

MAX_SIDE = 100


def entanglement(
    rho: OperatorLike,
    dims: Indices | None = None,
    *,
    part: Indices | None = None,
    tol: float = 1e-8,
) -> Bounds:
    """Return the least D(rho || sigma) over states sigma with a positive partial transpose.

    That is the relative entropy of entanglement on 2 x 2 and 2 x 3, and a lower bound on it beyond.

    Parameters
    ----------
    rho : density matrix or ket
    dims : list of int
        The subsystems' dimensions. A QuTiP state brings its own.
    part : int or list of int
        With more than two subsystems, those on one side of the cut.
    tol : float
        The solver's tolerance.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.entanglement([0.6, 0, 0, 0.8], (2, 2)).value, 6)
    0.942683
    """
    rho, space = as_split_state(rho, dims, "rho")
    dims, side, tol = space.dims, space.side, as_tolerance(tol)
    if part is None and len(dims) > 2:
        raise InputError(
            f"dims {dims} has {len(dims)} subsystems: name one side of the cut in part"
        )
    part = as_subsystems(1 if part is None else part, dims, "part")
    if lowest(partial_transpose(rho, dims, part)) >= -noise_level(side):
        return between(0.0, 0.0, space.export(rho), "the state is PPT", least=0)
    if side > MAX_SIDE:
        raise InputError(f"rho has side {side}, but the limit is {MAX_SIDE}")

    sigma = model.state(dims)
    ppt = model.partial_transpose(sigma, part) >> 0

    def bound(result: model.Result) -> Bounds:
        found = result[sigma] / result[model.trace(sigma)]
        witness = partial_transpose(positive_part(result.dual(ppt)), dims, part)
        lower = linearised(rho, found, witness)
        deficit = max(0.0, -lowest(found), -lowest(partial_transpose(found, dims, part)))
        lift = 2 * deficit + 1e-14
        state = (found + lift * np.eye(side)) / (1 + lift * side)
        attained = relative_entropy(rho, state, 0.0)
        return between(attained, lower, space.export(state), "convex program", least=0)

    return certify(model.relative_entropy(rho, sigma), [ppt], bound, tol=tol)
