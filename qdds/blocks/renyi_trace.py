"""The trace functions inside the Petz and the sandwiched Rényi divergences."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from qdds.arrays import Array
from qdds.blocks.binary import Binary, BinaryFunction, outside
from qdds.blocks.epigraph import Epigraph, Expansion
from qdds.blocks.matrix_block import MatrixBlock
from qdds.blocks.sdp import SemidefiniteLocal
from qdds.errors import InputError
from qdds.kernels.power_trace import PowerTrace

MAX_SIDE = 64
_RANK_TOLERANCE = 1e-14
_ORTHOGONAL = 1e-9
"""The cosine between two supports that were found by a search, below which it is noise."""
_ORDERS = {"petz": "(0, 1) or (1, 2]", "sandwiched": "[1/2, 1) or (1, 2]"}


class RenyiTrace(MatrixBlock):
    """Rows (t, X, Y) with `Q <= t` for `alpha` in (1, 2], and `-Q <= t` for `alpha` below 1.

    For the `kind` "petz", Q is `tr X^alpha Y^(1 - alpha)`, and `alpha` is above 0. For
    "sandwiched", Q is `tr (Y^g X Y^g)^alpha` with `g = (1 - alpha)/(2 alpha)`, and `alpha` is at
    least 1/2. The barrier is `-n ln(t -+ Q) - ln det XY`, for side n.
    """

    _scalars = 1
    _matrices = 2
    _max_side = MAX_SIDE

    def __init__(
        self,
        A: Any,
        b: Any,
        sizes: Any = None,
        alpha: float = 0.5,
        kind: str = "sandwiched",
        packed: str | None = None,
    ) -> None:
        super().__init__(A, b)
        exponents, outer = powers_of(alpha, kind, "RenyiTrace block")
        if self._is_empty(sizes=sizes):
            return
        sides, sign = self._lay_out(sizes, packed), 1.0 if alpha > 1 else -1.0
        self.arguments = {"sizes": sides, "alpha": float(alpha), "kind": kind, "packed": packed}
        self._barriers = [
            RenyiTraceSet(TraceOfPowers(side, self._is_complex, sign, outer, exponents))
            for side in sides
        ]


def powers_of(alpha: Any, kind: Any, name: str) -> tuple[tuple[float, float], float]:
    """Check an order, and return (a, b) and c, with which the function is tr (X^a Y^b)^c."""
    if not isinstance(kind, str) or kind not in _ORDERS:
        raise InputError(f"{name}: kind must be 'petz' or 'sandwiched', but is {kind!r}")
    order = float(alpha) if isinstance(alpha, Real) else np.nan
    if order == 1 or not (0 < order <= 2 if kind == "petz" else 0.5 <= order <= 2):
        raise InputError(
            f"{name}: alpha must be in {_ORDERS[kind]} for the kind {kind!r}, but is {alpha!r}"
        )
    return ((order, 1 - order), 1.0) if kind == "petz" else ((1.0, (1 - order) / order), order)


@dataclass(frozen=True, eq=False)
class TraceOfPowers(BinaryFunction):
    """The function of `qdds.kernels.power_trace`, whose arguments are named as there."""

    sign: float
    outer: float
    exponents: tuple[float, ...]

    @cached_property
    def rank(self) -> int:
        """The rank of the product of the arguments."""
        if self.constant is not None:
            return self.constant.shape[1]
        first, second = (self.supports.get(place, np.eye(self.side)) for place in range(2))
        return int(np.linalg.matrix_rank(first.conj().T @ second, _ORTHOGONAL))

    @property
    def degree(self) -> float:
        return self.outer * self.exponents[1]

    def confines(self, place: int) -> bool:
        return self.exponents[place] < 0

    def seeing(self, supports: dict[int, Array]) -> Self | None:
        function = replace(self, supports=supports)
        return function if function.rank else None

    def holding(self, place: int, eigenvalues: Array, vectors: Array) -> Self:
        root = vectors * eigenvalues ** (self.exponents[place] / 2)
        return replace(self, exponents=(self.exponents[1 - place],), constant=root)

    def on_subspace(self, basis: Array) -> Self | None:
        if self.constant is None:
            return replace(self, side=basis.shape[1])
        vectors, values, _ = np.linalg.svd(basis.conj().T @ self.constant, full_matrices=False)
        kept = values > _RANK_TOLERANCE * np.linalg.norm(self.constant)
        if not kept.any() or (self.exponents[0] < 0 and outside(basis, self.constant)[0]):
            return None
        return replace(self, side=basis.shape[1], constant=(vectors * values)[:, kept])


class RenyiTraceSet(Epigraph, Binary[TraceOfPowers]):
    """The set of the block `RenyiTrace`."""

    def __init__(self, function: TraceOfPowers) -> None:
        Binary.__init__(self, function)
        super().__init__(function.matrices)
        self.product_cost = 5.5 * self.matrices.product_cost

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        own = self.function
        return _Expansion(
            own.sign,
            own.outer,
            own.exponents,
            matrices.factors,
            own.constant,
            own.supports,
            own.rank,
        )


class _Expansion(PowerTrace, Expansion):
    """The kernel has all that an expansion needs."""
