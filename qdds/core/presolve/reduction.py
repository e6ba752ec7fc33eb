"""What every presolve step returns."""

from collections.abc import Callable
from typing import NamedTuple

from qdds.core.form import Form, Point


class Reduction(NamedTuple):
    """A simpler form, the map that takes its points back, and a line for the log."""

    form: Form
    restore: Callable[[Point], Point]
    note: str
    on_face: bool = False
    """Whether a set was cut to a face, outside which a dual solution may not exist."""
    is_final: bool = False
    """Whether the search that found it proved that it would find no more."""
