"""The plan of a run with phase-shift keying: a score for each ring, and one for a key round."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qdds.arrays import Array
from qdds.bell.factors import summit
from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError, SolverError
from qdds.qkd.cv.dimension_reduction import MAX_LEVELS, ReducedProblem
from qdds.qkd.cv.ring_search import Scores, best_scores
from qdds.qkd.cv.rings import RingLink, expected_rings
from qdds.qkd.free import Coordinate
from qdds.qkd.proofs import files
from qdds.qkd.settings import fraction, number, renyi_order
from qdds.qkd.tradeoff.direct import DirectTable
from qdds.qkd.tradeoff.finite import RunSize

MAX_SIDE = 400
_SLACKS = 1e-8, 1e-6, 1e-4, 1e-2, 1.0


@dataclass(frozen=True, repr=False, eq=False)
class PskTable(DirectTable):
    """Valid scores for a PSK link, whatever number of photons Bob receives."""

    @classmethod
    def tuned_over(
        cls,
        problem_at: Callable[[Array], Any],
        free: Sequence[Coordinate],
        size: RunSize,
        alpha: Any,
        test_fraction: Any,
    ) -> tuple[Self, Array]:
        """Return the plan with the longest key, and its `free` coordinates.

        `alpha` and `test_fraction` are tuned too, if they are None.
        """
        alpha = renyi_order(alpha)
        if test_fraction is not None:
            test_fraction = number(fraction(test_fraction, "test_fraction"), "test_fraction", 1e-9)
        beta = alpha and (alpha - 1) / alpha

        def scores_for(problem: ReducedProblem) -> Scores:
            return best_scores(_link_of(problem), problem.leak, size, beta, test_fraction)

        def height(place: Array) -> float:
            scores = scores_for(problem := problem_at(place))
            return scores.entropy - _leak(problem, scores) - size.penalty(scores.beta)

        place = np.array([coordinate.start for coordinate in free])
        with single_threaded_blas():
            if free:
                place = summit(height, [place, place + 0.5], [own[1:] for own in free])
            problem = problem_at(place)
            scores = scores_for(problem)
            content = _proved(problem, scores, size, alpha or 1 / (1 - scores.beta))
            most = (1 - scores.test_fraction) * _link_of(problem).gaussian_entropy()
        upper = most - _leak(problem, scores) - size.penalty(scores.beta)
        if content["claim"]["rate"] > upper:
            raise SolverError("the plan's rate passes that of the Gaussian attack")
        return cls._of(content, 1.0, upper), place

    @staticmethod
    def _terms(problem: dict[str, Any]) -> tuple[Any, Any, Sequence[str]]:
        from qdds.qkd.proofs.psk import PREMISES

        gamma, edges = problem["test_fraction"], np.array(problem["link"]["edges"], float)
        rings = expected_rings(edges, RingLink.stated(problem["link"]).detected_noise)
        return problem["scores"], [*gamma * rings, 1 - gamma], PREMISES

    @property
    def link(self) -> RingLink:
        return RingLink.stated(self.proof.content["problem"]["link"])

    @property
    def edges(self) -> Array:
        """The inner edge of each ring, in |y − centre|²/(1 + electronic_noise)."""
        return np.array(self.proof.content["problem"]["link"]["edges"], float)

    @property
    def names(self) -> list[Hashable]:
        return [*(("ring", at) for at in range(len(self.bits) - 1)), "key"]


def _link_of(problem: ReducedProblem) -> RingLink:
    link = problem.link
    assert link is not None
    if (side := link.points * (link.levels + 1)) > MAX_SIDE or link.levels > MAX_LEVELS:
        raise InputError(
            f"a plan's state would have side {side:,}, for the points times levels + 1. The limits "
            f"are {MAX_LEVELS} levels and a side of {MAX_SIDE}: use fewer levels or points"
        )
    return link


def _leak(problem: ReducedProblem, scores: Scores) -> float:
    return (1 - scores.test_fraction) * problem.leak


def _proved(problem: ReducedProblem, scores: Scores, size: RunSize, alpha: float) -> dict[str, Any]:
    """Return the certificate of scores that are lowered by the least slack that proves them."""
    # An asymptotic rate needs no ball arithmetic, so it loads only here.
    from qdds.qkd.proofs.balls import Unproved, precision
    from qdds.qkd.proofs.psk import expected, require_valid
    from qdds.qkd.proofs.verifier import PRECISIONS

    settings = {
        "link": _link_of(problem).entry(),
        "test_fraction": scores.test_fraction,
        "alpha": alpha,
        "signals": float(size.signals),
        "secrecy": size.secrecy,
        "correctness": size.correctness,
        "leak": _leak(problem, scores),
    }
    for share in _SLACKS:
        slack = share * math.hypot(1, scores.key)
        plan, proof = settings | {"scores": scores.bits(slack).tolist()}, scores.proof(slack)
        for bits in PRECISIONS[:2]:
            with suppress(Unproved), precision(bits):
                require_valid(plan, proof)
                entropy, rate = expected(plan)
                claim = {"entropy": entropy, "rate": rate}
                return files.document(files.PSK_PLAN, claim, plan, proof)
    raise SolverError("no scores could be proved valid for these settings: try other levels")
