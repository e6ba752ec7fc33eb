"""Threshold detectors that differ, and the flag-state squasher, which lets any light reach them.

docs/methods/flag-states.md derives the squasher and its bounds on the flags.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from scipy import linalg

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.faults import Detectors
from qdds.qkd.devices.flag_bounds import flag_bounds, least_eigenvalue
from qdds.qkd.devices.measurements import as_povm
from qdds.qkd.settings import efficiency, number, probability, switch, whole

MAX_LEVELS = 256


@dataclass(frozen=True, eq=False)
class Optics:
    """Threshold detectors behind passive optics. The outcomes are each alone, several, and none."""

    clicks: Array
    """For each detector, the POVM element with which one photon sets it off."""
    miss: Array
    dark: Array
    after: Array
    """By outcome and detector, the outcome if that detector is set off too."""

    @classmethod
    def of(
        cls,
        splitting: Any,
        efficiencies: Any,
        dark_counts: Any,
        unmonitored: Any,
        same_detector: Any,
    ) -> Optics:
        """Check the arguments of `threshold_detectors`."""
        paths = as_povm(splitting, "splitting")
        unseen = _ports(unmonitored, "unmonitored", len(paths))
        if not (seen := [port for port in range(len(paths)) if port not in unseen]):
            raise InputError("unmonitored lists every port, so nothing is ever detected")
        found, count = np.zeros(len(paths)), len(seen)
        found[seen] = [
            efficiency(e, "efficiencies") for e in _each(efficiencies, "efficiencies", count)
        ]
        dark = [probability(d, "dark_counts") for d in _each(dark_counts, "dark_counts", count)]

        after = np.full((count + 2, count), count)
        after[range(count), range(count)] = after[-1] = range(count)
        for bins in _time_bins(same_detector, seen, len(paths)):
            for one, other in permutations(bins, 2):
                after[one, other] = min(one, other, key=bins.index)
        clicks = (found[:, None, None] * paths)[seen]
        return cls(clicks, np.tensordot(1 - found, paths, 1), np.array(dark), after)

    def patterns(self, photons: int) -> list[Array]:
        """Return the POVM for each number of photons, which need not be in a symmetric state."""
        if max(len(self.miss), 2) ** photons > MAX_LEVELS:
            raise InputError(f"photons: {photons} of them need more than {MAX_LEVELS} levels")
        povm = np.eye(len(self.after))[-1][:, None, None]
        for own, chance in zip(np.eye(len(self.dark))[:, :, None, None], self.dark, strict=True):
            povm = self._with_one_more(povm, chance * own, np.full((1, 1), 1 - chance))
        patterns = [povm]
        for _ in range(photons):
            patterns.append(self._with_one_more(patterns[-1], self.clicks, self.miss))
        return patterns

    def _with_one_more(self, povm: Array, clicks: Array, miss: Array) -> Array:
        """Add a cause that sets off one detector at most. Nothing is subtracted, or lost."""
        outcomes = np.arange(len(povm))
        moves = np.tensordot(self.after == outcomes[:, None, None], clicks, 1)
        moves[outcomes, outcomes] += miss
        moves[-2, -2] = np.eye(len(miss))
        return np.array([kron(povm, into).sum(axis=0) for into in moves])


def threshold_detectors(
    splitting: Any,
    efficiencies: Any = 1.0,
    dark_counts: Any = 0.0,
    photons: int = 1,
    *,
    unmonitored: Sequence[int] = (),
    same_detector: Sequence[Sequence[int]] = (),
) -> Array:
    """Return the POVM of threshold detectors behind passive optics, for up to `photons` photons.

    The outcomes are a click in each detector alone, then several clicks, and then none. The levels
    are those of one photon, then the vacuum, and then those of two photons and more.

    Parameters
    ----------
    splitting
        Which port one photon reaches, as a POVM.
    efficiencies, dark_counts
        The probability of detecting a photon, and of a dark count: one for all, or one a detector.
    photons
        The most photons that reach Bob. That is an assumption, which `flag_states` removes.
    unmonitored
        The ports that have no detector, and so no outcome, by their places in `splitting`.
    same_detector
        Lists of ports that are time bins of one detector, earliest first. It shows only its first
        click, since it is dead afterwards.
    """
    photons = whole(photons, "photons", 1, MAX_LEVELS)
    optics = Optics.of(splitting, efficiencies, dark_counts, unmonitored, same_detector)
    return _without_flags(optics.patterns(photons))


@dataclass(frozen=True, repr=False, eq=False)
class FlagStates:
    """A squashed measurement, for either side of a `Protocol`, which takes its bounds too."""

    povm: Array
    levels: int
    """The number of levels that come before the flags."""
    multiple_click: float
    """At least this share of the flagged rounds shows several clicks."""
    optics: Optics
    weight_bounds: list[tuple[Array, float, float]]
    """The constraints on the flags. The first bounds all of them, and any others one port's."""

    def __repr__(self) -> str:
        return f"<FlagStates: {self.levels} levels and {len(self.povm)} flags>"

    @property
    def detectors(self) -> Detectors:
        """What tolerances need to know of them."""
        rows = enumerate(self.optics.after[:-2].tolist())
        hides = (tuple(z for z, shown in enumerate(row) if shown == y != z) for y, row in rows)
        return Detectors("flags", hides=tuple(hides))


