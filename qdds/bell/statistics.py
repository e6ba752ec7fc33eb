"""What a Bell test has shown, as constraints on the table `p[a, b, x, y]`."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, as_array
from qdds.bell.relaxation import Relaxation, Rows, require_size
from qdds.bell.words import ALICE, BOB, Level, projector, times
from qdds.blocks import EQ, LP, SDP
from qdds.blocks.block import Block
from qdds.core.problem import Problem
from qdds.core.solver import solve
from qdds.errors import InfeasibleError, InputError, SolverError

TABLE_ERROR = 1e-8
"""How far typed or rounded data may be from a quantum table."""
ADVICE = (
    "If these are measured frequencies, give them as intervals, (low, high), that allow for "
    "their statistical error"
)

_MARGIN = 1e-7
"""How far inside the relaxation the solver's data lies."""


@dataclass(frozen=True)
class Statistics:
    """The constraints `low[i] <= sum(expressions[i] * p) <= high[i]`.

    If every row is an equality, the rows are independent.
    """

    expressions: Array
    low: Array
    high: Array

    @classmethod
    def of_table(cls, table: Any, level: Level) -> Statistics:
        """Read `p[a, b, x, y]`, or a pair (low, high) of such tables."""
        low, high = _ends(table)
        require_size(low.shape, level, 0)
        _require_normalised(low, high)
        _require_no_signal(low, high)
        if (low != high).any():
            units = np.eye(low.size).reshape(-1, *low.shape)
            return cls(units, low.ravel(), high.ravel())
        expressions = _collins_gisin(low.shape)
        values = np.tensordot(expressions, low, 4)
        return cls(expressions, values, values)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of Alice's outcomes, Bob's outcomes, her settings and his."""
        return self.expressions.shape[1:]

    def rows(self, relaxation: Relaxation, noise: float = 0.0) -> Rows:
        """Return the constraints on the moments, eased by `noise`."""
        matrix = np.tensordot(self.expressions, table_of_moments(relaxation, self.shape), 4)
        down, up = self._easing()
        return Rows(matrix, self.low + noise * down, self.high + noise * up)

    def _easing(self) -> tuple[Array, Array]:
        """Exact values move towards white noise, and intervals widen."""
        if (self.low != self.high).any():
            return -np.ones(len(self.low)), np.ones(len(self.low))
        white = self.expressions.sum(axis=(1, 2, 3, 4)) / (self.shape[0] * self.shape[1])
        return white - self.low, white - self.low

    def noise_to_solve(self, level: Level) -> float:
        """Return the noise that takes the data well inside the relaxation; often none.

        On the edge no dual solution is optimal, and just beyond it any bound would follow. The dual
        of the eased data is a Bell inequality, so it holds for the data as given too.

        Raises
        ------
        InfeasibleError
            If the data is outside the relaxation by more than rounding.
        """
        relaxation = Relaxation.of(self.shape, level)
        (matrix, low, high), (down, up) = self.rows(relaxation), self._easing()
        constant, matrix, block = matrix[:, 0], matrix[:, 1:], relaxation.block
        cost = np.eye(1, matrix.shape[1] + 1, matrix.shape[1])
        padded = sparse.hstack([block.A, sparse.csr_array((len(block.b), 1))])
        blocks: list[Block] = [SDP(padded, block.b, **block.arguments), LP(cost, [1e-3])]
        if (low == high).all():
            blocks.append(EQ(np.c_[matrix, -down], low - constant))
        else:
            both = np.r_[np.c_[matrix, -down], np.c_[-matrix, up]]
            blocks.append(LP(both, np.r_[constant - low, high - constant]))
        solution = solve(Problem(cost, blocks), 1e-10, presolve=False)
        least = min(solution.objective, solution.dual_objective)
        if not abs(solution.objective - solution.dual_objective) < 1e-6:
            raise SolverError(f"the test of the table ended as {solution.status!r}")
        if least > TABLE_ERROR:
            remedy = "of white noise" if (low == high).all() else "more at each interval's ends"
            raise InfeasibleError(
                "no quantum devices give this table: it lies outside the NPA relaxation, and would "
                f"need {least:.2g} {remedy} to enter it. {ADVICE}"
            )
        return max(0.0, solution.objective + _MARGIN)


def table_of_moments(relaxation: Relaxation, shape: tuple[int, ...]) -> Array:
    """Return each `p[a, b, x, y]` as a combination of the moments."""
    rows = [
        relaxation.row(times(projector(ALICE, x, a, shape[0]), projector(BOB, y, b, shape[1])))
        for a, b, x, y in np.ndindex(shape)
    ]
    return np.reshape(rows, (*shape, -1))


def as_table(value: Any, name: str, forms: str = "", pair: bool = False) -> Array:
    """Return a real array with the axes a, b, x and y; if `pair` allows it, two of them."""
    table = as_array(value, name)
    shape = table.shape[1:] if pair and table.ndim == 5 and len(table) == 2 else table.shape
    if table.dtype.kind == "c" or len(shape) != 4 or min(shape[:2]) < 2 or not table.size:
        raise InputError(
            f"{name} must be real, with the axes [a, b, x, y] and at least two outcomes for each "
            f"party{forms}, but has shape {table.shape}"
        )
    return table


def _ends(value: Any) -> tuple[Array, Array]:
    table = as_table(value, "table", ", or be a pair (low, high) of such tables", pair=True)
    low, high = (table, table) if table.ndim == 4 else table
    for at in np.argwhere(low > high):
        raise InputError(f"table is (low, high), but at {at.tolist()} low is above high")
    for at in np.argwhere((high < -TABLE_ERROR) | (low > 1 + TABLE_ERROR)):
        raise InputError(
            f"table holds probabilities, so p{at.tolist()} cannot be {low[tuple(at)]:.12g}. "
            "Divide counts by the total for their pair of settings"
        )
    return low.clip(0, 1), high.clip(0, 1)


def _require_normalised(low: Array, high: Array) -> None:
    least, most = low.sum(axis=(0, 1)), high.sum(axis=(0, 1))
    for x, y in np.argwhere((least > 1 + TABLE_ERROR) | (most < 1 - TABLE_ERROR)):
        total = least[x, y] if least[x, y] > 1 else most[x, y]
        raise InputError(
            f"table[:, :, {x}, {y}] sums to {total:.12g}, not 1. The axes are [a, b, x, y], and a "
            "round with no click needs an outcome too. Give rounded values as (low, high)"
        )


def _require_no_signal(low: Array, high: Array) -> None:
    parties = ("Alice", "Bob", (0, 1, 2, 3)), ("Bob", "Alice", (1, 0, 3, 2))
    for own, other, axes in parties:
        least, most = (end.transpose(axes).sum(axis=1) for end in (low, high))
        gaps = least.max(axis=2) - most.min(axis=2)
        if gaps.max() > TABLE_ERROR:
            outcome, setting = np.unravel_index(gaps.argmax(), gaps.shape)
            raise InfeasibleError(
                f"the table signals: {own}'s probability of outcome {outcome} for setting "
                f"{setting} changes by {gaps.max():.2g} with {other}'s setting. {ADVICE}"
            )


def _collins_gisin(shape: tuple[int, ...]) -> Array:
    """Return expressions for the marginals and joint probabilities of all but the last outcomes."""
    alice, bob = (
        [(slice(None), 0), *product(range(outcomes - 1), range(settings))]
        for outcomes, settings in (shape[::2], shape[1::2])
    )
    expressions = np.zeros((len(alice) * len(bob), *shape))
    for expression, ((a, x), (b, y)) in zip(expressions, product(alice, bob), strict=True):
        expression[a, b, x, y] = 1
    return expressions[1:]
