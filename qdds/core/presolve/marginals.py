"""Poses a relative entropy from X to its own marginal or pinching as a difference of entropies.

There Y lies in an algebra with parts I_m (x) M_n, and on each it is k I (x) M, for the partial
trace M of that part of X. So tr X ln Y is the sum of tr M ln(k M), and Y needs no rows. With one
matrix left, its faces and its symmetry can be found.
"""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.entropy_sum import EntropySum
from qdds.blocks.qre import RelativeEntropy
from qdds.core.form import Form
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.restriction import generic_rows, restrict
from qdds.kernels.algebra import Algebra, generator, normalised

_FEWEST_ROWS = 100
"""A smaller set is solved in less time than the search takes."""
_MEMBERS = 4
_FIT_ERROR = 1e-12
_SHARE_OF_Y = 1e-3
"""What the barrier of Y has of the duality gap, in a restored point."""


def remove_marginals(form: Form) -> Reduction | None:
    """Give no rows to a second argument that is a marginal of the first."""
    return restrict(form, _without_marginal, "posed a relative entropy to a marginal as entropies")


class _Part(NamedTuple):
    """The isometries onto a part's copies, as a stack, and its factor k."""

    copies: Array
    factor: float = 1.0

    def marginal(self, matrices: Array) -> Array:
        return (self.copies.conj().mT @ matrices[..., None, :, :] @ self.copies).sum(axis=-3)

    def spread(self, blocks: Array) -> Array:
        columns = np.concatenate([copy @ blocks for copy in self.copies], axis=-1)
        return self.factor * columns @ np.hstack([*self.copies]).conj().T


def _image(parts: list[_Part], matrices: Array) -> Array:
    """Return Y for each X. The map is its own adjoint."""
    return sum((part.spread(part.marginal(matrices)) for part in parts), 0 * matrices)


def _without_marginal(form: Form, barrier: Barrier, span: slice) -> Restriction | None:
    if not isinstance(barrier, RelativeEntropy) or barrier.dim < _FEWEST_ROWS:
        return None
    members = barrier.matrices.unpack(
        np.array([*islice(generic_rows(form, span), _MEMBERS)])[:, 1:]
    )
    parts = _parts(members[:, 0], members[:, 1])
    return _restriction(barrier, parts) if parts else None


def _parts(x: Array, y: Array) -> list[_Part] | None:
    """Return the map that takes each matrix of one stack to the other's, if it is of this kind."""
    size = np.linalg.norm(y)
    if not abs(np.vdot(x[0], y[1]) - np.vdot(x[1], y[0])) < _FIT_ERROR * size * np.linalg.norm(x):
        return None
    generators = normalised(np.ascontiguousarray(y[1:]))
    parts = []
    for copies in Algebra.generated_by(generators, generator()).polished(generators).parts:
        marginal, block = (_Part(copies).marginal(each) for each in (x, y))
        if np.linalg.norm(marginal) > _FIT_ERROR * np.linalg.norm(x):
            factor = np.vdot(marginal, block).real / np.vdot(marginal, marginal).real
            parts.append(_Part(copies, factor / len(copies)))
    is_exact = np.linalg.norm(_image(parts, x) - y) <= _FIT_ERROR * size
    return parts if is_exact and all(part.factor > _FIT_ERROR for part in parts) else None


def _restriction(barrier: RelativeEntropy, parts: list[_Part]) -> Restriction:
    space = barrier.matrices
    terms = [(1, np.eye(space.side)[None])]
    terms += [(-1, part.copies.conj().swapaxes(1, 2)) for part in parts]
    smaller = EntropySum(terms, space.side, space.is_complex, is_cone=True)
    one, rows = smaller.matrices, sparse.eye_array(smaller.dim, barrier.dim, format="lil")
    # The factors add tr(X ln k), which moves into t.
    weights = [_Part(part.copies, np.log(part.factor)) for part in parts]
    logarithms = np.array([part.spread(np.eye(part.copies.shape[2])) for part in weights])
    linear = one.pack(logarithms.sum(axis=0, keepdims=True))
    linear[abs(linear) < _FIT_ERROR] = 0.0
    rows[0, 1 : smaller.dim] = linear

    def image(packed: Array) -> Array:
        return one.pack(_image(parts, one.unpack(packed)))

    def expand(s: Array, y: Array) -> tuple[Array, Array]:
        s = np.concatenate([s[:1] - linear @ s[1:], s[1:], image(s[1:])])
        # Any multiplier of Y meets the dual equations, but only one near the slope is feasible.
        second = np.zeros(one.dim)
        if (local := barrier.at(s)) is not None:
            inwards = _SHARE_OF_Y / local.multiplier * local.matrices.gradient
            second = -y[0] * (local.function.gradient + inwards)[one.dim :]
        return s, np.concatenate([y[:1], y[1:] + y[0] * linear - image(second), second])

    return Restriction(smaller, rows.tocsr(), 0.0, expand)
