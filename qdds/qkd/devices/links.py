"""What a simulated link shows the receivers of BB84. It forecasts data, and limits no attack."""

import math
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices import clicks
from qdds.qkd.devices.bb84 import BB84, basis_weights
from qdds.qkd.devices.recovery import Recovery, Steady
from qdds.qkd.settings import number, probability, transmittance

_OUTCOMES = clicks.squashed(np.equal.outer(*[[0, 0, 1, 1]] * 2)) @ np.eye(5)[[0, 1, 2, 3, 4, 4]]


class Gains(NamedTuple):
    """By intensity, the chance of each event in a pulse, Bob's choice of basis included."""

    z: Array
    """A detection in Z, given that Alice sent Z."""
    z_errors: Array
    x: Array
    x_errors: Array
    cross: Array
    """Clicks in both bases."""


def threshold_gains(light: Array, dark_count: float, error: float) -> tuple[Array, Array]:
    """Return the gains, and those of errors, when pulses of `light` photons meet two detectors.

    A double click is a random bit.
    """
    dark, error = probability(dark_count, "dark_count"), probability(error, "error")
    right, wrong = dark - (1 - dark) * np.expm1(-np.outer([1 - error, error], light))
    return right + wrong - right * wrong, wrong * (1 - right / 2)


def switched_gains(light: Array, dark_count: float, error: float, p_z: float) -> Gains:
    """Return the gains of an active receiver, which sends a whole pulse to one basis."""
    gains = np.array(threshold_gains(light, dark_count, error))
    (z, z_errors), (x, x_errors) = p_z * gains, (1 - p_z) * gains
    return Gains(z, z_errors, x, x_errors, 0 * z)


def recovering_gains(
    light: Array, dark_count: float, error: float, devices: BB84, recovery: Recovery
) -> Gains:
    """Return `switched_gains` for one pair of detectors with afterpulses and dead time."""
    p_z, p_z_bob, error = devices.p_z, devices.p_z_bob, probability(error, "error")
    alike = p_z * p_z_bob + (1 - p_z) * (1 - p_z_bob)
    arrivals = np.array([[1 - error, error], [error, 1 - error], [0.5, 0.5]])
    patterns = clicks.of_laser(light[:, None, None] * arrivals)
    weights = np.outer(devices.probabilities, [alike / 2, alike / 2, 1 - alike])
    dark = np.full(2, probability(dark_count, "dark_count"))
    steady = clicks.steady_state(patterns, weights, dark, recovery)
    return Gains(*steady.live * np.array(switched_gains(light, steady.dark[0], error, p_z_bob)))


def split_gains(light: Array, dark_count: float, error: float, p_z: float) -> Gains:
    """Return the gains of a passive receiver, whose two arms click independently."""
    (z, z_errors), (x, x_errors) = (
        threshold_gains(share * light, dark_count, error) for share in (p_z, 1 - p_z)
    )
    return Gains(z * (1 - x), z_errors * (1 - x), x * (1 - z), x_errors * (1 - z), z * x)


def _overlaps(misalignment: float) -> Array:
    """Return |⟨y| exp(−iθY) |x⟩|², written so that equal entries are equal and zeros are zero."""
    angle = number(misalignment, "misalignment")
    cos, sin = math.cos(angle), math.sin(angle)
    squares = (cos**2, sin**2, (cos + sin) ** 2 / 2, (cos - sin) ** 2 / 2)
    c, s, p, m = (square if square > 1e-30 else 0.0 for square in squares)
    return np.array([[c, s, p, m], [s, c, m, p], [m, p, c, s], [p, m, s, c]])


def qubit_table(depolarization: float, misalignment: float, p_z: float) -> Array:
    """Return p(x, y) for a qubit that is depolarised and rotated."""
    noise, weights = probability(depolarization, "depolarization"), basis_weights(p_z)
    return weights[:, None] / 2 * weights * ((1 - noise) * _overlaps(misalignment) + noise / 2)


def lossy_table(loss_db: float, depolarization: float, misalignment: float, p_z: float) -> Array:
    """Return p(x, y) for such a qubit that may also be lost."""
    kept, lost = transmittance(loss_db)
    detected = kept * qubit_table(depolarization, misalignment, p_z)
    return np.column_stack([detected, lost * basis_weights(p_z) / 2])


def laser_tables(
    intensities: Array,
    loss_db: float,
    dark_count: float | Steady,
    misalignment: float,
    p_z: float,
    p_z_bob: float,
) -> Array:
    """Return p(x, y) at each intensity, for four passive threshold detectors, squashed.

    A double click in one basis is a random bit, and clicks in both bases count as none.
    """
    return _squashed(_split_light(intensities, loss_db, misalignment, p_z_bob), dark_count, p_z)


def single_photon_table(
    loss_db: float, dark_count: float | Steady, misalignment: float, p_z: float, p_z_bob: float
) -> Array:
    """Return p(x, y) for those of `laser_tables`' pulses that have one photon."""
    kept, lost = transmittance(loss_db)
    arrivals = kept * basis_weights(p_z_bob) * _overlaps(misalignment)
    patterns = clicks.of_photons(np.array([0.0, 1.0]), arrivals, np.full(4, lost))
    return _squashed(patterns, dark_count, p_z)


def split_steady(
    intensities: Array,
    loss_db: float,
    dark_count: float,
    misalignment: float,
    p_z: float,
    p_z_bob: float,
    shares: Array,
    recovery: Recovery,
) -> Steady:
    """Return the state of those four detectors in a run with these `shares` of the intensities."""
    patterns = _split_light(intensities, loss_db, misalignment, p_z_bob)
    dark = np.full(4, probability(dark_count, "dark_count"))
    return clicks.steady_state(patterns, np.outer(shares, basis_weights(p_z) / 2), dark, recovery)


def _split_light(intensities: Array, loss_db: float, misalignment: float, p_z: float) -> Array:
    arriving = intensities[:, None, None] * transmittance(loss_db)[0]
    return clicks.of_laser(arriving * basis_weights(p_z) * _overlaps(misalignment))


def _squashed(patterns: Array, dark: float | Steady, p_z: float) -> Array:
    """Return p(x, y), given the patterns of clicks that the light alone would give."""
    if not isinstance(dark, Steady):
        dark = Steady(np.full(4, probability(dark, "dark_count")), 1.0, 0.0)
    return basis_weights(p_z)[:, None] / 2 * (clicks.recorded(patterns, dark) @ _OUTCOMES)
