"""Facial reduction of the primal: a Z >= 0 with `Z'(A x + b) = 0` for every x.

Each feasible matrix S then lives in the kernel of Z, which equalities say. What is left of the
inequality is a principal submatrix. If S loses only a few of many dimensions, it is better
conditioned to keep S whole, and to add the projector on those. Other sets are searched through
the inequalities that they imply. Where one has no smaller form, the equalities alone make its
errors linear again.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.gauge import indicator
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.newton.choice import iteration_cost
from qdds.core.presolve import cuts
from qdds.core.presolve.complementary import Split, split
from qdds.core.presolve.implied_inequalities import Inequality, implied_by, stacked_inequalities
from qdds.core.presolve.interior import is_large_sdp, way_inside
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import best_storage, entry_counts, largest_entries
from qdds.kernels.path import largest

_FEW = 16
_CONFLICTING = 1e-5
_LEAK = 1e-9
_WEAKEST_PIVOT = 1e-2


def exposing_vector(form: Form, rounding: float) -> Split | None:
    """Return a Z over the rows of the implied inequalities, or None if they have an interior."""
    if is_large_sdp(form) and way_inside(form) is not None:
        return None
    cones, rows, shift = stacked_inequalities(form)
    if not cones or all(isinstance(barrier, Orthant) for barrier in form.barriers):
        return None
    constants = sparse.csr_array((rows @ form.b + shift)[:, None])
    data = sparse.hstack([rows @ sparse.csr_array(form.A), constants], "csr")
    return split(data, cuts.batched(cones), False, rounding, iteration_cost(form))


class _Cut(NamedTuple):
    """A barrier on its face, where `zero @ s + constants = 0`. Its point is `rows @ s + shift`."""

    barrier: Barrier | None
    rows: Matrix
    zero: Matrix
    lift: Callable[[Array], Array]
    shift: Array | float = 0.0
    constants: Array | float = 0.0


def _smaller(barrier: Barrier | None, rows: Matrix, lift: Matrix) -> _Cut:
    zero = sparse.csr_array(sparse.eye_array(rows.shape[1]) - lift @ rows)
    return _Cut(barrier, rows, zero[np.flatnonzero(largest_entries(zero, 1) > 1e-14)], lift.dot)


def _cuts(form: Form, found: Split) -> Iterator[_Cut]:
    start = 0
    for barrier in form.barriers:
        own = [(s, found.Z[start : (start := start + s.cone.dim)]) for s in implied_by(barrier)]
        yield _cut(barrier, own, found)


def _cut(barrier: Barrier, exposed: list[tuple[Inequality, Array]], found: Split) -> _Cut:
    if isinstance(barrier, Orthant):
        kept = np.flatnonzero(exposed[0][1] <= found.level)
        rows = indicator(kept, barrier.dim)
        return _smaller(Orthant(len(kept)) if len(kept) else None, rows, rows.T)
    sides = {
        place: _sides(cone, Z, found.level)
        for place, ((cone, *_), Z) in enumerate(exposed)
        if isinstance(cone, Semidefinite)
    }
    if isinstance(barrier, Semidefinite) and sides[0][1].size:
        return _cut_matrix(barrier, *sides[0], found.noise)
    if barrier.matrices is not None and (cut := _compressed(barrier, sides)) is not None:
        return _smaller(cut.barrier, sparse.csr_array(cut.rows), sparse.csr_array(cut.rows.T))
    identity = sparse.eye_array(barrier.dim, format="csr")
    zero, constants, padding = [identity[:0]], [np.zeros(0)], np.zeros(barrier.dim)
    for place, ((cone, rows, shift, ties), Z) in enumerate(exposed):
        clock.check()
        if isinstance(cone, Orthant):
            zero.append(identity[np.flatnonzero((found.level < Z) @ ties)])
            constants.append(np.zeros(zero[-1].shape[0]))
            continue
        basis, lost = sides[place]
        if not lost.size:
            continue
        products = _products(cone, cuts.echelon(basis, found.noise).outside)
        zero.append(products @ rows)
        constants.append(products @ (np.zeros(cone.dim) + shift))
        if (blind := barrier.on_support(place, basis)) is not None:
            barrier = blind
            padding += cone.pack((lost @ lost.conj().T)[None]) @ rows
    equations, values = sparse.vstack(zero), np.concatenate(constants)
    return _Cut(barrier, identity, equations, lambda s: s - padding, padding, values)


def _sides(cone: Semidefinite, Z: Array, level: float) -> tuple[Array, Array]:
    """Return orthonormal bases of the face that Z exposes, and of the rest."""
    clock.check()
    values, vectors = np.linalg.eigh(cone.unpack(Z)[0])
    return vectors[:, values <= level], vectors[:, values > level]


def _compressed(barrier: Barrier, sides: dict[int, tuple[Array, Array]]) -> Restriction | None:
    """Restrict all of a set's matrices to the face of one, if that holds the others."""
    for place, (basis, lost) in reversed(sides.items()):
        if not (lost.size and 0 < basis.size < cuts.MOST_BASIS_ENTRIES):
            continue
        leaks = (np.linalg.norm(lost.conj().T @ other) for other, _ in sides.values())
        if barrier.confines(place) or max(leaks) < _LEAK:
            return barrier.compressed(basis)
    return None


