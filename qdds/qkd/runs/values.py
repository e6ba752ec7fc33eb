"""What a table of counts says, whatever its layout."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Tally:
    """The counts at one intensity. A detection in a basis is one where both parties chose it."""

    intensity: float | None
    """The mean photon number, or None for single photons."""
    row: int
    z_detections: int
    z_errors: int
    x_detections: int
    x_errors: int
    sent: int | None = None
    z_sent: int | None = None
    """How many of those sent were in Alice's Z basis."""
    probability: float | None = None
    outcomes: tuple[tuple[int, ...], ...] | None = None
    """Alice's H, V, D and A against Bob's H, V, D, A and none, if the table has them."""


class Listed(NamedTuple):
    """How often a symbol occurred."""

    symbol: str
    row: int
    times: int


@dataclass(frozen=True)
class Run:
    """A run, or a block of one. A setting that the table does not state is None."""

    tallies: tuple[Tally, ...]
    """From the strongest intensity to the weakest."""
    block: str | None = None
    p_z: float | None = None
    signals: int | None = None
    leaked_bits: int | None = None
    lossless: bool = False
    """Whether the table leaves out the rounds with no click."""
    symbols: tuple[Listed, ...] = ()
    """In place of tallies, the counts of a plan's own symbols."""

    @property
    def row(self) -> int:
        """The number of its first row."""
        return min([tally.row for tally in self.tallies] + [line.row for line in self.symbols])

    @property
    def intensities(self) -> tuple[float, ...]:
        """The mean photon numbers. Single photons have none."""
        return tuple(tally.intensity for tally in self.tallies if tally.intensity is not None)

    @property
    def detailed(self) -> bool:
        """Whether it counts every state against every outcome."""
        return self.tallies[0].outcomes is not None


@dataclass(frozen=True)
class Table:
    """A file or a data frame of counts."""

    name: str
    layout: str
    runs: tuple[Run, ...]
    """The blocks in their order in time, or the only run."""
    ignored: tuple[str, ...]
    """The headings of the columns that were not read."""
