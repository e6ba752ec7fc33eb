"""Facial reduction of a matrix variable, by the equalities that involve it alone."""

from contextlib import suppress

import numpy as np

from qdds.arrays import Array, dense
from qdds.blocks.gauge import identity_rows
from qdds.blocks.sdp import Semidefinite
from qdds.core import clock
from qdds.core.form import Form
from qdds.core.presolve.complementary import Split, UnclearError
from qdds.core.presolve.faces import find_face, flatten
from qdds.core.presolve.implied_inequalities import stacked_inequalities
from qdds.core.presolve.primal_face import restrict_to_face
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.span import span_of
from qdds.core.presolve.variable import (
    MatrixVariable,
    Replacement,
    matrix_variables,
    replace_variable,
)
from qdds.kernels.matrices import cholesky
from qdds.kernels.path import largest

_SEARCH_BUDGET = 2e7
_SMALL_SIDE = 6
"""Up to this side, a search costs a good part of a solve, so it waits until one has failed."""
_LARGE_SIDE = 32
"""Past this side, an orthonormal basis would fill in too much."""
_DEPENDENT = 1e-10
_SOLUTION_ERROR = 1e-10


def reduce_to_face(form: Form, thorough: bool = False) -> Reduction | None:
    """Restrict the first matrix variable that the equalities confine to a face."""
    for variable in matrix_variables(form):
        clock.check()
        if not thorough and _has_plain_interior(variable):
            continue
        space, count = variable.space, len(variable.values)
        cost = count * space.side**2 * (count + space.side)
        search = thorough or (space.side > _SMALL_SIDE and cost < _SEARCH_BUDGET)
        operators, basis = (
            space.unpack(dense(rows)) for rows in (variable.operators, variable.span.basis)
        )
        span = variable.span._replace(basis=flatten(basis[:, 0]))
        face = find_face(operators[:, 0], variable.values, search=search, span=span)
        barrier = form.barriers[variable.index]
        if face is not None and isinstance(barrier, Semidefinite) and space.side > _LARGE_SIDE:
            with suppress(UnclearError):
                return _by_elimination(form, variable, face.basis)
        if face is None or (cut := barrier.compressed(face.basis)) is None:
            continue
        scalars = barrier.dim - space.dim
        compression = cut.rows[scalars:, scalars:]
        independent = span_of(dense(variable.operators @ compression.T), _DEPENDENT)
        identity = identity_rows(np.arange(size := compression.shape[0]), size)
        new = Replacement(cut.barrier, compression, identity, independent.basis, independent.mix)
        note = f"restricted a matrix of side {space.side} to a face of side {face.basis.shape[1]}"
        return replace_variable(form, variable, new, note, on_face=True)
    return None


def _has_plain_interior(variable: MatrixVariable) -> bool:
    """Tell whether the least solution of the equalities is positive definite beyond doubt."""
    matrix = variable.space.unpack(variable.solution)[0]
    margin = _SOLUTION_ERROR * largest(variable.span.mix.ravel()) * largest(variable.values)
    return cholesky(matrix, margin, np.empty_like(matrix))


def _by_elimination(form: Form, variable: MatrixVariable, basis: Array) -> Reduction | None:
    outside, Z = np.eye(len(basis)) - basis @ basis.conj().T, np.zeros(len(form.b))
    Z[variable.rows] = variable.space.pack(outside[None])
    return restrict_to_face(
        form, Split(0 * form.c, 0 * Z, stacked_inequalities(form)[1] @ Z, 0.5, True)
    )
