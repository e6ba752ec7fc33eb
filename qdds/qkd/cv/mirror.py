"""A cyclic programme whose constellation is its own mirror image, in a basis that makes it real.

The reflection of phase space is antiunitary. It takes each basis vector (k, r, n) to a multiple of
(k, r', n), for the mirror image r' of the point r. The worst state may be taken to be its own
image, and is then real in a basis of vectors that are. That halves the unknowns.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.blocks.cyclic_entropy import adjoint, side_by_side
from qdds.qkd.cv.programme import CyclicProgramme, key_factor
from qdds.qkd.cv.solve import Answer, Multipliers


class Basis(NamedTuple):
    """The unitary W = D (1 + iP)/(1 + i). D has the `phases`, and P swaps with `images`."""

    images: Array
    phases: Array

    def of_columns(self, matrices: Array) -> Array:
        """Return M W."""
        turned = matrices * self.phases
        return (turned + 1j * turned[..., self.images]) / (1 + 1j)

    def back(self, columns: Array) -> Array:
        """Return W M."""
        return self.phases[:, None] * (columns + 1j * columns[..., self.images, :]) / (1 + 1j)

    def real(self, operators: Array) -> Array:
        """Return the real part of W^H X W, for Hermitian X."""
        return self.of_columns(adjoint(self.of_columns(operators))).real

    def complex(self, operators: Array) -> Array:
        """Return W X W^H."""
        return self.back(adjoint(self.back(operators)))


@dataclass(frozen=True, eq=False)
class MirroredProgramme(CyclicProgramme):
    """The `original` over the states that are their own images. Only the solver relies on it."""

    original: CyclicProgramme
    alice: Basis
    both: Basis

    @classmethod
    def about(cls, original: CyclicProgramme, images: Array, axis: float) -> MirroredProgramme:
        """Reflect in the `axis` of the only key value, which swaps the points with `images`."""
        (order, side, _), [key] = original.overlaps.shape, original.keys
        photons = np.arange(side // len(images))
        alice = Basis(images, np.ones(len(images)))
        both = Basis(
            np.add.outer(images * len(photons), photons).ravel(),
            np.tile(np.exp(1j * axis * photons), len(images)),
        )
        rows = side_by_side(both.of_columns(key))
        return cls(
            [key_factor((adjoint(rows) @ rows).real, order)],
            original.overlaps,
            alice.real(original.marginal),
            both.real(original.operators),
            original.values,
            original.exact,
            original.outside,
            original,
            alice,
            both,
        )

    def reduced(self, state: Array) -> Array:
        return self.alice.real(self.original.reduced(self.both.complex(state)))

    def lifted(self, alice: Array, absolute: bool = False) -> Array:
        lifted = self.both.real(self.original.lifted(self.alice.complex(alice), absolute))
        return abs(lifted) if absolute else lifted

    def restored(self, answer: Answer) -> Answer:
        """Return the same answer to the original."""
        factors, (Y, y), iterations = answer
        return Answer(self.both.back(factors), Multipliers(self.alice.complex(Y), y), iterations)
