"""An epigraph whose matrices are zero outside some diagonal blocks, with only those as rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Local, Pair, Pattern, compiled_product
from qdds.blocks.epigraph import Epigraph, EpigraphPoint
from qdds.blocks.gauge import indicator
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.kernels.compiled.epigraph import epigraph
from qdds.kernels.compiled.interfaces import Function, Set
from qdds.kernels.packing import block_places


class Slice(Barrier):
    """The part of `whole` on which each matrix has diagonal blocks of the given sides.

    The compiled set works block by block. The interpreter's goes through the whole matrices.
    """

    primal_dual = pairs_narrowly = compiles = True
    couplings: Array = np.empty(0, int)
    """If `is_sparse`, where the Hessian in the blocks has entries, as indices into its ravel."""

    def __init__(self, whole: Epigraph, *sides: Sequence[int]) -> None:
        space = whole.matrices
        self.whole, self.sides = whole, [side for own in sides for side in own]
        places = (block_places(own, space.is_complex) for own in sides)
        self.rows = np.concatenate([[0], *(1 + at * space.size + p for at, p in enumerate(places))])
        self.dim, self.parameter, self.is_cone = len(self.rows), whole.parameter, whole.is_cone

    def compiled_function(self) -> Function:
        """Return the function of the blocks as a compiled object."""
        raise NotImplementedError

    def compiled(self) -> Set:
        is_complex = self.whole.matrices.is_complex
        runs = ((side, len([*run])) for side, run in groupby(self.sides))
        cones = [Semidefinite(side, is_complex, n) if side > 1 else Orthant(n) for side, n in runs]
        function, blocks = self.compiled_function(), compiled_product(cones)
        return epigraph(function, blocks, self.whole.weight, self.couplings)

    def pattern(self) -> Pattern:
        if not self.is_sparse:
            return super().pattern()
        columns, rows = np.divmod(self.couplings, self.dim - 1)
        every = np.arange(self.dim)
        return Pattern((1 + rows, 1 + columns), (every, 0 * every), np.ones(1))

    def embedded(self, vectors: Array) -> Array:
        """Return a vector, or each row of an array, as one of the whole set."""
        result = np.zeros((*vectors.shape[:-1], self.whole.dim))
        result[..., self.rows] = vectors
        return result

    def completed(self, y: Array, slope: Array) -> Array:
        """Return a dual point of the whole set, whose Z for this `slope` is block diagonal."""
        whole = np.append(0.0, -y[0] * slope)
        whole[self.rows] = y
        return whole

    def interior(self) -> Array:
        return self.centre[0].copy()

    @cached_property
    def centre(self) -> tuple[Array, Array]:
        point, gradient = self.whole.centre
        return point[self.rows], gradient[self.rows]

    def at(self, point: Array) -> Local | None:
        local = self.whole.at(self.embedded(point))
        return local and _Sliced(self, point, local)


class _Sliced(Local):
    barrier: Slice

    def __init__(self, barrier: Slice, point: Array, whole: EpigraphPoint) -> None:
        self.barrier, self.point, self.whole = barrier, point, whole

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        return self.whole.gradient[self.barrier.rows]

    @property
    def tolerated_error(self) -> float:  # type: ignore[override]
        return self.whole.tolerated_error

    def hessian(self, directions: Array) -> Array:
        return self.whole.hessian(self.barrier.embedded(directions)).take(self.barrier.rows, axis=1)

    def precondition(self, directions: Array) -> Array:
        if self.barrier.inverse != "approximate":
            return self.inverse_hessian(directions)
        images = self.whole.precondition(self.barrier.embedded(directions))
        return images.take(self.barrier.rows, axis=1)

    def inverse_congruence(self, rows: Matrix, exact: bool) -> Array:
        if exact or self.barrier.inverse != "approximate":
            return super().inverse_congruence(rows, exact)
        spread = indicator(self.barrier.rows, self.barrier.whole.dim)
        return self.whole.inverse_congruence(rows @ spread, exact)

    def entries(self) -> tuple[Array, Array]:
        barrier, whole = self.barrier, self.whole
        if not barrier.is_sparse:
            return super().entries()
        units = np.ascontiguousarray(barrier.embedded(np.eye(barrier.dim)[1:])[:, 1:])
        inner = whole.inner_hessian(units).take(barrier.rows[1:] - 1, axis=1)
        return inner.take(barrier.couplings), whole.normal[barrier.rows]

    def third(self, direction: Array) -> Array:
        return self.whole.third(self.barrier.embedded(direction))[self.barrier.rows]

    def paired(self, y: Array) -> Pair | None:
        return self._paired_by(self.whole.paired, y)

    def loosely_paired(self, y: Array) -> Pair | None:
        is_closed = self.barrier.inverse == "approximate"
        return self._paired_by(self.whole.loosely_paired, y) if is_closed else None

    def _paired_by(self, test: Callable[[Array], Pair | None], y: Array) -> Pair | None:
        pair = test(self.barrier.completed(y, self.whole.function.gradient))
        if pair is None:
            return None
        assert isinstance(pair.metric, EpigraphPoint)
        metric = _Sliced(self.barrier, self.point, pair.metric)
        return Pair(metric, pair.anchor[self.barrier.rows], *pair[2:])

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        embedded = self.barrier.embedded
        term, work = self.whole.correction(embedded(ds), embedded(dy), dtau)
        return term[self.barrier.rows], work
