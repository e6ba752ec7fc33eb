"""The saved rows of a scan, as cells of text: making them, and checking them on a resume.

The last cell of a row is its stamp, `qdds<version>-<scan>-<point>-<checksum>`. It ties the row to
one scan and one grid point and shows that the row is whole, while the file stays a plain table.

In version 1 the scan's digest covered the bytecode of a user's own function, and can't be made
again. Such rows are known by their parameters' cells, and by the sample that every resume computes.
"""

import csv
import math
import os
import re
import zlib
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.scans.identity import fingerprint
from qdds.scans.point import Outcome
from qdds.scans.resume import Identity
from qdds.scans.table import ScanTable

VERSION = 2
_STAMP = re.compile(r"qdds(\d+)-([0-9a-f]{12})-(\d+)-([0-9a-f]{8})")
_NOT_TEXT = re.compile(r"[=+\-@'\s\d.(#$]|(true|false)$", re.IGNORECASE)


class Rows:
    """Translates between `table` and the rows of the file called `name`."""

    def __init__(self, name: str, table: ScanTable, identity: Identity) -> None:
        self._name, self._table, self._identity = name, table, identity
        self.header: list[str] = []
        self.order: list[int] = []
        """The points that have been read, in the file's order."""
        self._is_old = False
        self._bytecode_digest: str | None = None

    def columns(self) -> list[str]:
        return [cell(name) for name in (*self._table.columns, "stamp")]

    def row(self, index: int) -> list[str]:
        cells = [cell(value) for value in self._table.row(index)]
        return [*cells, f"qdds{VERSION}-{self._identity.digest}-{index}-{_checksum(cells)}"]

    def read_csv(self, path: Path) -> tuple[int, bool]:
        """Fill the table. Return how many bytes are whole rows, and whether they end a line."""
        whole, ended = 0, True
        with path.open("rb") as lines:
            for number, text in enumerate(iter(lambda: lines.readline(1 << 24), b""), start=1):
                cells = _cells(text)
                if number == 1:
                    if not text.endswith(b"\n") and line(self.columns()).startswith(text):
                        break
                    self.read_header(cells)
                elif any(cells) and not self.read_row(cells, number):
                    if lines.read(4096).strip() or (text.endswith(b"\n") and self._is_full(cells)):
                        raise self.refusal(f"line {number} is not a row that a scan wrote")
                    break
                whole, ended = whole + len(text), text.endswith(b"\n")
        self.confirm()
        return whole, ended

    def confirm(self) -> None:
        """Once all rows are read, refuse them if the function no longer gives them."""
        search = self._bytecode_digest is not None  # Nothing else shows the search's bounds.
        if found := self._identity.discrepancy(self._table, self.order, search):
            if self._identity.is_built_in:
                release = "an earlier" if self._is_old else "another"
                cause = f"{release} release of qdds wrote it, and results have since changed"
            else:
                cause = "it holds a different scan (has the function, its data or qdds changed?)"
            raise self.refusal(f"{cause}. Computed again, {found}")

    def _is_full(self, cells: list[str]) -> bool:
        return len(cells) >= len(self.header) and not "qdds".startswith(cells[-1][:4])

    def read_header(self, cells: list[str]) -> None:
        expected = self.columns()
        if cells not in ([*expected[:-6], name, *expected[-5:]] for name in ("rate", "value")):
            raise self.refusal("it holds a different scan or other data, or was saved again")
        self.header = cells
        self._table.quantity = cells[-6]

    def read_row(self, cells: list[str], number: int) -> bool:
        """Put a saved row in the table. Return False if the line is not whole."""
        stamp = _STAMP.fullmatch(cells[-1])
        if stamp is None:
            return False
        version, digest, index = int(stamp[1]), stamp[2], int(stamp[3])
        if not 1 <= version <= VERSION:
            raise self.refusal(f"it has format version {version}, and this qdds reads {VERSION}")
        self._is_old |= version == 1
        if digest != self._identity.digest and not (
            version == 1 and self._may_be_own_function(digest, index, cells)
        ):
            raise self.refusal("it holds a different scan (another function, grid or setting)")
        if stamp[4] != _checksum(cells[:-1]) or index >= self._table.grid.size:
            # A spreadsheet rounds, and a lower bound that is rounded up is no bound.
            raise self.refusal(f"line {number} was changed (delete it to have it recomputed)")
        numbers = [float(text or "nan") for text in cells[len(self._table.grid.axes) : -3]]
        best, (value, lower, upper) = numbers[: len(self._table.optimized)], numbers[-3:]
        status, error = cells[-3], cells[-2].removeprefix("'")
        quantity = self._table.quantity
        self._table.put(index, Outcome(quantity, value, lower, upper, status, error, tuple(best)))
        self.order.append(index)
        return True

    def _may_be_own_function(self, digest: str, index: int, cells: list[str]) -> bool:
        """Tell whether a row of version 1 fits this scan, as far as its cells show."""
        grid, self._bytecode_digest = self._table.grid, self._bytecode_digest or digest
        return (
            not self._identity.is_built_in
            and digest == self._bytecode_digest
            and index < grid.size
            and all(
                _bare(saved) == _bare(cell(value))
                for saved, value in zip(cells, grid.point(index).values(), strict=False)
            )
        )

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"out: cannot resume {self._name}: {cause}. It is untouched; use another name"
        )


def has_content(path: Path, name: str) -> bool:
    """Tell whether there is anything to resume, and refuse a folder or a device."""
    if path.exists() and not path.is_file():
        raise InputError(f"out: {name} is not a regular file")
    return path.exists() and path.stat().st_size > 0


def write_failure(name: str, error: OSError) -> OSError:
    return OSError(
        error.errno,
        f"cannot write {name}: {error.strerror}. "
        "The rows saved so far are whole; run the same scan again to resume",
    )


def cell(value: Any) -> str:
    """Return a number with all its digits, or one line that a spreadsheet shows as text."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim <= 1:
        value = value.tolist()
    if isinstance(value, int):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, list | tuple) and all(isinstance(entry, Real) for entry in value):
        return f"[{', '.join(map(cell, value))}]"[:30_000]
    if value is not None and not isinstance(value, str | complex | os.PathLike):
        return f"{getattr(value, '__name__', type(value).__name__)} {fingerprint(value)}"
    text = re.sub(r"[\r\n\0]+", " ", str(value))[:30_000].encode(errors="replace").decode()
    return f"'{text}" if _NOT_TEXT.match(text) else text


def line(cells: Iterable[str]) -> bytes:
    # Spreadsheets in many countries split at semicolons, so those are quoted too.
    quoted = ('"' + c.replace('"', '""') + '"' if re.search('[,;"\t]', c) else c for c in cells)
    return (",".join(quoted) + "\n").encode()


def _cells(text: bytes) -> list[str]:
    try:
        return next(csv.reader([text.decode("utf-8-sig", errors="replace").rstrip()])) or [""]
    except csv.Error:
        return ["unreadable"]


def _bare(text: str) -> str:
    """Return a cell without an object's digest, and with 1.0 as 1."""
    return re.sub(r" [0-9a-f]{12}$|\.0\b", "", text)


def _checksum(cells: list[str]) -> str:
    return f"{zlib.crc32(chr(0).join(cells).encode()):08x}"
