"""From a list of named cones, as conic formats give them, to blocks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qdds import blocks
from qdds.arrays import Array, Matrix
from qdds.blocks.block import Block
from qdds.errors import InputError
from qdds.kernels.packing import ROOT_TWO, packed_size

_LEAST_ROWS = {"F": 0, "L+": 0, "L-": 0, "L=": 0, "Q": 1, "QR": 2, "CE": 3}
_MATRIX_LAYOUTS = {
    "PSD": (0, 1),
    "QE": (2, 1),
    "QRE": (1, 2),
    "ENTROPY": (1, 1),
    "ORE": (0, 3),
    "TRE": (1, 2),
}
"""For each matrix cone, its leading scalars and its number of packed matrices."""


class Cone(NamedTuple):
    """A cone on `dim` consecutive rows, named as in CBF.

    `packed` is "real" or "complex" for a matrix cone. `parameters` are the weights of a power
    cone, the added and the subtracted maps of an "ENTROPY" cone, the power of a perspective
    ("ORE") or its trace ("TRE"), or "lower" for a "PSD" cone that lists the lower triangle column
    by column.
    """

    name: str
    dim: int
    packed: str | None = None
    parameters: Any = None

    @property
    def side(self) -> int:
        """The side of a matrix cone's matrices."""
        scalars, matrices = _MATRIX_LAYOUTS[self.name]
        size = max(self.dim - scalars, 0) // matrices
        return isqrt(size if self.packed == "complex" else 2 * size)

    def fits(self) -> bool:
        """Whether a cone of this name can have `dim` rows."""
        if self.packed:
            scalars, matrices = _MATRIX_LAYOUTS[self.name]
            size = packed_size(self.side, self.packed == "complex")
            return size > 0 and self.dim == scalars + matrices * size
        if self.name in ("EXP", "EXP*"):
            return self.dim == 3
        if self.name in ("POW", "POW*"):
            return self.dim >= len(self.parameters) > 0
        if self.name == "CRE":
            return self.dim >= 3 and self.dim % 2 == 1
        return self.dim >= _LEAST_ROWS[self.name]


def psd_cone(side: int, is_complex: bool = False) -> Cone:
    """Return the cone of packed positive semidefinite matrices."""
    return Cone("PSD", packed_size(side, is_complex), "complex" if is_complex else "real")


