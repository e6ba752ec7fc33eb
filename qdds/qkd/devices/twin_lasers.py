"""Twin-field's two lasers, whose key pulses share a phase, and whose tests have random ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.qkd.devices.algebra import FEW_ULPS
from qdds.qkd.devices.sources import Emission, Source, poisson
from qdds.qkd.devices.tolerances import Tolerances

MAX_INTENSITY = 10
ALL_PHOTONS = 150
"""Two pulses of the greatest intensity have more photons with a probability below 1e-75."""


class Space(NamedTuple):
    """The pulses in which Bob's photon number has one parity, on the levels that they span.

    Those are the Fock states up to `photons`, and then the key states' even tail and odd tail.
    """

    keys: Array
    """For each of Alice's bits, the ket of a key round. Its squared norm is its probability."""
    low: Array
    high: Array
    """By pair of settings and level, the least and the greatest probability of that test pulse."""


def photon_pairs(photons: int) -> tuple[Array, Array]:
    """Return each n and m with n + m ≤ `photons`."""
    n, m = np.nonzero(np.tri(photons + 1)[::-1])
    return n, m


@dataclass(eq=False)
class TwinLasers(Source):
    """Each party's first setting is a key pulse, and the others are the `decoys`.

    Only rounds in which both make key, or both test, are told apart by their symbols.
    """

    key_intensities: tuple[float, float]
    p_key: float
    decoys: Array
    shares: Array
    """Of each decoy, among a party's tests."""
    photons: int
    photon_cutoff: int

    def __post_init__(self) -> None:
        own = np.append(self.p_key, (1 - self.p_key) * self.shares)
        self.shape, self.probabilities = (len(own),) * 2, np.outer(own, own).ravel()
        means = (np.append(mean, self.decoys) for mean in self.key_intensities)
        self.intensities = np.add.outer(*means).ravel()

    @property
    def ranged(self) -> Array:
        return self.decoys

    def emissions(self, tolerances: Tolerances) -> list[Emission]:
        """Return the tests that have more than `photons`, all of which are tagged."""
        (n, m), (low, high), ends = photon_pairs(self.photon_cutoff), *self._tests(tolerances)
        beyond = n + m > self.photons
        rests = (np.diag(end)[self._sent > 0] for end in ends)
        both = [
            np.vstack([own.T[beyond], rest]) for own, rest in zip((low, high), rests, strict=True)
        ]
        return [Emission("tagged", a[:, None], b[:, None]) for a, b in zip(*both, strict=True)]

    def spaces(self, tolerances: Tolerances) -> Iterator[Space]:
        """Yield the other pulses, for an even number of photons from Bob and for an odd one."""
        (n, m), (chances, _) = photon_pairs(self.photon_cutoff), self._tests(tolerances)
        both = np.outer(*poisson(np.array(self.key_intensities), ALL_PHOTONS)[0])
        counts = np.arange(ALL_PHOTONS + 1)
        beyond = both * (np.add.outer(counts, counts) > self.photons)
        for parity in (0, 1):
            own = (n + m <= self.photons) & (m % 2 == parity)
            tails = [beyond[odd::2, parity::2].sum() for odd in (0, 1)]
            ket = self.p_key * np.sqrt(np.append(both[n[own], m[own]], tails) / 2)
            keys = np.array([ket, ket * (-1.0) ** np.append(n[own], [0, 1])])
            yield Space(keys, *(np.hstack([c[:, own], np.zeros((len(c), 2))]) for c in chances))

    @cached_property
    def _sent(self) -> Array:
        """The probability of each pair of settings, or 0 unless both are tests."""
        own = np.append(0, (1 - self.p_key) * self.shares)
        return np.outer(own, own).ravel()

    def _tests(self, tolerances: Tolerances) -> tuple[list[Array], list[Array]]:
        """Return, by pair of settings, the ends of each Fock state's chance, and of the rest's."""
        shares, offsets = tolerances.by_intensity(len(self.decoys))
        means, play = np.append(0, self.decoys), np.append(0, self.decoys * shares + offsets)
        least, most, cutoff = np.maximum(means - play, 0), means + play, self.photon_cutoff
        low = high = np.minimum(poisson(least, cutoff)[0], poisson(most, cutoff)[0])
        if play.any():
            # The chance of n photons is greatest at the mean n.
            peaks = np.arange(cutoff + 1).clip(least[:, None], most[:, None])
            high = poisson(peaks, cutoff)[0].diagonal(axis1=-2, axis2=-1)
            high = high * (1 + 2 * FEW_ULPS * (play > 0)[:, None])
        (n, m), sent = photon_pairs(cutoff), self._sent
        pairs = [(own[:, None, n] * own[:, m]).reshape(len(sent), -1) for own in (low, high)]
        rests = [special.gammainc(cutoff + 1, np.add.outer(end, end)) for end in (least, most)]
        return [sent[:, None] * own for own in pairs], [sent * own.ravel() for own in rests]

    def entry(self) -> dict[str, Any]:
        return {
            "key_intensities": list(self.key_intensities),
            "p_key": self.p_key,
            "decoys": self.decoys.tolist(),
            "probabilities": self.shares.tolist(),
            "photons": self.photons,
            "photon_cutoff": self.photon_cutoff,
        }

    @classmethod
    def stated(cls, entry: dict[str, Any]) -> "TwinLasers":
        """Undo `entry`."""
        (alice, bob), shares = entry["key_intensities"], np.array(entry["probabilities"], float)
        tests = np.array(entry["decoys"], float), shares / shares.sum()
        cutoffs = int(entry["photons"]), int(entry["photon_cutoff"])
        return cls((float(alice), float(bob)), float(entry["p_key"]), *tests, *cutoffs)
