"""The tolerances that a table states: in titles, in columns, or beside an intensity."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row
from qdds.formats.tables.numerals import is_blank, numeral
from qdds.formats.tables.units import PLAIN, Unit
from qdds.formats.text import shown
from qdds.qkd.devices.tolerances import IDEAL, NAMES, OF_INTENSITY, Tolerances, checked
from qdds.qkd.runs.settings import agreed

Said = Callable[[Sequence[Row], str], tuple[Row, Any]]
"""Gives the one value of a setting that some rows and the titles have, and where."""

_SIGN = r"(?:±|\+/?-|\\pm)"
_BESIDE = re.compile(rf"(.*\d) ?{_SIGN} ?(\d*[.,]?\d+(?:[eE][-+]?\d+)?) ?(\\?%)?")
_ANGLE = re.compile(r"(?i)°|(?<![a-z])(deg(rees?)?|m?rad(ians?)?)\b")
STATE_A_RANGE = "state it as intensity_tolerance or intensity_offset"
AMBIGUOUS_ORDER = "the order of the tolerances is ambiguous; put the strongest intensity first"
_RADIANS = {"°": math.pi / 180, "d": math.pi / 180, "m": 1e-3, "r": 1.0}


def parse(text: str, name: str, heading: str, unit: Unit) -> Any:
    """Return a tolerance, or a tuple of one for each intensity."""
    text, scale = re.sub(rf"^{_SIGN} ?", "", text), 1.0
    if name == "angle_tolerance":
        scales = {_RADIANS[m[0][0].lower()] for m in _ANGLE.finditer(f"{heading} {text}")}
        if len(scales) > 1:
            raise InputError(f"the {name} {shown(text)} is under a heading in another unit")
        text, scale = _ANGLE.sub("", text).strip(), max(scales, default=1.0)
    values = []
    for part in entries(text) if name in OF_INTENSITY else [text]:
        number = numeral(part, name, None, unit)
        kinds = ("",) if name in ("angle_tolerance", "intensity_offset") else ("", "share")
        if number.spread or number.unit.kind not in kinds:
            raise InputError(
                f"the {name} {shown(text)} has a unit or a range that can't be applied"
            )
        values.append(float(number.value) * scale)
    value = checked(name, values if len(values) > 1 else values[0])
    return tuple(values) if len(values) > 1 else value


def entries(text: str) -> list[str]:
    """Split a list. A comma is a decimal mark, unless a space follows or the text has its own."""
    text = re.sub(rf"^{_SIGN} ?", "", text)
    return re.split(r"[,;] ?| (?=\d)" if "." in text else r"; ?|, |(?<=%),| (?=\d)", text)


def has_range(text: str) -> bool:
    """Tell whether a value has an uncertainty beside it."""
    return bool(re.search(rf"{_SIGN}|\d\(\d+\)", text))


def beside(cell: str) -> tuple[str, dict[str, float]]:
    """Split a cell such as 0.6 ± 3% or 0.001 ± 0.0005 into the intensity and its tolerance."""
    match = _BESIDE.fullmatch(cell)
    # In 1.2 ± 0.1e-4, the power may belong to both numbers.
    if not match or ("e" in match[2].lower() and not re.match(r"0[.,]0|0$|.*[eE]", match[1])):
        return cell, {}
    name = "intensity_tolerance" if match[3] else "intensity_offset"
    return match[1], {name: parse(match[2] + "%" * bool(match[3]), name, "", PLAIN)}


def require_filled(grid: Grid, said: Said, parts: Sequence[Sequence[Row]]) -> None:
    """Refuse a blank under a tolerance, which may be a merged cell as well as an ideal device."""
    for name in grid.header.cells.keys() & NAMES:
        each = parts if name in OF_INTENSITY else [[row for part in parts for row in part]]
        blank = [part for part in each if said(part, name)[1] is None]
        if blank and not all(is_blank(row.cells[name]) for row in _all_rows(grid)):
            raise blank[0][0].error(f"the {name} is blank; give it, even if it is ideal")


def _all_rows(grid: Grid) -> list[Row]:
    return [*grid.rows, *(total for total, _ in grid.totals)]


def of_run(
    said: Said,
    parts: Sequence[Sequence[Row]],
    given: Mapping[str, Any],
    lists_pairs: bool = False,
) -> Tolerances:
    """Return what the table and the options state, given each intensity's rows, strongest first.

    A table that `lists_pairs` of a plan's intensities has no rows for each, as one of symbols.
    """
    rows, stated = [row for part in parts for row in part], dict(given)
    for row in rows if "symbol" in rows[0].cells else ():
        if has_range(row.cells.get("intensity", "")):
            raise row.error(f"the intensity has a range; {STATE_A_RANGE}")
    for name in NAMES:
        if name not in OF_INTENSITY or "symbol" in rows[0].cells or lists_pairs:
            row, own = said(rows, name)
            own = own if own is None else checked(name, own)
            stated[name] = agreed(row.place, name, own, given.get(name), None)
        else:
            stated[name] = [_of_intensity(said, parts, at, name, given) for at in range(len(parts))]
    found = {name: value for name, value in stated.items() if value is not None}
    return Tolerances(**found) if found else IDEAL


def _of_intensity(
    said: Said,
    parts: Sequence[Sequence[Row]],
    at: int,
    name: str,
    given: Mapping[str, Any],
) -> float:
    def entry(value: Any) -> Any:
        if isinstance(value, tuple) and len(value) != len(parts):
            raise InputError(f"{name} has {len(value)} entries, for {len(parts)} intensities")
        return value[at] if isinstance(value, tuple) else value

    row, own = said(parts[at], name)
    places = [rows[0].number for rows in parts]
    if isinstance(own, tuple) and places != sorted(places):
        raise row.error(AMBIGUOUS_ORDER)
    own = entry(own)
    for row in parts[at]:
        try:
            here = beside(row.cells.get("intensity", ""))[1].get(name, own)
        except InputError as error:
            raise row.error(error) from None
        if own is not None and here is not None and not math.isclose(here, own):
            raise row.error(f"{name} is {here:g} beside the intensity, but elsewhere {own:g}")
        own = here
    return agreed(row.place, name, own, entry(given.get(name)), None) or 0.0
