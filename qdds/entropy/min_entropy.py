"""The conditional min-entropy, and its smooth version."""

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.entropy.smoothing import Ball
from qdds.entropy.values import Bipartite
from qdds.errors import InputError
from qdds.model.bounds import Bounds, between, certify, computes
from qdds.quantum.entropies import factor_of
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.operators import as_number, highest, inner, positive_part, spectral
from qdds.quantum.subsystems import partial_trace

MAX_SIDE = 128
MAX_GIVEN = 32
MAX_SMOOTHED = 1296
"""The greatest side times rank that is smoothed."""


@computes("Conditional min-entropy")
def conditional_min(
    rho: OperatorLike,
    dims: Indices | None = None,
    given: Indices = 1,
    *,
    of: Indices | None = None,
    epsilon: float = 0,
    tol: float = 1e-8,
) -> Bounds:
    """Return H_min(of | given), the greatest h with rho <= 2^-h I (x) sigma for some state sigma.

    The subsystems are named as in `conditional`, and `state` is sigma. If `of` is classical,
    2^-H_min is the probability of guessing it from `given`. With `epsilon`, it is the greatest
    such entropy of a subnormalised state within that purified distance of rho.

    `of` and `given` may have side 128 together, and `given` 32. With `epsilon`, their side times
    the rank may be 1296.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.conditional_min([0.6, 0, 0, 0.8], (2, 2)).value, 6)
    -0.970854
    """
    state, (a, b), known = Bipartite.of(rho, dims, given, of, MAX_SIDE)
    if b > MAX_GIVEN:
        raise InputError(f"given has dimension {b}, but the limit is {MAX_GIVEN}")
    ball = _ball(state, as_number(epsilon, "epsilon", 0, 1))

    # The factor a keeps the optimum at 1 or more, where the solver's gap is relative.
    cover, one = model.hermitian(b), np.eye(a)
    spread = model.tensor(one, cover)
    covers = ball.under(spread / a) if ball else spread >> a * state

    def bound(result: model.Result) -> Bounds:
        near, share = (ball.point(result), ball.fidelity) if ball else (state, 1.0)
        sigma = share * result[cover] / a
        sigma = sigma + highest(near - np.kron(one, sigma)) * np.eye(b)
        trace = float(np.trace(sigma).real)
        # tr(rho X) <= tr(sigma) for every X >= 0 whose marginal on `given` is the identity.
        X = positive_part(result.dual(covers)[: a * b, : a * b]) + 1e-14 * np.eye(a * b)
        root = np.kron(one, spectral(partial_trace(X, (a, b), [0]), lambda x: x**-0.5))
        X = root @ X @ root
        X = X / highest(partial_trace(X, (a, b), [0]))
        least = max(ball.least(X) if ball else inner(state, X), share / a)
        lower, upper = -np.log2([trace, least])
        return between(float(lower), float(upper), known.export(sigma / trace), "convex program")

    constraints = [covers, *(ball.constraints() if ball else ())]
    return certify(model.trace(cover), constraints, bound, tol=tol)


def _ball(state: Array, epsilon: float) -> Ball | None:
    if epsilon == 1:
        raise InputError("epsilon must be below 1, where the ball would hold the zero matrix")
    if not epsilon:
        return None
    factor = factor_of(state)
    if factor.size > MAX_SMOOTHED:
        raise InputError(
            "rho has side {} and rank {}, but with epsilon the limit on their product is {}".format(
                *factor.shape, MAX_SMOOTHED
            )
        )
    return Ball(factor, epsilon)
