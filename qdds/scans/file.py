"""Scan files: a scan and its plot, described in TOML. A file holds no code."""

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import numpy as np

import qdds
from qdds.errors import InputError
from qdds.formats.text import decode
from qdds.scans.grid import Grid, require_size
from qdds.scans.migration import migrate
from qdds.scans.parameters import require_known
from qdds.scans.point import Job

VERSION = 1
MAX_BYTES = 4_000_000
_TABLES = ("over", "fixed", "optimize", "plot")


@dataclass(frozen=True)
class ScanFile:
    """The arguments of `qdds.scan`, and the `[plot]` table."""

    function: Callable[..., Any]
    over: dict[str, list[Any]]
    fixed: dict[str, Any]
    optimize: dict[str, Any] | Literal["auto"]
    tol: float
    plot: dict[str, Any]


def examples() -> dict[str, str]:
    """Return the text of the scan files that ship with the package, by name."""
    entries = sorted(files("qdds.scans").joinpath("examples").iterdir(), key=lambda e: e.name)
    return {e.name[:-5]: e.read_text("utf-8") for e in entries if e.name.endswith(".toml")}


def read(path: str | Path) -> ScanFile:
    """Read the scan file at `path`."""
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a scan file may have {MAX_BYTES:,} bytes at most")
    return parse(decode(data).replace("\N{NO-BREAK SPACE}", " ").lstrip("\ufeff"), str(path))


def parse(text: str, source: str) -> ScanFile:
    """Read the text of a scan file; errors begin with `source`."""
    try:
        return _interpret(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{source} is not valid TOML: {error}. Text goes in straight quotes, "
            "and numbers are written as 0.5 or 1e-6"
        ) from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{source}: {error}") from None


def _interpret(document: dict[str, Any]) -> ScanFile:
    version = document.get("version", VERSION)
    if version not in (VERSION, str(VERSION)):
        raise InputError(f"version is {version!r}, and this qdds reads version {VERSION}")
    require_known(document, ("version", "protocol", "capacity", "channel", "tol", *_TABLES), "key")
    for name in _TABLES:
        table = document.setdefault(name, {})
        if not isinstance(table, dict) and (name, table) != ("optimize", "auto"):
            other = ', or "auto"' * (name == "optimize")
            raise InputError(f"{name} must be a table, begun by the line [{name}]{other}")
        if isinstance(table, dict) and "optimize" in table:
            raise InputError(f'optimize = "auto" goes above the first table, not in [{name}]')
    migrate(document)
    over, fixed, optimize, plot = (document[name] for name in _TABLES)
    if not over:
        raise InputError("[over] must give the values of at least one parameter")
    function, parameterised = _function(document)
    _check_plot(plot, list(over))
    axes, size = {}, 1
    for name, values in over.items():
        axes[name] = _axis(values, f"over.{name}", size)
        size *= len(axes[name])
    tol = document.get("tol", 1e-8)
    Job.of(parameterised, Grid(axes).point(0), fixed, optimize, tol)
    return ScanFile(function, axes, fixed, optimize, tol, plot)


def _function(document: dict[str, Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the function to scan, and the one whose arguments are the parameters."""
    given = {"protocol", "capacity", "channel"} & document.keys()
    if given == {"protocol"}:
        require_known([document["protocol"]], qdds.protocols.__all__, "protocol")
        protocol = getattr(qdds.protocols, document["protocol"])
        return protocol, protocol
    if given == {"capacity", "channel"}:
        require_known([document["capacity"]], qdds.capacity.KINDS, "capacity")
        require_known([document["channel"]], qdds.channels.NAMED, "channel")
        channel = qdds.channels.NAMED[document["channel"]]
        return partial(_capacity, qdds.capacity.KINDS[document["capacity"]], channel), channel
    raise InputError('give either protocol = "...", or capacity and channel, above the first table')


def _capacity(capacity: Callable[..., Any], channel: Callable[..., Any], /, **values: Any) -> Any:
    return capacity(channel(**values))


def _check_plot(plot: dict[str, Any], scanned: list[str]) -> None:
    require_known(plot, ("kind", "x", "title", "xlabel", "ylabel"), "key of [plot]")
    require_known([plot.get("kind", "curves")], ("curves", "heatmap"), "plot kind")
    require_known([plot.get("x", scanned[0])], scanned, "scanned parameter")
    if plot.get("kind") == "heatmap" and len(scanned) != 2:
        raise InputError(f"a heat map needs two parameters in [over], not {len(scanned)}")


def _axis(values: Any, name: str, others: int) -> list[Any]:
    """Return the values of a list or a range, which includes its `stop`."""
    if isinstance(values, list):
        return values
    if not isinstance(values, dict):
        raise InputError(f"{name} must be a list or a range; a single value belongs in [fixed]")
    require_known(values, ("start", "stop", "step", "points", "log"), f"key of {name}")
    log = values.pop("log", False)
    if values.keys() not in ({"start", "stop", "step"}, {"start", "stop", "points"}):
        raise InputError(f"{name} needs start, stop, and either step or points")
    for key, value in values.items():
        if type(value) not in (int, float) or not math.isfinite(value):
            raise InputError(f"{name}.{key} must be a finite number, not {value!r}")
    if not isinstance(log, bool) or (log and ("step" in values or min(values.values()) <= 0)):
        raise InputError(f"{name}: log = true needs points, and a positive start and stop")
    start, stop = values["start"], values["stop"]
    if "points" in values:
        if values["points"] < 1 or values["points"] % 1:
            raise InputError(f"{name}.points must be a whole number of at least 1")
        require_size(values["points"] * others)
        space = np.geomspace if log else np.linspace
        spaced = space(float(start), float(stop), int(values["points"]))
        return [float(f"{value:.14g}") for value in spaced]
    # In decimals, steps of 0.1 reach 0.3 exactly.
    first, last, step = (Decimal(str(number)) for number in (start, stop, values["step"]))
    if step == 0 or (last - first) / step < 0:
        raise InputError(f"{name}.step must lead from start to stop")
    count = int((last - first) / step) + 1
    require_size(count * others)
    kind = type(start + values["step"])
    return [kind(first + k * step) for k in range(count)]
