"""Asymptotic rates, with the decoy analysis inside the one programme: a plan's limit β → 0."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InfeasibleError
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.result import KeyRate
from qdds.qkd.tradeoff.programme import Programme, stated
from qdds.qkd.tradeoff.scores import Scores, Solved, solved
from qdds.qkd.tradeoff.slack import ROUNDING
from qdds.qkd.tradeoff.solve import inverse_ceilings
from qdds.qkd.tradeoff.target import Target

_MISFIT = 1e-5
"""The most by which an attack may miss a frequency, beside its ceiling."""


def bound_experiment(experiment: Experiment, tol: float, method: str) -> KeyRate:
    """Bound the rate of an experiment, over all attacks on all its kinds of pulse."""
    posed, weight, leak = *_with_tests(experiment), experiment.leak
    programme = Programme.of(posed, posed.test_fraction or 0.0)
    low = high = programme.frequencies
    if posed.measured:
        shares = posed.probabilities[:, None, None]
        low, high = (programme.symbols.total(shares * end) for end in posed.intervals)
    target = Target.exact(programme, low, high)
    found = solved(programme, target, tol / 10, qre=method == "qre")
    probabilities, scores = found.programme.probabilities(found.attack), found.scores
    misses = abs(probabilities - probabilities.clip(low, high))
    if (misses * inverse_ceilings(target)).max() > _MISFIT:
        worst = programme.symbols.names[(misses * inverse_ceilings(target)).argmax()]
        raise InfeasibleError(
            f"no attack gives these frequencies, least of all that of {worst!r}; check the "
            "intensities, and give measured data as counts"
        )
    terms = scores.bits * low * (scores.bits > 0) + scores.bits * high * (scores.bits < 0)
    entropy = max(float(terms.sum() - ROUNDING * abs(terms).sum()), 0.0)
    lower = weight * entropy * (1 - ROUNDING) - leak * (1 + ROUNDING)

    # The scores price what the attack misses. Twice that covers a minimum that moves as the
    # square root of the data.
    reached = found.entropies.sum() / math.log(2)
    reached += 2 * abs(scores.bits) @ misses + 1e-10 * target.scale
    upper = weight * max(float(reached), entropy) - leak
    data = {"low": low.tolist(), "high": high.tolist(), "weight": weight, "leak": leak}
    claim = {"entropy": entropy, "rate": lower}
    certify = partial(_certificate, posed, programme, scores, data, claim)
    return KeyRate(lower, upper, leak, _state(posed, found), found.iterations, certify)


def _state(experiment: Experiment, found: Solved) -> Array:
    """Return the state that the signals' channel makes, on the levels that were described."""
    apparatus, programme = experiment.protocol.apparatus, found.programme
    last = len(programme.kinds) - 1
    pairs = zip(programme.posed, found.attack.factors, strict=True)
    factor = np.hstack([factor for corner, factor in pairs if corner.kind == last])
    factor = factor.reshape(len(programme.kinds[last].corners.parts), -1, factor.shape[1])
    described = factor[: apparatus.inputs, : apparatus.outputs]
    return apparatus.shared_state(described.reshape(-1, factor.shape[2]))


def _with_tests(experiment: Experiment) -> tuple[Experiment, float]:
    """Return the experiment to pose, and the factor that takes its entropy to the rate's.

    A vanishing share of tests shows what any other share does. So half of the rounds are posed as
    tests, and all intensities as equally common.
    """
    if experiment.test_fraction is not None:
        return experiment, 1.0
    source = experiment.source.evenly() if experiment.source else None
    posed = replace(experiment, source=source, test_fraction=0.5, key_intensities=[0])
    return posed, 2.0 * len(experiment.tables)


def _certificate(
    experiment: Experiment,
    programme: Programme,
    scores: Scores,
    data: dict[str, Any],
    claim: dict[str, float],
) -> Certificate:
    problem = {"experiment": stated(experiment, programme.symbols)} | data
    proof = {"scores": scores.bits.tolist()} | scores.entry()
    return Certificate(files.document(files.LIMIT, claim, problem, proof))
