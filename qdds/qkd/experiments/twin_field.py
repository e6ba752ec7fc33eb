"""Twin-field QKD: from the yields of pairs of photon numbers to the state of the two key bits.

`proofs.twin_field` gives the argument. Each quantity is that of one of the relay's two detectors.
"""

from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.bb84 import PROJECTORS
from qdds.qkd.devices.sources import paired, poisson
from qdds.qkd.devices.twin_lasers import ALL_PHOTONS, photon_pairs
from qdds.qkd.devices.yields import bound_yields
from qdds.qkd.experiments.qudits import error_entropy
from qdds.qkd.problem import Derivation, DerivedProblem, KeyRateProblem
from qdds.qkd.proofs import files

_MARGIN = 1e-13
NO_PLAN = "its tests are a vanishing share; give decoys, and a p_key below 1"
_EXACT_YIELDS = "infinitely many are assumed, which show every yield exactly; give decoys for a few"
_KEY = [np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])]
_BITS = [np.diag(entries) for entries in ([0.0, 1, 0, 0], [0.0, 0, 1, 0], [1.0, 0, 0, -1])]
_PARITIES = [np.kron(alice, bob) for alice in PROJECTORS[2:] for bob in PROJECTORS[2:]]


class PairYields(NamedTuple):
    """Bounds on the yields of `photon_pairs(photons)`, and what a certificate says of them."""

    photons: int
    least: Array
    most: Array
    problem: dict[str, Any]
    proof: dict[str, Any]

    @classmethod
    def known(cls, photons: int, values: Array) -> "PairYields":
        """Take the yields as they are given."""
        return cls(photons, values, values, {"yields": values.tolist()}, {})

    @classmethod
    def from_gains(cls, photons: int, decoys: Array, cutoff: int, gains: Array) -> "PairYields":
        """Bound the yields, given gains that are symmetric in Alice's decoy and Bob's."""
        (n, m), laser = photon_pairs(photons := min(photons, cutoff)), poisson(decoys, cutoff)
        index = np.minimum(n, m) * (cutoff + 1) + np.maximum(n, m)
        wanted, twin = np.unique(index, return_inverse=True)
        shown = np.tile(gains.ravel(), (len(wanted), 1))
        least, most, factors = bound_yields(*paired(laser, laser), shown, shown, wanted)
        factors = factors[twin].reshape(len(n), 2, *gains.shape)
        factors[n > m] = factors[n > m].swapaxes(2, 3)
        stated = {"intensities": decoys.tolist(), "photon_cutoff": cutoff}
        problem = {"laser": stated, "gains": gains.ravel().tolist()}
        proof = {"yields": factors.reshape(len(n), 2, -1).tolist()}
        return cls(photons, least[twin], most[twin], problem, proof)


def problem_of(
    intensity: float, right: float, wrong: float, yields: PairYields, f: float
) -> KeyRateProblem:
    """Return the problem for the chances of a click when the bits agree and when they differ."""
    weight, error = min(right + wrong, 1.0), wrong / (right + wrong)
    (n, m), click = photon_pairs(yields.photons), weight / 2
    own, both = poisson(np.array([intensity, 2 * intensity]), ALL_PHOTONS)[0]
    constraints: list[tuple[Any, ...]] = list(zip(_BITS, [error / 2, error / 2, 0], strict=True))
    for (j, k), operator in zip(np.ndindex(2, 2), _PARITIES, strict=True):
        chances = own[n] * own[m] * (n % 2 == j) * (m % 2 == k)
        longest, shortest = np.sqrt(chances * yields.most), np.sqrt(chances * yields.least)
        # However many photons there are in all, Alice's share of them is odd half of the time.
        rest = both[yields.photons + 1 :][(yields.photons + 1 + j + k) % 2 :: 2].sum() / 2
        total = (longest.sum() + (rest + 1e-50) ** 0.5) * (1 + _MARGIN)
        least = max((longest + shortest).max() - total, 0)
        constraints.append((operator, least**2 / click, min(total**2 / click, 1.0)))
    stated = {"intensity": intensity, "photons": yields.photons} | yields.problem
    derivation = Derivation(files.TWIN_FIELD, stated, yields.proof)
    leak = weight * f * error_entropy(error)
    notes = {"decoys": _EXACT_YIELDS} if "yields" in stated else {}
    posed = [np.eye(4)], _KEY, constraints, leak
    return DerivedProblem(derivation, NO_PLAN, *posed, weight=weight, notes=notes)
