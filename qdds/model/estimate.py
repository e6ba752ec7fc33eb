"""A result that behaves as the number that it estimates."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from qdds.arrays import Array
from qdds.printable import html_table

_T = TypeVar("_T")


def _on_value(operation: Callable[[Any, Any], _T]) -> Callable[[Any, Any], _T]:
    """Make a method that does an operation on `value`, and anything that a number can meet."""

    def method(self: "Estimate", other: Any) -> _T:
        return operation(self.value, other.value if isinstance(other, Estimate) else other)

    return method


class Estimate:
    """A `value` between `lower` and `upper`.

    It formats, rounds, compares and does arithmetic as `value`, and is a table in a notebook. A
    value that its error cannot tell from 0 is shown as 0.
    """

    value: float
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.value

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.value, dtype)

    def __round__(self, digits: int | None = None) -> float:
        return round(self._shown, digits)

    def __format__(self, spec: str) -> str:
        return format(self._shown, spec) if spec else repr(self)

    def __hash__(self) -> int:
        return hash(self.value)

    def __neg__(self) -> float:
        return -self.value

    def __abs__(self) -> float:
        return abs(self.value)

    __eq__ = _on_value(operator.eq)
    __lt__, __le__ = _on_value(operator.lt), _on_value(operator.le)
    __gt__, __ge__ = _on_value(operator.gt), _on_value(operator.ge)
    __add__ = __radd__ = _on_value(operator.add)
    __mul__ = __rmul__ = _on_value(operator.mul)
    __sub__, __rsub__ = _on_value(operator.sub), _on_value(lambda a, b: b - a)
    __truediv__, __rtruediv__ = _on_value(operator.truediv), _on_value(lambda a, b: b / a)
    __pow__, __rpow__ = _on_value(operator.pow), _on_value(lambda a, b: b**a)

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> list[tuple[str, ...]]:
        numbers = {"value": self._shown, "lower": self.lower, "upper": self.upper}
        return [(name, f"{number:.9g}") for name, number in numbers.items()]

    @property
    def _shown(self) -> float:
        return 0.0 if self._is_zero else self.value

    @property
    def _is_zero(self) -> bool:
        return self.lower <= 0 <= self.upper
