"""Asymptotic rates, with the decoy analysis inside the one programme: a plan's limit β → 0."""

import math
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InfeasibleError
from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.symmetry import symmetric_record
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.result import KeyRate
from qdds.qkd.tradeoff.programme import Programme, stated
from qdds.qkd.tradeoff.scores import Scores, Solved, solved
from qdds.qkd.tradeoff.slack import SUM_ERROR
from qdds.qkd.tradeoff.solve import inverse_ceilings
from qdds.qkd.tradeoff.target import Target

_MISFIT = 1e-5
"""The most by which an attack may miss a frequency, beside its ceiling."""
_STIFFER = 1e15
"""For a second solve, if large scores were held too loosely. As a default it is less robust."""
_SOFTER = 1e9
"""For one, if the scores of symbols that never occur were so large that their rounding cost key."""
_SLACK = 50


class _Bounds(NamedTuple):
    """What one solve shows of the entropy, in bits."""

    lower: float
    upper: float
    give: float
    """How much of their distance is due to the target's finite stiffness."""
    offset: float
    found: Solved
    misses: Array
    """Of each symbol, beside its ceiling."""


def bound_experiment(experiment: Experiment, tol: float, method: str) -> KeyRate:
    """Bound the rate of an experiment, over all attacks on all its kinds of pulse."""
    posed, weight, leak = *_with_tests(experiment), experiment.leak
    merged = replace(posed, record=record) if (record := symmetric_record(posed)) else posed
    programme = Programme.of(merged, posed.test_fraction or 0.0)
    low = high = programme.frequencies
    if posed.measured:
        shares = posed.probabilities[:, None, None]
        low, high = (programme.symbols.total(shares * end) for end in posed.intervals)

    best = _bounds(programme, Target.exact(programme, low, high), low, high, tol, method)
    # Scores reward a true misfit hugely, and that parts the bounds. A solver's own error doesn't.
    if best.misses.max() > _MISFIT and not best.upper - best.lower < programme.key_frequency / 100:
        worst = programme.symbols.names[best.misses.argmax()]
        raise InfeasibleError(
            f"no attack gives these frequencies, least of all that of {worst!r}; check the "
            "intensities, and give measured data as counts"
        )
    reached, iterations = best.upper, best.found.iterations
    blur = SUM_ERROR * abs(best.found.scores.bits).max() * programme.key_frequency
    if min(best.upper - best.lower, max(best.give, blur)) > _SLACK * tol * best.lower > 0:
        target = Target.exact(programme, low, high, _STIFFER if best.give > blur else _SOFTER)
        other = _bounds(best.found.programme, target, low, high, tol, method)
        reached = min(reached, other.upper) if other.misses.max() <= _MISFIT else reached
        best = max(best, other, key=attrgetter("lower"))
        iterations += other.found.iterations

    lower = weight * best.lower * (1 - SUM_ERROR) - leak * (1 + SUM_ERROR)
    upper = weight * max(reached, best.lower) - leak
    data = {"low": low.tolist(), "high": high.tolist(), "weight": weight, "leak": leak}
    claim = {"entropy": best.lower, "rate": lower}
    certify = partial(_certificate, posed, programme, best.found.scores, best.offset, data, claim)
    return KeyRate(lower, upper, leak, _state(best.found), iterations, certify)


def _state(found: Solved) -> Array:
    """Return the state that the signals' channel makes, on the levels that were described."""
    programme = found.programme
    if isinstance(programme.source, TwinLasers):
        return _state_after_a_click(found)
    apparatus, last = programme.apparatus, len(programme.kinds) - 1
    pairs = zip(programme.posed, found.attack.factors, strict=True)
    factor = np.hstack([factor for corner, factor in pairs if corner.kind == last])
    factor = factor.reshape(len(programme.kinds[last].corners.parts), -1, factor.shape[1])
    described = factor[: apparatus.inputs, : apparatus.outputs]
    return apparatus.shared_state(described.reshape(-1, factor.shape[2]))


def _state_after_a_click(found: Solved) -> Array:
    """Return that of twin-field's two bits. Each channel is for one value of Bob's in X."""
    pairs = zip(found.programme.channels, found.attack.factors, strict=True)
    halves = (np.concatenate(channel.key_maps[0]) @ factor for channel, factor in pairs)
    root = np.hstack([kron(half, np.array([[1], [(-1) ** at]])) for at, half in enumerate(halves)])
    return root @ root.conj().T / np.vdot(root, root).real


def _bounds(
    programme: Programme, target: Target, low: Array, high: Array, tol: float, method: str
) -> _Bounds:
    found = solved(programme, target, tol / 10, qre=method == "qre")
    scores = found.scores
    offset = _best_offset(scores.bits, low, high) if target.room.any() else 0.0
    bits = scores.bits - offset
    terms = np.append(np.minimum(bits * low, bits * high), offset)
    lower = max(float(terms.sum() - SUM_ERROR * abs(terms).sum()), 0.0)

    # The scores price what the attack misses. Twice that covers a minimum that moves as the
    # square root of the data.
    probabilities = found.programme.probabilities(found.attack)
    misses = abs(probabilities - probabilities.clip(low, high))
    upper = found.entropies.sum() / math.log(2)
    upper += 2 * abs(bits) @ misses + 1e-10 * target.scale
    give = float((bits * target.spreads) ** 2 @ (1 / target.costs))
    misses *= inverse_ceilings(target)
    return _Bounds(lower, float(upper), give, offset, found, misses)


def _best_offset(bits: Array, low: Array, high: Array) -> float:
    """Return the score at which the worst probabilities that sum to 1 turn from high to low.

    Measured from it, the scores' least sum over the intervals is that over those probabilities.
    """
    order = np.argsort(bits)
    turn = np.searchsorted(np.cumsum((high - low)[order]), 1 - low.sum())
    return float(bits[order[min(turn, len(bits) - 1)]])


def _with_tests(experiment: Experiment) -> tuple[Experiment, float]:
    """Return the experiment to pose, and the factor that takes its entropy to the rate's.

    A vanishing share of tests shows what any other share does. So half of the rounds are posed as
    tests, and all intensities as equally common. A relay's recorded rounds in X are tests already.
    """
    if experiment.test_fraction is not None:
        return experiment, experiment.gain
    source = experiment.source.evenly() if experiment.source else None
    tested = 0.0 if experiment.protocol.relay and experiment.record else 0.5
    posed = replace(experiment, source=source, test_fraction=tested, key_intensities=[0])
    return posed, experiment.gain * len(experiment.tables) / (1 - tested)


def _certificate(
    experiment: Experiment,
    programme: Programme,
    scores: Scores,
    offset: float,
    data: dict[str, Any],
    claim: dict[str, float],
) -> Certificate:
    if record := symmetric_record(experiment):
        # The file states every symbol, each with the score of its orbit.
        symbols, orbits = experiment.symbols(experiment.test_fraction or 0), programme.symbols.names
        places = [orbits.index(record(name)) for name in symbols.names]  # type: ignore[arg-type]
        scores = scores._replace(bits=scores.bits[places])
        data = data | dict.fromkeys(["low", "high"], symbols.total(experiment.frequencies).tolist())
        programme = replace(programme, symbols=symbols)
    problem = {"experiment": stated(experiment, programme)} | data
    proof = {"scores": scores.bits.tolist(), "offset": offset} | scores.entry()
    return Certificate(files.document(files.LIMIT, claim, problem, proof))
