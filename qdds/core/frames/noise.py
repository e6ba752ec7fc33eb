"""Rows that look like a caller's rounding, so that a problem is solved without them too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.block import Block
from qdds.blocks.lp import EQ, Orthant
from qdds.core.form import Form
from qdds.core.rounding import implied
from qdds.kernels.path import largest

_TINY, _TINY_ITSELF = 1e-12, 1e-9
"""Rounding is less than this share of the largest entry, and less than this number."""
_WEAK = 1e-4
_GAP = 1e3
_FEW_BITS = 2.0**10


class SuspectEqualities(EQ):
    """Equalities of which a front end takes those `marked` for rounding, short of proof."""

    def __init__(self, A: Any, b: Any, marked: Array) -> None:
        super().__init__(A, b)
        self.arguments = {"marked": marked}


def marked_rows(blocks: Sequence[Block], rows: Sequence[slice], count: int) -> Array:
    """Mark the suspects among a form's `count` rows, given those that each block takes."""
    marks = np.zeros(count, bool)
    for block, span in zip(blocks, rows, strict=True):
        if isinstance(block, SuspectEqualities):
            marks[span] = block.arguments["marked"]
    return marks


def rounding_rows(form: Form) -> Array:
    """Mark the linear rows that look like the rounding of a caller's subtraction."""
    return _tiny_rows(form) | _nearly_implied_rows(form)


def _nearly_implied_rows(form: Form) -> Array:
    """Mark the small equalities that others imply, if their digits stop where those of 1 do."""
    sizes, marks = form.survey.row_sizes[form.set_rows :], np.zeros(len(form.b), bool)
    is_weak = (sizes < _WEAK) & (sizes > _TINY)
    if is_weak.any():
        A = sparse.csr_array(form.A[form.set_rows :])
        values = A[np.flatnonzero(is_weak)].data
        ends_early = (values * 2.0**54 % 1 == 0) & (values * 2.0**48 % 1 != 0)
        if ends_early.any():
            marks[form.set_rows :] = is_weak & implied(
                A, form.b[form.set_rows :], 1.0 * (sizes < _WEAK)
            )
    return marks


def _tiny_rows(form: Form) -> Array:
    """Mark the rows that may be nothing but rounding.

    Their terms are unknown here, and a row may be as tiny because of its units. So the tiny rows
    must stand well apart from the others, and the data must show rounding of their size. That is a
    tiny entry with only a few binary digits, as cancellation leaves, or one in an ordinary row.
    """
    sizes, marks = form.survey.row_sizes, np.zeros(len(form.b), bool)
    level = min(_TINY * largest(sizes), _TINY_ITSELF)
    is_tiny = (sizes > 0) & (sizes <= level)
    if not is_tiny.any():
        return marks
    marks[form.set_rows :] = True
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        marks[span] = isinstance(barrier, Orthant)
    is_linear, whole = marks.copy(), np.maximum(sizes, abs(form.b))
    marks &= is_tiny & (whole <= level)
    others = sizes[is_linear & (sizes > level)]
    if not marks.any() or others.min(initial=np.inf) < _GAP * whole[marks].max():
        return marks & False
    rows, columns, values = form.entries
    is_cancelled = _has_few_digits(
        np.r_[values[marks[rows] & (abs(values) * _GAP > sizes[rows])], form.b[marks]]
    )
    is_stray = (abs(values) <= _TINY * sizes[rows]) & (sizes[rows] > level) & (values != 0)
    is_stray &= is_linear[rows] & (abs(values) <= _TINY * form.survey.column_sizes[columns])
    is_stray &= abs(values) * _GAP > whole[marks].max()
    return marks & (is_cancelled or is_stray.any())


def _has_few_digits(values: Array) -> bool:
    """Return whether a nonzero number among these has only a few binary digits."""
    digits = np.frexp(values)[0] * _FEW_BITS
    return bool(np.any((digits % 1 == 0) & (digits != 0)))


def looks_like_rounding(values: Array) -> bool:
    """Return whether real numbers seem to be what is left of terms near 1 that cancelled."""
    return bool(
        abs(values).max() <= _TINY
        and _has_few_digits(values[abs(values) * _GAP > abs(values).max()])
    )
