"""States: the checks on the way in, and QuTiP objects on the way out."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from qdds.arrays import Array, as_array, coarseness, tolerance_of
from qdds.errors import InputError
from qdds.quantum.operators import (
    TOLERANCE,
    as_hermitian,
    is_qobj,
    lowest,
    positive_part,
    real_if_close,
)
from qdds.quantum.spectra import without_rounding
from qdds.quantum.subsystems import Dims, as_dims


@dataclass(frozen=True)
class Space:
    """A system's tensor factors, and whether its user works in QuTiP."""

    dims: Dims
    qutip: bool = False

    @property
    def side(self) -> int:
        """The dimension of the whole system."""
        return prod(self.dims)

    def export(self, matrix: Array) -> Any:
        """Return an operator on this space in the form that the user gave theirs."""
        if not self.qutip:
            return matrix
        import qutip

        return qutip.Qobj(matrix, dims=[list(self.dims)] * 2)


def space_of(value: Any, side: int, dims: Any = None) -> Space:
    """Return the space that `value` acts on: `dims` if given, or else a QuTiP object's own."""
    own = None
    if is_qobj(value):
        own = as_dims(max(value.dims, key=np.prod), "the QuTiP object's dims", side)
    if dims is None:
        return Space(own or (side,), is_qobj(value))
    given = as_dims(dims, "dims", side)
    if own and not _cuts(own) <= _cuts(given) and not _cuts(given) <= _cuts(own):
        raise InputError(f"dims {given} contradict the QuTiP object's dims {own}")
    return Space(given, is_qobj(value))


def _cuts(dims: Dims) -> set[int]:
    return {prod(dims[:count]) for count in range(len(dims) + 1)}


def as_positive(value: Any, name: str) -> Array:
    """Return `value` as a positive semidefinite matrix."""
    matrix = as_hermitian(value, name)
    least = lowest(matrix)
    if least < -tolerance_of(value, TOLERANCE) * np.abs(matrix).max():
        raise InputError(f"{name} is not positive semidefinite: it has the eigenvalue {least:.3g}")
    if (times := coarseness(value)) > 1:
        matrix = without_rounding(matrix, times)
        matrix = positive_part(matrix) if lowest(matrix) < -1e-15 * abs(matrix).max() else matrix
    return real_if_close(matrix)


def as_state(value: Any, name: str) -> Array:
    """Return a density matrix, or the projector on a normalised vector."""
    array = as_array(value.full() if is_qobj(value) else value, name)
    tolerance = tolerance_of(value, TOLERANCE)
    if array.size and (array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)):
        return _projector(
            array.conj() if getattr(value, "isbra", False) else array, name, tolerance
        )
    matrix = as_positive(value, name)
    trace = float(np.trace(matrix).real)
    if abs(trace - 1) > tolerance:
        raise InputError(
            f"{name} is not a state: its trace is {trace:.10g}, off 1 by {abs(trace - 1):.3g}; "
            "divide it by its trace if that is intended"
        )
    return matrix if abs(trace - 1) < 1e-15 else matrix / trace


def _projector(vector: Array, name: str, tolerance: float) -> Array:
    norm = float(np.linalg.norm(vector))
    if abs(norm - 1) > tolerance:
        hint = ""
        if abs(vector.sum() - 1) < tolerance:
            hint = "; its entries sum to 1, so if they are probabilities pass numpy.diag of them"
        raise InputError(
            f"{name} is not a state vector: its norm is {norm:.10g}, "
            f"off 1 by {abs(norm - 1):.3g}{hint}"
        )
    return real_if_close(np.outer(vector, vector.conj()) / norm**2)


def as_split_state(value: Any, dims: Any, name: str) -> tuple[Array, Space]:
    """Return a state of two or more subsystems, and its space."""
    state = as_state(value, name)
    space = space_of(value, len(state), dims)
    if len(space.dims) < 2:
        raise InputError(f"dims must split {name}, of side {len(state)}, into two or more factors")
    return state, space
