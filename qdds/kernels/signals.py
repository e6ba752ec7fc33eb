"""Signals that come while Numba is at work.

Python runs a signal's handler in whatever Python code comes next. In a callback from LLVM, an
exception from the handler is lost and leaves a kernel with no code, which then crashes the process.
"""

import _signal as signal  # The public module spends 50 microseconds on its enums.
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_NUMBERS = sorted(signal.valid_signals())


@contextmanager
def signals_held() -> Iterator[None]:
    """Run the handlers of the signals that come during a block after it."""
    is_main = threading.current_thread() is threading.main_thread()
    usual = {n: handler for n in _NUMBERS * is_main if callable(handler := signal.getsignal(n))}
    waiting, is_over = set[int](), False

    def note(number: int, frame: FrameType | None) -> None:
        if is_over:  # Another handler raised before this one could be put back.
            usual[number](number, frame)
        else:
            waiting.add(number)

    try:
        for number in usual:
            signal.signal(number, note)
        yield
    finally:
        is_over = True
        with ExitStack() as handlers:
            for number in waiting:
                handlers.callback(usual[number], number, None)
            for number, handler in usual.items():
                signal.signal(number, handler)
