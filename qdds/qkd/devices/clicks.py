"""The chance of each pattern of clicks in threshold detectors. Nothing is ever subtracted.

Patterns are on the last axis, and bit j of the index says whether detector j clicks.
"""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.recovery import Recovery, Steady

MAX_DETECTORS = 12


@cache
def members(detectors: int) -> Array:
    """Return whether each pattern has each detector."""
    return np.asarray(np.arange(1 << detectors)[:, None] >> np.arange(detectors) & 1, bool)


def of_laser(photons: Array) -> Array:
    """Return the patterns of Poisson light, given the mean number that each detector sees."""
    each = photons[..., None, :]
    return np.where(members(photons.shape[-1]), -np.expm1(-each), np.exp(-each)).prod(axis=-1)


def of_photons(numbers: Array, arrivals: Array, lost: Array) -> Array:
    """Return the patterns of n photons with the probability `numbers[..., n]`.

    Each sets off detector j with the chance `arrivals[..., j]`, or else is `lost`.
    """
    count = arrivals.shape[-1]
    patterns = np.eye(1, 1 << count)[0]
    total = numbers[..., :1] * patterns * np.ones_like(lost)[..., None]
    for n in range(1, numbers.shape[-1]):
        struck = (arrivals[..., j, None] * _set_off(patterns, j) for j in range(count))
        patterns = sum(struck, lost[..., None] * patterns)
        total = total + numbers[..., n, None] * patterns
    return total


def _set_off(patterns: Array, detector: int) -> Array:
    index, bit = np.arange(patterns.shape[-1]), 1 << detector
    return (patterns + patterns[..., index ^ bit]) * (index & bit > 0)


def steady_state(patterns: Array, weights: Array, dark: Array, recovery: Recovery) -> Steady:
    """Return the detectors' state in a run whose light gives `patterns`, this often each."""
    mean = (weights[..., None] * patterns).reshape(-1, patterns.shape[-1]).sum(axis=0)
    return recovery.steady(dark, mean @ members(len(dark)), mean[1:].sum())


def recorded(patterns: Array, steady: Steady) -> Array:
    """Add dark counts, afterpulses and dead time to the patterns that light gives."""
    for detector, chance in enumerate(steady.dark.tolist()):
        if chance:
            patterns = (1 - chance) * patterns + chance * _set_off(patterns, detector)
    return steady.live * patterns + steady.dead * np.eye(1, patterns.shape[-1])[0]


def reported(after: Array) -> Array:
    """Return each pattern's outcome as a row, given what each click makes of each outcome."""
    step: Callable[[int, int], int] = after.item
    clicked = (np.flatnonzero(pattern).tolist() for pattern in members(after.shape[1]))
    return np.eye(len(after))[[reduce(step, own, len(after) - 1) for own in clicked]]


def squashed(alike: Array) -> Array:
    """Return the same if clicks that are all `alike` give one of them at random.

    Others give the outcome that follows the detectors' own, and no click gives the last.
    """
    clicks = members(len(alike))
    mixed = ((clicks @ ~alike) & clicks).any(axis=1)
    shares = clicks * ~mixed[:, None] / np.maximum(clicks.sum(axis=1, keepdims=True), 1)
    return np.column_stack([shares, mixed, ~clicks.any(axis=1)])
