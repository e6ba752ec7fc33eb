"""The conditional min-entropy."""

from math import prod

import numpy as np

from qdds import model
from qdds.entropy.values import two_parts
from qdds.errors import InputError
from qdds.model.bounds import Bounds, between, certify
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.operators import highest, inner, positive_part, spectral
from qdds.quantum.states import Space, as_split_state
from qdds.quantum.subsystems import others, partial_trace

MAX_SIDE = 128
MAX_GIVEN = 32


def conditional_min(
    rho: OperatorLike,
    dims: Indices | None = None,
    given: Indices = 1,
    *,
    of: Indices | None = None,
    tol: float = 1e-8,
) -> Bounds:
    """Return H_min(of | given), the greatest h with rho <= 2^-h I (x) sigma for some state sigma.

    The subsystems are named as in `conditional`, and `state` is sigma. If `of` is classical,
    2^-H_min is the probability of guessing it from `given`.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.conditional_min([0.6, 0, 0, 0.8], (2, 2)).value, 6)
    -0.970854
    """
    state, space = as_split_state(rho, dims, "rho")
    known, unknown = two_parts(space.dims, (given, "given"), (of, "of"))
    a, b = (prod(space.dims[index] for index in part) for part in (unknown, known))
    if a * b > MAX_SIDE or b > MAX_GIVEN:
        raise InputError(
            f"of and given have dimensions {a} and {b}, but the limits are {MAX_SIDE} for their "
            f"product and {MAX_GIVEN} for given"
        )
    order = (*unknown, *known, *others(space.dims, unknown + known))
    state = state.reshape(space.dims * 2).transpose(*order, *(len(order) + at for at in order))
    state = partial_trace(state.reshape(space.side, -1), (a * b, space.side // (a * b)), [1])
    export = Space(tuple(space.dims[index] for index in known) or (1,), space.qutip).export

    # The factor a keeps the optimum at 1 or more, where the solver's gap is relative.
    cover, one = model.hermitian(b), np.eye(a)
    covers = model.tensor(one, cover) >> a * state

    def bound(result: model.Result) -> Bounds:
        sigma = result[cover] / a
        sigma = sigma + highest(state - np.kron(one, sigma)) * np.eye(b)
        trace = float(np.trace(sigma).real)
        # tr(rho X) <= tr(sigma) for every X >= 0 whose marginal on `given` is the identity.
        X = positive_part(result.dual(covers)) + 1e-14 * np.eye(a * b)
        root = np.kron(one, spectral(partial_trace(X, (a, b), [0]), lambda x: x**-0.5))
        X = root @ X @ root
        least = max(inner(state, X) / highest(partial_trace(X, (a, b), [0])), 1 / a)
        lower, upper = -np.log2([trace, least])
        return between(float(lower), float(upper), export(sigma / trace), "convex program")

    return certify(model.trace(cover), [covers], bound, tol=tol)
