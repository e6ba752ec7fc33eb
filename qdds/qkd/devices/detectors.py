"""Threshold detectors that differ, and the flag-state squasher, which lets any light reach them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.qkd.devices.algebra import ROUNDING, kron
from qdds.qkd.devices.measurements import as_povm
from qdds.qkd.settings import efficiency, number, probability, whole

MAX_LEVELS = 256


def threshold_detectors(
    splitting: Any, efficiencies: Any = 1.0, dark_counts: Any = 0.0, photons: int = 1
) -> Array:
    """Return the POVM of threshold detectors behind passive optics, for up to `photons` photons.

    The outcomes are a click in each detector alone, then several clicks, and then none. The levels
    are those of one photon, then the vacuum, and then those of two photons and more.

    Parameters
    ----------
    splitting
        Which detector one photon reaches, as a POVM.
    efficiencies, dark_counts
        The probability of detecting a photon, and of a dark count: one for all, or one a detector.
    photons
        The most photons that reach Bob. That is an assumption, which `flag_states` removes.
    """
    photons = whole(photons, "photons", 1, MAX_LEVELS)
    return _without_flags(_patterns(splitting, efficiencies, dark_counts, photons))


@dataclass(frozen=True, repr=False, eq=False)
class FlagStates:
    """Bob's squashed measurement, for `Protocol(bob=...)`, which takes the weight bound from it."""

    povm: Array
    levels: int
    """The number of levels that come before the flags."""
    multiple_click: float
    """At least this share of the flagged rounds shows several clicks."""

    def __repr__(self) -> str:
        return f"<FlagStates: {self.levels} levels and {len(self.povm)} flags>"

    @property
    def weight_bound(self) -> tuple[Array, float, float]:
        """The constraint that p(several clicks) ≥ `multiple_click` · the flags' weight."""
        flags = np.diag(np.arange(self.povm.shape[1]) >= self.levels)
        return self.povm[-2] - self.multiple_click * flags, 0.0, np.inf


def flag_states(
    splitting: Any,
    efficiencies: Any = 1.0,
    dark_counts: Any = 0.0,
    photons: int = 1,
    multiple_click: float | None = None,
) -> FlagStates:
    """Return `threshold_detectors` with no assumption on the number of photons.

    Of more than `photons` photons, Eve may choose the outcome and learns it. They often cause
    several clicks, so the share of such rounds bounds how often she does that.

    Parameters
    ----------
    splitting, efficiencies, dark_counts, photons
        As for `threshold_detectors`.
    multiple_click
        A lower bound on the probability of several clicks, given more photons than `photons`. The
        default is the greatest one.
    """
    photons = whole(photons, "photons", 1, MAX_LEVELS)
    *kept, beyond = _patterns(splitting, efficiencies, dark_counts, photons + 1)
    # A further photon takes no click away, so the least over all greater numbers is at this one.
    least = float(np.linalg.eigvalsh(beyond[-2])[0])
    rounding = ROUNDING * len(beyond[-2]) * float(beyond[-2].trace().real)
    if multiple_click is None:
        multiple_click = least - rounding
    elif (multiple_click := number(multiple_click, "multiple_click", 0)) > least + rounding:
        raise InputError(
            f"multiple_click is {multiple_click:.6g}, but {photons + 1} photons can cause several "
            f"clicks with a probability of only {least:.6g}"
        )
    if not multiple_click > 0:
        raise InputError(
            "the flags' weight has no bound, because multiple_click is 0: many photons need not "
            "reach two detectors. The splitting must choose among bases passively"
        )
    povm, flags = _without_flags(kept), np.eye(len(beyond))
    elements = [linalg.block_diag(part, np.diag(f)) for part, f in zip(povm, flags, strict=True)]
    return FlagStates(np.array(elements), povm.shape[1], multiple_click)


def _patterns(splitting: Any, efficiencies: Any, dark_counts: Any, photons: int) -> list[Array]:
    """Return the POVM for each number of photons, which need not be in a symmetric state."""
    paths = as_povm(splitting, "splitting")
    if max(paths.shape[1], 2) ** photons > MAX_LEVELS:
        raise InputError(f"photons: {photons} of them need more than {MAX_LEVELS} levels")
    found = [efficiency(e, "efficiencies") for e in _each(efficiencies, "efficiencies", len(paths))]
    dark = [probability(d, "dark_counts") for d in _each(dark_counts, "dark_counts", len(paths))]

    povm = np.eye(len(paths) + 2)[-1][:, None, None]
    for detector, chance in zip(np.eye(len(paths))[:, :, None, None], dark, strict=True):
        povm = _with_one_more(povm, chance * detector, np.full((1, 1), 1 - chance))
    clicks = np.array(found)[:, None, None] * paths
    miss = np.tensordot(1 - np.array(found), paths, 1)
    patterns = [povm]
    for _ in range(photons):
        patterns.append(_with_one_more(patterns[-1], clicks, miss))
    return patterns


def _with_one_more(povm: Array, clicks: Array, miss: Array) -> Array:
    """Add a cause that sets off one detector at most. No term is subtracted, so none is lost."""
    single, several, none = povm[:-2], povm[-2], povm[-1]
    elsewhere = np.tensordot(1 - np.eye(len(clicks)), clicks, 1)
    return np.array(
        [
            *(kron(single, clicks + miss) + kron(none, clicks)),
            kron(several, np.eye(len(miss))) + kron(single, elsewhere).sum(axis=0),
            kron(none, miss),
        ]
    )


def _without_flags(patterns: list[Array]) -> Array:
    vacuum, one, *more = patterns
    return np.array([linalg.block_diag(*parts) for parts in zip(one, vacuum, *more, strict=True)])


def _each(values: Any, name: str, count: int) -> list[Any]:
    listed = as_vector(values, name).tolist()
    if len(listed) not in (1, count):
        raise InputError(f"{name} needs one entry, or {count}, but has {len(listed)}")
    return listed * (count // len(listed))
