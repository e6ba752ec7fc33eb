"""From blocks to the cones that SDPA and CBF files hold."""

from collections.abc import Collection, Iterable, Iterator
from itertools import count, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.block import Block
from qdds.blocks.qc import as_squares
from qdds.core.problem import Problem
from qdds.errors import InputError
from qdds.formats import affine
from qdds.formats.conic import Cone, psd_cone
from qdds.kernels.packing import packed_size

_Row: TypeAlias = dict[int, float]
"""A sum of terms, by weight. A term is 1, a row of the block, or a new variable, in that order."""

MATRIX_CONES = {"QE": "QE", "QRE": "QRE", "OperatorPerspective": "ORE", "TracePerspective": "TRE"}
_ONE = 0
_Constraint: TypeAlias = tuple[Cone, list[_Row]]


class Inequality(NamedTuple):
    """A Hermitian matrix that is positive semidefinite, as rows of `qdds.formats.affine`."""

    side: int
    rows: Matrix

    def real(self) -> "Inequality":
        """Return the same constraint on a real matrix."""
        if self.rows.data.imag.any():
            return Inequality(2 * self.side, affine.dilated(self.rows, self.side))
        return Inequality(self.side, self.rows.real)

    def upper_triangle(self) -> tuple[Array, Array, Array, Array]:
        """Return the column of [b, A], the i <= j and the value of each entry."""
        entries = self.rows.tocoo()
        j, i = np.divmod(entries.row, self.side)
        kept = (i <= j) & (entries.data != 0)
        return entries.col[kept], i[kept], j[kept], entries.data[kept]


class StandardForm:
    """A problem's constraints as `rows` [b, A] in CBF's `cones`, and matrix `inequalities`.

    `c` has the problem's variables first, and then any that the translation added. A block whose
    type is not in `held` is refused, as one that the format `name` cannot hold.
    """

    def __init__(self, problem: Problem, held: Collection[str], name: str) -> None:
        self.cones: list[Cone] = []
        self.inequalities: list[Inequality] = []
        self._parts: list[Matrix] = []
        self._width = 1 + len(problem.c)
        for index, block in enumerate(problem.blocks):
            if len(block.b) and (kind := type(block).__name__) not in held:
                raise InputError(
                    f"blocks[{index}] is of type {kind}, which {name} cannot hold: it takes "
                    f"{', '.join(held)}. A .npz file holds every block"
                )
        for block in problem.blocks:
            if len(block.b):
                self._add(block)
        if not self.cones and not self.inequalities:  # Readers expect a constraint: 1 >= 0.
            self.cones, self._parts = [Cone("L+", 1)], [sparse.csr_array([[1.0]])]
        widened = (_widened(part, self._width) for part in self._parts)
        self.rows = sparse.vstack([sparse.csr_array((0, self._width)), *widened], format="csr")
        self.rows.eliminate_zeros()
        self.c = np.pad(problem.c, (0, self._width - 1 - len(problem.c)))

    def _add(self, block: Block) -> None:
        match type(block).__name__:
            case "EQ":
                self.cones.append(Cone("L=", len(block.b)))
                self._parts.append(affine.joined(block.A, -block.b))
            case "LP":
                self.cones.append(Cone("L+", len(block.b)))
                self._parts.append(affine.with_finite_bounds(block.A, block.b))
            case "SDP":
                self.inequalities += _semidefinite(block)
            case kind if kind in MATRIX_CONES:
                for cone, rows in _matrix_cones(block):
                    self.cones.append(cone)
                    self._parts.append(rows)
            case "MN":
                self.inequalities += _schur_complements(block)
            case kind:
                given, new = iter(range(1, len(block.b) + 1)), count(len(block.b) + 1)
                # Only a bound that every point meets may be infinite, and no file can spell it.
                idle = set(1 + np.flatnonzero(np.isinf(block.b)))
                sums = []
                for cone, rows in _RULES[kind](block.arguments, given, new):
                    if all(map(idle.isdisjoint, rows)):
                        self.cones.append(cone)
                        sums += rows
                self._parts.append(self._evaluated(sums, block, next(new) - len(block.b) - 1))

    def for_qics(self) -> None:
        """Make packed cones of the matrix inequalities, and put the equalities last, as one."""
        parts = [self.rows[a:b] for a, b in pairwise(np.cumsum([0, *(c.dim for c in self.cones)]))]
        pairs = list(zip(self.cones, parts, strict=True))
        for side, rows in self.inequalities:
            is_complex = bool(rows.data.imag.any())
            packed = _widened(affine.packed(rows, side, is_complex), self._width)
            pairs.append((psd_cone(side, is_complex), packed))
        zero = [rows for cone, rows in pairs if cone.name == "L="]
        pairs = [pair for pair in pairs if pair[0].name != "L="]
        if zero:
            pairs.append((Cone("L=", sum(rows.shape[0] for rows in zero)), sparse.vstack(zero)))
        self.cones, self.inequalities = [cone for cone, _ in pairs], []
        self.rows = sparse.vstack([rows for _, rows in pairs], format="csr")

    def _evaluated(self, sums: list[_Row], block: Block, added: int) -> Matrix:
        """Return [b, A] for sums of a block's terms, of which `added` are new variables."""
        first, self._width = self._width, self._width + added
        terms = [
            sparse.eye_array(1, self._width),
            _widened(affine.joined(block.A, block.b), self._width),
            sparse.eye_array(self._width, format="csr")[first:],
        ]
        weights = [weight for row in sums for weight in row.values()]
        layout = ([term for row in sums for term in row], np.cumsum([0, *map(len, sums)]))
        mix = sparse.csr_array((weights, *layout), (len(sums), 1 + len(block.b) + added), float)
        return mix @ sparse.vstack(terms, format="csr")


