"""Symmetry reduction: a matrix variable is restricted to the algebra in which the path stays.

That is the smallest algebra that holds the cost, the least-norm solution of the variable's
equalities and every other row on it, and that is closed under the barrier's gradient and under
projection on the equalities. Each of its parts M_n (x) I_m then shrinks to one block of side n.
No group is sought, so a symmetry may permute the equalities or the terms of an entropy. It may also
act otherwise on a matrix inequality in the variable, as it does on a partial transpose.
"""

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Restriction
from qdds.blocks.entropy_sum import EntropyOnBlocks, EntropySum
from qdds.blocks.qre import CrossEntropy
from qdds.core import clock
from qdds.core.form import Form
from qdds.core.presolve.linked import coordinates, linked_inequalities, with_cuts
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.variable import (
    DEPENDENT,
    MatrixVariable,
    Replacement,
    matrix_variables,
    replace_variable,
)
from qdds.kernels.algebra import Algebra, generator, generic_elements, normalised
from qdds.kernels.packing import block_places, packed_size
from qdds.kernels.path import largest

_FEWEST_ROWS = 60
"""A smaller matrix is solved in less time than the search takes."""
_MOST_PRODUCTS = 80
"""A reduced problem costs a Hessian product an unknown, and a matrix-free step about this many."""
_MOST_UNKNOWNS = 199
"""Of an entropy that is posed block by block, which pays only in compiled steps."""
_FREE_SIDE = 10
_IMAGES = (1, 2, 2, 2, 2)
"""Elements whose images join the generators, by round. More would mostly add their rounding."""
_POLISHINGS = _MEMBERS = 3
_BLURRING_SIDE = 4
"""With so large a part, polynomials in the generators may barely tell other parts apart.
Members of the algebra so far don't, but they bring its frame's rounding."""
_NEARLY = 1e-7
"""An algebra that misses by less is the right one, in a frame that may be improved."""
_TINY = 1e-10
"""An algebra that misses its own generators by more rests on tiny differences between them."""
_CONSISTENT = 3e-13


def reduce_by_symmetry(form: Form) -> Reduction | None:
    """Reduce the first matrix variable whose algebra is much smaller than the full one."""
    if len(form.c) < _FEWEST_ROWS:
        return None
    for variable in matrix_variables(form):
        if variable.space.dim < _FEWEST_ROWS:
            continue
        if abs(variable.span.relations @ variable.values).max(initial=0) > _CONSISTENT:
            continue
        closure = _Closure(form, variable)
        algebra = _invariant_algebra(closure)
        if algebra is None or (cuts := closure.linked_blocks(algebra)) is None:
            continue
        if new := _replacement(closure, algebra):
            sides = " + ".join(map(str, sorted(algebra.sides, reverse=True)))
            note = f"symmetry reduced a matrix of side {variable.space.side} to blocks {sides}"
            return with_cuts(replace_variable(form, variable, new, note, on_face=False), cuts)
    return None


class _Closure:
    """What an algebra must hold, if the path of a matrix variable is to stay in it."""

    def __init__(self, form: Form, variable: MatrixVariable) -> None:
        self.form, self.variable = form, variable
        self.space, self.barrier = variable.space, form.barriers[variable.index]
        self.identity, self.random = self.space.pack(np.eye(self.space.side)[None]), generator()
        self.other_rows = np.ones(len(form.b))
        self.other_rows[variable.rows] = self.other_rows[variable.equalities] = 0
        self.linked = linked_inequalities(form, variable)
        for each in self.linked:
            self.other_rows[form.slices[each.place]] = 0
        own_entries = form.survey.row_counts @ (1 - self.other_rows)
        self.is_in_other_rows = form.survey.column_counts[variable.columns].sum() > own_entries

    def matrices(self, *packed: Array) -> Array:
        return normalised(self.space.unpack(np.array(packed))[:, 0])

    def seeds(self) -> Array:
        """Return the least-norm solution, the cost, and the images of the identity."""
        variable = self.variable
        cost = self.form.c[variable.columns] / variable.scales
        data = self.matrices(variable.solution, *[cost] * int(cost.any()))
        return np.concatenate([data, self.images(np.eye(self.space.side, dtype=data.dtype)[None])])

    def images(self, member: Array) -> Array:
        """Return what an algebra must hold if it holds `member`, which is a stack of one."""
        clock.check()
        variable, packed = self.variable, self.space.pack(member)
        projected = variable.span.basis @ packed @ variable.span.basis
        slope = self.barrier.slope(point := self.identity + packed / 2)
        if slope is None:  # Outside the set there is no evidence of symmetry, and noise says so.
            slope = self.random.normal(size=len(packed))
        # The member keeps a slope that is mere rounding from counting.
        needed, self.latest = [projected, slope + point], (point, slope)
        if self.is_in_other_rows:
            weights = self.other_rows * self.random.uniform(1, 2, len(self.other_rows))
            needed.append(self.form.pulled(weights)[variable.columns] / variable.scales)
        needed += [each.pulled_back(packed) for each in self.linked]
        found = self.matrices(*needed)
        # What is left of a small projection may be rounding, which must stay small.
        found[0] *= min(1.0, float(np.linalg.norm(projected)) / 0.05)
        return found

    def linked_blocks(self, algebra: Algebra) -> dict[int, Restriction] | None:
        """Restrict each linked inequality to its own algebra, if those lead back into this one."""
        cuts = {}
        for each in self.linked:
            members = self.space.pack(algebra.random_members(_MEMBERS, self.random)[:, None])
            cuts[each.place], pulled = each.in_blocks(members, self.random)
            if algebra.distance(self.matrices(pulled + self.identity)) > _NEARLY:
                return None
        return cuts

    def settled(self, algebra: Algebra, generators: Array) -> tuple[Algebra, float]:
        """Polish an algebra that is nearly closed. Return it, and by how much it is not."""
        for left in range(_POLISHINGS, -1, -1):
            needed = self.images(algebra.random_members(1, self.random))
            error = algebra.distance(needed)
            if not (left and algebra.tolerance < error < _NEARLY):
                break
            mixes = generic_elements(generators, 2, self.random)
            algebra = algebra.polished(np.concatenate([needed, mixes]))
        return algebra, error


