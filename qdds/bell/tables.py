"""A CHSH test's counts, from a dict, an array, a file or a data frame."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qdds.bell.counts import KEY_SETTING, SPELLINGS, Tally
from qdds.bell.titles import SETTINGS, others_in, read_count, setting_of, stated_in
from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row, grid_of
from qdds.formats.tables.headers import Layout, Vocabulary, find_header
from qdds.formats.tables.numerals import is_blank
from qdds.formats.tables.sheets import is_frame, sheets_of
from qdds.formats.text import shown

_PAIRS = ("n00", "n01", "n10", "n11")
_LONG = Layout("a row a count", (("x",), ("y",), ("a",), ("b",), ("count",)), ())
_WIDE = Layout("a row a pair of settings", (("x",), ("y",), *((name,) for name in _PAIRS)), ())
_BY_SYMBOL = Layout("a row a symbol", (("symbol",), ("count",)), ())
_TOTALS = Layout("one row", (("win",), ("lose",)), ("key",))
_HEADINGS = {
    **SPELLINGS,
    **{name: name for name in ("x", "y", "a", "b", "symbol", *_PAIRS)},
    **dict.fromkeys(("count", "counts", "n"), "count"),
    **{"alicesetting": "x", "bobsetting": "y", "aliceoutcome": "a", "boboutcome": "b"},
    **{"n++": "n00", "n+-": "n01", "n-+": "n10", "n--": "n11"},
}
_SIGNS = {"+1": 0, "1": 0, "+": 0, "-1": 1, "-": 1}


def _column(heading: str) -> str:
    return _HEADINGS.get(re.sub(r"'s|[\s_()]", "", heading.casefold())) or setting_of(heading)


def _names(headings: tuple[str, ...], layout: Layout) -> tuple[str, ...]:
    known = {*SETTINGS, *layout.optional, *(name for (name,) in layout.required)}
    return tuple(name if name in known else "" for name in map(_column, headings))


_VOCABULARY = Vocabulary(
    layouts=(_LONG, _WIDE, _BY_SYMBOL, _TOTALS),
    advice="a Bell test's layouts are (x, y, a, b, count), (x, y, n00, n01, n10, n11), "
    "(symbol, count) and (wins, losses, key)",
    labels=("block", "x", "y", "a", "b", "symbol"),
    settings=SETTINGS,
    names=_names,
    renamed=lambda name, _: name,
    understands=lambda heading: bool(_column(heading)),
    is_setting=lambda name: setting_of(name) in SETTINGS,
    is_total=lambda cell: cell.casefold() in ("total", "sum"),
)


def read_tally(counts: Any, sheet: str = "") -> Tally:
    """Read counts by settings and outcomes, or wins and losses."""
    if isinstance(counts, Mapping):
        return Tally.of(counts.items())
    if hasattr(counts, "to_frame"):
        return Tally.of(_in_order(counts).items())
    if not is_frame(counts) and not isinstance(counts, str | os.PathLike):
        return Tally.of(_of_array(counts).items())
    try:
        return _of_grid(grid_of(find_header(sheets_of(counts), _VOCABULARY, sheet)[1], _VOCABULARY))
    except InputError as error:
        raise InputError(f"{'the DataFrame' if is_frame(counts) else counts}: {error}") from None


def _in_order(series: Any) -> Any:
    """Put the levels of a Series in the order a, b, x, y, if they have names."""
    levels = list(series.index.names)
    if len(levels) == 1 or all(name is None for name in levels):
        return series
    names = [_column(str(name)) for name in levels]
    if sorted(names) != list("abxy"):
        raise InputError(f"the levels of the index must be named a, b, x and y, but are {levels}")
    return series.reorder_levels([names.index(name) for name in "abxy"])


def _of_array(counts: Any) -> dict[Any, Any]:
    table = np.array(counts, object)
    if table.shape not in ((2, 2, 2, 2), (2, 2, 2, 3)):
        raise InputError(
            "counts must be a dict, a file, a DataFrame, or an array [a, b, x, y] of shape "
            f"(2, 2, 2, 2) or (2, 2, 2, 3), but is a {type(counts).__name__} of shape {table.shape}"
        )
    return {at: n for at, n in np.ndenumerate(table) if at[2:] != (1, KEY_SETTING) or n != 0}


def _of_grid(grid: Grid) -> Tally:
    for heading in grid.ignored:
        raise grid.header.error(
            f"the column {shown(heading)} is not understood; remove it if it has no bearing on "
            "the counts. A Bell test is one run, and has no blocks"
        )
    counts: dict[Any, int] = {}
    for row, name, column in _cells(grid):
        if name in counts:
            raise row.error(f"the count of {name!r} was already given")
        counts[name] = _count(row, column)
    stated, unread = stated_in(grid)
    tally = Tally.of(counts.items())
    if tally.key not in (None, key := stated.pop("key", tally.key)):
        raise InputError(f"key is stated as {key:,}, but the table counts {tally.key:,}")
    measures = [name for name in ("count", *_PAIRS) if name in grid.header.cells]
    for total, _ in grid.totals:
        for column in (name for name in measures if not is_blank(total.cells[name])):
            if _count(total, column) != sum(_count(row, column) for row in grid.rows):
                raise total.error("this row has no labels, and is not the total of the others")
    return replace(tally, key=key, stated=stated, unread=unread, others=others_in(grid))


def _cells(grid: Grid) -> Iterator[tuple[Row, Any, str]]:
    """Yield each count's row, its name and its column."""
    signed = any(row.cells.get(party, "")[:1] == "-" for row in grid.rows for party in "ab")
    outcomes = _SIGNS if signed else {"0": 0, "1": 1}
    for row in grid.rows:
        if grid.layout is _BY_SYMBOL:
            yield row, row.cells["symbol"], "count"
        elif grid.layout is _TOTALS:
            yield from ((row, name, name) for name in ("win", "lose", "key") if name in row.cells)
        else:
            x, y = _label(row, "x", {"0": 0, "1": 1}), _label(row, "y", {"0": 0, "1": 1, "2": 2})
            if grid.layout is _LONG:
                yield row, (_label(row, "a", outcomes), _label(row, "b", outcomes), x, y), "count"
            else:
                yield from ((row, (*divmod(at, 2), x, y), name) for at, name in enumerate(_PAIRS))


def _label(row: Row, column: str, values: dict[str, int]) -> int:
    if (cell := row.cells[column].removesuffix(".0")) not in values:
        hint = ". A round with no click needs one of those outputs too" * (column in "ab")
        raise row.error(f"{column} must be {' or '.join(values)}, but is {shown(cell)}{hint}")
    return values[cell]


def _count(row: Row, column: str) -> int:
    return read_count(row, column, row.cells[column])
