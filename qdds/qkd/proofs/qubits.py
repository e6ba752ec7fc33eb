"""The states of BB84, and the comparison of a file's kets with them, in floating point."""

from fractions import Fraction
from typing import Any

_CLOSE = 1e-12
_SAME = 2.0**-49
"""A state this near to one of BB84 stands for it, even if no settings name it."""

Operator = list[tuple[Fraction, list[int]]]
"""Σ weight |v⟩⟨v|, for orthogonal vectors v."""

STATES: dict[str, Operator] = {
    "H": [(Fraction(1), [1, 0])],
    "V": [(Fraction(1), [0, 1])],
    "D": [(Fraction(1, 2), [1, 1])],
    "A": [(Fraction(1, 2), [1, -1])],
}


def state_name(kets: dict[str, Any]) -> str | None:
    """Return H, V, D or A, if the kets stand for that state."""
    if not kets["re"] or len(kets["re"][0]) != 2:
        return None
    own, states = operator_of(kets), STATES.items()
    return next((name for name, state in states if close(own, entries(state), _SAME)), None)


def entries(operator: Operator) -> list[list[float]]:
    """Return an operator's matrix in doubles."""
    side = range(len(operator[0][1]))
    return [[sum(float(w) * v[i] * v[j] for w, v in operator) for j in side] for i in side]


def operator_of(kets: dict[str, Any]) -> list[list[complex]]:
    """Return Σ |v⟩⟨v| over the rows v, or nothing if there is none."""
    imaginary = kets.get("im", [[0] * len(row) for row in kets["re"]])
    rows = [list(map(complex, *parts)) for parts in zip(kets["re"], imaginary, strict=True)]
    side = range(len(rows[0]) if rows else 0)
    return [[sum(v[i] * v[j].conjugate() for v in rows) for j in side] for i in side]


def close(first: Any, second: Any, within: float = _CLOSE) -> bool:
    """Tell whether two numbers, or nested lists of them, differ by rounding alone."""
    if not isinstance(second, list):
        return bool(abs(first - second) <= within)
    if not first and second and isinstance(second[0], list) and not isinstance(second[0][0], list):
        return not any(map(any, second))
    pairs = zip(first, second, strict=True)
    return len(first) == len(second) and all(close(*pair, within) for pair in pairs)
