"""Text files, workbooks and data frames, as rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from qdds.errors import InputError
from qdds.formats.tables.units import unit_of
from qdds.formats.text import decode

MAX_BYTES = 32 << 20
"""A file, and the contents of a workbook once it is unpacked."""

MAX_CELLS = 4_000_000
"""The cells of a workbook or a data frame. An empty row counts as one."""

_SEPARATORS = ",;\t| "
# A lone # heads a column of row numbers, and #DIV/0! and its like are cells that went wrong.
_COMMENT = re.compile(r"(?m)^ *(```|#(?! *([,;\t|]|$)|N/A|[A-Z/0]+[!?])).*")
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\xad]")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_RAISED = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
_LOWERED = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
_ASCII = {0x2019: "'", 0x2212: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}


class Record(NamedTuple):
    """A row that is not empty, and its number as a spreadsheet shows it."""

    number: int
    cells: list[str]
    comment: bool


class Reading(NamedTuple):
    """One way to cut a sheet into cells."""

    separator: str
    records: Callable[[], Iterator[Record]]
    axis: str = "row"
    """What the file calls a record: "column", if the table is transposed."""
    remarks: tuple[Record, ...] = ()
    """The titles and footnotes of a transposed table, which are not among its records."""


class Sheet(NamedTuple):
    """A grid of cells. Text has a reading for each separator, and the header decides."""

    name: str
    readings: Sequence[Reading]
    size: int = 0


def is_frame(source: Any) -> bool:
    """Tell a pandas DataFrame without importing pandas."""
    return hasattr(source, "columns") and hasattr(source, "itertuples")


def sheets_of(source: Any) -> list[Sheet]:
    """Return the sheets of a file or a data frame."""
    if is_frame(source):
        return [_frame(source)]
    try:
        with Path(source).expanduser().open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(getattr(error, "strerror", None) or str(error)) from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"a table of counts may take 1 MB, or {MAX_BYTES >> 20} MB with blocks; "
            "give totals, not single events"
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this workbook is old (.xls) or encrypted; save the sheet as CSV or .xlsx")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    text = decode(data)
    readings = [Reading(mark, partial(_text_records, text, mark)) for mark in _SEPARATORS]
    return [Sheet("", readings, len(data))]


def _plain(cell: str) -> str:
    """Return a cell without invisible marks, and with plain spaces, digits and signs."""
    if not cell.isascii():
        cell = _INVISIBLE.sub("", cell).translate(_ASCII)
        cell = _RAISED.sub(lambda raised: f"^{raised[0].translate(_LOWERED)}", cell)
    return " ".join(cell.split())


def _records(rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Record]:
    for number, row in rows:
        cells = [_plain(cell) for cell in row]
        if any(cells):
            yield Record(number, cells, bool(_COMMENT.match(cells[0])))


def _text_records(text: str, separator: str) -> Iterator[Record]:
    # A quotation mark in a comment would swallow the rows under it.
    lines = (
        line.replace('"', "") if line.count('"') % 2 and _COMMENT.match(line) else line
        for line in io.StringIO(text)
    )
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for record in _records((reader.line_num, row) for row in reader):
            yield record._replace(comment=True) if _starts_comment(record, separator) else record
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: this is not CSV ({error})") from None


def _starts_comment(record: Record, separator: str) -> bool:
    """Spaces cut "# a remark" after its mark."""
    return separator == " " and record.cells[0] == "#"


def _text(value: Any) -> str:
    """Spell a typed cell so that it reads back as the same value."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, Real) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(value)):
        return f"{value}0"  # Or the point could pass for a separator of thousands.
    return "" if value is None else str(value)


def _grid(name: str, rows: Sequence[Sequence[Any]]) -> Sheet:
    def records() -> Iterator[Record]:
        return _records((number, map(_text, row)) for number, row in enumerate(rows, 1))

    return Sheet(name, [Reading("", records)])


