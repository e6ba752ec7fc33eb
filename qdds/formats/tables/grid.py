"""A table's rows under its header, apart from the totals and the remarks around them."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from qdds.errors import InputError
from qdds.formats.tables.headers import Header, Layout, Vocabulary, is_unit
from qdds.formats.tables.numerals import Span, is_blank, is_figure, is_number
from qdds.formats.tables.sheets import Record
from qdds.formats.text import shown

_RULE = re.compile(r"[-=:+| ]*")

Key = TypeVar("Key", bound=Hashable)


class Row(NamedTuple):
    """The cells of a row under the known columns, and its number in the file."""

    number: int
    cells: dict[str, str]
    axis: str = "row"
    """What the file calls it: "column", if the table is transposed."""

    @property
    def place(self) -> str:
        """Where it is, for a message."""
        return f"{self.axis} {self.number}"

    def error(self, cause: object) -> InputError:
        """Return an error that names this row."""
        return InputError(f"{self.place}: {cause}")


class Grid(NamedTuple):
    """A table whose cells are still text."""

    layout: Layout
    header: Row
    """The heading of each known column."""
    rows: list[Row]
    """With the labels that merged cells left out."""
    totals: list[tuple[Row, int]]
    """Each with the number of `rows` above it."""
    ignored: list[str]
    """The headings of the other columns."""
    remarks: list[tuple[int, str]]
    """Titles, comments and footnotes, with their rows' numbers."""


def grid_of(header: Header, words: Vocabulary) -> Grid:
    """Return the table under a header."""
    reading, start, end = header.reading, header.rows[0].number, header.rows[-1].number
    top = Row(start, {}, reading.axis)
    if header.missing:
        lacks = f"the header has no column {' or '.join(header.missing)}"
        raise top.error(
            f"{lacks if header.merit[2] > 1 else 'the layout is unknown'}; {words.advice}"
        )
    remarks, below = list(reading.remarks), []
    repeats = {"".join(row.cells).casefold() for row in header.rows}
    for record in reading.records():
        if record.number < start:
            remarks.append(record)
        elif record.number > end:
            line = "".join(record.cells)
            if line.casefold() not in repeats and not _RULE.fullmatch(line):
                below.append(record)
    names = _names(header, below, words, top)
    _check_units(header, names, top)
    body = _body(below, names, words, remarks)
    remarks += _asides(header, body, names, words)
    rows, totals = _rows(body, header, names, words)
    if not rows:
        raise InputError("there are no rows of numbers under the header")
    if reading.separator == "," and reading.axis == "row":
        _check_spills(body, names)
    # A column with no heading is a margin, or a data frame's index, unless it holds fractions.
    ignored = [
        heading
        for at, heading in enumerate(header.headings)
        if not names[at]
        and (heading or not all((_cell(record, at) or "0").isdecimal() for record in body))
    ]
    top.cells.update((name, header.headings[at]) for at, name in enumerate(names) if name)
    mark = reading.separator or ";"
    lines = sorted((record.number, mark.join(record.cells).strip(mark)) for record in remarks)
    return Grid(header.layout, top, rows, totals, ignored, lines)


def _cell(record: Record, at: int) -> str:
    return record.cells[at] if at < len(record.cells) else ""


def _names(header: Header, below: list[Record], words: Vocabulary, top: Row) -> list[str]:
    sample = [r for r in below[:20] if not r.comment and any(map(is_figure, r.cells))]
    names = [
        words.renamed(name, [cell for record in sample if (cell := _cell(record, at))])
        for at, name in enumerate(header.names)
    ]
    for name in filter(None, names):
        if names.count(name) > 1:
            twins = (shown(header.headings[at]) for at, own in enumerate(names) if own == name)
            raise top.error(f"the header has two columns for {name}: {' and '.join(twins)}")
    return names


def _check_units(header: Header, names: list[str], top: Row) -> None:
    """Refuse a unit above the headings that may be a merged cell over the next column too."""
    first = header.rows[0]
    for at in range(1, len(names) if len(header.rows) > 1 else 0):
        if is_unit(_cell(first, at - 1)) and names[at] and not _cell(first, at):
            raise top.error(
                f"the unit {shown(first.cells[at - 1])} may or may not cover "
                f"{shown(header.headings[at])}; write each unit in its column's heading"
            )


def _measures(names: list[str], words: Vocabulary) -> list[int]:
    other = ("", *words.labels, *words.settings)
    return [at for at, name in enumerate(names) if name not in other]


def _asides(
    header: Header, body: list[Record], names: list[str], words: Vocabulary
) -> Iterator[Record]:
    """Yield the statements that stand beside the table, in its columns of remarks."""
    top = header.rows[-1]
    for at in (at for at, name in enumerate(names) if not name):
        if at and is_figure(_cell(top, at)) and words.is_setting(_cell(top, at - 1)):
            yield top._replace(cells=top.cells[at - 1 : at + 1])
        for record in (top, *body):
            if "=" in _cell(record, at)[1:]:
                yield record._replace(cells=[record.cells[at]])


