"""Lists of matrices in a file, whose index may be an array's first axis or its last."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np

from qdds.arrays import as_array, coarseness
from qdds.errors import InputError

AXIS = "stack_axis"
"""The variable with which a file says "first" or "last"."""

Made = TypeVar("Made")
Lists = list[list[Any]]


def from_stacks(
    variables: Mapping[str, Any],
    names: Sequence[str],
    matlab: bool,
    make: Callable[..., Made],
    same: Callable[[Made, Made], bool] = lambda one, other: False,
) -> Made:
    """Return `make` of the lists of matrices called `names`.

    MATLAB stacks matrices on the last axis, but SciPy's `savemat` keeps NumPy's first. So a MATLAB
    file is read both ways, and is refused if that gives two results that are not the `same`.
    """
    axes = _axes(variables, matlab)
    readings = product(*(_readings(variables[name], name, axes) for name in names))
    found, faults = [], []
    for lists in readings:
        try:
            found.append(make(*lists))
        except InputError as fault:
            faults.append(fault)
    if not found:
        first, last = str(faults[-1]), str(faults[0])
        both = f"with matrices stacked on the last axis, {last}; on the first, {first}"
        raise InputError(last if first == last else both)
    if not all(same(found[0], other) for other in found[1:]):
        raise InputError(
            f"the matrices of {' or '.join(names)} could be stacked on the first axis, as in "
            f"NumPy, or on the last, as in MATLAB, and the two differ. Which is meant? Add the "
            f"variable {AXIS} = 'first' or 'last', or save a cell array"
        )
    return found[0]


def _axes(variables: Mapping[str, Any], matlab: bool) -> tuple[int, ...]:
    if AXIS not in variables:
        return (2, 0) if matlab else (0,)
    word = str(variables[AXIS]).strip().lower()
    if word not in ("first", "last"):
        raise InputError(f"{AXIS} must be the text 'first' or 'last'")
    return (0,) if word == "first" else (2,)


def _readings(value: Any, name: str, axes: tuple[int, ...]) -> Lists:
    """Return each list of matrices that a cell array, a stack or a single matrix may mean."""
    if getattr(value, "dtype", None) == np.dtype(object):
        return [list(value.ravel(order="F"))]
    array = as_array(value, name)
    array = value if isinstance(value, np.ndarray) and coarseness(value) > 1 else array
    if array.ndim != 3:
        return [[array] if array.size else []]
    stacks = [np.moveaxis(array, axis, 0) for axis in axes]
    return [
        list(stack) for stack in (stacks[:1] if np.array_equal(stacks[0], stacks[-1]) else stacks)
    ]
