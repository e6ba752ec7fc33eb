"""A scan saved as an Excel workbook.

A workbook cannot be appended to. So rows go to a CSV journal beside it as they finish, and into the
workbook when the scan ends or is stopped.
"""

import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.saving import replacing
from qdds.scans import rows
from qdds.scans.output import Output
from qdds.scans.resume import Identity
from qdds.scans.table import ScanTable

_NUMBER = re.compile(r"-?\d[\d.e+-]*")
# XML has no control characters. A workbook writes one as _x0001_, and so escapes that text too.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")


class Workbook:
    """Fills `table` from the workbook at `path` and its journal, and saves the rows that follow."""

    def __init__(self, path: str | os.PathLike[str], table: ScanTable, identity: Identity) -> None:
        self._name = os.fspath(path)
        self._path = Path(path).expanduser().resolve()
        self._journal_path = self._path.with_name(f"{self._path.name}.partial.csv")
        self._table = table
        self._rows = rows.Rows(self._name, table, identity)
        self._stored = self._resume() if rows.has_content(self._path, self._name) else 0
        self._journal = Output(self._journal_path, table, identity)

    def save(self, index: int) -> None:
        self._journal.save(index)

    def finish(self) -> None:
        """Leave the writing to `close`, which follows an interruption too."""

    def close(self) -> None:
        try:
            if self._table.done.sum() > self._stored:
                self._write()
        finally:
            self._journal.close()
        self._journal_path.unlink(missing_ok=True)

    def _resume(self) -> int:
        """Put the saved rows in the table, and return how many of them are in a true workbook."""
        if not zipfile.is_zipfile(self._path):
            self._rows.read_csv(self._path)  # The first release wrote CSV under any name.
            return 0
        header, *saved = self._cells() or [[]]
        self._rows.read_header(header)
        for number, cells in enumerate(saved, start=2):
            if cells and not self._rows.read_row(cells, number):
                raise self._rows.refusal(f"line {number} is not a row that a scan wrote")
        self._rows.confirm()
        return int(self._table.done.sum())

    def _cells(self) -> list[list[str]]:
        import openpyxl

        try:
            with self._path.open("rb") as file:
                book = openpyxl.load_workbook(file, read_only=True)
                if len(book.sheetnames) > 1:
                    raise self._rows.refusal("it has other sheets, which would be lost")
                return [_as_cells(values) for values in book.worksheets[0].values]
        except (InputError, PermissionError):
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            raise self._rows.refusal("it is damaged, or is not a workbook") from error

    def _write(self) -> None:
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("scan")
        sheet.freeze_panes = "A2"
        try:
            sheet.append(list(_as_values(self._rows.columns(), sheet)))
            for index in np.flatnonzero(self._table.done):
                sheet.append(list(_as_values(self._rows.row(int(index)), sheet)))
            with replacing(self._path) as file:
                book.save(file)
        except OSError as error:
            raise rows.write_failure(self._name, error) from error


def _as_values(cells: list[str], sheet: Any) -> Iterator[Any]:
    from openpyxl.cell import WriteOnlyCell

    for cell in cells:
        if cell in ("", "True", "False"):
            yield {"True": True, "False": False}.get(cell)
            continue
        text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", cell.removeprefix("'"))
        value = WriteOnlyCell(sheet, text)
        # Left to itself, openpyxl cuts numbers to 16 digits and takes "=A1" for a formula.
        value.data_type = "n" if _NUMBER.fullmatch(cell) else "s"
        yield value


def _as_cells(values: tuple[Any, ...]) -> list[str]:
    cells = ["" if value is None else _as_cell(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _as_cell(value: Any) -> str:
    if isinstance(value, str):
        value = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    return value if value == "-inf" else rows.cell(value)
