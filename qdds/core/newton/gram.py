"""The matrix R H R' that both dense back ends factor, for a block-diagonal H."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from qdds.arrays import Array, Matrix, dense
from qdds.core.storage import apply, entry_counts
from qdds.kernels.cholesky import Cholesky
from qdds.kernels.matrices import add_submatrix

_LOST_PIVOT = 1e-12
_WHITENING_BUDGET = 5e9
_MOST_ENTRIES = 5e7
_FEW_ENTRIES = 2000
_FEW_BARRIERS = 4


class Gram:
    """Solves with R H R', within the span of the rows of `basis` if there is one.

    Forming the product squares the condition number of R H^(1/2). Once a pivot has lost most of
    its digits, the rows are whitened by the factor and the product is formed again. That gives the
    accuracy of a QR factorisation without a square root of H.
    """

    def __init__(self, matrix: Matrix, slices: Sequence[slice], basis: Matrix | None) -> None:
        self.matrix, self.slices, self.basis = matrix, slices, basis
        # Restricting dense rows once beats restricting their product at every iteration.
        self._cut(restricted=isinstance(matrix, np.ndarray))
        cheap = self.size**2 * matrix.shape[1] < _WHITENING_BUDGET
        self.lost_pivot = _LOST_PIVOT if cheap else 0.0

    def sharpen(self) -> bool:
        """Whiten at every iteration from now on; return whether that is a change."""
        if self.lost_pivot == 1 or self.size * self.matrix.shape[1] > _MOST_ENTRIES:
            return False
        self.lost_pivot = 1.0
        return True

    def _cut(self, restricted: bool) -> None:
        """Cut R into each barrier's columns, and each of those to its nonzero rows."""
        self.restricted, matrix = restricted or self.basis is None, self.matrix
        if restricted and self.basis is not None:
            matrix = apply(matrix.T, dense(self.basis))
        self.size = matrix.shape[0]
        self.parts: list[tuple[Array | None, Matrix]] = []
        # Cutting columns from CSR takes a pass over all of its entries.
        is_cut_often = len(self.slices) > _FEW_BARRIERS and not isinstance(matrix, np.ndarray)
        columns = matrix.tocsc() if is_cut_often else matrix
        for span in self.slices:
            part = matrix if span.stop - span.start == matrix.shape[1] else columns[:, span]
            part = part if isinstance(part, np.ndarray) else part.tocsr()
            if isinstance(part, np.ndarray) and 0 < part.size < _FEW_ENTRIES:
                self.parts.append((None, np.ascontiguousarray(part)))
                continue
            counts = entry_counts(part, 1)
            used = np.flatnonzero(counts)
            part = part[used] if len(used) < self.size else part
            if counts.sum() > len(used) * part.shape[1] / 5:
                part = np.ascontiguousarray(dense(part))
            self.parts.append((None if 0 < len(used) == self.size else used, part))

    def factor(
        self, congruences: Sequence[Callable[[Matrix], Array]], whitens: bool = True
    ) -> None:
        """Factor the product, given each barrier's map R -> R H R'."""
        self.cholesky = Cholesky(self._product(congruences))
        if whitens and self.cholesky.least_pivot < self.lost_pivot:
            basis = np.eye(self.size) if self.basis is None else dense(self.basis)
            self.basis = linalg.solve_triangular(
                self.cholesky.factor, basis, lower=True, check_finite=False
            )
            self._cut(restricted=True)
            self.cholesky = Cholesky(self._product(congruences))

    def _product(self, congruences: Sequence[Callable[[Matrix], Array]]) -> Array:
        pairs = list(zip(congruences, self.parts, strict=True))
        whole = (each(part) for each, (used, part) in pairs if used is None)
        total = next(whole, None)
        total = np.zeros((self.size, self.size)) if total is None else np.ascontiguousarray(total)
        for term in whole:
            total += term
        for congruence, (used, part) in pairs:
            if used is not None and len(used):
                add_submatrix(total, used, np.ascontiguousarray(congruence(part)))
        if self.basis is None or self.restricted:
            return total
        return np.ascontiguousarray(self.basis @ (self.basis @ total).T)

    def solve(self, rows: Array) -> Array:
        """Solve for each row."""
        if self.basis is None:
            return self.cholesky.solve(rows)
        return self.cholesky.solve(apply(self.basis, rows)) @ self.basis


def blockwise(
    operators: Sequence[Callable[[Array], Array]], slices: Sequence[slice], rows: Array
) -> Array:
    """Apply a block-diagonal operator to each row."""
    if len(operators) == 1:
        return operators[0](np.ascontiguousarray(rows))
    result = np.empty(rows.shape)
    for operator, span in zip(operators, slices, strict=True):
        result[:, span] = operator(np.ascontiguousarray(rows[:, span]))
    return result
