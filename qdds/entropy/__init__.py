"""Entropies of given states, and entropy problems with bounds. Entropies are in bits."""

from qdds.entropy.chains import ground_energy
from qdds.entropy.compression import rate_distortion
from qdds.entropy.conditional_orders import conditional_renyi
from qdds.entropy.estimation import maximize, nearest
from qdds.entropy.hypotheses import hypothesis_testing
from qdds.entropy.measured import measured_relative
from qdds.entropy.measurements import discrimination, unambiguous_discrimination
from qdds.entropy.min_entropy import conditional_min
from qdds.entropy.orders import renyi, renyi_divergence
from qdds.entropy.ppt import entanglement, rains
from qdds.entropy.values import conditional, mutual_information, relative, von_neumann

__all__ = [
    "conditional",
    "conditional_min",
    "conditional_renyi",
    "discrimination",
    "entanglement",
    "ground_energy",
    "hypothesis_testing",
    "maximize",
    "measured_relative",
    "mutual_information",
    "nearest",
    "rains",
    "rate_distortion",
    "relative",
    "renyi",
    "renyi_divergence",
    "unambiguous_discrimination",
    "von_neumann",
]


def __dir__() -> list[str]:
    return sorted(__all__)