def packed_position(i: Array, j: Array, is_complex: Array | bool = False) -> Array:
    """Return where entry (i, j), or its real part, lies in a packed matrix."""
    row, column = np.minimum(i, j), np.maximum(i, j)
    return np.where(is_complex, column**2 + 2 * row, column * (column + 1) // 2 + row)


def packed_weight(i: Array, j: Array) -> Array:
    """Return what packing multiplies entry (i, j) by."""
    return np.where(i == j, 1.0, ROOT_TWO)


class _Piece(NamedTuple):
    """One constraint of a block: which of its cone's rows it takes, and times what."""

    kind: str
    rows: Array
    scales: Array | float = 1.0
    size: Any = None


def conic_problem_blocks(
    variable_cones: Sequence[Cone], A: Matrix, b: Array, row_cones: Sequence[Cone]
) -> list[Block]:
    """Return blocks for x in `variable_cones` and `A x + b` in `row_cones`.

    Cones that become the same type share one block, in the order of their first appearance.
    """
    variables = A.shape[1]
    stacked = sparse.vstack([sparse.eye_array(variables, format="csr"), A], format="csr")
    stacked.eliminate_zeros()
    shift = np.concatenate([np.zeros(variables), b])
    return list(_Rows(stacked, shift, [*variable_cones, *row_cones]).blocks())


class _Rows:
    """The rows `A x + b`, and the cones that take them in turn."""

    def __init__(self, A: Matrix, b: Array, cones: Sequence[Cone]) -> None:
        self.A, self.b, self.cones = A, b, cones
        self.starts = np.cumsum([0, *(cone.dim for cone in cones)])

    def blocks(self) -> Iterator[Block]:
        groups: dict[tuple[str, str | None, float], list[tuple[_Piece, Cone]]] = defaultdict(list)
        for cone, start in zip(self.cones, self.starts, strict=False):
            if cone.name == "F" or not cone.dim:
                continue
            piece = self._entropy_piece(cone, start) if cone.name == "QE" else _piece(cone)
            apart = {"ENTROPY": start, "ORE": cone.parameters, "TRE": cone.parameters}
            key = (piece.kind, cone.packed, apart.get(cone.name, 0))
            groups[key].append((piece._replace(rows=piece.rows + start), cone))
        for group in groups.values():
            yield self._block(*zip(*group, strict=True))

    def _block(self, pieces: Sequence[_Piece], cones: Sequence[Cone]) -> Block:
        rows = np.concatenate([piece.rows for piece in pieces])
        scales = np.concatenate([np.full(len(piece.rows), piece.scales) for piece in pieces])
        A = sparse.csr_array(self.A[rows].multiply(scales[:, None]))
        A.eliminate_zeros()
        b = scales * self.b[rows]
        kind, packed, sizes = pieces[0].kind, cones[0].packed, [piece.size for piece in pieces]
        if kind == "EQ":
            return blocks.EQ(A, -b)
        if kind == "LP":
            return blocks.LP(A, b)
        if kind == "GPC":
            return blocks.GPC(A, b, sizes, [cone.parameters for cone in cones])
        if kind == "EntropyDifference":
            added, subtracted = cones[0].parameters
            return blocks.EntropyDifference(A, b, added, subtracted, packed=packed)
        if kind.endswith("Perspective"):
            return getattr(blocks, kind)(A, b, sizes, cones[0].parameters, packed)
        return getattr(blocks, kind)(A, b, sizes, **({"packed": packed} if packed else {}))

    def _entropy_piece(self, cone: Cone, start: int) -> _Piece:
        """Translate t >= tr X ln X - tr X ln u, on the rows (t, u, X)."""
        rows = np.delete(np.arange(cone.dim), 1)
        u = (self.A[[start + 1]] @ self._fixed_variables)[0] + self.b[start + 1]
        if u > 0:
            return _Piece("QE", rows, 1 / u, cone.side)
        diagonal = np.arange(cone.side)
        identity = np.zeros(cone.dim - 2)
        identity[packed_position(diagonal, diagonal, cone.packed == "complex")] = 1
        rows = np.concatenate([rows, np.ones(len(identity), int)])
        return _Piece("QRE", rows, np.concatenate([np.ones(cone.dim - 1), identity]), cone.side)

    @cached_property
    def _fixed_variables(self) -> Array:
        """The value of each variable that an equality of its own fixes, and NaN for the rest."""
        is_equality = np.repeat([cone.name == "L=" for cone in self.cones], np.diff(self.starts))
        rows = np.flatnonzero(is_equality & (np.diff(self.A.indptr) == 1))
        entries = self.A.indptr[rows]
        values = np.full(self.A.shape[1], np.nan)
        values[self.A.indices[entries]] = -self.b[rows] / self.A.data[entries]
        return values


def _piece(cone: Cone) -> _Piece:
    """Write a cone as a constraint of one of our blocks."""
    dim, rows = cone.dim, np.arange(cone.dim)
    match cone.name:
        case "L=":
            return _Piece("EQ", rows)
        case "L-":
            return _Piece("LP", rows, -1.0)
        case "Q" if dim > 1:
            return _Piece("SOCP", rows, size=dim - 1)
        case "QR" if dim > 2:  # 2 t s >= |u|^2
            return _Piece("SOCPR", rows, np.where(rows < 2, ROOT_TWO, 1.0), dim - 2)
        case "POW" | "POW*" if dim > len(cone.parameters):
            count, scales = len(cone.parameters), np.ones(dim)
            if cone.name == "POW*":
                scales[:count] = 1 / cone.parameters
            return _Piece("GPC", rows, scales, (count, dim - count))
        case "L+" | "Q" | "QR" | "POW" | "POW*":
            return _Piece("LP", rows)
        case "EXP":  # x0 >= x1 exp(x2/x1), or x1 ln(x1/x0) + x2 <= 0
            return _Piece("RE", rows[::-1], size=3)
        case "EXP*":  # x0 >= -x2 exp(x1/x2 - 1), or -x2 ln(-x2/(e x0)) - x1 <= 0
            return _Piece("RE", np.array([1, 2, 0]), np.array([-1, -1, np.e]), 3)
        case "CE" | "CRE":
            if cone.name == "CE":  # (t, u, x) is the relative entropy of x and u, repeated
                rows = np.concatenate([np.delete(rows, 1), np.ones(dim - 2, int)])
            return _Piece("RE", rows, np.where(rows == 0, -1.0, 1.0), len(rows))
        case "PSD":
            if cone.parameters == "lower":
                rows = np.argsort(packed_position(*np.triu_indices(cone.side)))
            return _Piece("SDP", rows, size=cone.side)
        case "QRE":
            return _Piece("QRE", rows, size=cone.side)
        case "ORE":
            return _Piece("OperatorPerspective", rows, size=cone.side)
        case "TRE":
            return _Piece("TracePerspective", rows, size=cone.side)
        case "ENTROPY":
            return _Piece("EntropyDifference", rows)
    raise InputError(f"unknown cone {cone.name}")