def _products(cone: Semidefinite, columns: Array) -> Matrix:
    """Return the real map from a packed S to `S @ columns`."""
    rows = cuts.sandwich(np.eye(cone.side), columns, cone.is_complex)
    return sparse.vstack([rows.real, rows.imag] if cone.is_complex else [rows.real], "csr")


def _cut_matrix(barrier: Semidefinite, basis: Array, lost: Array, noise: float) -> _Cut:
    identity, is_complex = sparse.eye_array(barrier.dim, format="csr"), barrier.is_complex
    if not basis.size:
        return _smaller(None, identity[:0], identity[:0].T)
    inside, outside, pivots, _ = cuts.echelon(basis, noise)
    if basis.size < _FEW * lost.size and np.count_nonzero(inside) <= cuts.MOST_BASIS_ENTRIES:
        rows = cuts.compression(np.eye(barrier.side)[:, pivots], is_complex)
        lift = cuts.compression(inside.conj().T, is_complex)
        return _smaller(Semidefinite(len(pivots), is_complex), rows, lift)
    zero = _products(barrier, outside)
    shift, kept = barrier.pack((lost @ lost.conj().T)[None]), basis @ basis.conj().T
    return _Cut(
        barrier, identity, zero, lambda s: barrier.pack(kept @ barrier.unpack(s) @ kept), shift
    )


