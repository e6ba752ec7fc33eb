"""Fold sum L X R into one product.

CVXPY writes a partial trace or transpose as such a sum, with up to d^2 terms, and can take longer
to compile them one by one than the solve takes.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse


def folded(node: Any) -> Any:
    """Return sum L X R, for sparse constants L and R, as a matrix times vec(X); others as given."""
    if not isinstance(node, cp.AddExpression):
        return node
    terms = [term for term in node.args if not (isinstance(term, cp.Constant) and term.is_zero())]
    if len(terms) < 2 or not all(_is_sandwich(term, node.shape) for term in terms):
        return node
    x = terms[0].args[0].args[1]
    if any(term.args[0].args[1] is not x for term in terms):
        return node
    entries = []
    for term in terms:
        left, right = term.args[0].args[0].value.tocoo(), term.args[1].value.tocoo()
        rows = np.add.outer(left.row, node.shape[0] * right.col.astype(int))
        columns = np.add.outer(left.col, x.shape[0] * right.row.astype(int))
        entries.append((np.outer(left.data, right.data), rows, columns))
    values, rows, columns = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
    matrix = sparse.csc_array((values, (rows, columns)), shape=(node.size, x.size))
    return cp.reshape(cp.Constant(matrix) @ cp.vec(x, order="F"), node.shape, order="F")


def _is_sandwich(term: Any, shape: tuple[int, ...]) -> bool:
    # The entrywise product is a subclass.
    if type(term) is not cp.MulExpression or type(term.args[0]) is not cp.MulExpression:
        return False
    (left, x), right = term.args[0].args, term.args[1]
    return (
        all(isinstance(side, cp.Constant) and sparse.issparse(side.value) for side in (left, right))
        and left.ndim == x.ndim == right.ndim == 2
        and term.shape == shape
    )
