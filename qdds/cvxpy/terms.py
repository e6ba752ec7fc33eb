"""The size of the terms that CVXPY summed to make each row, which its matrix no longer shows.

A constraint's expression is evaluated a few times, with every intermediate value a little off. How
far that moves a row is how far rounding does, in proportion. Adding up absolute values instead
would overstate it without limit in a long recurrence.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, NonNeg, Zero
from scipy import sparse

from qdds.arrays import Array, Matrix, dense
from qdds.core.rounding import CANCELLED, cleared, cleared_constants
from qdds.core.storage import largest_entries

_NUDGE = 1e-10
_SINGLE = 2.0**26
"""How many times coarser data in single precision count, as in `qdds.model.affine`."""
_TRIALS = 5
_FAR = 1e100
"""At an x of this size the constants are lost beside the other terms."""
_TINY = 1e-19, 1e-14


class Rows(NamedTuple):
    """`A x + b` without its rounding."""

    A: Matrix
    b: Array
    terms: Array
    """Of the rows that cancelled, or 0."""
    suspects: Array
    """The rows that may be the rounding of a subtraction that was done before CVXPY."""


def cleared_rows(A: Matrix, b: Array, constraints: Sequence[Any]) -> Rows:
    """Clear the rows that the `constraints` take in turn."""
    A, terms, suspects = sparse.csr_array(A), np.zeros(len(b)), np.zeros(len(b), bool)
    sizes, end, spans = largest_entries(A, 1), 0, []
    shown = np.where(sizes > 0, sizes, np.where((b != 0) & np.isfinite(b), 0, np.inf))
    has_small_rows = shown.min(initial=np.inf) < CANCELLED
    for constraint in constraints:
        span = slice(end, end := end + constraint.size)
        is_matrix = isinstance(constraint, Zero) and len(constraint.shape) > 1
        if is_matrix or (has_small_rows and isinstance(constraint, Zero | NonNeg | PSD)):
            expression = constraint.args[0]
            scale = max([1.0, *map(_reach, expression.constants() if is_matrix else ())])
            if shown[span].min(initial=np.inf) < CANCELLED * scale:
                terms[span] = _terms(expression, _FAR) / _FAR
                spans.append((constraint, span))
    (A, terms), b = cleared(A, terms), b.copy()
    for constraint, span in spans:
        is_empty = (terms[span] > 0) & (np.diff(A.indptr)[span] == 0)
        if terms[span].any() and b[span].any():
            b[span] = cleared_constants(b[span], _terms(constraint.args[0], 0.0), is_empty)
        if isinstance(constraint, Zero):
            suspects[span] = _strays(A[span]) & (b[span] == 0)
    return Rows(A, b, terms, suspects)


def _strays(rows: Matrix) -> Array:
    """Mark the rows of one constraint that are as small as the last digit of its others.

    A choice of units would leave numbers that are short in decimal, or rows of many sizes.
    """
    sizes = largest_entries(rows, 1)
    shares = sizes / (sizes.max() or 1.0)
    marks = (shares > _TINY[0]) & (shares < _TINY[1]) & (sizes < _TINY[1])
    if np.any((shares >= _TINY[1]) & (shares < 1e4 * _TINY[1])) or not marks.any():
        return marks & False
    digits = sizes[marks] / 10 ** np.floor(np.log10(sizes[marks]) - 5)
    return marks & bool(np.any(abs(digits - digits.round()) > 1e-6))


def _entries(constant: Any) -> Array:
    return np.asarray(constant.tocoo().data if sparse.issparse(constant) else constant)


def _coarseness(constant: Any) -> float:
    """CVXPY widens single precision, but its fractions of 21 to 24 binary digits still show."""
    values = np.real(_entries(constant))
    digits = np.frexp(values)[0]
    is_long = (digits * 2.0**20 % 1 != 0) & (values % 1 != 0)
    return _SINGLE if is_long.any() and not np.any(digits * 2.0**24 % 1) else 1.0


def _reach(constant: Any) -> float:
    """Return about how large the terms are that a constant brings."""
    return float(abs(_entries(constant.value)).max(initial=0)) * _coarseness(constant.value)


def _terms(expression: Any, size: float) -> Array:
    """Return the size of each entry's terms, where the variables' entries are about `size`."""
    random = np.random.default_rng(0)
    point = {x.id: size * random.uniform(0.5, 1.5, x.shape) for x in expression.variables()}
    with np.errstate(all="ignore"):
        values = [_nudged(expression, dict(point), random) for _ in range(_TRIALS)]
        flat = [np.ravel(dense(v) if sparse.issparse(v) else v, order="F") for v in values]
        spread = np.ptp(np.real(flat), axis=0) / _NUDGE
    return np.where(np.isfinite(spread), spread, 0.0)


def _nudged(node: Any, known: dict[int, Any], random: np.random.Generator) -> Any:
    key = node.id if isinstance(node, cp.Variable) else -id(node)
    if key not in known:
        if node.args and node.is_atom_affine():
            value = node.numeric([_nudged(argument, known, random) for argument in node.args])
            nudge = _NUDGE
        else:
            value = node.value
            nudge = _NUDGE * _coarseness(value)
        if sparse.issparse(value):
            value = value.tocoo().astype(np.result_type(value.dtype, float))
            value.data *= 1 + nudge * random.uniform(-0.5, 0.5, value.nnz)
            known[key] = value.tocsr() if value.ndim == 2 else value.toarray()
        else:
            known[key] = value * (1 + nudge * random.uniform(-0.5, 0.5, np.shape(value)))
    return known[key]
