"""The time limit of a solve. It leaves out the compilation of kernels, which a first solve pays.

Every loop that can take long calls `check`, and the solver catches `TimeIsUpError` where it has a
best point to return.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from numba.core import event

_SLOWEST_RATE = 2e9
"""Operations a second, in a dense factorisation with pivoting."""
_GRACE = 1.0

_left: ContextVar[Callable[[], float]] = ContextVar("left", default=lambda: math.inf)


class TimeIsUpError(Exception):
    """The time limit has passed."""


@contextmanager
def countdown(seconds: float | None) -> Iterator[None]:
    """Set the limit for what runs within."""
    if seconds is None:
        yield
        return
    deadline = time.perf_counter() + seconds
    with event.install_listener("numba:compiler_lock", event.TimingListener()) as compiling:
        token = _left.set(
            lambda: deadline + (compiling.duration if compiling.done else 0) - time.perf_counter()
        )
        try:
            yield
        finally:
            _left.reset(token)


def left() -> float:
    """Return the seconds until the limit: infinite if there is none, and negative after it."""
    return _left.get()()


def check() -> None:
    """Raise `TimeIsUpError` if the limit has passed."""
    if left() < 0:
        raise TimeIsUpError


def affords(operations: float) -> bool:
    """Return whether a dense computation that a solve can do without would end in time."""
    return operations / _SLOWEST_RATE < left() + _GRACE
