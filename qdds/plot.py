"""Plots of scans, capacities, keys and the solver's progress. Each returns its matplotlib axes."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.printable import as_text
from qdds.scans.parameters import require_known

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from qdds.capacity import Capacity
    from qdds.core.solution import Solution
    from qdds.qkd.api import SlotPlan
    from qdds.qkd.runs.result import KeyLength

__all__ = [
    "bounds",
    "convergence",
    "curves",
    "heatmap",
    "key_against_time",
    "key_lengths",
    "sensitivity",
]

SIZE = (5.4, 3.8)
_LABELS = {
    "rate": "Key rate (bits per signal)",
    "value": "Value",
    "lower": "Lower bound",
    "upper": "Upper bound",
    "loss_db": "Loss (dB)",
    "distance_km": "Distance (km)",
    "qber": "Quantum bit error rate",
    "misalignment": "Misalignment (rad)",
    "intensities[0]": "Signal intensity",
    "p_z": "$p_z$",
    "signals": "Signals sent",
    "gamma": r"$\gamma$",
}
_BAND = "Between the best bounds"
_DECIBELS = {"loss_db": 1.0, "distance_km": 0.2}
_ARMS = {"mdi_bb84": 2, "decoy_mdi_bb84": 2}
"""Protocols whose loss is stated for one arm of several."""
# Okabe and Ito's colours; with the markers, curves differ in grey print too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv"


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
    ax = ax or _new_axes()

    names = _places(frame[groups[0]], text=True) if groups else np.full(len(frame), "")
    for group in groups[1:]:
        names = np.char.add(np.char.add(names, ", "), _places(frame[group], text=True))
    drawn, has_band = len(ax.lines), False
    for k, name in enumerate(dict.fromkeys(names), start=drawn):
        rows = np.flatnonzero(names == name)
        if places.dtype.kind == "f":
            rows = rows[np.argsort(places[rows], kind="stable")]
        colour, marker = _COLOURS[k % len(_COLOURS)], _MARKERS[k % len(_MARKERS)]
        style = {"color": colour, "marker": marker, "markevery": 1 + len(rows) // 60}
        ax.plot(places[rows], heights[rows], label=name, ms=3.5, lw=1.4, **style)  # type: ignore[arg-type]
        if y == "value" and {"lower", "upper"} <= set(frame.columns):
            lower, upper = (frame[end].to_numpy(dtype=float)[rows] for end in ("lower", "upper"))
            ax.fill_between(places[rows], lower, upper, color=colour, alpha=0.2, lw=0)
            has_band |= bool(np.any(upper - lower > 1e-3 * np.abs(upper) + 1e-6))
    if log:
        ax.set_yscale("log")
    if _is_geometric(places):
        ax.set_xscale("log")
    if has_band and _BAND not in ax.get_legend_handles_labels()[1]:
        ax.fill_between(
            places[:0], [], color="0.4" if groups else colour, alpha=0.2, lw=0, label=_BAND
        )
    if groups or has_band:
        ax.legend(title=", ".join(map(_label, groups)), frameon=False, fontsize=9, title_fontsize=9)
    if bound or (bound is None and log and y == "rate" and x in _DECIBELS):
        _draw_bound(ax, places, _DECIBELS[x] * _ARMS.get(frame.attrs.get("function", ""), 1))
    return _finish(ax, _label(x), _name(frame, y))


def bounds(
    values: Iterable[float],
    results: Iterable["Capacity"],
    parameter: str = "parameter",
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw every bound on a capacity against a channel's parameter, and shade where it can lie.

    Parameters
    ----------
    values, results
        The parameter's values, and a result of `qdds.capacity` for each. A bound that was not
        tried at some value has a gap there; `exhaustive=True` tries them all.
    parameter
        The parameter's name.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    places, results = as_vector(list(values), "values"), list(results)
    if len(places) != len(results) or not results:
        raise InputError(f"there are {len(places)} values, but {len(results)} results")
    if len({getattr(r, "quantity", "") for r in results}) > 1 or not hasattr(results[0], "bounds"):
        raise InputError("results must all come from one of the capacities in qdds.capacity.KINDS")
    order = np.argsort(places, kind="stable")
    places, results = places[order], [results[at] for at in order]
    heights: dict[tuple[str, str], Array] = {}
    for at, result in enumerate(results):
        for name, side, value, _ in result.bounds:
            heights.setdefault((side, name), np.full(len(places), np.nan))[at] = value
    lower, upper = np.array([(result.lower, result.upper) for result in results]).T

    # A bound that is far above the rest would flatten them, so the view stops short of it.
    top = 1.15 * upper.max() or 1.0
    shown = [key for key in heights if np.nanmin(heights[key]) < top]
    shown.sort(key=lambda key: (key[0] == "lower", -np.nanmean(heights[key].clip(max=top))))
    ax = ax or _new_axes((SIZE[0] + 2.2, SIZE[1]))
    for k, (side, name) in enumerate(shown):
        line = ("-" if side == "upper" else "--") + _MARKERS[k % len(_MARKERS)]
        style: dict[str, Any] = {"color": _COLOURS[k % len(_COLOURS)], "ms": 3, "lw": 1.3}
        label = literal(f"{side.capitalize()}: {name}")
        ax.plot(
            places, heights[side, name], line, label=label, markevery=1 + len(places) // 60, **style
        )
    ax.fill_between(places, lower, upper, color="0.4", alpha=0.2, lw=0, label=_BAND)
    ax.set_ylim(-0.02 * top, top)
    if _is_geometric(places):
        ax.set_xscale("log")
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return _finish(ax, _label(parameter), _with_unit(results[0].quantity, results[0].unit))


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

    ax = ax or _new_axes()
    edges = _edges(across, ax.xaxis, ax.set_xscale), _edges(up, ax.yaxis, ax.set_yscale)
    shown = np.ma.masked_where(~(cells > 0) if log else np.isnan(cells), cells)
    mesh = ax.pcolormesh(*edges, shown, norm="log" if log else None, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=_name(frame, z))
    failed = np.isnan(heights)
    centres = [v if v.dtype.kind == "f" else np.arange(v.size) for v in (across, up)]
    ax.plot(centres[0][columns[failed]], centres[1][rows[failed]], "x", color="#D55E00", ms=4)
    ax.set(xlabel=_label(x), ylabel=_label(y), facecolor="0.88")
    return ax


def convergence(solution: "Solution", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the gap and the residuals of a solve against the iteration.

    Parameters
    ----------
    solution
        A result of `qdds.solve`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    from matplotlib.ticker import MaxNLocator

    history = getattr(solution, "history", None)
    if not history:
        raise InputError("solution must be a result of qdds.solve that took at least one iteration")
    ax = ax or _new_axes()
    iterations = [record.iteration for record in history]
    # The two residuals often coincide, so each is drawn in a way that leaves the other in sight.
    styles = {"gap": "o-", "primal_residual": "s--", "dual_residual": "x:"}
    for (name, style), colour in zip(styles.items(), _COLOURS, strict=False):
        sizes = np.abs([getattr(record, name) for record in history])
        sizes = np.where(sizes > 0, sizes, np.nan)
        ax.plot(iterations, sizes, style, color=colour, mfc="none", ms=5, label=_label(name))
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize=9)
    return _finish(ax, "Iteration", "Relative error")


def key_lengths(key: "KeyLength", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the key of each block, under the leak and the penalties that it paid.

    Parameters
    ----------
    key
        A result of `qdds.key_length`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    from matplotlib.ticker import MaxNLocator

    if not hasattr(key, "penalties"):
        raise InputError("key must be a result of qdds.key_length")
    frame, ax = key.blocks, ax or _new_axes()
    columns = frame[["length", "leaked_bits", "entropy"]].to_numpy(dtype=float)
    length, leak, entropy = np.maximum(columns, 0).T
    tops = (length, np.minimum(length + leak, entropy), entropy)
    names = ("Key" + " (estimate)" * key.estimate, "Error correction", "Penalties")
    edges = np.arange(len(frame) + 1) - 0.5
    for low, top, name, colour in zip(
        (0 * length, *tops), tops, names, (_COLOURS[0], _COLOURS[4], "0.75"), strict=False
    ):
        # A filled step is one polygon however many blocks there are.
        heights = np.append(low, low[-1]), np.append(top, top[-1])
        ax.fill_between(edges, *heights, step="post", color=colour, lw=0, label=name)
    labels = [literal(str("" if label is None else label)[:20]) for label in frame["block"]]
    bins = max(2, min(10, 50 // (3 + max(map(len, labels)))))
    places = MaxNLocator(bins, integer=True, min_n_ticks=1).tick_values(0, len(frame) - 1)
    ticks = sorted({round(place) for place in places if 0 <= place < len(frame)})
    ax.set_xticks(ticks, [labels[at] for at in ticks])
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1.18 * max(entropy.max(), 1)))
    ax.legend(frameon=False, fontsize=9, ncols=3, loc="upper center", columnspacing=1)
    return _finish(ax, "Block", "Bits")


def key_against_time(plan: "SlotPlan", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the bits that each second of a pass adds to the key, with a curve for each pass.

    Parameters
    ----------
    plan
        A result of `qdds.plan_pass`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if not getattr(plan, "spans", None):
        raise InputError("plan must be a result of qdds.plan_pass")
    ax, schedule = ax or _new_axes(), plan.schedule
    seconds = (schedule["end"] - schedule["start"]).groupby(schedule["slot"]).sum()
    speeds = plan.slots["bits"] / seconds
    for passage, own in schedule.groupby("pass"):
        # Between two stretches that don't meet, the curve drops to 0.
        times = np.repeat(own[["start", "end"]].to_numpy().ravel(), 2)
        heights = np.outer(speeds[own["slot"]], [0, 1, 1, 0]).ravel()
        colour = _COLOURS[passage % len(_COLOURS)]
        ax.fill_between(times, heights, color=colour, alpha=0.6, lw=0, label=f"Pass {passage}")
    if 1 < schedule["pass"].nunique() <= len(_COLOURS):
        ax.legend(frameon=False, fontsize=9)
    ax.set_title(f"One key of {plan.length:,} bits, from {len(plan.tables)} slots", fontsize=10)
    ax.set_ylim(0, None)
    return _finish(ax, "Time (s)", "Key before penalties (bits per second)")


def sensitivity(frame: "pd.DataFrame", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the share of the key that each tolerance costs, or would cost.

    Parameters
    ----------
    frame
        What the method `sensitivity` of a `qdds.key_length` returns.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if not {"stated", "tried", "length", "change"} <= set(getattr(frame, "columns", ())):
        raise InputError("frame must be what the method sensitivity of a key's length returns")
    ax, labels = ax or _new_axes(), []
    for at, (name, row) in enumerate(frame.iterrows()):
        gains = not row["change"] <= 0
        share = 100 * abs(row["change"]) / max(row["length"], row["length"] - row["change"], 1)
        labels.append(literal(f"{name}\n{row['stated' if gains else 'tried']}"))
        kind = ("Would cost", "Costs now")[gains]
        label = kind * (kind not in ax.get_legend_handles_labels()[1])
        bar = ax.barh(at, np.nan_to_num(share), color=_COLOURS[0 if gains else 4], label=label)
        ax.bar_label(bar, ["the counts need it" if np.isnan(share) else f"{share:.2g}%"], padding=3)
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlim=(0, 1.2 * ax.get_xlim()[1]))
    ax.legend(frameon=False, fontsize=9, loc="lower right")
    return _finish(ax, "Share of the key (%)", "")


def literal(value: Any) -> str:
    """Return text that matplotlib draws as it stands, and never as a formula."""
    text = as_text(str(value)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # A legend would leave it out.


def _new_axes(size: tuple[float, float] = SIZE) -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(which="both", direction="in", top=True, right=True)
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


def _label(name: str) -> str:
    words = name[:1].upper() + name[1:].replace("_", " ") if name[1:] else name
    return _LABELS.get(name) or literal(words)


def _name(frame: "pd.DataFrame", column: str) -> str:
    """Label a column. A scan knows what its `value` is, or at least the unit of several."""
    quantities = frame.attrs.get("quantities", []) if column == "value" else []
    if len({unit for _, unit in quantities}) != 1:
        return _label(column)
    (name, unit), *others = quantities
    if others:
        name = "Capacity" if all(each.endswith("capacity") for each, _ in quantities) else "Value"
    return _with_unit(name, unit)


def _with_unit(name: str, unit: str) -> str:
    return literal(f"{name} ({unit})" if unit else name)


def _is_geometric(places: Array) -> bool:
    """Tell whether values span decades, and are more evenly spaced in logarithm."""
    values = np.unique(places)
    if values.dtype.kind != "f" or values.size < 3 or not 0 < 50 * values[0] <= values[-1]:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())


def _edges(centres: Array, axis: Any, set_scale: Any) -> Array:
    """Return the edges of the cells around `centres`, and fit the axis to them."""
    if centres.dtype.kind != "f":
        axis.set_ticks(range(centres.size), centres)
        return np.arange(centres.size + 1) - 0.5
    geometric = _is_geometric(centres)
    if geometric:
        set_scale("log")
        centres = np.log(centres)
    halves = np.diff(centres) / 2 if centres.size > 1 else np.array([0.5])
    edges = np.append(
        centres[0] - halves[0], centres + np.append(halves, halves[-1])[-centres.size :]
    )
    return np.exp(edges) if geometric else edges


def __dir__() -> list[str]:
    return sorted(__all__)
