"""The parameters of a scan that describe a finite run, and go to `plan_key`."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qdds.errors import InputError

RUN = ("signals", "secrecy", "correctness", "test_fraction", "alpha")


def run_parameters(function: Callable[..., Any], names: Iterable[Any]) -> tuple[str, ...]:
    """Return those of `names` that describe a run. A function's own arguments stay its own."""
    try:
        own = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return ()
    if "signals" in own or any(p.kind is p.VAR_KEYWORD for p in own.values()):
        return ()
    return require_signals(name for name in names if name not in own)


def require_signals(names: Iterable[Any]) -> tuple[str, ...]:
    """Return those of `names` that describe a run, which needs its length."""
    found = tuple(name for name in names if name in RUN)
    if found and "signals" not in found:
        raise InputError(f"{found[0]} belongs to a finite run, so give signals too")
    return found


def separate(
    values: Mapping[str, Any], names: tuple[str, ...]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the function's values, and the run's. An asymptotic run has none."""
    run = {name: values[name] for name in names}
    infinite = isinstance(signals := run.get("signals"), float) and signals == math.inf
    return {name: values[name] for name in values if name not in run}, {} if infinite else run
