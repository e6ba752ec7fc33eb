"""A problem's operators, apart from its values, and what follows from them alone.

The points of a scan share one `Structure`, so each of these steps is taken once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.presolve.span import Span, span_of
from qdds.qkd.memory import remembered
from qdds.qkd.operators.objective import EPSILON, OutputBlock, output_blocks
from qdds.qkd.operators.rows import Rows
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.stack import Stack


@dataclass(frozen=True, eq=False)
class Structure:
    """The rows' operators and G. It never changes, so its identity stands for its content."""

    operators: Stack
    magnitudes: Array
    """A bound on each operator's norm that no cancellation has lowered: its rounding scale."""
    blocks: list[OutputBlock]

    @cached_property
    def nbytes(self) -> int:
        return self.operators.nbytes + sum(block.kraus.nbytes for block in self.blocks)

    @property
    def side(self) -> int:
        return self.operators.side

    @property
    def is_complex(self) -> bool:
        return self.operators.is_complex

    @cached_property
    def keys(self) -> int:
        """The most key values that a block of G's output has."""
        return max((len(block.sectors()) for block in self.blocks), default=1)

    @cached_property
    def norms(self) -> Array:
        """Each operator's size after any cancellation, and no less than its rounding error."""
        return np.maximum(_norms(self.operators), EPSILON * self.magnitudes)

    @cached_property
    def sight(self) -> Array:
        """G*(I), whose expectation is the trace of G's output."""
        parts = (block.kraus.reshape(-1, self.side) for block in self.blocks)
        tall = np.concatenate([np.zeros((0, self.side)), *parts])
        return tall.conj().T @ tall

    @cached_property
    def seen(self) -> float:
        """The trace of G at the identity."""
        return float(self.sight.trace().real)

    @cached_property
    def packed(self) -> Array:
        """Each operator at unit magnitude, on the `packed_places`."""
        return self.operators.packed() / self.magnitudes[:, None]

    @remembered
    def after(self, transform: Array) -> Structure:
        """Return the structure as a function of X, where `rho = transform X transform^H`."""
        sizes = self.operators.having(abs(self.operators.entries)).congruence(abs(transform))
        return replace(self.on(transform), magnitudes=_norms(sizes))

    @remembered
    def on(self, basis: Array) -> Structure:
        """Return the structure on the span of orthonormal columns, with the same rounding scale."""
        blocks = [block.after(basis) for block in self.blocks]
        return Structure(self.operators.congruence(basis), self.magnitudes, blocks)

    @remembered
    def span(self, chosen: Array, tolerance: float) -> Span:
        """Return the packed span of some rows. `mix` and `relations` are multipliers of all."""
        basis, mix, relations = span_of(self.packed[chosen], tolerance)
        return Span(basis, self.spread(mix, chosen), self.spread(relations, chosen))

    def spread(self, multipliers: Array, chosen: Array) -> Array:
        """Take multipliers of some rows at unit magnitude to multipliers of all the rows."""
        spread = np.zeros((*multipliers.shape[:-1], len(chosen)))
        spread[..., chosen] = multipliers / self.magnitudes[chosen]
        return spread


class Data(NamedTuple):
    """A structure, and its rows with their values."""

    structure: Structure
    rows: Rows

    @classmethod
    def of(cls, problem: KeyRateProblem) -> Data:
        """Gather a problem's constraints, with the trace first and the total deviation last."""
        ball, operators = problem.total_deviation, problem.stack("operators")
        operators = Stack.of(np.concatenate([operators.whole(), ball[0]])) if ball else operators
        structure = _structure(operators, problem.kraus, problem.stack("key_projectors"))
        return cls(structure, Rows.of(problem, structure.operators, structure.magnitudes))

    def after(self, transform: Array | None) -> Data:
        """Return the data as a function of X, where `rho = transform X transform^H`."""
        return self if transform is None else self.within(self.structure.after(transform))

    def within(self, structure: Structure) -> Data:
        """Return the same values for other operators."""
        return Data(structure, Rows(structure.operators, structure.magnitudes, *self.rows[2:]))


@remembered
def _structure(operators: Stack, kraus: Array, projectors: Stack) -> Structure:
    operators = operators.after_identity()
    return Structure(operators, _norms(operators), output_blocks(kraus, projectors))


def _norms(operators: Stack) -> Array:
    norms = operators.norms()
    return np.where(norms > 0, norms, 1.0)
