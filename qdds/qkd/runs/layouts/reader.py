"""`read_counts`: a laboratory's table, as plain values."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from qdds.errors import InputError
from qdds.formats.tables import numerals
from qdds.formats.tables.sheets import is_frame, sheets_of
from qdds.formats.text import shown
from qdds.qkd.runs.layouts import headings, tallies
from qdds.qkd.runs.layouts.columns import BY_SYMBOL, LONG, MATRIX, SETTINGS
from qdds.qkd.runs.layouts.spreadsheet import Grid, Row, find_table
from qdds.qkd.runs.layouts.tallies import Marks, cell
from qdds.qkd.runs.values import Listed, Run, Table

MAX_INTENSITIES = 16

_LABELS = ("block", "intensity", "basis", "alice", "bob", "symbol")
_SMALL = ("intensity", "probability", "p_z")
_STATEMENT = re.compile(r"[#\s]*([^=:;,\t|]{1,40}?)\s*[=:;,\t|]+\s*([\d.][^=:;\t|]*)")
_ASSIGNMENT = re.compile(r"([^=:≈;,\t|\d]{1,40})[=:≈;,\t| ]\s*(\d*[.,]\d|1\b)")
_HARMLESS = re.compile(r"eff|eta|η|qber|err|loss|transm|vis|dark|time|dur|temp|dist|version", re.I)

T = TypeVar("T")


def read_counts(
    path: Any, *, sheet: str = "", source: str = "auto", symbols: bool = False
) -> Table:
    """Read a CSV file, a workbook or a DataFrame, and warn of every column that is ignored.

    A table with no intensity is refused if anything in it suggests a laser, unless `source`
    is "single_photon". A list of a plan's `symbols` is refused unless it is asked for.
    """
    if source not in ("auto", "single_photon"):
        raise InputError(f"source must be 'auto' or 'single_photon', but is {source!r}")
    if not is_frame(path) and not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name or a DataFrame, not a {type(path).__name__}")
    name, single_photons = "the DataFrame" if is_frame(path) else str(path), source != "auto"
    with naming(name):
        grid = _with_stated_settings(find_table(sheets_of(path), sheet))
        if grid.layout is BY_SYMBOL and not symbols:
            raise InputError("a table of symbols needs their plan: use qdds keylength --plan")
        _check_units(grid)
        marks = _marks(grid)
        if grid.layout in (LONG, MATRIX):
            grid = _without_other_uses(grid)
        if "intensity" not in grid.headings and not single_photons and grid.layout is not BY_SYMBOL:
            _check_no_laser(grid)
        if "intensity" in grid.headings and single_photons:
            column = shown(grid.headings["intensity"])
            raise InputError(f"source is single_photon, but the column {column} is a laser's")
        runs = tuple(_run(grid, label, rows, marks) for label, rows in _blocks(grid, marks))
    ignored = tuple(heading or "(no heading)" for heading, _ in grid.ignored)
    if ignored:
        warnings.warn(f"{name}: ignored columns: {', '.join(map(repr, ignored))}", stacklevel=3)
    for row, text in _counts(grid):
        if not text.isdecimal() and numerals.looks_rounded(text):
            warnings.warn(
                f"{name}: row {row.number}: {text} looks rounded; save all of its digits",
                stacklevel=3,
            )
            break
    return Table(name, grid.layout.name, runs, ignored)


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the table's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _counts(grid: Grid) -> Iterator[tuple[Row, str]]:
    columns = [name for name in grid.headings if name not in _LABELS + _SMALL]
    return ((row, row.cells[name]) for row in grid.rows for name in columns)


def _marks(grid: Grid) -> Marks:
    small = {row.cells[name] for row in grid.rows for name in _SMALL if name in grid.headings}
    return numerals.decimal_marks((text for _, text in _counts(grid)), small)


def _with_stated_settings(grid: Grid) -> Grid:
    """Take a title row such as "p_z = 0.9" as a column that says so in every row."""
    for number, remark in grid.remarks:
        match = _STATEMENT.fullmatch(remark)
        for name in set(headings.meanings(match[1]) if match else ()) & {
            "p_z",
            "signals",
            "leaked_bits",
        }:
            assert match is not None
            if name in grid.headings:
                raise InputError(f"row {number}: {name} is stated twice")
            rows = [Row(row.number, row.cells | {name: match[2]}) for row in grid.rows]
            grid = grid._replace(rows=rows, headings=grid.headings | {name: match[1]})
    return grid


def _check_units(grid: Grid) -> None:
    """Refuse rates, percentages and thousands, which would pass for plain numbers."""
    for name, heading in grid.headings.items():
        unit = headings.unit(heading)
        if unit == "%" and name in ("probability", "p_z"):
            for row in grid.rows:
                row.cells[name] = re.sub(r"(?<=\d)$", "%", row.cells[name])
        elif unit and name not in ("block", "basis", "alice", "bob", "symbol"):
            plain = "a mean photon number" if name == "intensity" else "a plain number"
            raise InputError(f"the column {shown(heading)} has a unit or a factor; give {plain}")


def _without_other_uses(grid: Grid) -> Grid:
    """Beside states and outcomes, a column such as `probability` may be each row's own share."""
    for name in (name for name in SETTINGS if name in grid.headings):
        values: dict[tuple[str, str], set[str]] = {}
        for row in grid.rows:
            mu = row.cells.get("intensity", "") if name == "probability" else ""
            values.setdefault((row.cells.get("block", ""), mu), set()).add(row.cells[name])
        if any(len(texts - {""}) > 1 for texts in values.values()) or (
            name == "probability" and "intensity" not in grid.headings
        ):
            cells = {row.cells.pop(name) for row in grid.rows}
            known = {key: text for key, text in grid.headings.items() if key != name}
            ignored = [*grid.ignored, (grid.headings[name], cells)]
            grid = grid._replace(headings=known, ignored=ignored)
    return grid


