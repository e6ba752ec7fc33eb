"""What a relay's detectors show when two laser pulses meet there, with nothing left to cancel."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array

_ORDERS = np.arange(1, 14)
_BESSEL = 1 / special.factorial(_ORDERS) ** 2


def bessel_excess(x: Array) -> Array:
    """Return I₀(x) − 1."""
    return np.where(abs(x) < 2, (x[..., None] ** 2 / 4) ** _ORDERS @ _BESSEL, special.i0(x) - 1)


def bell_gains(alice: Array, bob: Array, dark: float, error: float) -> Array:
    """Return the gains of a Bell measurement, by Alice's and Bob's mean photon numbers there.

    The first two axes are the basis, Z or X, and whether the result is right or wrong.
    """
    a, b = alice[:, None], bob
    x, y = np.sqrt(a * b) / 2, (1 - dark) * np.exp(-(a + b) / 4)
    once, twice = bessel_excess(x), bessel_excess(2 * x)

    def click(photons: Array) -> Array:
        return dark - (1 - dark) * np.expm1(-photons)

    apart, together = click(a / 2) * click(b / 2), dark * (twice + click((a + b) / 2))
    z_right = 2 * ((1 - error) * apart + error * together)
    z_wrong = 2 * (error * apart + (1 - error) * together)
    either = 2 * click((a + b) / 4) ** 2 - 4 * y * once
    x_right, x_wrong = either + 2 * (1 - error) * twice, either + 2 * error * twice
    return y**2 * np.array([[z_right, z_wrong], [x_right, x_wrong]])


def bell_lights(alice: Array, bob: Array, p_z: float) -> Array:
    """Return the chance that such light sets off a given one of the four detectors, and any."""
    # The shares of a pulse that have the polarisation of that detector, and how often.
    shares, often = np.array([1, 0, 0.5]), np.array([p_z / 2, p_z / 2, 1 - p_z])
    a, b = alice[:, None, None, None] * shares[:, None], bob[:, None, None] * shares
    lit = -np.expm1(-(a + b) / 2) - np.exp(-(a + b) / 2) * bessel_excess(np.sqrt(a * b))
    return np.array([lit @ often @ often, -np.expm1(-np.add.outer(alice, bob))])


def bell_yields(
    alice: tuple[float, float], bob: tuple[float, float], dark: float, error: float
) -> Array:
    """Return the same for a single photon from each, given each arm's η and 1 − η."""
    both, neither = alice[0] * bob[0], alice[1] * bob[1]
    one = alice[0] * bob[1] + alice[1] * bob[0]
    noise = one * dark + 2 * neither * dark**2
    # Photons that meet in one detector succeed with a dark count. In Z they are the wrong pairs.
    verdicts = np.array([1 - error, error])
    bunched = np.array([2 * verdicts[::-1], [1, 1]])
    return (1 - dark) ** 2 * (noise + both / 2 * (verdicts + dark * bunched))


class Interferometer(NamedTuple):
    """A beam splitter between two arms. Each chance is that one detector clicks alone."""

    arm: float
    """The transmittance of Alice's arm."""
    dark: float
    misalignment: float
    imbalance: float = 1.0
    """That of Bob's arm, over hers."""

    def key_gains(self, intensity: float, bob: float | None = None) -> tuple[float, float]:
        """Return the chance for pulses in phase, and for pulses out of phase."""
        a, b = self.arm * intensity, self.arm * self.imbalance * (bob or intensity)
        stray, light = (a**0.5 - b**0.5) ** 2 / 2, 2 * math.sqrt(a * b)
        silent, half = (1 - self.dark) * math.exp(-a - b), self.misalignment / 2
        right, wrong = (math.expm1(stray + light * f(half) ** 2) for f in (math.cos, math.sin))
        return silent * (right + self.dark), silent * (wrong + self.dark)

    def gains(self, intensities: Array) -> Array:
        """Return the chance for pulses with random phases, by Alice's intensity and Bob's."""
        a, b = self.arm * intensities[:, None], self.arm * self.imbalance * intensities
        empty, fringes = np.exp(-(a + b) / 2), np.sqrt(a * b) * math.cos(self.misalignment)
        clicks = bessel_excess(fringes) - np.expm1(-(a + b) / 2) + self.dark * empty
        return (1 - self.dark) * empty * clicks

    def yields(self, n: Array, m: Array) -> Array:
        """Return the chance for n photons from Alice and m from Bob, if the arms are equal."""
        arm, total, steps = self.arm, n + m, np.arange(1, max(n + m) + 1)[:, None]
        # Bunching adds to the chance that the other detector is dark; and then, some photon must
        # arrive. That is a difference of two powers, which is summed here without cancellation.
        bunched = special.comb(n, steps) * special.comb(m, steps)
        bunched *= (arm * math.cos(self.misalignment) / 2) ** (2 * steps)
        bunched *= (1 - arm / 2) ** (total - 2 * steps)
        first = arm / 2 * (1 - arm) ** (steps - 1) * (1 - arm / 2) ** (total - steps)
        clicks = (bunched + first * (steps <= total)).sum(axis=0)
        return (1 - self.dark) * (clicks + self.dark * (1 - arm) ** total)
