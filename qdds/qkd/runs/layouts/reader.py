"""`read_counts`: a laboratory's table, as plain values."""

import os
import re
import warnings
from collections.abc import Sequence
from typing import Any

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row, check_totals, grid_of, grouped
from qdds.formats.tables.headers import find_header
from qdds.formats.tables.numerals import is_blank, is_number
from qdds.formats.tables.sheets import is_frame, sheets_of
from qdds.formats.text import shown
from qdds.qkd.devices.tolerances import NAMES
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.assembly import Assembly
from qdds.qkd.runs.layouts.columns import (
    BY_BASIS,
    BY_INTENSITY,
    BY_PAIR_OF_SETTINGS,
    BY_SYMBOL,
    LONG,
    MATRIX,
    VOCABULARY,
)
from qdds.qkd.runs.settings import checked, naming
from qdds.qkd.runs.values import Counts, Stated

_PLAIN_BYTES = 1 << 20
_NOTHING = Stated()
_ORDINARY = (BY_INTENSITY, BY_BASIS, MATRIX, LONG)


def read_counts(
    path: Any,
    given: Stated = _NOTHING,
    *,
    planned: Stated | None = None,
    sheet: str = "",
    symbols: bool = False,
    slots: Sequence[Stated | None] = (),
) -> Counts:
    """Read a CSV file, a workbook or a DataFrame, and warn of every column that is ignored.

    Each run has the settings that the table, the options `given` and the plan state, which must
    agree. A list of a plan's `symbols` is refused unless it is asked for. Its own counts may give
    its length, so it does not take the plan's. A table of `slots` needs what the plan states of
    each, with None for those that it leaves out. Their rows are not read.
    """
    given, planned = checked(given), checked(next(filter(None, (*slots, planned)), _NOTHING))
    if not is_frame(path) and not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name or a DataFrame, not a {type(path).__name__}")
    name = "the DataFrame" if is_frame(path) else str(path)
    with naming(name):
        grid = _grid(path, sheet, max(own.symbols for own in (planned, *slots) if own))
        if grid.layout is BY_SYMBOL and not symbols:
            raise InputError("a table of symbols needs their plan: use qdds keylength --plan")
        _check_headings(grid)
        by_slot = "slot" in headings.meanings(grid.header.cells.get("block", ""))
        if by_slot != bool(slots) and len(slots) != 1:
            raise grid.header.error(
                "a table of slots needs their plan, from plan_key or plan_pass"
                if by_slot
                else "the plan has slots, so the table needs a column slot"
            )
        assembly = Assembly(grid, given, planned)
        figures = assembly.figures
        figures.check_error_rates()
        summed = [column for column in figures.measures if column != "double_clicks"]
        check_totals(grid, VOCABULARY, summed, figures.addend)
        if slots:
            _require_no_totals(assembly, slots)
            each = ((at, own, rows) for at, rows in _slots(grid, slots) if (own := slots[at]))
            runs = tuple(
                Assembly(grid, given, checked(own)).run(str(at), rows) for at, own, rows in each
            )
        else:
            runs = tuple(assembly.run(block, rows) for block, rows in _blocks(grid))
    ignored = tuple(heading or "(no heading)" for heading in grid.ignored)
    if ignored:
        warnings.warn(f"{name}: ignored columns: {', '.join(map(repr, ignored))}", stacklevel=3)
    return Counts(name, runs, ignored)


def _grid(path: Any, name: str, symbols: str) -> Grid:
    """Find the table. `symbols` lists some of those of a plan that takes no ordinary one."""
    sheet, header = find_header(sheets_of(path), VOCABULARY, name)
    if symbols and header.layout in _ORDINARY and len(header.missing) < 2:
        raise InputError(
            "this plan is not for the devices of an ordinary table, as those of decoy_bb84 and "
            "active_decoy_bb84 are; give a table (symbol, count), with a row for "
            f"{symbols} and so on. `qdds plan --json` and plan.scores list them all"
        )
    if sheet.size > _PLAIN_BYTES and "block" not in header.names:
        raise InputError(
            "a table of counts with no blocks may take 1 MB at most; give totals, not single events"
        )
    grid = grid_of(header, VOCABULARY)
    columns = grid.header.cells
    if grid.layout in (LONG, MATRIX):
        # Beside states and outcomes, these may be each row's own share or number.
        laser = columns.keys() & {"intensity", "level"}
        if ("probability" in columns and not laser) or _varies(grid, "probability", *laser):
            grid.ignored.append(columns.pop("probability"))
        if _varies(grid, "signals"):
            grid.ignored.append(columns.pop("signals"))
    elif grid.layout is not BY_SYMBOL and "sent" not in columns and _varies(grid, "signals"):
        # A column `signals` that differs from row to row holds each row's own pulses.
        for row in (grid.header, *grid.rows, *(total for total, _ in grid.totals)):
            row.cells["sent"] = row.cells.pop("signals")
    if grid.layout is BY_PAIR_OF_SETTINGS and "probability" in columns:
        grid.ignored.append(columns.pop("probability"))
    if "clock_rate" not in columns and _varies(grid, "duration"):
        grid.ignored.append(columns.pop("duration"))
    if "block" not in columns:
        # What holds for the whole run may be written in its row of totals alone.
        for setting in columns.keys() & {"signals", "leaked_bits", "duration"}:
            if len(grid.totals) == 1 and all(is_blank(row.cells[setting]) for row in grid.rows):
                grid.rows[0].cells[setting] = grid.totals[0][0].cells[setting]
    return grid


