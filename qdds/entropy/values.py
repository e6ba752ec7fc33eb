"""Entropies of given states, singular ones included."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

from qdds.arrays import Array
from qdds.entropy.pairs import Pair
from qdds.errors import InputError
from qdds.quantum.entropies import entropy
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.states import Space, as_split_state, as_state
from qdds.quantum.subsystems import Dims, as_subsystems, others, partial_trace, permuted


def von_neumann(rho: OperatorLike) -> float:
    """Return S(rho) = -tr rho log rho, for a density matrix or a ket."""
    return max(entropy(as_state(rho, "rho")), 0.0)


def relative(rho: OperatorLike, sigma: OperatorLike, *, tolerance: float | None = None) -> float:
    """Return D(rho || sigma) = tr rho (log rho - log sigma), which may be infinite.

    Parameters
    ----------
    rho : density matrix or ket
    sigma : positive matrix or ket
        Its trace need not be 1.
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
    return Pair.of(rho, sigma, tolerance).relative_entropy()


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


class Bipartite(NamedTuple):
    """The state of the subsystems `of` and `given`, in that order, and the latter's space."""

    state: Array
    sides: tuple[int, int]
    known: Space

    @classmethod
    def of(cls, rho: Any, dims: Any, given: Any, of: Any, max_side: int) -> "Bipartite":
        """Check the arguments of a conditional entropy, and trace out what they don't name."""
        state, space = as_split_state(rho, dims, "rho")
        known, unknown = two_parts(space.dims, (given, "given"), (of, "of"))
        a, b = (prod(space.dims[index] for index in part) for part in (unknown, known))
        if a * b > max_side:
            raise InputError(
                f"of and given have dimensions {a} and {b}, but the limit on their product is "
                f"{max_side}"
            )
        order = (*unknown, *known, *others(space.dims, unknown + known))
        state = partial_trace(
            permuted(state, space.dims, order), (a * b, space.side // (a * b)), [1]
        )
        return cls(state, (a, b), Space(tuple(space.dims[at] for at in known) or (1,), space.qutip))


def two_parts(dims: Dims, first: tuple[Any, str], second: tuple[Any, str]) -> tuple[Dims, Dims]:
    """Check two named arguments that list different subsystems. The second defaults to the rest."""
    a = as_subsystems(first[0], dims, first[1])
    b = others(dims, a) if second[0] is None else as_subsystems(second[0], dims, second[1])
    if set(a) & set(b):
        raise InputError(f"{first[1]} and {second[1]} share subsystem {min(set(a) & set(b))}")
    return a, b


def _entropy_of(state: Array, dims: Dims, kept: Sequence[int]) -> float:
    return entropy(partial_trace(state, dims, others(dims, kept)))
