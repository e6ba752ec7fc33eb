"""Channels whose classical capacity a theorem gives, and the bound from the nearest of each kind.

Each function builds such a channel from ours, and measures the distance between them. The capacity
changes by at most two entropies' `continuity`, which is rounding if ours is of that kind.
"""

import numpy as np

from qdds.arrays import Array
from qdds.capacity.diamond import continuity, quick_diamond_bound
from qdds.capacity.inputs import Inputs
from qdds.capacity.signals import classical_quantum
from qdds.channels import PAULIS
from qdds.quantum.channel import Channel
from qdds.quantum.entropies import image, shannon
from qdds.quantum.kraus import choi_of
from qdds.quantum.operators import dagger, noise_level
from qdds.quantum.search import random_factors

MAX_CHOI_SIDE = 1024

_FAR = 0.2
"""From this distance on, a bound that needs a solve is useless."""


def unital_qubit(channel: Channel) -> float | None:
    """Such a channel's Holevo quantity is additive, and is set by its longest Bloch axis.

    A qubit channel stays completely positive when the shift of its Bloch ball is removed.
    """
    if not channel.input.side == channel.output.side == 2:
        return None
    bloch = [[np.vdot(a, channel(b)).real / 2 for b in PAULIS[1:]] for a in PAULIS[1:]]
    longest = np.linalg.norm(bloch, 2)
    shift = np.kron(np.eye(2), channel(np.eye(2)) - np.eye(2)) / 2
    capacity = 1 - shannon(np.array([1 + longest, 1 - longest]) / 2)
    return capacity + 2 * continuity(_distance(shift, channel), 2)


def depolarizing(channel: Channel) -> float | None:
    """So is that of rho -> k U rho U^H + (1 - k) I/d, for which every pure input is as good."""
    side = channel.input.side
    if not 2 < side == channel.output.side or side**2 > MAX_CHOI_SIDE:
        return None
    choi, bounds = channel.choi, []
    # U is the eigenvector that stands apart, above the others or, if k is negative, below.
    for vector in np.linalg.eigh(choi)[1].T[[0, -1]]:
        left, _, right = np.linalg.svd(vector.reshape(side, side))
        ket = (left @ right).ravel()
        kept = np.clip((np.vdot(ket, choi @ ket).real - 1) / (side**2 - 1), 1 / (1 - side**2), 1)
        nearest = kept * np.outer(ket, ket.conj()) + (1 - kept) * np.eye(side**2) / side
        capacity = np.log2(side) - shannon(kept * np.eye(side)[0] + (1 - kept) / side)
        bounds.append(capacity + 2 * continuity(_distance(choi - nearest, channel), side))
    return float(min(bounds))


def classical_input(inputs: Inputs, channel: Channel, tol: float) -> float | None:
    """So is that of a channel that measures in a basis, and sends a state for each outcome."""
    kraus, side = channel.kraus, channel.output.side
    if inputs.side * side > MAX_CHOI_SIDE:
        return None
    # Every observable of the output is then diagonal in that basis, and a generic one shows it.
    (factor,) = random_factors(side, [side], 1)
    observable = image(dagger(kraus), factor + dagger(factor))
    basis = np.eye(inputs.side) if inputs.is_limited else np.linalg.eigh(observable)[1]
    blocks = choi_of(kraus @ basis).reshape(inputs.side, side, inputs.side, side)
    coherences = blocks * (1 - np.eye(inputs.side))[:, None, :, None]
    error = _distance(coherences.reshape(inputs.side * side, -1), channel)
    if error > _FAR:
        return None
    signals = np.einsum("iaib->iab", blocks)
    found = classical_quantum(signals, hamiltonian=inputs.limit.excess, energy=0, tol=tol)
    return found.upper + 2 * continuity(error, side)


def _distance(difference: Array, channel: Channel) -> float:
    dims = (channel.input.side, channel.output.side)
    return quick_diamond_bound(difference, dims) + noise_level(len(difference))
