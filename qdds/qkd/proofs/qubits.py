"""The states of BB84, and the comparison of a file's kets with them, in floating point."""

from typing import Any

_CLOSE = 1e-12
QUBITS: dict[str, list[list[float]]] = {
    "H": [[1, 0], [0, 0]],
    "V": [[0, 0], [0, 1]],
    "D": [[0.5, 0.5], [0.5, 0.5]],
    "A": [[0.5, -0.5], [-0.5, 0.5]],
}


def state_name(kets: dict[str, Any]) -> str | None:
    """Return H, V, D or A, if the kets are that state."""
    return next((name for name, own in QUBITS.items() if close(operator_of(kets), own)), None)


def operator_of(kets: dict[str, Any]) -> list[list[complex]]:
    """Return Σ |v⟩⟨v| over the rows v, or nothing if there is none."""
    imaginary = kets.get("im", [[0] * len(row) for row in kets["re"]])
    rows = [list(map(complex, *parts)) for parts in zip(kets["re"], imaginary, strict=True)]
    side = range(len(rows[0]) if rows else 0)
    return [[sum(v[i] * v[j].conjugate() for v in rows) for j in side] for i in side]


def close(first: Any, second: Any) -> bool:
    """Tell whether two numbers, or nested lists of them, differ by rounding alone."""
    if not isinstance(second, list):
        return bool(abs(first - second) <= _CLOSE)
    if not first and second and isinstance(second[0], list) and not isinstance(second[0][0], list):
        return not any(map(any, second))
    return len(first) == len(second) and all(map(close, first, second))
