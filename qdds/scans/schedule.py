"""Run the points of an agenda, here or on a pool, and yield each one's number as it finishes."""

import multiprocessing
import time
import warnings
from collections.abc import Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, Protocol

from qdds.errors import InputError, SolverError
from qdds.scans.point import Outcome, Start
from qdds.scans.pools import Batch, DaskPool, LocalPool, LostClusterError, Pool
from qdds.scans.table import Agenda, Task

WORTH_WORKERS = 6.0
"""Seconds of work left that repay starting processes."""
BATCH_SECONDS = 0.2
"""Long enough to hide the cost of sending, short enough that a kill loses little."""
DIED = Outcome.failure(SolverError("the worker died at this point"))

Finished = Generator[int, None, None]


class Work(Protocol):
    """What computes a row, such as a `Job`."""

    def run(self, point: Mapping[str, Any], start: Start) -> Outcome: ...


class UnsendableError(InputError):
    """The function or its arguments cannot be loaded by a worker."""


def run(job: Work, agenda: Agenda, workers: int | None, client: Any) -> Finished:
    """Finish every point of `agenda`."""
    if client is not None:
        yield from _on_pool(job, agenda, DaskPool(client))
    elif workers is None:
        yield from _where_it_pays(job, agenda)
    elif workers > 1:
        yield from _on_pool(job, agenda, LocalPool(min(workers, agenda.remaining)))
    while agenda.remaining:
        yield _run_here(job, agenda)


def _run_here(job: Work, agenda: Agenda) -> int:
    [(index, point, start)] = agenda.take(1)
    agenda.finish(index, job.run(point, start))
    return index


def _where_it_pays(job: Work, agenda: Agenda) -> Finished:
    """Time points here, and move to processes once the rest is seen to be long."""
    if agenda.remaining:
        yield _run_here(job, agenda)  # Not timed: it loads or compiles the kernels.
    began, count = time.perf_counter(), 0
    while agenda.remaining > 1:
        spent = time.perf_counter() - began
        if spent > 0.3 and spent / count * agenda.remaining > WORTH_WORKERS:
            break
        count += 1
        yield _run_here(job, agenda)
    else:
        return
    from joblib import cpu_count

    workers = min(cpu_count(), agenda.remaining)
    if workers > 1 and not multiprocessing.current_process().daemon:
        try:
            yield from _on_pool(job, agenda, LocalPool(workers))
        except UnsendableError as error:
            warnings.warn(f"{error}; running in one process", stacklevel=4)


def _on_pool(job: Work, agenda: Agenda, pool: Pool) -> Finished:
    """Keep a few batches a worker in flight, so that memory does not grow with the grid."""
    import cloudpickle

    try:
        packed = cloudpickle.dumps(job)
    except Exception as error:
        raise UnsendableError(f"function or fixed cannot be sent to workers ({error})") from error
    flying: dict[Future[Batch], list[Task]] = {}
    # After a crash, its points run alone, one by one, so that only the culprit is failed.
    suspects: list[Task] = []
    alone = False
    batch_size = 1
    try:
        while agenda.remaining:
            room = 2 * pool.size()
            if not flying:
                alone = bool(suspects)
                if alone:
                    tasks = [suspects.pop()]
                    flying[pool.submit(packed, tasks)] = tasks
            while agenda and not (alone or suspects) and len(flying) < room:
                tasks = agenda.take(max(1, min(batch_size, len(agenda) // room)))
                flying[pool.submit(packed, tasks)] = tasks
            for future in wait(flying, timeout=1, return_when=FIRST_COMPLETED).done:
                tasks = flying[future]
                try:
                    outcomes, seconds = future.result()
                    fitting = int(BATCH_SECONDS * len(tasks) / max(seconds, 1e-6))
                    batch_size = max(1, min(fitting, 4 * len(tasks), 1000))
                except pool.crash:
                    if not alone:
                        suspects += [task for batch in flying.values() for task in batch]
                        flying.clear()
                        pool.close()
                        break
                    pool.close()
                    outcomes = [DIED]
                except (CancelledError, ConnectionError) as error:
                    raise LostClusterError(
                        "the Dask scheduler was lost, or cancelled the scan"
                    ) from error
                except Exception as error:
                    raise UnsendableError(f"workers cannot run the function ({error})") from error
                del flying[future]
                for (index, _, _), outcome in zip(tasks, outcomes, strict=True):
                    agenda.finish(index, outcome)
                    yield index
    finally:
        pool.close()
        agenda.give_back([task for batch in (suspects, *flying.values()) for task in batch])
