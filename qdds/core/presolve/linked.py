"""Matrix inequalities in one matrix variable, which a symmetry of that variable splits as well."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier, Restriction
from qdds.blocks.gauge import identity_rows
from qdds.blocks.sdp import Semidefinite
from qdds.core.form import Form
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.restriction import restrict
from qdds.core.presolve.variable import MatrixVariable
from qdds.kernels.algebra import Algebra, normalised
from qdds.kernels.packing import block_places, imaginary_entries, pack, packed_size, unpack

_SPREAD = 30.0


class Inequality(NamedTuple):
    """The set at `place`, whose matrix is `rows @ X + shift` for the packed variable X."""

    place: int
    space: Semidefinite
    rows: Matrix
    shift: Array

    def _generators(self, members: Array) -> Array:
        images = [
            *(self.rows @ member for member in members),
            *[self.shift] * int(self.shift.any()),
        ]
        return normalised(self.space.unpack(np.array(images))[:, 0])

    def pulled_back(self, member: Array) -> Array:
        """Return, on the variable, a function of the matrix that its `member` leads to.

        The function spreads the small eigenvalues. A polynomial would crowd them, and so leave the
        algebra's frame uncertain.
        """
        values, vectors = np.linalg.eigh(self._generators(member[None]).mean(axis=0))
        image = (vectors * np.log1p(_SPREAD * abs(values))) @ vectors.conj().T
        return self.space.pack(image[None]) @ self.rows

    def in_blocks(self, members: Array, random: np.random.Generator) -> tuple[Restriction, Array]:
        """Restrict the set to the algebra that the members' images generate.

        Return also what one of that algebra's matrices, as a multiplier, is on the variable.
        """
        generators = self._generators(members)
        algebra = Algebra.generated_by(generators, random).polished(generators)
        smaller = Semidefinite(sum(algebra.sides), self.space.is_complex and not algebra.is_real)
        isometry = sparse.csr_array(coordinates(algebra, self.space.is_complex)[0])
        rows = identity_rows(block_places(algebra.sides, smaller.is_complex), smaller.dim).T
        rows = sparse.csr_array(rows @ isometry)
        pulled = self.space.pack(algebra.random_members(1, random)) @ self.rows
        return Restriction(smaller, rows, 0.0, lambda s, y: (s @ rows, y @ rows)), pulled


def linked_inequalities(form: Form, variable: MatrixVariable) -> list[Inequality]:
    """Return the other sets that hold one matrix, which depends on this variable alone."""
    found = []
    for index, (space, span) in enumerate(zip(form.barriers, form.slices, strict=True)):
        if index == variable.index or not isinstance(space, Semidefinite) or space.count > 1:
            continue
        rows = form.submatrix(np.arange(span.start, span.stop), variable.columns)
        if 0 < (rows != 0).sum() == form.survey.row_counts[span].sum():
            rows = rows * (1 / variable.scales)
            found.append(
                Inequality(index, space, rows, form.b[span] - rows @ form.b[variable.rows])
            )
    return found


def with_cuts(first: Reduction, cuts: dict[int, Restriction]) -> Reduction:
    """Return a reduction followed by the restriction of the sets at some indices."""
    starts = {first.form.slices[index].start: cut for index, cut in cuts.items()}

    def find(form: Form, barrier: Barrier, span: slice) -> Restriction | None:
        return starts.get(span.start)

    if (second := restrict(first.form, find, first.note)) is None:
        return first
    return Reduction(second.form, lambda point: first.restore(second.restore(point)), first.note)


def coordinates(algebra: Algebra, is_complex: bool) -> tuple[Array, Array, Array]:
    """Return an orthonormal basis of the algebra, as packed rows.

    Return also each one's place in a packed matrix of the blocks, and the root of its copies.
    """
    isometries, roots = [], []
    for part in algebra.parts:
        copies, rows, side = part.shape
        units = unpack(np.eye(packed_size(side, is_complex)), side, is_complex)
        wide = part.swapaxes(0, 1).reshape(rows, -1)
        images = (wide.reshape(-1, side) @ units).reshape(len(units), rows, -1) @ wide.conj().T
        isometries.append(pack(images, is_complex))
        roots += [copies**0.5] * len(units)
    places, scales = block_places(algebra.sides, is_complex), np.array(roots)
    isometry = np.concatenate(isometries) / scales[:, None]
    if not (is_complex and algebra.is_real):
        return isometry, places, scales
    is_real = ~imaginary_entries(sum(algebra.sides))[places]
    return isometry[is_real], places[is_real], scales[is_real]
