"""A PSK link whose tests end in rings, and its operators in the blocks of the rotation.

docs/methods/finite-psk.md defines them. The verifier builds its own, in balls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.qkd.cv.heterodyne import Constellation, Heterodyne
from qdds.qkd.cv.programme import overlaps_of

EDGES = np.r_[0:4:0.5, 4:12, 12:21:2]
"""The inner edge of each ring, in |y − centre|²/(1 + ν). With no noise that has the mean 1."""
_LEAST_EIGENVALUE, _EIGENVALUE_ERROR = 1e-9, 1e-12
"""Eve gets the key where its operator is below the first. Other eigenvalues lose the second."""


@dataclass(frozen=True, eq=False)
class RingLink:
    """M equally likely points, a thermal channel and a trusted detector."""

    points: int
    levels: int
    amplitude: float
    transmittance: float
    thermal_photons: float
    detector: Heterodyne

    @classmethod
    def stated(cls, entry: dict[str, Any]) -> RingLink:
        """Undo `entry`."""
        detector = entry["detector_efficiency"], entry["electronic_noise"], entry["postselection"]
        return cls(
            int(entry["points"]),
            int(entry["levels"]),
            entry["amplitude"],
            entry["transmittance"],
            entry["thermal_photons"],
            Heterodyne(*detector),
        )

    def entry(self) -> dict[str, Any]:
        """Return the settings as a plan states them."""
        return {
            "points": self.points,
            "levels": self.levels,
            "amplitude": self.amplitude,
            "transmittance": self.transmittance,
            "thermal_photons": self.thermal_photons,
            "detector_efficiency": self.detector.efficiency,
            "electronic_noise": self.detector.electronic_noise,
            "postselection": self.detector.postselection,
            "edges": EDGES.tolist(),
        }

    @cached_property
    def marginal(self) -> Array:
        """Alice's eigenvalues."""
        return self._classes(self.amplitude, 0)[:, 0, 0]

    @cached_property
    def classes(self) -> Array:
        """At [j, k], the projector on Alice's j-th eigenvector, on the levels of block k."""
        k = np.arange(self.points)
        return self._classes(self._centre, self.levels)[np.add.outer(k, k) % self.points]

    @cached_property
    def rings(self) -> Array:
        """The chance of each ring, in a row for each level and one for level N + 1."""
        n, m = np.indices((self.levels + 2,) * 2)
        kept, lost = 1 / (1 + self.detector.photons), np.maximum(n - m, 0)
        survivors = special.comb(n, m) * kept**m * (1 - kept) ** lost
        beyond = special.gammaincc(1 + n[:, :1], EDGES)
        return survivors @ -np.diff(beyond, append=0)

    @property
    def detected_noise(self) -> float:
        """The channel's thermal photons that pass the detector's loss."""
        return self.thermal_photons / (1 + self.detector.photons)

    @cached_property
    def expected(self) -> Array:
        """The chance of each ring on the honest channel."""
        return expected_rings(EDGES, self.detected_noise)

    @cached_property
    def key_map(self) -> tuple[Array, Array]:
        """A matrix A with A R Aᵀ < I, and V = √M A R on each block."""
        values, vectors = np.linalg.eigh(self._region)
        kept = values > _LEAST_EIGENVALUE * values[-1]
        values, rows = values[kept], vectors.T[kept]
        A = rows / np.sqrt(values * (1 + _LEAST_EIGENVALUE) + _EIGENVALUE_ERROR)[:, None]
        return A, self._by_block(values[:, None] * A)

    def shannon_limit(self) -> float:
        """Return the bits that Alice needs of a key round, if the channel adds no noise."""
        chances = self._regions(0)[:, 0, 0].real.clip(0)
        return float(special.entr(chances).sum() - special.entr(chances.sum())) / math.log(2)

    def gaussian_attack(self) -> Array:
        """Return the honest state on the levels, in which Eve has what the channel lost.

        The channel is a loss and then an amplifier, whose second mode turns the other way.
        """
        noise, k = self.thermal_photons, np.arange(self.points)
        passed = self.transmittance / (1 + noise)
        lost = self._classes(self.amplitude * math.sqrt(1 - passed), 0)[:, 0, 0]
        idler = self._classes(self.amplitude * math.sqrt(passed * noise), self.levels)
        roots = np.sqrt((noise / (1 + noise)) ** np.arange(self.levels + 1) / (1 + noise))
        mixed = np.tensordot(lost[(k - k[:, None]) % self.points], idler, 1)
        return mixed * np.outer(roots, roots)

    def gaussian_entropy(self) -> float:
        """Bound that attack's entropy from above, in bits, with what lies outside the levels."""
        values, vectors = np.linalg.eigh(self._region)
        V = self._by_block(np.sqrt(values.clip(0))[:, None] * vectors.T)
        keyed = V @ self.gaussian_attack() @ V.swapaxes(1, 2)
        after, before = (
            special.entr(np.linalg.eigvalsh(X).clip(0)).sum() for X in (keyed.mean(0), keyed)
        )
        outside = (self.thermal_photons / (1 + self.thermal_photons)) ** (self.levels + 1)
        root, most = math.sqrt(outside), math.log(self.points)
        correction = (root + outside) * most + special.entr(root) + (1 + root) * math.log1p(root)
        return min(float(self.points * after - before + correction) + 1e-9, most) / math.log(2)

    @property
    def _centre(self) -> float:
        return self.amplitude * math.sqrt(self.transmittance)

    @cached_property
    def _region(self) -> Array:
        """The operator of key value 0, on the levels of all blocks."""
        k, regions = np.arange(self.points), self._regions(self.levels)
        blocks = np.fft.fft(regions, axis=0).real[np.subtract.outer(k, k)] / self.points
        return blocks.swapaxes(1, 2).reshape(self.points * (self.levels + 1), -1)

    def _regions(self, levels: int) -> Array:
        sectors = Constellation(np.empty(0), self.points, 0.0)
        return self.detector.regions(sectors, self._centre, levels)

    def _classes(self, centre: float, levels: int) -> Array:
        return overlaps_of(np.array([centre]), levels, self.points).real

    def _by_block(self, rows: Array) -> Array:
        return math.sqrt(self.points) * rows.reshape(len(rows), self.points, -1).swapaxes(0, 1)


def expected_rings(edges: Array, photons: float) -> Array:
    """Return the chance of each ring, if an ideal detector meets that many thermal photons."""
    return -np.diff(np.exp(-edges / (1 + photons)), append=0)
