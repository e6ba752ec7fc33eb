"""The quantum and the private capacity, which share most of their bounds."""

from functools import partial

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.capacity import converse
from qdds.capacity.assisted import mutual_information
from qdds.capacity.degrading import EXACT, Degrading, degrade, trimmed
from qdds.capacity.diamond import continuity
from qdds.capacity.inputs import Inputs, slope_of
from qdds.capacity.ledger import Capacity, Ledger
from qdds.capacity.mixtures import degradable_mixture
from qdds.capacity.rains import rains_information
from qdds.model.bounds import Bounds, computes
from qdds.model.expression import Image
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import coherent_gradient, surprisal
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, inner
from qdds.quantum.search import random_factors

_CLEAR_OF_ZERO = 1e-6
_MAX_ENSEMBLE_INPUT = 8


@computes("Quantum capacity", "bits per use")
def quantum(
    channel: ChannelLike,
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    exhaustive: bool = False,
    tol: float = 1e-8,
) -> Capacity:
    """Return the quantum capacity, or an interval that holds it.

    It is exact for a degradable channel and 0 for an antidegradable one. Otherwise `value` and
    `lower` are the best coherent information that a local search found, at the input `state`,
    and `method` names the bound that gave `upper`. `bounds` lists all that were tried.

    Parameters
    ----------
    channel, hamiltonian, energy, tol
        As in `entanglement_assisted`. The input may have dimension up to 256.
    exhaustive : bool
        Work out every bound that applies, in full and even after the interval has closed.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.quantum(qdds.channels.amplitude_damping(0.36)).value, 6)
    0.227156
    """
    ledger = Ledger(Inputs.of(channel, hamiltonian, energy), tol, exhaustive)
    _shared_bounds(ledger, is_private=False)
    channel = Channel(trimmed(ledger.inputs.channel.kraus))
    if converse.is_small(channel):
        ledger.attempt("max-Rains", lambda: converse.log_size(channel, converse.rains_size, tol))
        ledger.attempt(
            "Rains information", lambda: rains_information(channel, exhaustive, ledger.tol)
        )
    return ledger.result()


@computes("Private capacity", "bits per use")
def private(
    channel: ChannelLike,
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    exhaustive: bool = False,
    tol: float = 1e-8,
) -> Capacity:
    """Bound the capacity for classical bits that the environment cannot learn.

    It is the quantum capacity if the channel is degradable, and never less. If an ensemble beats
    the coherent information, it is returned as `probabilities` and `states`. The arguments are
    those of `quantum`, and the input may have dimension up to 256.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.private(qdds.channels.erasure(0.25)), 6)
    0.5
    """
    ledger = Ledger(Inputs.of(channel, hamiltonian, energy), tol, exhaustive)
    _shared_bounds(ledger, is_private=True)
    if ledger.is_open and ledger.inputs.side <= _MAX_ENSEMBLE_INPUT:
        _search_ensembles(ledger)
    return ledger.result()


def search_coherent(ledger: Ledger) -> None:
    """Record the best coherent information that a local search finds."""
    inputs, side = ledger.inputs, ledger.inputs.side
    kraus = trimmed(inputs.channel.kraus)
    function, count = slope_of(partial(coherent_gradient, kraus)), 1 if len(kraus) > 256 else 8
    starts = [np.eye(side), *random_factors(side, range(side, 1, -1) or [1], count)]
    factor = inputs.search(function, starts, ledger.upper)
    rate = function(factor)[0]
    # A pure input has no coherent information, so the capacity is never negative.
    if rate < 1e-13:
        rate, factor = 0.0, np.eye(side, 1)
    ledger.achieve("coherent information", rate, factor @ dagger(factor))


