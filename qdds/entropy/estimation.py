"""The state of greatest entropy, and the matrix nearest to a given one, under constraints."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from qdds import model
from qdds.entropy.divergence import linearised
from qdds.entropy.expectations import Expectation, ExpectationLike, Expectations, as_expectations
from qdds.errors import InfeasibleError, InputError, SolverError
from qdds.model.bounds import Bounds, between, certify, computes
from qdds.quantum.entropies import LN2, entropy, relative_entropy
from qdds.quantum.hints import OperatorLike
from qdds.quantum.states import as_positive, as_state, space_of


@computes("Greatest entropy")
def maximize(constraints: Iterable[ExpectationLike], *, tol: float = 1e-8) -> Bounds:
    """Return the greatest entropy of a state with given expectation values.

    Parameters
    ----------
    constraints : list of (operator, value) or (operator, low, high)
        An end of an interval may be None.
    tol : float
        The solver's tolerance.

    Returns
    -------
    Bounds
        `slopes` holds the derivative of the entropy in each constraint's value.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.maximize([([[0, -1j], [1j, 0]], 0.6)]).value, 6)
    0.721928
    """
    constraints = list(constraints) if isinstance(constraints, Iterable) else constraints
    given = as_expectations(constraints)
    if not given:
        raise InputError("constraints is empty, so the dimension is unknown")
    side = len(given[0].operator)
    space, rho = space_of(constraints[0][0], side), model.positive(side)
    rows = Expectations(rho, given, [Expectation(np.eye(side), 1, 1)])

    def bound(result: model.Result) -> Bounds:
        y, floor = rows.multipliers(result, -1)
        # Gibbs's principle: S(rho) + tr(K rho) <= log tr 2^K for every K.
        levels = np.linalg.eigvalsh(np.tensordot(y, rows.operators, 1))
        upper = float(special.logsumexp(LN2 * levels)) / LN2 - floor
        state = rows.feasible(result[rho])
        best, slopes = space.export(state), -rows.slopes(y)
        return between(entropy(state), upper, best, "convex program", least=0, slopes=slopes)

    return certify(model.entropy(rho), rows.names, bound, tol=tol, maximize=True)


@computes("Least relative entropy")
def nearest(
    matrix: OperatorLike,
    constraints: Iterable[ExpectationLike] = (),
    *,
    kind: str = "state",
    tol: float = 1e-8,
) -> Bounds:
    """Return the least D(matrix || X) over states or correlation matrices X.

    Parameters
    ----------
    matrix : positive semidefinite matrix
        With `kind="state"` it must be a state.
    constraints : list of (operator, value) or (operator, low, high)
        Limits on tr(operator X).
    kind : "state" or "correlation"
        Whether X has unit trace or a unit diagonal.
    tol : float
        The solver's tolerance.

    Returns
    -------
    Bounds
        `state` is X, and `slopes` the derivative of the value in each constraint's value.

    Examples
    --------
    >>> import qdds
    >>> result = qdds.entropy.nearest([[2, 1], [1, 2]], kind="correlation")
    >>> result.state.round(4).tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """
    if kind not in ("state", "correlation"):
        raise InputError(f"kind must be 'state' or 'correlation', but is {kind!r}")
    target = (as_state if kind == "state" else as_positive)(matrix, "matrix")
    side = len(target)
    space, x = space_of(matrix, side), model.positive(side)
    diagonals = np.ones((1, side)) if kind == "state" else np.eye(side)
    implied = [Expectation(np.diag(diagonal), 1, 1) for diagonal in diagonals]
    rows = Expectations(x, as_expectations(constraints), implied)
    # D(s C || X) = s D(C || X) + s log s tr C, so the solver can see data of order one.
    scale = float(np.trace(target).real) / len(diagonals)
    if not scale > 0:
        raise InputError("matrix is zero")
    shift = scale * len(diagonals) * float(np.log2(scale))
    target = target / scale

    def bound(result: model.Result) -> Bounds:
        y, floor = rows.multipliers(result, 1)
        found = result[x] * (len(diagonals) / result[model.trace(x)])
        lower = floor + linearised(target, found, np.tensordot(y, rows.operators, 1))
        state = rows.feasible(found)
        return between(
            scale * relative_entropy(target, state) + shift,
            scale * lower + shift,
            space.export(state),
            "convex program",
            least=shift,
            slopes=scale * rows.slopes(y),
        )

    try:
        return certify(model.relative_entropy(target, x), rows.names, bound, tol=tol)
    except SolverError:
        share = model.scalar()
        if model.maximize(share, [*rows.names, x >> share * target]).upper > 1e-7:
            raise
    raise InfeasibleError(
        "the constraints keep X off part of matrix's support, so the relative entropy is infinite"
    )
