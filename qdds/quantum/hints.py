"""The types of public arguments and results, for an editor to show."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

from qdds.arrays import Array


class Qobj(Protocol):
    """A QuTiP object, which is recognised without importing QuTiP."""

    def full(self) -> Array: ...


class SparseMatrix(Protocol):
    """A SciPy sparse matrix or array."""

    def toarray(self) -> Array: ...


OperatorLike: TypeAlias = ArrayLike | Qobj | SparseMatrix
"""A matrix or a ket: a NumPy array, a nested list, a sparse matrix or a QuTiP object."""

Operator: TypeAlias = Array | Any
"""A matrix in a result: a NumPy array, or a QuTiP object if the arguments were such."""

Indices: TypeAlias = int | Sequence[int]
"""The number of a subsystem or its dimension, or a list of them."""