def _body(
    below: list[Record], names: list[str], words: Vocabulary, remarks: list[Record]
) -> list[Record]:
    """Return the records that hold data, and add the others to `remarks`."""
    labels = [at for at, name in enumerate(names) if name in words.labels[1:]]
    measures = _measures(names, words)
    body: list[Record] = []
    counting = (r for r in below if any(is_figure(_cell(r, at)) for at in measures))
    used = {(at, _cell(record, at)) for record in counting for at in labels if _cell(record, at)}
    for record in below:
        first, values = record.cells[0], [_cell(record, at) for at in measures]
        counted = 2 * sum(map(is_figure, values)) >= len(values)
        if record.comment:
            # A group may be named #2.
            named = names[0] == words.labels[0] and re.fullmatch(r"#[^\s=][^=]*", first)
            data = bool(named) and counted and not _states(record, words)
        elif not first[:1].isdecimal() and _states(record, words):
            data = counted and len(values) > 1 and names[0] == words.labels[0] and "=" not in first
        elif all(values) and len(values) > 1:
            data = True
        else:
            # Words right under the header may be units, which must not pass for a remark.
            data = (
                any(is_figure(cell) or cell[:1] in ("=", "#") for cell in values)
                or (len(labels) > 1 and all((at, _cell(record, at)) in used for at in labels))
                or (first.count(" ") < 3 and any(is_figure(_cell(record, at)) for at in labels))
                or (not body and any(values) and sum(map(bool, record.cells)) > bool(first))
            )
        (body if data else remarks).append(record)
    return body


def _states(record: Record, words: Vocabulary) -> bool:
    """Tell a row that begins with a setting's name. A column of that setting has no such cell."""
    return words.is_setting(next(filter(None, record.cells)).partition("=")[0].partition(":")[0])


def _rows(
    body: list[Record], header: Header, names: list[str], words: Vocabulary
) -> tuple[list[Row], list[tuple[Row, int]]]:
    mark, headings = header.reading.separator, header.headings
    first = next(at for at, heading in enumerate(headings) if heading)
    unheaded = [at for at in range(first, len(names)) if not headings[at] and not names[at]]
    known = [(at, name) for at, name in enumerate(names) if name]
    others = [at for at, name in enumerate(names) if not name]
    labels = [name for name in words.labels if name in names]
    inner = [name for name in labels if name != words.labels[0]] or labels
    measures = _measures(names, words)
    last = measures[-1]
    rows: list[Row] = []
    totals = []
    for record in body:
        cells = record.cells + [""] * (len(names) - len(record.cells))
        row = Row(record.number, {name: cells[at] for at, name in known}, header.reading.axis)
        if any(cells[len(names) :]) or any(cells[at] for at in unheaded):
            hint = f"; if a number holds {mark!r}, put it in quotes" if mark else ""
            raise row.error(f"a cell has no heading{hint}")
        given = [row.cells[name] for name in labels]
        if (
            any(not cell.isdecimal() and words.is_total(cell) for cell in given)
            or (labels and not any(row.cells[name] for name in inner))
            # The word may stand in a column of remarks, where there is none of labels.
            or (not labels and any(words.is_total(cells[at]) for at in others))
        ):
            totals.append((row, len(rows)))
            continue
        if (
            mark
            and len(record.cells) <= last
            and all(cells[at] for at in measures if at < len(record.cells))
        ):
            raise row.error(
                f"there is no cell for {names[last]}, so one may have been lost; if it is blank, "
                "keep its separator"
            )
        if rows and not all(given):
            row.cells.update({name: rows[-1].cells[name] for name in labels if not row.cells[name]})
        rows.append(row)
    return rows, totals


def _check_spills(body: list[Record], names: list[str]) -> None:
    """Refuse 12,345 without quotes, where its last digits land in a column of remarks."""
    for at in range(1, len(names)):
        if names[at] or not names[at - 1]:
            continue
        if all(is_number(_cell(record, at)) for record in body):
            continue
        for record in body:
            number = f"{_cell(record, at - 1)},{_cell(record, at)}"
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
                raise InputError(
                    f"row {record.number}: {number} may be one number or two; write it without "
                    "a separator, or put it in quotes"
                )


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    """Return the rows by their key, in the order in which the keys first occur."""
    groups: dict[Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def check_totals(
    grid: Grid, words: Vocabulary, columns: Sequence[str], read: Callable[[Row, str], Span | None]
) -> None:
    """Refuse a total that is not the sum, in each of `columns`. `read` gives None for no sum.

    A total covers the rows since the last total, or all those with the labels that it gives.
    """
    indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[Row]]] = {}
    start = 0
    for total, end in grid.totals:
        given = {name: cell for name in words.labels if (cell := total.cells.get(name))}
        names = tuple(name for name, cell in given.items() if not words.is_total(cell))

        def labels(row: Row, names: tuple[str, ...] = names) -> tuple[str, ...]:
            return tuple(row.cells[name] for name in names)

        if names not in indexes:
            indexes[names] = grouped(grid.rows, labels)
        covered = (grid.rows[start:end], indexes[names].get(labels(total), []))
        for name in columns:
            stated = None if is_blank(total.cells[name]) else read(total, name)
            if stated and not any(_adds_up(rows, name, read, stated) for rows in covered if rows):
                unnamed = "" if len(names) < len(given) else "; if it is no total, label the row"
                raise total.error(
                    f"the total {total.cells[name]} is not the sum of the column {name}{unnamed}"
                )
        start = end


def _adds_up(
    rows: list[Row], name: str, read: Callable[[Row, str], Span | None], stated: Span
) -> bool:
    parts = [None if is_blank(row.cells[name]) else read(row, name) for row in rows]
    known = Span.sum(filter(None, parts))
    return known.low <= stated.high if None in parts else known.meets(stated)
