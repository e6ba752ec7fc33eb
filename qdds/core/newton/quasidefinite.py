"""The pattern of the sparse Newton matrix, and how a metric fills it.

With the metric H = S + U diag(signs) U', the unknowns are dx, w = signs U'ds, and the dual of the
equalities E. The matrix is

    [ A'SA   A'U      E' ]
    [ U'A    -signs   0  ]
    [ E      0        0  ]

A row that S scales on its own, such as a linear inequality, moves to U if it holds several
variables. It then causes no fill, and its large weight is never added to a small one. A wide row
that must stay in S, such as one of a norm, is lifted instead: a new variable takes its place, and a
new equality ties the two.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.core.storage import entries_of
from qdds.kernels.entries import Entries, unsigned
from qdds.kernels.refinement import Filling, Split, System, system_at

_WIDE = 32


class Metric:
    """The patterns of S and U over all barriers, and the places of their entries."""

    def __init__(self, form: Form) -> None:
        rows, columns, u_rows, u_columns, signs = _joined_patterns(form)

        # A column of negative sign needs the whole of S beside it, to stay definite.
        stays = form.survey.row_counts < 2
        stays[rows[rows != columns]] = True
        stays[u_rows[signs[u_columns] < 0]] = True
        kept, moved = np.flatnonzero(stays[rows]), np.flatnonzero(~stays[rows])
        self.signs = np.append(signs, np.ones(len(moved)))
        self.s_rows, self.s_columns = rows[kept], columns[kept]
        self.u_rows = np.append(u_rows, rows[moved])
        self.u_columns = np.append(u_columns, np.arange(len(signs), len(self.signs)))

        lifts = stays & (form.survey.row_counts > _WIDE)
        for barrier, span in zip(form.barriers, form.slices, strict=True):
            lifts[span] &= barrier.is_sparse
        entries, count = _lifted(form, lifts), int(lifts.sum())
        self.shape = len(form.b) + count, len(form.c) + count
        self.widths = np.bincount(entries[0], minlength=self.shape[0])
        self.csr = (np.append(0, self.widths.cumsum()), entries[1].astype(np.int64), entries[2])
        self.split = Split(
            entries,
            unsigned(self.s_rows, self.s_columns),
            unsigned(self.u_rows, self.u_columns),
            self.signs,
            int(form.set_rows),
            kept,
            moved,
        )

    def products(self) -> float:
        """Count the multiplications that fill the matrix."""
        widths = self.widths.astype(float)
        return float(widths[self.s_rows] @ widths[self.s_columns] + widths[self.u_rows].sum())

    def at(self, metrics: Sequence[Local]) -> System:
        """Return the parts of the Newton system at a point."""
        parts = [(np.empty(0),) * 2, *(metric.entries() for metric in metrics)]
        return system_at(self.split, *map(np.concatenate, zip(*parts, strict=True)))


class QuasiDefinite:
    """The upper triangle of the Newton matrix. Each entry is linear in those of S and U."""

    def __init__(self, form: Form, metric: Metric) -> None:
        indptr, indices, data = metric.csr
        height, self.variables = metric.shape
        inner = self.variables + len(metric.signs)
        size = inner + height - form.set_rows
        constant = len(metric.s_rows) + len(metric.u_rows)

        entry, left = _row_entries(indptr, metric.s_rows)
        pair, right = _row_entries(indptr, metric.s_columns[entry])
        upper = indices[left[pair]] <= indices[right]
        entry, left, right = entry[pair[upper]], left[pair[upper]], right[upper]
        terms = [(indices[left], indices[right], data[left] * data[right], entry)]

        entry, at = _row_entries(indptr, metric.u_rows)
        column = self.variables + metric.u_columns[entry]
        terms.append((indices[at], column, data[at], len(metric.s_rows) + entry))

        entry, at = _row_entries(indptr, np.arange(form.set_rows, height))
        terms.append((indices[at], inner + entry, data[at], np.full(len(at), constant)))

        diagonal, everything = np.zeros(size), np.arange(size)
        diagonal[self.variables : inner] = -metric.signs
        terms.append((everything, everything, diagonal, np.full(size, constant)))

        rows, columns, weights, sources = map(np.concatenate, zip(*terms, strict=True))
        keys, targets = np.unique(columns * size + rows, return_inverse=True)
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        pattern = np.ones(len(keys)), keys % size, starts
        self.matrix: Matrix = sparse.csc_array(pattern, (size, size))
        signs = np.concatenate([np.ones(self.variables), -metric.signs, -np.ones(size - inner)])
        self.filling = Filling(
            (*unsigned(targets, sources), weights), starts[1:] - 1, signs, self.variables
        )


def _lifted(form: Form, lifts: Array) -> Entries:
    """Return the entries of A, with a variable and an equality more for each marked row."""
    if not lifts.any():
        return form.entries
    A, picks = sparse.csr_array(form.A), sparse.eye_array(len(lifts), format="csr")[lifts]
    parts = [[A - picks.T @ A[lifts], picks.T], [A[lifts], -sparse.eye_array(picks.shape[0])]]
    return entries_of(sparse.block_array(parts, format="csr"))


def _joined_patterns(form: Form) -> list[Array]:
    """Return the rows and columns of S and of U, and the signs, over all barriers."""
    none, column = np.empty(0, np.int64), 0
    parts = [(none, none, none, none, np.empty(0))]
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        core, factor, signs = barrier.pattern()
        top = span.start
        parts.append((top + core[0], top + core[1], top + factor[0], column + factor[1], signs))
        column += len(signs)
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _row_entries(indptr: Array, rows: Array) -> tuple[Array, Array]:
    """List the entries in `rows` of a CSR matrix: the index into `rows`, and the position."""
    counts = indptr[rows + 1] - indptr[rows]
    owner = np.repeat(np.arange(len(rows)), counts)
    return owner, np.arange(len(owner)) + (indptr[rows + 1] - np.cumsum(counts))[owner]
