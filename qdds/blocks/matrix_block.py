"""What the blocks on Hermitian matrices share: their two row layouts, and the checks on them."""

from collections.abc import Sequence
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.block import Block
from qdds.errors import InputError
from qdds.kernels.packing import packed_size, packing_matrix

_ASYMMETRY = 1e-9
_SINGLE_ASYMMETRY = 1e-5


class MatrixBlock(Block):
    """Constraints whose rows are `_scalars` numbers and then `_matrices` Hermitian matrices.

    A matrix takes n^2 rows, column by column. With `packed="real"` or `"complex"` it takes the
    real rows of `qdds.kernels.packing` instead.
    """

    _allows_complex = True
    _scalars = 0
    _matrices = 1
    _max_side: float = np.inf
    _packing: Matrix = None

    def _lay_out(self, sizes: Any, packed: str | None, force_complex: bool = False) -> list[int]:
        """Pack the rows for the core, set `_is_complex`, and return each constraint's side."""
        name = type(self).__name__
        has_complex = "c" in (self.A.dtype.kind, self.b.dtype.kind)
        if packed not in (None, "real", "complex"):
            raise InputError(f"{name} block: packed must be None, 'real' or 'complex'")
        if packed and has_complex:
            raise InputError(f"{name} block: packed rows must be real numbers")
        self._is_complex = packed == "complex" if packed else has_complex or force_complex
        if sizes is None:
            entries = max(1, (len(self.b) - self._scalars) // self._matrices)
            sizes = isqrt(2 * entries if packed == "real" else entries)
        sides = self._sizes(sizes)
        if max(sides) > self._max_side:
            raise InputError(
                f"{name} block: a side is {max(sides)}, but the limit is {self._max_side}"
            )
        lengths = [packed_size(side, packed != "real") for side in sides]
        self._expect_rows(len(sides) * self._scalars + self._matrices * sum(lengths))
        if not packed:
            self._packing = self._packing_for(sides)
            self._matrix, self._shift = self._pack(self.A, "A"), self._pack(self.b, "b")
        return sides

    def _packing_for(self, sides: Sequence[int]) -> Matrix:
        parts = []
        for side in sides:
            parts += [sparse.eye_array(1)] * self._scalars
            parts += [packing_matrix(side, self._is_complex)] * self._matrices
        return sparse.csr_array(sparse.block_diag(parts))

    def _pack(self, data: Matrix, name: str) -> Matrix:
        packed = (self._packing @ data).real.copy()
        if 0 in data.shape:
            return packed
        error = abs(self._to_user(packed) - data).max()
        if error > (_SINGLE_ASYMMETRY if self._is_single else _ASYMMETRY) * abs(data).max():
            raise InputError(
                f"{type(self).__name__} block: a matrix in {name} is not Hermitian "
                f"(off by {error:.2g})"
            )
        return packed

    def _to_user(self, vector: Array) -> Array:
        return vector if self._packing is None else self._packing.conj().T @ vector

    def _from_user(self, vector: Array) -> Array:
        return vector if self._packing is None else np.real(self._packing @ vector)
