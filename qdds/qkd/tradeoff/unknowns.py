"""Eve's unknowns, and what each adds to the symbols' probabilities.

She has a quantum channel for each kind of pulse that hides Alice's choice. Of tagged pulses she
knows everything, and picks the outcome. Within tolerances she also picks the devices.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.twin_lasers import Space
from qdds.qkd.experiments.apparatus import Apparatus
from qdds.qkd.experiments.corners import Corners, ideal
from qdds.qkd.experiments.sifting import Announcement
from qdds.qkd.experiments.symbols import Symbols
from qdds.qkd.proofs.limits import MAX_CORNERS


class Picks(NamedTuple):
    """Groups of options. Eve shares out each group's probability among its options."""

    columns: Array
    """By symbol and option, what the option adds to the symbol's probability if it gets all."""
    groups: Array
    """The group of each option, ascending from 0."""

    @property
    def starts(self) -> Array:
        """The first option of each group."""
        return self.groups.searchsorted(np.arange(self.groups.max(initial=-1) + 1))

    def sums(self, values: Array) -> Array:
        """Add up a value for each option, group by group."""
        return np.bincount(self.groups, values)

    def shared(self, weights: Array) -> Array:
        """Return weights that sum to 1 in each group."""
        return weights / self.sums(weights)[self.groups]

    def best(self, values: Array) -> Array:
        """Return each group's greatest value, on the last axis."""
        return np.maximum.reduceat(values, self.starts, axis=-1) if len(self.groups) else values


class Choices(NamedTuple):
    """What Eve may do with tagged pulses, taken at their least probability."""

    outcomes: Picks
    """Groups of the probability 1."""
    forced: Array
    """What the rounds with a single option add."""
    extras: Picks
    spare: Array
    """By group of `extras` and option of `outcomes`, how much commoner such pulses may be."""


