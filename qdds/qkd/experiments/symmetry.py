"""Rounds that a symmetry of standard BB84 exchanges.

If it keeps the frequencies too, Eve loses nothing by an attack that has it. Such rounds may then
share a symbol, which leaves a programme with as few as a fifth of the unknowns.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.symbols import Record

_FLIPS = [(0, 1, 2, 3), (1, 0, 2, 3), (0, 1, 3, 2), (1, 0, 3, 2)]
_SWAPS = [(*flip[2:], *flip[:2]) for flip in _FLIPS]
"""Together, the images of H, V, D and A under each rotation and reflection that permutes them."""


def symmetric_record(experiment: Experiment) -> Record | None:
    """Return one name for the rounds of each orbit, if every state and outcome has a frequency."""
    devices, tables = experiment.devices, experiment.tables
    if not devices or experiment.record or experiment.measured or experiment.tolerances:
        return None
    is_even, rest = devices.p_z == devices.p_z_bob == 0.5, range(4, tables.shape[2])
    group = [
        own
        for own in ((*images, *rest) for images in _FLIPS + _SWAPS * is_even)
        if np.allclose(tables[:, own[:4]][:, :, own], tables, rtol=1e-14, atol=0)
    ]
    swaps_bases = any(images[0] > 1 for images in group)

    def record(symbol: tuple[Any, ...]) -> Hashable:
        kind, x, y, *k = symbol
        if kind == "key":
            return (kind, "Z", "Z", *k) if swaps_bases else symbol
        return (kind, *min((images[x], images[y]) for images in group), *k)

    return record
