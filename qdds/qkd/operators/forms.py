"""The arithmetic and the scaling in which a problem is solved and bounded."""

from __future__ import annotations

from typing import NamedTuple

from qdds.arrays import Array
from qdds.qkd.memory import remembered
from qdds.qkd.operators.objective import OutputBlock
from qdds.qkd.operators.rows import is_real, real_parts
from qdds.qkd.operators.scaling import Scaling, find_scaling, no_scaling, tiny_rows
from qdds.qkd.operators.structure import Data, Structure
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.stack import Stack


class Setup(NamedTuple):
    """A problem's data in three forms, and the maps between them."""

    given: Data
    """As the user gave it."""
    working: Data
    """The same, or an equivalent real problem."""
    origin: Array | None
    """Takes the working rows' multipliers to the given rows', if the two differ."""
    scaling: Scaling
    zero_rows: list[Array]
    scaled: Data
    """The working data, rescaled."""

    @classmethod
    def of(cls, problem: KeyRateProblem) -> Setup:
        """Choose the arithmetic and the scaling."""
        given = Data.of(problem)
        working, origin = _choose_arithmetic(given)
        scaling, zero_rows = find_scaling(working)
        return cls(given, working, origin, scaling, zero_rows, working.after(scaling.transform))

    def rescaled(self, scaling: Scaling) -> Setup:
        """Return the same problem in another scaling."""
        return self._replace(scaling=scaling, scaled=self.working.after(scaling.transform))

    def widened(self, share: float) -> Setup:
        """Return the problem, unscaled, with `share` of each row's magnitude as further room."""
        given = Data(self.given.structure, self.given.rows.widened(share))
        working, origin = _choose_arithmetic(given)
        return Setup(given, working, origin, no_scaling(working.structure), [], working)

    def rounded(self, share: float) -> Setup:
        """Return the problem, unscaled, in which a row counts as zero up to `share` of its norm."""
        plain = self.rescaled(no_scaling(self.working.structure))
        return plain._replace(zero_rows=tiny_rows(self.working, share))

    def trace(self) -> float:
        """Return a bound on the trace of the rescaled matrix, which is about one."""
        if self.scaling.transform is None:
            return 1.0
        return max(1.0, -float(self.scaled.rows.least(-self.scaling.bounding)))


def _choose_arithmetic(given: Data) -> tuple[Data, Array | None]:
    structure, rows = given
    if not structure.is_complex and all(b.kraus.dtype.kind != "c" for b in structure.blocks):
        return given, None
    if all(is_real(block.kraus) for block in structure.blocks) and (found := real_parts(rows)):
        return Data(_real(structure, found[0].operators), found[0]), found[1]
    return given.within(_complex(structure)), None


@remembered
def _real(structure: Structure, operators: Stack) -> Structure:
    blocks = [OutputBlock(block.kraus.real, block.keys) for block in structure.blocks]
    return Structure(operators, structure.magnitudes, blocks)


@remembered
def _complex(structure: Structure) -> Structure:
    operators = structure.operators.having(structure.operators.entries.astype(complex, copy=False))
    return Structure(operators, structure.magnitudes, structure.blocks)
