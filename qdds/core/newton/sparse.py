"""The Newton system as a sparse quasi-definite matrix."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Local
from qdds.core import clock
from qdds.core.form import Form
from qdds.core.newton.ordering import pivot_order
from qdds.core.newton.quasidefinite import Metric, QuasiDefinite
from qdds.core.newton.system import NewtonSystem
from qdds.kernels.compiled.interfaces import System
from qdds.kernels.compiled.sparse import Sparse, sparse_system
from qdds.kernels.entries import Entries, unsigned
from qdds.kernels.ldl import Elimination, eliminate
from qdds.kernels.path import largest
from qdds.kernels.refinement import Factors, factors_of, fill, solve_refined

MAX_PRODUCTS = 2e7
"""Beyond this many terms in the matrix, its index arrays take too much memory."""

_A_PRODUCT = 3.5
"""An iteration's flops for each term: two to fill it in, and a share of the analysis."""

_MAX_DENSE_DIM = 500
"""A larger full Hessian is better left to the dense back ends."""

_SHIFTS = ((1e-10, 0.0), (1e-10, 1.0), (1e-8, 0.0), (1e-8, 1.0), (1e-12, 0.5), (1e-6, 0.5))
"""Pairs (size, tilt) to try in turn while refinement fails. The best one is kept."""
_PIVOTED_SHIFT = (1e-12, 0.5)
_PIVOT_THRESHOLD = 0.1
_ACCURACY, _USABLE = 1e-9, 1e2
"""Refinement has failed if it ends so many times above the accuracy that it aims for."""
_COMPILED_ACCURACY, _STIFF_ACCURACY = 1e-4, 1e-8
"""A step leaves at least 1e-4 of the infeasibility, so only a stiff barrier needs more."""


class SparseSystem(NewtonSystem):
    """Factors the matrix of `qdds.core.newton.quasidefinite`, in an order that is found once.

    A small shift of the diagonal makes any order of pivots safe, even with dependent rows and
    columns. Iterative refinement then removes its effect. Near a degenerate solution no shift may
    do, and the remaining steps use a slower factorisation that pivots.
    """

    name = "sparse"
    checks_itself = True

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self._analysis = _analysis(form)
        self._shift, self._pivoting = _SHIFTS[0], False
        self._has_compiled = self._has_failed = False

    def compiled(self) -> System | None:
        if self._has_failed:
            return None
        analysis, form = self._analysis, self.form
        data = form.entries, np.array(form.b), np.array(form.c)
        parts = analysis.metric.split, analysis.layout.filling, analysis.plan
        is_stiff = any(barrier.is_stiff for barrier in form.barriers)
        record = Sparse(
            *data, *parts, self._shift[0], _STIFF_ACCURACY if is_stiff else _COMPILED_ACCURACY
        )
        system, self._has_compiled = sparse_system(record), True
        return system

    def factor(self, metrics: Sequence[Local]) -> None:
        self._metrics = metrics
        self._system = self._analysis.metric.at(metrics)
        self._allowed = np.zeros(3)
        self._untried = [shift for shift in _SHIFTS if shift != self._shift]
        self._factors = self._shifted_factors(*self._shift)

    def _shifted(self, size: float, tilt: float) -> Array:
        """Return the upper entries, shifted by `size` times the middle of the metric's range.

        That middle is the gradient over the scale of x. The point may show that scale (a `tilt`
        of 1), or be far larger because of loose bounds (0).
        """
        middle = max((largest(metric.gradient) for metric in self._metrics), default=0.0) or 1.0
        if tilt:
            extent = max((largest(metric.point) for metric in self._metrics), default=0.0) or 1.0
            middle /= extent**tilt
        return fill(self._analysis.layout.filling, self._system, size * middle, size / middle)

    def _shifted_factors(self, size: float, tilt: float) -> Factors:
        clock.check()
        plan, entries = self._analysis.plan, self._shifted(size, tilt)
        if self._pivoting:
            return _pivoted_factors(entries, self._analysis.whole, plan.order)
        return factors_of(plan, entries)

    def sharpen(self) -> bool:
        # The compiled system tries no other shifts, so those come first.
        has_shifts_left, self._has_failed = self._has_compiled and not self._has_failed, True
        return has_shifts_left or self._start_pivoting()

    def _start_pivoting(self) -> bool:
        could, self._pivoting, self._shift = not self._pivoting, True, _PIVOTED_SHIFT
        return could

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        p, d, q = map(np.ascontiguousarray, (p, d, q))
        result = solve_refined(self._system, self._factors, p, d, q, self._allowed, _ACCURACY)
        while result[3] > _USABLE and self._untried:
            factors = self._shifted_factors(*(shift := self._untried.pop(0)))
            retried = solve_refined(self._system, factors, p, d, q, self._allowed, _ACCURACY)
            if retried[3] < result[3]:
                self._shift, self._factors, result = shift, factors, retried
        if result[3] > _USABLE and self._start_pivoting():
            self.factor(self._metrics)
            return self.solve(p, d, q)
        if result[3] == np.inf:
            raise np.linalg.LinAlgError("the sparse factorisation broke down")
        return result[:3]


