"""Plots of scans, capacities, keys and the solver's progress. Each returns its matplotlib axes."""

from qdds.plot.results import bounds, convergence, key_against_time, key_lengths, sensitivity
from qdds.plot.scans import curves, heatmap

__all__ = [
    "bounds",
    "convergence",
    "curves",
    "heatmap",
    "key_against_time",
    "key_lengths",
    "sensitivity",
]


def __dir__() -> list[str]:
    return sorted(__all__)
