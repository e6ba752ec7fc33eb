"""The optimisation behind a key rate, and the checks on its data."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, as_array, as_vector
from qdds.errors import InputError
from qdds.qkd.memory import remembered
from qdds.qkd.proofs.files import Format
from qdds.qkd.settings import probability
from qdds.qkd.stack import LARGE, Stack
from qdds.quantum.operators import as_operator

_SLACK = 1e-9
"""How far typed or rounded data may miss an identity that it should meet."""


class TotalDeviation(NamedTuple):
    """The constraint `sum_i |tr(operators[i] rho) - values[i]| <= radius`."""

    operators: Array
    values: Array
    radius: float


class RateProblem:
    """Anything whose rate `key_rate` can bound."""

    lacks = "it is given by operators and some of their mean values alone"
    """Why it has no plan, unless it is an experiment."""
    notes: Mapping[str, str] = MappingProxyType({})
    """What a reader of the result must know, such as the analysis that a table of counts got."""
    clock_rate: float | None = None
    """The signals that are sent in a second, if that is stated."""


class KeyRateProblem(RateProblem):
    """The key rate `weight * H - leak`, with `H = min D(G(rho) || Z(G(rho)))` in bits.

    The minimum is over the density matrices that meet the constraints. Operators may be arrays,
    sparse matrices, nested lists or QuTiP objects.

    Parameters
    ----------
    kraus
        The Kraus operators of G, each m x n. G must not increase the trace.
    key_projectors
        The projectors of the pinching Z, each m x m, one for each key value. They sum to I.
    constraints
        Each is `(operator, value)` or `(operator, low, high)`, on `tr(operator rho)`. One end of
        an interval may be infinite. `tr(rho) = 1` is implied.
    leak
        What error correction and any other penalty cost, in bits per signal.
    weight
        The share of signals to which H applies, such as the single-photon probability.
    total_deviation
        `(operators, values, radius)` adds `sum_i |tr(operators[i] rho) - values[i]| <= radius`.

    Attributes
    ----------
    kraus, key_projectors, operators : ndarray
        Stacks of matrices. `operators[i]` belongs to `constraints[i]`.
    low, high : ndarray
        The ends of each constraint, equal for an equality.

    Examples
    --------
    >>> import numpy as np
    >>> flip = np.array([[0, 1], [1, 0]])
    >>> KeyRateProblem([np.eye(2)], [np.diag([1, 0]), np.diag([0, 1])], [(flip, 0.9)])
    <KeyRateProblem: dimension 2, 2 key values, 1 constraints, leak 0>
    """

    def __init__(
        self,
        kraus: Any,
        key_projectors: Any,
        constraints: Iterable[Any],
        leak: float = 0.0,
        *,
        weight: float = 1.0,
        total_deviation: tuple[Any, Any, float] | None = None,
    ) -> None:
        self.kraus = _kraus(kraus)
        _, outputs, side = self.kraus.shape
        projectors = _projectors(key_projectors, outputs)
        operators, self.low, self.high = _constraints(constraints, side)
        self._stacks = {"key_projectors": projectors, "operators": operators}
        self.leak = _non_negative(leak, "leak")
        self.weight = probability(_non_negative(weight, "weight"), "weight")
        self.total_deviation = None if total_deviation is None else _ball(total_deviation, side)

    def __getattr__(self, name: str) -> Any:
        # Sparse operators are written out only for those who ask, and may then be edited.
        if name not in vars(self).get("_stacks", ()):
            raise AttributeError(f"a key-rate problem has no attribute {name!r}")
        return vars(self).setdefault(name, self._stacks[name].whole())

    def stack(self, name: str) -> Stack:
        """Return the `operators` or the `key_projectors` as they now stand, without their zeros."""
        return Stack.of(np.asarray(vars(self)[name])) if name in vars(self) else self._stacks[name]

    @property
    def constraints(self) -> list[tuple[Any, ...]]:
        """The constraints, as `(operator, value)` or `(operator, low, high)`."""
        rows = zip(self.operators, self.low.tolist(), self.high.tolist(), strict=True)
        return [row[:2] if row[1] == row[2] else row for row in rows]

    def __repr__(self) -> str:
        return (
            f"<KeyRateProblem: dimension {self.kraus.shape[2]}, "
            f"{len(self.stack('key_projectors'))} key values, {len(self.low)} constraints, "
            f"leak {self.leak:.6g}>"
        )


class Derivation(NamedTuple):
    """How constraints follow from data: the entries that a certificate of this `form` adds."""

    form: Format
    problem: dict[str, Any]
    proof: dict[str, Any]


class DerivedProblem(KeyRateProblem):
    """A problem whose certificate also proves the `derivation` of its constraints."""

    def __init__(
        self,
        derivation: Derivation,
        lacks: str,
        *arguments: Any,
        weight: float,
        notes: Mapping[str, str] = RateProblem.notes,
    ) -> None:
        super().__init__(*arguments, weight=weight)
        self.derivation, self.lacks, self.notes = derivation, lacks, dict(notes)


def _stack(values: Any, name: str, shape: tuple[int, int] | None = None) -> Array:
    """Return a list of operators, or a single one, as one array of equal matrices."""
    try:
        stack = as_array(values, name)
        stack = stack[None] if stack.ndim == 2 else stack
        if stack.ndim == 3 and stack.size and shape in (None, stack.shape[1:]):
            return stack
        values = stack if stack.ndim == 3 else values
    except InputError:
        pass  # QuTiP objects, or a fault that the slow way below can name.
    if hasattr(values, "full"):
        values = [values]
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise InputError(f"{name} must be a list of matrices")
    matrices = [as_operator(value, f"{name}[{index}]") for index, value in enumerate(values)]
    if not matrices:
        raise InputError(f"{name} must hold at least one matrix")
    rows, columns = shape or matrices[0].shape
    for index, matrix in enumerate(matrices):
        if matrix.shape != (rows, columns):
            raise InputError(
                f"{name}[{index}] is {matrix.shape[0]}x{matrix.shape[1]}, but must be "
                f"{rows}x{columns} to fit {'kraus' if shape else f'{name}[0]'}"
            )
    return np.array(matrices)


def _hermitian_stack(values: Any, name: str, side: int) -> Stack:
    stack = _many(values, name, side) or Stack.of(_stack(values, name, (side, side)))
    entries, adjoint = stack.entries, stack.adjoint().entries
    if (entries == adjoint).all():
        return stack
    errors = abs(entries - adjoint).max(axis=1)
    for index in np.flatnonzero(errors > _SLACK * abs(entries).max(axis=1)):
        raise InputError(
            f"{name}[{index}] is not Hermitian: it differs from its adjoint by {errors[index]:.3g}"
        )
    return stack.having((entries + adjoint) / 2)


def _many(values: Any, name: str, side: int) -> Stack | None:
    """Return a long list of sparse matrices as a stack, without writing it out."""
    if not isinstance(values, list | tuple) or len(values) * side**2 < LARGE:
        return None
    if not all(sparse.issparse(value) and value.shape == (side, side) for value in values):
        return None
    stack = Stack.gathered(values, side)
    return stack.having(as_array(stack.entries, name))


def _kraus(kraus: Any) -> Array:
    stack = _stack(kraus, "kraus")
    _check_gain(stack)
    return stack


@remembered
def _check_gain(stack: Array) -> None:
    tall, gain = stack.reshape(-1, stack.shape[2]), np.inf
    if abs(tall).max() < 1e100:
        gain = Stack.of((tall.conj().T @ tall)[None]).spectra()[0, -1]
    if not gain <= 1 + _SLACK:
        raise InputError(
            f"kraus increases the trace: the sum of K^dagger K has the eigenvalue {gain:.10g}, "
            "and none may exceed 1"
        )


def _projectors(key_projectors: Any, side: int) -> Stack:
    stack = _hermitian_stack(key_projectors, "key_projectors", side)
    _check_projectors(stack)
    return stack


@remembered
def _check_projectors(stack: Stack) -> None:
    error = abs(stack.combined(np.ones(len(stack))) - np.eye(stack.side)).max()
    if error > _SLACK:
        raise InputError(f"key_projectors must sum to the identity, but miss it by {error:.3g}")
    if stack.is_diagonal:
        errors = abs(stack.diagonals() ** 2 - stack.diagonals()).max(axis=1)
    else:
        errors = np.array([abs(matrix @ matrix - matrix).max() for matrix in stack])
    if errors.max() > _SLACK:
        index = errors.argmax()
        raise InputError(
            f"key_projectors[{index}] is not a projector: it differs from its square by "
            f"{errors.max():.3g}"
        )


def _constraints(constraints: Any, side: int) -> tuple[Stack, Array, Array]:
    form = "(operator, value) or (operator, low, high)"
    if not isinstance(constraints, Iterable):
        raise InputError(f"constraints must be a list, with each entry {form}")
    rows = list(constraints)
    if not rows:
        return Stack(np.zeros((0, side * side)), side), np.zeros(0), np.zeros(0)
    for index, row in enumerate(rows):
        if not isinstance(row, (tuple, list)) or len(row) not in (2, 3):
            raise InputError(f"constraints[{index}] must be {form}")
    operators = _hermitian_stack([row[0] for row in rows], "constraints", side)
    if len(operators) != len(rows):
        raise InputError(f"each entry of constraints must be {form}, with a matrix as operator")
    low, high = _ends([(row[1], row[-1]) for row in rows])
    diagonals = operators.diagonals()
    may_be_probability = ((diagonals > -_SLACK) & (diagonals < 1 + _SLACK)).all(axis=1)
    is_odd = may_be_probability & ((low > 1 + _SLACK) | (high < -_SLACK))
    for at in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf) | is_odd):
        _check_range(operators[[at]], low[at], high[at], f"constraints[{at}]")
    return operators, low, high


def _ends(pairs: list[tuple[Any, Any]]) -> tuple[Array, Array]:
    """Return the low and high ends. A trace computed in complex arithmetic counts as real."""
    ends = _real_pairs(pairs)
    if ends is None:
        index = next(at for at, pair in enumerate(pairs) if _real_pairs([pair]) is None)
        raise InputError(f"constraints[{index}] must have real numbers as its values")
    return ends[:, 0].copy(), ends[:, 1].copy()


def _real_pairs(pairs: list[tuple[Any, Any]]) -> Array | None:
    try:
        ends = np.array(pairs)
        ends = ends.astype(float) if ends.dtype.kind == "O" else ends
    except (TypeError, ValueError):
        return None
    if ends.ndim != 2 or ends.dtype.kind not in "iufc":
        return None
    if ends.dtype.kind == "c" and not abs(ends.imag).max() <= _SLACK:
        return None
    return ends.real.astype(float)


def _check_range(operator: Stack, low: float, high: float, name: str) -> None:
    if np.isnan(low) or np.isnan(high) or low == np.inf or high == -np.inf:
        raise InputError(f"{name} has NaN or infinity as its value")
    if low > high:
        raise InputError(f"{name} has its low end, {low:.12g}, above its high end, {high:.12g}")
    spectrum = operator.spectra()[0]
    if spectrum[0] > -_SLACK and spectrum[-1] < 1 + _SLACK:
        value = low if low > 1 else high
        hint = f"; write {value:g}% as {value / 100:g}" if 1 < value <= 100 else ""
        raise InputError(f"{name} is a probability, so it cannot be {value:.12g}{hint}")


def _non_negative(value: Any, name: str) -> float:
    if isinstance(value, float) and 0 <= value < np.inf:
        return float(value)
    number = as_vector(value, name)
    if len(number) != 1 or number.dtype.kind == "c" or number[0] < 0:
        raise InputError(f"{name} must be one real number, not negative, but is {value!r}")
    return float(number[0])


def _ball(total_deviation: Any, side: int) -> TotalDeviation:
    if not isinstance(total_deviation, tuple | list) or len(total_deviation) != 3:
        raise InputError("total_deviation must be (operators, values, radius)")
    operators = _hermitian_stack(total_deviation[0], "total_deviation operators", side)
    values = as_vector(total_deviation[1], "total_deviation values")
    if len(values) != len(operators) or abs(values.imag).max() > _SLACK:
        raise InputError(
            f"total_deviation needs one real value for each of its {len(operators)} operators"
        )
    radius = _non_negative(total_deviation[2], "total_deviation radius")
    return TotalDeviation(operators.whole(), values.real, radius)
