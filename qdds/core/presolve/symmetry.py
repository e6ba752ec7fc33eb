"""Symmetry reduction: a matrix variable is restricted to the algebra in which the path stays.

That is the smallest algebra that holds the cost, the least-norm solution of the variable's
equalities and every other row on it, and that is closed under the barrier's gradient and under
projection on the equalities. Each of its parts M_n (x) I_m then shrinks to one block of side n.
No group is sought, so a symmetry may permute the equalities or the terms of an entropy.
"""

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.blocks.entropy_blocks import EntropyOnBlocks
from qdds.blocks.entropy_sum import EntropySum
from qdds.core.form import Form
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.span import Span, span_of
from qdds.core.presolve.variable import (
    MatrixVariable,
    Replacement,
    matrix_variables,
    replace_variable,
)
from qdds.kernels.algebra import Algebra, generic_elements, normalised
from qdds.kernels.matrices import add_packed_sandwich
from qdds.kernels.packing import pack, packed_size

_FEWEST_ROWS = 60
"""A smaller matrix is solved in less time than the search takes."""
_MOST_PRODUCTS = 80
"""A reduced problem costs a Hessian product an unknown, and a matrix-free step about this many."""
_MOST_ROWS = 199
_FREE_SIDE = 10
_ROUNDS = 5
_IMAGES = 2
"""Elements whose images join the generators in a round. More would mostly add their rounding."""
_POLISHINGS = 3
_NEARLY = 1e-7
"""An algebra that misses by less is the right one, in a frame that may be improved."""
_FAINT = 1e-10
"""An algebra that misses its own generators by more rests on faint differences between them."""
_CONSISTENT = 3e-13
_DEPENDENT = 1e-11


def reduce_by_symmetry(form: Form) -> Reduction | None:
    """Reduce the first matrix variable whose algebra is much smaller than the full one."""
    if len(form.c) < _FEWEST_ROWS:
        return None
    for variable in matrix_variables(form):
        if variable.space.dim < _FEWEST_ROWS:
            continue
        span = span_of(variable.operators, _DEPENDENT)
        if abs(span.relations @ variable.values).max(initial=0) > _CONSISTENT:
            continue
        algebra = _invariant_algebra(form, variable, span)
        if algebra is not None and (new := _replacement(form, variable, span, algebra)):
            sides = " + ".join(map(str, sorted(algebra.sides, reverse=True)))
            note = f"symmetry reduced a matrix of side {variable.space.side} to blocks {sides}"
            return replace_variable(form, variable, new, note, on_face=False)
    return None


class _Closure:
    """What an algebra must hold, if the path of a matrix variable is to stay in it."""

    def __init__(self, form: Form, variable: MatrixVariable, span: Span) -> None:
        self.form, self.variable, self.span = form, variable, span
        self.space, self.barrier = variable.space, form.barriers[variable.index_]
        self.centre, self.random = self.barrier.interior(), np.random.default_rng(0)
        self.other_rows = np.ones(len(form.b))
        self.other_rows[np.r_[variable.rows, variable.equalities]] = 0

    def matrices(self, *packed: Array) -> Array:
        return normalised(self.space.unpack(np.array(packed))[:, 0])

    def seeds(self) -> Array:
        """Return the least-norm solution, the cost, and the images of the identity."""
        variable, span = self.variable, self.span
        solution = span.mix @ variable.values @ span.basis
        data = self.matrices(solution, self.form.c[variable.columns] / variable.scales)
        return np.concatenate([data, self.images(np.eye(self.space.side, dtype=data.dtype)[None])])

    def images(self, member: Array) -> Array:
        """Return what an algebra must hold if it holds `member`, which is a stack of one."""
        form, variable, basis, dim = self.form, self.variable, self.span.basis, self.space.dim
        packed = self.space.pack(member)
        point = np.concatenate(
            [self.centre[:-dim] + self.space.side, self.centre[-dim:] + packed / 2]
        )
        local = self.barrier.at(point)
        # Outside the set there is no evidence of symmetry, and noise says so.
        gradient = self.random.normal(size=dim) if local is None else local.gradient[-dim:]
        mixed = form.transposed @ (self.other_rows * self.random.uniform(1, 2, len(form.b)))
        projected, row = basis @ packed @ basis, mixed[variable.columns] / variable.scales
        found = self.matrices(projected, gradient, *[row] * int(row.any()))
        # What is left of a small projection may be rounding, which must stay small.
        found[0] *= min(1.0, float(np.linalg.norm(projected)) / 0.05)
        return found

    def settled(self, algebra: Algebra, generators: Array) -> tuple[Algebra, float]:
        """Polish an algebra that is nearly closed. Return it, and by how much it is not."""
        for left in range(_POLISHINGS, -1, -1):
            needed = self.images(algebra.random_members(1, self.random))
            error = algebra.distance(needed)
            if not (left and algebra.tolerance / 2 < error < _NEARLY):
                break
            mixes = generic_elements(generators, 2, self.random)
            algebra = algebra.polished(np.concatenate([needed, mixes]))
        return algebra, error