class Channel(NamedTuple):
    """An unknown Choi matrix J, for one corner of the devices.

    All that depends on the intensities may have a first axis, for several of their corners.
    """

    apparatus: Apparatus
    operators: Array
    """Γ for each symbol, to whose probability the channel adds tr Γ J."""
    sizes: Array
    """The diagonal of each Γ, if nothing cancelled in it."""
    key_maps: list[list[Array]]
    """For each term of the entropy, the rows of each key value."""
    key_shares: Array
    """By term and symbol, the weight of that term's entropy in the symbol."""
    charges: Array
    """For each term, C such that its entropy may be less by tr C J."""
    faults: Picks
    amounts: Array
    """For each group of the `faults`, the operator of its probability."""


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of pulse on which Eve has one channel, at every corner of the devices."""

    corners: Corners
    low: Array
    high: Array
    """Its probability together with each intensity; for each state, or once for all."""
    symbols: Symbols
    effects: Array
    """By state, outcome, symbol and intensity, what a round adds to the symbol's probability."""

    @cached_property
    def emissions(self) -> Array:
        """The corners of the box from `low` to `high`. The last entry that varies runs fastest."""
        free = np.flatnonzero(self.low < self.high)
        if len(self.corners.turned) << len(free) > MAX_CORNERS:
            raise InputError(
                f"the tolerances have more than {MAX_CORNERS} corners; give intensity_tolerance "
                "and intensity_offset to fewer intensities, or infidelity for angle_tolerance"
            )
        if not len(free):
            return self.low[None]
        raised = np.zeros((1 << len(free), self.low.size), bool)
        raised[:, free[::-1]] = np.arange(len(raised))[:, None] >> np.arange(len(free)) & 1
        return np.where(raised.reshape(-1, *self.low.shape), self.high, self.low)

    @property
    def differs_by_state(self) -> bool:
        return self.low.shape[1] > 1

    def channel(self, turn: int, corner: int | Array) -> Channel:
        """Return the channel at a corner of the angles, and at some of the intensities."""
        (turned, picks, _, opposite, bulge), emission = self.corners, self.emissions[corner]
        apparatus, states, outcomes = turned[turn], *self.effects.shape[:2]
        elements = apparatus.operators.reshape(states, len(picks), *apparatus.operators.shape[1:])
        stated = elements[:, :outcomes].reshape(-1, *elements.shape[2:])
        by_state = np.broadcast_to(emission, (*emission.shape[:-1], states))
        shares = np.einsum("xyck,...kx->...cxy", self.effects, by_state)
        shares = shares.reshape(*shares.shape[:-2], -1)
        operators = np.tensordot(shares, stated, 1)
        operators = operators.astype(np.result_type(operators, *apparatus.limits), copy=False)
        sizes = abs(shares) @ stated.diagonal(axis1=1, axis2=2).real

        members, effects, owners, groups = self._faults
        each = np.concatenate([own.operators for own in (apparatus, opposite) if own])
        columns = np.einsum("ock,...ko->...co", effects, by_state[..., owners])
        maps, key_shares = self._terms(apparatus, emission)
        charges = np.zeros(
            (len(maps), *emission.shape[:-2] * self.differs_by_state, *stated.shape[1:])
        )
        if opposite:
            pairs = zip(maps, self._terms(opposite, emission)[0], strict=True)
            charges = np.array([_charge(own, other, bulge) for own, other in pairs])
        faults, amounts = Picks(columns, groups), np.tensordot(members, each, 1)
        return Channel(apparatus, operators, sizes, maps, key_shares, charges, faults, amounts)

    def _terms(self, apparatus: Apparatus, emission: Array) -> tuple[list[list[Array]], Array]:
        symbols = self.symbols
        if not self.differs_by_state:
            # The entropy is homogeneous, so all intensities share an announcement's term.
            shares = np.einsum("tck,...k->...tc", symbols.key_shares, emission[..., 0])
            return apparatus.key_maps, shares
        maps = [apparatus.weighted_key_maps(weights) for weights in np.moveaxis(emission, -2, 0)]
        announcements, intensities = np.nonzero(symbols.keyed.T >= 0)
        terms = [maps[k][at] for at, k in zip(announcements, intensities, strict=True)]
        return terms, symbols.key_shares[announcements, :, intensities]

    @cached_property
    def _faults(self) -> tuple[Array, Array, Array, Array]:
        """Each group's share of each element, and each option's effect, state and group.

        The elements are those of a corner, and then those of the opposite states.
        """
        (turned, picks, _, _, bulge), (states, outcomes) = self.corners, self.effects.shape[:2]
        count, nothing = states * len(picks), 0 * self.effects[0, 0]
        found: dict[tuple[int, frozenset[bytes]], tuple[Array, list[Array]]] = {}

        def add(element: int, share: float, options: list[Array]) -> None:
            distinct = {(option + 0.0).tobytes(): option for option in options}
            if any(option.any() for option in options):
                key = element % count // len(picks) * self.differs_by_state, frozenset(distinct)
                empty = np.zeros(count * (1 + (bulge > 0))), list(distinct.values())
                found.setdefault(key, empty)[0][element] += share

        for at, (x, y) in enumerate(
            np.ndindex(states, len(picks)) if bulge or picks[outcomes:] else ()
        ):
            if turned[0].operators[at].any():
                options = list(self.effects[x, picks[y]])
                if y >= outcomes:
                    add(at, 1, options)
                if bulge:
                    add(at, bulge, [nothing, *options])
                    add(count + at, bulge, [nothing, *(-option for option in options)])
        sizes = [len(options) for _, options in found.values()]
        return (
            np.reshape([row for row, _ in found.values()], (-1, count * (1 + (bulge > 0)))),
            np.reshape([o for _, options in found.values() for o in options], (-1, *nothing.shape)),
            np.repeat([x for x, _ in found], sizes).astype(int),
            np.repeat(np.arange(len(found)), sizes),
        )


