"""Cuts a set down to the slice or subspace that its rows can reach, where it has an interior."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count, islice

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Matrices, Restriction
from qdds.blocks.definite import are_definite
from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import largest_entries, stack_rows
from qdds.kernels.path import largest

_NULL = 1e-13
_CLEARLY_REGULAR = 1e-13
"""For the squares of the eigenvalues."""
_MOST_BASIS_ENTRIES = 5000


def remove_constant_arguments(form: Form) -> Reduction | None:
    """Give an argument that no variable touches no rows."""
    return restrict(form, _without_constants, "removed constant arguments")


def remove_common_kernels(form: Form) -> Reduction | None:
    """Restrict matrices to the subspace that holds their range for every x."""
    return restrict(form, _on_common_range, "removed common kernels")


def _without_constants(form: Form, barrier: Barrier, span: slice) -> Restriction | None:
    if not barrier.has_several_arguments:
        return None
    return barrier.with_constants(form.survey.row_sizes[span] == 0, form.b[span])


def _on_common_range(form: Form, barrier: Barrier, span: slice) -> Restriction | None:
    space = barrier.matrices
    if space is None or (space.count > 1 and not barrier.has_several_arguments):
        return None
    if _has_a_full_member(form, space, span):
        return None
    side = space.side
    # A generic member's range adds to the span until the span is the common range.
    points = islice(generic_rows(form, span), side + 2)
    members = (np.hstack([*space.unpack(point[-space.dim :])]) for point in points)
    seen = next(members)
    for member in members:
        clock.check()
        vectors, values, _ = np.linalg.svd(seen, full_matrices=False)
        rank = int(np.count_nonzero(values > _NULL * values[0]))
        if rank in (0, side):
            return None
        if np.linalg.norm(vectors[:, rank:].conj().T @ member) <= _NULL * values[0]:
            break
        seen = np.hstack([vectors * values, member])
    else:
        return None
    used = abs(seen).max(axis=1) > _NULL * values[0]
    basis = np.eye(side)[:, used] if used.sum() == rank else vectors[:, :rank]
    return barrier.compressed(basis) if np.count_nonzero(basis) <= _MOST_BASIS_ENTRIES else None


def generic_rows(form: Form, span: slice) -> Iterator[Array]:
    """Yield random vectors in the span of some rows of A and of b, with entries of about one."""
    A, b = form.A[span], form.b[span]
    sizes = largest_entries(A, 0)
    weights, shift = 1 / np.where(sizes > 0, sizes, 1.0), b / (largest(b) or 1.0)
    for draw in count():
        yield A @ (weights * _generic(len(sizes), draw)) + shift


def _has_a_full_member(form: Form, space: Matrices, span: slice) -> bool:
    """Tell cheaply whether a matrix is clearly regular at some x, which leaves no common kernel."""
    rows = slice(span.stop - space.dim, span.stop)
    member = form.image(_generic(len(form.c), 0))[rows] + form.b[rows]
    matrix = space.unpack(member)[-1]
    matrix = matrix @ matrix
    matrix.flat[:: space.side + 1] -= _CLEARLY_REGULAR * float(member @ member)
    return are_definite(matrix[None])


@lru_cache(maxsize=8)
def _generic(size: int, draw: int) -> Array:
    return np.random.default_rng(draw).normal(size=size)


def restrict(
    form: Form, find: Callable[[Form, Barrier, slice], Restriction | None], note: str
) -> Reduction | None:
    """Replace each set for which `find` has a smaller one."""
    found = [find(form, *each) for each in zip(form.barriers, form.slices, strict=True)]
    if not any(found):
        return None
    matrices, shifts, barriers = [], [], []
    for cut, barrier, span in zip(found, form.barriers, form.slices, strict=True):
        A, b = form.A[span], form.b[span]
        if cut is not None:
            A, b, barrier = _denoised(cut.rows @ A), cut.rows @ b + cut.shift, cut.barrier
        matrices.append(A)
        shifts.append(b)
        barriers.append(barrier)
    A = stack_rows([*matrices, form.A[form.set_rows :]], len(form.c))
    reduced = Form(form.c, A, np.concatenate([*shifts, form.b[form.set_rows :]]), barriers)

    def restore(point: Point) -> Point:
        parts = [
            cut.expand(point.s[span], point.y[span]) if cut else (point.s[span], point.y[span])
            for cut, span in zip(found, reduced.slices, strict=True)
        ]
        parts.append((point.s[reduced.set_rows :], point.y[reduced.set_rows :]))
        s, y = map(np.concatenate, zip(*parts, strict=True))
        return point._replace(s=s, y=y)

    return Reduction(
        reduced, restore, f"{note}: {form.set_rows} rows became {reduced.set_rows}", True
    )


def _denoised(matrix: Matrix) -> Matrix:
    """Zero what cancelled to rounding, so that later steps see the structure."""
    if not isinstance(matrix, np.ndarray):
        return matrix
    return np.where(abs(matrix) > 1e-15 * abs(matrix).max(axis=0), matrix, 0.0)
