"""Constellations of coherent states, and the heterodyne detector that tells them apart."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array, as_array
from qdds.errors import InputError
from qdds.qkd.settings import number, probability

MAX_AMPLITUDE = 10
MAX_POSTSELECTION = 4
_QAM = (4, 16, 36, 64)


class Constellation(NamedTuple):
    """Alice's amplitudes. Key value z is the sector about the angle `offset + 2 pi z / keys`."""

    points: Array
    keys: int
    offset: float

    @classmethod
    def named(cls, name: Any, amplitude: Any) -> Constellation:
        """Return "pskM" or "qamM"."""
        found = re.fullmatch(r"(psk|qam)(\d{1,3})", name.lower()) if isinstance(name, str) else None
        count = int(found[2]) if found else 0
        if not found or count not in (range(2, 65) if found[1] == "psk" else _QAM):
            raise InputError(
                "constellation must be psk2 to psk64, or qam4, qam16, qam36 or qam64, but is "
                f"{name!r}"
            )
        if found[1] == "psk":
            unit = cls(np.exp(2j * np.pi * np.arange(count) / count), count, 0.0)
        else:
            odd = np.arange(1 - math.isqrt(count), math.isqrt(count), 2)
            unit = cls(np.add.outer(odd, 1j * odd).ravel(), 4, np.pi / 4)
        most = round(MAX_AMPLITUDE / abs(unit.points).max(), 2)
        if not (alpha := number(amplitude, "amplitude", 0, most)):
            raise InputError("amplitude must be above 0")
        return unit._replace(points=alpha * unit.points)

    def priors(self, probabilities: Any) -> Array:
        """Return the probability of each point. None stands for equal ones."""
        count = len(self.points)
        if probabilities is None:
            return np.full(count, 1 / count)
        priors = as_array(probabilities, "probabilities").ravel()
        if len(priors) != count or priors.dtype.kind == "c" or priors.min() < 0:
            raise InputError(f"probabilities must be {count} numbers, none of them negative")
        if abs(priors.sum() - 1) > 1e-6:
            raise InputError(f"probabilities must sum to 1, but sum to {priors.sum():.9g}")
        return priors / priors.sum()

    def symmetry(self, data: Array) -> tuple[int, Array]:
        """Return the order of the finest rotation that keeps `data`, and a point of each orbit.

        `data` has a row for each point.
        """
        unit = self.points / abs(self.points).max()
        for order in (n for n in range(self.keys, 1, -1) if self.keys % n == 0):
            turned = unit * np.exp(2j * np.pi / order)
            images = abs(np.subtract.outer(turned, unit)).argmin(axis=1)
            if (data[images] == data).all():
                angles = (np.angle(unit) + 1e-9) % (2 * np.pi)
                return order, np.flatnonzero(angles < 2 * np.pi / order)
        return 1, np.arange(len(unit))


class Heterodyne(NamedTuple):
    """A trusted detector, which discards outcomes y with `|y| < postselection`.

    The coherent state beta gives y = sqrt(efficiency) beta + w, for a Gaussian w with
    E|w|^2 = 1 + electronic_noise.
    """

    efficiency: float
    electronic_noise: float
    postselection: float

    @classmethod
    def of(cls, efficiency: Any, electronic_noise: Any, postselection: Any = 0) -> Heterodyne:
        """Check a user's settings."""
        return cls(
            number(probability(efficiency, "detector_efficiency"), "detector_efficiency", 1e-3),
            number(electronic_noise, "electronic_noise", 0, 100),
            number(postselection, "postselection", 0, MAX_POSTSELECTION),
        )

    @property
    def photons(self) -> float:
        """The thermal photons that the detector adds, referred to its input."""
        return (1 - self.efficiency + self.electronic_noise) / self.efficiency

    def regions(
        self, constellation: Constellation, beta: complex, levels: int, noise: float = 0.0
    ) -> Array:
        """Return `<m| D(beta)^H R_z D(beta) |n>` for each key value z, and m and n to `levels`.

        Up to a scale, the detector is a loss and then an ideal one. So is a detector that meets
        `noise` more thermal photons.
        """
        kept = 1 / (1 + self.photons + noise)
        columns = displaced(beta * kept**0.5, levels)
        radius = self.postselection * (kept / self.efficiency) ** 0.5
        ideal = sector(constellation.keys, radius, len(columns))
        angles = (
            constellation.offset + 2 * np.pi * np.arange(constellation.keys) / constellation.keys
        )
        turned = np.exp(-1j * np.outer(angles, np.arange(len(columns))))[..., None] * columns
        return _before_loss(turned.conj().swapaxes(1, 2) @ (ideal @ turned), kept)


def fibre(distance_km: Any) -> float:
    """Return the transmittance of fibre that loses 0.2 dB a kilometre."""
    return 10 ** (-0.02 * number(distance_km, "distance_km", 0, 1500))


def fock_size(amplitude: float, levels: int) -> int:
    """Return how many Fock states hold displaced ones to `levels`, but for 1e-17 in norm."""
    return int((amplitude + levels**0.5 + 5.5) ** 2) + 8


def displaced(beta: complex, levels: int, size: int | None = None) -> Array:
    """Return `<k| D(beta) |n>` for n to `levels`, and k below `size`."""
    k, n = np.indices((size or fock_size(abs(beta), levels), levels + 1))
    low, gap, photons = np.minimum(k, n), abs(k - n), abs(beta) ** 2
    logs = special.xlogy(gap, photons) - photons
    logs += special.gammaln(low + 1) - special.gammaln(low + gap + 1)
    real = np.exp(logs / 2) * special.eval_genlaguerre(low, gap, photons)
    return real * np.where(k < n, (-1) ** gap, 1) * np.exp(1j * np.angle(beta) * (k - n))


def sector(count: int, radius: float, size: int) -> Array:
    """Return, in the Fock basis, an ideal detector's `|arg y| < pi / count` and `|y| >= radius`."""
    n, m = np.indices((size, size))
    halves = np.arange(2 * size) / 2 + 1
    logs = special.gammaln(halves)
    radial = np.exp(logs[n + m] - (logs[2 * n] + logs[2 * m]) / 2)
    angular = np.sinc(np.arange(size) / count) / count
    angular[count::count] = 0
    return angular[abs(n - m)] * radial * special.gammaincc(halves, radius**2)[n + m]


def _before_loss(operators: Array, kept: float) -> Array:
    """Return what measuring each operator after a loss measures before it."""
    side = operators.shape[-1]
    result = np.zeros_like(operators)
    for lost in range(side if kept < 1 else 1):
        left = np.arange(side - lost)
        roots = np.sqrt(special.binom(left + lost, lost) * (1 - kept) ** lost * kept**left)
        result[:, lost:, lost:] += operators[:, : len(left), : len(left)] * np.outer(roots, roots)
    return result
