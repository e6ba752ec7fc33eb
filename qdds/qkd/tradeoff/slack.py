"""The operator that must be positive for scores to hold against one of Eve's channels."""

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import kron
from qdds.qkd.tradeoff.solve import least_rarities, whitening
from qdds.qkd.tradeoff.tangent import Tangent
from qdds.qkd.tradeoff.target import Target
from qdds.qkd.tradeoff.unknowns import Channel

SUM_ERROR = 2e-14
"""A bound on the relative error of a sum, beside the sum of its terms' magnitudes."""


class Slack:
    """Y ⊗ I − Σ e Γ + Σ (1 + βe) slope − Σ price · limit, for each of a channel's intensities."""

    def __init__(
        self,
        channel: Channel,
        tangents: list[Tangent],
        prices: Array,
        rarity: Array,
        target: Target,
    ) -> None:
        self.channel, self.beta = channel, target.beta
        self.priced = [p * limit for p, limit in zip(prices, channel.apparatus.limits, strict=True)]
        self.outputs, side = np.eye(channel.apparatus.outputs), channel.operators.shape[-1]
        pairs = list(map(Tangent.slope, tangents, channel.key_maps))
        both: Array = np.array(pairs).reshape(-1, 2, *channel.charges.shape[1:])
        slopes, magnitudes = both[:, 0], both[:, 1]
        self.slopes = slopes - channel.charges
        self.magnitudes = magnitudes.real + abs(channel.charges)
        # This is what the slack gains if the miss that is mended is 1.
        lift = self._total(rarity, least_rarities(channel.faults, rarity)) + np.eye(side)
        lift -= self.beta * np.tensordot(channel.key_shares @ rarity, self.slopes, 1)
        self.frame = whitening(target.scale * lift)

    def _total(self, gains: Array, faults: Array) -> Array:
        operators = np.tensordot(gains, self.channel.operators, (0, -3))
        return operators + np.tensordot(faults, self.channel.amounts, 1)

    def _matrix(self, gains: Array, level: Array) -> tuple[Array, Array]:
        """Return the slack, and a bound on each entry's rounding error."""
        channel, faults, own = self.channel, self.channel.faults, kron(level, self.outputs)
        shares = channel.key_shares @ (1 + self.beta * gains)
        matrix = own - self._total(gains, faults.best(gains @ faults.columns))
        matrix += np.tensordot(shares, self.slopes, 1)
        # A positive operator's entries are bounded by its diagonal, whatever cancelled in them.
        roots = np.sqrt(channel.sizes)
        sizes = (roots.mT * abs(gains)) @ roots + np.tensordot(shares, self.magnitudes, 1)
        if len(channel.amounts):
            roots = np.sqrt(channel.amounts.diagonal(axis1=1, axis2=2).real)
            sizes += (roots.T * faults.best(abs(gains) @ abs(faults.columns))[..., None, :]) @ roots
        return matrix - sum(self.priced), SUM_ERROR * (
            abs(own) + sizes + sum(map(abs, self.priced))
        )

    def miss(self, gains: Array, level: Array, caution: float) -> Array:
        """Return how far each slack is from positive, with `caution` times its rounding error."""
        (matrix, error), frame = self._matrix(gains, level), self.frame
        blur = (abs(frame).mT @ error @ abs(frame)).sum(axis=-1).max(axis=-1)
        return np.atleast_1d(
            caution * blur - np.linalg.eigvalsh(frame.conj().mT @ matrix @ frame)[..., 0]
        )

    def sufficient(self, gains: Array, level: Array, used: Array) -> Array:
        """Return the level, raised if any slack that is `used` is not safely positive."""
        if not (unsafe := used & ~(self.miss(gains, level, 1) < 0)).any():
            return level
        matrix, error = self._matrix(gains, level)
        shortfall = np.maximum(-np.linalg.eigvalsh(matrix)[..., 0], 0) * (1 + SUM_ERROR)
        rise = np.atleast_1d(shortfall + 2 * error.sum(axis=-1).max(axis=-1))[unsafe].max()
        return level + (rise + np.finfo(float).tiny ** 0.25) * np.eye(len(level))
