"""What a table of counts says, whatever its layout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from qdds.qkd.devices.tolerances import IDEAL, NAMES, Tolerances

PAIRS = ("pairs", "singlet")
"""The sources of entangled pairs: with equal bits, and with opposite ones."""


class Laser(NamedTuple):
    """One sender's mean photon numbers, from the strongest down, and how often each is sent."""

    intensities: Sequence[float]
    probabilities: Sequence[float | None]
    sender: str = ""
    """ "a" or "b", if there are two."""


@dataclass(frozen=True)
class Stated:
    """The settings that a caller's options or a plan give. None or nothing means not given."""

    p_z: float | None = None
    p_z_bob: float | None = None
    receiver: str | None = None
    intensities: Sequence[float] = ()
    probabilities: Sequence[float] = ()
    """In the order of `intensities`, or else from the strongest down."""
    signals: float | None = None
    source: str = "auto"
    lossless: bool = False
    double_clicks: str | None = None
    tolerances: Mapping[str, Any] = field(default_factory=dict)
    """By name. One for each intensity goes in the order of `probabilities`."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Stated":
        """Pick the settings from a function's arguments."""
        given = {name: value for name, value in arguments.items() if value is not None}
        own = {each.name: given[each.name] for each in fields(cls) if each.name in given}
        return cls(**own, tolerances={name: given[name] for name in NAMES if name in given})

    lasers: Sequence[Laser] = ()
    """Those of a plan, whatever its devices."""
    p_key: float | None = None
    """That of a plan for twin-field QKD."""
    test_fraction: float = 0.0
    flip: float = 0.0
    fixed: Mapping[str, Any] | None = None
    """By name, the values for which a plan holds, as `require_fixed` takes them."""
    symbols: str = ""
    """Some of a plan's symbols, if an ordinary table does not give their counts."""

    def options(self) -> dict[str, Any]:
        """Return all that is given, by name."""
        each = ((name, value, getattr(Stated(), name)) for name, value in vars(self).items())
        return {name: a for name, a, b in each if type(a) is not type(b) or a != b}


@dataclass(frozen=True)
class Tally:
    """The counts at one intensity. A count that the table leaves blank is None.

    A detection in a basis is one for which both parties chose that basis.
    """

    intensity: float | None
    """The mean photon number, or None for single photons."""
    row: int
    z_detections: int | None
    z_errors: int | None
    x_detections: int | None
    x_errors: int | None
    cross_clicks: int | None = None
    """The rounds with clicks in both of Bob's bases, whatever Alice sent."""
    sent: int | None = None
    z_sent: int | None = None
    """How many of those sent were in Alice's Z basis."""
    probability: float | None = None
    outcomes: tuple[tuple[int, ...], ...] | None = None
    """Alice's H, V, D and A against Bob's H, V, D, A, none and any cross clicks, if given."""
    ranges: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """By name, the least and the most of each count that rounded digits leave open."""


class PairGain(NamedTuple):
    """What a relay showed when both parties chose one basis, at one pair of intensities.

    Each range is the least and the greatest probability that the table's digits allow, for one
    such pair of pulses. `pulses` is their number, if the table gives counts.
    """

    basis: str
    """ "z" or "x"."""
    alice: float
    bob: float
    row: int
    gain: tuple[float, float]
    error_gain: tuple[float, float] | None
    pulses: int | None = None


class Clicks(NamedTuple):
    """A relay's lone clicks at one pair of intensities, of which None stands for a key pulse."""

    alice: float | None
    bob: float | None
    row: int
    detections: int | None
    errors: tuple[int, int] | None
    sent: tuple[int, int] | None
    """Both as the least and the most that the table's digits allow."""


class Listed(NamedTuple):
    """How often a symbol occurred."""

    symbol: str
    row: int
    times: int
    errors: tuple[int, int] | None = None
    """Of key rounds, the least and the most in which the bits differ, if the table says."""


@dataclass(frozen=True)
class Run:
    """A run, or a block of one. A setting that nothing states is None."""

    tallies: tuple[Tally, ...]
    """From the strongest intensity to the weakest."""
    block: str | None = None
    p_z: float | None = None
    p_z_bob: float | None = None
    receiver: str | None = None
    signals: int | None = None
    leaked_bits: int | None = None
    symbols: tuple[Listed, ...] = ()
    """In place of tallies, the counts of a plan's own symbols."""
    pairs: tuple[PairGain, ...] = ()
    """In place of tallies, the gains of two senders and a relay."""
    tolerances: Tolerances = IDEAL
    clicks: tuple[Clicks, ...] = ()
    """In place of tallies, the rows of twin-field QKD."""
    source: str | None = None
    as_planned: bool = False
    """Whether nothing but the plan gives its number of signals."""

    @property
    def of_pairs(self) -> bool:
        """Whether it counts the coincidences of entangled pairs."""
        return self.source in PAIRS

    @property
    def inverted(self) -> bool:
        """Whether Bob's outcomes have exchanged the labels that the table gave them."""
        return self.source == "singlet" and self.detailed

    @property
    def row(self) -> int:
        """The number of its first row."""
        parts = self.tallies, self.symbols, self.pairs, self.clicks
        return min(line.row for lines in parts for line in lines)

    @property
    def intensities(self) -> tuple[float, ...]:
        """The mean photon numbers. Single photons have none."""
        return tuple(tally.intensity for tally in self.tallies if tally.intensity is not None)

    @property
    def detailed(self) -> bool:
        """Whether it counts every state against every outcome."""
        return bool(self.tallies) and all(tally.outcomes for tally in self.tallies)


@dataclass(frozen=True)
class Counts:
    """A file or a data frame of counts."""

    name: str
    runs: tuple[Run, ...]
    """The blocks in their order in time, or the only run."""
    ignored: tuple[str, ...]
    """The headings of the columns that were not read."""
