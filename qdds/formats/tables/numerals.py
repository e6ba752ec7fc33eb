"""Numbers as a spreadsheet writes them, with a decimal point or comma and grouped digits."""

import re
from collections.abc import Iterable
from decimal import Decimal

from qdds.errors import InputError
from qdds.formats.text import shown

MAX_COUNT = 10**30

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,4})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])(\d{2,3}\1)*\d{3}(?!\d)(?:(?!\1)([.,])\d*)?")


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number with no groups of digits."""
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def decimal(cell: str, name: str) -> float:
    """Return a small number, whose digits are not grouped."""
    return float(_parse(cell.replace(",", "."), cell, name))


def share(cell: str, name: str) -> float:
    """Return a probability, which may be written as 0.25, 25% or 1/4."""
    above, slash, below = (part.strip() for part in cell.partition("/"))
    if cell.endswith("%"):
        value = float(_parse(cell[:-1].strip().replace(",", "."), cell, name) / 100)
    elif slash and is_number(above) and is_number(below) and decimal(below, name):
        value = decimal(above, name) / decimal(below, name)
    else:
        value = decimal(cell, name)
    if not 0 < value <= 1:
        hint = f" (for {value:g}%, write {value / 100:g})" if 1 < value <= 100 else ""
        raise InputError(f"the {name} must be above 0 and at most 1, but is {shown(cell)}{hint}")
    return value


def decimal_marks(large: Iterable[str], small: Iterable[str]) -> frozenset[str]:
    """Return the decimal marks that a table's numbers prove. The `small` ones have no groups."""
    marks = {mark for cell in small for mark in ".," if mark in cell}
    return frozenset(marks.union(*(_decimal_mark(cell) for cell in large if not cell.isdecimal())))


def whole(cell: str, name: str, marks: frozenset[str]) -> int:
    """Return a count, exactly. Whether 1.000 is one or a thousand follows from `marks`."""
    if cell.isdecimal() and len(cell) <= 30:
        return int(cell)
    digits = cell
    if grouped := _GROUPED.fullmatch(cell):
        mark = grouped[1]
        doubtful = mark in ".," and not _decimal_mark(cell)
        if doubtful and len(marks) != 1:
            raise InputError(f"the {name} {shown(cell)} is ambiguous; write it without a separator")
        if not (doubtful and mark in marks):
            digits = cell.replace(mark, "")
    value = _parse(digits.replace(",", "."), cell, name)
    if not 0 <= value <= MAX_COUNT or value != value.to_integral_value():
        raise InputError(
            f"the {name} must be a whole number and not negative, but is {shown(cell)}"
        )
    return int(value)


def looks_rounded(cell: str) -> bool:
    """Tell a count such as 1.23457E+11, which is how a spreadsheet saves one that it cut short."""
    match = re.fullmatch(r"\d[.,](\d{2,})[eE]\+?(\d{1,4})", cell)
    return match is not None and len(match[1]) < int(match[2])


def _decimal_mark(cell: str) -> str:
    """Return the decimal mark that the spelling of a number proves, if any."""
    grouped = _GROUPED.fullmatch(cell)
    if grouped is None:
        return "".join(mark for mark in ".," if mark in cell)
    if grouped[3]:
        return grouped[3]
    return {".": ",", ",": "."}.get(grouped[1], "") if grouped[2] else ""


def _parse(text: str, cell: str, name: str) -> Decimal:
    if not cell:
        raise InputError(
            f"the {name} must be a number, but is empty (a formula counts only by its saved value)"
        )
    if not _NUMBER.fullmatch(text):
        raise InputError(f"the {name} must be a number, but is {shown(cell)}")
    return Decimal(text)
