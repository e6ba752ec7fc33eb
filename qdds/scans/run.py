"""`qdds.scan`: a function over a grid of parameters, as a table."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

from qdds.errors import InputError
from qdds.progress import is_watched
from qdds.progress import progress as task
from qdds.scans import schedule
from qdds.scans.grid import Grid
from qdds.scans.output import Output
from qdds.scans.point import Job
from qdds.scans.pools import LostClusterError
from qdds.scans.resume import Identity
from qdds.scans.speed import clock_rates
from qdds.scans.table import RESULT_COLUMNS, Agenda, ScanTable
from qdds.scans.workbook import Workbook

if TYPE_CHECKING:
    import pandas as pd


def scan(
    function: Callable[..., Any],
    over: Mapping[str, Iterable[Any]] | None = None,
    fixed: Mapping[str, Any] | None = None,
    optimize: Mapping[str, tuple[float, float]] | Literal["auto"] | None = None,
    *,
    tol: float = 1e-8,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Evaluate a protocol, a capacity or your own function at every point of a grid.

    Parameters
    ----------
    function
        Called with keyword arguments. It returns a `KeyRateProblem` or `Problem` to be solved, a
        result with bounds (of a key rate, a capacity or a solve), or a number.
    over
        The values of each scanned parameter; at most 1,000,000 combinations. Here and below, a
        name such as ``"intensities[0]"`` means one entry of a sequence.
    fixed
        Arguments that stay the same. Here or in `over`, `signals` and the other arguments of
        `plan_key` give the planned rate of a finite run, unless `function` takes them itself.
    optimize
        ``(low, high)`` for each parameter that is chosen, at every point, to maximise `lower`.
        Or "auto", for all that a built-in protocol leaves free and the scan does not set.
    tol
        The solver's tolerance, where `function` returns a problem.
    out
        A CSV or `.xlsx` file that receives the rows. The same scan resumes from it.
    workers
        The number of local processes. By default, all cores once the scan is seen to be long.
    client
        A `dask.distributed.Client` to run on instead.
    progress
        Whether to show a progress bar. By default, in terminals and notebooks.

    Returns
    -------
    pandas.DataFrame
        A row a point, in grid order: the scanned and optimised parameters, `rate` (`value` for
        anything but a key rate), `lower`, `upper`, `status` ("ok", "infeasible" or "failed") and
        `error`. A point that fails has NaN and its message. A built-in protocol with a
        `clock_rate` has `bits_per_second` before `rate`.

    Examples
    --------
    >>> import qdds
    >>> frame = qdds.scan(qdds.protocols.bb84, over={"qber": [0.01, 0.05, 0.12]})
    >>> frame["rate"].round(4).tolist()
    [0.8384, 0.4272, 0.0]
    """
    _check_settings(function, tol, workers, client)
    grid = Grid(_mapping(over, "over"))
    if not (isinstance(optimize, str) and optimize == "auto"):
        optimize = _mapping(optimize, 'optimize, if not "auto",')
    for name in {"rate", "value", "stamp", *RESULT_COLUMNS}.intersection([*grid.axes, *optimize]):
        raise InputError(f"the parameter {name} has the name of a result column; rename it")
    job = Job.of(function, grid.point(0), _mapping(fixed, "fixed"), optimize, tol)

    home = getattr(function, "__module__", None) or ""
    clocks = clock_rates(function, grid, job.fixed)
    table = ScanTable(grid, job.optimized, "value" if home.startswith(_VALUED) else "rate", clocks)
    with ExitStack() as stack:
        output: Output | Workbook | None = None
        if out is not None:
            identity = Identity(job, grid, workers, client)
            kind = Workbook if os.fspath(out).lower().endswith(".xlsx") else Output
            output = kind(out, table, identity)
            stack.callback(output.close)
        agenda = Agenda(table)
        stack.enter_context(task("scan", shown=False))
        bar = stack.enter_context(_progress_bar(grid.size, agenda.remaining, progress))
        try:
            for index in stack.enter_context(closing(schedule.run(job, agenda, workers, client))):
                if output:
                    output.save(index)
                bar.update()
        except LostClusterError as error:
            raise ConnectionError(f"{error}. {_way_on(table, out)}") from error
        if output:
            output.finish()
    frame = table.frame()
    frame.attrs.update(function=getattr(function, "__name__", ""), over=list(grid.axes))
    if table.labels:
        frame.attrs["quantities"] = sorted(table.labels)
    return frame


# Names the result column even if every point fails.
_VALUED = ("qdds.capacity", "qdds.entropy")


def _way_on(table: ScanTable, out: str | os.PathLike[str] | None) -> str:
    if out is None:
        return "Nothing was saved; a scan that is given an output file can resume"
    return (
        f"{table.done.sum()} of {table.grid.size} rows are in {os.fspath(out)}; "
        "run the same scan again to resume"
    )


def _mapping(value: Any, name: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dictionary of parameters, not a {type(value).__name__}")
    return value or {}


def _check_settings(function: Any, tol: Any, workers: Any, client: Any) -> None:
    if not callable(function):
        raise InputError(
            "function must be a function, such as qdds.protocols.bb84 without its arguments, "
            f"not a {type(function).__name__}"
        )
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
    if client is not None and not hasattr(client, "get_executor"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}")
    if client is not None and workers is not None:
        raise InputError("give workers or client, not both: the cluster decides its own size")


def _progress_bar(total: int, remaining: int, shown: bool | None) -> Any:
    # The text bar works in notebooks too, with no widget extension to install.
    from tqdm import tqdm

    shown = is_watched() if shown is None else shown
    return tqdm(total=total, initial=total - remaining, unit="point", disable=not shown)
