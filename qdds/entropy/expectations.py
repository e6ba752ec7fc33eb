"""Constraints on expectation values: (operator, value) or (operator, low, high)."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.core.frames.noise import looks_like_rounding
from qdds.errors import InputError, SolverError
from qdds.quantum.feasible import fit
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import as_hermitian, as_number, real_if_close

_FITS = 1e-11
"""A state that misses no constraint by more than this, relative to the operator, is feasible."""


ExpectationLike: TypeAlias = (
    tuple[OperatorLike, float] | tuple[OperatorLike, float | None, float | None]
)
"""An operator with its expectation value, or with the two ends of its range."""


class Expectation(NamedTuple):
    """low <= tr(operator X) <= high, with all three divided by the operator's `norm`."""

    operator: Array
    low: float
    high: float
    norm: float = 1.0


def as_expectations(constraints: Any) -> list[Expectation]:
    """Check a user's constraints."""
    if not isinstance(constraints, Iterable):
        raise InputError("constraints must be a list of (operator, value) or (operator, low, high)")
    rows = []
    for at, entry in enumerate(constraints):
        name = f"constraints[{at}]"
        if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
            raise InputError(f"{name} must be (operator, value) or (operator, low, high)")
        operator = real_if_close(as_hermitian(entry[0], f"the operator of {name}"))
        norm = float(np.linalg.norm(operator, 2)) or 1.0
        low, high = _end(entry[1], -np.inf, name), _end(entry[-1], np.inf, name)
        if low > high:
            raise InputError(f"{name} has low {low:g} above high {high:g}")
        ends = [end for end in (low, high) if np.isfinite(end)]
        if operator.any() and looks_like_rounding(np.r_[operator.ravel().view(float), ends]):
            raise InputError(
                f"{name} has the size {norm:.1g} and looks like the rounding of a difference; "
                "leave it out, or if it is data, multiply it by a large number"
            )
        rows.append(Expectation(operator / norm, low / norm, high / norm, norm))
    return rows


def _end(value: Any, open_end: float, name: str) -> float:
    is_open = value is None or (isinstance(value, float) and value == open_end)
    return open_end if is_open else as_number(value, f"the value of {name}")


class Expectations:
    """A user's constraints, and `implied` ones that fix the trace, on a positive variable."""

    def __init__(
        self, x: model.Expression, given: list[Expectation], implied: list[Expectation]
    ) -> None:
        for at, row in enumerate(given):
            if len(row.operator) != x.side:
                raise InputError(
                    f"the operator of constraints[{at}] has side {len(row.operator)}, not {x.side}"
                )
        self.given, self.rows = len(given), [*given, *implied]
        self.operators = np.array([row.operator for row in self.rows])
        self.low, self.high, self.norms = np.array([row[1:] for row in self.rows]).T
        self.owners: dict[model.Constraint, int] = {}
        for at, (operator, low, high, _) in enumerate(self.rows):
            mean = model.expectation(operator, x)
            if low == high:
                self.owners[mean == low] = at
            if -np.inf < low < high:
                self.owners[mean >= low] = at
            if low < high < np.inf:
                self.owners[mean <= high] = at

    @property
    def names(self) -> dict[model.Constraint, str]:
        """What to call each of the model's constraints, if they conflict."""
        return {c: f"constraints[{at}]" * (at < self.given) for c, at in self.owners.items()}

    def multipliers(self, result: model.Result, sign: int) -> tuple[Array, float]:
        """Return y, and a lower bound on sum y_i tr(O_i X) over feasible X.

        `sign` is 1 if the objective was minimised and -1 if maximised.
        """
        y = np.zeros(len(self.rows))
        for constraint, at in self.owners.items():
            y[at] += sign * result.dual(constraint)
        ends = np.where(y > 0, self.low, self.high)
        y[np.isinf(ends)] = 0
        return y, float(y[y != 0] @ ends[y != 0])

    def slopes(self, y: Array) -> Array:
        """Undo the scaling in the multipliers of the user's constraints."""
        return (y / self.norms)[: self.given]

    def feasible(self, matrix: Array) -> Array:
        """Move the solver's matrix onto the constraints."""
        fitted, error = fit(matrix, self.operators, self.low, self.high)
        if error > _FITS * np.trace(fitted).real:
            raise SolverError(
                f"the nearest state found misses a constraint by {error:.3g}, so the constraints "
                "are at or just past the edge of feasibility; widen them to intervals"
            )
        return real_if_close(fitted)
