"""The back end for one entropy of a variable under few constraints, whose steps are compiled."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from qdds.arrays import Array, dense
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.core.newton.range_space import pivots_of
from qdds.core.newton.system import NewtonSystem
from qdds.kernels.compiled.interfaces import System
from qdds.kernels.compiled.whitened import Whitened, whitened_system


def whitened_record(form: Form, start: int, convex_rows: Array) -> Whitened | None:
    """Return the system of a form whose entropy has these rows K, unless a variable is free."""
    bound, pivots, scales = pivots_of(form)
    if len(bound) < len(form.c):
        return None
    others, sets = np.delete(np.arange(len(form.b)), pivots), form.set_rows
    C = np.zeros((len(others), sets))
    C[:, pivots] = dense(form.A[others]) / scales
    C[others < sets, others[others < sets]] = -1
    sight = convex_rows.conj().T @ convex_rows
    return Whitened(C, form.b.copy(), form.c.copy(), pivots, scales, others, start, sight)


class WhitenedSystem(NewtonSystem):
    """Takes compiled steps until one fails. Interpreted steps go to the system of `fallback`."""

    name = "whitened conjugate gradients"

    def __init__(self, form: Form, record: Whitened, fallback: Callable[[], NewtonSystem]) -> None:
        super().__init__(form)
        self.record, self.fallback, self.has_failed = record, fallback, False

    @cached_property
    def successor(self) -> NewtonSystem:
        return self.fallback()

    def compiled(self) -> System | None:
        return self.successor.compiled() if self.has_failed else whitened_system(self.record)

    def sharpen(self) -> bool:
        had_failed, self.has_failed = self.has_failed, True
        return not had_failed or self.successor.sharpen()

    def factor(self, metrics: Sequence[Local]) -> None:
        self.successor.factor(metrics)

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        return self.successor.solve(p, d, q)
