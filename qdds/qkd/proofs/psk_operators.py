"""The operators of a PSK link with a trusted heterodyne detector, in balls, from its settings.

The rotation splits Alice's and Bob's space into M blocks. Each is a copy of Bob's mode, and its
levels are the states D(b)|n⟩ for n up to N, about the first point's centre b. Nothing is cut off:
what a sum over Fock states leaves out is in the radius of its ball.
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple, Self

from flint import arb, arb_mat, ctx

from qdds.qkd.proofs.balls import precision, read_index, read_number, require_affordable
from qdds.qkd.proofs.files import Malformed

MOST_POINTS, MOST_LEVELS, MOST_RINGS = 64, 100, 256
RANGES = {
    "amplitude": (0, 10),
    "transmittance": (0, 1),
    "thermal_photons": (0, 500),
    "detector_efficiency": (1e-3, 1),
    "electronic_noise": (0, 100),
    "postselection": (0, 4),
}


class Link(NamedTuple):
    """A file's settings. The detector is a transmittance `kept`, and then an ideal one."""

    points: int
    levels: int
    amplitude: Any
    centre: Any
    kept: Any
    detected: Any
    """The centre after that transmittance."""
    disc: Any
    """The squared radius within which that ideal detector discards."""
    edges: list[Any]
    """The squared inner radius of each ring, for that ideal detector."""
    thermal_photons: Any

    @classmethod
    def read(cls, entry: dict[str, Any]) -> Self:
        """Check and read a plan's link."""
        given = {name: read_number(entry[name]) for name in RANGES}
        for name, (low, high) in RANGES.items():
            if not low <= entry[name] <= high:
                raise Malformed(f"{name} must be from {low} to {high}")
        points = read_index(entry["points"], MOST_POINTS + 1)
        edges = list(map(read_number, entry["edges"]))
        if points < 2 or not 0 < len(edges) <= MOST_RINGS:
            raise Malformed(f"a link has 2 points or more, and 1 to {MOST_RINGS} rings")
        if not (edges[0].is_zero() and all(low < high for low, high in pairwise(edges))):
            raise Malformed("the rings' edges must rise from 0")
        with precision(2 * ctx.prec):
            spread = 1 + given["electronic_noise"]
            centre = given["amplitude"] * given["transmittance"].sqrt()
            kept = given["detector_efficiency"] / spread
            detected = centre * kept.sqrt()
        return cls(
            points,
            read_index(entry["levels"], MOST_LEVELS + 1),
            given["amplitude"],
            centre,
            kept,
            detected,
            given["postselection"] * given["postselection"] / spread,
            edges,
            given["thermal_photons"],
        )

    def marginal(self) -> list[Any]:
        """Return Alice's eigenvalues: the chance that a pulse has j photons, modulo M."""
        column, tail = _displaced(self.amplitude, 0)
        chances = [row[0] * row[0] for row in column]
        return [sum(chances[j :: self.points], _within(tail * tail)) for j in range(self.points)]

    def classes(self) -> list[Any]:
        """Return, on the levels, the projector on j photons modulo M."""
        rows, tail = _displaced(self.centre, self.levels, self.points)
        parts = [arb_mat(rows[j :: self.points]) for j in range(self.points)]
        return [widened(part.transpose() * part, tail * tail) for part in parts]

    def region(self) -> Any:
        """Return the operator of key value 0, on the levels of all the blocks.

        Between blocks k and l it has those entries of Bob's operator, in the Fock basis, whose
        photon numbers differ by k − l modulo M.
        """
        rows, tail = _displaced(self.detected, self.levels)
        size, order, side = len(rows), self.points, self.levels + 1
        require_affordable(size * size + order * side**3 // 16 + (order * side) ** 2)
        radial = [self.disc.gamma_upper(arb(total) / 2 + 1) for total in range(2 * size)]
        angular = [(arb(gap) / order).sinc_pi() / order for gap in range(size)]
        roots = [arb.fac_ui(m).rsqrt() for m in range(size)]
        columns = arb_mat([[c * root for c in row] for row, root in zip(rows, roots, strict=True)])
        blocks = []
        for d in range(order):
            ideal = arb_mat(size, size)
            for m in range(size):
                for n in range((m - d) % order, size, order):
                    ideal[m, n] = radial[m + n] * angular[abs(m - n)]
            blocks.append(widened(columns.transpose() * ideal * columns, 2 * tail).tolist())
        blocks = self._before_loss(blocks)
        return arb_mat(
            [
                [entry for other in range(order) for entry in blocks[(k - other) % order][n]]
                for k in range(order)
                for n in range(side)
            ]
        )

    def rings(self) -> Any:
        """Return the chance of each ring, in a row for each level and one for level N + 1."""
        count = self.levels + 2
        beyond = [
            [edge.gamma_upper(m + 1, regularized=1) for edge in self.edges] for m in range(count)
        ]
        return arb_mat(self._survivors(count)) * arb_mat(list(map(_differences, beyond)))

    def expected_rings(self) -> list[Any]:
        """Return the chance of each ring on the honest channel."""
        mean = 1 + self.kept * self.thermal_photons
        return _differences([(-edge / mean).exp() for edge in self.edges])

    def _survivors(self, count: int) -> list[list[Any]]:
        """Return the chance that m of n photons pass the detector's loss, at [n][m]."""
        table = [[arb(1), *[arb(0)] * (count - 1)]]
        for _ in range(count - 1):
            steps = pairwise([arb(0), *table[-1]])
            table.append([fewer * self.kept + same * (1 - self.kept) for fewer, same in steps])
        return table

    def _before_loss(self, blocks: list[list[list[Any]]]) -> list[list[list[Any]]]:
        """Return what measuring each operator after the detector's loss measures before it."""
        if self.kept == 1:
            return blocks
        side = self.levels + 1
        roots = [[p.nonnegative_part().sqrt() for p in row] for row in self._survivors(side)]
        result = [[[arb(0)] * side for _ in range(side)] for _ in blocks]
        for m in range(side):
            for n in range(side):
                for lost in range(min(m, n) + 1):
                    weight = roots[m][m - lost] * roots[n][n - lost]
                    for before, after in zip(result, blocks, strict=True):
                        before[m][n] += weight * after[m - lost][n - lost]
        return result


def widened(matrix: Any, radius: Any) -> Any:
    """Add a radius to every entry."""
    rows, columns = matrix.nrows(), matrix.ncols()
    return matrix + arb_mat(rows, columns, [_within(radius)] * (rows * columns))


def _within(radius: Any) -> Any:
    return arb(0, radius.abs_upper())


def _differences(beyond: list[Any]) -> list[Any]:
    return [inner - outer for inner, outer in pairwise([*beyond, arb(0)])]


def _displaced(centre: Any, levels: int, least: int = 0) -> tuple[list[list[Any]], Any]:
    """Return ⟨m|D(centre)|n⟩ at [m][n], and a bound on the norm that any column lacks.

    Each column is (a† − centre)/√n times the one before. The bound is the root of a difference, so
    it takes twice the precision.
    """
    size = max(int((float(centre) + math.sqrt(levels) + 7) ** 2) + 8, least)
    with precision(2 * ctx.prec):
        roots = [arb(m).sqrt() for m in range(size)]
        column = [(-centre * centre / 2).exp()]
        for m in range(1, size):
            column.append(column[-1] * centre / roots[m])
        columns = [column]
        for n in range(1, levels + 1):
            steps = zip(roots, pairwise([arb(0), *columns[-1]]), strict=True)
            columns.append([(root * low - centre * own) / roots[n] for root, (low, own) in steps])
        norms = (sum((c * c for c in own), arb(0)) for own in columns)
        lacking: Any = sum((abs(1 - norm) for norm in norms), arb(0))
    return [list(row) for row in zip(*columns, strict=True)], lacking.abs_upper().sqrt()
