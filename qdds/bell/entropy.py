"""Eve's uncertainty about Alice's outcome, by the method of Brown, Fawzi and Fawzi.

With the Gauss-Radau nodes t and weights w on [0, 1], H(A|E) ln 2 >= sum_i w_i v(t_i) / t_i, where

    v(t) = min 1 + sum_a <M_a (Z_a + Z_a* + (1 - t) Z_a* Z_a) + t Z_a Z_a*>.

M_a is Alice's operator for the key value a, and the Z_a are any operators of Eve's.
docs/methods/device-independence.md derives this, the bound on ‖Z_a‖, and the last node.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.bell.relaxation import Relaxation, Rows, require_size
from qdds.bell.words import ALICE, FREE, Letter, Level, Polynomial, Word, projector, times


class Node(NamedTuple):
    """One term of the bound."""

    t: float
    weight: float
    """The bits that a unit of v(t) is worth."""

    @property
    def norm(self) -> float:
        """A bound on the norm of the best Z_a, for t < 1."""
        return 0.5 / math.sqrt(self.t * (1 - self.t))


def radau_nodes(count: int) -> list[Node]:
    """Return the nodes in ascending order. The last is t = 1."""
    x, g = special.roots_jacobi(count - 1, 1, 0)
    nodes, weights = np.r_[(1 + x) / 2, 1], np.r_[g / (2 * (1 - x)), count**-2]
    return list(map(Node, nodes.tolist(), (weights / nodes / math.log(2)).tolist()))


def flipping(outcomes: int, flip: float) -> Array:
    """Return P(key value | outcome), when a flip picks any other value with equal chance."""
    return np.where(np.eye(outcomes, dtype=bool), 1 - flip, flip / (outcomes - 1))


def last_value(outcomes: int, flip: float) -> float:
    """Return a lower bound on v(1), which needs no SDP."""
    return flip * (2 - flip * outcomes / (outcomes - 1))


class NodePrograms:
    """The SDPs for v(t), when the key is Alice's outcome for setting 0."""

    def __init__(self, shape: tuple[int, ...], level: Level, flip: float) -> None:
        self.outcomes, self.flip = shape[0], flip
        self.eve = [((Letter(FREE, a, 0),), (Letter(FREE, a, 1),)) for a in range(self.outcomes)]
        require_size(shape, level, 2 * self.outcomes)
        own = level.words(shape)
        tails: list[Word] = [(), *(tail for pair in self.eve for tail in pair)]
        words = [word + tail for tail in tails for word in own]
        self.relaxation = Relaxation(words, None if flip else list(self._bounded_span(own)))

    def _bounded_span(self, own: list[Word]) -> Iterator[Polynomial]:
        """Yield the combinations of words that a dual solution can use, if nothing is flipped.

        The objective then sees Z_a* Z_a only beside the projector P_a, so (1 - P_a) Z_a can grow
        for free. Leaving it out keeps the minimum, and gives the dual an interior.
        """
        marker = Letter(ALICE, 0, 0)
        ending = [word for word in own if [x for x in word if x.party == ALICE][-1:] == [marker]]
        yield from ({word: 1.0} for word in own)
        for a, (z, z_star) in enumerate(self.eve):
            yield from ({word + z_star: 1.0} for word in own)
            for word in ending:
                at = sum(letter.party == ALICE for letter in word) - 1
                head = times({word[:at]: 1.0}, projector(ALICE, 0, a, self.outcomes))
                yield times(head, {word[at + 1 :] + z: 1.0})

    def objective(self, node: Node) -> Array:
        """Return the coefficients of the moments in v(t)."""
        row = self.relaxation.row
        total = row({(): 1.0})
        for (z, z_star), chances in zip(self.eve, flipping(self.outcomes, self.flip), strict=True):
            beside: Polynomial = {z: 1.0, z_star: 1.0, z_star + z: 1 - node.t}
            for outcome, chance in enumerate(chances):
                total += chance * row(times(projector(ALICE, 0, outcome, self.outcomes), beside))
            total += row({z + z_star: node.t})
        return total

    def limits(self, node: Node) -> Rows:
        """Return <Z_a* Z_a> <= norm^2 if there is a flip, as a rare one barely bounds these."""
        rows = [self.relaxation.row({z_star + z: 1.0}) for z, z_star in self.eve if self.flip]
        matrix = np.reshape(rows, (len(rows), len(self.relaxation.moments)))
        return Rows(matrix, np.full(len(rows), -np.inf), np.full(len(rows), node.norm**2))
