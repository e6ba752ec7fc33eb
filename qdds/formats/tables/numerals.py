"""Numbers as spreadsheets and papers write them, and what their digits leave open."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from qdds.errors import InputError
from qdds.formats.tables.units import PLAIN, Unit, unit_of
from qdds.formats.text import shown

MAX_COUNT = 10**30

Marks = frozenset[str]
"""The decimal marks that a table is known to use."""

_BLANKS = frozenset({"", "-", "--", "–", "—", "n/a", "na", "n.a.", "nan", "#n/a", "?", "...", "…"})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])(\d{2,3}\1)*\d{3}(?!\d)(?:(?!\1)([.,])\d*)?")
_NUMERAL = re.compile(
    r"(?P<open>\((?=.*±))?(?P<digits>[-+]?[\d.,' ]*\d[.,]?)"
    r"(?: ?\((?P<last>\d+)\)| ?(?:%(?=.*%))? ?± ?(?P<spread>\d*[.,]?\d+))?(?(open)\))"
    r"(?:(?:[eE]| ?[×xX*·⋅] ?10 ?(?:\^|\*\*))(?P<power>[-+]?\d{1,3}))? ?(?P<unit>\D.*)?"
)


class Span(NamedTuple):
    """A number that is not negative, and the least and the greatest that it may stand for."""

    value: Fraction | int
    low: Fraction | int
    high: Fraction | int

    @classmethod
    def exactly(cls, value: Fraction | int) -> "Span":
        """Return a number that leaves nothing open."""
        return cls(value, value, value)

    @classmethod
    def sum(cls, spans: Iterable["Span"]) -> "Span":
        """Return the span of a sum."""
        return cls(*map(sum, zip((0, 0, 0), *spans, strict=True)))

    def times(self, other: "Span") -> "Span":
        """Return the span of a product."""
        return Span(self.value * other.value, self.low * other.low, self.high * other.high)

    def meets(self, other: "Span") -> bool:
        """Tell whether both may stand for one number."""
        return self.low <= other.high and other.low <= self.high

    def whole(self) -> "Span":
        """Return the whole numbers within the span, or if there is none, those on either side."""
        ends: list[int] = [math.ceil(self.low), math.floor(self.high)]
        low, high = sorted(ends)
        nearest = min(max(round(self.value), low), high)
        return Span(nearest, low, high)


class Numeral(NamedTuple):
    """A number as it is written. Its unit's scale is applied already."""

    value: Fraction
    step: Fraction
    """The worth of its last digit."""
    spread: Fraction
    """The uncertainty that is written beside it."""
    unit: Unit
    plain: bool
    """Whether it is digits alone, with no power of ten, uncertainty or unit."""
    marked: bool
    """Whether the cell has the unit itself."""

    @property
    def span(self) -> Span:
        """What may have been rounded to it."""
        # The last of a computed float's 17 digits are noise.
        margin = max(self.step / 2, self.value / 10**14) + self.spread
        return Span(self.value, max(self.value - margin, Fraction(0)), self.value + margin)


def is_blank(cell: str) -> bool:
    """Tell a cell that gives no value."""
    return cell.casefold() in _BLANKS


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number with no groups of digits."""
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def is_figure(cell: str) -> bool:
    """Tell whether a cell holds a number in any spelling, with or without a known unit."""
    if cell.isdecimal():
        return True
    match = _NUMERAL.fullmatch(_tidied(cell))
    return match is not None and unit_of(match["unit"] or "") is not None and cell != "1/s"


@lru_cache(maxsize=1024)
def numeral(cell: str, name: str, marks: Marks | None = None, unit: Unit = PLAIN) -> Numeral:
    """Read a number that is not negative, under a heading with that `unit`.

    Whether 1.000 is one or a thousand follows from `marks`. With None, digits are never grouped.
    """
    match = _NUMERAL.fullmatch(_tidied(cell))
    own = unit_of(match["unit"] or "") if match else None
    # In 1.2 ± 0.1e-4, the power may belong to both numbers or to the second.
    if not match or not own or (match["spread"] and match["power"] and not match["open"]):
        raise _no_number(cell, name)
    digits = match["digits"] if marks is None else _ungrouped(match["digits"], name, marks)
    if not is_number(digits):
        raise _no_number(cell, name)
    if own.text and unit.text and own[:2] != unit[:2]:
        raise InputError(f"the {name} {shown(cell)} is under a heading in {unit.text}")
    unit = own if own.text else unit
    written = Decimal(digits.replace(",", "."))
    scale = unit.scale * Fraction(10) ** int(match["power"] or 0)
    step = scale * Fraction(10) ** int(written.as_tuple().exponent)
    spread = int(match["last"] or 0) * step
    spread += scale * Fraction(Decimal((match["spread"] or "0").replace(",", ".")))
    value = Fraction(written) * scale
    if not 0 <= value <= MAX_COUNT or max(step, spread) > MAX_COUNT:
        raise InputError(f"the {name} must be from 0 to 1e30, but is {shown(cell)}")
    plain = not (match["power"] or spread or unit.text)
    return Numeral(value, step, spread, unit, plain, bool(own.text))


def decimal_marks(large: Iterable[str], small: Iterable[str]) -> Marks:
    """Return the decimal marks that a table's numbers prove. The `small` ones have no groups."""
    marks = {mark for cell in small for mark in ".," if mark in _digits(cell)}
    proven = (_decimal_mark(_digits(cell)) for cell in large if not cell.isdecimal())
    return frozenset(marks.union(*proven))


@lru_cache(maxsize=1024)
def _tidied(cell: str) -> str:
    """Return a cell without LaTeX and the marks of footnotes, or nothing if it is too long."""
    if len(cell) > 100:
        return ""
    cell = cell.replace("\\times", "×").replace("\\pm", "±").replace("+/-", "±").replace("–", "-")
    return re.sub(r"^10\^", "1e", re.sub(r"[${}]|\\(?=%)| ?[*†‡ᵃᵇᶜᵈ]+$", "", cell))


def _digits(cell: str) -> str:
    match = _NUMERAL.fullmatch(_tidied(cell))
    return match["digits"] if match else ""


def _ungrouped(digits: str, name: str, marks: Marks) -> str:
    if not (grouped := _GROUPED.fullmatch(digits)):
        return digits
    mark = grouped[1]
    doubtful = mark in ".," and not _decimal_mark(digits)
    if doubtful and len(marks) != 1:
        raise InputError(f"the {name} {shown(digits)} is ambiguous; write it without a separator")
    return digits if doubtful and mark in marks else digits.replace(mark, "")


def _decimal_mark(digits: str) -> str:
    """Return the decimal mark that the spelling of a number proves, if any."""
    grouped = _GROUPED.fullmatch(digits)
    if grouped is None:
        return "".join(mark for mark in ".," if mark in digits)
    if grouped[3]:
        return grouped[3]
    return {".": ",", ",": "."}.get(grouped[1], "") if grouped[2] else ""


def _no_number(cell: str, name: str) -> InputError:
    if cell.startswith("="):
        return InputError(
            f"the {name} must be a number, but is empty (a formula counts only by its saved value)"
        )
    return InputError(f"the {name} must be a number, but is {shown(cell) if cell else 'empty'}")
