"""Plots of results: capacities, keys, a pass and a solve."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.plot.style import (
    BAND,
    COLOURS,
    MARKERS,
    SIZE,
    finish,
    is_geometric,
    label_of,
    literal,
    new_axes,
    with_unit,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from qdds.capacity import Capacity
    from qdds.core.solution import Solution
    from qdds.qkd.api import SlotPlan
    from qdds.qkd.runs.result import KeyLength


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
    ax = ax or new_axes((SIZE[0] + 2.2, SIZE[1]))
    for k, (side, name) in enumerate(shown):
        line = ("-" if side == "upper" else "--") + MARKERS[k % len(MARKERS)]
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "ms": 3, "lw": 1.3}
        label = literal(f"{side.capitalize()}: {name}")
        ax.plot(
            places, heights[side, name], line, label=label, markevery=1 + len(places) // 60, **style
        )
    ax.fill_between(places, lower, upper, color="0.4", alpha=0.2, lw=0, label=BAND)
    ax.set_ylim(-0.02 * top, top)
    if is_geometric(places):
        ax.set_xscale("log")
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return finish(ax, label_of(parameter), with_unit(results[0].quantity, results[0].unit))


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
    ax = ax or new_axes()
    iterations = [record.iteration for record in history]
    # The two residuals often coincide, so each is drawn in a way that leaves the other in sight.
    styles = {"gap": "o-", "primal_residual": "s--", "dual_residual": "x:"}
    for (name, style), colour in zip(styles.items(), COLOURS, strict=False):
        sizes = np.abs([getattr(record, name) for record in history])
        sizes = np.where(sizes > 0, sizes, np.nan)
        ax.plot(iterations, sizes, style, color=colour, mfc="none", ms=5, label=label_of(name))
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize=9)
    return finish(ax, "Iteration", "Relative error")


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
    frame, ax = key.blocks.rename(columns={"before_penalties": "length"}), ax or new_axes()
    part = frame.columns[0]
    columns = frame[["length", "leaked_bits", "entropy"]].to_numpy(dtype=float)
    length, leak, entropy = np.maximum(columns, 0).T
    tops = (length, np.minimum(length + leak, entropy), entropy)
    kept = "Before penalties" if key.one_key else "Key"
    names: tuple[str, ...] = (kept + " (estimate)" * key.estimate, "Error correction")
    names += () if key.one_key else ("Penalties",)
    edges = np.arange(len(frame) + 1) - 0.5
    for low, top, name, colour in zip(
        (0 * length, *tops), tops, names, (COLOURS[0], COLOURS[4], "0.75"), strict=False
    ):
        # A filled step is one polygon however many blocks there are.
        heights = np.append(low, low[-1]), np.append(top, top[-1])
        ax.fill_between(edges, *heights, step="post", color=colour, lw=0, label=name)
    labels = [literal(str("" if label is None else label)[:20]) for label in frame[part]]
    bins = max(2, min(10, 50 // (3 + max(map(len, labels)))))
    places = MaxNLocator(bins, integer=True, min_n_ticks=1).tick_values(0, len(frame) - 1)
    ticks = sorted({round(place) for place in places if 0 <= place < len(frame)})
    ax.set_xticks(ticks, [labels[at] for at in ticks])
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1.18 * max(entropy.max(), 1)))
    ax.legend(frameon=False, fontsize=9, ncols=3, loc="upper center", columnspacing=1)
    return finish(ax, part.capitalize(), "Bits")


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
    ax, schedule = ax or new_axes(), plan.schedule
    seconds = (schedule["end"] - schedule["start"]).groupby(schedule["slot"]).sum()
    speeds = plan.slots["bits"] / seconds
    for passage, own in schedule.groupby("pass"):
        # Between two stretches that don't meet, the curve drops to 0.
        times = np.repeat(own[["start", "end"]].to_numpy().ravel(), 2)
        heights = np.outer(speeds[own["slot"]], [0, 1, 1, 0]).ravel()
        colour = COLOURS[passage % len(COLOURS)]
        ax.fill_between(times, heights, color=colour, alpha=0.6, lw=0, label=f"Pass {passage}")
    if 1 < schedule["pass"].nunique() <= len(COLOURS):
        ax.legend(frameon=False, fontsize=9)
    ax.set_title(f"One key of {plan.length:,} bits, from {len(plan.tables)} slots", fontsize=10)
    ax.set_ylim(0, None)
    return finish(ax, "Time (s)", "Key before penalties (bits per second)")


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
    ax, labels = ax or new_axes(), []
    for at, (name, row) in enumerate(frame.iterrows()):
        gains = not row["change"] <= 0
        share = 100 * abs(row["change"]) / max(row["length"], row["length"] - row["change"], 1)
        labels.append(literal(f"{name}\n{row['stated' if gains else 'tried']}"))
        kind = ("Would cost", "Costs now")[gains]
        label = kind * (kind not in ax.get_legend_handles_labels()[1])
        bar = ax.barh(at, np.nan_to_num(share), color=COLOURS[0 if gains else 4], label=label)
        ax.bar_label(bar, ["the counts need it" if np.isnan(share) else f"{share:.2g}%"], padding=3)
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set(ylim=(len(labels) - 0.5, -0.5), xlim=(0, 1.2 * ax.get_xlim()[1]))
    ax.legend(frameon=False, fontsize=9, loc="lower right")
    return finish(ax, "Share of the key (%)", "")