def _pivoted_factors(upper: Array, whole: Matrix, order: Array) -> Factors:
    """Factor by SuperLU, which leaves the given order only where a pivot is too small."""
    matrix = sparse.csc_array((upper[whole.data], whole.indices, whole.indptr), whole.shape)
    try:
        lu = linalg.splu(matrix, "NATURAL", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    U = lu.U
    pivots, (rows, columns, values) = U.diagonal(), _off_diagonal(U)
    return (
        _off_diagonal(lu.L),
        (rows, columns, values / pivots[rows]),
        pivots,
        order[np.argsort(lu.perm_r)],
        order[np.argsort(lu.perm_c)],
    )


def _off_diagonal(triangle: Matrix) -> Entries:
    """Return the entries of a CSC matrix that are off its diagonal, column by column."""
    columns = np.repeat(np.arange(triangle.shape[1]), np.diff(triangle.indptr))
    kept = triangle.indices != columns
    return (*unsigned(triangle.indices[kept], columns[kept]), triangle.data[kept])


def sparse_cost(form: Form, limit: float = np.inf) -> float:
    """Estimate the flops of an iteration with `SparseSystem`; infinite if it is unsuitable.

    That includes a form whose analysis and filling alone would pass `limit`, so it is not analysed.
    """
    if isinstance(form.A, np.ndarray) and 5 * form.survey.row_counts.sum() > form.A.size:
        return np.inf
    analysis = _analysis(form)
    if not analysis.products < min(MAX_PRODUCTS, limit / _A_PRODUCT):
        return np.inf
    return analysis.cost


class _Analysis:
    """What depends only on a form's patterns. Each part is found when it is first needed."""

    def __init__(self, form: Form) -> None:
        self.form = form

    @cached_property
    def metric(self) -> Metric:
        return Metric(self.form)

    @cached_property
    def layout(self) -> QuasiDefinite:
        return QuasiDefinite(self.form, self.metric)

    @cached_property
    def plan(self) -> Elimination:
        upper = self.layout.matrix
        columns = np.arange(upper.shape[0]).repeat(np.diff(upper.indptr))
        return eliminate(upper.indices, columns, self.layout.filling.signs, pivot_order(upper))

    @cached_property
    def whole(self) -> Matrix:
        """Both triangles in the order of the pivots. Each entry is its place in the upper one."""
        upper, order = self.layout.matrix, self.plan.order
        places = sparse.csc_array((1 + np.arange(upper.nnz), upper.indices, upper.indptr))
        whole = sparse.csc_array(places + sparse.triu(places, 1).T)[order][:, order]
        whole.sort_indices()
        whole.data -= 1
        return whole

    @cached_property
    def products(self) -> float:
        dense_dims = [barrier.dim for barrier in self.form.barriers if not barrier.is_sparse]
        if (
            max(dense_dims, default=0) > _MAX_DENSE_DIM
            or sum(dim**2 for dim in dense_dims) > MAX_PRODUCTS
        ):
            return np.inf
        return self.metric.products()

    @cached_property
    def cost(self) -> float:
        counts = np.diff(self.plan.by_columns.starts).astype(float)
        # The columns at the end that are full run on vector instructions.
        full = np.count_nonzero(counts == np.arange(len(counts))[::-1])
        return float(counts @ counts - full**3 / 4 + 60 * counts.sum() + 2 * self.products)


def _analysis(form: Form) -> _Analysis:
    """Analyse a form once, for its cost and then its solves. The result lives on the form."""
    if "_sparse_analysis" not in vars(form):
        vars(form)["_sparse_analysis"] = _Analysis(form)
    return vars(form)["_sparse_analysis"]
