"""The pattern of the sparse Newton matrix, and how a metric fills it.

With the metric H = S + U diag(signs) U', the unknowns are dx, w = signs U'ds, and the dual of the
equalities E. The matrix is

    [ A'SA   A'U      E' ]
    [ U'A    -signs   0  ]
    [ E      0        0  ]

A row that S scales on its own, such as a linear inequality, moves to U if it holds several
variables. It then causes no fill, and its large weight is never added to a small one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.kernels.entries import unsigned
from qdds.kernels.refinement import Filling, Split, System, system_at


class Metric:
    """The patterns of S and U over all barriers, and the places of their entries."""

    def __init__(self, form: Form) -> None:
        _, indices, values = entries = form.entries
        self.widths = form.survey.row_counts
        self.csr = (np.append(0, self.widths.cumsum()), indices.astype(np.int64), values)
        rows, columns, u_rows, u_columns, signs = _joined_patterns(form)

        # A column of negative sign needs the whole of S beside it, to stay definite.
        stays = self.widths < 2
        stays[rows[rows != columns]] = True
        stays[u_rows[signs[u_columns] < 0]] = True
        kept, moved = np.flatnonzero(stays[rows]), np.flatnonzero(~stays[rows])
        self.signs = np.append(signs, np.ones(len(moved)))
        self.s_rows, self.s_columns = rows[kept], columns[kept]
        self.u_rows = np.append(u_rows, rows[moved])
        self.u_columns = np.append(u_columns, np.arange(len(signs), len(self.signs)))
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
        self.variables = len(form.c)
        inner = self.variables + len(metric.signs)
        size = inner + len(form.b) - form.set_rows
        constant = len(metric.s_rows) + len(metric.u_rows)

        entry, left = _row_entries(indptr, metric.s_rows)
        pair, right = _row_entries(indptr, metric.s_columns[entry])
        upper = indices[left[pair]] <= indices[right]
        entry, left, right = entry[pair[upper]], left[pair[upper]], right[upper]
        terms = [(indices[left], indices[right], data[left] * data[right], entry)]

        entry, at = _row_entries(indptr, metric.u_rows)
        column = self.variables + metric.u_columns[entry]
        terms.append((indices[at], column, data[at], len(metric.s_rows) + entry))

        entry, at = _row_entries(indptr, np.arange(form.set_rows, len(form.b)))
        terms.append((indices[at], inner + entry, data[at], np.full(len(at), constant)))

        diagonal, everything = np.zeros(size), np.arange(size)
        diagonal[self.variables : inner] = -metric.signs
        terms.append((everything, everything, diagonal, np.full(size, constant)))

        rows, columns, weights, sources = map(np.concatenate, zip(*terms, strict=True))
        keys, targets = np.unique(columns * size + rows, return_inverse=True)
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self.matrix: Matrix = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts))
        signs = np.concatenate([np.ones(self.variables), -metric.signs, -np.ones(size - inner)])
        self.filling = Filling(
            (*unsigned(targets, sources), weights), starts[1:] - 1, signs, self.variables
        )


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
