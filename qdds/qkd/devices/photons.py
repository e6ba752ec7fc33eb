"""The photon statistics of sources that are not lasers, for a `PhotonSource`."""

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd import settings
from qdds.qkd.devices.sources import MAX_PHOTONS


def heralded_photons(pairs: float, efficiency: float = 1.0, dark_count: float = 0.0) -> Array:
    """Return the probabilities of 0, 1, 2, ... photons from a source of pairs, given its herald.

    The pairs are in one mode, so their number is thermal. Rates are then for each heralded pulse.

    Parameters
    ----------
    pairs
        The mean number of pairs in a pulse, up to 2.
    efficiency, dark_count
        Of the threshold detector that heralds.

    Examples
    --------
    >>> qdds.devices.heralded_photons(0.25)[:3].round(3).tolist()
    [0.0, 0.8, 0.16]
    """
    mean, dark = (
        settings.number(pairs, "pairs", 0, 2),
        settings.probability(dark_count, "dark_count"),
    )
    found, photons = settings.efficiency(efficiency, "efficiency"), np.arange(1 + MAX_PHOTONS)
    seen = np.append(0, found * np.cumsum((1 - found) ** photons[:-1]))
    heralded = (mean / (1 + mean)) ** photons * (dark + (1 - dark) * seen)
    if not heralded.any():
        raise InputError("pairs and dark_count are both 0, so nothing is ever heralded")
    return heralded / heralded.sum()


def quantum_dot_photons(mean: float, g2: float) -> Array:
    """Return the probabilities of 0, 1 and 2 photons from a source that never emits more.

    Parameters
    ----------
    mean
        The mean photon number. An attenuator scales it, and leaves `g2` as it is.
    g2
        The second-order correlation at no delay, g²(0).

    Examples
    --------
    >>> qdds.devices.quantum_dot_photons(0.5, 0.08).round(3).tolist()
    [0.51, 0.48, 0.01]
    """
    mean, g2 = settings.number(mean, "mean", 0, 1), settings.number(g2, "g2", 0)
    if g2 * mean > 1:
        raise InputError(f"g2 is {g2:.6g}, but with two photons at most it cannot exceed 1/mean")
    two = g2 * mean**2 / 2
    return np.array([1 - mean + two, mean * (1 - g2 * mean), two])
