"""Equilibration, by powers of two so that nothing is rounded."""

import numpy as np
from scipy import sparse

from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.kernels.entries import level, spread

_TOLERATED = 16.0


def equilibrate(form: Form) -> Reduction | None:
    """Scale the columns, and the rows as far as their sets allow, towards largest entry 1."""
    if max(spread(form.survey.row_sizes), spread(form.survey.column_sizes)) <= _TOLERATED:
        return None
    rows, columns, values = level(form.entries, form.scaling_labels, len(form.c))
    if isinstance(form.A, np.ndarray):
        A = rows[:, None] * form.A * columns
    else:
        A = sparse.csr_array((values, form.A.indices, form.A.indptr), shape=form.A.shape)

    def restore(point: Point) -> Point:
        x, s, y, mu, slack, blur = point
        return Point(x * columns, s / rows, y * rows, mu, slack, blur)

    scaled = Form(form.c * columns, A, form.b * rows, form.barriers)
    return Reduction(scaled, restore, "scaled the rows and columns")
