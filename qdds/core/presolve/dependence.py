"""Finds dependent equalities and dependent columns, and the certificates that they can give."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qdds.arrays import DENSE_ENTRIES, Array, Matrix, dense
from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import best_storage, entry_counts
from qdds.kernels.entries import entangled
from qdds.kernels.path import largest

_MOST_ROWS = 3000
"""Above this, the back ends' regularisation is left to cope with dependence."""
_MOST_ENTRIES = 5e7
_QUICK_QR = 1e7
"""Operations below which a QR factorisation is as quick as a detour through the Gram matrix."""
_DEPENDENT = 1e-11
_CONFLICTING = 1e-9
_FEW_NEIGHBOURS = 12
_CLEAR_PIVOT, _NO_PIVOT = 1e-5, 1e-10
"""Without pivoting, rounding can leave dependent rows a pivot far above the last digit."""


class Conflict(Exception):  # noqa: N818
    """Dependent rows or columns that decide the problem: a dual ray `y`, or a primal ray `x`."""

    def __init__(self, x: Array | None = None, y: Array | None = None) -> None:
        self.x, self.y = x, y


def drop_dependent_rows(form: Form) -> Reduction | None:
    """Drop the equalities that others imply. Raise `Conflict` if they contradict each other."""
    sets = form.set_rows
    if sets == len(form.b):
        return None
    dropped, ray = _redundant(*_suspects(form, 0, sets), form.b)
    if ray is not None:
        raise Conflict(y=ray)
    if not len(dropped):
        return None
    kept = np.delete(np.arange(len(form.b)), dropped)

    def restore(point: Point) -> Point:
        s, y = np.zeros(len(form.b)), np.zeros(len(form.b))
        s[kept], y[kept] = point.s, point.y
        return point._replace(s=s, y=y)

    reduced = Form(form.c, best_storage(form.A[kept]), form.b[kept], form.barriers)
    return Reduction(reduced, restore, f"dropped {len(dropped)} dependent equalities")


def drop_dependent_columns(form: Form) -> Reduction | None:
    """Fix at zero the variables that others can stand for. Raise `Conflict` if one is cheaper."""
    dropped, ray = _redundant(*_suspects(form, 1, 0), form.c)
    if ray is not None:
        raise Conflict(x=-ray)
    if not len(dropped):
        return None
    kept = np.delete(np.arange(len(form.c)), dropped)

    def restore(point: Point) -> Point:
        x = np.zeros(len(form.c))
        x[kept] = point.x
        return point._replace(x=x)

    reduced = Form(form.c[kept], best_storage(form.A[:, kept]), form.b, form.barriers)
    return Reduction(reduced, restore, f"dropped {len(dropped)} dependent variables")


def _suspects(form: Form, axis: int, first: int) -> tuple[Array, Matrix]:
    """Return the rows (or columns) from `first` on that are not plainly independent, as rows."""
    count, width = form.A.shape[axis], form.A.shape[1 - axis]
    if form.is_large:
        matrix = form.transposed if axis else form.A[first:]
        is_private = (entry_counts(matrix, 0) == 1).astype(float)
        suspects = np.flatnonzero(abs(matrix) @ is_private == 0)
        return first + suspects, matrix[suspects]
    lines, across, values = form.entries[axis], form.entries[1 - axis], form.entries[2]
    is_suspect = entangled(lines, across, first, count, width)
    (suspects,) = is_suspect.nonzero()
    if len(suspects) * width > DENSE_ENTRIES:
        return suspects, (form.transposed if axis else form.A)[suspects]
    rows = np.zeros((len(suspects), width))
    if len(suspects):
        kept = is_suspect[lines]
        rows[suspects.searchsorted(lines[kept]), across[kept]] = values[kept]
    return suspects, rows


