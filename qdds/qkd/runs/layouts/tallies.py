"""The rows of one run, in each layout, as a tally for each intensity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from qdds.errors import InputError
from qdds.formats.tables import numerals
from qdds.formats.text import shown
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.columns import BY_BASIS, BY_INTENSITY, LONG, MATRIX, Layout
from qdds.qkd.runs.layouts.headings import OUTCOMES, STATES
from qdds.qkd.runs.layouts.spreadsheet import Row
from qdds.qkd.runs.values import Tally

Marks = frozenset[str]
T = TypeVar("T")


def cell(row: Row, column: str, parse: Callable[..., T], *arguments: Any) -> T:
    """Parse a cell, and name its row if that fails."""
    try:
        return parse(row.cells[column], column, *arguments)
    except InputError as error:
        raise row.error(error) from None


def tally(layout: Layout, mu: float | None, rows: Sequence[Row], marks: Marks) -> Tally:
    """Return what the rows of one intensity count."""
    return _READERS[layout](mu, rows, marks)


def counts_none(rows: Sequence[Row]) -> bool:
    """Tell whether the rows of states and outcomes account for the rounds with no click."""
    return any(
        row.cells.keys() & {"none", "sent"} or headings.outcome(row.cells.get("bob", "")) == "none"
        for row in rows
    )


def _count(row: Row, column: str, marks: Marks) -> int:
    return cell(row, column, numerals.whole, marks)


def _at(mu: float | None) -> str:
    return "" if mu is None else f", intensity {mu:g}"


def _at_most(row: Row, counts: dict[str, int], part: str, whole: str) -> None:
    if part in counts and whole in counts and counts[part] > counts[whole]:
        raise row.error(
            f"there are more {part} ({counts[part]:,}) than {whole} ({counts[whole]:,})"
        )


def _by_intensity(mu: float | None, rows: Sequence[Row], marks: Marks) -> Tally:
    row = rows[0]
    if len(rows) > 1:
        raise rows[1].error(f"the intensity {mu:g} was already given in row {row.number}")
    columns = (*BY_INTENSITY.required[1:], *BY_INTENSITY.optional)
    counts = {name: _count(row, name, marks) for name in columns if name in row.cells}
    if "z_sent" in counts and "x_sent" in counts:
        both = counts["z_sent"] + counts["x_sent"]
        if counts.setdefault("sent", both) != both:
            raise row.error(f"z_sent and x_sent add up to {both:,}, not {counts['sent']:,}")
    elif "x_sent" in counts and "sent" in counts:
        _at_most(row, counts, "x_sent", "sent")
        counts["z_sent"] = counts["sent"] - counts["x_sent"]
    counts["detections"] = counts["z_detections"] + counts["x_detections"]
    for basis in ("z_", "x_", ""):
        _at_most(row, counts, f"{basis}errors", f"{basis}detections")
        _at_most(row, counts, f"{basis}detections", f"{basis}sent")
    _at_most(row, counts, "z_sent", "sent")
    return Tally(
        mu,
        row.number,
        counts["z_detections"],
        counts["z_errors"],
        counts["x_detections"],
        counts["x_errors"],
        counts.get("sent"),
        counts.get("z_sent") if "sent" in counts else None,
    )


def _by_basis(mu: float | None, rows: Sequence[Row], marks: Marks) -> Tally:
    found: dict[str, dict[str, int]] = {}
    for row in rows:
        basis = headings.basis(row.cells["basis"])
        if basis is None:
            raise row.error(f"unknown basis {shown(row.cells['basis'])}; use Z or X")
        if basis in found:
            raise row.error(
                f"basis {basis.upper()}{_at(mu)} was already given in row {found[basis]['row']}"
            )
        names = row.cells.keys() & {"sent", "detections", "errors"}
        found[basis] = {name: _count(row, name, marks) for name in sorted(names)}
        _at_most(row, found[basis], "errors", "detections")
        _at_most(row, found[basis], "detections", "sent")
        found[basis]["row"] = row.number
    for basis in {"z", "x"} - found.keys():
        raise rows[0].error(f"there is no row for basis {basis.upper()}{_at(mu)}")
    z, x = found["z"], found["x"]
    result = Tally(mu, rows[0].number, z["detections"], z["errors"], x["detections"], x["errors"])
    return replace(result, sent=z["sent"] + x["sent"], z_sent=z["sent"]) if "sent" in z else result


def _label(row: Row, column: str, known: Sequence[str]) -> str:
    label = headings.outcome(row.cells[column])
    if label is None or label not in known:
        raise row.error(
            f"unknown label {shown(row.cells[column])} for {column}; use {', '.join(known)}"
        )
    return label


def _long(mu: float | None, rows: Sequence[Row], marks: Marks) -> Tally:
    counts, first = {}, dict[tuple[str, str], int]()
    for row in rows:
        x, y = event = _label(row, "alice", STATES), _label(row, "bob", OUTCOMES)
        counts[event] = _count(row, "count", marks)
        if first.setdefault(event, row.number) != row.number:
            raise row.error(f"alice {x}, bob {y}{_at(mu)} was already given in row {first[event]}")
    return _detailed(mu, rows[0].number, counts)


def _matrix(mu: float | None, rows: Sequence[Row], marks: Marks) -> Tally:
    side = "alice" if "alice" in rows[0].cells else "bob"
    # Only Bob has the outcome none, so where it stands says more than the corner does.
    has_none_row = any(headings.outcome(row.cells[side]) == "none" for row in rows)
    transposed = "none" not in rows[0].cells and (has_none_row or side == "bob")
    counts: dict[tuple[str, str], int] = {}
    first: dict[str, int] = {}
    for row in rows:
        label = _label(row, side, OUTCOMES if transposed else STATES)
        if first.setdefault(label, row.number) != row.number:
            raise row.error(f"{side} {label}{_at(mu)} was already given in row {first[label]}")
        line = {name: _count(row, name, marks) for name in OUTCOMES if name in row.cells}
        for name in sorted(row.cells.keys() & {"sent", "total"}):
            rest = _count(row, name, marks) - sum(line.values())
            if "none" not in line and not transposed and (rest > 0 or name == "sent"):
                line["none"] = max(rest, 0)
                rest = min(rest, 0)
            clicks_only = name == "total" and "none" in line and rest == -line["none"]
            if rest and not clicks_only:
                raise row.error(
                    f"the counts add up to {sum(line.values()):,}, but {name} is {row.cells[name]}"
                )
        counts |= {(y, label) if transposed else (label, y): n for y, n in line.items()}
    return _detailed(mu, rows[0].number, counts)


def _detailed(mu: float | None, row: int, counts: dict[tuple[str, str], int]) -> Tally:
    if mu is None and not any(y == "none" for _, y in counts):
        counts |= {(x, "none"): 0 for x in STATES}
    # A row that went missing must not pass for a zero: it may have held the errors.
    for x, y in ((x, y) for x in STATES for y in OUTCOMES if (x, y) not in counts):
        raise InputError(f"there is no row for alice {x}, bob {y}{_at(mu)}; if it is 0, say so")
    h, v, d, a = table = tuple(tuple(counts[x, y] for y in OUTCOMES) for x in STATES)
    return Tally(
        mu,
        row,
        z_detections=sum(h[:2] + v[:2]),
        z_errors=h[1] + v[0],
        x_detections=sum(d[2:4] + a[2:4]),
        x_errors=d[3] + a[2],
        sent=sum(counts.values()),
        z_sent=sum(h + v),
        outcomes=table,
    )


_READERS = {BY_INTENSITY: _by_intensity, BY_BASIS: _by_basis, LONG: _long, MATRIX: _matrix}
