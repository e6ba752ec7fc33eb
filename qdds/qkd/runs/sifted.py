"""A laboratory's tallies as the symbols of the ordinary table: key from Z, and tests in X.

Every layout gives those. A run's settings must be `complete` here.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.links import Gains
from qdds.qkd.experiments.bb84 import OTHER, kind_of, name_of, ordinary
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.runs.values import Run, Tally
from qdds.qkd.tradeoff.fit import fitted

_USUAL_ERROR = 0.02
"""The guess for errors that no symbol shows. Nothing but a forecast depends on it."""


class Count(NamedTuple):
    """A count, and the least and the most that a table's rounded digits allow."""

    value: int
    low: int
    high: int

    @classmethod
    def exact(cls, value: int) -> "Count":
        return cls(value, value, value)


SymbolCounts = Mapping[Hashable, Count]


def devices_of(run: Run, photon_cutoff: int = 10) -> BB84:
    """Return a run's devices. A receiver of unknown kind is passive, which is valid for both."""
    assert run.p_z is not None
    shares = tuple(tally.probability or 0 for tally in run.tallies)
    p_z_bob = run.p_z if run.p_z_bob is None else run.p_z_bob
    if run.of_pairs and run.receiver is None and not run.p_z == p_z_bob == 0.5:
        raise InputError(
            "with a source of pairs and uneven bases, state 'receiver = active' if both parties "
            "switch. Uneven splitters are not covered, since the source could steer them"
        )
    settings = run.receiver or "passive", run.p_z, p_z_bob, run.intensities, shares
    return BB84(*settings, photon_cutoff, run.tolerances, run.of_pairs)


def count_of(tally: Tally, column: str) -> Count | None:
    """Return a count of the table, unless it is blank."""
    value = getattr(tally, column)
    return None if value is None else Count(value, *tally.ranges.get(column, (value, value)))


def known_counts(run: Run, devices: BB84) -> dict[Hashable, Count]:
    """Return the count of every symbol that a run's tallies show, merged ones too."""
    counts: dict[Hashable, Count] = {}
    for tally in run.tallies:
        k = devices.intensities.index(tally.intensity) if tally.intensity is not None else 0
        x, wrong = count_of(tally, "x_detections"), count_of(tally, "x_errors")
        found = {"key": count_of(tally, "z_detections"), "x": x, "wrong": wrong}
        if x and wrong:
            ends = max(x.low - wrong.high, 0), x.high - wrong.low
            found["right"] = Count(x.value - wrong.value, *ends)
        if devices.receiver == "passive":
            found["cross"] = count_of(tally, "cross_clicks")
        counts |= {name_of(devices, kind, k): count for kind, count in found.items() if count}
    return counts


def finest(names: Collection[Hashable]) -> frozenset[Hashable]:
    """Return symbols that don't overlap: right and wrong detections in X, where both are known."""

    def right(name: Hashable) -> Hashable:
        return ("right", *name[1:]) if isinstance(name, tuple) else "right"

    kept = frozenset(name for name in names if kind_of(name) != "x" or right(name) not in names)
    if "key" not in map(kind_of, kept):
        raise InputError("z_detections is blank at every intensity, so no round makes key")
    return kept


def symbol_counts(run: Run, devices: BB84) -> dict[Hashable, Count]:
    """Return the counts of the finest symbols that a run shows, but for "other"."""
    known = known_counts(run, devices)
    names = finest(known)
    return {name: count for name, count in known.items() if name in names}


def in_order(names: list[Hashable], counts: SymbolCounts, signals: int) -> list[Count]:
    """Return the counts of `names`, where "other" has all the remaining signals."""
    rest = max(signals - sum(counts[name].value for name in names if name != OTHER), 0)
    return [Count.exact(rest) if name == OTHER else counts[name] for name in names]


