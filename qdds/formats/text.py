"""Reading a text file line by line, with errors that name the line."""

import cmath
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.formats.limits import check_size

# Among all code pages, a table of digits has too few letters to choose by: µ would become ｵ.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")


def decode(data: bytes) -> str:
    """Return the text of a file in Unicode or in the Western code page, with plain line ends."""
    from charset_normalizer import from_bytes  # Slow to import, and few programs read a file.

    # A lone μ in UTF-8 may score better as the Western Î¼. UTF-16 has a zero byte for each digit.
    is_utf_8 = b"\0" not in data and data.decode(errors="ignore").encode() == data
    tried = ["utf_8"] if is_utf_8 else _ENCODINGS
    # Signs and digits count as chaos there, so no limit is set on it.
    match = from_bytes(data, threshold=99, cp_isolation=tried, preemptive_behaviour=False).best()
    if match is None:
        raise InputError("this is not text in a known encoding; save it as UTF-8")
    text = str(match).rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")


def to_number(word: str) -> complex | None:
    """Return the finite number that `word` spells, or None."""
    try:
        value = complex(_FORTRAN_EXPONENT.sub("e", word) if "d" in word.lower() else word)
    except ValueError:
        return None
    return value if cmath.isfinite(value) else None


def shown(text: str) -> str:
    """Quote a piece of a file, short enough for a one-line message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


class Coordinates(NamedTuple):
    """Lines of coordinates: whole numbers, then a value."""

    indices: Array
    """One row for each index, one column for each line."""
    values: Array
    numbers: Sequence[int]

    def refuse(self, wrong: Array, cause: str) -> None:
        """Raise at the first line that `wrong` marks."""
        if wrong.any():
            raise InputError(f"line {self.numbers[int(wrong.argmax())]}: {cause}")

    def check_range(self, column: int, name: str, count: int | Array, first: int = 0) -> None:
        """Refuse an index that is not among the `count` numbers from `first`."""
        index = self.indices[column]
        wrong = (index < first) | (index >= first + count)
        if wrong.any():
            at = wrong.argmax()
            last = first + np.broadcast_to(count, index.shape)[at] - 1
            self.refuse(wrong, f"{name} {index[at]} is outside {first} to {last}")

    def check_unique(self, *keys: Array) -> None:
        """Refuse a coordinate that is given twice: readers disagree on what that means."""
        self.refuse(earlier_twins(*keys) >= 0, "this coordinate was already given")


def earlier_twins(*keys: Array) -> Array:
    """For each position, return the last one before it with the same keys, or -1."""
    order = np.lexsort(keys)
    same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    twins = np.full(len(order), -1)
    twins[order[1:][same]] = order[:-1][same]
    return twins


def _loaded(lines: list[str], layout: list[Any]) -> Array | None:
    """Parse lines quickly, or return None unless each fits the layout, with finite values."""
    if not lines:
        return np.empty(0, layout)
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # Or NumPy 2.0 would read 1.5 as 1.
        table = np.loadtxt(lines, layout, comments=None, ndmin=1)
        if np.isfinite(table["values"]).all():
            return table
    return None


class Lines:
    """The lines of a file that hold something, once comments are cut off."""

    def __init__(self, text: str, comment_marks: str) -> None:
        if any(mark in text for mark in comment_marks):
            end = max(map(text.rfind, comment_marks))  # Most files have comments only at the top.
            end = text.find("\n", end) % (len(text) + 1)
            text = re.sub(f"[{re.escape(comment_marks)}].*", "", text[:end]) + text[end:]
        stripped = list(map(str.strip, text.split("\n")))
        self._numbers = list(compress(range(1, len(stripped) + 1), stripped))
        self._lines = list(filter(None, stripped))
        self._at = 0

    @property
    def left(self) -> int:
        """How many lines are still unread."""
        return len(self._lines) - self._at

    def error(self, cause: str) -> InputError:
        """Return an error at the line that was read last."""
        return InputError(f"line {self._numbers[self._at - 1]}: {cause}")

    def check_size(self, size: int, what: str) -> None:
        """Refuse a size, declared on the last line, that is beyond the limit."""
        try:
            check_size(size, what)
        except InputError as error:
            raise self.error(str(error)) from None

    def words(self, what: str) -> list[str]:
        """Return the words of the next line, which should hold `what`."""
        self._expect(1, what)
        self._at += 1
        return self._lines[self._at - 1].split()

    def whole(self, word: str, what: str, least: int = 0) -> int:
        """Return a word of the last line as a whole number."""
        value = to_number(word)
        if value is None or value.imag or value.real % 1 or value.real < least:
            raise self.error(f"expected {what}, but found {shown(word)}")
        return int(value.real)

    def counts(self, what: str, length: int | None = 1, least: int = 0) -> list[int]:
        """Return the next line as `length` whole numbers, or as any number of them if None."""
        words = self.words(what)
        if length not in (None, len(words)):
            raise self.error(f"expected {what}, but found {shown(' '.join(words))}")
        return [self.whole(word, what, least) for word in words]

    def table(self, count: int, indices: int, what: str, values: int = 1) -> Coordinates:
        """Read `count` lines, each of whole numbers and then a value.

        A value in two words is a real and an imaginary part. One word may be complex too.
        """
        self._expect(count, f"the last of {count:,} lines of {what}")
        start, width = self._at, indices + values
        lines, parts = self._lines[start : start + count], np.array([1, 1j][:values])
        plain = _loaded(lines, [("indices", np.int64, (indices,)), ("values", float, (values,))])
        if plain is not None:
            self._at += count
            return Coordinates(
                plain["indices"].T, plain["values"] @ parts, self._numbers[start : self._at]
            )
        if (reals := _loaded(lines, [("values", float, (width,))])) is not None:
            cells, self._at = reals["values"], self._at + count
        else:
            cells = np.array([self._row(width, what) for _ in range(count)])
        whole = cells[:, :indices].real
        table = Coordinates(
            whole.clip(-1e18, 1e18).astype(np.int64).T,
            cells[:, indices:] @ parts,
            self._numbers[start : self._at],
        )
        fractional = (cells[:, :indices] != table.indices.T).any(axis=1)
        table.refuse(fractional, f"the indices of {what} must be whole numbers")
        return table

    def real_table(self, count: int, indices: int, what: str) -> Coordinates:
        """Read a table whose values must be real."""
        table = self.table(count, indices, what)
        table.refuse(table.values.imag != 0, f"the values of {what} must be real")
        return table._replace(values=table.values.real)

    def _row(self, width: int, what: str) -> list[complex]:
        words = self.words(what)
        row = [value for value in map(to_number, words) if value is not None]
        if not len(words) == len(row) == width:
            hint = "" if self.left else "; the file may be truncated"
            found = shown(" ".join(words))
            raise self.error(f"expected {width} finite numbers of {what}, but found {found}{hint}")
        return row

    def _expect(self, count: int, what: str) -> None:
        if count > self.left:
            last = self._numbers[-1] if self._numbers else 1
            raise InputError(f"line {last}: the file is truncated; it ends before {what}")
