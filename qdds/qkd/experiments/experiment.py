"""An experiment: a protocol and its source, with the frequencies that a link shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.sources import Source
from qdds.qkd.devices.tolerances import IDEAL, NAMES, OF_STATES, Tolerances
from qdds.qkd.experiments.corners import require_honoured
from qdds.qkd.experiments.description import Description
from qdds.qkd.experiments.events import Events, problem_from_events
from qdds.qkd.experiments.intervals import binomial_intervals
from qdds.qkd.experiments.symbols import Record, Symbols
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, security_parameter
from qdds.qkd.stack import Stack

_OPERATORS = ("kraus", "key_projectors", "operators", "low", "high", "weight", "total_deviation")


class Measured(NamedTuple):
    """What counts show of the true tables, all together at the stated confidence."""

    low: Array
    high: Array
    """Tables whose sums over the rounds of each symbol bound its probability."""
    ceiling: Array
    """Tables that need at least as much error correction as the true ones."""
    signals: float


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(KeyRateProblem):
    """All that an analysis may know of a link.

    As a `KeyRateProblem` it has the operators of its `single_photons`.
    """

    protocol: Description
    tables: Array
    """p(x, y) at each intensity. With no laser there is one table."""
    f: float
    """The cost of error correction, as a multiple of the Shannon limit."""
    source: Source | None = None
    record: Record | None = None
    """The name under which a round is counted, if some are counted together."""
    test_fraction: float | None = None
    """The share of the kept rounds that is disclosed. If it is left to choose, an asymptotic run
    gives its tests, and all intensities but the first, a vanishing share."""
    key_intensities: Sequence[int] | None = None
    """Those that make key, if not all do."""
    attainable: bool = False
    """Whether the frequencies are known to be an attack's, as those of a simulation are."""
    expected: Array | None = None
    """In place of `frequencies`, the nearest that the devices can show."""
    measured: Measured | None = None
    yields: Array | None = None
    """The single photons' own table, if it is known."""
    events: Array | None = None
    """For two senders, the pairs (x, y) of each event that is bounded; by default, one each."""
    joint: bool = False
    """Whether two senders get one programme too."""
    gain: float = 1.0
    """For two senders, how much commoner key rounds are than in `protocol`."""
    lacks: str = ""
    """Why it has no plan, if it has none."""
    devices: BB84 | None = None
    """The settings, if the devices are those of standard BB84."""
    notes: Mapping[str, str] = field(default_factory=dict)
    counted_from: frozenset[str] = frozenset()
    """The digests of the counts that it was fitted to, which a plan for it may not score."""
    if_active: Experiment | None = None
    """The same counts from an active receiver, if nobody said which kind it is."""
    tolerances: Tolerances = IDEAL
    clock_rate: float | None = None
    asymptotic: Experiment | None = None
    """The forecast if the decoys are a vanishing share, where dead time makes that another."""
    limit: KeyRateProblem | None = None
    """The asymptotic problem as operators, if that is not for the same choice of bases."""

    def __post_init__(self) -> None:
        if not isinstance(tolerances := self.tolerances, Tolerances):
            raise InputError(f"tolerances must be a qdds.Tolerances, but is {tolerances!r}")
        if not tolerances:
            return
        if self.yields is not None:
            tolerances.refuse(NAMES, "the single photons' yields are given as exact")
        if self.protocol.constrains_sender:
            tolerances.refuse(OF_STATES, "a constraint on a sender's system rests on its states")
        if self.protocol.flags:
            tolerances.require_rare_dark_counts(self.protocol.flags.optics.dark)
        require_honoured(self.protocol.apparatus, self.source, tolerances)

    @classmethod
    def from_counts(
        cls,
        protocol: Description,
        counts: Array,
        f: float,
        epsilon: float,
        source: Source | None,
        **fields: Any,
    ) -> Experiment:
        """Return the experiment that showed `counts[k, x, y]`, at confidence 1 − `epsilon`."""
        _require_counted(protocol, counts[0], "counts")
        priors, totals = protocol.priors, counts.sum(axis=(1, 2), keepdims=True)
        trials = totals if priors is None else counts.sum(axis=2, keepdims=True)
        ends = binomial_intervals(counts, trials, security_parameter(epsilon))
        low, high = (end * (1 if priors is None else priors) for end in ends)
        tables, measured = counts / np.maximum(totals, 1e-300), (low, high, high, totals.sum())
        return cls(
            protocol, tables, inefficiency(f), source, measured=Measured(*measured), **fields
        )

    def __getattr__(self, name: str) -> Any:
        if name not in _OPERATORS:
            raise AttributeError(f"a key-rate problem has no attribute {name!r}")
        return getattr(self.single_photons, name)

    def stack(self, name: str) -> Stack:
        return self.single_photons.stack(name)

    @property
    def probabilities(self) -> Array:
        """How often each table's intensity is sent."""
        return self.source.probabilities if self.source else np.ones(1)

    @property
    def _keyed(self) -> Sequence[int]:
        return range(len(self.tables)) if self.key_intensities is None else self.key_intensities

    def symbols(self, test_fraction: float) -> Symbols:
        """Return the symbols of a run that discloses this share of its kept rounds."""
        shape, apparatus = self.source.shape if self.source else (), self.protocol.apparatus
        return Symbols.of(apparatus, shape, self._keyed, test_fraction, self.record)

    @cached_property
    def frequencies(self) -> Array:
        """That of each intensity and pair of outcomes, with the states as common as in a run."""
        priors, shares = self.protocol.priors, self.probabilities.reshape(len(self.tables), -1, 1)
        if priors is None:
            return self.tables / self.tables.sum()
        _require_counted(self.protocol, self.tables[0], "table")
        sent = self.tables.sum(axis=2, keepdims=True)
        return shares * priors * self.tables / np.where(sent > 0, sent, 1)

    def expected_leak(self, test_fraction: float) -> float:
        """Return the bits a signal that error correction is expected to disclose in a run."""
        keyed = self.frequencies[list(self._keyed)].sum(axis=0)
        return (1 - test_fraction) * self.protocol.correction_cost(keyed, self.f)

    @cached_property
    def _key_shares(self) -> Array:
        """The share of an asymptotic run's signals that may make key, at each intensity."""
        if self.test_fraction is None:
            return self.gain * np.eye(1, len(self.tables))[0]
        keyed = np.isin(range(len(self.tables)), self._keyed)
        return self.gain * (1 - self.test_fraction) * self.probabilities * keyed

    @cached_property
    def leak(self) -> float:  # type: ignore[override]
        """The bits a signal that error correction discloses in an asymptotic run."""
        if self.limit:
            return self.limit.leak
        tables = self.measured.ceiling if self.measured else self.tables
        return self.protocol.correction_cost(np.tensordot(self._key_shares, tables, 1), self.f)

    @property
    def intervals(self) -> tuple[Array, Array]:
        """The least and the greatest tables that the data allow."""
        return self.measured[:2] if self.measured else (self.tables, self.tables)

    @property
    def needs_programme(self) -> bool:
        """Whether its rate takes one programme for all kinds of pulse, and not `single_photons`."""
        if self.yields is not None or self.tolerances:
            return bool(self.tolerances)
        return self.joint if self.protocol.relay else bool(self.source or self.record)

    @cached_property
    def single_photons(self) -> KeyRateProblem:
        """The single photons' problem, as operators. With decoys, each yield is bounded alone."""
        if self.limit:
            return self.limit
        protocol, source, (low, high) = self.protocol, self.source, self.intervals
        merged = self.record and self.events is None
        if merged or self.tolerances or (source and source.differs_by_state):
            return self._posed([], 0.0)  # Only the whole programme can state such data.
        if source and self.yields is None:
            events = Events.of(protocol, self.events, low, high)
            return problem_from_events(protocol, source, events, self.leak, self._weight)
        ends = (low[0], high[0]) if self.yields is None else (self.yields,) * 2
        rows = zip(protocol.operators, *(end.ravel().tolist() for end in ends), strict=True)
        return self._posed(list(rows), self._weight)

    @property
    def _weight(self) -> float:
        return float(self._key_shares @ self.source.distributions[:, 1]) if self.source else 1.0

    def _posed(self, constraints: list[tuple[Any, ...]], weight: float) -> KeyRateProblem:
        protocol = self.protocol
        rows = [*protocol.known, *constraints]
        return KeyRateProblem(
            protocol.kraus, protocol.key_projectors, rows, self.leak, weight=weight
        )


def simulated(protocol: Description, table: Array, f: float) -> Experiment:
    """Return the experiment of a model's table, which needs no checking and no fitting."""
    return Experiment(protocol, np.maximum(table, 0)[None], inefficiency(f), attainable=True)


def _require_counted(protocol: Description, table: Array, name: str) -> None:
    counted = table.any(axis=1, keepdims=True)
    if not counted.any() or (protocol.priors is not None and protocol.priors[~counted].any()):
        raise InputError(f"{name}: a state that Alice sends to make key was never counted")
