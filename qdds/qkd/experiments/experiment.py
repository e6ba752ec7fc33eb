"""An experiment: a protocol and its source, with the frequencies that a link shows."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qdds.arrays import Array, as_array
from qdds.errors import InputError
from qdds.qkd.devices.sources import SINGLE_PHOTONS, Pulses, Source, as_source
from qdds.quantum.operators import TOLERANCE

if TYPE_CHECKING:
    from qdds.qkd.experiments.protocol import Protocol


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that an analysis may know of a link."""

    protocol: Protocol
    tables: Array
    """p(x, y) at each intensity. With no laser there is one table."""
    f: float
    """The cost of error correction, as a multiple of the Shannon limit."""
    decoy: Source | None = None
    counts: Array | None = None
    """What the tables were made from, if they were measured."""
    record: Callable[[tuple[Any, ...]], Hashable] | None = None
    """The name under which a symbol is counted, if some are counted together."""
    test_fraction: float | None = None
    """The share of the kept rounds that is disclosed, if the experiment leaves no choice."""
    expected: Array | None = None
    """In place of `joint()`, the nearest frequencies that the devices can show."""
    simulated: bool = False
    """Whether the tables are known to come from devices that are exactly as described."""
    first_makes_key: bool = False
    """Whether the first intensity alone makes key, and rounds with the others are all tests."""

    @classmethod
    def from_counts(
        cls, protocol: Protocol, counts: Any, f: float, decoy: Source | None
    ) -> Experiment:
        """Return the experiment that showed `counts[x, y]`, or such a table at each intensity."""
        counts = _shaped(protocol, counts, "counts", decoy)
        _require_counted(protocol, counts[0], "counts")
        totals = counts.sum(axis=(1, 2), keepdims=True)
        return cls(protocol, counts / np.where(totals > 0, totals, 1), f, decoy, counts)

    @property
    def probabilities(self) -> Array:
        """How often each table's intensity is sent."""
        return self.decoy.probabilities if self.decoy else np.ones(1)

    @property
    def key_intensities(self) -> int:
        """How many intensities make key. They come first."""
        return 1 if self.first_makes_key else len(self.tables)

    @property
    def stray(self) -> float:
        """The share of the rounds in which Bob's POVM may fail to describe his detectors."""
        clicks, priors = self.protocol.stray_clicks, self.protocol.priors
        if clicks is None or priors is None:
            return 0.0
        # No detector has more dark counts than clicks. Twice that leaves room for noise.
        quietest = (self.tables / np.maximum(priors, 1e-300))[..., :-1].mean(axis=1).min()
        return min(min(clicks.dark_count, 2 * float(quietest)) * float(clicks.shares.sum()), 1.0)

    def pulses(self) -> list[Pulses]:
        """Return the kinds of pulse that Eve can tell apart. Stray rounds count as exposed."""
        pulses, stray = self.decoy.pulses() if self.decoy else SINGLE_PHOTONS, self.stray
        if not stray:
            return pulses
        described = [part for part in pulses if part.kind != "exposed"]
        return [
            *(Pulses(kind, (1 - stray) * emission) for kind, emission in described),
            *(part for part in pulses if part.kind == "exposed"),
            *(Pulses("exposed", stray * emission) for _, emission in described),
        ]

    def joint(self) -> Array:
        """Return the frequency of each intensity and pair of outcomes."""
        return self.probabilities[:, None, None] * self.at_priors()

    def leak(self, test_fraction: float) -> float:
        """Return the bits a signal that error correction discloses."""
        keyed = self.joint()[: self.key_intensities].sum(axis=0)
        return (1 - test_fraction) * self.protocol.correction_cost(keyed, self.f)

    def at_priors(self) -> Array:
        """Return the tables with each state as common as in the key rounds, whatever was tested."""
        priors = self.protocol.priors
        if priors is None:
            return self.tables / self.tables.sum()
        _require_counted(self.protocol, self.tables[0], "table")
        sent = self.tables.sum(axis=2, keepdims=True)
        return priors * self.tables / np.where(sent > 0, sent, 1)


def source_for(protocol: Protocol, decoy: Any) -> Source | None:
    """Check that `decoy` describes the light of a protocol's senders."""
    if decoy is None:
        return None
    source = as_source(decoy, 2 if protocol.relay else 1)
    if protocol.marginal is None:
        raise InputError("decoy analysis needs a source: give states or marginal")
    if len(protocol.marginal) > protocol.alice.shape[1] and not protocol.relay:
        raise InputError(
            "decoy analysis covers one laser, but marginal covers two senders; give Alice's "
            "states, and Bob's as a qdds.devices.Relay"
        )
    return source


def as_tables(protocol: Protocol, value: Any, name: str, decoy: Source | None) -> Array:
    """Check a table of joint probabilities, or one for each intensity, and return a stack."""
    tables = _shaped(protocol, value, name, decoy)
    totals = tables.sum(axis=(1, 2))
    if np.abs(totals - 1).max() > TOLERANCE:
        raise InputError(
            f"{name} must hold joint probabilities p(x, y) that sum to 1, but they sum to "
            f"{(totals if decoy else totals[0]).tolist()}; for measured counts, use "
            "problem_from_counts"
        )
    return tables


def _shaped(protocol: Protocol, value: Any, name: str, decoy: Source | None) -> Array:
    array, senders = as_array(value, name), decoy.shape if decoy else ()
    if array.shape != (shape := senders + protocol.shape):
        axes = ("", "intensity, ", "Alice's intensity, Bob's intensity, ")[len(senders)]
        axes += "Alice's outcome, Bob's outcome"
        raise InputError(f"{name} must have shape {shape} ({axes}), but has {array.shape}")
    if array.dtype.kind == "c" or array.min() < -1e-15:
        raise InputError(f"{name} must be real and not negative")
    return np.maximum(array, 0).reshape(-1, *protocol.shape)


def _require_counted(protocol: Protocol, table: Array, name: str) -> None:
    counted = table.any(axis=1, keepdims=True)
    if not counted.any() or (protocol.priors is not None and protocol.priors[~counted].any()):
        raise InputError(f"{name}: a state that Alice sends to make key was never counted")
