"""Finding a table in a sheet: its header, its rows, and what is written around it."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from qdds.errors import InputError
from qdds.formats.tables import numerals
from qdds.formats.tables.sheets import Reading, Record, Sheet
from qdds.formats.text import shown
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.columns import KNOWN, LAYOUTS, MATRIX, Layout, column_names

_HEADER_ROWS = 200
_PLAIN_BYTES = 1 << 20
_RULE = re.compile(r"[-=:+| ]*")


class Row(NamedTuple):
    """The cells of a row under the known columns, and its number in the file."""

    number: int
    cells: dict[str, str]

    def error(self, cause: object) -> InputError:
        """Return an error that names this row."""
        return InputError(f"row {self.number}: {cause}")


class Grid(NamedTuple):
    """A table whose cells are still text."""

    layout: Layout
    headings: dict[str, str]
    """The heading of each known column, as it is written."""
    rows: list[Row]
    ignored: list[tuple[str, set[str]]]
    """The heading of each other column, and what it holds."""
    remarks: list[tuple[int, str]]
    """Titles and comments, with their rows' numbers."""


class _Header(NamedTuple):
    reading: Reading
    record: Record
    layout: Layout
    names: tuple[str, ...]

    @property
    def missing(self) -> list[str]:
        return [name for name in self.layout.required if name not in self.names]

    @property
    def merit(self) -> tuple[bool, bool, int, int, int]:
        unknown = sum(
            bool(cell) for cell, name in zip(self.record.cells, self.names, strict=True) if not name
        )
        # A title in prose may use the headings' words, but among others.
        prose = self.reading.separator == " " and unknown
        if prose or (self.missing and any(map(numerals.is_number, self.record.cells))):
            return False, False, 0, 0, -unknown
        known = len(set(filter(None, self.names)))
        found = len(self.layout.required) - len(self.missing)
        return not self.missing, bool(found) and not self.record.comment, found, known, -unknown


def find_table(sheets: Sequence[Sheet], name: str = "") -> Grid:
    """Return the one table of counts in `sheets`, or that of the sheet called `name`."""
    if name:
        titles = [sheet.name for sheet in sheets if sheet.name]
        if name not in titles:
            raise InputError(f"there is no sheet {shown(name)}; the sheets are {titles}")
        sheets = [sheet for sheet in sheets if sheet.name == name]
    headers = [(sheet, header) for sheet in sheets if (header := _find_header(sheet))]
    if not headers:
        raise InputError("the file is empty")
    complete = [shown(sheet.name) for sheet, header in headers if not header.missing]
    if len(complete) > 1:
        raise InputError(f"the sheets {', '.join(complete)} all hold counts; choose one as sheet")
    sheet, header = max(headers, key=lambda pair: pair[1].merit)
    if sheet.size > _PLAIN_BYTES and "block" not in header.names:
        raise InputError(
            "a table of counts with no blocks may take 1 MB at most; give totals, not single events"
        )
    if header.missing:
        lacks = f"the header has no column {' or '.join(header.missing)}"
        cause = lacks if header.merit[2] > 1 else "the layout is unknown"
        raise InputError(f"row {header.record.number}: {cause}; {KNOWN}")
    return _grid(header)


def _find_header(sheet: Sheet) -> _Header | None:
    """Return the row that is most like a header, in the reading that makes it so."""
    candidates, failure = [], None
    for reading in sheet.readings:
        try:
            for record in islice(reading.records(), _HEADER_ROWS):
                # NumPy saves a header as a comment.
                cells = [record.cells[0].lstrip("# "), *record.cells[1:]]
                if record.comment and reading.separator == " " and not cells[0]:
                    del cells[0]
                if len(cells) > 1000:
                    raise InputError(f"row {record.number}: a table may have 1,000 columns at most")
                record = record._replace(cells=cells) if record.comment else record
                headers = [
                    _Header(reading, record, layout, column_names(tuple(record.cells), layout))
                    for layout in LAYOUTS
                ]
                whole = [header for header in headers if all(header.names) and not header.missing]
                if whole and not record.comment:
                    return max(whole, key=lambda header: header.merit)
                candidates += headers
        except InputError as error:
            failure = failure or error
    best = max(candidates, key=lambda header: header.merit, default=None)
    if failure and (best is None or not best.merit[2]):
        raise failure
    return best if best is None or best.merit[2] else candidates[0]


