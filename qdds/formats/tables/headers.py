"""Finding a table's header: on which sheet, in which rows, or down its first columns."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

from qdds.errors import InputError
from qdds.formats.tables.numerals import is_figure
from qdds.formats.tables.sheets import Reading, Record, Sheet
from qdds.formats.tables.units import split_unit, unit_of
from qdds.formats.text import shown

MAX_COLUMNS = 1000

_SEARCHED_ROWS = 200
_TALLEST = 3
_STATING = re.compile("=|:.")


class Layout(NamedTuple):
    """A kind of table, by its columns. Any one of a group of `required` names serves."""

    name: str
    required: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]


class Vocabulary(NamedTuple):
    """What the tables of one subject are made of."""

    layouts: tuple[Layout, ...]
    advice: str
    """What to say when a table has none of the layouts."""
    labels: tuple[str, ...]
    """The columns that say which row it is. The first groups the rows, and may hold any name."""
    settings: tuple[str, ...]
    """The columns that neither label nor measure."""
    names: Callable[[tuple[str, ...], Layout], tuple[str, ...]]
    """The name of the column under each heading, or "" if it has none in that layout."""
    renamed: Callable[[str, list[str]], str]
    """A column's name, once its first cells are seen."""
    understands: Callable[[str], bool]
    """Whether every word of a heading is known."""
    is_setting: Callable[[str], bool]
    is_total: Callable[[str], bool]


@dataclass(frozen=True)
class Header:
    """Rows that may be a header, and their meaning in one layout."""

    reading: Reading
    rows: tuple[Record, ...]
    layout: Layout
    headings: tuple[str, ...]
    """Of each column, the words that count. Those from lower rows are in brackets."""
    names: tuple[str, ...]
    used: int
    """How many of its cells are understood."""

    @cached_property
    def missing(self) -> list[str]:
        """The columns that the layout needs, and that it lacks."""
        names = set(self.names)
        return [any_of[0] for any_of in self.layout.required if names.isdisjoint(any_of)]

    @cached_property
    def merit(self) -> tuple[bool, bool, int, int, int, int, int]:
        """A key that is greater for the likelier header."""
        unknown = sum(
            bool(text) for text, name in zip(self.headings, self.names, strict=True) if not name
        )
        # A title in prose may use the headings' words, but among others.
        if self.reading.separator == " " and unknown:
            return False, False, 0, 0, 0, 0, -unknown
        found = len(self.layout.required) - len(self.missing)
        known = len(set(filter(None, self.names)))
        whole = not self.missing and not any(
            self.names.count(name) > 1 for any_of in self.layout.required for name in any_of
        )
        plain = bool(found) and not self.rows[0].comment
        return whole, plain, found, known, self.used, -len(self.rows), -unknown


def find_header(sheets: Sequence[Sheet], words: Vocabulary, name: str = "") -> tuple[Sheet, Header]:
    """Return the likeliest header of `sheets`, or of the sheet called `name`."""
    if name:
        titles = [sheet.name for sheet in sheets if sheet.name]
        if name not in titles:
            raise InputError(f"there is no sheet {shown(name)}; the sheets are {titles}")
        sheets = [sheet for sheet in sheets if sheet.name == name]
    headers = [(sheet, header) for sheet in sheets if (header := _likeliest(sheet, words))]
    if not headers:
        raise InputError("the file is empty")
    complete = [shown(sheet.name) for sheet, header in headers if not header.missing]
    if len(complete) > 1:
        raise InputError(f"the sheets {', '.join(complete)} all hold counts; choose one as sheet")
    return max(headers, key=lambda pair: pair[1].merit)


def _likeliest(sheet: Sheet, words: Vocabulary) -> Header | None:
    best, failure = None, None
    for turned in (False, True):
        for reading in sheet.readings:
            try:
                for header in _candidates(_turned(reading, words) if turned else reading, words):
                    # A column of labels, turned, looks like a header that repeats itself.
                    merit = header.merit
                    fits = merit[2] > turned and (merit[0] or header.missing or not turned)
                    if best is None or (fits and merit > best.merit):
                        best = header
            except InputError as error:
                failure = failure or error
            if best and all(best.merit[:2]):
                return best
        if best and best.merit[0]:
            return best
    if failure and (best is None or not best.merit[2]):
        raise failure
    return best