def restrict_to_face(form: Form, found: Split) -> Reduction | None:
    """Restrict the sets to the kernel of Z, if that says anything new."""
    form = cuts.one_by_one(form)
    parts = list(_cuts(form, found))
    if not (count := sum(part.zero.shape[0] for part in parts)):
        return None
    equalities = sparse.eye_array(len(form.b) - form.set_rows, format="csr")
    rows = sparse.block_diag([*(part.rows for part in parts), equalities[:0]], "csr")
    zero = sparse.block_diag([*(part.zero for part in parts), equalities], "csr")
    each = [np.zeros(part.zero.shape[0]) + part.constants for part in parts]
    constants = np.concatenate([*each, np.zeros(equalities.shape[0])])
    level = _levelling(form, parts)
    zero = sparse.csr_array(sparse.diags_array(level) @ zero)
    A, b = zero @ sparse.csr_array(form.A), zero @ form.b + level * constants

    solved = _Solved(A, b, count)
    A, b = A[solved.others] @ solved.columns, (b + A @ solved.origin)[solved.others]
    kept, conflict = _independent(A, b, found.is_strict)
    is_smaller = rows.shape[0] < form.set_rows or any(np.any(part.shift) for part in parts)
    if not (is_smaller or conflict or len(solved.rows) + kept.shape[0] > equalities.shape[0]):
        return None
    both = sparse.csr_array(sparse.vstack([rows, kept @ zero[solved.others]]))
    A = sparse.vstack([rows @ sparse.csr_array(form.A) @ solved.columns, kept @ A], "csr")
    b = np.r_[rows @ (form.b + form.A @ solved.origin), kept @ b]
    if conflict:
        A = sparse.vstack([A[:-1], sparse.csr_array((1, A.shape[1]))])
    ends = np.cumsum([part.rows.shape[0] for part in parts])
    for part, end in zip(parts, ends, strict=True):
        b[end - part.rows.shape[0] : end] += part.shift
    barriers = cuts.batched([part.barrier for part in parts if part.barrier is not None])

    def restore(point: Point) -> Point:
        y = point.y @ both
        y -= (form.c + form.transposed @ y)[solved.variables] / solved.pivots @ zero[solved.rows]
        s = [part.lift(own) for part, own in zip(parts, np.split(point.s, ends), strict=False)]
        x = solved.origin + solved.columns @ point.x
        return point._replace(x=x, s=np.concatenate([*s, np.zeros(equalities.shape[0])]), y=y)

    reduced = Form(form.c @ solved.columns, best_storage(A), b, barriers)
    return Reduction(reduced, restore, f"found a face, on which {count} equations hold", True)


def _levelling(form: Form, parts: list[_Cut]) -> Array:
    """Return a factor for each equation, which brings its constraint's largest entry to 1."""
    rows = form.survey.row_sizes
    sizes = [
        abs(part.zero) @ rows[span]
        if isinstance(barrier, Orthant)
        else np.full(part.zero.shape[0], rows[span].max())
        for part, barrier, span in zip(parts, form.barriers, form.slices, strict=True)
    ]
    every = np.concatenate([*sizes, rows[form.set_rows :]])
    return 1 / np.where(every > 1e-12, every, 1.0)


class _Solved:
    """`x = origin + columns @ x'` meets each of the first `count` equations that owns a variable.

    That is all of a face's equations if its matrix is a variable.
    """

    def __init__(self, A: Matrix, b: Array, count: int) -> None:
        new = sparse.csr_array(A[:count])
        entries, sizes = new.tocoo(), largest_entries(new, 1)
        alone = entry_counts(new, 0)[entries.col] == 1
        usable = alone & (abs(entries.data) > _WEAKEST_PIVOT * np.maximum(sizes[entries.row], 1))
        self.rows, first = np.unique(entries.row[usable], return_index=True)
        self.variables, self.pivots = entries.col[usable][first], entries.data[usable][first]
        self.others = np.delete(np.arange(len(b)), self.rows)
        n = A.shape[1]
        spread = indicator(self.variables, n).T @ sparse.diags_array(1 / self.pivots)
        moves = sparse.csr_array(sparse.eye_array(n) - spread @ new[self.rows])
        self.columns = moves[:, np.delete(np.arange(n), self.variables)]
        self.origin = -(spread @ b[self.rows])


def _independent(A: Matrix, b: Array, is_strict: bool) -> tuple[Matrix, bool]:
    """Select independent equations. If the others contradict them, add one that reads 0 = 1."""
    kept, dropped, weights = cuts.dependence(sparse.csr_array(A), is_strict)
    selection, misfits = indicator(kept, len(b)), b[dropped] - weights @ b[kept]
    if not len(misfits) or largest(misfits) <= _CONFLICTING * (1 + largest(b)):
        return selection, False
    worst, ray = abs(misfits).argmax(), np.zeros((1, len(b)))
    ray[0, kept], ray[0, dropped[worst]] = -weights[worst], 1.0
    return sparse.vstack([selection, sparse.csr_array(ray / misfits[worst])]), True