def flag_states(
    splitting: Any,
    efficiencies: Any = 1.0,
    dark_counts: Any = 0.0,
    photons: int = 1,
    multiple_click: float | None = None,
    *,
    unmonitored: Sequence[int] = (),
    same_detector: Sequence[Sequence[int]] = (),
    blind: bool = False,
) -> FlagStates:
    """Return `threshold_detectors` with no assumption on the number of photons.

    Of more than `photons` photons, Eve may choose the outcome and learns it. They often cause
    several clicks, so the share of such rounds bounds how often she does that.

    Parameters
    ----------
    splitting, efficiencies, dark_counts, photons, unmonitored, same_detector
        As for `threshold_detectors`.
    multiple_click
        A lower bound λ on the probability of several clicks, given more photons than `photons`,
        for the usual constraint p(several clicks) ≥ λ · the flags' weight. The default is tighter:
        it has the greatest λ, counts only the flagged rounds' clicks, and bounds each flag too.
    blind
        Whether Eve may silence all detectors at will, dark counts too, as a dead time does. The key
        then gains nothing from the dark counts' being Bob's own.
    """
    photons = whole(photons, "photons", 1, MAX_LEVELS)
    optics = Optics.of(splitting, efficiencies, dark_counts, unmonitored, same_detector)
    *kept, beyond = optics.patterns(photons + 1)
    povm, flags = _without_flags(kept), np.eye(len(beyond))
    elements = [linalg.block_diag(part, np.diag(f)) for part, f in zip(povm, flags, strict=True)]
    levels, (share, most) = povm.shape[1], least_eigenvalue(beyond[-2])
    if multiple_click is None:
        rows = flag_bounds(optics.clicks, optics.miss, optics.after, beyond, photons)
        operators = [np.diag(np.pad(row, (levels, 0))) for row in rows]
    elif (share := number(multiple_click, "multiple_click", 0)) > most:
        raise InputError(
            f"multiple_click is {share:.6g}, but {photons + 1} photons can cause several "
            f"clicks with a probability of only {most:.6g}"
        )
    else:
        operators = [elements[-2] - share * np.diag(np.arange(len(elements[0])) >= levels)]
    if not share > 0 and len(operators) == 1:
        raise InputError(
            "the flags' weight has no bound, because multiple_click is 0: many photons need not "
            "reach two detectors. The splitting must choose among bases passively"
        )
    if switch(blind, "blind"):
        for operator in operators:
            operator[-1, -1] = 0
    bounds = [(operator, 0.0, np.inf) for operator in operators]
    return FlagStates(np.array(elements), levels, max(share, 0.0), optics, bounds)


def _without_flags(patterns: list[Array]) -> Array:
    vacuum, one, *more = patterns
    return np.array([linalg.block_diag(*parts) for parts in zip(one, vacuum, *more, strict=True)])


def _each(values: Any, name: str, count: int) -> list[Any]:
    listed = as_vector(values, name).tolist()
    if len(listed) not in (1, count):
        raise InputError(f"{name} needs one entry, or {count}, but has {len(listed)}")
    return listed * (count // len(listed))


def _ports(values: Any, name: str, count: int) -> list[int]:
    if not np.iterable(values):
        raise InputError(f"{name} must be a list of places in splitting, but is {values!r}")
    return [whole(port, f"a port in {name}", 0, count - 1) for port in values]


def _time_bins(groups: Any, seen: list[int], count: int) -> list[list[int]]:
    """Return the outcomes of each detector that watches several ports."""
    if not np.iterable(groups):
        raise InputError(f"same_detector must be a list of lists of ports, but is {groups!r}")
    ports = [_ports(group, "each entry of same_detector", count) for group in groups]
    listed = [port for group in ports for port in group]
    if len(set(listed)) < len(listed) or not set(listed) <= set(seen):
        raise InputError("same_detector may list a port only once, and only if it is monitored")
    return [[seen.index(port) for port in group] for group in ports]
