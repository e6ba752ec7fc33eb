"""Work that the calling thread shares with helper threads, if a solve has some to spare."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from qdds.arrays import Array

Result = TypeVar("Result")

_WORTH_WAKING = 1e7
"""Operations that take a few times as long as handing them to another thread."""

_helpers: ContextVar[tuple[Executor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def helped_by(executor: Executor, threads: int) -> Iterator[None]:
    """Share work among `threads` threads: this one, and those of `executor`."""
    token = _helpers.set((executor, threads))
    try:
        yield
    finally:
        _helpers.reset(token)


def together(*tasks: Callable[[], Any], cost: float) -> list[Any]:
    """Return the results of independent tasks, which take `cost` operations in all."""
    helpers = _helpers.get()
    if helpers is None or cost < _WORTH_WAKING or len(tasks) < 2:
        return [task() for task in tasks]
    futures = [helpers[0].submit(copy_context().run, _alone, task) for task in tasks[1:]]
    # On a busy machine a helper may not have begun, and then waiting for it would only lose time.
    return [tasks[0]()] + [
        task() if future.cancel() else future.result()
        for task, future in zip(tasks[1:], futures, strict=True)
    ]


def in_shares(work: Callable[[slice], Result], count: int, cost: float) -> list[Result]:
    """Call `work` on consecutive slices that cover `count` items, one slice for each thread."""
    helpers = _helpers.get()
    if helpers is None or cost < _WORTH_WAKING or count < 2:
        return [work(slice(0, count))]
    shares = min(helpers[1], count)
    ends = [-(-count * share // shares) for share in range(shares + 1)]
    return together(*(partial(work, slice(*pair)) for pair in pairwise(ends)), cost=cost)


def by_rows(operator: Callable[[Array], Array], rows: Array, cost: float) -> Array:
    """Apply an operator that takes each row by itself, in `cost` operations."""
    parts = in_shares(lambda share: operator(rows[share]), len(rows), cost * len(rows))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def inner_products(left: Array, right: Array) -> Array:
    """Return `left @ right.T`, for long rows."""
    cost = left.size * len(right)
    total, *rest = in_shares(lambda part: left[:, part] @ right[:, part].T, left.shape[1], cost)
    for term in rest:
        total += term
    return total


def _alone(task: Callable[[], Result]) -> Result:
    _helpers.set(None)
    return task()
