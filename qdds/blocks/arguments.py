"""Arguments with an entry for each constraint, and blocks whose barriers take other rows."""

from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix, as_array, as_vector
from qdds.blocks.block import Block
from qdds.errors import InputError


class ProjectedBlock(Block):
    """A block whose barriers see its rows in an orthonormal basis, perhaps of a subspace."""

    _basis: Matrix = None

    def _project(self, basis: Matrix) -> None:
        """Give the barriers `basis` times the rows."""
        self._basis = sparse.csr_array(basis)
        self._matrix, self._shift = self._basis @ self.A, self._basis @ self.b

    def _select(self, rows: Array, signs: Array | float = 1.0) -> None:
        """Give the barriers the listed rows, in that order and with those signs."""
        count = len(rows)
        if not np.array_equal(rows, np.arange(len(self.b))) or np.any(signs != 1):
            entries = (signs * np.ones(count), (np.arange(count), rows))
            self._project(sparse.csr_array(entries, shape=(count, len(self.b))))

    def _binding(self, lengths: Array, infinity: float) -> Array:
        """Mark the constraints whose first row is not `infinity`, and set the others' rows idle."""
        firsts = np.cumsum(lengths) - lengths
        binding = self.b[firsts] != infinity
        infinite = np.isinf(self.b)
        infinite[firsts[~binding]] = False
        if infinite.any():
            row = int(infinite.argmax())
            raise InputError(
                f"{type(self).__name__} block: b[{row}] is {self.b[row]}, but only a bound that "
                f"every point meets may be infinite: {infinity} in a constraint's first row"
            )
        if not binding.all():
            self._idle = np.repeat(~binding, lengths)
        return binding

    def _drop_infinite_bounds(self, lengths: Array, infinity: float) -> Array:
        """Give the barriers only the constraints that can bind, and return their lengths."""
        if np.isfinite(self.b).all():
            return lengths
        binding = self._binding(lengths, infinity)
        self._select(np.flatnonzero(np.repeat(binding, lengths)))
        return lengths[binding]

    def _to_user(self, vector: Array) -> Array:
        return vector if self._basis is None else vector @ self._basis

    def _from_user(self, vector: Array) -> Array:
        return vector if self._basis is None else self._basis @ vector


def depth(value: Any) -> int:
    """Return how deeply lists and arrays are nested in `value`, judged by first entries."""
    if sparse.issparse(value):
        return 2
    if isinstance(value, np.ndarray) and (value.dtype != object or not value.size):
        return value.ndim
    if isinstance(value, list | tuple | range | np.ndarray):
        return 1 + depth(value[0]) if len(value) else 1
    return 0


def per_constraint(value: Any, count: int, name: str) -> list[Any]:
    """Return `value` as a list with an entry for each of `count` constraints."""
    if sparse.issparse(value) or not depth(value):
        raise InputError(f"{name} must be a list with an entry for each constraint")
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries, but there are {count} constraints")
    return list(value)


def real_vector(value: Any, name: str, length: int | None = None) -> Array:
    """Return `value` as a real vector, with `length` entries if that is given."""
    vector = as_vector(value, name)
    if vector.dtype.kind == "c":
        raise InputError(f"{name} must be real")
    if length is not None and len(vector) != length:
        raise InputError(f"{name} must have {length} entries, but has {len(vector)}")
    return vector


def whole_pairs(value: Any, name: str, meaning: str) -> list[tuple[int, int]]:
    """Return one pair of whole numbers, or a list of pairs, as a list of pairs."""
    array = as_array(value, name)
    is_pairs = array.size == 2 or (array.size > 0 and array.shape[-1:] == (2,))
    if not is_pairs or array.dtype.kind == "c" or np.any((array % 1 != 0) | (array < 0)):
        raise InputError(f"{name} must be pairs {meaning} of whole numbers, none negative")
    return [(int(first), int(second)) for first, second in array.reshape(-1, 2).tolist()]
