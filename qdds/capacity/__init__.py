"""Channel capacities in bits per use, each with an interval that holds the truth."""

from collections.abc import Callable

from qdds.capacity.assisted import entanglement_assisted
from qdds.capacity.coherent import quantum
from qdds.capacity.diamond import diamond_distance
from qdds.capacity.holevo import classical, classical_quantum
from qdds.model import Bounds

__all__ = [
    "KINDS",
    "classical",
    "classical_quantum",
    "diamond_distance",
    "entanglement_assisted",
    "quantum",
]

KINDS: dict[str, Callable[..., Bounds]] = {
    "entanglement_assisted": entanglement_assisted,
    "quantum": quantum,
    "classical": classical,
}
"""The capacities of one channel, as the command line and scan files name them."""


def __dir__() -> list[str]:
    return sorted(__all__)
