"""The block that suits an entropy or another atom, from the affine rows of its arguments."""

from collections.abc import Iterator
from itertools import repeat
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qdds import blocks
from qdds.arrays import Array, Matrix
from qdds.blocks.block import Block
from qdds.formats import affine


class Carrier(NamedTuple):
    """An inequality that only carries an entropy's rows through CVXPY's reductions.

    They are the bound t, and then each argument's real part and, if it has one, imaginary part.
    With no `block`, one argument means tr X ln X <= t, and two mean tr X (ln X - ln Y) <= t. Of
    three matrices the first is the bound, and there is no t.
    """

    constraint_id: int
    side: int
    is_complex: tuple[bool, ...]
    block: str = ""
    options: tuple[Any, ...] = ()
    """The block's arguments after its sizes."""


class Entropy(NamedTuple):
    """The rows of an entropy's bound, and of its Hermitian arguments."""

    bound: Matrix
    arguments: list[Matrix]
    side: int
    carrier: Carrier

    @classmethod
    def carried(cls, carrier: Carrier, rows: Matrix) -> "Entropy":
        """Read a carrier's rows."""
        size, scalars = carrier.side**2, int(len(carrier.is_complex) < 3)
        parts = (rows[start : start + size] for start in range(scalars, rows.shape[0], size))
        matrices = [
            affine.hermitian_part(
                next(parts) + 1j * next(parts) if is_complex else next(parts), carrier.side
            )
            for is_complex in carrier.is_complex
        ]
        return cls(rows[:1] if scalars else matrices.pop(0), matrices, carrier.side, carrier)

    def block(self) -> Block:
        """Return the constraint as a block."""
        is_complex = any(x.data.imag.any() for x in (self.bound, *self.arguments))
        layout = "complex" if is_complex else "real"

        def rows(arguments: list[Matrix]) -> tuple[Matrix, Array]:
            sides = [isqrt(x.shape[0]) for x in (self.bound, *arguments)]
            parts = map(affine.packed, (self.bound, *arguments), sides, repeat(is_complex))
            return affine.split(sparse.vstack([*parts], format="csr"))

        if self.carrier.block:
            family = getattr(blocks, self.carrier.block)
            return family(*rows(self.arguments), [self.side], *self.carrier.options, packed=layout)
        if len(self.arguments) == 1:
            return blocks.QE(*rows(self.arguments), [self.side], packed=layout)
        if added := self._marginals():
            whole = [[np.eye(self.side)]]
            return blocks.EntropyDifference(*rows(self.arguments[:1]), added, whole, packed=layout)
        return blocks.QRE(*rows(self.arguments), [self.side], packed=layout)

    def _marginals(self) -> list[list[Array]] | None:
        """Return maps L with D(X || Y) = sum S(L(X)) - S(X), if Y is such a function of X.

        That block has half the rows, and an interior even where Y is singular.
        """
        x, y = self.arguments
        if not x[:, 1:].nnz:
            return None
        identity = np.eye(self.side)
        for groups in _partial_traces(self.side):
            places = [(group + self.side * group[:, None]).ravel() for group in groups]
            marginal: Matrix = sum(x[place] for place in places)
            if y.nnz == len(groups) * marginal.nnz and all(
                affine.agree(y[place], marginal) for place in places
            ):
                return [[identity[group] for group in groups]]
        count, labels = connected_components(np.diff(y.indptr).reshape(self.side, -1) > 0)
        kept = sparse.diags_array(1.0 * np.equal.outer(labels, labels).ravel())
        if count > 1 and affine.agree(y, kept @ x):
            return [[identity[labels == label]] for label in range(count)]
        return None


def _partial_traces(side: int) -> Iterator[Array]:
    """Yield, for each way to trace out a first or a last factor, the diagonal blocks to add."""
    for traced in range(2, side + 1):
        if side % traced == 0:
            yield np.arange(side).reshape(traced, -1)
            yield np.arange(side).reshape(-1, traced).T
