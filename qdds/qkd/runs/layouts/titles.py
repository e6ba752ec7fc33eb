"""What a table states about its run, in title rows, footnotes and columns of settings."""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row
from qdds.formats.tables.numerals import Marks, Numeral, Span, is_blank, is_number, numeral
from qdds.formats.tables.statements import statements
from qdds.formats.tables.units import PLAIN, Unit, loose_units, split_unit
from qdds.formats.text import shown
from qdds.qkd.devices.tolerances import NAMES
from qdds.qkd.runs.layouts import headings, tolerances
from qdds.qkd.runs.layouts.columns import TITLED, is_setting

_WORDS: dict[str, dict[str, Any]] = {
    "receiver": {
        f"{kind}|{kind}(receiver|basis(choice|selection))": kind for kind in ("active", "passive")
    },
    "source": {
        "single_photon|singlephotons?(source)?|sps": "single_photon",
        "pairs|(entangled|photon|entangledphoton)pairs?|entangled(photons)?": "pairs",
        "singlet|singlet(state|pairs?)": "singlet",
        "laser|\\w{1,12}laser(diode)?|wc[ps]|(weak)?coherent(pulses?|states?)?|decoy": "laser",
    },
    "lossless": {"yes|true|1": True, "no|false|0": False},
    "double_clicks": {
        "included|random(bits?|i[sz]ed)?|squashed": "included",
        "discarded|dropped|removed|excluded": "discarded",
        "none": "none",
    },
}
_CRITICAL = {"p_z", "p_z_bob", "signals", "leaked_bits", "receiver", "double_clicks"}
"""A longer name that ends like one of these may or may not be that setting."""


class Title(NamedTuple):
    """A name in a title row or a footnote, with its value."""

    row: Row
    setting: str
    """Which setting it is, or "" for another name."""
    name: str
    value: str


def titles(grid: Grid) -> list[Title]:
    """Return what the remarks state. One that might change the counts' meaning is refused."""
    found = []
    applied = {headings.heading(text).unit[:2] for text in grid.header.cells.values()}
    applied |= {split_unit(text)[1][:2] for text in grid.ignored}
    applied -= {("other", 1)}
    for number, line in grid.remarks:
        row = Row(number, {})
        own = [_title(row, *statement) for statement in statements(line, _needs_no_sign)]
        for unit in loose_units(line[:2000]):
            if unit.kind == "other" and not headings.is_counting(line):
                continue
            if unit[:2] not in applied and not any(unit.text in t.name for t in own if t.setting):
                raise row.error(
                    f"the unit {shown(unit.text)} belongs to no column; put it in the headings of "
                    "those that it applies to"
                )
        if re.search("double.?click", line, re.I) and all(
            title.setting != "double_clicks" for title in own
        ):
            raise row.error(
                "this speaks of double clicks; if each got a random bit and is counted, write "
                "'double_clicks = included' in its place"
            )
        if match := re.fullmatch(r"\W*(active|passive) (receiver|basis choice)\W*", line, re.I):
            own.append(Title(row, "receiver", match[2], match[1]))
        found += own
    return found


def _needs_no_sign(name: str) -> bool:
    return is_setting(name) or "intensity" in headings.meanings(name)


def _title(row: Row, name: str, value: str, topic: str) -> Title:
    if "probability" in headings.meanings(topic) and headings.level(name) in headings.LEVELS:
        return Title(row, "", f"p_{name}", value)
    meanings = (*headings.meanings(f"{topic} {name}"), *headings.meanings(name))
    setting = next((meaning for meaning in meanings if meaning in TITLED), "")
    if not setting and meanings[-1:] == ("sent",) and re.search("(?i)pulses|signals", name):
        setting = "signals"
    if not setting and (headings.is_tolerance(name) or headings.is_tolerance(topic)):
        raise row.error(f"{shown(name)} seems to be a tolerance; they are {', '.join(NAMES)}")
    # Under a table, "Source: ..." is a citation.
    if setting == "source" and _word("source", value) is None and name != "source":
        return Title(row, "", name, value)
    if setting != "loss" and (
        headings.heading(name).unknown if setting else headings.endings(name) & _CRITICAL
    ):
        like = setting or min(headings.endings(name) & _CRITICAL)
        raise row.error(
            f"{shown(name)} may or may not be the setting {like}; write that, or reword it"
        )
    return Title(row, setting, name, value)