def experiment_of(
    devices: BB84, counts: SymbolCounts, signals: int, f: float, error: float = 0.0
) -> Experiment:
    """Return the experiment with the frequencies of these counts, and this error rate in Z.

    A count of 0 is taken as one half, since what one run happened not to show, the next one may.
    """

    def seen(kind: str, share: float) -> np.ndarray:
        own = (counts.get(name_of(devices, kind, k)) for k in range(len(devices.probabilities)))
        sent = signals * share * np.array(devices.probabilities)
        return np.array([max(count.value, 0.5) if count else 0.0 for count in own]) / sent

    z = np.minimum(seen("key", devices.p_z), 1)
    right, wrong = (seen(kind, 1 - devices.p_z) for kind in ("right", "wrong"))
    merged = seen("x", 1 - devices.p_z)
    x, x_errors = right + wrong + merged, wrong + _USUAL_ERROR * merged
    gains = Gains(z, error * z, x, x_errors, seen("cross", 1))
    return ordinary(devices, gains, frozenset(counts), f)


def forecast(
    devices: BB84, counts: SymbolCounts, signals: int, f: float, error: float = 0.0
) -> Experiment:
    """Return the same with the nearest frequencies that the devices can show."""
    return fitted(experiment_of(devices, counts, signals, f, error), signals, complain=False)


def shannon_limit(bits: float, errors: float) -> float:
    """Return bits · h(errors/bits), what correcting them discloses in a long run."""
    return -sum(part * math.log2(part / bits) for part in (errors, bits - errors) if part > 0)


def key_rounds(run: Run) -> Iterator[tuple[Count, Count | None]]:
    """Yield the detections in Z at each intensity that has them, and the errors if known."""
    for tally in run.tallies:
        if bits := count_of(tally, "z_detections"):
            yield bits, count_of(tally, "z_errors")
    lines = [(line.detections or 0, line.errors) for line in run.clicks]
    for seen, ends in lines + [(line.times, line.errors) for line in run.symbols if line.errors]:
        yield Count.exact(seen), Count(sum(ends) // 2, *ends) if ends else None


def has_errors(run: Run) -> bool:
    """Tell whether a run gives the errors in any of its key rounds."""
    return any(errors for _, errors in key_rounds(run))


def error_rate(run: Run) -> float:
    """Estimate the error rate in Z. A blank is taken to be as in X, or else as high as can be."""
    bits = errors = 0.0
    for seen, wrong in () if run.tallies else key_rounds(run):
        bits, errors = bits + seen.value, errors + (sum(wrong[1:]) / 2 if wrong else 0)
    for tally in run.tallies:
        if tally.z_errors is not None and tally.z_detections:
            errors += tally.z_errors
        elif tally.z_detections:
            in_x = tally.x_errors is not None and tally.x_detections
            rate = (
                (tally.x_errors or 0) / tally.x_detections if in_x and tally.x_detections else 0.5
            )
            errors += rate * tally.z_detections
        bits += tally.z_detections or 0
    return errors / max(bits, 1)


def analysis(devices: BB84, counts: Collection[Hashable]) -> str:
    """Say what the counts were taken for."""
    if devices.pairs:
        source = "pairs from any source, with key from all coincidences in Z, and tests in X"
    elif not devices.intensities:
        source = "BB84 with single photons (not valid for a laser)"
    else:
        pairs = zip(devices.intensities, devices.probabilities, strict=True)
        listed = ", ".join(f"{mean:g} ({share:.6g})" for mean, share in pairs)
        source = f"decoy BB84, a laser at the intensities (and probabilities) {listed}"
    receiver = "an active receiver" if devices.receiver == "active" else "a passive receiver"
    receiver += " for each party" * devices.pairs
    receiver += " that counts cross clicks" * ("cross" in map(kind_of, counts))
    return f"{source}; {receiver}; p_z = {devices.p_z:.6g}, p_z_bob = {devices.p_z_bob:.6g}"


def may_be_active(run: Run) -> bool:
    """Tell whether nothing says which kind the receiver is, and the key may depend on that."""
    return not (run.receiver or run.of_pairs or any(tally.cross_clicks for tally in run.tallies))