def _invariant_algebra(closure: _Closure) -> Algebra | None:
    generators, variable, random = closure.seeds(), closure.variable, closure.random
    has_nearly_passed = has_pattern = False
    known: Algebra | None = None
    for count in _IMAGES:
        for _ in range(count):
            if known is None:
                member = generic_elements(generators, 1, random)
            else:
                member = known.random_members(1, random)
            generators = np.concatenate([generators, closure.images(member)])
        algebra = Algebra.generated_by(generators, random)
        if not _pays(algebra, variable):
            return None
        algebra, error = closure.settled(algebra, generators)
        misfit = algebra.distance(generators)
        if max(error, misfit) <= algebra.tolerance:
            return algebra
        is_too_small = misfit <= algebra.tolerance and error > _NEARLY
        known = algebra if is_too_small and max(algebra.sides) >= _BLURRING_SIDE else None
        if misfit > _TINY and not has_pattern:
            pattern, has_pattern = closure.matrices(_pattern(variable, random)), True
            generators = np.concatenate([closure.seeds(), pattern])
        elif error < _NEARLY:
            if has_nearly_passed:
                break  # The problem itself is only nearly symmetric.
            has_nearly_passed = True
    return None


def _pattern(variable: MatrixVariable, random: np.random.Generator) -> Array:
    """Return a sum of the equalities whose weights differ widely wherever their values differ.

    Tiny values, as at high loss, leave the algebra's frame uncertain. This has every symmetry of
    theirs that permutes the equalities, and nothing tiny.
    """
    sizes = abs(variable.values)
    order = sizes.argsort()
    ranks = np.cumsum(np.diff(sizes[order], prepend=0) > DEPENDENT * sizes[order])
    weights = random.uniform(-1, 1, ranks[-1] + 1)[ranks] * np.sign(variable.values[order])
    return weights @ variable.operators[order]


def _pays(algebra: Algebra, variable: MatrixVariable) -> bool:
    """Tell whether a step on the algebra would cost clearly less than one on the whole."""
    space = variable.space
    unknowns = sum(packed_size(side, not algebra.is_real) for side in algebra.sides)
    product = min(max(sum(algebra.sides), _FREE_SIDE) / space.side, 1) ** 3
    if algebra.is_real and space.is_complex:
        product /= 4
    is_cheap = unknowns <= _MOST_UNKNOWNS or unknowns * product <= _MOST_PRODUCTS
    return unknowns <= space.dim / 3 and is_cheap


def _replacement(closure: _Closure, algebra: Algebra) -> Replacement | None:
    variable, barrier = closure.variable, closure.barrier.on_subalgebra(algebra)
    if barrier is None:
        return None
    is_complex, side = variable.space.is_complex, sum(algebra.sides)
    isometry, places, scales = coordinates(algebra, is_complex)
    if isinstance(barrier, CrossEntropy):
        scales = 1 / scales
    if is_complex and algebra.is_real and (real := barrier.real()) is not None:
        barrier, places, is_complex = real, block_places(algebra.sides, False), False
    rows = np.arange(packed_size(side, is_complex))
    # A status is judged on the full problem, but the function's values are trusted. So test them.
    point, slope = closure.latest
    found = barrier.slope(np.bincount(places, scales * (isometry @ point), len(rows)))
    allowed = _NEARLY * (1 + largest(slope))
    if found is None or largest(scales * found[places] - isometry @ slope) > allowed:
        return None
    if isinstance(barrier, EntropySum) and len(algebra.sides) > 1 and len(places) <= _MOST_UNKNOWNS:
        barrier = EntropyOnBlocks(barrier, algebra.sides)
        rows = barrier.rows[1:] - 1
    embedding = (rows[:, None] == places) * scales
    # The equalities' span meets the algebra at right angles, so singular values are 0 or 1.
    span = variable.span
    left, values, right = np.linalg.svd(span.basis @ isometry.T, full_matrices=False)
    kept = values > 0.5
    return Replacement(barrier, isometry, embedding, right[kept], left.T[kept] @ span.mix)
