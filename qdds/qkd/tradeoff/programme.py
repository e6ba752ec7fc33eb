"""All that Eve may do in an experiment, and what it does to each symbol.

She has a quantum channel for each kind of pulse that hides Alice's choice. Of tagged pulses she
knows everything, and picks the outcome. A symbol's probability is linear in these unknowns, and the
entropy that its key holds is a sum of convex terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.experiments.apparatus import Apparatus, Pulses
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.symbols import Symbols


class Channel(NamedTuple):
    """An unknown Choi matrix J."""

    apparatus: Apparatus
    operators: Array
    """Γ for each symbol, to whose probability the channel adds tr Γ J."""
    key_maps: list[list[Array]]
    """For each term of the entropy, the rows of each key value."""
    key_shares: Array
    """By term and symbol, the weight of that term's entropy in the symbol."""


class Choices(NamedTuple):
    """Unknown probabilities, which sum to 1 in each group."""

    columns: Array
    """By symbol and option, what taking the option always adds to the symbol's probability."""
    groups: Array
    """The group of each option, ascending from 0."""
    forced: Array
    """What the rounds with a single option add."""

    def sums(self, values: Array) -> Array:
        """Add up a value for each option, group by group."""
        return np.bincount(self.groups, values)


class Attack(NamedTuple):
    """Values of all the unknowns."""

    factors: list[Array]
    """F with J = F F†, for each channel."""
    options: Array


@dataclass(frozen=True, eq=False)
class Programme:
    """The unknowns of an experiment, and the frequencies that its link shows."""

    symbols: Symbols
    channels: list[Channel]
    choices: Choices
    frequencies: Array

    @classmethod
    def of(cls, experiment: Experiment, test_fraction: float) -> Programme:
        """Pose an experiment in which this share of the kept rounds is disclosed."""
        symbols = experiment.symbols(test_fraction)
        table = experiment.frequencies if experiment.expected is None else experiment.expected
        apparatus = experiment.protocol.apparatus
        return cls.posed(apparatus, experiment.pulses, symbols, symbols.total(table))

    @classmethod
    def posed(
        cls, apparatus: Apparatus, pulses: list[Pulses], symbols: Symbols, frequencies: Array
    ) -> Programme:
        """Pose these kinds of pulse. The tagged ones meet the receiver of `apparatus`."""
        channels = [_channel(own, symbols, emission) for own, emission in pulses if own]
        tagged = [emission for own, emission in pulses if not own and emission.any()]
        return cls(symbols, channels, _choices(apparatus, symbols, tagged), frequencies)

    @property
    def key_frequency(self) -> float:
        """How often a round makes key."""
        return float(self.frequencies[self.symbols.makes_key].sum())

    def without_entropy(self) -> Programme:
        """Return the programme in which every symbol's weight is its probability."""
        plain = [c._replace(key_maps=[], key_shares=c.key_shares[:0]) for c in self.channels]
        return replace(self, channels=plain)

    def probabilities(self, attack: Attack) -> Array:
        """Return the probability of each symbol under an attack."""
        total = self.choices.forced + self.choices.columns @ attack.options
        for channel, factor in zip(self.channels, attack.factors, strict=True):
            total += np.tensordot(channel.operators, factor.conj() @ factor.T, 2).real
        return total

    def noise(self) -> Attack:
        """Return the attack that replaces every pulse by white noise, in which anything occurs."""
        sides = [(len(c.operators[0]), c.apparatus.inputs) for c in self.channels]
        groups = self.choices.groups
        options = 1 / self.choices.sums(np.ones(len(groups)))[groups]
        return Attack([np.eye(side) * (inputs / side) ** 0.5 for side, inputs in sides], options)


def stated(experiment: Experiment, symbols: Symbols) -> dict[str, Any]:
    """Return an experiment as a certificate states it."""
    return experiment.protocol.apparatus.entry() | {
        "laser": experiment.source.entry() if experiment.source else None,
        "settings": experiment.devices.entry() if experiment.devices else None,
        "symbols": symbols.entry(),
    }


def _channel(apparatus: Apparatus, symbols: Symbols, emission: Array) -> Channel:
    by_state = symbols.shares.reshape(*symbols.shares.shape[:2], len(apparatus.alice), -1)
    shares = (by_state * emission[..., None]).sum(axis=1).reshape(len(by_state), -1)
    operators = np.tensordot(shares, apparatus.operators, 1)
    operators = operators.astype(np.result_type(operators, *apparatus.limits), copy=False)
    if emission.shape[1] == 1:
        # The entropy is homogeneous, so all intensities share an announcement's term.
        return Channel(
            apparatus, operators, apparatus.key_maps, symbols.key_shares @ emission[:, 0]
        )
    maps = [apparatus.weighted_key_maps(weights) for weights in emission]
    announcements, intensities = np.nonzero(symbols.keyed.T >= 0)
    terms = [maps[k][at] for at, k in zip(announcements, intensities, strict=True)]
    return Channel(apparatus, operators, terms, symbols.key_shares[announcements, :, intensities])


def _choices(apparatus: Apparatus, symbols: Symbols, emissions: list[Array]) -> Choices:
    """Let Eve pick Bob's outcome, knowing Alice's state and his choice of measurement.

    Outcomes that give the same symbols are one option, and rounds with the same options one group.
    """
    count, outcomes = len(symbols.names), len(apparatus.bob)
    if not emissions:
        return Choices(np.zeros((count, 0)), np.zeros(0, int), np.zeros(count))
    sent = np.transpose(emissions)
    sent = np.broadcast_to(sent, (len(apparatus.alice), *sent.shape[1:])).repeat(outcomes, axis=0)
    effects, seen = symbols.shares.transpose(2, 0, 1), dict[bytes, int]()
    twins = [
        seen.setdefault(effect.tobytes() + own.tobytes(), pair)
        for pair, (effect, own) in enumerate(zip(effects, sent, strict=True))
    ]
    rounds: dict[tuple[int, ...], float] = {}
    for x, prior in enumerate(apparatus.priors):
        for choice, share in zip(apparatus.choices, apparatus.shares, strict=True):
            options = tuple(sorted({twins[x * outcomes + y] for y in choice}))
            rounds[options] = rounds.get(options, 0.0) + prior * share

    pairs = [pair for options in rounds for pair in options]
    sizes = np.array([len(options) for options in rounds])
    weights, free = np.repeat(list(rounds.values()), sizes), np.repeat(sizes > 1, sizes)
    columns = _merged(effects[pairs] @ sent[pairs]).transpose(1, 2, 0) * weights
    lengths = np.tile(sizes[sizes > 1], columns.shape[1])
    return Choices(
        columns[..., free].reshape(count, -1),
        np.repeat(np.arange(len(lengths)), lengths),
        columns[..., ~free].sum(axis=(1, 2)),
    )


def _merged(columns: Array) -> Array:
    """Add up the kinds of pulse, on the last axis, whose effects differ by rounding alone."""
    flat = columns.reshape(-1, columns.shape[-1])
    order = np.argsort(np.sqrt(np.arange(1, len(flat) + 1)) @ flat)
    before, after = flat[:, order[:-1]], flat[:, order[1:]]
    twins = (abs(after - before) <= 1e-14 * after).all(axis=0)
    merged, kept = columns.copy(), np.ones(len(order), bool)
    for pair in np.column_stack([order[:-1], order[1:]])[twins]:
        if kept[pair].all():
            merged[..., pair.min()] += merged[..., pair.max()]
            kept[pair.max()] = False
    return merged[..., kept]
