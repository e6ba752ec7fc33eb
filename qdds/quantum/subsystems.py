"""Tensor factors. They are numbered from 0, leftmost first, as in `numpy.kron`."""

from collections.abc import Sequence
from math import prod
from typing import Any, TypeAlias

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.quantum.operators import as_count

Dims: TypeAlias = tuple[int, ...]


def as_dims(value: Any, name: str = "dims", side: int | None = None) -> Dims:
    """Return the dimensions of the subsystems, from a number, a list or QuTiP's `[dims, dims]`."""
    nested = isinstance(value, list) and len(value) == 2 and isinstance(value[0], list)
    if nested and value[0] == value[1]:
        value = value[0]
    dims = tuple(as_count(entry, name) for entry in as_vector(value, name))
    if not dims:
        raise InputError(f"{name} is empty")
    if side is not None and prod(dims) != side:
        raise InputError(f"{name} {dims} multiply to {prod(dims)}, but the matrix has side {side}")
    return dims


def as_subsystems(value: Any, dims: Dims, name: str) -> tuple[int, ...]:
    """Return one subsystem's number, or a list of them, as a sorted tuple."""
    numbers = as_vector(value, name)
    for number in numbers:
        if number not in range(len(dims)):
            hint = "subsystems count from 0" if len(dims) > 1 else "pass dims to split the system"
            raise InputError(f"{name} is {number:g}, but dims {dims} has no such subsystem; {hint}")
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{name} lists a subsystem twice")
    return tuple(sorted(int(number) for number in numbers))


def others(dims: Dims, subsystems: Sequence[int]) -> tuple[int, ...]:
    """Return the subsystems that are not listed."""
    return tuple(index for index in range(len(dims)) if index not in subsystems)


def tracing_kraus(kraus: Array, dims: Dims, over: Sequence[int]) -> Array:
    """Return the Kraus operators of a map, with outputs `dims`, followed by a partial trace."""
    kept = others(dims, over)
    order = [0, *(index + 1 for index in (*over, *kept)), len(dims) + 1]
    split = kraus.reshape(len(kraus), *dims, -1).transpose(order)
    return split.reshape(-1, prod(dims[index] for index in kept), kraus.shape[-1])


def partial_trace(matrix: Array, dims: Dims, over: Sequence[int]) -> Array:
    """Trace out the subsystems `over`."""
    kept = others(dims, over)
    side, order = prod(dims[index] for index in kept), (*kept, *over)
    split = matrix.reshape(dims + dims).transpose(*order, *(len(dims) + index for index in order))
    return np.einsum("ikjk->ij", split.reshape(side, len(matrix) // side, side, -1))


def partial_transpose(matrix: Array, dims: Dims, over: Sequence[int]) -> Array:
    """Transpose the subsystems `over`."""
    split = matrix.reshape(dims + dims)
    for index in over:
        split = split.swapaxes(index, len(dims) + index)
    return split.reshape(matrix.shape)


def permuted(matrix: Array, dims: Dims, order: Sequence[int]) -> Array:
    """Put the subsystems in this order."""
    split = matrix.reshape(dims + dims)
    return split.transpose(*order, *(len(dims) + index for index in order)).reshape(matrix.shape)
