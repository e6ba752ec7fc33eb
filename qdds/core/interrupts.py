"""Ctrl-C during a solve.

To hand back an array or a named tuple, a kernel calls a little Python, which is where a signal that
came meanwhile is first noticed. An exception there crashes the process, so it waits for the
step's end.
"""

import _signal as signal  # The public module spends 50 microseconds a solve on its enums.
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from traceback import walk_stack
from types import FrameType

_waiting: ContextVar[list[Callable[[], object]] | None] = ContextVar("waiting", default=None)


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Keep SIGINT's handler from running while a kernel returns."""
    usual, waiting = signal.getsignal(signal.SIGINT), list[Callable[[], object]]()
    is_main = threading.current_thread() is threading.main_thread()
    if not (callable(usual) and is_main and _waiting.get() is None):
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        if any(_serves_a_kernel(caller) for caller, _ in walk_stack(frame)):
            waiting.append(partial(usual, number, None))
        else:
            usual(number, frame)

    token = _waiting.set(waiting)
    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        _waiting.reset(token)
        signal.signal(signal.SIGINT, usual)
        if waiting:
            waiting.pop()()


def deliver() -> None:
    """Run the handler of a signal that had to wait."""
    if waiting := _waiting.get():
        waiting.pop()()


def _serves_a_kernel(frame: FrameType) -> bool:
    module = frame.f_globals.get("__name__", "")
    return module == "numba.core.serialize" or module.startswith("namedtuple_")
