"""The CSV file of a scan: rows are appended as they finish, and read back to resume."""

import io
import os
import sys
import time
from pathlib import Path

import numpy as np

from qdds.errors import InputError
from qdds.saving import replacing
from qdds.scans.resume import Identity
from qdds.scans.rows import Rows, has_content, line, write_failure
from qdds.scans.table import ScanTable

_OTHER_FORMATS = (
    *(".xls", ".xlsb", ".xlsm", ".ods", ".json", ".parquet", ".feather", ".pkl"),
    *(".h5", ".hdf5", ".mat", ".npy", ".npz", ".gz", ".zip", ".png", ".pdf", ".svg"),
)


class Output:
    """Opens `path`, fills `table` with the rows saved there, and saves those that follow."""

    def __init__(self, path: str | os.PathLike[str], table: ScanTable, identity: Identity) -> None:
        self._name = os.fspath(path)
        self._path = Path(path).expanduser().resolve()
        self._table = table
        self._rows = Rows(self._name, table, identity)
        self._last, self._in_order = -1, True
        self._synced = time.monotonic()
        suffix = Path(path).suffix.lower()
        if not has_content(self._path, self._name) and suffix in _OTHER_FORMATS:
            raise InputError(f"out: a scan is saved as .csv or .xlsx, not as {suffix}")
        self._open()
        try:
            self._resume()
        except BaseException:
            self.close()
            raise

    def save(self, index: int) -> None:
        """Append the row of a finished point."""
        if self._header != self._rows.columns():
            self._rewrite()  # Only the first success shows whether these are rates or values.
            return
        self._append(line(self._rows.row(index)))
        self._note(index)

    def finish(self) -> None:
        """Leave the rows in grid order, and on the disk."""
        if not self._in_order:
            self._rewrite()
        self._append(b"", sync=True)

    def close(self) -> None:
        self._file.close()

    def _open(self) -> None:
        self._file = io.FileIO(self._path, "a+")
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.close()
                raise InputError(f"out: another scan is writing {self._name}") from None
            except OSError:
                pass  # Some cluster file systems have no locks.

    def _note(self, index: int) -> None:
        self._in_order &= index > self._last
        self._last = index

    def _resume(self) -> None:
        """Read every line before changing anything, so that a refused file stays as it was."""
        whole, ended = self._rows.read_csv(self._path)
        for index in self._rows.order:
            self._note(index)
        self._header = self._rows.header if whole else self._rows.columns()
        self._file.truncate(whole)
        if not whole:
            self._append(line(self._header))
        elif not ended:
            self._append(b"\n")

    def _append(self, data: bytes, sync: bool = False) -> None:
        size = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[self._file.write(data) :]
            if sync or time.monotonic() - self._synced > 2:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            self._file.truncate(size)
            raise write_failure(self._name, error) from error

    def _rewrite(self) -> None:
        """Replace the file, in one step, by the table's rows in grid order."""
        indices = np.flatnonzero(self._table.done)
        try:
            with replacing(self._path) as file:
                file.write(line(self._rows.columns()))
                file.writelines(line(self._rows.row(int(index))) for index in indices)
                self.close()  # Windows cannot replace an open file.
        except OSError as error:
            raise write_failure(self._name, error) from error
        self._open()
        self._header, self._last, self._in_order = self._rows.columns(), int(indices[-1]), True