class Said:
    """The settings of a table's runs."""

    def __init__(self, grid: Grid, stated: Sequence[Title], marks: Marks) -> None:
        self._headings, self._marks = grid.header.cells, marks
        self._parsed: dict[tuple[str, str, str], Any] = {}
        self._titles: dict[str, tuple[Row, Any]] = {}
        for row, setting, name, text in (title for title in stated if title.setting):
            value = self.parse(row, setting, name, text)
            if setting.startswith("p_x"):
                setting, value = setting.replace("x", "z"), float(1 - Fraction(repr(value)))
            among = grid.rows[0].number < row.number < grid.rows[-1].number
            if (
                among
                and "block" in self._headings
                and setting not in self._titles
                and grid.header.axis == "row"
            ):
                raise row.error(
                    f"{setting} is stated among the blocks; put it above them all, or in a column"
                )
            first, known = self._titles.setdefault(setting, (row, value))
            if setting not in ("loss", "double_clicks") and _differ(known, value):
                raise row.error(
                    f"{setting} is stated twice, and is another in {first.place}; for a setting "
                    "that differs between blocks, use a column"
                )

    def get(self, rows: Sequence[Row], setting: str) -> tuple[Row, Any]:
        """Return the one value that `rows` and the titles give, and where. Any may leave it out."""
        first, known = self._titles.get(setting, (rows[0], None))
        if (heading := self._headings.get(setting)) is not None:
            for row in rows:
                if is_blank(text := row.cells[setting]):
                    continue
                value = self.parse(row, setting, heading, text)
                if known is None:
                    first, known = row, value
                elif _differ(known, value):
                    raise row.error(f"the {setting} is {text}, but is another in {first.place}")
        return first, known

    def parse(self, row: Row, setting: str, heading: str, text: str) -> Any:
        """Return the value of a setting under that heading."""
        key = (setting, heading, text)
        if key not in self._parsed:
            try:
                unit = headings.heading(heading).unit
                if setting in NAMES:
                    self._parsed[key] = tolerances.parse(text, setting, heading, unit)
                else:
                    self._parsed[key] = _PARSERS[setting](text, setting, unit, self._marks)
            except InputError as error:
                raise row.error(error) from None
        return self._parsed[key]


def _differ(first: Any, second: Any) -> bool:
    return bool(first.value != second.value if isinstance(first, Span) else first != second)


def _word(name: str, text: str) -> Any:
    bare = re.sub(r"[\s_'\"-]", "", text).casefold()
    return next((value for words, value in _WORDS[name].items() if re.fullmatch(words, bare)), None)


def _choice(text: str, name: str, unit: Unit, marks: Marks) -> Any:
    if (value := _word(name, text)) is not None:
        return value
    if name == "double_clicks" and text[:1].isdecimal():
        return "counted" if numeral(text, name, marks).value else "none"
    choices = " or ".join(words.partition("|")[0] for words in _WORDS[name])
    hint = "; state Bob's share of Z as p_z_bob" if name == "receiver" and ":" in text else ""
    raise InputError(f"the {name} must be {choices}, but is {shown(text)}{hint}")


def exact(text: str, name: str, unit: Unit, marks: Marks | None, *kinds: str) -> Numeral:
    """Return a setting's number, whose unit must be a factor or of one of these `kinds`."""
    number = numeral(text, name, marks, unit)
    if number.unit.kind not in ("", *kinds):
        raise InputError(f"the {name} has a unit, {number.unit.text}, that can't be applied to it")
    if number.spread:
        raise InputError(f"the {name} {shown(text)} has an uncertainty; a setting is one number")
    return number


def _share(text: str, name: str, unit: Unit, marks: Marks) -> float:
    above, _, below = (part.strip() for part in text.partition("/"))
    if is_number(above) and is_number(below) and not unit.text and numeral(below, name).value:
        value = numeral(above, name).value / numeral(below, name).value
    else:
        number = exact(text, name, unit, None, "share")
        value = number.value
        headed = unit.scale == Fraction(1, 100) and not number.marked
        if headed and name != "probability" and 0 < value <= unit.scale:
            raise InputError(
                f"the {name} {shown(text)} is ambiguous: it could be a fraction or a percentage; "
                "give it its % sign, or take that from the heading"
            )
    if not 0 < value <= 1:
        hint = f" (for {text}%, write {float(value / 100):g})" if 1 < value <= 100 else ""
        raise InputError(f"the {name} must be above 0 and at most 1, but is {shown(text)}{hint}")
    return float(value)


def _count(text: str, name: str, unit: Unit, marks: Marks) -> int:
    if text.isdecimal() and unit is PLAIN and len(text) <= 30:
        return int(text)
    leak = name == "leaked_bits"
    text = text if leak else re.sub(r"(?i) (pulses|signals|rounds)$", "", text)
    number = exact(text, name, unit, marks, "bits" if leak else "")
    if number.value.denominator > 1 or number.unit.scale < 1:
        raise InputError(f"the {name} must be a whole number, but is {shown(text)}")
    # A leak such as 1.40405E+09 was cut short, and only its upper end is safe.
    cut = leak and number.step > 1 and number.value >= 100 * number.step
    if cut and number.value % (10 * number.step) and number.unit.kind != "bits":
        return int(number.span.high)
    return int(number.value)


def _measured(kind: str) -> Callable[[str, str, Unit, Marks], Span]:
    def parse(text: str, name: str, unit: Unit, marks: Marks) -> Span:
        if kind == "time" and (clock := re.fullmatch(r"(\d{1,6}):(\d\d):(\d\d)", text)):
            text, unit = f"{(int(clock[1]) * 60 + int(clock[2])) * 60 + int(clock[3])} s", PLAIN
        number = exact(text, name, unit, marks, kind)
        if not number.value:
            raise InputError(f"the {name} must be above 0")
        return number.span

    return parse


def _no_loss(text: str, name: str, unit: Unit, marks: Marks) -> bool:
    return bool(re.fullmatch(r"0([.,]0*)? ?(db|%)?", text, re.I))


_PARSERS: dict[str, Callable[[str, str, Unit, Marks], Any]] = {
    **dict.fromkeys(_WORDS, _choice),
    **dict.fromkeys(("p_z", "p_z_bob", "p_x", "p_x_bob", "p_key", "probability"), _share),
    **dict.fromkeys(("signals", "leaked_bits"), _count),
    "duration": _measured("time"),
    "clock_rate": _measured("rate"),
    "loss": _no_loss,
}
