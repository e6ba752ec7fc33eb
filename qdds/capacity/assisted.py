"""The entanglement-assisted classical capacity."""

from typing import Any

import numpy as np

from qdds import model
from qdds.capacity.energy import as_hamiltonian, budget, is_limited
from qdds.capacity.limits import as_affordable_channel
from qdds.model.bounds import Bounds, between, certify
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import surprisal
from qdds.quantum.feasible import interior_points, nearest_state
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, highest, inner


def entanglement_assisted(
    channel: ChannelLike,
    *,
    hamiltonian: OperatorLike | None = None,
    energy: float | None = None,
    tol: float = 1e-8,
) -> Bounds:
    """Return C_E, the greatest S(rho) + S(N(rho)) - S(N^c(rho)) over input states.

    Parameters
    ----------
    channel : Channel, list of Kraus operators, Choi matrix or QuTiP superoperator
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
    channel = as_affordable_channel(channel)
    levels, basis = np.zeros(channel.input.side), np.eye(channel.input.side)
    if is_limited(hamiltonian, energy):
        levels, basis = np.linalg.eigh(as_hamiltonian(hamiltonian, channel.input.side))
    limit = budget(levels, energy)
    basis, excess = basis[:, limit.allowed], np.diag(limit.excess)
    used = Channel(channel.kraus @ basis).minimal()
    identity = np.eye(used.input.side)

    rho = model.state(used.input.side)
    affordable = [model.expectation(excess, rho) <= 0] if excess.any() else []

    def gradient(state: Any) -> Any:
        kept = surprisal(identity[None], state) + surprisal(used.kraus, state)
        return kept - surprisal(used.kraus.swapaxes(0, 1), state)

    def bound(result: model.Result) -> Bounds:
        state = nearest_state(result[rho])
        share = limit.afford(state.diagonal().real)
        state = (1 - share) * state + share * np.diag(identity[0])
        price = sum(max(result.dual(constraint), 0.0) for constraint in affordable)
        points = interior_points(result[rho])
        upper = min(highest(gradient(point) - price * excess) for point in points)
        best = channel.input.export(basis @ state @ dagger(basis))
        return between(inner(gradient(state), state), upper, best, "convex program", least=0)

    return certify(model.mutual_information(rho, used), affordable, bound, tol=tol, maximize=True)
