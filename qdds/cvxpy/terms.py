"""The size of the terms that CVXPY summed to make each row, which its matrix no longer shows.

A constraint's expression is evaluated a few times, with every intermediate value a little off. How
far that moves a row is how far rounding does, in proportion. Adding up absolute values instead
would overstate it without limit in a long recurrence.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, NonNeg, Zero
from scipy import sparse

from qdds.arrays import Array, Matrix, dense
from qdds.core.rounding import CANCELLED, cleared, cleared_constants
from qdds.core.storage import largest_entries

_NUDGE = 1e-6
_TRIALS = 5
_FAR = 1e100
"""At an x of this size the constants are lost beside the other terms."""


def cleared_rows(A: Matrix, b: Array, constraints: Sequence[Any]) -> tuple[Matrix, Array, Array]:
    """Return A and b without their rounding, and the terms of the rows that cancelled."""
    A, terms = sparse.csr_array(A), np.zeros(len(b))
    sizes = largest_entries(A, 1)
    is_small = np.where(sizes > 0, sizes < CANCELLED, b != 0) & np.isfinite(b)
    if not is_small.any():
        return A, b, terms
    ends, suspects = np.cumsum([constraint.size for constraint in constraints]), []
    for at in np.unique(ends.searchsorted(np.flatnonzero(is_small), "right")):
        if isinstance(constraints[at], Zero | NonNeg | PSD):
            suspects.append(
                (constraints[at].args[0], slice(ends[at] - constraints[at].size, ends[at]))
            )
    for expression, span in suspects:
        terms[span] = _terms(expression, _FAR) / _FAR
    (A, terms), b = cleared(A, terms), b.copy()
    for expression, span in suspects:
        if terms[span].any() and b[span].any():
            b[span] = cleared_constants(b[span], _terms(expression, 0.0), terms[span] > 0)
    return A, b, terms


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
        else:
            value = node.value
        if sparse.issparse(value):
            value = value.tocoo().astype(np.result_type(value.dtype, float))
            value.data *= 1 + _NUDGE * random.uniform(-0.5, 0.5, value.nnz)
            known[key] = value.tocsr() if value.ndim == 2 else value.toarray()
        else:
            known[key] = value * (1 + _NUDGE * random.uniform(-0.5, 0.5, np.shape(value)))
    return known[key]