class SharedSpace(NamedTuple):
    """A kind of pulse in which each setting has a state of its own. It needs just one corner."""

    corners: Corners
    own: Channel
    emissions: tuple[int] = (0,)
    differs_by_state: bool = False

    @classmethod
    def of(cls, space: Space, clicks: Array, key_shares: Array) -> SharedSpace:
        """Pose a relay whose second result is idle, and whose first is a click.

        By symbol and setting, `clicks` is what one adds. The first setting makes key, and the
        others' states are diagonal. Eve may raise each of those from its least to its greatest.
        """
        keys, results = list(space.keys[:, None]), list(np.eye(2)[:, None])
        kept = [Announcement((None, None), [([x], [0]) for x in range(len(keys))])]
        apparatus = Apparatus(keys, results, None, [[0, 1]], kept, 0.0, [], [keys], None)
        low, high = (kron(end, np.eye(1, 2)) for end in (space.low, space.high))
        unit, free = np.eye(low.shape[1]), np.flatnonzero((high > low).any(axis=1))
        states = low[:, None] * unit
        states[0] = apparatus.operators[::2].sum(axis=0)
        operators = np.tensordot(clicks, states, 1)
        sizes = abs(clicks) @ states.diagonal(axis1=1, axis2=2)
        columns = kron(clicks[:, free], np.eye(1, 2))
        faults = Picks(columns, np.arange(len(free)).repeat(2)), (high - low)[free, None] * unit
        entropy = apparatus.key_maps, key_shares, 0 * states[:1]
        return cls(ideal(apparatus), Channel(apparatus, operators, sizes, *entropy, *faults))

    def channel(self, turn: int, corner: int | Array) -> Channel:
        """Return the only channel."""
        return self.own


def _charge(parts: list[Array], opposite: list[Array], bulge: float) -> Array:
    """Return the most by which a state on the arc has less entropy than those at its ends."""
    own, other = (
        rows.conj().mT @ rows for rows in (np.concatenate(p, -2) for p in (parts, opposite))
    )
    return bulge * ((1 + bulge) / (1 - bulge) * own + np.log(len(parts) / bulge) * other)


def choices_of(
    apparatus: Apparatus, effects: Array, tagged: Sequence[tuple[Array, Array]], forced: Array
) -> Choices:
    """Let Eve pick Bob's outcome, knowing Alice's state and his choice of measurement.

    Outcomes that give the same symbols are one option, and rounds with the same options one group.
    """
    states, outcomes, count, intensities = effects.shape
    none = Picks(np.zeros((count, 0)), np.zeros(0, int))
    if not tagged:
        return Choices(none, forced, none, np.zeros((0, 0)))
    ends: Array = np.array(tagged).transpose(1, 3, 2, 0)
    low, high = np.broadcast_to(ends, (2, states, *ends.shape[2:])).repeat(outcomes, axis=1)
    effects, seen = effects.reshape(-1, count, intensities), dict[bytes, int]()
    twins = [
        seen.setdefault(b"".join(part.tobytes() for part in parts), pair)
        for pair, parts in enumerate(zip(effects, low, high, strict=True))
    ]
    rounds: dict[tuple[int, ...], float] = {}
    for x, prior in enumerate(apparatus.priors):
        for choice, share in zip(apparatus.choices, apparatus.shares, strict=True):
            options = tuple(sorted({twins[x * outcomes + y] for y in choice}))
            rounds[options] = rounds.get(options, 0.0) + prior * share

    pairs = [pair for options in rounds for pair in options]
    sizes = np.array([len(options) for options in rounds])
    weights, free = np.repeat(list(rounds.values()), sizes), np.repeat(sizes > 1, sizes)
    columns, play = effects[pairs] @ low[pairs], (high - low)[pairs] * weights[:, None, None]
    columns = (columns if play.any() else _merged(columns)).transpose(1, 2, 0) * weights
    lengths = np.tile(sizes[sizes > 1], columns.shape[1])
    picks = Picks(columns[..., free].reshape(count, -1), np.repeat(range(len(lengths)), lengths))
    extras = _extras(effects[pairs][free], play[free]) if play.any() else ()
    spare = np.reshape([row for _, row in extras], (len(extras), len(picks.groups)))
    taken = np.reshape([[0 * column, column] for column, _ in extras], (-1, count)).T
    forced = forced + columns[..., ~free].sum(axis=(1, 2))
    return Choices(picks, forced, Picks(taken, np.arange(len(extras)).repeat(2)), spare)


def _extras(effects: Array, play: Array) -> Sequence[tuple[Array, Array]]:
    """Return each distinct effect, and by how much every option may add to it."""
    found: dict[bytes, tuple[Array, Array]] = {}
    places: Iterable[tuple[int, int]] = np.argwhere(effects.any(axis=1) & play.any(axis=2))
    for option, k in places:
        column = effects[option, :, k]
        _, rows = found.setdefault(column.tobytes(), (column, np.zeros((play.shape[2], len(play)))))
        rows[:, option] += play[option, k]
    return [(column, rows.ravel()) for column, rows in found.values()]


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
