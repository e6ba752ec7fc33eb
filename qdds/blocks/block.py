"""A block: constraints of one type, `A x + b` in a product of sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdds.arrays import Array, Matrix, as_array, as_matrix, as_vector, coarseness
from qdds.blocks.barrier import Barrier
from qdds.errors import InputError


def is_absent(value: Any) -> bool:
    """Return whether `value` is None or, like an unused MATLAB cell, empty."""
    if isinstance(value, list | tuple):
        return not value
    return value is None or 0 in getattr(value, "shape", ())


class Block:
    """Constraints of one type on the rows `A x + b`.

    `A`, `b` and `arguments` are as the user gave them, so `type(block)(A, b, **arguments)` is the
    same block. The core sees only `_matrix` and `_shift`, which are real, and `_barriers`, whose
    sets take those rows in turn. A block with no barriers holds its rows at zero.
    """

    _allows_complex = False
    _allows_infinite = False

    def __init__(self, A: Any, b: Any) -> None:
        name = type(self).__name__
        self.A: Matrix = as_matrix(A, f"{name} block: A")
        self.b: Array = as_vector(b, f"{name} block: b", infinite=self._allows_infinite)
        if not len(self.b) and self.A.shape[1] == 0:
            self.A = np.zeros((0, 0))
        if self.A.shape[0] != len(self.b):
            raise InputError(f"{name} block: A has {self.A.shape[0]} rows, but b has {len(self.b)}")
        if not self._allows_complex and "c" in (self.A.dtype.kind, self.b.dtype.kind):
            raise InputError(f"{name} block: A and b must be real")
        self._is_single = any(coarseness(x) > 1 for x in (A, b) if hasattr(x, "dtype"))
        self.arguments: dict[str, Any] = {}
        self._matrix: Matrix = self.A
        self._shift: Array = self.b
        self._barriers: Sequence[Barrier] = ()
        self._idle: Array | None = None
        """The rows of constraints with an infinite bound, which the core never sees."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} block: {self.A.shape[0]} rows, {self.A.shape[1]} variables>"

    def _to_user(self, vector: Array) -> Array:
        """Take a dual vector over the core's rows to the user's rows."""
        return vector

    def _from_user(self, vector: Array) -> Array:
        """Take a dual vector over the user's rows to the core's rows."""
        return vector

    def _point_to_user(self, point: Array) -> Array:
        """Take a point of the barriers' sets to the user's rows."""
        return self._to_user(point)

    def _point_from_user(self, point: Array) -> Array:
        """Take a point over the user's rows to the barriers' sets."""
        return self._from_user(point)

    def _is_empty(self, **arguments: Any) -> bool:
        """Return whether there are no rows and no constraints; if so, record the arguments."""
        if len(self.b) or not all(map(is_absent, arguments.values())):
            return False
        self.arguments = {name: [] for name in arguments}
        return True

    def _sizes(self, sizes: Any, least: int = 1) -> list[int]:
        """Check a list of sizes, one for each constraint."""
        name = f"{type(self).__name__} block: sizes"
        values = as_array(sizes, name).reshape(-1)
        if (
            values.dtype.kind == "c"
            or not len(values)
            or np.any((values % 1 != 0) | (values < least))
        ):
            raise InputError(f"{name} must be whole numbers of at least {least}")
        return list(map(int, values.tolist()))

    def _expect_rows(self, count: int) -> None:
        """Refuse data whose rows don't match the sizes."""
        if count != len(self.b):
            name = type(self).__name__
            raise InputError(f"{name} block: the sizes need {count} rows, but A has {len(self.b)}")
