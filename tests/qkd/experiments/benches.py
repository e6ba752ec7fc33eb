"""True measurements of several photons, by listing every photon's fate. Nothing is from qdds."""

import itertools
from functools import reduce

import numpy as np


def outcome(clicks, count, bins=()):
    """Return the place of each detector alone, several, or none. `bins` share one detector."""
    hit = [port for port in bins if port in clicks]
    shown = set(clicks) - set(hit[1:])
    return count + 1 if not shown else count if len(shown) > 1 else min(shown)


def true_povm(detectors, dark, photons, bins=()):
    """Return the POVM on photons that may be told apart, given each detector's on one."""
    count, side = len(detectors), len(detectors[0])
    fates, dark = [*detectors, np.eye(side) - sum(detectors)], np.full(count, dark)
    light = {}
    for taken in itertools.product(range(count + 1), repeat=photons):
        term = reduce(np.kron, [fates[fate] for fate in taken], np.eye(1))
        light[own] = light.get(own := frozenset(taken) - {count}, 0) + term
    povm = np.zeros((count + 2, side**photons, side**photons), complex)
    for fired in itertools.product((0, 1), repeat=count):
        chance = np.where(fired, dark, 1 - dark).prod()
        for clicks, term in light.items():
            povm[outcome({*clicks, *np.flatnonzero(fired)}, count, bins)] += chance * term
    return povm


def polarisation(p_z, x_detectors):
    """Return the detectors for 0, 1, perhaps +, and −."""
    rows = np.vstack([p_z**0.5 * np.eye(2), ((1 - p_z) / 2) ** 0.5 * np.array([[1, 1], [1, -1]])])
    return [np.outer(row, row) for row in rows[[0, 1, 2, 3] if x_detectors == 2 else [0, 1, 3]]]


def time_bins(p_z, x_detectors):
    """Return the same on four bins, of which Alice uses the middle two, with no side peaks."""
    short, long = np.eye(5, 4), np.eye(5, 4, -1)
    plus, minus = ((1 - p_z) ** 0.5 * (long + sign * short) / 2 for sign in (1, -1))
    direct = p_z**0.5 * np.eye(4)
    assert np.allclose(sum(port.T @ port for port in (direct, plus, minus)), np.eye(4))
    rows = [direct[1], direct[2], *[plus[2]] * (x_detectors == 2), minus[2]]
    return [np.outer(row, row) for row in rows]