def _shared_bounds(ledger: Ledger, is_private: bool) -> None:
    """Try the bounds that hold for both capacities.

    The private information is a coherent information less the mean of others. So a bound that
    rests on a nearby channel pays for the distance in two more entropies.
    """
    inputs, tol, more = ledger.inputs, ledger.tol, 2 * is_private
    kraus = trimmed(inputs.channel.kraus)
    environment = kraus.swapaxes(0, 1)
    ledger.limit("dimension", np.log2(min(kraus.shape[1:])))

    # A degradable channel's coherent information is concave, and so nowhere negative.
    middle = np.trace(coherent_gradient(kraus, np.eye(inputs.side) / inputs.side)).real
    if (middle > -_CLEAR_OF_ZERO or ledger.exhaustive) and (
        degrading := degrade(kraus, environment, tol)
    ):
        found = _nearly_degradable(inputs, kraus, degrading, tol)
        cost = continuity(degrading.error, len(kraus))
        ledger.limit("degradability", found.upper + (1 + more) * cost)
        if degrading.error <= EXACT:
            rate = inner(coherent_gradient(kraus, found.state), found.state)
            ledger.achieve("coherent information", rate, found.state)
            ledger.theorem = "degradable"
    if not ledger.theorem:
        search_coherent(ledger)

    may_vanish = ledger.lower < _CLEAR_OF_ZERO and not ledger.theorem
    if (may_vanish or ledger.exhaustive) and (reverse := degrade(environment, kraus, tol)):
        cost = continuity(reverse.error, kraus.shape[1])
        ledger.limit("antidegradability", (1 + is_private) * cost)
        if reverse.error <= EXACT and may_vanish:
            ledger.theorem = "antidegradable"

    def mixture() -> float | None:
        near = degradable_mixture(inputs, kraus, np.inf if ledger.exhaustive else ledger.upper, tol)
        return near and near.capacity + (2 + more) * continuity(near.error, kraus.shape[1])

    ledger.attempt("entanglement-assisted", lambda: mutual_information(inputs, tol).upper / 2)
    ledger.attempt("degradable mixture", mixture)


def _nearly_degradable(inputs: Inputs, kraus: Array, degrading: Degrading, tol: float) -> Bounds:
    """Maximise S(N(rho)) - S(D(N(rho))).

    That is the entropy of D's environment given D's output, so it is concave and additive for any
    channel D. It is the coherent information if D degrades N exactly.
    """
    branches = degrading.kraus[:, None] @ kraus
    degraded = branches.reshape(-1, *branches.shape[2:])

    def function(rho: model.Expression) -> model.Expression:
        output = Image(rho, kraus, kraus.shape[1:2])
        dilation = degrading.kraus.reshape(-1, kraus.shape[1])
        return model.conditional_entropy(
            model.congruence(dilation, output, degrading.kraus.shape[:2])
        )

    return inputs.maximum(
        function, lambda rho: surprisal(kraus, rho) - surprisal(degraded, rho), tol
    )


def _search_ensembles(ledger: Ledger) -> None:
    """Record the best I(X:B) - I(X:E) that a local search finds over two mixed signals.

    It is the coherent information of their average, less the mean of their own.
    """
    inputs, side = ledger.inputs, ledger.inputs.side
    coherent = slope_of(partial(coherent_gradient, trimmed(inputs.channel.kraus)))

    def function(factor: Array) -> tuple[float, Array]:
        (value, slope), parts = coherent(factor), map(coherent, np.split(factor, 2, axis=1))
        values, slopes = zip(*parts, strict=True)
        return value - sum(values), slope - np.hstack(slopes)

    factor = inputs.search(function, list(random_factors(side, [2 * side], 4)), ledger.upper)
    signals = [part @ dagger(part) for part in np.split(factor, 2, axis=1)]
    weights = np.array([np.trace(signal).real for signal in signals])
    ledger.achieve(
        "private information",
        function(factor)[0],
        factor @ dagger(factor),
        probabilities=weights,
        states=[inputs.export(s / weight) for s, weight in zip(signals, weights, strict=True)],
    )
