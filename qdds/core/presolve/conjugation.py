"""Real arithmetic, when complex conjugation maps the problem to itself."""

import numpy as np

from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.kernels.packing import imaginary_entries


def make_real(form: Form) -> Reduction | None:
    """Drop the imaginary parts, if nothing ties them to a real part, a cost or a constant."""
    if not any(barrier.matrices and barrier.matrices.is_complex for barrier in form.barriers):
        return None
    imaginary = np.zeros(len(form.b), bool)
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        space = barrier.matrices
        if space is not None and space.is_complex:
            marks = imaginary_entries(space.side)
            imaginary[span.stop - space.dim : span.stop].reshape(space.count, -1)[:] = marks
            if (bound := barrier.bound) is not None:
                imaginary[span.start : span.start + bound.dim] = imaginary_entries(bound.side)
    if form.b[imaginary].any():
        return None
    down, across, _ = form.entries
    odd = np.zeros(len(form.c), bool)
    odd[across[imaginary[down]]] = True
    is_odd = odd[across]
    imaginary[down[is_odd & (down >= form.set_rows)]] = True
    if (is_odd != imaginary[down]).any() or form.b[imaginary].any() or form.c[odd].any():
        return None
    barriers = []
    for barrier in form.barriers:
        real = barrier.real() if barrier.matrices and barrier.matrices.is_complex else barrier
        if real is None:
            return None
        barriers.append(real)
    rows, columns = np.flatnonzero(~imaginary), np.flatnonzero(~odd)

    def restore(point: Point) -> Point:
        x, s, y = np.zeros(len(form.c)), np.zeros(len(form.b)), np.zeros(len(form.b))
        x[columns], s[rows], y[rows] = point.x, point.s, point.y
        return point._replace(x=x, s=s, y=y)

    reduced = Form(form.c[columns], form.submatrix(rows, columns), form.b[rows], barriers)
    return Reduction(reduced, restore, "the data are real, so the matrices are too")
