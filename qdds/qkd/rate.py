"""`key_rate`: bounds on the rate of any problem."""

from dataclasses import replace
from numbers import Real

from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError
from qdds.qkd.operators.translate import METHODS
from qdds.qkd.problem import RateProblem
from qdds.qkd.result import KeyRate


def key_rate(problem: RateProblem, tol: float = 1e-8, *, method: str = "entropy") -> KeyRate:
    """Bound the secret key rate of `problem`, in bits per signal.

    Dependent rows, constraints that leave no interior, and high loss need no preparation. The lower
    bound is recomputed outside the solver, so it holds even where the solver did badly.

    Parameters
    ----------
    problem
        A `KeyRateProblem`, such as the functions in `qdds.protocols` return.
    tol
        The relative accuracy to aim for, in the entropy, or in the rate where that is the smaller.
        Further attempts are made while the bounds are more than `50 * tol` apart.
    method
        "entropy" solves with the entropy-difference block. "qre" uses the general relative entropy
        block, and is a slow cross-check.

    Raises
    ------
    InfeasibleError
        If no state fits the constraints.
    SolverError
        If neither a state that fits nor a conflict was found.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.key_rate(qdds.protocols.bb84(qber=0.05)).rate, 5)
    0.42721
    """
    if not isinstance(problem, RateProblem):
        raise InputError(f"problem must be a KeyRateProblem, but is a {type(problem).__name__}")
    if not isinstance(tol, Real) or not 0 < tol < 1:
        raise InputError(f"tol must be a number between 0 and 1, but is {tol!r}")
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, but is {method!r}")

    with single_threaded_blas():
        result = problem._bound(float(tol), method)
    return replace(result, notes=problem.notes) if problem.notes else result
