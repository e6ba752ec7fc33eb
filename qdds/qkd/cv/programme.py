"""The programme of a constellation, in the basis in which its rotation is diagonal.

The rotation U turns Alice's point by 2 pi / g and Bob's mode with it. Take a point r of each orbit
and some vectors v[r, n] of Bob's. The basis vector (k, r, n) is the sum over s of
exp(-2 pi i k s / g) U^s |r> v[r, n] / sqrt(g), on which U has the k-th eigenvalue. A state may be
taken to commute with U, and is then a direct sum of g matrices rho_k.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.cv.heterodyne import displaced, fock_size
from qdds.qkd.proofs.certificate import as_entry

_ZERO_EIGENVALUE = 1e-15
_IMAGINARY = 1e-13


@dataclass(frozen=True, eq=False)
class CyclicProgramme:
    """The least entropy of the key, over stacks `rho` of g positive matrices such that

        1 - W <= tr rho <= 1,    |T(rho) - marginal|_1 <= 2 sqrt(W),

    and `sum_k tr(operators[i] rho_k)` is `values[i]`, or at most that unless `exact`.
    """

    keys: list[Array]
    """A factor K of the operator K^H K of one key value in each orbit, as g blocks of columns."""
    overlaps: Array
    """For each j, the Gram matrix of the parts of the v[r, n] with j photons, modulo g."""
    marginal: Array
    """Alice's state, as g blocks."""
    operators: Array
    values: Array
    exact: bool
    outside: float
    """W, the weight that may lie outside the basis."""

    @classmethod
    def of(cls, regions: Array, overlaps: Array, marginal: Array, *rest: Any) -> CyclicProgramme:
        """Pose a programme from `regions[r, z]`, the operator of key value z on the v[r, n]."""
        order, (orbits, count, levels, _) = len(overlaps), regions.shape
        s = np.arange(order)
        fourier = np.exp(2j * np.pi * np.outer(s, s) / order) / order
        keys = []
        for z in range(count // order):
            sums = np.einsum(
                "ds,rsmn->drmn", fourier, regions[:, (z - s * (count // order)) % count]
            )
            blocks = np.einsum("klrmn,rq->krmlqn", sums[np.subtract.outer(s, s)], np.eye(orbits))
            keys.append(blocks.reshape(order * orbits * levels, -1))
        if max(abs(array.imag).max() for array in (*keys, overlaps, marginal)) < _IMAGINARY:
            keys, overlaps, marginal = [key.real for key in keys], overlaps.real, marginal.real
        return cls([key_factor(key, order) for key in keys], overlaps, marginal, *rest)

    @property
    def radius(self) -> float:
        """The radius of the ball about the marginal."""
        return 2 * self.outside**0.5

    def reduced(self, state: Array) -> Array:
        """Return T(state), Alice's part of it."""
        order, orbits, _ = self.marginal.shape
        split = (order, orbits, -1, orbits, state.shape[1] // orbits)
        pairs = np.einsum(
            "krmqn,jrmqn->kjrq", state.reshape(split), self.overlaps.conj().reshape(split)
        )
        k = np.arange(order)
        return pairs[k, (k - k[:, None]) % order].sum(axis=1)

    def lifted(self, alice: Array, absolute: bool = False) -> Array:
        """Return the adjoint of T, at Alice's blocks. `absolute` adds the sizes of its terms."""
        order, orbits, _ = self.marginal.shape
        side, k = self.overlaps.shape[1], np.arange(order)
        overlaps = self.overlaps.reshape(order, orbits, -1, orbits, side // orbits)
        pair = alice[np.subtract.outer(k, k)], overlaps
        terms = map(np.abs, pair) if absolute else pair
        return np.einsum("kjrq,jrmqn->krmqn", *terms).reshape(order, side, side)

    def entry(self) -> dict[str, Any]:
        """Return the operators as a certificate states them."""
        return {
            "keys": [[as_entry(block) for block in key] for key in self.keys],
            "overlaps": [as_entry(block) for block in self.overlaps],
            "marginal": [as_entry(block) for block in self.marginal],
        }


def overlaps_of(centres: Array, levels: int, order: int) -> Array:
    """Return the overlaps of the Fock states up to `levels`, displaced to each centre."""
    size = max(fock_size(abs(centres).max(), levels), order)
    columns = np.hstack([displaced(centre, levels, size) for centre in centres])
    grams = np.array([columns[j::order].conj().T @ columns[j::order] for j in range(order)])
    return (grams + grams.conj().swapaxes(1, 2)) / 2


def marginal_of(points: Array, weights: Array, order: int) -> Array:
    """Return Alice's state, if she sends the orbit of each of the points with that probability."""
    roots = np.sqrt(weights)
    return overlaps_of(points, 0, order)[-np.arange(order)].conj() * np.outer(roots, roots)


def key_factor(operator: Array, order: int) -> Array:
    """Return K with K^H K the operator, as blocks of columns."""
    eigenvalues, vectors = np.linalg.eigh(operator)
    kept = eigenvalues > _ZERO_EIGENVALUE * eigenvalues[-1]
    rows = (vectors[:, kept] * np.sqrt(eigenvalues[kept])).conj().T
    return np.ascontiguousarray(rows.reshape(len(rows), order, -1).swapaxes(0, 1))