def _candidates(reading: Reading, words: Vocabulary) -> Iterator[Header]:
    """Yield each row of words in each layout, alone and with those just above it."""
    band: list[Record] = []
    found = False
    for at, record in enumerate(islice(reading.records(), _SEARCHED_ROWS)):
        if len(record.cells) > MAX_COLUMNS:
            raise InputError(
                f"row {record.number}: a table may have {MAX_COLUMNS:,} columns at most"
            )
        if not record.cells[0] and all(unit_of(cell) for cell in record.cells):
            # In a row of units, 1e3 is no number, and M is no heading.
            cells = [f"({c})" if is_figure(c) or c in ("k", "M", "G") else c for c in record.cells]
            record = record._replace(cells=cells)
        figures = sum(map(is_figure, record.cells))
        if figures and found:
            return
        if record.comment:
            # NumPy saves a header as a comment.
            cells = [record.cells[0].lstrip("# "), *record.cells[1:]]
            record = record._replace(cells=cells[reading.separator == " " and not cells[0] :])
        alone = figures or record.comment or any(map(_STATING.search, record.cells))
        band = [record] if alone else [*band[1 - _TALLEST :], record]
        if not at or 3 * figures < len(record.cells):
            for top in range(len(band)):
                rows = tuple(band[top:])
                headings, used = _joined(rows, words)
                for layout in words.layouts:
                    names = words.names(headings, layout)
                    if any(names) or (not at and layout is words.layouts[0]):
                        header = Header(reading, rows, layout, headings, names, used)
                        found = found or (not header.missing and all(header.merit[:2]))
                        yield header
        band = [] if alone else band


def _stacks(rows: Sequence[Record]) -> list[list[str]]:
    """Return the cells over each column, from the top. A merged cell is over all that it spans."""
    columns = [list(cells) for cells in zip_longest(*(row.cells for row in rows), fillvalue="")]
    for level in reversed(range(len(rows) - 1)):
        for left, column in zip(columns, columns[1:], strict=False):
            below = any(left[level + 1 :]) and any(column[level + 1 :])
            # A row of units is not merged over: its empty cells are the columns that have none.
            if below and not any(column[: level + 1]) and not is_unit(left[level]):
                column[level] = left[level]
    return [list(filter(None, column)) for column in columns]


def is_unit(cell: str) -> bool:
    """Tell a cell that holds a unit and nothing else."""
    unit = unit_of(cell)
    return unit is not None and bool(unit.text) and len(cell) > cell.isalpha()


def _joined(rows: Sequence[Record], words: Vocabulary) -> tuple[tuple[str, ...], int]:
    """Return one heading for each column. Upper words that mean nothing go, but not their units."""
    headings, used = [], 0
    for stack in _stacks(rows):
        options = []
        for top in range(len(stack)):
            above = ((cell, split_unit(cell)[1]) for cell in stack[:top])
            units = [
                cell if unit.kind == "other" else unit.text for cell, unit in above if unit.text
            ]
            options.append(stack[top] + "".join(f" ({cell})" for cell in stack[top + 1 :] + units))
        top = next((at for at, text in enumerate(options) if words.understands(text)), -1)
        headings.append(options[max(top, 0)] if options else "")
        if top >= 0:
            used += len(stack) - top + bool(split_unit(options[top])[1].text)
        elif any(is_unit(cell) for cell in stack):
            used += len(stack)  # Or a unit that can't be applied would pass for a title.
    return tuple(headings), used


def _turned(reading: Reading, words: Vocabulary) -> Reading:
    """Return a reading whose rows are the sheet's columns. Titles and footnotes stay rows."""
    records = list(islice(reading.records(), MAX_COLUMNS + 1))
    filled = [sum(map(bool, record.cells)) for record in records]
    width = max(filled, default=0)
    table, remarks, group = list[Record](), list[Record](), ""
    for record, count in zip(records, filled, strict=True):
        first = next(filter(None, record.cells))
        prose = count < max(width - 2, 2) and not any(map(is_figure, record.cells))
        settings = sum(map(words.is_setting, filter(None, record.cells[:8])))
        stated = _STATING.search(first) or settings > 1 or (settings and count == 2 < width)
        if record.comment or prose or stated:
            remarks.append(record)
            group = first if count == 1 and not record.comment else group
        else:
            # Papers put a line such as "Z basis" over the rows that it applies to.
            joined = f"{record.cells[0]} ({group})"
            grouped = group and record.cells[0] and words.understands(joined)
            table.append(record._replace(cells=[joined, *record.cells[1:]]) if grouped else record)
    if len(records) > MAX_COLUMNS or width > MAX_COLUMNS:
        table = []
    columns = enumerate(zip_longest(*(record.cells for record in table), fillvalue=""), 1)
    turned = [Record(number, list(cells), False) for number, cells in columns if any(cells)]
    return Reading(reading.separator, lambda: iter(turned), "column", tuple(remarks))