def _widened(rows: Matrix, width: int) -> Matrix:
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], width))


def _semidefinite(block: Block) -> Iterator[Inequality]:
    rows, layout, start = affine.joined(block.A, block.b), block.arguments["packed"], 0
    for side in block.arguments["sizes"]:
        matrix = rows[start : (start := start + packed_size(side, layout != "real"))]
        if layout:
            matrix = affine.unpacked(matrix, side, layout == "complex")
        yield Inequality(side, affine.hermitian_part(matrix, side))


def _matrix_cones(block: Block) -> Iterator[tuple[Cone, Matrix]]:
    """Yield the cones that only QICS's dialect has, each with its packed rows."""
    name, rows = MATRIX_CONES[type(block).__name__], affine.joined(block._matrix, block._shift)
    start = 0
    for barrier in block._barriers:
        own = rows[start : (start := start + barrier.dim)]
        if name == "QE":  # The cone is a perspective, with the rows (t, u, X).
            own = sparse.vstack([own[:1], sparse.eye_array(1, own.shape[1]), own[1:]], "csr")
        layout = "complex" if barrier.matrices and barrier.matrices.is_complex else "real"
        yield Cone(name, own.shape[0], layout, block.arguments.get("power")), own


def _schur_complements(block: Block) -> Iterator[Inequality]:
    """X >= U U' is [[X, U], [U', I]] >= 0."""
    rows = affine.joined(block.A, block.b)
    zero, one, start = len(block.b), len(block.b) + 1, 0
    rows = sparse.vstack([rows, sparse.eye_array(2, rows.shape[1], k=-1)], format="csr")
    for m, n in block.arguments["sizes"]:
        U, X = np.hsplit(start + np.arange(m * (n + m)).reshape(n + m, m).T, [n])
        order = np.block([[X, U], [U.T, np.where(np.eye(n), one, zero)]]).ravel(order="F")
        yield Inequality(m + n, affine.hermitian_part(rows[order], m + n))
        start += m * (n + m)


def _take(given: Iterator[int], length: int) -> list[_Row]:
    return [{next(given): 1.0} for _ in range(length)]


def _times(factor: float, row: _Row) -> _Row:
    return {term: factor * weight for term, weight in row.items()}


def _in(name: str, *rows: _Row) -> _Constraint:
    """Constrain rows to a cone. One with nothing under its norm only keeps them positive."""
    is_linear = len(rows) <= {"Q": 1, "QR": 2}.get(name, 0)
    return Cone("L+" if is_linear else name, len(rows)), list(rows)


