"""A table's cells as counts and shares, with their units applied."""

from collections.abc import Iterable
from fractions import Fraction

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row
from qdds.formats.tables.numerals import Numeral, Span, decimal_marks, is_blank, numeral
from qdds.formats.text import shown
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.columns import VOCABULARY

SHARES = ("gain", "qber")
"""How the names end of the columns that hold no counts."""

_SMALL = ("intensity", "intensity_a", "intensity_b", "probability", "p_z", "p_z_bob", *SHARES)
_THOUSANDTH = Fraction(1, 1000)
_LEAST_PERCENTAGE = Fraction(1, 10)
"""An error rate below 0.1% is rare, and one above 10% leaves no key: few tables fit both."""


class Figures:
    """The numbers of one table. Its columns together settle what a single cell leaves open."""

    def __init__(self, grid: Grid, stated: Iterable[tuple[str, str]]) -> None:
        """`stated` has the name and the text of each setting in a title row."""
        self.grid = grid
        self.units = {name: headings.heading(text).unit for name, text in grid.header.cells.items()}
        other = (*VOCABULARY.labels, *VOCABULARY.settings)
        self.measures = [name for name in self.units if name not in other]
        self._bare = {name for name, unit in self.units.items() if not unit.text}
        self._bare -= {name for name in self.units if name.endswith("rate")}
        self._steps: dict[str, Fraction] = {}
        texts = [(name, [text]) for name, text in stated] + [
            (name, [row.cells[name] for row in grid.rows])
            for name in self.units
            if name.endswith(_SMALL) or name not in VOCABULARY.labels
        ]
        self.marks = decimal_marks(
            {text for name, column in texts if not name.endswith(_SMALL) for text in column},
            {text for name, column in texts if name.endswith(_SMALL) for text in column},
        )

    def numeral(self, row: Row, name: str) -> Numeral:
        """Return a cell's number, and name its row if it has none."""
        text = row.cells[name]
        small = name.endswith(_SMALL) or text.endswith("%")
        try:
            return numeral(text, name, None if small else self.marks, self.units[name])
        except InputError as error:
            raise row.error(error) from None

    def count(self, row: Row, name: str, duration: Fraction | None) -> Span:
        """Return the whole numbers that a cell may stand for. A rate needs the run's `duration`."""
        text = row.cells[name]
        if text.isdecimal() and name in self._bare and len(text) <= 30:
            exact = int(text)
            return Span(exact, exact, exact)
        number = self.numeral(row, name)
        unit, column = number.unit, shown(self.grid.header.cells[name])
        if unit.kind == "rate":
            if duration is None:
                raise row.error(
                    f"the column {column} has a unit, {unit.text}, and a rate needs the run's "
                    "duration; add a title row such as 'duration = 60 s', or give counts"
                )
            return self._span(number, name).times(Span.exactly(duration)).whole()
        if name.endswith("rate"):
            raise row.error(
                f"the column {column} may be in Hz or per pulse; give its unit, or head it gain"
            )
        if unit.kind or unit.scale < 1:
            raise row.error(f"the column {column} has a unit, {unit.text}, that no count can have")
        if not unit.text and number.value.denominator > 1:
            hint = "; head an error rate qber, or give it a % sign" if "errors" in name else ""
            raise row.error(f"the {name} must be a whole number, but is {shown(text)}{hint}")
        # A decimal point elsewhere in the file says little, if this column has no other.
        may_be_grouped = number.plain and number.step == _THOUSANDTH and 0 < number.value < 1000
        if may_be_grouped and any(other.cells[name].isdecimal() for other in self.grid.rows):
            raise row.error(f"the {name} {shown(text)} is ambiguous; write it without a separator")
        return Span.exactly(int(number.value)) if number.plain else self._span(number, name).whole()

    def is_share(self, row: Row, name: str) -> bool:
        """Tell a share from a count: a column of errors may hold percentages."""
        if name.endswith(SHARES):
            return True
        text = row.cells[name]
        return not text.isdecimal() and self.numeral(row, name).unit.kind == "share"

    def share(self, row: Row, name: str) -> Span:
        """Return the probabilities that a cell may stand for."""
        number = self.numeral(row, name)
        if number.unit.kind not in ("", "share") or number.unit.scale > 1:
            column = shown(self.grid.header.cells[name])
            raise row.error(
                f"the column {column} has a unit, {number.unit.text}, that no probability can have"
            )
        if number.value > 1:
            raise row.error(
                f"the {name} must be at most 1 or 100%, but is {shown(row.cells[name])}"
            )
        span = self._span(number, name)
        return span._replace(high=min(span.high, 1))

    def addend(self, row: Row, name: str) -> Span | None:
        """Return what a cell adds to its column's total, or None if it is no such number."""
        if self.is_share(row, name):
            return None
        number = self.numeral(row, name)
        return Span.exactly(number.value) if number.plain else number.span

    def _span(self, number: Numeral, name: str) -> Span:
        """A spreadsheet saves 0.000 as 0, so a zero has the digits of the rest of its column."""
        if number.value:
            return number.span
        if name not in self._steps:
            steps = [other.step for _, other in self._column(name) if other.value]
            self._steps[name] = max(steps, default=number.step)
        return number._replace(step=min(number.step, self._steps[name])).span

    def _column(self, name: str) -> list[tuple[Row, Numeral]]:
        rows = (row for row in self.grid.rows if not is_blank(row.cells[name]))
        return [(row, self.numeral(row, name)) for row in rows]

    def check_error_rates(self) -> None:
        """Refuse error rates that could be a hundred times more or less than they seem."""
        bare, headed = [], []
        for name in self.measures:
            if name.endswith("qber") and name.replace("qber", "errors") not in self.units:
                if name == "qber" and "x_errors" in self.units:
                    continue
            elif not name.endswith("errors") or not any(
                row.cells[name].endswith(("%", "‰")) for row in self.grid.rows
            ):
                continue
            cells = [(row, name, number) for row, number in self._column(name) if number.value]
            unmarked = [cell for cell in cells if not cell[2].marked]
            if self.units[name].scale == Fraction(1, 100):
                headed += unmarked
            elif not self.units[name].text:
                if unmarked and len(unmarked) < len(cells):
                    raise _ambiguous(unmarked[0], "a percentage, like others in its column, or not")
                bare += unmarked
        for cell in (cell for cell in bare if cell[2].value > 1):
            raise _ambiguous(cell, "a count or a percentage")
        # Between two senders, a quarter of the detections in X are errors.
        relay = "intensity_a" in self.units
        if bare and not relay and min(number.value for _, _, number in bare) >= _LEAST_PERCENTAGE:
            raise _ambiguous(bare[0], "a fraction or a percentage")
        # pandas and others drop Excel's percent format, and leave the fraction under its heading.
        written = [100 * number.value for _, _, number in headed]
        if written and max(written) <= 1 and min(written) < _LEAST_PERCENTAGE:
            raise _ambiguous(headed[written.index(min(written))], "a fraction or a percentage")


def _ambiguous(cell: tuple[Row, str, Numeral], readings: str) -> InputError:
    row, name, _ = cell
    return row.error(
        f"the {name} {shown(row.cells[name])} is ambiguous: it could be {readings}; give each cell "
        "its % sign, or head the column 'qber (fraction)', or 'errors' for counts"
    )
