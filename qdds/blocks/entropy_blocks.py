"""A sum of entropies of a block-diagonal matrix, with only the blocks as rows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import groupby

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier, Local, Pair
from qdds.blocks.entropy_sum import EntropySum
from qdds.blocks.sdp import Semidefinite
from qdds.kernels.compiled.entropies import entropy_sum
from qdds.kernels.compiled.epigraph import epigraph
from qdds.kernels.compiled.interfaces import Set
from qdds.kernels.compiled.product import product
from qdds.kernels.packing import block_places


class EntropyOnBlocks(Barrier):
    """The slice of `whole` on which the matrix has diagonal blocks of these `sides`.

    Its compiled set works block by block. The interpreter's goes through the whole matrix.
    """

    primal_dual = compiles = True

    def __init__(self, whole: EntropySum, sides: Sequence[int]) -> None:
        is_complex = whole.matrices.is_complex
        self.whole, self.cuts = whole, np.cumsum([0, *sides])
        self.stacks = [Semidefinite(side, is_complex, len([*run])) for side, run in groupby(sides)]
        self.rows = np.append(0, 1 + block_places(sides, is_complex))
        self.dim, self.parameter, self.is_cone = len(self.rows), whole.parameter, whole.is_cone
        self.product_cost = 2.0 * self.dim**2

    def embedded(self, vectors: Array) -> Array:
        """Return a vector, or each row of an array, as one of the whole set."""
        result = np.zeros((*vectors.shape[:-1], self.whole.dim))
        result[..., self.rows] = vectors
        return result

    def interior(self) -> Array:
        return self.centre[0].copy()

    @cached_property
    def centre(self) -> tuple[Array, Array]:
        point, gradient = self.whole.centre
        return point[self.rows], gradient[self.rows]

    def at(self, point: Array) -> Local | None:
        local = self.whole.at(self.embedded(point))
        return local and _Sliced(self, point, local)

    def compiled(self) -> Set:
        def joined(first: tuple[Set, int], second: tuple[Set, int]) -> tuple[Set, int]:
            return product(first[0], second[0], first[1]), first[1] + second[1]

        blocks, _ = reduce(joined, ((stack.compiled(), int(stack.dim)) for stack in self.stacks))
        whole = self.whole
        function = entropy_sum(whole.kraus, whole.table, self.cuts, self.rows[1:] - 1, True)
        return epigraph(function, blocks, whole.weight)


class _Sliced(Local):
    barrier: EntropyOnBlocks

    def __init__(self, barrier: EntropyOnBlocks, point: Array, whole: Local) -> None:
        self.barrier, self.point, self.whole = barrier, point, whole

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return self.whole.gradient[self.barrier.rows]

    def hessian(self, directions: Array) -> Array:
        return self.whole.hessian(self.barrier.embedded(directions)).take(self.barrier.rows, axis=1)

    def third(self, direction: Array) -> Array:
        return self.whole.third(self.barrier.embedded(direction))[self.barrier.rows]

    def paired(self, y: Array) -> Pair | None:
        # Off the blocks, y is the multiple of the function's slope that leaves Z block diagonal.
        gradient = self.whole.gradient
        completed = gradient * (y[0] / gradient[0])
        completed[self.barrier.rows] = y
        pair = self.whole.paired(completed)
        return pair and Pair(_Sliced(self.barrier, self.point, pair.metric), y, *pair[2:])

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        embedded = self.barrier.embedded
        term, work = self.whole.correction(embedded(ds), embedded(dy), dtau)
        return term[self.barrier.rows], work
