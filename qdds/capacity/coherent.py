"""The quantum capacity."""

from functools import partial

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.capacity import converse
from qdds.capacity.assisted import entanglement_assisted
from qdds.capacity.degrading import EXACT, Degrading, degrade, trimmed
from qdds.capacity.limits import as_affordable_channel
from qdds.model.bounds import Bounds, as_tolerance, between, certify
from qdds.model.expression import Image
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import shannon, surprisal
from qdds.quantum.feasible import interior_points, nearest_state
from qdds.quantum.operators import dagger, highest, inner
from qdds.quantum.search import climb, random_factors

_CLEAR_OF_ZERO = 1e-6


def quantum(channel: ChannelLike, *, tol: float = 1e-8) -> Bounds:
    """Return the quantum capacity, or an interval that holds it.

    It is exact for a degradable channel and 0 for an antidegradable one. Otherwise `value` and
    `lower` are the best coherent information that a local search found, at the input `state`,
    and `method` names the bound that gave `upper`.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.quantum(qdds.channels.amplitude_damping(0.36)).value, 6)
    0.227156
    """
    channel, tol = as_affordable_channel(channel).minimal(), as_tolerance(tol)
    kraus, side = trimmed(channel.kraus), channel.input.side
    environment = kraus.swapaxes(0, 1)
    # A pure input has no coherent information, so the capacity is never negative.
    attained, state = 0.0, np.diag(np.eye(side)[0])
    limits = {"dimension": float(np.log2(min(kraus.shape[1:])))}

    # A degradable channel's coherent information is concave, and so nowhere negative.
    may_degrade = np.trace(_gradient(kraus, np.eye(side) / side)).real > -_CLEAR_OF_ZERO
    if may_degrade and (degrading := degrade(kraus, environment, tol)):
        best, upper = _nearly_degradable(kraus, degrading, tol)
        if degrading.error <= EXACT:
            attained = inner(_gradient(kraus, best), best)
            return between(attained, upper, channel.input.export(best), "degradable", least=0)
        limits["approximate degradability"] = upper

    starts = [np.eye(side), *random_factors(side, range(side, 1, -1) or [1])]
    factor = climb(partial(_coherent_information, kraus), starts, limits["dimension"])
    if _coherent_information(kraus, factor)[0] > 0:
        attained, state = _coherent_information(kraus, factor)[0], factor @ dagger(factor)
    state = channel.input.export(state)

    if attained < _CLEAR_OF_ZERO and (reverse := degrade(environment, kraus, tol)):
        limits["approximate antidegradability"] = _continuity(reverse.error, kraus.shape[1])
        if reverse.error <= EXACT:
            return between(0, min(limits.values()), state, "antidegradable", least=0)
    limits["entanglement-assisted"] = entanglement_assisted(channel, tol=tol).upper / 2
    if converse.is_small(Channel(kraus)):
        limits["semidefinite"] = converse.max_rains(Channel(kraus), tol)
    name = min(limits, key=limits.__getitem__)
    method = f"coherent information, up to the {name} bound"
    return between(attained, limits[name], state, method, least=0)


def _gradient(kraus: Array, state: Array) -> Array:
    """Return G, where the coherent information S(N(rho)) - S(N^c(rho)) is tr(G rho)."""
    return surprisal(kraus, state) - surprisal(kraus.swapaxes(0, 1), state)


def _coherent_information(kraus: Array, factor: Array) -> tuple[float, Array]:
    slope = _gradient(kraus, factor @ dagger(factor)) @ factor
    return float(np.vdot(factor, slope).real), slope


def _continuity(error: float, side: int) -> float:
    """Bound the change, per use, in the entropy of outputs of this side from channels so close."""
    half = min(error / 2, 1.0)
    return 2 * half * float(np.log2(side)) + (1 + half) * shannon(np.array([half, 1]) / (1 + half))


def _nearly_degradable(kraus: Array, degrading: Degrading, tol: float) -> tuple[Array, float]:
    """Maximise S(N(rho)) - S(D(N(rho))), and return the best input and a bound on the capacity.

    That is the entropy of D's environment given D's output, so it is concave and additive for any
    channel D. It is the coherent information if D degrades N exactly.
    """
    branches = degrading.kraus[:, None] @ kraus
    degraded = branches.reshape(-1, *branches.shape[2:])
    rho = model.state(kraus.shape[2])
    dilation = degrading.kraus.reshape(-1, kraus.shape[1])
    dilated = model.congruence(
        dilation, Image(rho, kraus, kraus.shape[1:2]), degrading.kraus.shape[:2]
    )

    def gradient(state: Array) -> Array:
        return surprisal(kraus, state) - surprisal(degraded, state)

    def bound(result: model.Result) -> Bounds:
        upper = min(highest(gradient(point)) for point in interior_points(result[rho]))
        state = nearest_state(result[rho])
        return between(inner(gradient(state), state), upper, state, "convex program")

    found = certify(model.conditional_entropy(dilated, given=1), [], bound, tol=tol, maximize=True)
    return found.state, found.upper + _continuity(degrading.error, len(kraus))