def _grid(header: _Header) -> Grid:
    titles, start = header.record.cells, header.record.number
    remarks, body = [], []
    for record in header.reading.records():
        if record.number < start or (record.comment and record.number > start):
            mark = header.reading.separator or ";"
            remarks.append((record.number, mark.join(record.cells).strip(mark)))
        elif record.number > start and not _is_decoration(record.cells, titles):
            body.append(record)
    names = _without_names_of_intensities(header.names, body)
    for name in filter(None, names):
        if names.count(name) > 1:
            twins = " and ".join(shown(titles[at]) for at, n in enumerate(names) if n == name)
            raise InputError(f"row {start}: the header has two columns for {name}: {twins}")
    if header.layout is MATRIX and ("alice" in names) == ("bob" in names):
        raise InputError(f"row {start}: a matrix needs one column of labels, headed alice")
    others = [at for at, name in enumerate(names) if not name]
    ignored = [(titles[at], {_cell(record, at) for record in body}) for at in others]
    rows = list(_rows(body, titles, names, header.reading.separator))
    if not rows:
        raise InputError("there are no rows under the header")
    if header.reading.separator == ",":
        _check_spills(body, names)
    known = {name: title for name, title in zip(names, titles, strict=True) if name}
    # A column with no heading is a margin, or a data frame's index, unless it holds fractions.
    ignored = [
        (title, cells)
        for title, cells in ignored
        if title or not all(cell.isdecimal() or not cell for cell in cells)
    ]
    return Grid(header.layout, known, rows, ignored, remarks)


def _cell(record: Record, at: int) -> str:
    return record.cells[at] if at < len(record.cells) else ""


def _is_decoration(cells: list[str], titles: list[str]) -> bool:
    """Tell a header that is repeated, or a line that is ruled under one."""
    line = "".join(cells)
    return line.casefold() == "".join(titles).casefold() or bool(_RULE.fullmatch(line))


def _without_names_of_intensities(names: Sequence[str], body: list[Record]) -> list[str]:
    """Beside a column of mean photon numbers, one of "signal" and "decoy" is only a remark."""
    columns = [at for at, name in enumerate(names) if name == "intensity"]
    numeric = [at for at in columns if any(numerals.is_number(_cell(row, at)) for row in body)]
    worded = set(columns) - set(numeric) if numeric else set()
    return ["" if at in worded else name for at, name in enumerate(names)]


def _rows(body: list[Record], titles: list[str], names: list[str], mark: str) -> Iterator[Row]:
    first = next(at for at, title in enumerate(titles) if title)
    unheaded = [at for at in range(first, len(titles)) if not titles[at] and not names[at]]
    known = [(at, name) for at, name in enumerate(names) if name]
    for record in body:
        row = Row(record.number, {name: _cell(record, at) for at, name in known})
        if any(record.cells[len(names) :]) or any(_cell(record, at) for at in unheaded):
            hint = f"; if a number holds {mark!r}, put it in quotes" if mark else ""
            raise row.error(f"a cell has no heading{hint}")
        if not any(row.cells.values()):
            continue
        # The word may stand in a column of remarks, with nothing in those of labels.
        if any("total" in headings.meanings(cell) for cell in record.cells if cell[:1].isalpha()):
            labels = [
                row.cells.get(name) for name in ("intensity", "basis", "alice", "bob", "symbol")
            ]
            if not any(labels) or any("total" in headings.meanings(x or "") for x in labels):
                row.cells["is_total"] = "yes"
        yield row


def _check_spills(body: list[Record], names: list[str]) -> None:
    """Refuse 12,345 without quotes, where its last digits land in a column of remarks."""
    for at in range(1, len(names)):
        if names[at] or not names[at - 1]:
            continue
        if all(numerals.is_number(_cell(record, at)) for record in body):
            continue
        for record in body:
            number = f"{_cell(record, at - 1)},{_cell(record, at)}"
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
                raise InputError(
                    f"row {record.number}: {number} may be one number or two; write it without "
                    "a separator, or put it in quotes"
                )
