"""A table of scores that is valid whatever the solver did.

With gains e = (exp(βs) − 1)/β, the condition Σ exp(βs) w ≤ 1 says that Σ e p − (1 + βe) t ≤ 0 for
every attack. The tangents make that linear. It holds if each channel's and each group's level
bounds what Eve can gain there, and the levels sum to at most 0. The solver only suggests them.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.proofs.certificate import as_entry
from qdds.qkd.tradeoff.programme import Attack, Corner, Programme
from qdds.qkd.tradeoff.slack import SUM_ERROR, Slack
from qdds.qkd.tradeoff.solve import Answer, best_attack, rarities
from qdds.qkd.tradeoff.tangent import Tangent, tangent_at
from qdds.qkd.tradeoff.target import Target
from qdds.qkd.tradeoff.unknowns import Channel

_POISSON_ROUNDING = 1e-12
_LEAST_FACTOR = 1e-14
"""The least exp(βs) that a gain can tell from 0."""
_WORTH_POSING = 30
"""A corner is added if its miss is this many times the solver's tolerance."""
_MOST_ROUNDS = 12
_TURNED_TOLERANCE = 1e-7
"""With many corners of the angles nearly tied, a solve seldom does better."""
_USED = 1e-3
"""A corner of the intensities with this share of the rounds is posed at every angle."""


class Scores(NamedTuple):
    """Scores in bits, with the witnesses that prove them valid."""

    bits: Array
    levels: list[Array]
    """For each kind of pulse."""
    tangents: list[list[Tangent]]
    prices: list[Array]
    """Both for each corner that was posed."""
    witnesses: list[Array]
    """For each kind and each of its corners, which of those it uses."""

    def entry(self) -> dict[str, Any]:
        """Return the witnesses as a certificate states them."""
        entry = {
            "Y": [as_entry((level + level.conj().T) / 2) for level in self.levels],
            "L": [[as_entry(tangent.first) for tangent in row] for row in self.tangents],
            "M": [[as_entry(tangent.second) for tangent in row] for row in self.tangents],
            "prices": [prices.tolist() for prices in self.prices],
        }
        has_corners = any(own.size > 1 for own in self.witnesses)
        return entry | ({"corners": [w.tolist() for w in self.witnesses]} if has_corners else {})


class Solved(NamedTuple):
    """A programme with the corners that matter, Eve's best attack on it, and valid scores."""

    programme: Programme
    attack: Attack
    scores: Scores
    iterations: int

    @property
    def entropies(self) -> Array:
        return entropies(self.programme, self.attack, self.scores.tangents)


def solved(programme: Programme, target: Target, tol: float, qre: bool = False) -> Solved:
    """Solve a programme, and again with each further corner that Eve would gain by."""
    has_turns, checks = any(kind.corners.bulge for kind in programme.kinds), []
    tol = max(tol, _TURNED_TOLERANCE * has_turns)
    for _ in range(_MOST_ROUNDS):
        checks.append(_Check(programme, target, best_attack(programme, target, tol, qre)))
        if not (wanted := list(checks[-1].wanted(_WORTH_POSING * tol))):
            break
        programme = replace(programme, posed=[*programme.posed, *wanted])
    # Corners that are nearly tied can stall a solve, and then an earlier one is better.
    best = min(checks, key=lambda check: check.miss)
    iterations = sum(check.answer.iterations for check in checks)
    return Solved(best.programme, best.answer.attack, best.scores(), iterations)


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
        terms = zip(row, channel.key_maps, channel.charges, strict=True)
        slopes = (tangent.slope(parts)[0] - charge for tangent, parts, charge in terms)
        total += [np.vdot(factor, slope @ factor).real for slope in slopes] @ channel.key_shares
    return total


class _Batch(NamedTuple):
    """All corners of the intensities, checked with the witnesses of one that was posed."""

    kind: int
    turn: int
    witness: int
    slack: Slack


