"""The linear system that every step solves, and the interface of its back ends."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from qdds.arrays import Array
from qdds.blocks.barrier import Local
from qdds.core.form import Form
from qdds.kernels.compiled.interfaces import System


class NewtonSystem(ABC):
    """Solves, for the block-diagonal metric H of the current point,

        A dx - ds = p        A'dy = d        dy - H ds = q

    On equality rows ds is 0, dy is free, and the third equation is dropped. A back end satisfies
    the first two to rounding if it can: errors there stay in the answer, while an error in the
    third only moves the point off centre. It raises `numpy.linalg.LinAlgError` if it breaks down.
    """

    name: str
    checks_itself = False
    """Whether an inaccurate solve makes a step fail, rather than only making it short."""

    def __init__(self, form: Form) -> None:
        self.form = form

    @abstractmethod
    def factor(self, metrics: Sequence[Local]) -> None:
        """Prepare to solve with `metrics`, one for each of the form's barriers."""

    @abstractmethod
    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        """Return (dx, ds, dy). Arguments and results hold one right-hand side in each row."""

    def compiled(self) -> System | None:
        """Return the system as a compiled object, if it has one now."""
        return None

    def sharpen(self) -> bool:
        """Trade speed for accuracy from now on, after a failed step. Return whether it could."""
        return False
