"""Key rates that rest on a Bell test alone, with no model of the devices."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.bell.entropy import Node, NodePrograms, last_value, radau_nodes
from qdds.bell.relaxation import EPSILON, Dual, require_size
from qdds.bell.statistics import Statistics, table_of_moments
from qdds.bell.words import Level
from qdds.core.problem import Problem
from qdds.core.solution import Solution
from qdds.core.solver import solve
from qdds.errors import InputError
from qdds.progress import progress
from qdds.qkd.problem import RateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.result import KeyRate, rounded
from qdds.qkd.settings import probability, whole

MAX_NODES = 64
PREMISES = (
    "collective attacks on many rounds",
    "quantum mechanics, with Alice, Bob and Eve on separate systems",
    "free settings, no round discarded, and laboratories that leak nothing",
)

_NODE_ERROR = 5e-11
"""More than the relative error of any node or weight, as floating point gives them."""


class BellExpression(NamedTuple):
    """The function `offset + sum(coefficients * p)` of a table `p[a, b, x, y]`, in bits."""

    coefficients: Array
    offset: float

    def __call__(self, table: Any) -> float:
        return self.offset + float(np.tensordot(self.coefficients, table, 4))


@dataclass(frozen=True, repr=False, eq=False)
class BellRate(KeyRate):
    """Bounds on a device-independent key rate, in bits per round.

    `upper` is the most that this relaxation could prove: more nodes or a higher level may pass it.
    `state` is the table that the relaxation finds worst, averaged over the nodes.

    Attributes
    ----------
    entropy
        The lower bound on H(A|E).
    bell_expression
        A lower bound on H(A|E) for every quantum table, which gives `entropy` for this one.
    statuses
        How each node's SDP ended. `lower` holds whatever they are.
    premises
        What the rate assumes.
    """

    entropy: float
    bell_expression: BellExpression
    statuses: tuple[str, ...]
    premises: tuple[str, ...] = PREMISES

    def _table(self) -> list[tuple[str, str]]:
        coefficients, offset = self.bell_expression
        terms = str(np.round(coefficients, 6).tolist()) if coefficients.size <= 16 else ""
        return [
            *super()._table(),
            ("H", rounded(self.entropy, 12)),
            ("Bell", f"H >= {offset:.6f} + sum(c * p), c = {terms or 'bell_expression[0]'}"),
            ("premises", "; ".join(self.premises)),
        ]

    def _details(self) -> dict[str, Any]:
        coefficients, offset = self.bell_expression
        return {
            "entropy": self.entropy,
            "bell_expression": {"coefficients": coefficients.tolist(), "offset": offset},
            "premises": list(self.premises),
        }


def flip_chance(flip: Any) -> float:
    """Return the chance that Alice changes a key value on purpose."""
    if (chance := probability(flip, "flip")) > 0.5:
        raise InputError(f"flip must be at most 0.5, but is {chance:.12g}")
    return chance


class BellProblem(RateProblem):
    """The key rate `H(A|E) - leak`, over all quantum devices that give the statistics."""

    lacks = "it is a Bell test's whole table, and only the CHSH value of di_chsh has a plan"

    def __init__(
        self, statistics: Statistics, level: Level, flip: float, nodes: Any, leak: float
    ) -> None:
        self.statistics, self.level, self.flip, self.leak = statistics, level, flip, leak
        self.nodes = whole(nodes, "nodes", 2, MAX_NODES)
        require_size(statistics.shape, level, 2 * statistics.shape[0])

    @cached_property
    def noise(self) -> float:
        """What takes the data inside the relaxation. Data outside it raises `InfeasibleError`."""
        return self.statistics.noise_to_solve(self.level)

    def __repr__(self) -> str:
        shape = self.statistics.shape
        return f"<BellProblem: table of shape {shape}, {self.nodes} nodes, leak {self.leak:.6g}>"

    def programs(self) -> list[Problem]:
        """Return the SDP of each node but the last."""
        programs = NodePrograms(self.statistics.shape, self.level, self.flip)
        return [self._program(programs, node)[0] for node in radau_nodes(self.nodes)[:-1]]

    def _program(self, programs: NodePrograms, node: Node) -> tuple[Problem, partial[Dual]]:
        """Return a node's SDP, and the function that takes its solution to a proof."""
        relaxation, objective = programs.relaxation, programs.objective(node)
        rows = self.statistics.rows(relaxation, self.noise).joined(programs.limits(node))
        prove = partial(relaxation.dual, objective, rows, norm=node.norm)
        return relaxation.problem(objective, rows), prove

    def bound(self, tol: float, method: str) -> BellRate:
        """Bound the rate, for settings that are already checked."""
        if method != "entropy":
            raise InputError(f"method {method!r} does not apply to a device-independent rate")
        programs = NodePrograms(self.statistics.shape, self.level, self.flip)
        *nodes, last = radau_nodes(self.nodes)
        solutions, duals = [], []
        with progress("nodes", len(nodes)) as task:
            for node in nodes:
                problem, prove = self._program(programs, node)
                solutions.append(solve(problem, tol, presolve=False))
                duals.append(prove(solutions[-1]))
                task.advance()

        weights = np.array([node.weight for node in nodes])
        tail = last.weight * last_value(programs.outcomes, self.flip)
        offset, y = self._inequality(programs, nodes, duals, tail)
        entropy = max(0.0, offset + self.statistics.rows(programs.relaxation).least(y))
        lower = entropy - self.leak - 2 * EPSILON * (entropy + self.leak) * (entropy > 0)
        most = max(entropy, tail + float(weights @ [answer.objective for answer in solutions]))
        return BellRate(
            lower,
            most - self.leak + 2 * EPSILON * (most + self.leak),
            self.leak,
            np.average([self._worst(programs, answer) for answer in solutions], 0, weights),
            sum(answer.iterations for answer in solutions),
            partial(self._certificate, programs, duals, entropy, lower),
            entropy,
            BellExpression(np.tensordot(y, self.statistics.expressions, 1), offset),
            tuple(answer.status for answer in solutions),
        )

    def _inequality(
        self, programs: NodePrograms, nodes: list[Node], duals: list[Dual], tail: float
    ) -> tuple[float, Array]:
        """Sum the nodes' proofs to `H >= offset + y @ statistics`, with room for rounding."""
        count = len(self.statistics.low)
        sizes = abs(self.statistics.expressions).sum(axis=(1, 2, 3, 4))
        offset, y = tail * (1 - _NODE_ERROR), np.zeros(count)
        for node, (constant, multipliers, _) in zip(nodes, duals, strict=True):
            own, limited = multipliers[:count], programs.limits(node).least(multipliers[count:])
            y += node.weight * own
            # An error in t moves the objective's coefficients of Z* Z and Z Z*.
            terms = abs(constant) + abs(own) @ sizes - limited
            terms += 4 * programs.outcomes**2 * node.norm**2
            offset += node.weight * (constant + limited - _NODE_ERROR * terms)
        return float(offset), y

    def _worst(self, programs: NodePrograms, solution: Solution) -> Array:
        table = table_of_moments(programs.relaxation, self.statistics.shape)
        return table[..., 0] + table[..., programs.relaxation.variables] @ solution.x

    def _certificate(
        self, programs: NodePrograms, duals: list[Dual], entropy: float, rate: float
    ) -> Certificate:
        statistics, count = self.statistics, len(self.statistics.low)
        rows = zip(statistics.expressions, statistics.low, statistics.high, strict=True)
        problem = {
            "shape": list(statistics.shape),
            "constraints": [
                {
                    "terms": [[*at.tolist(), float(row[tuple(at)])] for at in np.argwhere(row)],
                    "low": float(low),
                    "high": float(high),
                }
                for row, low, high in rows
            ],
            "flip": self.flip,
            "leak": self.leak,
        }
        proof = {
            "words": [list(map(list, word)) for word in programs.relaxation.words],
            "nodes": [
                {"y": y[:count].tolist(), "z": (-y[count:]).tolist(), "L": factor.tolist()}
                for _, y, factor in duals
            ],
        }
        claim = {"entropy": entropy, "rate": rate}
        return Certificate(files.document(files.BELL, claim, problem, proof))


class ChshProblem(BellProblem):
    """A Bell test of which only the CHSH value counts. It has a plan too."""

    lacks = "it is a Bell test, which is planned as one run, with no slots"

    def __init__(
        self, chsh: float, flip: float, nodes: Any, leak: float, f: float, test_outputs: str
    ) -> None:
        a, b, x, y = np.indices((2, 2, 2, 2))
        expression, ends = (-1.0) ** (a + b + x * y), np.array([chsh])
        super().__init__(Statistics(expression[None], ends, ends), Level.of(2), flip, nodes, leak)
        self.win, self.f, self.test_outputs = 0.5 + chsh / 8, f, test_outputs
