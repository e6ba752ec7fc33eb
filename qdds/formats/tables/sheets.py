"""Text files, workbooks and data frames, as rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from qdds.errors import InputError
from qdds.formats.text import decode

MAX_BYTES = 32 << 20
"""A file, and the contents of a workbook once it is unpacked."""

MAX_CELLS = 4_000_000
"""The cells of a workbook or a data frame. An empty row counts as one."""

_SEPARATORS = ",;\t| "
# A lone # heads a column of row numbers, and #DIV/0! and its like are cells that went wrong.
_COMMENT = re.compile(r"(?m)^ *(```|#(?! *([,;\t|]|$)|N/A|[A-Z/0]+[!?])).*")
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff\xad]")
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
    if "\ufffd" in text and b"\0" not in data and not data.startswith(b"\xef\xbb\xbf"):
        # Excel's plain CSV is in a code page, and this one has the µ and the accents of headings.
        text = decode(data.decode("cp1252", errors="replace").encode())
    readings = [Reading(mark, partial(_text_records, text, mark)) for mark in _SEPARATORS]
    return [Sheet("", readings, len(data))]


def _plain(cell: str) -> str:
    """Return a cell without invisible marks, and with plain spaces, digits and signs."""
    if not cell.isascii():
        cell = _INVISIBLE.sub("", cell).translate(_ASCII)
    return " ".join(cell.split())


def _records(rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Record]:
    for number, row in rows:
        cells = [_plain(cell) for cell in row]
        if any(cells):
            yield Record(number, cells, bool(_COMMENT.match(cells[0])))


def _text_records(text: str, separator: str) -> Iterator[Record]:
    # A quotation mark in a comment would swallow the rows under it.
    lines = (line.replace('"', "") if _COMMENT.match(line) else line for line in io.StringIO(text))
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
    header = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    # pandas renames the second of two equal headings, which would hide that there are two.
    header = [twin if (twin := re.sub(r"\.\d+$", "", name)) in header else name for name in header]
    header = [re.sub(r"^Unnamed: \d+$", "", name) for name in header]
    columns = [column for _, column in frame.items()]
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    cells = [
        [None if missing else value for value, missing in zip(*pair, strict=True)]
        for pair in ((_values(column), column.array.isna()) for column in levels + columns)
    ]
    return _grid("", [[level.name for level in levels] + header, *zip(*cells, strict=True)])


def _values(column: Any) -> list[Any]:
    # In double precision, the single-precision 0.1 is 0.10000000149.
    single = column.dtype.kind == "f" and column.dtype.itemsize < 8
    return [float(str(value)) for value in column.to_numpy()] if single else column.tolist()


def _workbook(data: bytes) -> list[Sheet]:
    """Read the values that a workbook stores. A formula gives its saved result, or nothing."""
    import openpyxl

    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets, cells = [], 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs declare too few rows.
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    cells += len(row) or 1
                    if cells > MAX_CELLS:
                        raise InputError(f"a workbook may have {MAX_CELLS:,} cells at most")
                    rows.append(row)
                sheets.append(_grid(sheet.title, rows))
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            "this is not an .xlsx workbook, or it is damaged; save the sheet as CSV"
        ) from None
    return sheets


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
