"""Entropies of given states, and entropy problems with bounds. Entropies are in bits."""

from qdds.entropy.chains import ground_energy
from qdds.entropy.compression import rate_distortion
from qdds.entropy.estimation import maximize, nearest
from qdds.entropy.measurements import discrimination, unambiguous_discrimination
from qdds.entropy.min_entropy import conditional_min
from qdds.entropy.orders import renyi, renyi_divergence
from qdds.entropy.ppt import entanglement
from qdds.entropy.values import conditional, mutual_information, relative, von_neumann

__all__ = [
    "conditional",
    "conditional_min",
    "discrimination",
    "entanglement",
    "ground_energy",
    "maximize",
    "mutual_information",
    "nearest",
    "rate_distortion",
    "relative",
    "renyi",
    "renyi_divergence",
    "unambiguous_discrimination",
    "von_neumann",
]


def __dir__() -> list[str]:
    return sorted(__all__)
