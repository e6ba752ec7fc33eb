"""A digest of a value that is the same in every process. Code counts by its name alone."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np


def fingerprint(value: Any) -> str:
    """Return twelve hexadecimal digits. Stored scans hold them, so the recipe is fixed."""
    text = "".join(f"{part}\0" for part in _parts(value, ()))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:12]


def _parts(value: Any, within: tuple[int, ...]) -> Iterator[str]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is None or isinstance(value, Number | str | bytes):
        yield repr(value)
    elif id(value) not in within:
        yield "("
        for member in _members(value):
            yield from _parts(member, (*within, id(value)))
        yield ")"


def _members(value: Any) -> list[Any]:
    """Return the simpler things that decide what `value` is."""
    if isinstance(value, Mapping):
        return [[key, value[key]] for key in sorted(value, key=fingerprint)]
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, np.ndarray):
        if value.ndim <= 1 or value.dtype.hasobject:
            return list(np.atleast_1d(value))
        return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "__qualname__"):
        return [value.__qualname__, getattr(value, "__wrapped__", None)]
    if hasattr(value, "full") and hasattr(value, "dims"):
        return [value.dims, value.full()]
    if dataclasses.is_dataclass(value):
        return [type(value), *(getattr(value, f.name) for f in dataclasses.fields(value))]
    if isinstance(value, SimpleNamespace):
        return [type(value), vars(value)]
    import joblib

    try:
        return [joblib.hash(value)]
    except Exception:  # Locks, open files and the like can't be pickled.
        return [type(value)]
