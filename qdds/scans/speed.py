"""The column `bits_per_second`, of a built-in protocol that is given a `clock_rate`."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

from qdds.scans.grid import Grid

COLUMN = "bits_per_second"


def clock_rates(function: Callable[..., Any], grid: Grid, fixed: Mapping[str, Any]) -> list[float]:
    """Return the clock rate at each point, or nothing if the scan has no such column.

    What a function of one's own means by that name is unknown, so it gets none.
    """
    while isinstance(function, partial):
        fixed, function = {**function.keywords, **fixed}, function.func
    if not (getattr(function, "__module__", None) or "").startswith("qdds."):
        return []
    if "clock_rate" not in grid.axes and fixed.get("clock_rate") is None:
        return []
    values = grid.axes.get("clock_rate", [fixed.get("clock_rate")])
    rates = [float(value) if isinstance(value, Real) else math.nan for value in values]
    stride = grid.strides.get("clock_rate", 1)
    return [rates[index // stride % len(rates)] for index in range(grid.size)]
