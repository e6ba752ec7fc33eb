"""What `key_rate` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property
from html import escape
from typing import Any

from qdds.arrays import Array
from qdds.qkd.proofs.certificate import Certificate


class Report:
    """A result that shows itself as a table, in a terminal and in a notebook."""

    def _table(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._table()
        width = 1 + max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}{value}" for name, value in rows)

    def _repr_html_(self) -> str:
        cell = "style='text-align: left'"
        rows = (
            f"<tr><th {cell}>{name}</th><td {cell}>{escape(value)}</td></tr>"
            for name, value in self._table()
        )
        return f"<table>{''.join(rows)}</table>"


class Timed(Report):
    """A result with a `rate` in bits a signal, and perhaps a `clock_rate` in signals a second."""

    clock_rate: float | None

    @property
    def rate(self) -> float:
        raise NotImplementedError

    @property
    def bits_per_second(self) -> float | None:
        return None if self.clock_rate is None else self.rate * self.clock_rate

    def _speed(self) -> list[tuple[str, str]]:
        if (speed := self.bits_per_second) is None:
            return []
        return [("speed", f"{rounded(speed, 8)} bits per second at {self.clock_rate:.6g} Hz")]


@dataclass(frozen=True, repr=False, eq=False)
class KeyRate(Timed):
    """Bounds on a key rate, in bits per signal.

    Attributes
    ----------
    rate
        The rate to quote: `lower`, or 0 if that is negative.
    lower, upper
        Signed bounds on `weight * H - leak`.
    leak
        The problem's leak.
    state
        A density matrix that fits the constraints and gives `upper`: the best attack found.
    iterations
        The solver's iterations, over all attempts.
    certificate
        A proof of `lower`, which can be saved and checked without the solver.
    clock_rate, bits_per_second
        The signals sent in a second and `rate` times that; or None, if the problem has no clock.
    notes
        For measured counts, the `analysis` that ran and any `ignored` columns.
    """

    lower: float
    upper: float
    leak: float
    state: Array
    iterations: int
    _certify: Callable[[], Certificate]
    notes: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    clock_rate: float | None = field(default=None, kw_only=True)

    @property
    def rate(self) -> float:
        return max(0.0, self.lower)

    @cached_property
    def certificate(self) -> Certificate:
        return self._certify()

    def _table(self) -> list[tuple[str, str]]:
        rate = rounded(self.rate, 8)
        return [
            ("rate", f"{rate} bits per signal" + ("" if self.rate else " (no key)")),
            *self._speed(),
            ("lower", rounded(self.lower, 12)),
            ("upper", rounded(self.upper, 12, up=True)),
            ("leak", f"{self.leak:.12g}"),
            ("iterations", str(self.iterations)),
            *self.notes.items(),
        ]

    def _details(self) -> dict[str, Any]:
        """Return what a kind of result adds to the command's JSON."""
        return {}


def rounded(bound: float, digits: int, up: bool = False) -> str:
    """Print a bound so that it is still one."""
    context = Context(digits, ROUND_CEILING if up else ROUND_FLOOR)
    return f"{float(context.create_decimal(bound)):.{digits}g}"