def _varies(grid: Grid, column: str, *labels: str) -> bool:
    """Tell whether a column has several values among the rows of one block with those labels."""
    if column not in grid.header.cells:
        return False
    groups = grouped(grid.rows, lambda row: tuple(map(row.cells.get, ("block", *labels))))
    return any(len({row.cells[column] for row in rows} - {""}) > 1 for rows in groups.values())


def _check_headings(grid: Grid) -> None:
    """Refuse what is not understood, where it may change what the counts mean."""
    for text in filter(headings.is_tolerance, grid.ignored):
        raise grid.header.error(
            f"the column {shown(text)} seems to be a tolerance; they are {', '.join(NAMES)}"
        )
    for text in filter(headings.is_counting, grid.ignored):
        raise grid.header.error(
            f"the column {shown(text)} speaks of clicks or errors, but is not understood in this "
            f"layout ({grid.layout.name}); rename it, or remove it if it has no bearing on the key"
        )
    for name, text in grid.header.cells.items():
        unknown = headings.heading(text).unknown
        if (
            name.startswith("intensity")
            and name not in NAMES
            and not headings.is_photon_number(text)
        ):
            raise grid.header.error(
                f"the column {shown(text)} has a unit or a remark that is not understood; give "
                "the mean photon number of a pulse as it leaves its sender"
            )
        if unknown and name not in (*VOCABULARY.labels, "loss", "source"):
            raise grid.header.error(
                f"the column {shown(text)} has a unit or a remark, {shown(unknown)}, that is not "
                "understood; give plain numbers, and remove it"
            )


def _blocks(grid: Grid) -> list[tuple[str | None, list[Row]]]:
    if "block" not in grid.header.cells:
        return [(None, grid.rows)]
    blocks = grouped(grid.rows, lambda row: row.cells["block"])
    if "" in blocks:
        raise blocks[""][0].error("the block has no name")
    return [(label, blocks[label]) for label in _in_time(blocks)]


def _require_no_totals(assembly: Assembly, slots: Sequence[Stated | None]) -> None:
    """Refuse a title that may be a sum over the slots. Equal slots may share their `signals`."""
    shortest = min(own.signals or 0 for own in slots if own)
    for title in assembly.titles if len(slots) > 1 else ():
        if title.setting == "signals":
            signals = assembly.said.parse(title.row, "signals", title.name, title.value)
            is_unclear = signals > 1.5 * shortest
        else:
            is_unclear = title.setting in ("leaked_bits", "duration")
        if is_unclear:
            whole = ", or that of all as an option" * (title.setting == "leaked_bits")
            raise title.row.error(
                f"{shown(title.name)} may be that of each slot or of all; remove this title, and "
                f"give each slot's in a column{whole}"
            )


def _slots(grid: Grid, slots: Sequence[Stated | None]) -> list[tuple[int, list[Row]]]:
    """Return the rows of each slot, in the plan's order. None that it keeps may be missing."""

    def slot(row: Row) -> int:
        text = row.cells.get("block", "0")
        if not (match := re.fullmatch(r"(\d{1,9})([.,]0*)?", text)) or int(match[1]) >= len(slots):
            raise row.error(f"the plan has no slot {shown(text)}; they are 0 to {len(slots) - 1}")
        return int(match[1])

    found = grouped(grid.rows, slot)
    for at in (at for at, own in enumerate(slots) if own and at not in found):
        raise InputError(f"slot {at} is missing; no slot may be left out once it is counted")
    return sorted(found.items())


def _in_time(blocks: dict[str, list[Row]]) -> list[str]:
    """Order blocks by the numbers or ISO dates that name them, or else as the file has them."""
    if all(map(is_number, blocks)):
        return sorted(blocks, key=lambda label: float(label.replace(",", ".")))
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
