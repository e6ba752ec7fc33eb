"""What a simulated source of pairs shows two receivers. It forecasts data, and limits no attack."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.links import Gains


class Arm(NamedTuple):
    """One party's transmittance, its complement, and each detector's chance of a dark count."""

    kept: float
    lost: float
    dark_count: float


def coincidence_gains(
    brightness: float, arms: tuple[Arm, Arm], error: float, p_z: float, split: bool
) -> Gains:
    """Return the gains when a window holds a Poisson number of pairs, all independent.

    Each party switches a pair of detectors between the bases, or if `split`, has an even splitter.
    """
    pair = np.array([[1 - error, error], [error, 1 - error]]) / 2
    if split:
        crossed = np.full((2, 2), 0.25)
        bits = _bits(brightness, arms, np.block([[pair, crossed], [crossed, pair]]) / 4)
        shares = np.array([2.0, 2.0])  # A gain is given Alice's basis.
    else:
        bits, shares = _bits(brightness, arms, pair), np.array([p_z, 1 - p_z])
    (z, x), (z_errors, x_errors) = (
        shares[:, None] * total for total in (bits.sum(), bits[0, 1] + bits[1, 0])
    )
    return Gains(z, z_errors, x, x_errors, 0 * z)


def _bits(brightness: float, arms: tuple[Arm, Arm], pair: Array) -> Array:
    """Return the chance of each two bits from the first two detectors, while no other clicks.

    A pair with no loss reaches Alice's detector i and Bob's j with the probability pair[i, j].
    Those that are seen by both, by one, or by neither are independent Poisson processes.
    """
    (alice, bob), count = arms, len(pair)
    causes = []
    for i, j in product(range(count), repeat=2):
        hers, his = 1 << i, 1 << count + j
        shares = alice.kept * bob.kept, alice.kept * bob.lost, alice.lost * bob.kept
        for clicks, share in zip((hers | his, hers, his), shares, strict=True):
            causes.append((clicks, -math.expm1(-brightness * pair[i, j] * share)))
    causes += [(1 << at, arms[at // count].dark_count) for at in range(2 * count)]

    # Only positive terms are added, so nothing cancels at high loss.
    patterns = np.arange(1 << 2 * count)
    chances = (patterns == 0) * 1.0
    for clicks, chance in causes:
        chances = (1 - chance) * chances + chance * np.bincount(patterns | clicks, chances)
    random_bit = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5]])
    return random_bit.T @ chances.reshape(1 << count, -1).T[:4, :4] @ random_bit
