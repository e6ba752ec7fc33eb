"""A link's loss against time, from a table: a satellite's pass, or a fibre's day."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.formats.tables.numerals import Marks, decimal_marks, numeral
from qdds.formats.tables.sheets import Record, is_frame, sheets_of
from qdds.formats.tables.units import split_unit
from qdds.formats.text import shown
from qdds.qkd.runs.settings import naming

_COLUMNS = {
    "time": r"t|time|seconds|elapsed( time)?",
    "stamp": r"utc|(utc )?(date ?time|time ?stamp)( utc)?|utc time|time utc",
    "loss": r"(total |link |channel )?(loss|attenuation)",
    "efficiency": r"(total |link |channel |system )?"
    r"(efficiency|transmittance|transmission|eta|η)( tot(al)?)?",
    "background": r"(background|noise|extraneous|p ec)( counts?)?"
    r"( rate| probability)?( per pulse)?",
    "pass": r"pass",
}
_SEARCHED_ROWS = 200
_TOO_SHORT = "a pass needs two rows at least, since their times give its length"
_FIRST_DAY = 3e4
"""The serial and Julian numbers of recent dates are above this."""
_BREAK = 10
"""A step in time this many times the usual one is a pause between passes."""


class Track(NamedTuple):
    """The rows of one pass, in their order in time."""

    starts: Array
    ends: Array
    """In seconds."""
    transmittance: Array
    background: Array
    """The probability of a click, for each detector and pulse."""


def read_losses(source: Any, clock_rate: float) -> list[Track]:
    """Return the passes in a CSV file, a workbook or a DataFrame."""
    with naming("the DataFrame" if is_frame(source) else str(source)):
        headings, rows = _table(source)
        if len(rows) < 2:
            raise InputError(_TOO_SHORT)
        if ("loss" in headings) == ("efficiency" in headings):
            raise InputError("give one column of loss or efficiency, and not both")
        light = headings.get("loss") or headings["efficiency"]
        stamps = headings.pop("time") if ":" in _cell(rows[0], headings["time"][0]) else None
        large = [headings[name] for name in ("time", "background") if name in headings]
        cells = ([_cell(row, at) for at, _ in own for row in rows] for own in (large, [light]))
        marks = decimal_marks(*cells)
        columns = {
            name: _Column(rows, *heading, None if heading is light else marks)
            for name, heading in headings.items()
            if name != "pass"
        }
        times = _elapsed(rows, stamps[0]) if stamps else columns["time"].seconds()
        kept = columns["loss"].kept() if "loss" in columns else columns["efficiency"].share()
        noise = 0 * times
        if "background" in columns:
            noise = columns["background"].chances(clock_rate, times)
        labels = [_cell(row, headings["pass"][0]) if "pass" in headings else "" for row in rows]
        each = (np.flatnonzero(np.equal(labels, own)) for own in dict.fromkeys(labels))
        return [_track([rows[at] for at in own], times[own], kept[own], noise[own]) for own in each]


def _table(source: Any) -> tuple[dict[str, tuple[int, str]], list[Record]]:
    """Return the place and the heading of each known column, and the rows under them."""
    for sheet in sheets_of(source):
        for reading in sheet.readings:
            records = reading.records()
            # SatQuMA's header is a comment.
            for record in islice(records, _SEARCHED_ROWS):
                found = [(_meaning(text), at, text) for at, text in enumerate(record.cells)]
                # Stamps serve only where no column gives the seconds.
                stamp = "" if any(name == "time" for name, _, _ in found) else "time"
                found = [(stamp if name == "stamp" else name, at, text) for name, at, text in found]
                names = [name for name, _, _ in found if name]
                if "time" in names and {"loss", "efficiency"} & set(names):
                    for name in (name for name in names if names.count(name) > 1):
                        raise InputError(f"row {record.number}: two columns could be the {name}")
                    rows = [row for row in records if not row.comment]
                    return {name: (at, text) for name, at, text in found if name}, rows
    raise InputError("no header has a column time beside one of loss_db or efficiency")


def _meaning(heading: str) -> str:
    bare = re.sub(r"(?i)[(\[].*|[ _](s|sec|ms|min|db)$", "", heading.lstrip("# "))
    words = " ".join(re.findall(r"[^\W_]+", split_unit(bare)[0].casefold()))
    return next((name for name, spelt in _COLUMNS.items() if re.fullmatch(spelt, words)), "")


def _cell(row: Record, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""


def _elapsed(rows: Sequence[Record], at: int) -> Array:
    """Return the seconds since the earliest of a column of time stamps."""
    import pandas as pd

    cells = [_cell(row, at) for row in rows]
    stamps = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce")
    for row, cell, is_unread in zip(rows, cells, stamps.isna(), strict=True):
        # In 01/02/2027, either number may be the month.
        if is_unread or ":" not in cell or re.match(r"\d\d?[-./]\d\d?[-./]", cell):
            raise InputError(
                f"row {row.number}: the time must be in seconds, or a stamp such as "
                f"2027-01-31 23:59:00 with the year first, but is {shown(cell)}"
            )
    return (stamps - stamps.min()).total_seconds().to_numpy()


class _Column:
    """The numbers under a heading, and its unit."""

    def __init__(self, rows: Sequence[Record], at: int, heading: str, marks: Marks | None) -> None:
        self.rows, self.name, self.words = rows, shown(heading.lstrip("# ")), heading.casefold()
        self.unit, values = split_unit(heading)[1], list[float]()
        for row in rows:
            cell = _cell(row, at)
            try:
                number = numeral(cell.removeprefix("-"), f"column {self.name}", marks, self.unit)
            except InputError as error:
                raise InputError(f"row {row.number}: {error}") from None
            if values and number.unit != self.unit:
                raise InputError(f"row {row.number}: only some cells of {self.name} have a unit")
            self.unit = number.unit
            values.append(-float(number.value) if cell.startswith("-") else float(number.value))
        self.values = np.array(values)
        self.in_decibels = self.unit.text.casefold() == "db"

    def _require(self, is_right: Array, what: str) -> None:
        for at in np.flatnonzero(~is_right).tolist():
            value = self.values[at] / self.unit.scale
            raise InputError(
                f"row {self.rows[at].number}: {self.name} must be {what}, but is {value:g}"
            )

    def _require_unit(self, *kinds: str) -> None:
        remark = re.search(r"[(\[](?!fraction|probability)\s*[^\W\d]", split_unit(self.words)[0])
        if self.unit.kind not in ("", *kinds) or remark:
            raise InputError(f"the column {self.name} has a unit that can't be applied")

    def seconds(self) -> Array:
        self._require_unit("time")
        if not self.unit.text and np.ptp(self.values) < 1 and self.values.min() > _FIRST_DAY:
            raise InputError(
                f"the column {self.name} seems to count days, as a spreadsheet's dates do; give "
                "seconds, or save the dates as text such as 2027-01-31 23:59:00"
            )
        return self.values

    def share(self) -> Array:
        """Read an efficiency."""
        if self.in_decibels:
            return self._of_decibels()
        self._require_unit("share")
        if not self.unit.kind and (
            self.values.min(initial=0) < 0 or self.values.max(initial=0) > 1
        ):
            raise InputError(self._ambiguous())
        self._require((self.values >= 0) & (self.values <= 1), "from 0 to 100%")
        return self.values

    def kept(self) -> Array:
        """Read a loss."""
        if self.unit.kind == "share":
            return 1 - self.share()
        if not self.in_decibels:
            self._require_unit()
            if abs(self.values).max(initial=0) <= 1:
                raise InputError(self._ambiguous())
        return self._of_decibels()

    def _of_decibels(self) -> Array:
        """A loss and a gain differ only in the sign that all rows share."""
        self._require(self.values * np.sign(self.values.sum()) >= 0, "of one sign in all rows")
        return 10 ** (-abs(self.values) / 10)

    def _ambiguous(self) -> str:
        return (
            f"the column {self.name} could be in decibels or a fraction; head it loss_db, or "
            "efficiency for a fraction from 0 to 1"
        )

    def chances(self, clock_rate: float, times: Array) -> Array:
        """Read the background: a probability, or counts in a second."""
        self._require(self.values >= 0, "at least 0")
        if re.search("prob|per.pulse|p_?ec", self.words):
            found = self.values
        else:
            self._require_unit("rate")
            is_rate = self.unit.kind == "rate" or "rate" in self.words or not self.values.any()
            if not is_rate and (self.values.max() < 1 or np.median(abs(np.diff(times))) != 1):
                raise InputError(
                    f"the column {self.name} could be counts in a second, in a row or in a pulse; "
                    "head it 'background (cps)' or 'background probability'"
                )
            found = self.values / clock_rate
        self._require(found <= 1, "at most one a pulse")
        return found


def _track(rows: Sequence[Record], times: Array, kept: Array, noise: Array) -> Track:
    """Let each row last until halfway to its neighbours. SatQuMA counts the time down."""
    if len(times) < 2:
        raise InputError(_TOO_SHORT)
    steps = np.diff(times)
    direction = 1 if np.median(steps) >= 0 else -1
    for at in np.flatnonzero(steps * direction <= 0).tolist():
        raise InputError(
            f"row {rows[at + 1].number}: the time {times[at + 1]:g} is out of order; for several "
            "passes, add a column pass"
        )
    times, steps = times[::direction], abs(steps)[::direction]
    usual = np.median(steps)
    halves = np.pad(np.where(steps > _BREAK * usual, usual, steps), 1, "edge") / 2
    return Track(times - halves[:-1], times + halves[1:], kept[::direction], noise[::direction])
