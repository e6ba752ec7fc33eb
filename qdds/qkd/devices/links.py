"""What a simulated link shows the receivers of BB84. It forecasts data, and limits no attack."""

import math
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import basis_weights
from qdds.qkd.settings import number, probability, transmittance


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
    dark_count: float,
    misalignment: float,
    p_z: float,
    p_z_bob: float,
) -> Array:
    """Return p(x, y) at each intensity, for four passive threshold detectors, squashed.

    A double click in one basis is a random bit, and clicks in both bases count as none.
    """
    dark = probability(dark_count, "dark_count")
    arriving = intensities[:, None, None] * transmittance(loss_db)[0]
    photons = arriving * basis_weights(p_z_bob) * _overlaps(misalignment)
    return _squashed((1 - dark) * np.exp(-photons), dark - (1 - dark) * np.expm1(-photons), p_z)


def single_photon_table(
    loss_db: float, dark_count: float, misalignment: float, p_z: float, p_z_bob: float
) -> Array:
    """Return p(x, y) for those of `laser_tables`' pulses that have one photon."""
    dark, weights = probability(dark_count, "dark_count"), basis_weights(p_z_bob)
    (kept, lost), struck = transmittance(loss_db), np.eye(5, 4)[:, None]
    fates = np.column_stack([kept * weights * _overlaps(misalignment), np.full(4, lost)])
    tables = _squashed((1 - dark) * (1 - struck), np.maximum(struck, dark), p_z)
    return np.einsum("xf,fxy->xy", fates, tables)


def _squashed(silent: Array, clicks: Array, p_z: float) -> Array:
    """Return p(x, y), given the chance that each detector is silent and that it clicks."""
    partner = silent[..., [1, 0, 3, 2]]
    gains = clicks * (1 + partner) / 2 * (silent * partner)[..., [2, 3, 0, 1]]
    in_z, in_x = (clicks[..., y] + silent[..., y] * clicks[..., y + 1] for y in (0, 2))
    none = silent.prod(axis=2) + in_z * in_x
    return basis_weights(p_z)[:, None] / 2 * np.concatenate([gains, none[..., None]], axis=2)
