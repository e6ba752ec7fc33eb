"""Entropies of given states, singular ones included."""

from collections.abc import Sequence
from typing import Any

from qdds.arrays import Array, coarseness
from qdds.errors import InputError
from qdds.quantum.entropies import entropy, relative_entropy
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.operators import as_number
from qdds.quantum.states import as_split_state, as_state
from qdds.quantum.subsystems import Dims, as_subsystems, others, partial_trace


def von_neumann(rho: OperatorLike) -> float:
    """Return S(rho) = -tr rho log rho, for a density matrix or a ket."""
    return max(entropy(as_state(rho, "rho")), 0.0)


def relative(rho: OperatorLike, sigma: OperatorLike, *, tolerance: float | None = None) -> float:
    """Return D(rho || sigma) = tr rho (log rho - log sigma), which may be infinite.

    Parameters
    ----------
    rho, sigma : density matrices or kets
    tolerance : float, optional
        An eigenvalue of sigma counts as zero if it is at most this share of the greatest. The
        result is infinite if rho has more than twice this weight on such an eigenvector. The
        default is the level of rounding, 4 sqrt(side) times the machine epsilon, within each
        diagonal block. So a diagonal sigma has every positive entry in its support.

    Examples
    --------
    >>> import qdds
    >>> qdds.entropy.relative([[1, 0], [0, 0]], [[0.5, 0], [0, 0.5]])
    1.0
    """
    times = coarseness([rho, sigma])
    return max(relative_entropy(*as_pair(rho, sigma, tolerance), coarseness=times), 0.0)


def conditional(
    rho: OperatorLike, dims: Indices | None = None, given: Indices = 1, *, of: Indices | None = None
) -> float:
    """Return H(of | given) = S(of, given) - S(given).

    `given` and `of` are subsystem numbers, or lists of them. `of` is by default all the rest, so
    for two subsystems `given=1` is H(A|B) and `given=0` is H(B|A). A QuTiP state needs no `dims`.
    """
    state, space = as_split_state(rho, dims, "rho")
    known, unknown = two_parts(space.dims, (given, "given"), (of, "of"))
    return _entropy_of(state, space.dims, known + unknown) - _entropy_of(state, space.dims, known)


def mutual_information(
    rho: OperatorLike, dims: Indices | None = None, part: Indices = 0, other: Indices | None = None
) -> float:
    """Return I(part : other) = S(part) + S(other) - S(part, other).

    `part` and `other` are subsystem numbers, or lists of them. `other` is by default all the rest.
    """
    state, space = as_split_state(rho, dims, "rho")
    a, b = two_parts(space.dims, (part, "part"), (other, "other"))
    first, second, both = (_entropy_of(state, space.dims, kept) for kept in (a, b, a + b))
    return max(first + second - both, 0.0)


def as_pair(rho: Any, sigma: Any, tolerance: Any) -> tuple[Array, Array, float | None]:
    """Check the arguments of a divergence."""
    rho, sigma = as_state(rho, "rho"), as_state(sigma, "sigma")
    if len(rho) != len(sigma):
        raise InputError(f"rho has dimension {len(rho)}, but sigma has {len(sigma)}")
    if tolerance is not None:
        tolerance = as_number(tolerance, "tolerance", 0, 0.1)
    return rho, sigma, tolerance


def two_parts(dims: Dims, first: tuple[Any, str], second: tuple[Any, str]) -> tuple[Dims, Dims]:
    """Check two named arguments that list different subsystems. The second defaults to the rest."""
    a = as_subsystems(first[0], dims, first[1])
    b = others(dims, a) if second[0] is None else as_subsystems(second[0], dims, second[1])
    if set(a) & set(b):
        raise InputError(f"{first[1]} and {second[1]} share subsystem {min(set(a) & set(b))}")
    return a, b


def _entropy_of(state: Array, dims: Dims, kept: Sequence[int]) -> float:
    return entropy(partial_trace(state, dims, others(dims, kept)))
