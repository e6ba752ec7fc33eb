"""`optimize="auto"`: the settings that a protocol declares as free, and a scan leaves open."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from qdds.errors import InputError
from qdds.qkd.free import Distribution, FreeSettings, Kind, declared_by
from qdds.scans.parameters import assemble, split


def open_settings(function: Callable[..., Any], named: Collection[str]) -> dict[str, Kind]:
    """Return the function's free settings, but for those that are `named` or bound to a value."""
    inner, held = function, set(named)
    while isinstance(inner, partial):
        held.update(inner.keywords)
        inner = inner.func
    return {
        name: kind
        for name, kind in declared_by(inner, held).items()
        if name not in held and name in inspect.signature(function).parameters
    }


@dataclass(frozen=True)
class Automatic:
    """The kinds of the settings to tune, the function's defaults, and the table's columns."""

    kinds: dict[str, Kind]
    defaults: dict[str, Any]
    columns: list[str]

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        kinds: dict[str, Kind],
        first: Mapping[str, Any],
        named: Collection[str],
    ) -> "Automatic":
        """Find the columns from the `first` point's values, of which the user `named` some."""
        parameters = inspect.signature(function).parameters
        defaults = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
        # Only an entry that is never tuned, such as the weakest intensity, leaves the others free.
        held = {split(c)[0] for c in _settings(kinds, defaults, first).columns if c in named}
        kinds = {name: kind for name, kind in kinds.items() if name not in held}
        return cls(kinds, defaults, _settings(kinds, defaults, first).columns)

    def at(self, values: Mapping[str, Any]) -> FreeSettings:
        """Return the free settings at a point, before tuning."""
        settings = _settings(self.kinds, self.defaults, values)
        if settings.columns != self.columns:
            raise InputError(
                f"this point leaves {', '.join(settings.columns)} free, "
                f"and the scan's first leaves {', '.join(self.columns)}"
            )
        return settings


def _settings(
    kinds: dict[str, Kind], defaults: dict[str, Any], values: Mapping[str, Any]
) -> FreeSettings:
    arguments = assemble({**defaults, **values})
    return FreeSettings({name: (kind, kind.given(name, arguments)) for name, kind in kinds.items()})


def dialled(values: Mapping[str, Any], kinds: Mapping[str, Kind]) -> dict[str, Any]:
    """Return tuned settings with a few digits, since somebody has to dial and to type them."""
    tuned: dict[str, Any] = {}
    for name, value in values.items():
        tuned[name] = list(map(_short, value)) if isinstance(value, tuple) else _short(value)
        if isinstance(kinds[name], Distribution):
            shares = tuned[name]
            shares[shares.index(max(shares))] = round(max(shares) + 1 - math.fsum(shares), 14)
    return tuned


def _short(value: float) -> float:
    if 0.99 < value < 1:
        return round(1 - _short(1 - value), 14)
    return float(f"{value:.4g}")