def _check_no_laser(grid: Grid) -> None:
    """A laser that is taken for single photons gets a key that it does not have."""
    advice = (
        "give a laser's mean photon number in a column headed intensity, or else set source to "
        "single_photon"
    )
    for heading, cells in grid.ignored:
        texts = sorted(cells - {""})
        constant = len(texts) == 1 and numerals.is_number(texts[0])
        value = numerals.decimal(texts[0], heading) if constant else 0
        plausible = 0 < value < 2 and value != 1 and not _HARMLESS.search(heading)
        if plausible or headings.mentions_intensity(heading):
            raise InputError(f"the column {shown(heading)} may be an intensity; {advice}")
    for number, remark in grid.remarks:
        if any(headings.mentions_intensity(match[1]) for match in _ASSIGNMENT.finditer(remark)):
            raise InputError(f"row {number}: this seems to state an intensity; {advice}")


def _blocks(grid: Grid, marks: Marks) -> list[tuple[str | None, list[Row]]]:
    """Group the rows by block, once the totals are checked and merged cells are filled in."""
    rows: list[Row] = []
    totals = []
    for row in grid.rows:
        if "is_total" in row.cells or "total" in headings.meanings(row.cells.get("block", "")):
            totals.append((row, len(rows)))
            continue
        for name in ("block", "intensity"):
            if row.cells.get(name) == "" and rows:
                row.cells[name] = rows[-1].cells[name]
        if row.cells.get("block") == "":
            raise row.error("the block has no name")
        rows.append(row)
    if not rows:
        raise InputError("there are no rows under the header")
    _check_totals(totals, rows, marks)
    if "block" not in grid.headings:
        return [(None, rows)]
    blocks = _grouped(rows, lambda row: row.cells["block"])
    return [(label, blocks[label]) for label in _in_time(blocks)]


def _check_totals(totals: list[tuple[Row, int]], rows: list[Row], marks: Marks) -> None:
    """A total covers the rows with the labels that it gives, or those since the last total."""
    indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[Row]]] = {}
    start = 0
    for total, end in totals:
        names = tuple(
            name
            for name in _LABELS
            if total.cells.get(name) and "total" not in headings.meanings(total.cells[name])
        )

        def labels(row: Row, names: tuple[str, ...] = names) -> tuple[str, ...]:
            return tuple(row.cells[name] for name in names)

        if names not in indexes:
            indexes[names] = _grouped(rows, labels)
        spans = (rows[start:end], indexes[names].get(labels(total), []))
        for name in sorted(total.cells.keys() - {*_LABELS, *SETTINGS, "is_total"}):
            if not total.cells[name]:
                continue
            stated = cell(total, name, numerals.whole, marks)
            sums = (sum(cell(row, name, numerals.whole, marks) for row in span) for span in spans)
            if stated not in sums:
                raise total.error(f"the total {stated:,} is not the sum of the column {name}")
        start = end


