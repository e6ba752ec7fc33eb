"""A problem as the solver sees it: one real matrix, and a barrier for each run of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier
from qdds.core.problem import Problem
from qdds.core.storage import (
    MANY_ENTRIES,
    best_storage,
    entries_of,
    entry_counts,
    from_entries,
    largest_entries,
    stack_rows,
)
from qdds.kernels.entries import Entries, Survey, add_product, survey


@dataclass(frozen=True)
class Form:
    """Minimise c'x with A x + b in the barriers' sets; the rows after theirs are held at zero."""

    c: Array
    A: Matrix
    b: Array
    barriers: Sequence[Barrier]

    def __post_init__(self) -> None:
        if not isinstance(self.A, np.ndarray):
            # SciPy would do this in place at some later call, and leave `entries` stale.
            self.A.sum_duplicates()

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
        """The entries of A. They are kept only if it is small, as they take more memory than A."""
        return entries_of(self.A) if self.is_large else self._kept_entries

    @cached_property
    def _kept_entries(self) -> Entries:
        return entries_of(self.A)

    @cached_property
    def survey(self) -> Survey:
        """The sizes and counts of A's rows and columns. They are shared: leave them unchanged."""
        A = self.A
        if self.is_large:
            sizes = largest_entries(A, 1), largest_entries(A, 0)
            return Survey(*sizes, entry_counts(A, 1), entry_counts(A, 0))
        return Survey(*survey(self.entries, *A.shape))

    @property
    def is_large(self) -> bool:
        """Whether A stores so many numbers that NumPy and SciPy are best left to work on it."""
        return bool(self.A.size > MANY_ENTRIES)

    def submatrix(self, rows: Array, columns: Array) -> Matrix:
        """Return some rows and columns of A, in the best storage. The rows are ascending."""
        if isinstance(self.A, np.ndarray) or self.is_large:
            return best_storage(self.A[rows][:, columns])
        down, across = np.full(len(self.b), -1), np.full(len(self.c), -1)
        down[rows], across[columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j, values = self.entries
        i, j = down[i], across[j]
        kept = (i | j) >= 0
        return from_entries(i[kept], j[kept], values[kept], (len(rows), len(columns)))

    def image(self, x: Array) -> Array:
        """Return A x."""
        if isinstance(self.A, np.ndarray) or self.is_large:
            return self.A @ x
        add_product(*self.entries, x, image := np.zeros(len(self.b)))
        return image

    def pulled(self, y: Array) -> Array:
        """Return A'y."""
        if isinstance(self.A, np.ndarray) or self.is_large:
            return y @ self.A
        rows, columns, values = self.entries
        add_product(columns, rows, values, y, pulled := np.zeros(len(self.c)))
        return pulled

    def interior(self) -> Array:
        """Return a well-centred point of the sets."""
        equalities = np.zeros(len(self.b) - self.set_rows)
        return np.concatenate([*(barrier.interior() for barrier in self.barriers), equalities])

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
