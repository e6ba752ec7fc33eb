"""All that Eve may do in an experiment, and what it does to each symbol.

A symbol's probability is linear in her unknowns, and the entropy that its key holds is a sum of
convex terms. Within tolerances, a channel is split among the corners of the devices. Few of them
matter, so a programme poses only some, and `scores` adds any other that Eve would gain by.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.sources import SINGLE_PHOTONS, Emission, Source
from qdds.qkd.devices.tolerances import Tolerances
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.experiments.apparatus import Apparatus
from qdds.qkd.experiments.corners import corners_of, ideal, require_honoured
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.symbols import Symbols
from qdds.qkd.proofs import twin_settings
from qdds.qkd.tradeoff.unknowns import Channel, Choices, Kind, Picks, SharedSpace, choices_of


class Corner(NamedTuple):
    """A kind of pulse, at one corner of its angles and one of its intensities."""

    kind: int
    turn: int
    emission: int


class Attack(NamedTuple):
    """Values of all the unknowns."""

    factors: list[Array]
    """F with J = F F†, for each channel."""
    options: list[Array]
    """Each option's share of its group, for each of the programme's `picks`."""


@dataclass(frozen=True, eq=False)
class Programme:
    """The unknowns of an experiment, and the frequencies that its link shows."""

    apparatus: Apparatus
    source: Source | None
    tolerances: Tolerances
    symbols: Symbols
    frequencies: Array
    kinds: list[Kind | SharedSpace]
    choices: Choices
    idle: list[int]
    """With tolerances, the corners' probabilities don't sum to 1. For each of Bob's choices, this
    outcome makes up the difference. It is the commonest: mostly, no click."""
    is_idle: Array
    """Whether each symbol has such an outcome."""
    posed: Sequence[Corner]
    has_entropy: bool = True

    @classmethod
    def of(
        cls, experiment: Experiment, test_fraction: float, posed: Sequence[Corner] = ()
    ) -> Programme:
        """Pose an experiment in which this share of the kept rounds is disclosed."""
        symbols = experiment.symbols(test_fraction)
        table = experiment.frequencies if experiment.expected is None else experiment.expected
        devices = experiment.protocol.apparatus, experiment.source, experiment.tolerances
        found = cls.of_parts(*devices, symbols, symbols.total(table))
        return replace(found, posed=posed) if posed else found

    def within(self, tolerances: Tolerances) -> Programme:
        """Return the programme with other tolerances."""
        require_honoured(self.apparatus, self.source, tolerances)
        return self.of_parts(
            self.apparatus, self.source, tolerances, self.symbols, self.frequencies
        )

    @classmethod
    def of_parts(
        cls,
        apparatus: Apparatus,
        source: Source | None,
        tolerances: Tolerances,
        symbols: Symbols,
        frequencies: Array,
        emissions: Sequence[Emission] = (),
    ) -> Programme:
        """Pose these devices, whose kinds of pulse are the source's unless they are given."""
        count, states = len(symbols.names), len(apparatus.alice)
        shares = source.probabilities if source else np.ones(1)
        emissions = emissions or (source.emissions(tolerances) if source else SINGLE_PHOTONS)
        effects = symbols.shares.reshape(count, len(shares), states, -1).transpose(2, 3, 0, 1)
        forced, idle = np.zeros(count), []
        if tolerances or isinstance(source, TwinLasers):
            effects, sent = effects.copy(), np.atleast_2d(shares.T)[:, None]
            seen = np.log(np.maximum(frequencies, 1e-300))[symbols.owners].sum(axis=(0, 1))
            if isinstance(source, TwinLasers):
                seen = np.arange(len(seen))  # The rounds that no kind covers are like no click.
            idle = [choice[seen[choice].argmax()] for choice in apparatus.choices]
            for choice, share, y in zip(apparatus.choices, apparatus.shares, idle, strict=True):
                forced += share * apparatus.priors @ (effects[:, y] * sent).sum(axis=2)
                effects[:, choice] -= effects[:, [y]]
        kinds, tagged = list[Kind | SharedSpace](), []
        if isinstance(source, TwinLasers):
            shown = effects[0, 0], symbols.key_shares[..., 0]
            kinds += [SharedSpace.of(space, *shown) for space in source.spaces(tolerances)]
        for name, low, high in emissions:
            if name != "tagged":
                own = apparatus if name == "signal" else apparatus.vacuum
                corners = corners_of(own, tolerances, name == "signal") if idle else ideal(own)
                kinds.append(Kind(corners, low, high, symbols, effects))
            elif high.any():
                tagged.append((low, high))
        # Eve tends to make the first intensity's signals rarer, and all other pulses commoner.
        posed = [Corner(at, 0, (len(kind.emissions) - 1) // 2) for at, kind in enumerate(kinds)]
        choices = choices_of(apparatus, effects, tagged, forced)
        given = apparatus, source, tolerances, symbols, frequencies
        return cls(*given, kinds, choices, idle, forced > 0, posed)

    def channel(self, kind: int, turn: int, emission: int | Array) -> Channel:
        """Return the channel at a corner, or at several of the intensities."""
        own = self.kinds[kind].channel(turn, emission)
        if self.has_entropy:
            return own
        shares, charges = own.key_shares[..., :0, :], own.charges[:0]
        return own._replace(key_maps=[], key_shares=shares, charges=charges)

    @cached_property
    def channels(self) -> list[Channel]:
        """Those of the corners that are `posed`."""
        return [self.channel(*corner) for corner in self.posed]

    @property
    def picks(self) -> list[Picks]:
        """The tagged pulses' outcomes, their extras, and each channel's faults."""
        return [self.choices.outcomes, self.choices.extras, *(c.faults for c in self.channels)]

    @property
    def key_frequency(self) -> float:
        """How often a round makes key."""
        return float(self.frequencies[self.symbols.makes_key].sum())

    def without_entropy(self) -> Programme:
        """Return the programme in which every symbol's weight is its probability."""
        return replace(self, has_entropy=False)

    def probabilities(self, attack: Attack) -> Array:
        """Return the probability of each symbol under an attack."""
        return np.sum(list(self._contributions(attack)), axis=0)

    def _contributions(self, attack: Attack) -> Iterator[Array]:
        (outcomes, forced, extras, spare), (first, second, *rest) = self.choices, attack.options
        yield forced + outcomes.columns @ first
        yield extras.columns @ (second * (spare @ first)[extras.groups])
        for channel, factor, options in zip(self.channels, attack.factors, rest, strict=True):
            choi = factor.conj() @ factor.T
            yield np.einsum("cij,ij->c", channel.operators, choi).real
            if len(options):
                amounts = np.einsum("gij,ij->g", channel.amounts, choi).real
                yield channel.faults.columns @ (options * amounts[channel.faults.groups])

    def noise(self) -> Attack:
        """Return the attack that replaces every pulse by white noise, in which anything occurs."""
        copies = np.bincount([corner.kind for corner in self.posed])
        factors = [
            np.eye(len(channel.operators[0])) / (channel.apparatus.outputs * copies[kind]) ** 0.5
            for channel, (kind, *_) in zip(self.channels, self.posed, strict=True)
        ]
        return Attack(factors, [picks.shared(np.ones(len(picks.groups))) for picks in self.picks])


def stated(experiment: Experiment, programme: Programme) -> dict[str, Any]:
    """Return an experiment as a certificate states it."""
    if isinstance(experiment.source, TwinLasers):
        return twin_settings.stated(experiment.source.entry(), experiment.tolerances.stated())
    apparatus = experiment.protocol.apparatus
    entry = apparatus.entry() | {
        "laser": experiment.source.entry() if experiment.source else None,
        "settings": experiment.devices.entry() if experiment.devices else None,
        "symbols": programme.symbols.entry(),
    }
    if experiment.tolerances:
        entry["tolerances"], entry["idle"] = experiment.tolerances.stated(), programme.idle
    if apparatus.detectors and not experiment.devices:
        entry["detectors"] = apparatus.detectors.entry()
    return entry
