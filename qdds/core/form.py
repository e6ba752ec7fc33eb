"""A problem as the solver sees it: one real matrix, and a barrier for each run of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import DENSE_ENTRIES, Array, Matrix, dense
from qdds.blocks.barrier import Barrier
from qdds.core.problem import Problem
from qdds.kernels.entries import Entries, Survey, add_product, nonzero_entries, survey, unsigned

_MANY_ENTRIES = 200_000


@dataclass(frozen=True)
class Form:
    """Minimise c'x with A x + b in the barriers' sets; the rows after theirs are held at zero."""

    c: Array
    A: Matrix
    b: Array
    barriers: Sequence[Barrier]

    @cached_property
    def slices(self) -> list[slice]:
        """The rows of each barrier."""
        ends = accumulate((barrier.dim for barrier in self.barriers), initial=0)
        return [slice(start, end) for start, end in pairwise(ends)]

    @cached_property
    def set_rows(self) -> int:
        """How many rows belong to barriers. Equalities follow them."""
        return sum(barrier.dim for barrier in self.barriers)

    @cached_property
    def transposed(self) -> Matrix:
        """A', stored for fast products."""
        return self.A.T if isinstance(self.A, np.ndarray) else self.A.T.tocsr()

    @property
    def entries(self) -> Entries:
        """The entries of A. Those of a large dense matrix would triple its memory, if kept."""
        return _entries_of(self.A) if self.is_large_and_dense else self._kept_entries

    @cached_property
    def _kept_entries(self) -> Entries:
        return _entries_of(self.A)

    @cached_property
    def survey(self) -> Survey:
        """The sizes and counts of A's rows and columns. They are shared: leave them unchanged."""
        A = self.A
        if self.is_large_and_dense:
            sizes = largest_entries(A, 1), largest_entries(A, 0)
            return Survey(*sizes, entry_counts(A, 1), entry_counts(A, 0))
        return Survey(*survey(self.entries, *A.shape))

    @property
    def is_large_and_dense(self) -> bool:
        """Whether `entries` is slow."""
        return isinstance(self.A, np.ndarray) and self.A.size > _MANY_ENTRIES

    def submatrix(self, rows: Array, columns: Array) -> Matrix:
        """Return some rows and columns of A, in the best storage. The rows are ascending."""
        if isinstance(self.A, np.ndarray):
            return best_storage(self.A[rows][:, columns])
        down, across = np.full(len(self.b), -1), np.full(len(self.c), -1)
        down[rows], across[columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j, values = self.entries
        i, j = down[i], across[j]
        kept = (i | j) >= 0
        return from_entries(i[kept], j[kept], values[kept], (len(rows), len(columns)))

    def image(self, x: Array) -> Array:
        """Return A x."""
        if isinstance(self.A, np.ndarray):
            return self.A @ x
        add_product(*self.entries, x, image := np.zeros(len(self.b)))
        return image

    def pulled(self, y: Array) -> Array:
        """Return A'y."""
        if isinstance(self.A, np.ndarray):
            return y @ self.A
        rows, columns, values = self.entries
        add_product(columns, rows, values, y, pulled := np.zeros(len(self.c)))
        return pulled

    def interior(self) -> Array:
        """Return a well-centred point of the sets."""
        return self.centre()[0]

    def centre(self) -> tuple[Array, Array]:
        """Return that point, and the barriers' gradient there."""
        point, gradient = np.zeros((2, len(self.b)))
        for barrier, rows in zip(self.barriers, self.slices, strict=True):
            point[rows], gradient[rows] = barrier.centre
        return point, gradient

    @cached_property
    def scaling_labels(self) -> Array:
        """A label for each group of rows that must be scaled together; 0 if they can't be."""
        labels = 1 + np.arange(len(self.b))
        for barrier, span in zip(self.barriers, self.slices, strict=True):
            groups = barrier.scaling_groups()
            labels[span] = 0 if groups is None else 1 + span.start + groups
        return labels

    def pooled(self, sizes: Array) -> Array:
        """Give each row the largest size in its scaling group, or 1 if it can't be scaled."""
        largest = np.zeros(len(sizes) + 1)
        np.maximum.at(largest, self.scaling_labels, sizes)
        largest[0] = 1.0
        return largest[self.scaling_labels]


class Point(NamedTuple):
    """A primal-dual point of a form."""

    x: Array
    s: Array
    """A point of the sets, which differs from A x + b by the primal residual."""
    y: Array
    mu: float
    """On the path, y is mu times the barrier's gradient at s."""
    slack: float
    """The support function at y, less y's: the duality gap, if both residuals were zero."""
    blur: tuple[float, float] = (0.0, 0.0)
    """What it cost to hold x far along a ray: a relative primal residual, and its effect on y's."""


class Start(NamedTuple):
    """Where a path begins. `y` is divided by mu, and is the gradient at `s` if not given."""

    x: Array
    s: Array
    mu: float
    y: Array | None = None


def apply(matrix: Matrix, rows: Array) -> Array:
    """Multiply each row of `rows` by `matrix`."""
    if isinstance(matrix, np.ndarray):
        return np.dot(rows, matrix.T)
    return np.ascontiguousarray((matrix @ rows.T).T)


def _entries_of(matrix: Matrix) -> Entries:
    """Return a matrix's entries, row by row."""
    if isinstance(matrix, np.ndarray):
        return nonzero_entries(np.ascontiguousarray(matrix))
    starts = matrix.indptr
    rows = np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
    return (*unsigned(rows, matrix.indices), np.ascontiguousarray(matrix.data, float))


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Matrix:
    """Return the matrix with these entries, row by row, adding those that coincide."""
    if (size := shape[0] * shape[1]) <= max(DENSE_ENTRIES, 5 * len(values)):
        flat = np.bincount(rows * shape[1] + columns, values, size)
        return flat.astype(float, copy=False).reshape(shape)
    matrix = sparse.csr_array((values, columns, rows.searchsorted(np.arange(shape[0] + 1))), shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def largest_entries(matrix: Matrix, axis: int) -> Array:
    """Return the largest magnitude in each column (axis 0) or row (axis 1)."""
    if isinstance(matrix, np.ndarray):
        return abs(matrix).max(axis=axis, initial=0.0)
    largest = np.zeros(matrix.shape[1 - axis])
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    np.maximum.at(largest, rows if axis else matrix.indices, abs(matrix.data))
    return largest


def entry_counts(matrix: Matrix, axis: int) -> Array:
    """Return the number of nonzero entries in each column (axis 0) or row (axis 1)."""
    if isinstance(matrix, np.ndarray):
        return (matrix != 0).sum(axis=axis)
    if axis:
        return np.diff(matrix.indptr)
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def best_storage(matrix: Matrix) -> Matrix:
    """Return `matrix` dense if it is small or mostly full, and otherwise as CSR."""
    entries = matrix.shape[0] * matrix.shape[1]
    if entries <= DENSE_ENTRIES:
        return np.ascontiguousarray(dense(matrix))
    filled = np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data)
    if filled > entries / 5:
        return np.ascontiguousarray(dense(matrix))
    compressed = sparse.csr_array(matrix)
    compressed.eliminate_zeros()
    return compressed


def stack_rows(parts: Sequence[Matrix], columns: int) -> Matrix:
    """Stack dense and sparse matrices, and choose the storage of the result."""
    if sum(part.shape[0] for part in parts) * columns <= DENSE_ENTRIES:
        return np.concatenate([np.empty((0, columns)), *map(dense, parts)])
    if any(isinstance(part, np.ndarray) and part.size > _MANY_ENTRIES for part in parts):
        return best_storage(sparse.vstack([sparse.csr_array(part) for part in parts], format="csr"))
    *tops, height = accumulate((part.shape[0] for part in parts), initial=0)
    rows, across, values = zip(*map(_entries_of, parts), strict=True)
    down = np.concatenate([np.int64(top) + own for top, own in zip(tops, rows, strict=True)])
    return from_entries(down, np.concatenate(across), np.concatenate(values), (height, columns))


def flatten(problem: Problem) -> tuple[Form, list[slice]]:
    """Return the problem's form, and the rows that each of its blocks takes there."""
    blocks = problem.blocks
    order = sorted(range(len(blocks)), key=lambda index: not blocks[index]._barriers)
    ends = accumulate((len(blocks[index]._shift) for index in order), initial=0)
    rows = dict(zip(order, (slice(*pair) for pair in pairwise(ends)), strict=True))
    form = Form(
        -problem.c if problem.maximize else problem.c,
        stack_rows([blocks[at]._matrix for at in order if len(blocks[at].b)], len(problem.c)),
        np.concatenate([np.empty(0), *(blocks[index]._shift for index in order)]),
        [barrier for index in order for barrier in blocks[index]._barriers],
    )
    return form, [rows[index] for index in range(len(blocks))]
