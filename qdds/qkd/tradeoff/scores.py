"""A table of scores that is valid whatever the solver did.

With gains e = (exp(βs) − 1)/β, the condition Σ exp(βs) w ≤ 1 says that Σ e p − (1 + βe) t ≤ 0 for
every attack. The tangents make that linear. It holds if each channel's and each group's level
bounds what Eve can gain there, and the levels sum to at most 0. The solver only suggests them.
"""

from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import kron
from qdds.qkd.proofs.certificate import as_entry
from qdds.qkd.tradeoff.programme import Attack, Channel, Programme
from qdds.qkd.tradeoff.solve import Answer, inverse_ceilings, whitening
from qdds.qkd.tradeoff.tangent import Tangent, tangent_at
from qdds.qkd.tradeoff.target import Target

ROUNDING = 2e-14
"""A bound on the relative error of a sum, beside the sum of its terms' magnitudes."""
_POISSON_ROUNDING = 1e-12
_LEAST_FACTOR = 1e-14
"""The least exp(βs) that a gain can tell from 0."""


class Scores(NamedTuple):
    """Scores in bits, with the witnesses that prove them valid."""

    bits: Array
    levels: list[Array]
    tangents: list[list[Tangent]]
    prices: list[Array]

    def entry(self) -> dict[str, Any]:
        """Return the witnesses as a certificate states them."""
        return {
            "Y": [as_entry((level + level.conj().T) / 2) for level in self.levels],
            "L": [[as_entry(tangent.first) for tangent in row] for row in self.tangents],
            "M": [[as_entry(tangent.second) for tangent in row] for row in self.tangents],
            "prices": [prices.tolist() for prices in self.prices],
        }


def tangents_at(programme: Programme, attack: Attack, beta: float) -> list[list[Tangent]]:
    """Return the tangent of each channel's key maps."""
    return [
        [tangent_at(parts, factor, beta) for parts in channel.key_maps]
        for channel, factor in zip(programme.channels, attack.factors, strict=True)
    ]


def entropies(programme: Programme, attack: Attack, tangents: list[list[Tangent]]) -> Array:
    """Return each symbol's entropy t in nats, at the attack whose tangents these are."""
    total = np.zeros(len(programme.frequencies))
    for channel, factor, row in zip(programme.channels, attack.factors, tangents, strict=True):
        total += [
            np.vdot(factor, tangent.slope @ factor).real for tangent in row
        ] @ channel.key_shares
    return total


def valid_scores(
    programme: Programme, target: Target, answer: Answer, tangents: list[list[Tangent]]
) -> Scores:
    """Mend the solver's suggestion, with room for rounding."""
    beta, choices = target.beta, programme.choices
    parts = zip(programme.channels, tangents, answer.prices, strict=True)
    slacks = [_Slack(*part, target) for part in parts]
    least = (_LEAST_FACTOR - 1) / beta if beta else -np.inf

    # Lowering a score costs its frequency, so a near miss is mended by the rare symbols. Raising a
    # level by as much would cost as many times more as the link has loss.
    rarity, gains = target.scale * inverse_ceilings(target), np.maximum(answer.gains, least)
    over = gains @ choices.columns - answer.option_levels[choices.groups]
    miss = max(
        (over / (rarity @ choices.columns + target.scale)).max(initial=0),
        *(slack.miss(gains, level, 3) for slack, level in zip(slacks, answer.levels, strict=True)),
    )
    gains = np.maximum(gains - miss * rarity, least)
    levels = [
        slack.sufficient(gains, level + miss * target.scale * np.eye(len(level)))
        for slack, level in zip(slacks, answer.levels, strict=True)
    ]

    # What Eve can still gain is taken from all the scores alike.
    high = gains + _POISSON_ROUNDING * abs(gains)
    best = np.full(len(answer.option_levels), -np.inf)
    np.maximum.at(best, choices.groups, high @ choices.columns)
    terms = np.concatenate([best, high * choices.forced, *(y.diagonal().real for y in levels)])
    margin = ROUNDING * abs(terms).sum()
    excess = max(terms.sum() + (1 + sum(map(len, levels))) * margin, least / 2)
    levels = [
        (level - excess * slack.sent + margin * np.eye(len(level))) / (1 + beta * excess)
        for slack, level in zip(slacks, levels, strict=True)
    ]
    nats = (np.log1p(beta * gains) - np.log1p(beta * excess)) / beta if beta else gains - excess
    prices = [own / (1 + beta * excess) for own in answer.prices]
    return Scores(nats / np.log(2), levels, tangents, prices)


class _Slack:
    """Y ⊗ I − Σ e Γ + Σ (1 + βe) slope − Σ price · limit, which a channel needs positive."""

    def __init__(
        self, channel: Channel, tangents: list[Tangent], prices: Array, target: Target
    ) -> None:
        self.channel, self.beta = channel, target.beta
        self.priced = [p * limit for p, limit in zip(prices, channel.apparatus.limits, strict=True)]
        side, inputs = len(channel.operators[0]), channel.apparatus.inputs
        self.slopes = np.reshape([tangent.slope for tangent in tangents], (-1, side, side))
        self.magnitudes = np.reshape([tangent.magnitude for tangent in tangents], (-1, side, side))
        self.outputs = np.eye(side // inputs)
        # Every round has a symbol, so the operators sum to this on the input, times I.
        self.sent = channel.operators.sum(axis=0)[:: len(self.outputs), :: len(self.outputs)]
        # This is what the slack gains if the miss that is mended is 1.
        rarity = inverse_ceilings(target)
        lift = np.tensordot(rarity, channel.operators, 1) + np.eye(side)
        lift -= self.beta * np.tensordot(channel.key_shares @ rarity, self.slopes, 1)
        self.frame = whitening(target.scale * lift)

    def _matrix(self, gains: Array, level: Array) -> tuple[Array, Array]:
        """Return the slack, and a bound on each entry's rounding error."""
        operators, shares = (
            self.channel.operators,
            self.channel.key_shares @ (1 + self.beta * gains),
        )
        own = kron(level, self.outputs)
        matrix = own - np.tensordot(gains, operators, 1) + np.tensordot(shares, self.slopes, 1)
        # A positive operator's entries are bounded by its diagonal, whatever cancelled in them.
        roots = np.sqrt(operators.diagonal(axis1=1, axis2=2).real)
        sizes = (roots.T * abs(gains)) @ roots + np.tensordot(shares, self.magnitudes, 1)
        return matrix - sum(self.priced), ROUNDING * (abs(own) + sizes + sum(map(abs, self.priced)))

    def miss(self, gains: Array, level: Array, caution: float) -> float:
        """Return how far the slack is from positive, with `caution` times its rounding error."""
        matrix, error = self._matrix(gains, level)
        return _shortfall(self.frame.conj().T @ matrix @ self.frame) + caution * float(
            (abs(self.frame).T @ error @ abs(self.frame)).sum(axis=1).max()
        )

    def sufficient(self, gains: Array, level: Array) -> Array:
        """Return the level, raised if the slack is not safely positive."""
        if self.miss(gains, level, 1) < 0:
            return level
        matrix, error = self._matrix(gains, level)
        rise = max(_shortfall(matrix), 0) * (1 + ROUNDING) + 2 * error.sum(axis=1).max()
        return level + (rise + np.finfo(float).tiny ** 0.25) * np.eye(len(level))


def _shortfall(matrix: Array) -> float:
    return -float(np.linalg.eigvalsh(matrix)[0])
