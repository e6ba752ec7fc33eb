"""The problem that the solver gets: on its face, with no spare rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.core.presolve.span import Span
from qdds.qkd.memory import remembered
from qdds.qkd.operators.fitting import factor_of, fit
from qdds.qkd.operators.objective import EPSILON
from qdds.qkd.operators.rows import Conflict, Rows
from qdds.qkd.operators.structure import Data, Structure

MISFIT = 1e-9
"""How far data may be from consistent, beside each rescaled operator's size, as rounding."""

_DEPENDENT = 1e-13
"""A row this near the span of the others, beside its size, is in it but for rounding."""
_EXACT = 1e-15
"""An interval this narrow, beside its row's size, is an equality but for rounding."""
_NARROW = 1e-10
"""An interval this narrow goes to the solver as an equality. The bounds still use its ends."""
_SLIGHT = 1e-4


class Face(NamedTuple):
    """A guess that X is `basis Y basis^H`, and the multipliers that suggest it."""

    basis: Array
    exposing: Array
    error: float = 1e-11
    """What may be left, by the error in the basis, of a row that should vanish on the face."""

    def narrowed(self, inner: Face) -> Face:
        """Return a face of this face, as a face of the whole."""
        error = max(self.error, inner.error)
        return Face(self.basis @ inner.basis, self.exposing + inner.exposing, error)


class Intervals(NamedTuple):
    """Combinations of the rows, each of unit norm, that lie within `room` of `middle`."""

    combinations: Array
    middle: Array
    room: Array


class Reduced(NamedTuple):
    """The scaled data on a face, with its equalities as independent, orthonormal rows."""

    structure: Structure
    rows: Rows
    tolerance: float
    """A row this near the span of others, beside its size, counts as dependent."""
    equalities: Span
    values: Array
    """The equalities are `equalities.basis @ packed = values`, on the `packed_places`."""
    intervals: Intervals
    has_ball: bool
    """Whether the total deviation remains."""

    @classmethod
    def of(cls, data: Data, face: Face | None) -> Reduced:
        """Reduce the data, or raise `Conflict` if dependent rows disagree on the face."""
        structure, rows = data.within(data.structure.on(face.basis)) if face else data
        tolerance = face.error if face else _DEPENDENT
        low, high = rows.ends()
        middle, room = (low + high) / 2, (high - low) / 2
        fixed = room <= _EXACT * rows.magnitudes
        has_ball = not fixed[rows.first_deviation :].all()
        fixed[rows.first_deviation :] = not has_ball
        while True:
            equalities, loose = _split_rows(structure, fixed, rows.first_deviation, tolerance)
            _check(rows, loose.relations, middle, room)
            rooms = room[loose.indices] / loose.lengths
            if not len(rooms) or rooms.min() > _NARROW:
                break
            fixed[loose.indices[rooms <= _NARROW]] = True
        intervals = Intervals(loose.combinations, loose.combinations @ middle, rooms)
        values = equalities.mix @ middle
        return cls(structure, rows, tolerance, equalities, values, intervals, has_ball)

    def eased(self) -> Reduced | None:
        """Make an interval of each equality that is so small a difference that rounding shows."""
        basis, mix, relations = self.equalities
        noise = 4 * EPSILON * abs(mix) @ self.rows.magnitudes
        if (sharp := noise <= _NARROW).all():
            return None
        vague = mix[~sharp], self.values[~sharp], noise[~sharp]
        return self._replace(
            equalities=Span(basis[sharp], mix[sharp], relations),
            values=self.values[sharp],
            intervals=Intervals(*map(np.concatenate, zip(self.intervals, vague, strict=True))),
        )

    def fit(self, factor: Array) -> Array:
        """Move a factor of the solver's matrix onto the constraints."""
        factor = self._projected(factor)
        combinations, middle, room = self.intervals
        if len(room):
            # The rows as given can be so near dependence that a small misfit needs a long step.
            mix = np.concatenate([self.equalities.mix, combinations])
            low, high = (
                np.concatenate([self.values, end]) for end in (middle - room, middle + room)
            )
            operators = self.rows.operators.mixed(mix)
            factor = fit(factor, Rows(operators, np.ones(len(low)), low, high, len(low), 0.0))
        return fit(factor, self.rows)

    def _projected(self, factor: Array) -> Array:
        """Meet the equalities in one linear step, if that is small beside every pivot."""
        basis, operators = self.equalities.basis, self.structure.operators
        matrix = factor @ factor.conj().T
        residuals = self.values - basis @ operators.pack(matrix)
        if not abs(residuals).max(initial=0) < _SLIGHT * abs(factor.diagonal()).min() ** 2:
            return factor
        return factor_of(matrix + operators.combined(residuals @ self.equalities.mix))


class _Loose(NamedTuple):
    """What the equalities leave open of the other rows."""

    indices: Array
    lengths: Array
    combinations: Array
    """The multipliers of each open part, at unit norm."""
    relations: Array
    """Those of the equalities, and one for each row of which nothing is open."""


@remembered
def _split_rows(
    structure: Structure, fixed: Array, count: int, tolerance: float
) -> tuple[Span, _Loose]:
    """Return the equalities, and what they leave open of the intervals.

    At high loss that may be a tiny part: "no click" is the trace, less the clicks.
    """
    basis, mix, relations = equalities = structure.span(fixed, tolerance)
    indices = np.flatnonzero(~fixed[:count])
    packed = structure.packed[indices]
    overlaps = packed @ basis.T
    lengths = np.linalg.norm(packed - overlaps @ basis, axis=1)
    combinations = (indices[:, None] == np.arange(len(fixed))) / structure.magnitudes
    combinations -= overlaps @ mix
    is_open = lengths > tolerance
    indices, lengths = indices[is_open], lengths[is_open]
    return equalities, _Loose(
        indices,
        lengths * structure.magnitudes[indices],
        combinations[is_open] / lengths[:, None],
        np.concatenate([relations, combinations[~is_open]]),
    )


def _check(rows: Rows, relations: Array, middle: Array, room: Array) -> None:
    """Refuse values that break a linear relation among the operators."""
    excess = abs(relations @ middle) - abs(relations) @ room
    if len(excess) and excess.max() > MISFIT:
        worst = relations[excess.argmax()]
        gap = excess.max() / abs(worst).max()
        detail = f": the rows are linearly dependent, and their values disagree by {gap:.2g}"
        raise Conflict(rows, worst, detail)
