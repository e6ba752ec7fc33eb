"""Finds dependent equalities and dependent columns, and the certificates that they can give."""

from contextlib import suppress

import numpy as np
import qdldl
from scipy import linalg, sparse
from scipy.linalg import lapack

from qdds.arrays import DENSE_ENTRIES, Array, Matrix, dense
from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import best_storage, entry_counts
from qdds.kernels.entries import entangled

_MOST_ROWS = 3000
"""Above this, the back ends' regularisation is left to cope with dependence."""
_MOST_ENTRIES = 5e7
_DEPENDENT = 1e-11
_CONFLICTING = 1e-9
_FEW_NEIGHBOURS = 12
_CLEAR_PIVOT = 1e-5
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


def _is_regular(gram: Matrix, lengths: Array) -> bool:
    """Return whether rows of these `lengths` are clearly independent."""
    if sparse.issparse(gram) and gram.nnz <= _FEW_NEIGHBOURS * len(lengths):
        units = sparse.diags_array(1 / lengths)
        shifted = units @ gram @ units + 1e-15 * sparse.eye_array(len(lengths))
        with suppress(RuntimeError):
            if qdldl.Solver(sparse.csc_matrix(shifted)).factors()[1].min() > _CLEAR_PIVOT:
                return True
    return bool(
        lapack.dpstrf(dense(gram) / lengths / lengths[:, None], tol=1e-12)[2] == len(lengths)
    )


def _redundant(suspects: Array, rows: Matrix, values: Array) -> tuple[Array, Array | None]:
    """Return the suspects that others span, and any v on them with v'rows = 0 and v'values = 1."""
    none = suspects[:0]
    if not 0 < len(suspects) <= _MOST_ROWS:
        return none, None
    gram = rows @ rows.T
    lengths = np.sqrt(gram.diagonal())
    lengths = np.where(lengths > 0, lengths, 1.0)
    if _is_regular(gram, lengths):
        return none, None
    rows = rows[:, np.flatnonzero(entry_counts(rows, 0))]
    entries = rows.shape[0] * rows.shape[1]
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
