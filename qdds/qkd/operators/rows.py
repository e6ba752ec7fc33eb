"""All the constraints of a key-rate problem as one stack of rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.presolve.span import span_of
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.stack import Stack

_NOISE = 1e-15


class Rows(NamedTuple):
    """The constraints `low <= tr(operator rho) <= high`, with finite ends. The trace comes first.

    The rows from `first_deviation` on have `low = high`, and may miss by `radius` in all.
    """

    operators: Stack
    magnitudes: Array
    """The rounding scale of each operator."""
    low: Array
    high: Array
    first_deviation: int
    radius: float

    @classmethod
    def of(cls, problem: KeyRateProblem, operators: Stack, magnitudes: Array) -> Rows:
        """Join a problem's values with its stack of operators."""
        first, ball = len(problem.low) + 1, problem.total_deviation
        low, high = ends = np.ones((2, len(operators)))
        # No state reaches twice the norm, so moving a far end there changes nothing.
        reach = 2 * magnitudes[1:first]
        low[1:first] = np.maximum(problem.low, np.minimum(-reach, problem.high))
        high[1:first] = np.minimum(problem.high, np.maximum(reach, problem.low))
        if ball:
            ends[:, first:] = ball.values
        return cls(operators, magnitudes, low, high, first, ball.radius if ball else 0.0)

    def widened(self, share: float) -> Rows:
        """Return the rows with `share` of each one's magnitude as further room, but the trace."""
        room = share * self.magnitudes
        radius = self.radius + float(room[self.first_deviation :].sum())
        room[0] = room[self.first_deviation :] = 0
        return self._replace(low=self.low - room, high=self.high + room, radius=radius)

    def ends(self) -> tuple[Array, Array]:
        """Return the interval that each row is held to, taken alone."""
        if not self.radius:
            return self.low, self.high
        room = self.radius * (np.arange(len(self.low)) >= self.first_deviation)
        return self.low - room, self.high + room

    def least(self, y: Array) -> Array:
        """Return the least `sum y_i tr(operator_i rho)` that the rows allow, for each y."""
        total = np.minimum(y * self.low, y * self.high).sum(axis=-1)
        if self.radius:
            return total - self.radius * abs(y[..., self.first_deviation :]).max(axis=-1)
        return total

    def misses(self, values: Array) -> Array:
        """Return each row's signed excess over its interval, or its share of the total's."""
        excess = values - np.minimum(np.maximum(values, self.low), self.high)
        if self.radius:
            deviations = excess[self.first_deviation :]
            deviations *= 1 - self.radius / max(abs(deviations).sum(), self.radius)
        return excess

    def disproof(self, weights: Array, identity: Array) -> float:
        """Return by what share of their size the rows are missed, as this combination shows.

        `identity` is the combination that gives I. Taking it away leaves a semidefinite operator,
        whose mean value has the wrong sign if the rows conflict.
        """
        spectrum = np.linalg.eigvalsh(self.operators.combined(weights))
        negative = np.array([weights - spectrum[-1] * identity, spectrum[0] * identity - weights])
        sizes = (abs(weights) + abs(spectrum).max() * abs(identity)) @ self.magnitudes
        return float(self.least(negative).max() / sizes)


class Conflict(Exception):
    """A sign that no state fits. It blames the rows with a share in the combination `weights`."""

    def __init__(self, rows: Rows, weights: Array, detail: str = "") -> None:
        self.weights = weights
        shares = abs(weights) * rows.magnitudes
        blamed = np.flatnonzero(shares >= 1e-4 * shares.max())
        listed = [row - 1 for row in blamed if 0 < row < rows.first_deviation]
        names = [f"constraints[{index}]" for index in listed[:40]]
        names += [f"{len(listed) - 40} more"] * (len(listed) > 40)
        names += ["total_deviation"] * int(blamed[-1] >= rows.first_deviation)
        names += ["tr(rho) = 1"] * int(blamed[0] == 0)
        together = ", ".join(names[:-1]) + " and " * (len(names) > 1) + names[-1]
        super().__init__(
            f"no state fits {together}{detail}. If these are measured values, give them as "
            "intervals, (operator, low, high), that allow for their statistical error"
        )


def is_real(matrices: Array) -> bool:
    """Tell whether any imaginary part is no more than rounding."""
    return matrices.dtype.kind != "c" or abs(matrices.imag).max() <= _NOISE * abs(matrices).max()


def real_parts(rows: Rows) -> tuple[Rows, Array] | None:
    """Return real rows with the same minimum, if a real objective allows it, and their origin.

    The real part of a feasible state is feasible and no worse if the rows are closed under
    conjugation. Row i of the matrix returned combines the given rows into real row i, so it takes
    multipliers back.
    """
    count, sizes, entries = len(rows.low), rows.magnitudes, rows.operators.entries
    if _is_plainly_complex(rows):
        return None
    unit = entries / sizes[:, None]
    low, high = rows.low / sizes, rows.high / sizes
    origin = np.eye(count)
    alone = np.arange(count) < rows.first_deviation
    pending = abs(unit.imag).max(axis=1) > _NOISE

    # Every real state meets an imaginary row that allows zero.
    idle = pending & alone & (abs(unit.real).max(axis=1) <= _NOISE)
    idle &= (low <= _NOISE) & (high >= -_NOISE)
    origin[idle] = 0
    pending &= ~idle

    probe = np.random.default_rng(0).normal(size=unit.shape[1:]) if pending.any() else None
    if probe is not None:
        marks = entries @ probe + rows.low + np.pi * rows.high + ~alone
        for row in np.flatnonzero(pending):
            twin = abs(marks - marks[row].conjugate()).argmin()
            gap = abs(entries[twin] - entries[row].conj()).max() / sizes[row]
            ends = np.array([rows.low[[row, twin]], rows.high[[row, twin]]])
            same = (
                np.allclose(ends[:, 0], ends[:, 1], rtol=_NOISE, atol=0)
                and alone[row] == alone[twin]
            )
            if gap <= _NOISE and same and twin != row:
                origin[row, [row, twin]], pending[row] = 0.5, False

    if pending.any():
        fixed = np.flatnonzero(alone & (low == high))
        span = span_of(unit[fixed].view(float), 1e-8)
        parts = (1j * unit[pending].imag).view(float)
        weights = parts @ span.basis.T @ span.mix
        weights[abs(weights) < 1e-13] = 0
        if abs(weights @ unit[fixed].view(float) - parts).max() > 10 * _NOISE:
            return None
        if abs(weights @ low[fixed]).max() > 10 * _NOISE:
            return None
        origin[np.ix_(pending, fixed)] -= weights * sizes[pending, None] / sizes[fixed]

    real = rows.operators.having(np.where(idle[:, None], 0, entries.real))
    low, high = np.where(idle, 0, rows.low), np.where(idle, 0, rows.high)
    return rows._replace(operators=real, low=low, high=high), origin


def _is_plainly_complex(rows: Rows) -> bool:
    """Tell whether a few entries show that the rows' span is not closed under conjugation."""
    sample = rows.operators.entries[:, : len(rows.low) + 8] / rows.magnitudes[:, None]
    floats, conjugate = sample.view(float), (np.arange(len(sample)) @ sample.conj()).view(float)
    gram = floats @ floats.T + 1e-13 * np.eye(len(floats))
    outside = conjugate - np.linalg.solve(gram, floats @ conjugate) @ floats
    return bool(np.linalg.norm(outside) > 1e-3 * len(sample))
