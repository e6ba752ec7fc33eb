"""What all plots share: their size, colours, labels and axes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qdds.arrays import Array
from qdds.printable import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
BAND = "Between the best bounds"
# Okabe and Ito's colours; with the markers, curves differ in grey print too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv"


def literal(value: Any) -> str:
    """Return text that matplotlib draws as it stands, and never as a formula."""
    text = as_text(str(value)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # A legend would leave it out.


def new_axes(size: tuple[float, float] = SIZE) -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(which="both", direction="in", top=True, right=True)
    return ax


def label_of(name: str) -> str:
    words = name[:1].upper() + name[1:].replace("_", " ") if name[1:] else name
    return _LABELS.get(name) or literal(words)


def with_unit(name: str, unit: str) -> str:
    return literal(f"{name} ({unit})" if unit else name)


def is_geometric(places: Array) -> bool:
    """Tell whether values span decades, and are more evenly spaced in logarithm."""
    values = np.unique(places)
    if values.dtype.kind != "f" or values.size < 3 or not 0 < 50 * values[0] <= values[-1]:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())
