"""The classical capacity of a channel."""

from functools import partial

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.capacity import additive, converse
from qdds.capacity.assisted import mutual_information
from qdds.capacity.breaking import entanglement_breaking
from qdds.capacity.degrading import trimmed
from qdds.capacity.ensembles import holevo_slope, starting_ensembles
from qdds.capacity.inputs import Inputs
from qdds.capacity.ledger import Capacity, Ledger
from qdds.model.bounds import computes
from qdds.model.expression import Image
from qdds.model.maps import MAX_SIDE
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import surprisal
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger


@computes("Classical capacity", "bits per use")
def classical(
    channel: ChannelLike,
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    exhaustive: bool = False,
    tol: float = 1e-8,
) -> Capacity:
    """Bound the classical capacity, for which no general formula is known.

    `value` and `lower` are the Holevo quantity of the best ensemble that a local search found,
    returned as `probabilities` and `states`. `upper` holds for entangled codewords too, and
    `method` names the bound that gave it. The arguments are those of `quantum`, and the input may
    have dimension up to 256.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.classical(qdds.channels.erasure(0.25)).lower, 6)
    0.75
    """
    inputs = Inputs.of(channel, hamiltonian, energy)
    ledger = Ledger(inputs, tol, exhaustive)
    channel, tol = Channel(trimmed(inputs.channel.kraus)), ledger.tol
    ledger.limit("dimension", np.log2(min(channel.kraus.shape[1:])))
    ledger.attempt("unital qubit", lambda: additive.unital_qubit(channel))
    ledger.attempt("depolarizing", lambda: additive.depolarizing(channel))
    _search_ensembles(ledger, channel.kraus)

    ledger.attempt("classical input", lambda: additive.classical_input(inputs, channel, tol))
    ledger.attempt("entanglement breaking", lambda: entanglement_breaking(channel, tol))
    if inputs.is_limited:
        ledger.attempt("input entropy", lambda: _entropy(inputs, np.eye(inputs.side)[None], tol))
    ledger.attempt("output entropy", lambda: _entropy(inputs, channel.kraus, tol))
    ledger.attempt("entanglement-assisted", lambda: mutual_information(inputs, tol).upper)
    ledger.attempt("semidefinite", lambda: converse.beta(inputs.channel, tol))
    if converse.is_small(channel):
        ledger.attempt("geometric", lambda: converse.geometric(channel, converse.beta_size, tol))
    return ledger.result()


def _search_ensembles(ledger: Ledger, kraus: Array) -> None:
    inputs, holevo = ledger.inputs, holevo_slope(kraus)
    starts = starting_ensembles(inputs.side)
    vectors = inputs.search(holevo, starts, ledger.upper - ledger.tol / 100)
    weights = (np.abs(vectors) ** 2).sum(axis=0)
    # Dropping a weak signal must not raise the mean energy.
    used = weights > (0 if inputs.is_limited else 1e-12)
    vectors, weights = vectors[:, used] / np.sqrt(weights[used].sum()), weights[used]
    signals = (vectors / np.linalg.norm(vectors, axis=0)).T
    ledger.achieve(
        "Holevo ensemble",
        holevo(vectors)[0],
        vectors @ dagger(vectors),
        probabilities=weights / weights.sum(),
        states=[inputs.export(np.outer(signal, signal.conj())) for signal in signals],
    )


def _entropy(inputs: Inputs, kraus: Array, tol: float) -> float | None:
    """Bound the greatest entropy of an image of the input."""
    if kraus.shape[1] > MAX_SIDE:
        return None

    def function(rho: model.Expression) -> model.Expression:
        return model.entropy(Image(rho, kraus, kraus.shape[1:2]))

    return inputs.maximum(function, partial(surprisal, kraus), tol).upper
