"""The first two moments of the photon number about each point, from samples or as given."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdds.arrays import Array, as_array
from qdds.errors import InfeasibleError, InputError
from qdds.qkd.cv.heterodyne import Constellation, Heterodyne, fibre
from qdds.qkd.settings import number

MAX_MOMENT = 1e12
_MOMENT_ERROR = 1e-12


def moments_from_samples(
    signals: ArrayLike,
    outcomes: ArrayLike,
    distance_km: float,
    amplitude: float,
    constellation: str = "psk4",
    *,
    detector_efficiency: float = 1,
    electronic_noise: float = 0,
    standard_errors: float | None = None,
) -> Array:
    """Return the `moments` for `dmcv_no_cutoff`, from heterodyne samples before post-selection.

    Parameters
    ----------
    signals
        The index, from 0, of the point that Alice sent in each round.
    outcomes
        Bob's result y in each round, as a complex number or a pair (Re y, Im y). In these units a
        detector with no electronic noise gives the vacuum a mean |y|^2 of 1.
    distance_km, amplitude, constellation, detector_efficiency, electronic_noise
        As for `dmcv_no_cutoff`, which must get the same values.
    standard_errors
        Return intervals `(low, high)` that reach this many standard errors each way. Without it
        the result is the estimates, a row `(m1, m2)` for each point, which no state need have.
    """
    centres = fibre(distance_km) ** 0.5 * Constellation.named(constellation, amplitude).points
    detector = Heterodyne.of(detector_efficiency, electronic_noise)
    sent, seen = read_samples(signals, outcomes, len(centres))
    for point in np.flatnonzero(np.bincount(sent, minlength=len(centres)) < 2)[:1]:
        raise InputError(f"signals must hold each point at least twice, but {point} is rarer")
    squares, added = abs(seen / detector.efficiency**0.5 - centres[sent]) ** 2, detector.photons
    first = squares - 1 - added
    both = np.c_[first, squares**2 - (3 + 4 * added) * first - 2 * (1 + added) ** 2]
    groups = [both[sent == point] for point in range(len(centres))]
    means = np.array([group.mean(axis=0) for group in groups])
    if standard_errors is None:
        return means
    errors = np.array([group.std(axis=0, ddof=1) / len(group) ** 0.5 for group in groups])
    errors *= number(standard_errors, "standard_errors", 0, 1000)
    return np.array([means - errors, means + errors])


def read_samples(signals: Any, outcomes: Any, count: int) -> tuple[Array, Array]:
    """Check a user's samples, and return the points' indices and the complex outcomes."""
    sent, seen = as_array(signals, "signals").ravel(), as_array(outcomes, "outcomes")
    if seen.shape == (len(sent), 2) and seen.dtype.kind != "c":
        seen = seen[:, 0] + 1j * seen[:, 1]
    if seen.size != len(sent) or not np.iscomplexobj(seen):
        raise InputError(
            f"outcomes must be {len(sent)} complex numbers or pairs, one for each of the signals, "
            f"but has the shape {seen.shape}" + " and is real" * (seen.size == len(sent))
        )
    if abs(seen).max(initial=0) > MAX_MOMENT**0.25:
        raise InputError("outcomes are far too large: scale them so that the vacuum's |y|^2 is 1")
    for at in np.flatnonzero(~np.isin(sent, np.arange(count)))[:1]:
        raise InputError(f"signals[{at}] is {sent[at]:g}, but the points are 0 to {count - 1}")
    return sent.real.astype(int), seen.ravel()


def moment_bounds(moments: Any, count: int) -> Array:
    """Return, for each point, the least and the most of m1, and the most of m2."""
    given = as_array(moments, "moments")
    shapes = [(2,), (1, 2), (count, 2), (2, 1, 2), (2, count, 2)]
    if given.shape not in shapes or given.dtype.kind == "c" or abs(given).max() > MAX_MOMENT:
        raise InputError(
            f"moments must be a pair (m1, m2), or a row of them for each of the {count} points, or "
            f"two such tables (low, high), of real numbers up to {MAX_MOMENT:g}; its shape is "
            f"{given.shape}"
        )
    low, high = np.broadcast_to(given, (2, count, 2))
    for point, moment in np.argwhere(low > high)[:1]:
        raise InputError(f"moments: m{moment + 1} of point {point} has its low end above its high")
    least = np.maximum(low[:, 0], 0)
    # A whole number n has (n - k)(n - k - 1) >= 0 for every whole k.
    floor = np.floor(least)
    second = (2 * floor + 1) * least - floor * (floor + 1)
    for point in np.flatnonzero((high[:, 0] < 0) | (high[:, 1] < second * (1 - _MOMENT_ERROR)))[:1]:
        cause = (
            f"m1 = {high[point, 0]:.6g} is a negative number of photons"
            if high[point, 0] < 0
            else f"m1 = {low[point, 0]:.6g} needs m2 >= {second[point]:.6g}, but m2 = "
            f"{high[point, 1]:.6g}"
        )
        raise InfeasibleError(
            f"no state has the moments of point {point}: {cause}. For measured data, give "
            "intervals (low, high), and check the detector's efficiency and noise"
        )
    second = np.maximum(high[:, 1], second)
    return np.c_[least, np.minimum(high[:, 0], second), second]
