"""The rings' gains and the marginal's multipliers, at which a Gibbs state is Eve's best reply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.cv.rings import RingLink

_STIFFNESS = 1e-9
"""Eve may move Alice's eigenvalues by this times y, which keeps y finite where they are tiny."""
_MOST_STEPS, _CLOSE = 60, 1e-10


class Gibbs(NamedTuple):
    """A state with these logarithms on each block's vectors, and a weight outside the levels."""

    logs: Array
    vectors: Array
    log_outside: float

    @classmethod
    def of(cls, exponent: Array, outside: float) -> tuple[Gibbs, float]:
        """Return the normalised exponential, and the logarithm of its trace."""
        values, vectors = np.linalg.eigh(exponent)
        top = max(values.max(), outside)
        total = top + np.log(np.exp(values - top).sum() + np.exp(outside - top))
        return cls(values - total, vectors, outside - total), total

    def matrices(self, values: Array) -> Array:
        """Return the blocks with other eigenvalues."""
        return (self.vectors * values[:, None]) @ self.vectors.swapaxes(1, 2)


class Prices:
    """The gains e of the rings, and then y, as one vector x.

    Eve pays `operators` · x on the levels, and `outside` · x beyond them.
    """

    def __init__(self, link: RingLink) -> None:
        self.expected, self.count = link.expected, len(link.expected)
        identity = np.eye(link.levels + 1)
        rings = link.rings[:-1].T[:, None, :, None] * identity
        self.operators = np.concatenate(
            [
                -np.broadcast_to(rings, (self.count, *link.classes.shape[1:])),
                link.classes - link.marginal[:, None, None, None] * identity,
            ]
        )
        self.outside = np.r_[-link.rings[-1], np.zeros(link.points)]

    def best(
        self, exponent: Array, outside: float, step: float, ratio: float, x: Array
    ) -> tuple[Array, Gibbs]:
        """Minimise log tr exp(exponent − step·prices)/step − ratio Σ q log(1 + x/ratio), from x.

        `ratio` is γ/β, and the rings' entries of x are γe.
        """
        q, count = self.expected, self.count

        def at(x: Array) -> tuple[float, Gibbs]:
            state, total = Gibbs.of(
                exponent - step * np.tensordot(x, self.operators, 1),
                outside - step * self.outside @ x,
            )
            earned = ratio * q @ np.log1p(x[:count] / ratio)
            return float(total / step - earned + _STIFFNESS * x[count:] @ x[count:] / 2), state

        value, state = at(x)
        for _ in range(_MOST_STEPS):
            means, covariance = self._moments(state)
            room = ratio + x[:count]
            wanted = q * ratio / room
            slope = np.r_[-wanted, _STIFFNESS * x[count:]] - means
            # The larger of two forms of the curvature: a rare ring's logarithm is a weak barrier.
            own = np.r_[np.maximum(wanted, -means[:count]) / room, [_STIFFNESS] * (len(x) - count)]
            hessian = step * covariance + np.diag(own)
            scale = 1 / np.sqrt(abs(hessian.diagonal()))
            scaled = hessian * np.outer(scale, scale) + 1e-14 * np.eye(len(x))
            move = -scale * np.linalg.solve(scaled, scale * slope)
            if not (gain := -slope @ move) > _CLOSE:
                break
            length = 1 / max(1, (-move[:count] / room).max(initial=0) / 0.9)
            for _ in range(40):
                tried, moved = at(x + length * move)
                if tried <= value - length * gain / 10:
                    break
                length /= 3
            else:
                break
            x, value, state = x + length * move, tried, moved
        return x, state

    def _moments(self, state: Gibbs) -> tuple[Array, Array]:
        """Return the operators' means, and their covariance in Bogoliubov's inner product."""
        turned = state.vectors.swapaxes(1, 2) @ self.operators @ state.vectors
        weights, beyond = np.exp(state.logs), np.exp(state.log_outside)
        means = np.einsum("ikaa,ka->i", turned, weights) + beyond * self.outside
        turned -= means[:, None, None, None] * np.eye(weights.shape[1])
        gaps = np.maximum(abs(state.logs[:, :, None] - state.logs[:, None]), 1e-12)
        kernel = np.maximum(weights[:, :, None], weights[:, None]) * -np.expm1(-gaps) / gaps
        rows = (turned * np.sqrt(np.maximum(kernel, 1e-100))).reshape(len(means), -1)
        return means, rows @ rows.T + beyond * np.outer(self.outside - means, self.outside - means)
