"""The conditional Rényi entropy of a measurement's outcome, given the purifying system."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from qdds.arrays import Array, as_array
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.epigraph import Epigraph, Expansion
from qdds.blocks.matrix_block import MatrixBlock
from qdds.blocks.sdp import Semidefinite, SemidefiniteLocal
from qdds.errors import InputError
from qdds.kernels import renyi
from qdds.kernels.compiled.entropies import renyi_entropy
from qdds.kernels.compiled.interfaces import Function
from qdds.kernels.eigen import eigh
from qdds.kernels.logarithm import first_differences

_RANK_TOLERANCE = 1e-14


class Renyi(MatrixBlock):
    """Rows (t, X) with `(tr Y - tr Z(Y^(1/alpha))^alpha) / (alpha - 1) <= t` and `X >= 0`.

    Y is `K X K^H`, where K stacks the matrices `parts`, and may be singular. Z keeps the diagonal
    block of each part. `alpha` is from 1 to 2, and at 1 the function is `D(Y || Z(Y))`.
    """

    _scalars = 1

    def __init__(self, A: Any, b: Any, parts: Any, alpha: float, packed: str | None = None) -> None:
        super().__init__(A, b)
        if not isinstance(alpha, Real) or not 1 <= float(alpha) <= 2:
            raise InputError(f"Renyi block: alpha must be from 1 to 2, but is {alpha!r}")
        listed = parts if np.iterable(parts) else []
        parts = [as_array(part, f"Renyi block: parts[{at}]") for at, part in enumerate(listed)]
        if len({part.shape[1:] for part in parts}) != 1 or parts[0].ndim != 2:
            raise InputError("Renyi block: parts must be a list of matrices of one width")
        has_complex = any(part.dtype.kind == "c" for part in parts)
        if has_complex and packed == "real":
            raise InputError("Renyi block: complex parts need packed='complex'")
        self._lay_out(parts[0].shape[1], packed, force_complex=has_complex)
        self.arguments = {"parts": parts, "alpha": float(alpha), "packed": packed}
        self._barriers = [RenyiCone(parts, float(alpha), self._is_complex)]


class RenyiCone(Epigraph):
    """The set of the block `Renyi`."""

    compiles = True

    def __init__(self, parts: Sequence[Array], alpha: float, is_complex: bool) -> None:
        side = parts[0].shape[1]
        super().__init__(Semidefinite(side, is_complex))
        self.parts, self.alpha = parts, alpha
        # A power of zero has no derivative, so each output is cut to what the inputs reach.
        cut = [_range(part).conj().T @ part for part in parts if part.any()] or [np.eye(side)]
        stacked = np.concatenate(cut)
        frame = _range(stacked)
        self.frame = np.ascontiguousarray(frame, self.matrices.dtype)
        self.kraus = np.ascontiguousarray(frame.conj().T @ stacked, self.matrices.dtype)
        self.starts = np.cumsum([0, *map(len, cut)])
        self.product_cost = 5 * self.matrices.product_cost

    def expand(self, matrices: SemidefiniteLocal) -> Expansion:
        return _RenyiExpansion(self, matrices.factors[0])

    def compiled_function(self) -> Function:
        return renyi_entropy(self.kraus, self.frame, self.starts, self.alpha - 1)

    def compressed(self, basis: Array) -> Restriction:
        parts = [part @ basis for part in self.parts]
        smaller = RenyiCone(parts, self.alpha, self.matrices.is_complex)
        return self.matrices.restriction(smaller, basis, scalars=1)

    def real(self) -> Barrier | None:
        if any(part.imag.any() for part in self.parts):
            return None
        return RenyiCone([part.real for part in self.parts], self.alpha, False)


def _range(matrix: Array) -> Array:
    """Return an orthonormal basis of the columns' span. A small column counts like any other."""
    lengths = np.linalg.norm(matrix, axis=0)
    balanced = matrix / np.where(lengths > _RANK_TOLERANCE * lengths.max(), lengths, np.inf)
    basis, values, _ = np.linalg.svd(balanced, full_matrices=False)
    return basis[:, values > _RANK_TOLERANCE * values[0]]


class _RenyiExpansion(Expansion):
    def __init__(self, cone: RenyiCone, factor: Array) -> None:
        self.cone, self.factor = cone, factor
        self.gradient = np.empty(cone.matrices.dim)
        self.value, self.state = renyi.evaluate(
            cone.kraus, cone.frame, cone.starts, cone.alpha - 1, factor, self.gradient
        )

    def _derivatives(self, directions: Array, order: int) -> Array:
        cone = self.cone
        return renyi.derivatives(self.state, cone.starts, cone.alpha - 1, directions, order)

    def hessian(self, directions: Array) -> Array:
        return self._derivatives(directions, 2)

    def third(self, direction: Array) -> Array:
        return self._derivatives(direction[None], 3)[0]

    def diagonal_model(self) -> tuple[Array, Array]:
        # The curvature is within a small factor of that at alpha = 1, which tr X ln X bounds.
        _, rotation = eigh(self.factor @ self.factor.conj().T)
        eigenvalues = np.linalg.norm(rotation @ self.factor, axis=1) ** 2
        kept = np.linalg.norm(self.cone.kraus @ rotation.conj().T, axis=0)
        return rotation[None], (first_differences(eigenvalues) * np.outer(kept, kept))[None]