def _grouped(rows: Iterable[Row], key: Callable[[Row], T]) -> dict[T, list[Row]]:
    groups: dict[T, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _in_time(blocks: dict[str, list[Row]]) -> list[str]:
    """Order blocks by the numbers or ISO dates that name them, or else as the file has them."""
    if all(map(numerals.is_number, blocks)):
        return sorted(blocks, key=lambda label: numerals.decimal(label, "block"))
    shapes = {re.sub(r"\d+", "0", label) for label in blocks}
    dated = all(re.match(r"\D*\d{4}-\d\d-\d\d[-\dT :.]*Z?$", label) for label in blocks)
    if dated or (len(shapes) == 1 and shapes.pop().count("0") == 1):
        return sorted(blocks, key=lambda label: [int(n) for n in re.findall(r"\d{1,99}", label)])
    last = 0
    for label, rows in blocks.items():
        if rows[0].number < last:
            raise rows[0].error(
                f"block {shown(label)} starts inside another, so their order in time is unknown; "
                "number the blocks"
            )
        last = rows[-1].number
    return list(blocks)


def _run(grid: Grid, block: str | None, rows: list[Row], marks: Marks) -> Run:
    if grid.layout not in (LONG, MATRIX, BY_SYMBOL) and "sent" not in grid.headings:
        rows = _with_signals_as_sent(rows)
    run = Run(
        (),
        block,
        p_z=_setting(rows, "p_z", numerals.share),
        signals=_setting(rows, "signals", numerals.whole, marks),
        leaked_bits=_setting(rows, "leaked_bits", numerals.whole, marks),
    )
    if grid.layout is BY_SYMBOL:
        listed = (
            Listed(row.cells["symbol"], row.number, cell(row, "count", numerals.whole, marks))
            for row in rows
        )
        return replace(run, symbols=tuple(listed))
    groups = _grouped(rows, _intensity)
    if len(groups) > MAX_INTENSITIES:
        extra = list(groups.values())[MAX_INTENSITIES][0]
        raise extra.error(f"there may be {MAX_INTENSITIES} intensities at most")
    found = []
    for mu in sorted(groups, key=lambda mu: -(mu or 0)):
        tally = tallies.tally(grid.layout, mu, groups[mu], marks)
        found.append(
            replace(tally, probability=_setting(groups[mu], "probability", numerals.share))
        )
    outcomes = found[0].outcomes
    return replace(
        run,
        tallies=tuple(found),
        lossless=outcomes is not None
        and not tallies.counts_none(rows)
        and not any(line[-1] for line in outcomes),
    )


def _with_signals_as_sent(rows: list[Row]) -> list[Row]:
    """A column `signals` that differs from row to row holds each row's own pulses."""
    texts = {row.cells.get("signals", "") for row in rows}
    if "" in texts or len(texts) == 1:
        return rows
    return [Row(r.number, r.cells | {"sent": r.cells["signals"], "signals": ""}) for r in rows]


def _intensity(row: Row) -> float | None:
    if "intensity" not in row.cells:
        return None
    mu = cell(row, "intensity", numerals.decimal)
    if not 0 <= mu <= 100:
        raise row.error(f"the intensity must be a mean photon number from 0 to 100, but is {mu:g}")
    return mu


def _setting(rows: Sequence[Row], name: str, parse: Callable[..., T], *arguments: Any) -> T | None:
    """Return the one value that the rows give. Any of them may leave it out."""
    given = [(row, cell(row, name, parse, *arguments)) for row in rows if row.cells.get(name)]
    for row, value in given:
        if value != given[0][1]:
            raise row.error(f"the {name} is {value}, but is {given[0][1]} in row {given[0][0][0]}")
    return given[0][1] if given else None
