"""Remembering what depends only on a problem's operators, from one point of a scan to the next.

The key is the exact content of the arguments, and the function is called on arrays rebuilt from
that key. So a result is the same to the last bit whether it was remembered or not, whatever came
before it, and it shares no memory with a caller's arrays.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from qdds.kernels import time_budget
from qdds.qkd.stack import Stack

Function = TypeVar("Function", bound=Callable[..., Any])

_LARGEST = 1 << 17
"""Bytes of arguments. Beyond this the solve costs far more than any preparation."""
_ENTRIES = 16
"""For each function. A scan moves on steadily, and seldom returns to what it left long ago."""


def remembered(function: Function) -> Function:
    """Keep the latest results of a pure function. They are shared, so leave them unchanged.

    Its arguments are positional. Each is an array or a `Stack`, or is hashable and no tuple. Those
    that hold arrays state their size as `nbytes`.
    """

    @lru_cache(maxsize=_ENTRIES)
    def by_key(may_interpret: bool, *keys: Any) -> Any:
        return function(*map(_thawed, keys))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        keys, size = [], 0
        for argument in arguments:
            size += getattr(argument, "nbytes", 0)
            if size > _LARGEST:
                return function(*arguments)
            keys.append(_frozen(argument))
        # A kernel that ran uncompiled may have rounded differently.
        return by_key(time_budget.left() > 0, *keys)

    return cast(Function, call)


def _frozen(argument: Any) -> Any:
    if type(argument) is Stack:
        return Stack, _frozen(argument.entries), argument.side
    if type(argument) is np.ndarray:
        return np.ndarray, argument.tobytes(), argument.dtype, argument.shape
    return argument


def _thawed(key: Any) -> Any:
    if type(key) is not tuple:
        return key
    if key[0] is Stack:
        return Stack(*map(_thawed, key[1:]))
    return np.frombuffer(key[1], key[2]).reshape(key[3]).copy()
