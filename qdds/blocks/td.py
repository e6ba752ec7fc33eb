"""Sums of convex functions of one variable."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from qdds.arrays import Array
from qdds.blocks.arguments import (
    ProjectedBlock,
    depth,
    per_constraint,
    real_vector,
    whole_pairs,
)
from qdds.blocks.barrier import Barrier, Local
from qdds.blocks.batch import Batch, EpigraphLocal, Parts
from qdds.blocks.block import is_absent
from qdds.blocks.gauge import WEAK, Gauge, Rescaled, shear
from qdds.blocks.lp import Orthant
from qdds.errors import InputError
from qdds.kernels import univariate
from qdds.kernels.compiled.interfaces import Set
from qdds.kernels.compiled.univariate import sums
from qdds.kernels.univariate import ENTROPY, EXP, MINUS_LOG, POWER, RECIPROCAL, ROOT


class TD(ProjectedBlock):
    """The constraints `sum alpha_i f_i(z_i) + w <= 0`.

        ====  ========================  ==============================
        Type  f(z)                      Barrier of its epigraph (z, t)
        ====  ========================  ==============================
        1     -ln z                     -ln(t + ln z) - ln z
        2     exp z                     -ln(ln t - z) - ln t
        3     z ln z                    -ln(t - z ln z) - ln z
        4     abs(z)^p, p >= 1          -ln(t^(2/p) - z^2) - 2 ln t
        5     -z^p, 0 <= p <= 1         -ln(z^p + t) - ln z
        6     1/z, z > 0                -ln(z t - 1)
        ====  ========================  ==============================

    Parameters
    ----------
    A, b : array_like
        `A x + b` holds w and then z, for each constraint in turn.
    terms : list of list of (int, int)
        For each constraint, pairs (type, count): the next `count` terms are of that type.
    weights : list of array_like
        For each constraint, alpha: one for each term, and none negative.
    powers : list of array_like, optional
        For each constraint, p: one for each term. Only types 4 and 5 use theirs.
    """

    def __init__(self, A: Any, b: Any, terms: Any, weights: Any, powers: Any = None) -> None:
        super().__init__(A, b)
        if self._is_empty(terms=terms, weights=weights, powers=powers):
            return
        if depth(terms) <= 2 and depth(weights) <= 1:
            terms, weights, powers = [terms], [weights], [powers]
        if not depth(terms) or is_absent(terms):
            raise InputError("TD block: terms must be a list with an entry for each constraint")
        terms = [
            whole_pairs(entry, f"TD block: terms[{index}]", "(type, count)")
            for index, entry in enumerate(terms)
        ]
        lengths = [1 + sum(count for _, count in entry) for entry in terms]
        self._expect_rows(sum(lengths))
        weights = per_constraint(weights, len(terms), "TD block: weights")
        powers = [None] * len(terms) if is_absent(powers) else powers
        powers = per_constraint(powers, len(terms), "TD block: powers")
        tables = [
            _term_table(index, *entries)
            for index, entries in enumerate(zip(terms, weights, powers, strict=True))
        ]
        self.arguments = {
            "terms": terms,
            "weights": [table[1, 1:] for table in tables],
            "powers": [table[2, 1:] for table in tables],
        }
        self._arrange(np.repeat(np.arange(len(terms)), lengths), *np.hstack(tables))

    def _arrange(self, owner: Array, kinds: Array, alpha: Array, powers: Array) -> None:
        """Build the barriers. Of a term with no weight, only its function's domain is left."""
        is_head, live = kinds == 0, alpha > 0
        counts = np.bincount(owner, live).astype(int)
        curved = live | (is_head & (counts > 0)[owner])
        linear = ~curved & (kinds != EXP) & (kinds != POWER)
        rows = np.concatenate([np.flatnonzero(curved), np.flatnonzero(linear)])
        self._select(rows, np.where(is_head & linear, -1.0, 1.0)[rows])
        barriers: list[Barrier] = []
        if curved.any():
            columns = (kinds[curved].astype(np.int64), alpha[curved], powers[curved])
            barriers.append(UnivariateSums(1 + counts[counts > 0], *columns))
        if linear.any():
            barriers.append(Orthant(int(linear.sum())))
        self._barriers = barriers


def _term_table(index: int, terms: list[tuple[int, int]], weights: Any, powers: Any) -> Array:
    """Check one constraint. Return its types, weights and powers, after zeros for the row w."""
    for kind, _ in terms:
        if not MINUS_LOG <= kind <= RECIPROCAL:
            raise InputError(f"TD block: terms[{index}] has type {kind}, but types are 1 to 6")
    kinds = np.repeat([kind for kind, _ in terms], [count for _, count in terms])
    table = np.zeros((3, 1 + len(kinds)))
    table[0, 1:] = kinds
    table[1, 1:] = real_vector(weights, f"TD block: weights[{index}]", len(kinds))
    if table[1].min() < 0:
        raise InputError(f"TD block: weights[{index}] has a negative entry, so it is not convex")
    name = f"TD block: powers[{index}]"
    if not is_absent(powers):
        table[2, 1:] = p = real_vector(powers, name, len(kinds))
        if np.any(p[kinds == POWER] < 1):
            raise InputError(f"{name} must be at least 1 for type 4, or |z|^p is not convex")
        if np.any((kinds == ROOT) & ((p < 0) | (p > 1))):
            raise InputError(f"{name} must be from 0 to 1 for type 5, or -z^p is not convex")
    elif POWER in kinds or ROOT in kinds:
        raise InputError(f"{name} is missing, but types 4 and 5 need it")
    return table


