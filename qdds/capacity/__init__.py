"""Channel capacities in bits per use, each with an interval that holds the truth."""

from collections.abc import Callable

from qdds.capacity.assisted import entanglement_assisted
from qdds.capacity.coherent import private, quantum
from qdds.capacity.diamond import diamond_distance
from qdds.capacity.distillation import two_way
from qdds.capacity.divergence import relative_entropy
from qdds.capacity.holevo import classical
from qdds.capacity.ledger import Capacity
from qdds.capacity.signals import classical_quantum

__all__ = [
    "KINDS",
    "Capacity",
    "classical",
    "classical_quantum",
    "diamond_distance",
    "entanglement_assisted",
    "private",
    "quantum",
    "relative_entropy",
    "two_way",
]

KINDS: dict[str, Callable[..., Capacity]] = {
    "entanglement_assisted": entanglement_assisted,
    "quantum": quantum,
    "classical": classical,
    "private": private,
    "two_way": two_way,
}
"""The capacities of one channel, as the command line and scan files name them."""


def __dir__() -> list[str]:
    return sorted(__all__)
