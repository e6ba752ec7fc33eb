"""The states within a purified distance of a given one, for the smooth min-entropy.

For rho = V V^H and c^2 = 1 - epsilon^2, it is enough to search the matrices c^2 W W^H with
W = V + (epsilon/c) Z, Re tr V^H Z >= 0 and |Z| <= 1. So the program has an interior whatever
rho's rank, and is as well scaled at epsilon = 1e-9 as at 0.1.
"""

import numpy as np
from scipy import optimize

from qdds import model
from qdds.arrays import Array
from qdds.model.expression import Expression, Variable
from qdds.quantum.operators import dagger, inner


class Ball:
    """An unknown W, for a factor V of rho."""

    def __init__(self, factor: Array, epsilon: float) -> None:
        self.factor, self.epsilon = factor, epsilon
        self.fidelity = (1 - epsilon) * (1 + epsilon)
        self.radius = epsilon / np.sqrt(self.fidelity)
        side, rank = factor.shape
        self._top, self._bottom = np.split(np.eye(side + rank), [side], axis=1)
        # A packed matrix holds its column j in 2j + 1 entries, two for each row above the diagonal.
        rows = (np.arange(side, side + rank)[:, None] ** 2 + np.arange(2 * side)).ravel()
        self._shift = Variable((side + rank,), rows, positive=False, unit_trace=False)
        self._centre = self._top @ factor @ self._bottom.T
        self._centre = self._centre + dagger(self._centre)

    def constraints(self) -> list[model.Constraint]:
        """Return what confines Z."""
        gram = model.hermitian(self.factor.shape[1])
        corners = self._top @ self._top.T + model.congruence(self._bottom, gram)
        return [
            self._shift + corners >> 0,
            model.trace(gram) <= 1,
            model.expectation(self._centre, self._shift) == 0,
        ]

    def under(self, cover: Expression) -> model.Constraint:
        """Return W W^H <= `cover`, by a Schur complement. Its dual starts with that of `cover`."""
        corners = model.congruence(self._top, cover) + self._bottom @ self._bottom.T
        return self.radius * self._shift + self._centre + corners >> 0

    def point(self, result: model.Result) -> Array:
        """Return a subnormalised state in the ball, from a solver's nearly feasible one."""
        shift = self._top.T @ result[self._shift] @ self._bottom
        shift = shift - inner(self.factor, shift) * self.factor
        factor = self.factor + self.radius * shift / max(float(np.linalg.norm(shift)), 1.0)
        return self.fidelity * factor @ dagger(factor)

    def least(self, observable: Array) -> float:
        """Bound the expectation of a positive X over the ball from below.

        For every n > 0 it is at least c^2 / tr(rho (X + n)^-1) - n, which is written below without
        its cancellation.
        """
        values, vectors = np.linalg.eigh(observable)
        values, weights = values.clip(0), (abs(dagger(vectors) @ self.factor) ** 2).sum(axis=1)

        def bound(log: float) -> float:
            shares = weights / (values + np.exp(log))
            return float((shares @ values - self.epsilon**2) / shares.sum())

        found = optimize.minimize_scalar(lambda log: -bound(log), bounds=(-40, 40))
        return bound(found.x)
