"""How much work this process may still do in uncompiled kernels.

Compiling the kernels of a solve takes a hundred times longer than a small solve does without them.
So a kernel that is not in the cache runs uncompiled, until the process shows that it has real work.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

SECONDS = 2.0
"""Processor time in uncompiled kernels, after which every kernel is compiled."""
LARGEST = 250_000
"""Entries of an array. A larger one shows real work at once."""

_spent = 0.0
_waived = False


def left() -> float:
    """Return the seconds for which kernels may still run uncompiled."""
    return 0.0 if _waived else max(0.0, SECONDS - _spent)


def spend(seconds: float) -> None:
    """Count the time of an uncompiled call."""
    global _spent
    _spent += seconds


@contextmanager
def charged(wanted: bool) -> Iterator[None]:
    """Count the time of a block, if `wanted`, in place of that of the calls within it."""
    global _spent
    before, began = _spent, time.thread_time()
    try:
        yield
    finally:
        if wanted:
            _spent = max(_spent, before + time.thread_time() - began)


def spent() -> float:
    """Return the seconds that uncompiled kernels have taken so far."""
    return _spent


def waive() -> None:
    """Compile every kernel from now on, so that the last bits of results don't depend on when."""
    global _waived
    _waived = True