def _frame(frame: Any) -> Sheet:
    """Number the rows as in the file that the frame would save, whose header is row 1."""
    if frame.size > MAX_CELLS:
        raise InputError(f"a table may have {MAX_CELLS:,} cells at most")
    columns = [column for _, column in frame.items()]
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    cells = [
        [None if missing else value for value, missing in zip(*pair, strict=True)]
        for pair in ((_values(column), column.array.isna()) for column in levels + columns)
    ]
    header = []
    for at, name in enumerate(frame.columns.names):
        corner = [level.name if at == frame.columns.nlevels - 1 else None for level in levels]
        if corner and all(level.name is None for level in levels):
            corner[-1] = name  # A transposed frame keeps the heading of its first row there.
        header.append(corner + _headings(frame.columns.get_level_values(at)))
    return _grid("", [*header, *zip(*cells, strict=True)])


def _headings(level: Any) -> list[str]:
    """Return a frame's headings as its file had them."""
    names = [re.sub(r"^(Unnamed: \d+(_level_\d+)?|nan)$", "", _text(name)) for name in level]
    # pandas renames the second of two equal headings, which would hide that there are two.
    twins = [re.sub(r"(?<=\D)\.\d+$", "", name) for name in names]
    return [twin if twin in names else name for name, twin in zip(names, twins, strict=True)]


def _values(column: Any) -> list[Any]:
    # In double precision, the single-precision 0.1 is 0.10000000149.
    single = column.dtype.kind == "f" and column.dtype.itemsize < 8
    return [float(str(value)) for value in column.to_numpy()] if single else column.tolist()


def _workbook(data: bytes) -> list[Sheet]:
    """Read the values that a workbook stores. A formula gives its saved result, or else "="."""
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            sheets: dict[str, list[list[Any]]] = {}
            unsaved = set()
            for title, number, row in _workbook_rows(data, saved=True):
                sheets.setdefault(title, []).append([_shown(cell) for cell in row])
                unsaved |= {(title, number, at) for at, cell in enumerate(row) if _is_void(cell)}
            # Only a second reading tells a formula with no value from an empty cell with a style.
            for title, number, row in _workbook_rows(data, saved=False) if unsaved else ():
                for at, cell in enumerate(row):
                    if cell.data_type == "f" and (title, number, at) in unsaved:
                        sheets[title][number][at] = "="
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            "this is not an .xlsx workbook, or it is damaged; save the sheet as CSV"
        ) from None
    return [_grid(title, rows) for title, rows in sheets.items()]


def _workbook_rows(data: bytes, saved: bool) -> Iterator[tuple[str, int, Sequence[Any]]]:
    import openpyxl

    cells = 0
    stream = io.BytesIO(data)
    book = openpyxl.load_workbook(stream, read_only=True, data_only=saved, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs declare too few rows.
        for number, row in enumerate(sheet.iter_rows()):
            cells += len(row) or 1
            if cells > MAX_CELLS:
                raise InputError(f"a workbook may have {MAX_CELLS:,} cells at most")
            yield sheet.title, number, row


def _is_void(cell: Any) -> bool:
    """Tell a cell that is in the file, but has no value there."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _shown(cell: Any) -> Any:
    """Return a cell's value with the unit that its format shows, and with all of its digits."""
    value = cell.value
    if type(value) not in (int, float) or cell.number_format == "General":
        return value
    style = cell.number_format.partition(";")[0]
    code = _LITERAL.sub("", style)
    if "%" in code:
        percent = Decimal(repr(value)).scaleb(2)
        places = max(code.partition(".")[2].count("0"), -int(percent.as_tuple().exponent))
        return f"{percent:.{places}f}%"
    unit = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(style)).strip()
    # A comma after the digits shows thousands, and then the unit is not the stored value's.
    return f"{_text(value)} {unit}" if unit_of(unit) and not re.search("[0#],+ *$", code) else value


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        # zipfile never gives more of a member than the size that the archive declares.
        size = sum(member.file_size for member in members)
        if size > MAX_BYTES:
            raise InputError(
                f"the workbook unpacks to {size / 2**20:,.0f} MB, past the limit of "
                f"{MAX_BYTES >> 20} MB; save the sheet as CSV"
            )
        for member in members:
            with archive.open(member) as stream:
                if b"<!ENTITY" in stream.read(member.file_size).replace(b"\0", b""):
                    raise InputError("the workbook defines XML entities, which have no size limit")