def _power(weights: Iterable[float], s: list[_Row], u: list[_Row]) -> Iterator[_Constraint]:
    """|u| <= prod s^weights, where CBF wants every weight positive."""
    pairs = list(zip(weights, s, strict=True))
    if idle := [row for weight, row in pairs if not (weight and u)]:
        yield _in("L+", *idle)
    if u:
        alpha, bases = zip(*(pair for pair in pairs if pair[0]), strict=True)
        cone = Cone("POW", len(bases) + len(u), parameters=tuple(map(float, alpha)))
        yield (cone, [*bases, *u]) if len(bases) > 1 else _in("Q", *bases, *u)


def _socp(arguments: Any, given: Iterator[int], new: Iterator[int]) -> Iterator[_Constraint]:
    for size in arguments["sizes"]:
        yield _in("Q", *_take(given, 1 + size))


def _socpr(arguments: Any, given: Iterator[int], new: Iterator[int]) -> Iterator[_Constraint]:
    for size in arguments["sizes"]:
        t, *rest = _take(given, 2 + size)
        yield _in("QR", _times(0.5, t), *rest)


def _gpc(arguments: Any, given: Iterator[int], new: Iterator[int]) -> Iterator[_Constraint]:
    for (m, n), weights in zip(arguments["sizes"], arguments["weights"], strict=True):
        yield from _power(weights, _take(given, m), _take(given, n))


def _qc(arguments: Any, given: Iterator[int], new: Iterator[int]) -> Iterator[_Constraint]:
    for index, size in enumerate(arguments["sizes"]):
        w, *u = (next(given) for _ in range(1 + size))
        Q = arguments["Q"][index] if arguments["Q"] else sparse.eye_array(size, format="csr")
        negatives, root, _ = as_squares((Q + Q.T) / 2, is_bowl=False)
        factor = sparse.csr_array(root).tolil()
        rows = [
            {u[at]: weight for at, weight in zip(places, weights, strict=True)}
            for places, weights in zip(factor.rows, factor.data, strict=True)
        ]
        yield _in("Q", *rows) if negatives else _in("QR", {w: -1}, {_ONE: 0.5}, *rows)


def _re(arguments: Any, given: Iterator[int], new: Iterator[int]) -> Iterator[_Constraint]:
    """(z, u, r) is in EXP if u ln(u/z) + r <= 0."""
    for size in arguments["sizes"]:
        w, u, z = next(given), _take(given, size // 2), _take(given, size // 2)
        shares = [w] if size == 3 else [next(new) for _ in u]
        for z_i, u_i, share in zip(z, u, shares, strict=True):
            yield _in("EXP", z_i, u_i, {share: 1})
        if size > 3:
            yield _in("L+", {w: -1} | dict.fromkeys(shares, 1))


def _td(arguments: Any, given: Iterator[int], new: Iterator[int]) -> Iterator[_Constraint]:
    for terms, weights, powers in zip(
        *map(arguments.get, ("terms", "weights", "powers")), strict=True
    ):
        slack = {next(given): -1.0}
        kinds = (kind for kind, repeats in terms for _ in range(repeats))
        for kind, weight, p in zip(kinds, weights, powers, strict=True):
            z = {next(given): 1.0}
            if weight:
                slack[t := next(new)] = -weight
                yield from _epigraph(kind, p, z, {t: 1.0})
            elif kind not in (2, 4):  # Only the function's domain is left.
                yield _in("L+", z)
        yield _in("L+", slack)


def _epigraph(kind: int, p: float, z: _Row, t: _Row) -> Iterator[_Constraint]:
    """f(z) <= t, for one of TD's types of function."""
    one = {_ONE: 1.0}
    match kind:
        case 1:
            yield _in("EXP", z, one, _times(-1, t))
        case 2:
            yield _in("EXP", t, one, z)
        case 3:
            yield _in("EXP", one, z, _times(-1, t))
        case 4:
            yield from _power([1 / p, 1 - 1 / p], [t, one], [z])
        case 5:
            yield from _power([p, 1 - p], [z, one], [t])
        case 6:
            yield _in("QR", z, _times(0.5, t), one)


_RULES = {"SOCP": _socp, "SOCPR": _socpr, "GPC": _gpc, "QC": _qc, "RE": _re, "TD": _td}
