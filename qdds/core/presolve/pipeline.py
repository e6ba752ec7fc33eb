"""Runs the reductions in order, and undoes them."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Literal

import numpy as np

from qdds.core import clock
from qdds.core.form import Form, Point
from qdds.core.presolve.complementary import UnclearError
from qdds.core.presolve.components import split_matrices
from qdds.core.presolve.conjugation import make_real
from qdds.core.presolve.dependence import Conflict, drop_dependent_columns, drop_dependent_rows
from qdds.core.presolve.exponential import pose_as_cones
from qdds.core.presolve.exposure import reduce_to_face
from qdds.core.presolve.free_rays import remove_any_free_ray, remove_free_ray
from qdds.core.presolve.marginals import remove_marginals
from qdds.core.presolve.primal_face import exposing_vector, restrict_to_face
from qdds.core.presolve.reduction import Reduction
from qdds.core.presolve.restriction import remove_common_kernels, remove_constant_arguments
from qdds.core.presolve.scaling import equilibrate
from qdds.core.presolve.substitution import substitute
from qdds.core.presolve.symmetry import reduce_by_symmetry

Effort = Literal["none", "dependence", "symmetry", "usual", "thorough"]
"""How much to do. "thorough" always searches for a face, and leaves symmetry alone.
"symmetry" does nothing, unless it finds one, and then the usual."""

_SUBSTITUTION_ROUNDS = 4
_MOST_FACES = 30


class Presolved:
    """A form after its reductions. `conflict` holds a ray of the original, if one turned up."""

    def __init__(self, form: Form, effort: Effort, scale: bool = True) -> None:
        self.form = form
        self.reductions: list[Reduction] = []
        self.conflict: Conflict | None = None
        self.faces = 0
        """How many faces were found by a search."""
        self.is_unclear = False
        """Whether a search ended with neither a primal face nor an interior."""
        try:
            if effort == "symmetry":
                effort = "usual" if self._apply(reduce_by_symmetry) else "none"
            if effort in ("usual", "thorough"):
                self._find_structure(effort == "thorough")
            if effort != "none":
                self._tidy(scale and effort != "dependence")
        except Conflict as conflict:
            self.conflict = self._restore_ray(conflict)

    def then(self, reduction: Reduction) -> "Presolved":
        """Return a copy after a further reduction of `form`."""
        other = copy(self)
        other.form, other.reductions = reduction.form, [*self.reductions, reduction]
        return other

    def on_faces(self, dual: bool, rounding: float) -> "Presolved":
        """Return a copy with every face that a search finds on one side.

        The dual's faces keep the value only once the primal has none left.
        """

        def search(form: Form) -> Reduction | None:
            if dual:
                return remove_any_free_ray(form, rounding)
            found = exposing_vector(form, rounding)
            return found and restrict_to_face(form, found)

        other = copy(self)
        other.reductions = list(self.reductions)
        try:
            for _ in range(_MOST_FACES):
                if not other._apply(search):
                    break
                other.faces, is_final = other.faces + 1, other.reductions[-1].is_final
                other._tidy(scale=False)
                if is_final:
                    break
        except UnclearError:
            other.is_unclear |= not dual
        except Conflict as conflict:
            other.conflict = other._restore_ray(conflict)
        return other

    def _tidy(self, scale: bool) -> None:
        self._apply(drop_dependent_rows)
        self._apply(drop_dependent_columns)
        if scale:
            self._apply(equilibrate)

    def _find_structure(self, thorough: bool) -> None:
        self._apply(make_real)
        if not thorough:
            self._apply(remove_marginals)
        while self._apply(partial(reduce_to_face, thorough=thorough)):
            pass
        while not thorough and self._apply(reduce_by_symmetry):
            pass
        for _ in range(_SUBSTITUTION_ROUNDS):
            if not self._apply(substitute):
                break
        self._apply(remove_common_kernels)
        if self._apply(remove_constant_arguments):
            self._apply(remove_common_kernels)
            if not thorough:
                self._apply(reduce_by_symmetry)
        self._apply(remove_free_ray)
        self._apply(split_matrices)
        while not thorough and self._apply(pose_as_cones):
            pass

    def _apply(self, step: Callable[[Form], Reduction | None]) -> bool:
        clock.check()
        reduction = step(self.form)
        if reduction is not None:
            self.reductions.append(reduction)
            self.form = reduction.form
        return reduction is not None

    @property
    def notes(self) -> list[str]:
        """What was found, a line a reduction."""
        return [reduction.note for reduction in self.reductions]

    @property
    def on_face(self) -> bool:
        """Whether a set was cut to a face."""
        return any(reduction.on_face for reduction in self.reductions)

    def restore(self, point: Point) -> Point:
        """Take a point of the reduced form to the original."""
        for reduction in reversed(self.reductions):
            point = reduction.restore(point)
        return point

    def _restore_ray(self, conflict: Conflict) -> Conflict:
        """Restoring is affine, so a ray's image is a difference of two points' images."""
        zero = Point(0 * self.form.c, 0 * self.form.b, 0 * self.form.b, 0.0, 0.0)
        zero = zero._replace(s=self.form.interior())
        origin = self.restore(zero)
        if conflict.x is not None:
            return Conflict(x=self.restore(zero._replace(x=conflict.x)).x - origin.x)
        assert conflict.y is not None
        return Conflict(y=np.asarray(self.restore(zero._replace(y=conflict.y)).y - origin.y))