class _Check:
    """The solver's suggestion, held against every corner."""

    def __init__(self, programme: Programme, target: Target, answer: Answer) -> None:
        self.programme, self.target, self.answer = programme, target, answer
        self.tangents = [
            [tangent_at(*pair, target.beta) for pair in zip(channel.key_maps, points, strict=True)]
            for channel, points in zip(programme.channels, answer.points, strict=True)
        ]
        self.least = (_LEAST_FACTOR - 1) / target.beta if target.beta else -np.inf
        self.gains, self.rarity = np.maximum(answer.gains, self.least), rarities(programme, target)
        self.levels = [
            _with_leaks(level, kind.corners.parts)
            for level, kind in zip(answer.levels, programme.kinds, strict=True)
        ]
        shapes = [(len(kind.corners.turned), len(kind.emissions)) for kind in programme.kinds]
        self.misses = [np.full(shape, np.inf) for shape in shapes]
        self.witnesses = [np.zeros(shape, int) for shape in shapes]
        self.batches = list(self._batches())
        for kind, turn, witness, slack in self.batches:
            misses, best = slack.miss(self.gains, self.levels[kind], 3), self.misses[kind][turn]
            self.witnesses[kind][turn, misses < best] = witness
            best[:] = np.minimum(best, misses)

    @property
    def miss(self) -> float:
        """The most that Eve gains at any corner."""
        return max(misses.max() for misses in self.misses)

    def _batches(self) -> Iterator[_Batch]:
        """A posed corner's witnesses serve its own angles. At the first angles, they serve all."""
        programme = self.programme

        @cache
        def channel(kind: int, turn: int) -> Channel:
            if self.misses[kind].size == 1:
                return programme.channels[[corner.kind for corner in programme.posed].index(kind)]
            return programme.channel(kind, turn, np.arange(self.misses[kind].shape[1]))

        for witness, (kind, turn, _) in enumerate(programme.posed):
            own = self.tangents[witness], self.answer.prices[witness], self.rarity, self.target
            for other in [turn] if turn else range(len(self.misses[kind])):
                yield _Batch(kind, other, witness, Slack(channel(kind, other), *own))

    def wanted(self, tol: float) -> Iterator[Corner]:
        """Yield the corners to pose next. The intensities are settled at the first angles."""
        posed = self.programme.posed
        tol = max(tol, *(3 * self.misses[kind][turn, at] for kind, turn, at in posed))
        for kind, misses in enumerate(self.misses):
            if misses[0].max() > tol:
                # With many intensities, one corner a round would not be done in time.
                worst = np.argsort(-misses[0])[: 1 + sum(c.kind == kind for c in posed) // 4]
                yield from (Corner(kind, 0, int(at)) for at in worst if misses[0, at] > tol)
            elif misses.max() > tol:
                # Where Eve uses an intensity, each corner of the angles needs a tangent of its own.
                used = [at for at in self._used(kind) if misses[:, at].max() > tol]
                tried = [c.emission for c in posed if c[:2] == (kind, 0)]
                others = [at for at in tried if misses[:, at].max() > tol]
                for at in used or others or [int(misses.max(axis=0).argmax())]:
                    yield from (
                        Corner(kind, int(t), at) for t in np.flatnonzero(misses[:, at] > tol)
                    )

    def _used(self, kind: int) -> list[int]:
        """Return the corners of the intensities at which Eve lets rare rounds occur."""
        programme, weights = self.programme, np.zeros(len(self.misses[kind][0]))
        rows = zip(programme.posed, programme.channels, self.answer.attack.factors, strict=True)
        for corner, channel, factor in rows:
            if corner.kind == kind:
                rare = np.tensordot(self.rarity, channel.operators, 1)
                weights[corner.emission] += abs(np.vdot(factor, rare @ factor))
        return np.flatnonzero(weights >= _USED * weights.max()).tolist()

    def _option_gains(self, gains: Array, rounding: float = 0.0) -> Array:
        outcomes, _, extras, spare = self.programme.choices

        def gain(columns: Array) -> Array:
            return gains @ columns + rounding * abs(gains) @ abs(columns)

        return gain(outcomes.columns) + extras.best(gain(extras.columns)) @ spare

    def scores(self) -> Scores:
        """Mend the suggestion, with room for rounding."""
        beta, scale, choices = self.target.beta, self.target.scale, self.programme.choices

        # Lowering a score costs its frequency, so a near miss is mended by the rare symbols.
        # Raising a level by as much would cost as many times more as the link has loss.
        over = self._option_gains(self.gains) - self.answer.option_levels[choices.outcomes.groups]
        miss = max(
            (over / (scale * (self.rarity @ choices.outcomes.columns + 1))).max(initial=0),
            self.miss,
        )
        miss *= 1 + any(kind.corners.bulge for kind in self.programme.kinds)
        gains = np.maximum(self.gains - miss * scale * self.rarity, self.least)
        levels = [level + miss * scale * np.eye(len(level)) for level in self.levels]
        for kind, turn, witness, slack in self.batches:
            if (used := self.witnesses[kind][turn] == witness).any():
                levels[kind] = slack.sufficient(gains, levels[kind], used)

        # What Eve can still gain is taken from all the scores alike.
        best = choices.outcomes.best(self._option_gains(gains, _POISSON_ROUNDING))
        forced = (gains + _POISSON_ROUNDING * abs(gains)) * choices.forced
        terms = np.concatenate([best, forced, *(y.diagonal().real for y in levels)])
        margin = SUM_ERROR * abs(terms).sum()
        excess = max(terms.sum() + (1 + sum(map(len, levels))) * margin, self.least / 2)
        levels = [
            (level - excess * self._sent(kind) + margin * np.eye(len(level))) / (1 + beta * excess)
            for kind, level in enumerate(levels)
        ]
        nats = (np.log1p(beta * gains) - np.log1p(beta * excess)) / beta if beta else gains - excess
        prices = [own / (1 + beta * excess) for own in self.answer.prices]
        return Scores(nats / np.log(2), levels, self.tangents, prices, self.witnesses)

    def _sent(self, kind: int) -> Array | float:
        """Every round has a symbol, so a channel's operators sum to this on the input, times I."""
        if self.programme.idle:
            return 0.0  # The idle symbols give up whatever the others get.
        channel = self.programme.channels[kind]
        step = channel.apparatus.outputs
        return channel.operators.sum(axis=0)[::step, ::step]


def _with_leaks(level: Array, parts: Array) -> Array:
    """Make the level positive on the inputs that leak, whose norms are only bounded."""
    return level + np.diag(np.maximum(-2 * level.diagonal().real, 0) * (parts > 0))
