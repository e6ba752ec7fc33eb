"""The search for the worst state, within a small subspace of each block at a time.

That state has low rank, however many levels there are. So the solver gets a frame of a few vectors,
and its answer is judged on the whole space. Where the tangent dips under the constraints, a better
state exists, and those directions join the state's own in the next frame. So do those of the state
before it, which speed the search up as the last step does in conjugate gradients.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.blocks.cyclic_entropy import adjoint
from qdds.qkd.cv.bound import Bounds, bound_answer
from qdds.qkd.cv.mirror import MirroredProgramme
from qdds.qkd.cv.programme import CyclicProgramme
from qdds.qkd.cv.solve import Answer, Scaling, solve_programme

_USUAL_SHARE, _LEAST_SHARE = 0.1, 1e-3
"""Of the entropy, that the rate is taken to be at first, and at least."""
_FINEST, _COARSEST = 1e-12, 1e-7
_WIDTH, _WIDEST = 5, 50
"""Bounds this many tolerances apart are worth another frame, and then a finer solve on the same."""
_PROGRESS, _PATIENCE = 10, 5
"""Unless the bounds narrow by this factor in so many rounds, the frame grows by half."""
_SPARE = 4
"""With no more vectors than these left out, one solve on all beats several on a frame."""


def bound_programme(programme: CyclicProgramme, tol: float, cost: float) -> Bounds:
    """Bound a programme's least entropy, to within `tol` of its difference from `cost` bits."""
    answers, rounds = zip(*_rounds(programme, tol, cost), strict=True)
    best = _best(rounds)
    if not isinstance(programme, MirroredProgramme):
        return best
    original, answer = programme.original, answers[np.argmax([own.lower for own in rounds])]
    proved = bound_answer(original, Scaling.of(original), programme.restored(answer))
    state, upper = programme.both.complex(best.state), max(best.upper, proved.lower)
    return proved._replace(upper=upper, state=state, iterations=best.iterations)


def _rounds(programme: CyclicProgramme, tol: float, cost: float) -> Iterator[tuple[Answer, Bounds]]:
    """Yield the answer on each frame, and its bounds."""
    scaling, orbits = Scaling.of(programme), programme.marginal.shape[1]
    side = scaling.S.shape[2]
    whole = np.eye(side) + 0 * scaling.S
    least, accuracy = 3 * orbits + 4, _accuracy(_USUAL_SHARE * tol)
    frame, last = whole[..., :least], whole[..., :0]
    rounds, gaps = [], [math.inf] * _PATIENCE
    while True:
        frame = whole if frame.shape[2] + _SPARE >= side else frame
        answer = solve_programme(programme, scaling.S @ frame, accuracy)
        rounds.append(bounds := bound_answer(programme, scaling, answer))
        yield answer, bounds
        best = _best(rounds)
        if bounds.upper == math.inf:
            if frame is whole:
                return
            frame = whole[..., : 2 * frame.shape[2]]
            continue
        rate = max(abs(best.upper - cost * math.log(2)), _LEAST_SHARE * best.upper)
        gaps.append(best.upper - best.lower)
        if gaps[-1] <= _WIDTH * tol * rate:
            return
        finer = _accuracy(tol * rate / best.upper)
        dips = _Dips.of(scaling, bounds.tangent.gradient - answer.multipliers.operator(programme))
        if frame is not whole and dips.beyond(frame) * scaling.trace(programme) > gaps[-1] / 2:
            if not gaps[-1] < gaps[-1 - _PATIENCE] / _PROGRESS:
                least = 3 * frame.shape[2] // 2
            frame, last = _next_frame(scaling, answer.factors, last, dips, accuracy / 10, least)
        elif gaps[-1] <= _WIDEST * tol * rate or not finer < accuracy / 2:
            return
        accuracy = min(accuracy, finer)


def _accuracy(tol: float) -> float:
    return min(max(tol, _FINEST), _COARSEST)


class _Dips(NamedTuple):
    """The tangent less the constraints, in the solver's scale, and its spectrum."""

    slack: Array
    heights: Array
    directions: Array

    @classmethod
    def of(cls, scaling: Scaling, slack: Array) -> "_Dips":
        scaled = adjoint(scaling.S) @ slack @ scaling.S
        return cls(scaled, *np.linalg.eigh(scaled))

    def beyond(self, frame: Array) -> float:
        """Return how much deeper the deepest is than any within the frame."""
        within = np.linalg.eigvalsh(adjoint(frame) @ self.slack @ frame)
        return float(within.min(initial=0) - self.heights.min())


def _next_frame(
    scaling: Scaling, factors: Array, last: Array, dips: _Dips, tiny: float, least: int
) -> tuple[Array, Array]:
    """Join the state's eigenvectors that are not `tiny`, the `last` state's, and every dip.

    Return the frame, which has at `least` so many vectors, and the next `last`.
    """
    vectors, roots, _ = np.linalg.svd(factors, full_matrices=False)
    own, rank = np.linalg.solve(scaling.S, vectors), (roots**2 > tiny).sum(axis=1).max()
    kept = np.concatenate([own[..., : max(rank + 1, least // 2)], last], axis=2)
    fresh = max((dips.heights < 0).sum(axis=1).max() + 1, max(least, 3 * rank) - kept.shape[2])
    columns = np.concatenate([kept, dips.directions[..., :fresh]], axis=2)
    return np.linalg.qr(columns)[0], own[..., :rank]


def _best(rounds: Sequence[Bounds]) -> Bounds:
    """Join the best proof and the best state."""
    proved = max(rounds, key=lambda bounds: bounds.lower)
    found = min(rounds, key=lambda bounds: bounds.upper)
    return proved._replace(
        upper=max(found.upper, proved.lower),
        state=found.state,
        iterations=sum(bounds.iterations for bounds in rounds),
    )
