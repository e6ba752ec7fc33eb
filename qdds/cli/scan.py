"""`qdds scan`: run a scan file, save its table and draw it."""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import qdds
from qdds.cli.outputs import save_picture
from qdds.errors import InputError
from qdds.printable import as_text
from qdds.saving import replacing
from qdds.scans import file
from qdds.scans.parameters import require_known

PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE.toml", help="the scan file to run")
    source.add_argument(
        "--example", metavar="NAME", help=f"run an example: {', '.join(file.examples())}"
    )
    parser.add_argument("--write", metavar="FILE.toml", help="save the example to edit, and stop")
    parser.add_argument(
        "--out", metavar="FILE.csv", help="save rows as they finish, and resume: .csv or .xlsx"
    )
    parser.add_argument("--plot", metavar="FILE.png", help=f"draw it: {', '.join(PICTURES)}")
    engine = parser.add_mutually_exclusive_group()
    engine.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: all, for a long scan)"
    )
    engine.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run(arguments: argparse.Namespace) -> int:
    """Run the scan. The exit status is 1 if no point succeeded."""
    if arguments.example is not None:
        require_known([arguments.example], file.examples(), "example")
    if arguments.write is not None:
        return _write_example(arguments)
    if arguments.example is not None:
        scan = file.parse(file.examples()[arguments.example], arguments.example)
    else:
        scan = file.read(arguments.file)
    if arguments.plot is not None and Path(arguments.plot).suffix.lower() not in PICTURES:
        raise InputError(f"--plot {arguments.plot} must end in one of {', '.join(PICTURES)}")
    with _connect(arguments.scheduler) as client:
        frame = qdds.scan(
            scan.function,
            scan.over,
            scan.fixed,
            scan.optimize,
            tol=scan.tol,
            out=arguments.out,
            workers=arguments.workers,
            client=client,
        )
    failed = frame[frame["status"] != "ok"]
    if arguments.out is None:
        shown = frame if len(failed) else frame.drop(columns="error")
        print(shown.to_string(index=False, float_format="{:.10g}".format))
    else:
        print(f"{len(frame)} rows in {arguments.out}")
    if len(failed):
        first = as_text(failed["error"].iloc[0])
        print(f"qdds: {len(failed)} of {len(frame)} points failed; first: {first}", file=sys.stderr)
    if len(failed) == len(frame):
        return 1
    if arguments.plot is not None:
        _draw(frame, scan.plot, arguments.plot)
        print(f"plot in {arguments.plot}")
    return 0


def _write_example(arguments: argparse.Namespace) -> int:
    if arguments.example is None or arguments.out or arguments.plot:
        raise InputError("--write goes with --example alone; then run the file that it saves")
    if Path(arguments.write).expanduser().exists():
        raise InputError(f"--write {arguments.write}: that file exists, and may hold your edits")
    with replacing(arguments.write) as target:
        target.write(file.examples()[arguments.example].encode())
    print(f"example in {arguments.write}")
    return 0


@contextmanager
def _connect(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    with ExitStack() as stack:
        # Dask logs tracebacks as it loses a scheduler, which the scan reports in one line.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)
        try:
            client = stack.enter_context(Client(address))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: no Dask scheduler at {address!r} ({error})") from None
        yield client


def _draw(frame: Any, options: dict[str, Any], path: str) -> None:
    # A bare Figure needs no display, and so works on a cluster's login node.
    from matplotlib.figure import Figure

    from qdds import plot
    from qdds.plot.style import SIZE, literal

    figure = Figure(figsize=SIZE, layout="constrained")
    draw = plot.heatmap if options.get("kind") == "heatmap" else plot.curves
    axes = draw(frame, x=options.get("x"), ax=figure.add_subplot())
    for name in options.keys() & {"title", "xlabel", "ylabel"}:
        getattr(axes, f"set_{name}")(literal(options[name]), wrap=True)
    save_picture(figure, path)