class UnivariateSums(Batch):
    """The sets w + sum alpha f(z) <= 0, for positive alpha. See `qdds.kernels.univariate`."""

    is_cone = False
    compiles = True

    def __init__(self, lengths: Array, kinds: Array, alpha: Array, powers: Array) -> None:
        super().__init__(lengths)
        self.kinds, self.alpha, self.powers = kinds, alpha, powers
        self.on_half_line = (kinds != 0) & (kinds != EXP) & (kinds != POWER)
        self.parameter = int(2 * np.sum(kinds != 0) + 2 * np.sum(kinds == POWER))
        self.spread = float(np.exp(abs(np.log(alpha[kinds != 0])).max()))

    def interior(self) -> Array:
        # f(z) is then at most 1, and each epigraph gets a gap of 1 or more on average.
        point = self.on_half_line.astype(float)
        heights = np.select([self.kinds == ROOT, np.isin(self.kinds, (EXP, RECIPROCAL))], [0, 2], 1)
        point[self.firsts] = -self.sums(self.alpha * heights)
        return point

    def compiled(self) -> Set:
        return sums(self.layout, self.kinds, self.alpha, self.powers, float(self.parameter))

    def at(self, point: Array) -> Local | None:
        table = np.zeros((univariate.TABLE_ROWS, self.dim))
        terms = (self.starts, self.kinds, self.alpha, self.powers)
        if not univariate.univariate_evaluate(*terms, point, table):
            return None
        return _SumLocal(self, point, table)

    def support(self, y: Array) -> float:
        heads = y[self.firsts]
        weights = heads[self.owner] * self.alpha
        idle = (weights == 0) & (self.kinds != 0)
        if heads.min() < 0 or np.any(idle & np.where(self.on_half_line, y > 0, y != 0)):
            return np.inf
        total = 0.0
        with np.errstate(all="ignore"):
            for kind in np.unique(self.kinds[weights > 0]):
                rows = (self.kinds == kind) & (weights > 0)
                slopes = y[rows] / weights[rows]
                total += weights[rows] @ _conjugate(kind, self.powers[rows], slopes)
        return float(total)

    @property
    def _degrees(self) -> Array:
        """The p with f(k z) = k^p f(z), but for a term that is affine in z."""
        kinds = self.kinds
        cases = [kinds == ENTROPY, kinds == RECIPROCAL, (kinds == POWER) | (kinds == ROOT)]
        return np.select(cases, [1.0, -1.0, self.powers])

    def gauge(self) -> Gauge:
        exponents = sparse.diags_array(1.0 * (self.kinds != EXP), format="csr")
        terms = np.flatnonzero(self.kinds)
        own = sparse.diags_array(self._degrees[terms]) @ exponents[terms]
        weights = np.where(self.kinds[terms] == EXP, WEAK, 1.0)
        ties = sparse.diags_array(weights) @ (exponents[self.firsts[self.owner[terms]]] - own)
        return Gauge(exponents, ties, -weights * np.log2(self.alpha[terms]))

    def rescaled(self, factors: Array) -> Rescaled:
        kinds, heads, logs = self.kinds, self.firsts[self.owner], np.log(factors)
        alpha = self.alpha * factors[heads] / factors**self._degrees
        shift = np.zeros(self.dim)
        shift[self.firsts] = self.sums(alpha * logs * (kinds == MINUS_LOG))
        # An exponential's weight is a shift of its argument.
        shift[kinds == EXP], alpha[kinds == EXP] = np.log(alpha[kinds == EXP]), 1.0
        rows = np.flatnonzero(kinds == ENTROPY)
        mixing = shear(self.dim, heads[rows], rows, -(alpha * logs)[rows])
        return Rescaled(UnivariateSums(self.lengths, kinds, alpha, self.powers), mixing, shift)


def _conjugate(kind: int, p: Array, v: Array) -> Array:
    """Return the supremum over z of v z - f(z)."""
    if kind == MINUS_LOG:
        return np.where(v < 0, -1 - np.log(-v), np.inf)
    if kind == EXP:
        return np.where(v >= 0, xlogy(v, v) - v, np.inf)
    if kind == ENTROPY:
        return np.exp(v - 1)
    if kind == RECIPROCAL:
        return np.where(v <= 0, -2 * np.sqrt(-v), np.inf)
    curved = abs(p - 1) * (abs(v) / p) ** (p / (p - 1))
    if kind == POWER:
        return np.where(p > 1, curved, np.where(abs(v) <= 1, 0.0, np.inf))
    return np.select([v > 0, p == 0, p < 1, v <= -1], [np.inf, 1.0, curved, 0.0], np.inf)


class _SumLocal(EpigraphLocal):
    barrier: UnivariateSums

    def __init__(self, barrier: UnivariateSums, point: Array, table: Array) -> None:
        self.barrier, self.point, self.table = barrier, point, table
        self.gradient = table[univariate.GRADIENT]
        normal = table[univariate.NORMAL : univariate.NORMAL + 1]
        self.parts = Parts(table[univariate.CURVATURE], barrier.zeros, normal, barrier.signs)
        self.inverse_pair = (table[univariate.INVERSE_CURVATURE], barrier.zeros)

    def third(self, direction: Array) -> Array:
        batch = self.barrier
        return univariate.univariate_third(
            batch.starts, batch.kinds, batch.alpha, self.point, self.table, direction
        )

    def proximity(self, y: Array) -> float:
        batch = self.barrier
        return univariate.univariate_proximity(batch.starts, batch.alpha, self.table, y)
