"""Threads during a solve.

NumPy and SciPy each bring a BLAS with a thread pool. A solve alternates between them, and an idle
pool's spinning costs more than the busy one gains. So both run on one thread, and a large problem
gets the other cores in just one way. If its work is all in SciPy's BLAS, that pool takes them.
Entropies have much work outside BLAS, and share it with helper threads instead.
"""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

from qdds.core.form import Form
from qdds.kernels.sharing import helped_by

Step = TypeVar("Step")

_SIDE_A_THREAD = 40
_VARIABLES_A_THREAD = 200
_POOL_PENALTY = 2.6
"""How much larger a problem must be for BLAS's threads. Smaller products don't go through BLAS."""
_LEAST_SIDE = 24
_MOST_HELPED = 4
"""More threads than this would only queue for the interpreter."""
_PROBE_SIDE = 160
_LEAST_GAIN = 1.2

_holder: dict[str, object] = {}
"""The one solve that may set BLAS's threads. A count is the process's in some libraries and the
thread's in others, so only the thread that changed it can be trusted to restore it."""
_allowed: ContextVar[int] = ContextVar("allowed", default=0)
"""The threads that the caller allows, or 0 outside a solve."""


@cache
def _libraries() -> list[Any]:
    """Return the pools of threads. Some other packages bring a BLAS that was built without."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [each for each in found if getattr(each, "threading_layer", None) != "disabled"]


@contextmanager
def single_threaded_blas(*, strict: bool = False) -> Iterator[None]:
    """Run BLAS on one thread, and then restore the caller's settings.

    Unless `strict`, a large solve within may still use as many threads as those settings allow.
    """
    outer = _allowed.get()
    if outer and not strict:  # A caller has seen to it.
        yield
        return
    claim, found = object(), list[tuple[Any, int]]()

    def restore() -> None:
        _allowed.set(outer)
        if _holder.get("solve") is claim:
            _set_threads(found)
            del _holder["solve"]

    try:
        allowed = 1
        if _holder.setdefault("solve", claim) is claim:
            found += [(library, library.get_num_threads()) for library in _libraries()]
            _set_threads([(library, 1) for library in _libraries()])
            allowed = max(count for _, count in found) if found else _cores()
        _allowed.set(1 if strict else allowed)
        yield
    finally:
        try:
            restore()
        finally:
            restore()  # A signal's handler may have cut the first short.


def _set_threads(counts: list[tuple[Any, int]]) -> None:
    # threadpoolctl ignores all threads but the last to set a count, until that one leaves a limit.
    with _no_libraries().limit():
        for library, count in counts:
            # In a forked process, even setting the same count starts OpenBLAS's threads.
            if library.get_num_threads() != count:
                library.set_num_threads(count)


@cache
def _no_libraries() -> Any:
    return ThreadpoolController().select(user_api=[])


def _cores() -> int:
    """Return the threads to allow where BLAS has no pool to ask, as with Accelerate on macOS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(limit)) if limit.isdecimal() else os.cpu_count() or 1


def on_spare_cores(form: Form, steps: Iterator[Step]) -> Iterator[Step]:
    """Take the steps along a form's path on as many threads as are allowed and useful."""
    has_entropy = any(barrier.inverse == "approximate" for barrier in form.barriers)
    threads = min(_allowed.get(), _useful_threads(form, 1 if has_entropy else _POOL_PENALTY))
    if threads < 2 or _is_crowded():
        return steps
    if has_entropy:
        return _with_helpers(steps, min(threads, _MOST_HELPED))
    return _with_one_pool(steps, threads)


def _useful_threads(form: Form, penalty: float) -> int:
    spaces = filter(None, (barrier.matrices for barrier in form.barriers))
    # Complex arithmetic is four times the work, as is a side that is 1.6 times as long.
    side = max((space.side * (1.6 if space.is_complex else 1) for space in spaces), default=0)
    if side < _LEAST_SIDE:
        return 1
    return int(max(side / _SIDE_A_THREAD, min(len(form.c), 2000) / _VARIABLES_A_THREAD) / penalty)


def _is_crowded() -> bool:
    """Return whether Linux has clearly more threads ready to run than it has cores."""
    with suppress(OSError, ValueError, IndexError):
        ready = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[0])
        return ready > 1 + (os.cpu_count() or 1)
    return False


def _with_helpers(steps: Iterator[Step], threads: int) -> Iterator[Step]:
    with ThreadPoolExecutor(threads - 1, "qdds") as executor:
        while True:
            with helped_by(executor, threads):
                step = next(steps, None)
            if step is None:
                return
            yield step


def _with_one_pool(steps: Iterator[Step], threads: int) -> Iterator[Step]:
    """BLAS's threads wait for each other at every call, so each step first checks for a core."""
    pause = wait = 0
    while True:
        if wait:
            wait -= 1
        else:
            is_faster = _LEAST_GAIN * _probe(threads) < _probe(1)
            pause = wait = 0 if is_faster else 2 * pause + 1
        with _pool_of(1 if pause else threads):
            step = next(steps, None)
        if step is None:
            return
        yield step


def _probe(threads: int) -> float:
    """Return the time of a product, once a first one has woken the threads."""
    matrix = np.ones((_PROBE_SIDE, _PROBE_SIDE), order="F")
    with _pool_of(threads):
        blas.dgemm(1.0, matrix, matrix)
        began = time.perf_counter()
        blas.dgemm(1.0, matrix, matrix)
        return time.perf_counter() - began


@contextmanager
def _pool_of(threads: int) -> Iterator[None]:
    """Give threads to SciPy's BLAS, which the kernels use too, and none to NumPy's own."""
    pools = [
        library
        for library in _libraries()
        if not any(part.startswith("numpy") for part in Path(library.filepath).parts[-3:-1])
    ]
    try:
        _set_threads([(library, threads) for library in pools])
        yield
    finally:
        _set_threads([(library, 1) for library in pools])
