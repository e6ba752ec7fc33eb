"""Key rates of coherent states, with no assumption on the number of photons that Bob receives.

The state is cut to a few Fock states about each point, and the rate pays for the weight outside.
docs/methods/continuous-variables.md derives every step.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special

from qdds.arrays import Array
from qdds.errors import InputError, SolverError
from qdds.qkd.cv.bound import EPSILON, Bounds, bound_known_state
from qdds.qkd.cv.heterodyne import Constellation, Heterodyne
from qdds.qkd.cv.mirror import MirroredProgramme
from qdds.qkd.cv.programme import CyclicProgramme, marginal_of, overlaps_of
from qdds.qkd.cv.rings import RingLink
from qdds.qkd.cv.search import bound_programme
from qdds.qkd.problem import RateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.result import KeyRate, rounded

MAX_LEVELS = 100
MAX_SIDE = 1024
MAX_BYTES = 1 << 32
PREMISES = (
    "collective attacks on many rounds",
    "Alice's coherent states and Bob's detector are as described, and share a phase reference",
    "the moments hold for the channel, and error correction costs no more than the leak",
)


@dataclass(frozen=True, repr=False, eq=False)
class ReducedRate(KeyRate):
    """Bounds on `H - correction - leak`, in bits per signal.

    `upper` is the most that these levels could prove: more may pass it. `state` is the worst state
    within them, in the basis of the certificate.

    Attributes
    ----------
    entropy
        The lower bound on H, the entropy within the levels.
    correction
        Delta, what the weight outside may take from the entropy.
    outside
        W, the bound on that weight.
    premises
        What the rate assumes.
    """

    entropy: float
    correction: float
    outside: float
    premises: tuple[str, ...] = PREMISES

    def _table(self) -> list[tuple[str, str]]:
        return [
            *super()._table(),
            ("H", rounded(self.entropy, 12)),
            ("Delta", rounded(self.correction, 6, up=True)),
            ("W", rounded(self.outside, 6, up=True)),
            ("premises", "; ".join(self.premises)),
        ]

    def _details(self) -> dict[str, Any]:
        names = ("entropy", "correction", "outside", "premises")
        return {name: getattr(self, name) for name in names}


class ReducedProblem(RateProblem):
    """The key rate of a constellation, from bounds on two moments of each point's noise.

    `moments[x]` holds the least and the most of the first, and the most of the second.
    """

    link: RingLink | None = None
    """What a plan is made for, if there is one. If not, `lacks` says why."""

    def __init__(
        self,
        constellation: Constellation,
        priors: Array,
        transmittance: float,
        detector: Heterodyne,
        moments: Array,
        levels: int,
        reconciliation: float,
    ) -> None:
        self.constellation, self.transmittance = constellation, transmittance
        self.detector = detector
        self.order, first = constellation.symmetry(np.c_[priors, moments])
        first = first[priors[first] > 0]
        self.points, self.moments = constellation.points[first], moments[first]
        self.weights = self.order * priors[first]
        # With no noise Bob's states are known, and one level holds them.
        self.levels = levels if self.moments[:, 1].any() else 0
        self._require_size()
        self.leak = self._leak(reconciliation)
        spread = self.weights @ (self.moments[:, 2] - self.moments[:, 0]) if self.levels else 0.0
        self.outside = min(1.0, float(spread) / (levels * (levels + 1)) * (1 + 256 * EPSILON))

    def __repr__(self) -> str:
        points = self.order * len(self.points)
        return f"<ReducedProblem: {points} points, {self.levels} levels, leak {self.leak:.6g}>"

    def _require_size(self) -> None:
        order, orbits = self.order, len(self.points)
        side = order * orbits * (self.levels + 1)
        unknowns = side**2 // order
        memory = 100 * unknowns * (order * orbits**2 + 2 * orbits + 20)
        memory += 300 * side**2 * self.constellation.keys // order
        if self.levels > MAX_LEVELS or side > MAX_SIDE or memory > MAX_BYTES:
            advice = ", or data that a rotation keeps" * (order < self.constellation.keys)
            raise InputError(
                f"the state would have side {side:,} and {unknowns:,} unknowns, and need about "
                f"{1 + (memory >> 30):,} GB. The limits are {MAX_LEVELS} levels, a side of "
                f"{MAX_SIDE:,} and {MAX_BYTES >> 30} GB: use fewer levels or points{advice}"
            )

    def _leak(self, reconciliation: float) -> float:
        """Return p_pass (H(Z) - reconciliation I(X; Z)), for Gaussian noise of the first moment."""
        centres = self.transmittance**0.5 * self.points
        table = np.array(
            [
                self.detector.regions(self.constellation, centre, 0, noise)[:, 0, 0].real
                for centre, noise in zip(centres, self.moments[:, 1], strict=True)
            ]
        )
        joint = self.weights[:, None] * np.maximum(table, 0)
        # The other points of each orbit give the same rows, turned.
        keys = np.tile(joint.sum(axis=0).reshape(self.order, -1).mean(axis=0), self.order)
        whole = special.entr(keys).sum() - special.entr(keys.sum())
        given = special.entr(joint).sum() - special.entr(joint.sum(axis=1)).sum()
        return max(float(whole - reconciliation * (whole - given)) / math.log(2), 0.0)

    def programme(self) -> CyclicProgramme:
        """Return the minimisation that gives H."""
        points, centres, levels = self.points, self.transmittance**0.5 * self.points, self.levels
        regions = [self.detector.regions(self.constellation, beta, levels) for beta in centres]
        if not levels:
            # Dividing out Bob's overlaps leaves those of the light that he lost.
            points, centres = (1 - self.transmittance) ** 0.5 * points, 0 * centres
        photons = np.kron(np.eye(len(points)), np.arange(levels + 1.0))
        operators = np.array([np.diag(row**power) for row in photons for power in (1, 2)])
        return CyclicProgramme.of(
            np.array(regions),
            overlaps_of(centres, levels, self.order),
            marginal_of(points, self.weights, self.order),
            operators,
            (self.weights[:, None] * self.moments[:, 1:]).ravel(),
            False,
            self.outside,
        )

    def _mirrored(self, programme: CyclicProgramme) -> CyclicProgramme:
        """Return a real programme for a complex one, if the key's axis reflects the data."""
        axis, data = self.constellation.offset, np.c_[self.weights, self.moments]
        if len(programme.keys) > 1 or programme.keys[0].dtype.kind != "c":
            return programme
        apart = abs(np.subtract.outer(self.points.conj() * np.exp(2j * axis), self.points))
        images = apart.argmin(axis=1)
        if apart.min(axis=1).max() > 1e-9 * abs(self.points).max() or (data[images] != data).any():
            return programme
        return MirroredProgramme.about(programme, images, axis)

    def bound(self, tol: float, method: str) -> ReducedRate:
        """Bound the rate, for settings that are already checked."""
        if method != "entropy":
            raise InputError(f"method {method!r} does not apply to a rate with no cutoff")
        root = self.outside**0.5
        correction = root * math.log(self.constellation.keys) + special.entr(root)
        correction = float(correction + (1 + root) * math.log1p(root)) / math.log(2)
        cost = correction + self.leak
        programme = self.programme()
        if self.levels:
            bounds = bound_programme(self._mirrored(programme), tol, cost)
        else:
            bounds = bound_known_state(programme)
        if bounds.upper == math.inf:
            raise SolverError("the solver found no state that fits the moments: try other levels")
        entropy = bounds.lower / math.log(2) * (1 - 2 * EPSILON)
        rounding = 8 * EPSILON * (entropy + cost)
        lower = entropy - cost - rounding
        return ReducedRate(
            lower,
            bounds.upper / math.log(2) - cost + rounding,
            self.leak,
            linalg.block_diag(*bounds.state),
            bounds.iterations,
            partial(self._certificate, programme, bounds, entropy, lower),
            entropy,
            correction,
            self.outside,
        )

    def _certificate(
        self, programme: CyclicProgramme, bounds: Bounds, entropy: float, rate: float
    ) -> Certificate:
        names = ("probability", "first_low", "first_high", "second_high")
        rows = np.c_[self.weights, self.moments].tolist()
        problem = programme.entry() | {
            "constraints": [],
            "moments": [dict(zip(names, row, strict=True)) for row in rows],
            "leak": self.leak,
        }
        claim = {"entropy": entropy, "rate": rate}
        return Certificate(files.document(files.CYCLIC, claim, problem, bounds.proof()))
