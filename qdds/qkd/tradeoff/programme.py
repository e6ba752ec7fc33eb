"""All that Eve may do in an experiment, and what it does to each symbol.

She has a quantum channel for each kind of pulse that hides Alice's choice. For the others she knows
everything, and picks the outcome. A symbol's probability is linear in these unknowns, and the
entropy that its key holds is a sum of convex terms.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.experiments.apparatus import Apparatus
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.symbols import Symbols


class Channel(NamedTuple):
    """An unknown Choi matrix J."""

    apparatus: Apparatus
    operators: Array
    """Γ for each symbol, to whose probability the channel adds tr Γ J."""
    key_shares: Array
    """By announcement and symbol, the weight of that announcement's entropy in the symbol."""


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
    """The unknowns of an experiment, and the frequencies and leak that its link shows."""

    experiment: Experiment
    symbols: Symbols
    channels: list[Channel]
    choices: Choices
    frequencies: Array
    leak: float
    """In bits a signal."""

    @classmethod
    def of(cls, experiment: Experiment, test_fraction: float) -> Programme:
        """Pose an experiment in which this share of the kept rounds is disclosed."""
        apparatus, pulses = experiment.protocol.apparatus, experiment.pulses()
        symbols = Symbols.of(experiment, test_fraction)
        channels = [
            _channel(apparatus.vacuum if kind == "vacuum" else apparatus, symbols, emission)
            for kind, emission in pulses
            if kind != "exposed"
        ]
        exposed = [emission for kind, emission in pulses if kind == "exposed" and emission.any()]
        choices = _choices(apparatus, symbols, exposed)
        table = experiment.joint() if experiment.expected is None else experiment.expected
        leak = experiment.leak(test_fraction)
        return cls(experiment, symbols, channels, choices, symbols.total(table), leak)

    @property
    def makes_key(self) -> Array:
        """Whether each symbol is that of key rounds."""
        keyed = self.symbols.keyed
        return np.bincount(keyed[keyed >= 0], minlength=len(self.frequencies)) > 0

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

    def entry(self) -> dict[str, Any]:
        """Return the experiment as a certificate states it."""
        experiment = self.experiment
        return experiment.protocol.apparatus.entry() | {
            "laser": experiment.decoy.entry() if experiment.decoy else None,
            "stray": experiment.stray,
            "symbols": self.symbols.entry(),
        }


def _channel(apparatus: Apparatus, symbols: Symbols, emission: Array) -> Channel:
    operators = np.tensordot(emission @ symbols.shares, apparatus.operators, 1)
    operators = operators.astype(np.result_type(operators, *apparatus.limits), copy=False)
    return Channel(apparatus, operators, symbols.key_shares(emission))


def _choices(apparatus: Apparatus, symbols: Symbols, emissions: list[Array]) -> Choices:
    """Let Eve pick Bob's outcome, knowing Alice's state and his choice of measurement.

    Outcomes that give the same symbols are one option, and rounds with the same options one group.
    """
    count = len(symbols.names)
    if not emissions:
        return Choices(np.zeros((count, 0)), np.zeros(0, int), np.zeros(count))
    seen: dict[bytes, int] = {}
    effects = np.ascontiguousarray(symbols.shares.transpose(2, 0, 1))
    twins = [seen.setdefault(effect.tobytes(), pair) for pair, effect in enumerate(effects)]
    rounds: dict[tuple[int, ...], float] = {}
    for x, prior in enumerate(apparatus.priors):
        for outcomes, share in zip(apparatus.choices, apparatus.shares, strict=True):
            options = tuple(sorted({twins[x * len(apparatus.bob) + y] for y in outcomes}))
            rounds[options] = rounds.get(options, 0.0) + prior * share

    pairs = [pair for options in rounds for pair in options]
    sizes = np.array([len(options) for options in rounds])
    weights, free = np.repeat(list(rounds.values()), sizes), np.repeat(sizes > 1, sizes)
    columns = _merged(effects[pairs] @ np.transpose(emissions)).transpose(1, 2, 0) * weights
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
