"""Picks the back end that should be fastest."""

from functools import partial

import numpy as np

from qdds.blocks.entropy_sum import EntropySum
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.core.form import Form
from qdds.core.newton.deflated import DeflatedSystem, leading_rows
from qdds.core.newton.null_space import NullSpaceSystem, null_space_cost
from qdds.core.newton.range_space import Layout, RangeSpaceSystem
from qdds.core.newton.repeats import MergedSystem
from qdds.core.newton.small import SmallSystem
from qdds.core.newton.sparse import SparseSystem, sparse_cost
from qdds.core.newton.system import NewtonSystem
from qdds.core.newton.whitened import WhitenedSystem, whitened_record
from qdds.core.presolve.repeats import without_repeats
from qdds.kernels.compiled.whitened import Whitened

_SMALL_ROWS = 200
_SMALL_WORK = 200_000
_SMALL_VARIABLES = 80
_SMALL_ENTROPY, _FEW_CONSTRAINTS = 100, 0.6
"""With fewer rows, or more constraints for each row, an entropy's null space is the faster."""
_SPARSE_PENALTY = 15.0
"""How much slower an operation is in a sparse factorisation than in a dense one."""
_CHEAP = 1e7
"""Operations that take about as long as the interpreter's share of an iteration."""
_TYPICAL_STEPS, _MOST_STEPS = 40, 1000
"""Of deflated conjugate gradients, in one solve."""
_CHEAP_BARRIER = 1e6
"""What each barrier adds to that."""
_SMALL_PENALTY = 6.0
_ANALYSIS, _ANALYSIS_A_PRODUCT = 7e5, 80.0
"""An iteration's share of analysing a pattern: at least, and for each term of a full Hessian."""
_STACK_ENTRY = 600.0
"""What a sparse iteration spends on an entry of the Hessian of a stack of matrices."""


def choose_system(form: Form) -> NewtonSystem:
    """Return the back end with the least estimated cost."""
    if (record := _whitened(form)) is not None:
        return WhitenedSystem(form, record, partial(_for_any_sets, form))
    return _for_any_sets(form)


def _whitened(form: Form) -> Whitened | None:
    """Return the system of one entropy beside orthants, if its constraints are few."""
    curved = [at for at, barrier in enumerate(form.barriers) if not isinstance(barrier, Orthant)]
    if len(curved) != 1 or not isinstance(entropy := form.barriers[curved[0]], EntropySum):
        return None
    count = len(form.b) - len(form.c)
    if entropy.dim < _SMALL_ENTROPY or not 0 < count <= _FEW_CONSTRAINTS * entropy.dim:
        return None
    if count * entropy.dim > max(_SMALL_WORK, 5 * form.survey.row_counts.sum()):
        return None  # They would be held as a dense matrix.
    return whitened_record(form, form.slices[curved[0]].start, entropy.convex_rows)


def _for_any_sets(form: Form) -> NewtonSystem:
    if _small_work(form) <= _SMALL_WORK and len(form.b) <= _SMALL_ROWS:
        return SmallSystem(form)
    if _has_dear_stacks(form):
        return NullSpaceSystem(form)
    if (system := _compiled_system(form)) is not None:
        return system
    if len(form.c) <= _SMALL_VARIABLES:
        return NullSpaceSystem(form)
    null_space = null_space_cost(form)
    # A matrix barrier's Hessian is full, and even analysing its pattern is slow.
    full = sum(each.dim**3 for each in form.barriers if each.product_cost and not each.is_sparse)
    # The range space holds at least the rows that outnumber the variables.
    least = max(min(null_space, (len(form.b) - len(form.c)) ** 3 / 3), _CHEAP / 2)
    stacks = _stack_cost(form)
    is_promising = not full and null_space > _CHEAP / 5 and stacks < least
    if is_promising and _SPARSE_PENALTY * sparse_cost(form) < least:
        return SparseSystem(form)
    if null_space < _CHEAP:
        return NullSpaceSystem(form)
    layout = Layout(without_repeats(form))
    range_space = layout.cost()
    best = min(null_space, range_space)
    pays = best > _CHEAP + _SPARSE_PENALTY * full + stacks and _analysis_cost(form) < 20 * best
    # Its steps may be compiled, and the others' never are.
    saved = 4 * _CHEAP * all(barrier.compiles for barrier in form.barriers)
    limit = (best + saved) / _SPARSE_PENALTY
    if pays and sparse_cost(form, limit) < limit:
        return SparseSystem(form)

    def factoring() -> NewtonSystem:
        if null_space <= range_space:
            return NullSpaceSystem(form)
        return RangeSpaceSystem(layout) if layout.form is form else MergedSystem(form, layout)

    steps = int(best / (5 * sum(barrier.product_cost for barrier in form.barriers) + _CHEAP / 5))
    if steps >= _TYPICAL_STEPS and (rows := leading_rows(form)) is not None:
        return DeflatedSystem(form, rows, factoring, min(steps, _MOST_STEPS))
    return factoring()


def iteration_cost(form: Form) -> float:
    """Estimate the operations in an iteration of the cheapest back end that factors."""
    dense = null_space_cost(form)
    if dense < _CHEAP:
        return dense
    return min(dense, Layout(form).cost(), _SPARSE_PENALTY * sparse_cost(form))


def _has_dear_stacks(form: Form) -> bool:
    """Return whether the Hessians of many small matrices alone cost more than the null space."""
    if not all(isinstance(each, Orthant | Semidefinite) for each in form.barriers):
        return False
    saved = _STACK_ENTRY * sum(each.dim * each.size for each in _stacks(form)) - 2 * _CHEAP
    return saved > 0 and null_space_cost(form) < saved


def _small_work(form: Form) -> float:
    """Return the multiplications in the small system's matrix; infinite if it is unsuitable."""
    if not isinstance(form.A, np.ndarray) or len(form.c) > _SMALL_ROWS:
        return np.inf
    return max(len(form.c) - (len(form.b) - form.set_rows), 8) ** 2 * len(form.b)


def _compiled_system(form: Form) -> NewtonSystem | None:
    """Return a back end whose steps are compiled, if the interpreter would be the larger cost."""
    barriers, work = form.barriers, _small_work(form)
    if not all(barrier.compiles for barrier in barriers):
        return None
    interpreter = _CHEAP + _CHEAP_BARRIER * len(barriers)
    products = len(form.c) * sum(barrier.product_cost for barrier in barriers)
    small = _SMALL_PENALTY * work + products
    limit = min(small, 4 * interpreter)
    if _analysis_cost(form) < limit and _SPARSE_PENALTY * sparse_cost(form) < limit:
        return SparseSystem(form)
    return SmallSystem(form) if small <= limit else None


def _analysis_cost(form: Form) -> float:
    """Bound a sparse iteration's cost from below, without the analysis, which counts towards it."""
    counts = form.survey.row_counts
    full = sum(
        _SPARSE_PENALTY * barrier.dim**3 + _ANALYSIS_A_PRODUCT * float(counts[rows].sum()) ** 2
        for barrier, rows in zip(form.barriers, form.slices, strict=True)
        if not barrier.is_sparse
    )
    return _ANALYSIS + _stack_cost(form) + full


def _stack_cost(form: Form) -> float:
    """Estimate what a sparse factorisation spends on the full Hessians of stacked matrices."""
    return _SPARSE_PENALTY * sum(each.dim * each.size**2 for each in _stacks(form))


def _stacks(form: Form) -> list[Semidefinite]:
    """Return the sets of so many small matrices that their Hessian counts as sparse."""
    return [each for each in form.barriers if isinstance(each, Semidefinite) and each.is_sparse]
