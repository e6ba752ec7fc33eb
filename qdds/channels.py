"""The usual channels by name, and `Channel` for any other."""

from collections.abc import Callable
from math import comb

import numpy as np

from qdds.errors import InputError
from qdds.quantum.channel import Channel, as_channel, mixture, tensor
from qdds.quantum.operators import as_count, as_number

__all__ = [
    "NAMED",
    "Channel",
    "amplitude_damping",
    "as_channel",
    "bit_flip",
    "dephasing",
    "depolarizing",
    "erasure",
    "generalized_amplitude_damping",
    "identity",
    "mixture",
    "pauli",
    "pure_loss",
    "tensor",
]

MAX_DIM = 64
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def identity(dim: int = 2) -> Channel:
    """The noiseless channel."""
    return Channel([np.eye(as_count(dim, "dim", 1, MAX_DIM))])


def depolarizing(p: float, dim: int = 2) -> Channel:
    """rho -> (1 - p) rho + p I/dim."""
    p, dim = as_number(p, "p", 0, 1), as_count(dim, "dim", 1, MAX_DIM // 2)
    replacements = np.sqrt(p / dim) * np.eye(dim * dim).reshape(-1, dim, dim)
    return Channel([np.sqrt(1 - p) * np.eye(dim), *replacements]).minimal()


def dephasing(p: float, dim: int = 2) -> Channel:
    """rho -> (1 - p) rho + p diag(rho); a qubit's phase flips with probability p/2."""
    p, dim = as_number(p, "p", 0, 1), as_count(dim, "dim", 1, MAX_DIM)
    projectors = [np.sqrt(p) * np.diag(level) for level in np.eye(dim)]
    return Channel([np.sqrt(1 - p) * np.eye(dim), *projectors]).minimal()


def pauli(px: float, py: float, pz: float) -> Channel:
    """Apply X, Y or Z to a qubit, with these probabilities."""
    errors = [as_number(p, name, 0, 1) for p, name in ((px, "px"), (py, "py"), (pz, "pz"))]
    if sum(errors) > 1 + 1e-12:
        raise InputError(f"px + py + pz must be at most 1, but is {sum(errors):.12g}")
    return Channel(np.sqrt([max(1 - sum(errors), 0), *errors])[:, None, None] * PAULIS)


def bit_flip(p: float) -> Channel:
    """Apply X to a qubit with probability p."""
    return pauli(as_number(p, "p", 0, 1), 0, 0).minimal()


def amplitude_damping(gamma: float) -> Channel:
    """A qubit's level 1 decays to level 0 with probability gamma."""
    gamma = as_number(gamma, "gamma", 0, 1)
    return Channel([[[1, 0], [0, np.sqrt(1 - gamma)]], [[0, np.sqrt(gamma)], [0, 0]]])


def generalized_amplitude_damping(gamma: float, excitation: float) -> Channel:
    """Amplitude damping towards the state diag(1 - excitation, excitation)."""
    excitation = as_number(excitation, "excitation", 0, 1)
    decay = amplitude_damping(gamma).kraus
    return Channel([*np.sqrt(1 - excitation) * decay, *np.sqrt(excitation) * decay[:, ::-1, ::-1]])


def erasure(p: float, dim: int = 2) -> Channel:
    """With probability p, replace the state by a flag: the output's extra, last level."""
    p, dim = as_number(p, "p", 0, 1), as_count(dim, "dim", 1, MAX_DIM)
    flag = np.eye(dim + 1)[dim]
    erasures = [np.sqrt(p) * np.outer(flag, level) for level in np.eye(dim)]
    return Channel([np.sqrt(1 - p) * np.eye(dim + 1, dim), *erasures])


def pure_loss(transmittance: float, cutoff: int) -> Channel:
    """A lossy optical mode with 0 to `cutoff` photons, each kept with this probability."""
    eta = as_number(transmittance, "transmittance", 0, 1)
    levels = as_count(cutoff, "cutoff", 1, MAX_DIM - 1) + 1
    kraus = np.zeros((levels, levels, levels))
    for sent in range(levels):
        for lost in range(sent + 1):
            probability = comb(sent, lost) * eta ** (sent - lost) * (1 - eta) ** lost
            kraus[lost, sent - lost, sent] = np.sqrt(probability)
    return Channel(kraus)


NAMED: dict[str, Callable[..., Channel]] = {
    "identity": identity,
    "depolarizing": depolarizing,
    "dephasing": dephasing,
    "bit_flip": bit_flip,
    "pauli": pauli,
    "amplitude_damping": amplitude_damping,
    "generalized_amplitude_damping": generalized_amplitude_damping,
    "erasure": erasure,
    "pure_loss": pure_loss,
}
"""The channels that the command line and scan files can name."""


def __dir__() -> list[str]:
    return sorted(__all__)
