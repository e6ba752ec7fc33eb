"""What any quantum devices can do in a Bell test, bounded by the NPA hierarchy.

A table is `p[a, b, x, y]`: the probability of the outcomes a and b, given the settings x and y.
"""

from qdds.bell.bounds import guessing_probability, quantum_bound

__all__ = ["guessing_probability", "quantum_bound"]


def __dir__() -> list[str]:
    return sorted(__all__)
