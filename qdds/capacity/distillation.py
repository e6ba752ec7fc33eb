"""The quantum capacity with free classical communication in both directions."""

from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from qdds.arrays import Array
from qdds.capacity import converse
from qdds.capacity.assisted import mutual_information
from qdds.capacity.coherent import search_coherent
from qdds.capacity.degrading import trimmed
from qdds.capacity.inputs import Inputs, slope_of
from qdds.capacity.ledger import Capacity, Ledger
from qdds.capacity.squashing import squashed
from qdds.model.bounds import computes
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import coherent_gradient, image, surprisal
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, inner, square_root
from qdds.quantum.search import random_factors


@computes("Two-way capacity", "bits per use")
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
    ledger = Ledger(inputs, tol, exhaustive)
    kraus, tol = trimmed(inputs.channel.kraus), ledger.tol
    ledger.limit("dimension", np.log2(min(kraus.shape[1:])))
    search_coherent(ledger)
    rates = {"reverse coherent information": partial(_reverse_gradient, kraus)}
    if len(branches := _branches(kraus)) > 1:
        rates["hashing by branch"] = partial(_branch_gradient, branches)
    for name, gradient in rates.items():
        factor = inputs.search(function := slope_of(gradient), [np.eye(inputs.side)], ledger.upper)
        ledger.achieve(name, function(factor)[0], factor @ dagger(factor))

    ledger.attempt("entanglement-assisted", lambda: mutual_information(inputs, tol).upper / 2)
    if converse.is_small(channel := Channel(kraus)):
        rains = converse.rains_size
        ledger.attempt("max-Rains", lambda: converse.log_size(channel, rains, tol))
        ledger.attempt("geometric Rains", lambda: converse.geometric(channel, rains, tol))
    ledger.attempt("squashed entanglement", lambda: squashed(inputs, kraus, tol))
    return ledger.result()


def _reverse_gradient(kraus: Array, state: Array) -> Array:
    """Return G, where S(R) - S(RB) is tr(G rho), for a channel or a branch of one."""
    passed = square_root(image(dagger(kraus), np.eye(kraus.shape[1])))
    return surprisal(passed[None], state) - surprisal(kraus.swapaxes(0, 1), state)


def _branches(kraus: Array) -> list[Array]:
    """Split the output into subspaces with little coherence between them, as erasure's flag has.

    The receiver may measure any subspaces, so a poor split only gives a poor rate.
    """
    side = kraus.shape[2]
    one, other = (image(kraus, each @ dagger(each)) for each in random_factors(side, [side], 2))
    basis = np.linalg.eigh(one)[1]
    coherences = abs(dagger(basis) @ other @ basis)
    scale = np.sqrt(np.outer(coherences.diagonal(), coherences.diagonal()))
    count, labels = connected_components(coherences > 1e-3 * scale)
    return [dagger(basis[:, labels == label]) @ kraus for label in range(count)]


def _branch_gradient(branches: list[Array], state: Array) -> Array:
    """The receiver says which branch acted. Each is then hashed the better way, or thrown away."""
    total = np.zeros_like(state)
    for branch in branches:
        ways = [way(branch, state) for way in (coherent_gradient, _reverse_gradient)]
        total = total + max(0 * state, *ways, key=partial(inner, state))
    return total
