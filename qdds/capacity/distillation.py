"""The quantum capacity with free classical communication in both directions."""

from functools import partial

import numpy as np

from qdds.arrays import Array
from qdds.capacity import converse
from qdds.capacity.assisted import mutual_information
from qdds.capacity.coherent import search_coherent
from qdds.capacity.degrading import trimmed
from qdds.capacity.inputs import Inputs, slope_of
from qdds.capacity.ledger import Capacity, Ledger
from qdds.capacity.squashing import squashed
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import coherent_gradient, surprisal
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, inner


def two_way(
    channel: ChannelLike,
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    exhaustive: bool = False,
    tol: float = 1e-8,
) -> Capacity:
    """Bound the ebits a use that a channel gives, with free classical communication both ways.

    The arguments are those of `quantum`, and the input may have dimension up to 256.

    Examples
    --------
    >>> import qdds
    >>> result = qdds.capacity.two_way(qdds.channels.amplitude_damping(0.3))
    >>> round(result.lower, 4), round(result.upper, 4)
    (0.4495, 0.6033)
    """
    inputs = Inputs.of(channel, hamiltonian, energy)
    ledger = Ledger("Two-way quantum capacity", inputs, tol, exhaustive)
    kraus, tol = trimmed(inputs.channel.kraus), ledger.tol
    ledger.limit("dimension", np.log2(min(kraus.shape[1:])))
    search_coherent(ledger)
    rates = {"reverse coherent information": partial(_reverse_gradient, kraus)}
    if len(branches := converse.branches(inputs.channel)) > 1:
        rates["hashing by branch"] = partial(_branch_gradient, branches)
    for name, gradient in rates.items():
        factor = inputs.search(function := slope_of(gradient), [np.eye(inputs.side)], ledger.upper)
        ledger.achieve(name, function(factor)[0], factor @ dagger(factor))

    ledger.attempt("entanglement-assisted", lambda: mutual_information(inputs, tol).upper / 2)
    if converse.is_small(channel := Channel(kraus)):
        rains = converse.rains_size
        ledger.attempt("max-Rains", lambda: converse.log_size(channel, rains, tol))
        ledger.attempt(
            "geometric Rains", lambda: converse.geometric(channel, rains, exhaustive, tol)
        )
    ledger.attempt("squashed entanglement", lambda: squashed(inputs, kraus, tol))
    return ledger.result()


def _reverse_gradient(kraus: Array, state: Array) -> Array:
    """Return G, where S(rho) - S(N^c(rho)) is tr(G rho)."""
    return surprisal(np.eye(len(state))[None], state) - surprisal(kraus.swapaxes(0, 1), state)


def _branch_gradient(branches: list[tuple[float, Channel]], state: Array) -> Array:
    """The receiver says which branch acted. Each is then hashed the better way, or thrown away."""
    total = np.zeros_like(state)
    for probability, branch in branches:
        ways = [way(branch.kraus, state) for way in (coherent_gradient, _reverse_gradient)]
        total = total + probability * max(0 * state, *ways, key=partial(inner, state))
    return total