def _independent(gram: Matrix, lengths: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return some clearly independent rows, and a solver for their Gram matrix at length 1."""
    if sparse.issparse(gram) and _stays_sparse(gram):
        units = sparse.diags_array(1 / lengths)
        shifted = sparse.csc_matrix(units @ gram @ units + 1e-15 * sparse.eye_array(len(lengths)))
        with suppress(RuntimeError):
            _, pivots, order = (solver := qdldl.Solver(shifted)).factors()
            kept = np.sort(order[pivots > _CLEAR_PIVOT])
            if len(kept) == len(lengths):
                return kept, solver.solve
            if len(kept) and largest(pivots[pivots <= _CLEAR_PIVOT]) < _NO_PIVOT:
                return kept, qdldl.Solver(shifted[kept][:, kept]).solve
    factor, order, rank, _ = lapack.dpstrf(dense(gram) / lengths / lengths[:, None], tol=1e-12)
    return order[:rank] - 1, partial(linalg.cho_solve, (factor[:rank, :rank], False))


def _stays_sparse(gram: Matrix) -> bool:
    """Return whether the rows have few neighbours, or an order in which these are all near."""
    count = gram.shape[0]
    if gram.nnz <= _FEW_NEIGHBOURS * count:
        return True
    if 10 * gram.nnz > count**2:
        return False
    place, entries = np.argsort(reverse_cuthill_mckee(gram.tocsr(), True)), gram.tocoo()
    return bool(10 * abs(place[entries.row] - place[entries.col]).max() < count)


def _imply_the_rest(
    kept: Array, solve: Callable[[Array], Array], rows: Matrix, values: Array
) -> bool:
    """Return whether the `kept` rows span the others to the last digits, and imply their values."""
    basis = rows[kept]
    back = basis.T

    def nearest(targets: Array) -> Array:
        """Return the shortest x that takes the kept rows to `targets`, with one refinement."""
        x = back @ solve(targets)
        return x + back @ solve(targets - basis @ x)

    # A random vector that the kept rows do not see is seen by any row outside their span.
    unseen = np.random.default_rng(0).standard_normal(rows.shape[1])
    unseen -= nearest(basis @ unseen)
    misfit = largest(rows @ nearest(values[kept]) - values) / (1 + largest(values))
    return largest(rows @ unseen) <= _DEPENDENT / 100 and misfit <= _CONFLICTING


def _redundant(suspects: Array, rows: Matrix, values: Array) -> tuple[Array, Array | None]:
    """Return the suspects that others span, and any v on them with v'rows = 0 and v'values = 1."""
    none = suspects[:0]
    if not 0 < len(suspects) <= _MOST_ROWS:
        return none, None
    gram = rows @ rows.T
    lengths = np.sqrt(gram.diagonal())
    lengths = np.where(lengths > 0, lengths, 1.0)
    kept, solve = _independent(gram, lengths)
    if len(kept) == len(suspects):
        return none, None
    rows = rows[:, np.flatnonzero(entry_counts(rows, 0))]
    entries = rows.shape[0] * rows.shape[1]
    if len(kept) and entries * min(rows.shape) > _QUICK_QR:
        units = sparse.diags_array(1 / lengths)
        if _imply_the_rest(kept, solve, units @ rows, units @ values[suspects]):
            return np.delete(suspects, kept), None
    if entries > _MOST_ENTRIES or not clock.affords(2 * entries * min(rows.shape)):
        return none, None
    order, rank, weights = np.arange(len(suspects)), 0, np.zeros((0, len(suspects)))
    if rows.shape[1]:
        triangle, order = linalg.qr(dense(rows).T / lengths, mode="r", pivoting=True)
        rank = int(np.count_nonzero(abs(triangle.diagonal()) > _DEPENDENT))
        weights = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    scaled = (values[suspects] / lengths)[order]
    misfits = scaled[rank:] - scaled[:rank] @ weights
    if abs(misfits).max(initial=0) <= _CONFLICTING * (1 + abs(scaled).max()):
        return suspects[order[rank:]], None
    worst = abs(misfits).argmax()
    ray = np.zeros(len(values))
    ray[suspects[order[:rank]]] = -weights[:, worst] / lengths[order[:rank]]
    ray[suspects[order[rank + worst]]] = 1 / lengths[order[rank + worst]]
    return none, ray / misfits[worst]
