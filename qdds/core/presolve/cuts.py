"""What facial reduction shares between its two sides: sparse bases, and sparse congruences."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from qdds.arrays import Array, Matrix, dense
from qdds.blocks.barrier import Barrier
from qdds.blocks.sdp import Semidefinite
from qdds.core.form import Form
from qdds.core.presolve.complementary import UnclearError
from qdds.core.storage import entry_counts
from qdds.kernels.packing import packed_size, packing_matrix

MOST_BASIS_ENTRIES = 5000
"""A congruence by a basis has the square of its entries."""

_REFLECTED_ENTRIES = 2e6
_FEW_ROWS, _MOST_ROWS = 100, 6000
_EXACT = 1e-13
_LONG_VECTOR, _BRANCHES = 100, 4


class Dependence(NamedTuple):
    """The rows `dropped` are `weights @ rows[kept]`."""

    kept: Array
    dropped: Array
    weights: Array


def dependence(rows: Matrix, is_strict: bool) -> Dependence:
    """Sort rows that had lengths near 1 before they were restricted to a face.

    A row of noise that is kept cuts off true solutions, while one that is wrongly dropped shows in
    the residuals. So the threshold is generous.
    """
    level = 3e-7 if is_strict else 1e-4
    live = np.flatnonzero(np.asarray((rows * rows).sum(axis=1)) > level**2)
    part = rows[live][:, np.flatnonzero(entry_counts(rows, 0))]
    kept, others, weights = _sorted(part, level) if len(live) else (live, live, np.zeros((0, 0)))
    dropped, sorting = (
        np.r_[live[others], np.delete(np.arange(rows.shape[0]), live)],
        kept.argsort(),
    )
    weights = np.pad(weights[:, sorting], ((0, len(dropped) - len(others)), (0, 0)))
    return Dependence(live[kept[sorting]], dropped, weights)


def _sorted(rows: Matrix, level: float) -> Dependence:
    """Factor the rows' products if reflections are too dear, or would find the same."""
    count, length = rows.shape
    is_dear = count * length > _REFLECTED_ENTRIES
    if count <= length and (is_dear or (count > _FEW_ROWS and sparse.issparse(rows))):
        if count > _MOST_ROWS:
            raise UnclearError
        gram = dense(rows @ rows.T)
        triangle, order, rank, _ = lapack.dpstrf(gram, tol=max(level**2, 1e-11 * gram.max()))
        kept, dropped, weights = found = _from_triangle(triangle, order - 1, rank)
        if is_dear:
            return found
        basis, others = rows[kept], dense(rows[dropped])
        products = basis @ (others - weights @ basis).T
        weights += linalg.cho_solve((triangle[:rank, :rank], False), products).T
        if abs(others - weights @ basis).max(initial=0) < _EXACT:
            return found
    triangle, order = linalg.qr(dense(rows).T, mode="r", pivoting=True)
    return _from_triangle(triangle, order, int(np.count_nonzero(abs(triangle.diagonal()) > level)))


def _from_triangle(triangle: Array, order: Array, rank: int) -> Dependence:
    weights = np.zeros((len(order) - rank, rank))
    if weights.size:
        weights = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
    return Dependence(order[:rank], order[rank:], weights)


class Echelon(NamedTuple):
    """Bases of a subspace and of its complement, as sparse as elimination makes them."""

    inside: Array
    """The identity in the rows `pivots`."""
    outside: Array
    """The identity in the rows `others`, unless it is `branched`."""
    pivots: Array
    others: Array


def echelon(columns: Array, noise: float) -> Echelon:
    """Return such bases for the span of orthonormal columns, with entries below `noise` zero."""
    side, rank = columns.shape
    order = linalg.qr(columns.conj().T, mode="r", pivoting=True)[1] if rank else np.arange(side)
    pivots, others = np.sort(order[:rank]), np.sort(order[rank:])
    rest = np.linalg.solve(columns[pivots].T, columns[others].T).T
    rest[abs(rest) < noise] = 0
    identity = np.eye(side, dtype=columns.dtype)
    inside, outside = identity[:, pivots], identity[:, others]
    inside[others], outside[pivots] = rest, -rest.conj().T
    return Echelon(inside, outside, pivots, others)


def branched(bases: Echelon) -> Echelon:
    """Spread the one pivot of a long vector's complement over a tree of pivots.

    A full row in the basis would fill in every matrix that has an entry in that row.
    """
    inside, outside, pivots, others = bases
    if len(pivots) != 1 or np.count_nonzero(inside) < _LONG_VECTOR:
        return bases
    vector = inside[:, 0].conj()
    columns = np.argsort(-abs(vector[others]), kind="stable")[: np.count_nonzero(vector[others])]
    nodes = others[columns]
    parents = np.r_[pivots, nodes][np.arange(len(nodes)) // _BRANCHES]
    outside = outside.copy()
    outside[pivots] = 0
    outside[parents, columns] = -vector[nodes] / vector[parents]
    return bases._replace(outside=outside)


def sandwich(left: Array, right: Array, is_complex: bool) -> Matrix:
    """Return the sparse map from a packed S to the columns of `left^H S right`, stacked."""
    both = sparse.kron(sparse.csr_array(right.T), sparse.csr_array(left.conj().T), format="csr")
    return both @ packing_matrix(len(left), is_complex).conj().T


def compression(basis: Array, is_complex: bool) -> Matrix:
    """Return the sparse map from a packed S to the packed `basis^H S basis`."""
    packing = packing_matrix(basis.shape[1], is_complex)
    return sparse.csr_array((packing @ sandwich(basis, basis, is_complex)).real)


def one_by_one(form: Form) -> Form:
    """Return the form with a barrier for each semidefinite matrix."""
    barriers: list[Barrier] = []
    for each in form.barriers:
        if isinstance(each, Semidefinite):
            barriers += [Semidefinite(each.side, each.is_complex)] * each.count
        else:
            barriers.append(each)
    return Form(form.c, form.A, form.b, barriers)


def batched(barriers: Sequence[Barrier]) -> list[Barrier]:
    """Join neighbouring semidefinite matrices of one side again."""
    joined: list[Barrier] = []
    for kind, run in groupby(
        barriers, lambda b: (b.side, b.is_complex) if isinstance(b, Semidefinite) else None
    ):
        members = list(run)
        joined += (
            members
            if kind is None
            else [Semidefinite(*kind, sum(b.dim for b in members) // packed_size(*kind))]
        )
    return joined
