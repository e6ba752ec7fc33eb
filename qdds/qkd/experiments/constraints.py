"""What the devices guarantee about the state that they measure, beyond what the data show."""

from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.algebra import kron
from qdds.qkd.settings import number
from qdds.quantum.operators import as_hermitian

Constraint = tuple[Array, float, float]
_FORM = "(operator, value) or (operator, low, high)"


def as_constraints(values: Any, alice: int, bob: int) -> list[Constraint]:
    """Return each constraint as (operator, low, high), for systems with these sides."""
    if not isinstance(values, list | tuple):
        raise InputError(f"constraints must be a list, with each entry {_FORM}")
    return [_constraint(row, f"constraints[{at}]", alice, bob) for at, row in enumerate(values)]


def _constraint(row: Any, name: str, alice: int, bob: int) -> Constraint:
    if not isinstance(row, list | tuple) or len(row) not in (2, 3):
        raise InputError(f"{name} must be {_FORM}")
    operator = as_hermitian(row[0], name)
    if len(operator) not in (bob, alice * bob):
        raise InputError(
            f"{name} must act on Bob's system, of side {bob}, or on Alice's and his, of side "
            f"{alice * bob}, but has side {len(operator)}"
        )
    low, high = (
        end if isinstance(end, float) and end == far else number(end, name)
        for end, far in ((row[1], -np.inf), (row[-1], np.inf))
    )
    if low > high:
        raise InputError(f"{name} has its low end, {low:.12g}, above its high end, {high:.12g}")
    return kron(np.eye(alice * bob // len(operator)), operator), low, high


def non_negative(constraints: list[Constraint]) -> list[Array]:
    """Return operators whose means are all at least 0 exactly when the constraints hold."""
    return [
        sign * (operator - end * np.eye(len(operator)))
        for operator, low, high in constraints
        for sign, end in ((1, low), (-1, high))
        if np.isfinite(end)
    ]