def _invariant_algebra(form: Form, variable: MatrixVariable, span: Span) -> Algebra | None:
    closure = _Closure(form, variable, span)
    generators, random = closure.seeds(), closure.random
    has_nearly_passed = has_pattern = False
    for _ in range(_ROUNDS):
        for _ in range(_IMAGES):
            images = closure.images(generic_elements(generators, 1, random))
            generators = np.concatenate([generators, images])
        algebra = Algebra.generated_by(generators, random)
        if not _pays(algebra, variable):
            return None
        algebra, error = closure.settled(algebra, generators)
        misfit = algebra.distance(generators)
        if max(error, misfit) <= algebra.tolerance:
            return algebra
        if misfit > _FAINT and not has_pattern:
            pattern, has_pattern = closure.matrices(_pattern(variable, random)), True
            generators = np.concatenate([closure.seeds(), pattern])
        elif error < _NEARLY:
            if has_nearly_passed:
                break  # The problem itself is only nearly symmetric.
            has_nearly_passed = True
    return None


def _pattern(variable: MatrixVariable, random: np.random.Generator) -> Array:
    """Return a sum of the equalities whose weights differ widely wherever their values differ.

    Faint values, as at high loss, leave the algebra's frame uncertain. This has every symmetry of
    theirs that permutes the equalities, and nothing faint.
    """
    sizes = abs(variable.values)
    order = sizes.argsort()
    ranks = np.cumsum(np.diff(sizes[order], prepend=0) > _DEPENDENT * sizes[order])
    weights = random.uniform(-1, 1, ranks[-1] + 1)[ranks] * np.sign(variable.values[order])
    return weights @ variable.operators[order]


def _pays(algebra: Algebra, variable: MatrixVariable) -> bool:
    """Tell whether a step on the algebra would cost clearly less than one on the whole."""
    space = variable.space
    unknowns = sum(packed_size(side, not algebra.is_real) for side in algebra.sides)
    product = min(max(sum(algebra.sides), _FREE_SIDE) / space.side, 1) ** 3
    if algebra.is_real and space.is_complex:
        product /= 4
    return unknowns <= space.dim / 3 and unknowns * product <= _MOST_PRODUCTS


def _replacement(
    form: Form, variable: MatrixVariable, span: Span, algebra: Algebra
) -> Replacement | None:
    barrier = form.barriers[variable.index_].on_subalgebra(algebra)
    if barrier is None:
        return None
    is_complex, side = variable.space.is_complex, sum(algebra.sides)
    becomes_real = is_complex and algebra.is_real
    real_barrier = barrier.real() if becomes_real else None
    places = np.split(np.eye(side, dtype=algebra.frame.dtype), np.cumsum(algebra.sides)[:-1], 1)
    isometries, embeddings = [], []
    for part, place in zip(algebra.parts, places, strict=True):
        size, root = packed_size(part.shape[2], is_complex), np.sqrt(len(part))
        isometry = np.zeros((variable.space.dim, size))
        for copy in np.ascontiguousarray(part):
            add_packed_sandwich(copy, isometry)
        embedding = np.zeros((packed_size(side, is_complex), size))
        add_packed_sandwich(np.ascontiguousarray(place), embedding)
        unknowns = _real_entries(part.shape[2]) if becomes_real else slice(None)
        isometries.append(isometry.T[unknowns] / root)
        embeddings.append(embedding[:, unknowns] * root)
    isometry, embedding = np.vstack(isometries), np.hstack(embeddings)
    if real_barrier is not None:
        barrier, embedding = real_barrier, embedding[_real_entries(side)]
    if isinstance(barrier, EntropySum) and 2 * len(isometry) <= min(len(embedding), 2 * _MOST_ROWS):
        barrier = EntropyOnBlocks(barrier, algebra.sides)
        embedding = embedding[barrier.rows[1:] - 1]
    # The equalities' span meets the algebra at right angles, so singular values are 0 or 1.
    left, values, right = linalg.svd(span.basis @ isometry.T, full_matrices=False)
    kept = values > 0.5
    return Replacement(barrier, isometry, embedding, right[kept], left.T[kept] @ span.mix)


def _real_entries(side: int) -> Array:
    """Mark the real parts in a packed complex matrix."""
    return pack(np.ones((side, side), complex), True) != 0
