"""What any quantum devices can do in a Bell test, and the randomness that a finite one certifies.

A table is `p[a, b, x, y]`: the probability of the outcomes a and b, given the settings x and y.
"""

from qdds.bell.bounds import guessing_probability, quantum_bound
from qdds.bell.randomness import random_bits

__all__ = ["guessing_probability", "quantum_bound", "random_bits"]


def __dir__() -> list[str]:
    return sorted(__all__)
