"""The layouts that a table may have, and which of them a header shows."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from qdds.qkd.runs.layouts import headings

SETTINGS = ("probability", "p_z", "signals", "leaked_bits")
"""Columns that say how a run was made, and not what it counted."""


class Layout(NamedTuple):
    """A kind of table, by its columns."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...]


BY_INTENSITY = Layout(
    "a row an intensity",
    ("intensity", "z_detections", "z_errors", "x_detections", "x_errors"),
    ("sent", "z_sent", "x_sent"),
)
BY_BASIS = Layout(
    "a row an intensity and basis", ("intensity", "basis", "detections", "errors"), ("sent",)
)
MATRIX = Layout("a matrix", headings.STATES, ("none", "total", "sent", "alice", "bob", "intensity"))
LONG = Layout("a row a state and outcome", ("alice", "bob", "count"), ("intensity",))
BY_SYMBOL = Layout("a row a symbol", ("symbol", "count"), ())
LAYOUTS = (LONG, BY_INTENSITY, BY_BASIS, MATRIX, BY_SYMBOL)

KNOWN = (
    "the known layouts are (intensity, probability, z_detections, z_errors, x_detections, "
    "x_errors), (intensity, basis, sent, detected, errors), (alice, H, V, D, A, none), "
    "(alice, bob, count) and, with a plan, (symbol, count)"
)


@lru_cache(maxsize=256)
def column_names(cells: tuple[str, ...], layout: Layout) -> tuple[str, ...]:
    """Return what each heading means in a layout, or "" if nothing."""
    wanted = (*layout.required, *layout.optional, "block", *SETTINGS)
    names = [
        next((name for name in wanted if name in meanings), "")
        for meanings in map(headings.meanings, cells)
    ]
    for at, cell in enumerate(cells):
        # Papers write N for the pulses sent, beside n for those detected.
        if re.fullmatch(r"N[\W_]*[ZXzx]?", cell) and names.count(names[at]) > 1:
            names[at] = names[at].replace("detections", "sent")
        elif cell == "N" and layout is BY_INTENSITY:
            names[at] = "sent"
    if "intensity" not in names:
        names = [
            name or ("intensity" if headings.is_intensity(cell) else "")
            for name, cell in zip(names, cells, strict=True)
        ]
    if layout is MATRIX and set(layout.required) <= set(names):
        names = _with_corner(names, cells)
    return tuple(names)


def _with_corner(names: list[str], cells: Sequence[str]) -> list[str]:
    """Find a matrix's column of labels, whose heading may be anything, or nothing."""
    first = min(at for at, name in enumerate(names) if name in headings.OUTCOMES)
    if "alice" in names or "bob" in names:
        return names
    free = [at for at in range(first) if not names[at]]
    if not free:
        return names
    # A corner such as "Bob \ Alice" names the rows first.
    corner = "bob" if cells[free[-1]].casefold().startswith("bob") else "alice"
    return [corner if at == free[-1] else name for at, name in enumerate(names)]
