"""A map that acts on some subsystems, and leaves the others alone."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.quantum.subsystems import Dims, as_subsystems, others


class Placement(NamedTuple):
    """Where a map acts: on the subsystems `on` of `dims`, in that order, which become `outputs`."""

    dims: Dims
    on: tuple[int, ...]
    outputs: Dims

    @classmethod
    def of(cls, on: Any, dims: Dims, source: Dims, target: Dims) -> "Placement":
        """Check that a map from the factors `source` to `target` can act on these subsystems."""
        as_subsystems(on, dims, "on")
        on = tuple(int(index) for index in as_vector(on, "on"))
        taken = tuple(dims[index] for index in on)
        if not on or prod(taken) != prod(source):
            raise InputError(
                f"the channel takes dimension {prod(source)}, but on={list(on)} picks "
                f"dimension {prod(taken)} from dims {dims}"
            )
        return cls(dims, on, taken if source == target else target)

    @property
    def rest(self) -> int:
        """The dimension of all that is left alone."""
        return prod(self.dims[index] for index in others(self.dims, self.on))

    @property
    def output_dims(self) -> Dims:
        """The factors of the whole output."""
        factors = (*self.outputs, *(self.dims[index] for index in others(self.dims, self.on)))
        return tuple(factors[index] for index in self._output_order())

    def split(self, rows: Array) -> Array:
        """Turn a last axis over the whole input into two: what is acted on, and the rest."""
        lead, order = rows.shape[:-1], (*self.on, *others(self.dims, self.on))
        moved = rows.reshape(-1, *self.dims).transpose(0, *(1 + index for index in order))
        return moved.reshape(*lead, -1, self.rest)

    def joined(self, kraus: Array) -> Array:
        """Take operators into (the map's output) (x) (the rest) to the order of `output_dims`."""
        rest = (self.dims[index] for index in others(self.dims, self.on))
        split = kraus.reshape(len(kraus), *self.outputs, *rest, -1)
        order = (0, *(1 + index for index in self._output_order()), split.ndim - 1)
        return split.transpose(order).reshape(kraus.shape)

    def extended(self, kraus: Array) -> Array:
        """Return a map's Kraus operators on the whole system."""
        side = prod(self.dims)
        gather = self.split(np.eye(side)).reshape(side, kraus.shape[2], self.rest)
        whole = np.tensordot(kraus, gather, (2, 1)).swapaxes(2, 3)
        return self.joined(whole.reshape(len(kraus), -1, side))

    def _output_order(self) -> list[int]:
        """Each output takes the place of its input; if their numbers differ, of the first."""
        places = (
            self.on if len(self.on) == len(self.outputs) else [min(self.on)] * len(self.outputs)
        )
        return np.argsort([*places, *others(self.dims, self.on)], kind="stable").tolist()
