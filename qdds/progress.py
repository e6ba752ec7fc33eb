"""A line on the terminal for work that turns out to be long.

Tasks nest, and the line names all that are under way, with the time and the solver's steps so far:
`key rate > nodes, 3 of 7: 0:00:05, step 62`.
"""

import multiprocessing
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta

DELAY = 2.0
"""Seconds of work before anything is shown."""
_TICK = 0.25


@dataclass
class Task:
    """Work with a `label`, which may have a known number of `parts`."""

    label: str
    parts: int | None
    is_shown: bool
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def advance(self) -> None:
        """Count one part as done."""
        self.done += 1

    def __str__(self) -> str:
        return f"{self.label}, {self.done} of {self.parts}" if self.parts else self.label


@contextmanager
def progress(label: str, parts: int | None = None, *, shown: bool = True) -> Iterator[Task]:
    """Announce a block or a function. Work that prints for itself hides the line with `shown`."""
    task = Task(label, parts, shown)
    if not is_watched():
        yield task
        return
    try:
        _line.add(task)
        yield task
    finally:
        _line.remove(task)


def count_step() -> None:
    """Note that the solver has taken a step."""
    _line.steps += 1


def is_watched() -> bool:
    """Return whether a person is waiting for this thread, at a terminal or a notebook."""
    try:
        has_screen = "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # The stream is absent, closed or a logger's stand-in.
        return False
    is_main = has_screen and threading.current_thread() is threading.main_thread()
    return is_main and multiprocessing.parent_process() is None


class _Line:
    """A thread keeps the clock running within one long step. Short tasks in a row share it."""

    def __init__(self) -> None:
        self.tasks: list[Task] = []
        self.steps = 0
        self._lock, self._is_ticking, self._width = threading.RLock(), False, 0

    def add(self, task: Task) -> None:
        with self._lock:
            self.steps = self.steps if self.tasks else 0
            self.tasks.append(task)
            if not self._is_ticking:
                threading.Thread(target=self._tick, daemon=True).start()
                self._is_ticking = True

    def remove(self, task: Task) -> None:
        with self._lock:
            self.tasks = [other for other in self.tasks if other is not task]
            if not self.tasks:
                self._write("")

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK)
            with self._lock:
                if not self.tasks:
                    self._is_ticking = False
                    return
                seconds = time.monotonic() - self.tasks[0].began
                if seconds >= DELAY and all(task.is_shown for task in self.tasks):
                    names, clock = " > ".join(map(str, self.tasks)), timedelta(seconds=int(seconds))
                    self._write(f"{names}: {clock}" + f", step {self.steps}" * bool(self.steps))

    def _write(self, text: str) -> None:
        """Leave the cursor at the start, so that a warning takes the line's place."""
        if text or self._width:
            text = text[: shutil.get_terminal_size().columns - 1]
            print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = len(text)


_line = _Line()
