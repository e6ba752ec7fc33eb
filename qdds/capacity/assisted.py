"""The entanglement-assisted classical capacity."""

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.capacity.inputs import Inputs
from qdds.capacity.ledger import SOURCES, Bound, Capacity
from qdds.model.bounds import Bounds, computes
from qdds.quantum.channel import ChannelLike
from qdds.quantum.entropies import surprisal
from qdds.quantum.hints import OperatorLike


@computes("Entanglement-assisted capacity", "bits per use")
def entanglement_assisted(
    channel: ChannelLike,
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    tol: float = 1e-8,
) -> Capacity:
    """Return C_E, the greatest S(rho) + S(N(rho)) - S(N^c(rho)) over input states.

    Parameters
    ----------
    channel : Channel, list of Kraus operators, Choi matrix or QuTiP superoperator
        Its input may have dimension up to 256.
    hamiltonian, energy : optional
        Allow only inputs with tr(hamiltonian rho) <= energy. A flat list is a diagonal matrix.
    tol : float
        The solver's tolerance.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.capacity.entanglement_assisted(qdds.channels.erasure(0.25)).value, 6)
    1.5
    """
    inputs, name = Inputs.of(channel, hamiltonian, energy), "entanglement-assisted"
    found = mutual_information(inputs, tol)
    value, lower, upper = (max(end, 0.0) for end in (found.value, found.lower, found.upper))
    return Capacity(
        *(value, lower, upper, inputs.export(found.state), found.method),
        bounds=(
            Bound(name, "lower", lower, SOURCES[name]),
            Bound(name, "upper", upper, SOURCES[name]),
        ),
    )


def mutual_information(inputs: Inputs, tol: float) -> Bounds:
    """Bound the greatest mutual information between a reference and the output."""
    kraus = inputs.channel.kraus

    def gradient(state: Array) -> Array:
        kept = surprisal(np.eye(inputs.side)[None], state) + surprisal(kraus, state)
        return kept - surprisal(kraus.swapaxes(0, 1), state)

    return inputs.maximum(lambda rho: model.mutual_information(rho, inputs.channel), gradient, tol)
