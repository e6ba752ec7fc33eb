"""Plots of a scan's table."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.plot.style import (
    BAND,
    COLOURS,
    MARKERS,
    finish,
    is_geometric,
    label_of,
    literal,
    new_axes,
    with_unit,
)
from qdds.scans.parameters import require_known

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_DECIBELS = {"loss_db": 1.0, "distance_km": 0.2}
_ARMS = {"mdi_bb84": 2, "decoy_mdi_bb84": 2}
"""Protocols whose loss is stated for one arm of several."""


def curves(
    frame: "pd.DataFrame",
    x: str | None = None,
    y: str | None = None,
    *,
    by: str | Sequence[str] | None = None,
    log: bool | None = None,
    bound: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a scan against one parameter, with a curve for each value of the others.

    Parameters
    ----------
    frame
        A table from `qdds.scan`, or its CSV file as read by pandas.
    x, y
        Columns. By default the loss or distance, else the longest axis; and `rate` or `value`.
    by
        The parameters that tell curves apart. By default all the other scanned ones.
    log
        Whether the vertical axis is logarithmic; by default, for a key rate against loss or
        distance. Points with no key are then left out, as failed points always are.
    bound
        Whether to draw the repeaterless bound -log2(1 - transmittance). By default, for a key
        rate against `loss_db` or `distance_km` (at 0.2 dB/km).
    ax
        The axes to draw on. By default, those of a new figure.
    """
    scanned = _scanned(frame)
    x, y = x or _main_axis(frame, scanned), y or _quantity(frame)
    groups = [name for name in scanned if name != x] if by is None else np.atleast_1d(by).tolist()
    require_known([x, y, *groups], map(str, frame.columns), "column")
    if bound and x not in _DECIBELS:
        raise InputError(f"bound needs x to be {' or '.join(_DECIBELS)}, not {x}")
    places, heights = _places(frame[x]), frame[y].to_numpy(dtype=float)
    log = _is_log(log, y, heights, against_loss=x in _DECIBELS)
    if log:
        heights = np.where(heights > 0, heights, np.nan)
    ax = ax or new_axes()

    names = _places(frame[groups[0]], text=True) if groups else np.full(len(frame), "")
    for group in groups[1:]:
        names = np.char.add(np.char.add(names, ", "), _places(frame[group], text=True))
    drawn, has_band = len(ax.lines), False
    for k, name in enumerate(dict.fromkeys(names), start=drawn):
        rows = np.flatnonzero(names == name)
        if places.dtype.kind == "f":
            rows = rows[np.argsort(places[rows], kind="stable")]
        colour, marker = COLOURS[k % len(COLOURS)], MARKERS[k % len(MARKERS)]
        style = {"color": colour, "marker": marker, "markevery": 1 + len(rows) // 60}
        ax.plot(places[rows], heights[rows], label=name, ms=3.5, lw=1.4, **style)  # type: ignore[arg-type]
        if y == "value" and {"lower", "upper"} <= set(frame.columns):
            lower, upper = (frame[end].to_numpy(dtype=float)[rows] for end in ("lower", "upper"))
            ax.fill_between(places[rows], lower, upper, color=colour, alpha=0.2, lw=0)
            has_band |= bool(np.any(upper - lower > 1e-3 * np.abs(upper) + 1e-6))
    if log:
        ax.set_yscale("log")
    if is_geometric(places):
        ax.set_xscale("log")
    if has_band and BAND not in ax.get_legend_handles_labels()[1]:
        ax.fill_between(
            places[:0], [], color="0.4" if groups else colour, alpha=0.2, lw=0, label=BAND
        )
    if groups or has_band:
        ax.legend(
            title=", ".join(map(label_of, groups)), frameon=False, fontsize=9, title_fontsize=9
        )
    if bound or (bound is None and log and y == "rate" and x in _DECIBELS):
        _draw_bound(ax, places, _DECIBELS[x] * _ARMS.get(frame.attrs.get("function", ""), 1))
    return finish(ax, label_of(x), _name(frame, y))


def heatmap(
    frame: "pd.DataFrame",
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    *,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a scan of two parameters in colour. A cross marks a failed point.

    Parameters
    ----------
    frame
        A table from `qdds.scan`, or its CSV file as read by pandas.
    x, y, z
        Columns. By default the two scanned parameters, and `rate` or `value` as the colour.
    log
        Whether colour is logarithmic; by default, for a key rate against loss or distance.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    scanned = _scanned(frame)
    x = x or _main_axis(frame, [name for name in scanned if name != y] or scanned)
    y = y or next((name for name in scanned if name != x), None)
    if y is None:
        raise InputError("frame must vary two parameters for a heat map; use curves for one")
    z = z or _quantity(frame)
    require_known([x, y, z], map(str, frame.columns), "column")
    across, columns = np.unique(_places(frame[x]), return_inverse=True)
    up, rows = np.unique(_places(frame[y]), return_inverse=True)
    if len(set(zip(rows, columns, strict=True))) < len(frame):
        raise InputError(f"frame has several rows for one {x} and {y}; select one of each first")
    heights = frame[z].to_numpy(dtype=float)
    cells = np.full((up.size, across.size), np.nan)
    cells[rows, columns] = heights
    log = _is_log(log, z, heights, against_loss=x in _DECIBELS or y in _DECIBELS)

    ax = ax or new_axes()
    edges = _edges(across, ax.xaxis, ax.set_xscale), _edges(up, ax.yaxis, ax.set_yscale)
    shown = np.ma.masked_where(~(cells > 0) if log else np.isnan(cells), cells)
    mesh = ax.pcolormesh(*edges, shown, norm="log" if log else None, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_name(frame, z))
    failed = np.isnan(heights)
    centres = [v if v.dtype.kind == "f" else np.arange(v.size) for v in (across, up)]
    ax.plot(centres[0][columns[failed]], centres[1][rows[failed]], "x", color="#D55E00", ms=4)
    ax.set(xlabel=label_of(x), ylabel=label_of(y), facecolor="0.88")
    return ax


def _draw_bound(ax: "Axes", places: Array, decibels: float) -> None:
    """Draw -log2(1 - eta), the most key that a lossy channel gives without a repeater."""
    along = np.linspace(places.min(), places.max(), 200)
    along = along[along > 0]
    capacity = -np.log1p(-(10 ** (-decibels * along / 10))) / np.log(2)
    if along.size and not any(line.get_gid() == "bound" for line in ax.lines):
        ax.plot(along, capacity, "--", color="0.35", lw=1.1, gid="bound", label="_bound")
        early = along.size // 8  # Further on, a twin-field curve would cross the label.
        ax.annotate(
            "Repeaterless bound",
            (along[early], capacity[early]),
            xytext=(4, 4),
            textcoords="offset points",
            color="0.35",
            fontsize=9,
        )


def _is_log(asked: bool | None, column: str, heights: Array, against_loss: bool) -> bool:
    """Tell whether to use a log scale, which needs something positive to show."""
    return (column == "rate" and against_loss if asked is None else asked) and any(heights > 0)


def _quantity(frame: "pd.DataFrame") -> str:
    return "rate" if "rate" in frame.columns else "value"


def _scanned(frame: "pd.DataFrame") -> list[str]:
    """Return the scanned parameters that vary, or else the first."""
    if not hasattr(frame, "columns") or not len(frame):
        raise InputError("frame must be a table from qdds.scan, with at least one row")
    names = [name for name in frame.attrs.get("over", ()) if name in frame.columns]
    if not names:
        # Read from a file: they are the first columns that tell all rows apart.
        for name in frame.columns:
            if name == _quantity(frame) or (names and not _texts(frame[names]).duplicated().any()):
                break
            names.append(name)
    if not names:
        raise InputError("frame has no scanned parameter to draw against")
    return [name for name in names if _texts(frame[name]).nunique() > 1] or names[:1]


def _texts(table: Any) -> Any:
    """Return cells as text, since lists and matrices cannot be compared as they are."""
    return table.map(str)


def _main_axis(frame: "pd.DataFrame", scanned: list[str]) -> str:
    return max(scanned, key=lambda name: (name in _DECIBELS, _texts(frame[name]).nunique()))


def _places(column: Any, text: bool = False) -> Array:
    """Return a column as numbers if it is numeric, and otherwise as labels."""
    if column.dtype.kind in "iuf" and not text:
        return column.to_numpy(dtype=float)
    return np.array([_typeset(value) for value in column])


def _typeset(value: Any) -> str:
    if not isinstance(value, Real) or isinstance(value, bool):
        return literal(value)
    number = float(value)
    if not (0 < abs(number) < 1e-3 or 1e4 <= abs(number) < np.inf):
        return f"{number:.10g}"
    digits, _, exponent = f"{number:.9e}".partition("e")
    digits = digits.rstrip("0").rstrip(".")
    return "$" + ("" if digits == "1" else rf"{digits}\times") + f"10^{{{int(exponent)}}}$"


def _name(frame: "pd.DataFrame", column: str) -> str:
    """Label a column. A scan knows what its `value` is, or at least the unit of several."""
    quantities = frame.attrs.get("quantities", []) if column == "value" else []
    if len({unit for _, unit in quantities}) != 1:
        return label_of(column)
    (name, unit), *others = quantities
    if others:
        name = "Capacity" if all(each.endswith("capacity") for each, _ in quantities) else "Value"
    return with_unit(name, unit)


def _edges(centres: Array, axis: Any, set_scale: Any) -> Array:
    """Return the edges of the cells around `centres`, and fit the axis to them."""
    if centres.dtype.kind != "f":
        axis.set_ticks(range(centres.size), centres)
        return np.arange(centres.size + 1) - 0.5
    geometric = is_geometric(centres)
    if geometric:
        set_scale("log")
        centres = np.log(centres)
    halves = np.diff(centres) / 2 if centres.size > 1 else np.array([0.5])
    edges = np.append(
        centres[0] - halves[0], centres + np.append(halves, halves[-1])[-centres.size :]
    )
    return np.exp(edges) if geometric else edges
