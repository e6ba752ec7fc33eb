"""What a Bell test's table states about its run, in titles, footnotes and columns of settings."""

import re
from collections.abc import Iterator
from typing import Any

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row
from qdds.formats.tables.numerals import Numeral, is_blank, is_figure, numeral
from qdds.formats.tables.statements import statements
from qdds.formats.tables.units import loose_units
from qdds.formats.text import shown

_SPELLINGS = {
    "signals": "n|(total|numberof|totalnumberof)?(signals|rounds|trials)",
    "leaked_bits": "leak|leakage|leakedbits",
    "test_fraction": "testfraction|testprobability|gamma|γ",
    "flip": "flip|flipprobability",
    "test_outputs": "testoutputs",
    "key": "key|keyrounds",
}
SETTINGS = tuple(name for name in _SPELLINGS if name != "key")
"""Those that may have a column in any layout."""

_DISCARDS = re.compile(
    r"discard|dropp|remov|exclu|omit|reject|ignor|filter|post.?select|no.?(click|detect)|"
    r"undetected|inconclusive|coinciden|fair.?sampl|subs?tract|deduct|accidental",
    re.I,
)
# A remark on one of these topics must be a statement that is read, or it could change the key.
_TOPICS = {
    "leaked_bits": r"leak|syndrome|disclos|reconcil|error.?correct|\bec\b",
    "flip": r"flip|pre.?process",
    "test_outputs": r"announc|reveal|(out(put|come)s?|results?)\b.*\b(publi|secret)|test.?outputs",
    "test_fraction": r"test.?(fraction|prob|share|ratio)|gamma|γ|p_?test",
    "signals": r"\d.*(signals|rounds|trials)|(signals|rounds|trials).*\d",
    "key": r"(?<![a-z])(keys?|wins?|won|losses|lost?e?)(?![a-z])\W*\d|\d\W*(wins|losses)",
}
_LONGEST = 2000
"""`statements` reads this much of a line."""


def setting_of(name: str) -> str:
    """Return the setting that a name spells, or ""."""
    bare = re.sub(r"[\s_()-]", "", name.casefold())
    return next((own for own, words in _SPELLINGS.items() if re.fullmatch(words, bare)), "")


def others_in(grid: Grid) -> tuple[tuple[Row, str, str], ...]:
    """Return the names in the remarks that are no settings of a Bell test, with their values."""
    return tuple(
        (Row(number, {}), name, value)
        for number, line in grid.remarks
        for name, value, _ in statements(line, lambda name: bool(setting_of(name)))
        if not setting_of(name)
    )


def stated_in(grid: Grid) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the settings that a table states, and the remarks that state none."""
    found, unread = [], []
    for number, line in grid.remarks:
        own = list(_remark(Row(number, {}), line))
        found += own
        unread += [] if own else [line]
    for row in (*grid.rows, *(total for total, _ in grid.totals)):
        cells = ((name, row.cells.get(name, "")) for name in SETTINGS)
        found += [(row, name, text) for name, text in cells if not is_blank(text)]
    stated: dict[str, Any] = {}
    for row, name, text in found:
        if stated.setdefault(name, value := _value(row, name, text)) != value:
            raise row.error(f"{name} differs from row to row; give the whole run's, once")
    return stated, tuple(unread)


def _remark(row: Row, line: str) -> Iterator[tuple[Row, str, str]]:
    """Yield a line's settings. Refuse it if the rest of it might change what the counts mean."""
    if len(line) > _LONGEST:
        raise row.error(f"a title or a footnote may have {_LONGEST:,} characters at most")
    if _DISCARDS.search(line):
        raise row.error(
            f"{shown(line)} speaks of rounds that may be left out. A Bell test gives no key unless "
            "every round is counted, with a fixed output for no click; if so, remove this remark"
        )
    cells = re.split(r"[,;|\t ]+", line.strip("# "))
    if len(cells) > 1 and all(map(is_figure, cells)):
        raise row.error(f"{shown(line)} seems to be counts; put them in the table, or remove them")
    rest = line
    for name, value, _ in statements(line, lambda name: bool(setting_of(name))):
        if setting := setting_of(name):
            yield row, setting, value
            rest = re.sub(f"{re.escape(name)}.*?{re.escape(value)}", "", rest, count=1)
    for setting, words in _TOPICS.items():
        if re.search(words, rest, re.I):
            raise row.error(
                f"{shown(line)} may or may not state {setting}; write '{setting} = ...' on a line "
                "of its own, or reword it"
            )
    for unit in loose_units(rest):
        if unit.kind != "other":
            raise row.error(f"the unit {shown(unit.text)} can't be applied; give whole counts")


def _value(row: Row, name: str, text: str) -> Any:
    if name == "test_outputs":
        if (word := text.strip("'\"").casefold()) not in ("announced", "secret"):
            raise row.error(f"test_outputs must be announced or secret, but is {shown(text)}")
        return word
    if name in ("test_fraction", "flip"):
        above, below = (_numeral(row, name, part) for part in (text.split("/", 1) + ["1"])[:2])
        if any(part.spread or part.unit.kind not in ("", "share") for part in (above, below)) or (
            not below.value or above.value > below.value
        ):
            raise row.error(f"{name} must be a probability, but is {shown(text)}")
        return float(above.value / below.value)
    unit = "bits" if name == "leaked_bits" else "(rounds|signals|trials)"
    return read_count(row, name, re.sub(f"(?i) {unit}$", "", text))


def read_count(row: Row, name: str, text: str) -> int:
    """Return a count that is exact. A rounded one could hide losses."""
    found = _numeral(row, name, text, frozenset())
    if found.value % 1 or found.step > 1 or found.spread or found.unit.text:
        raise row.error(
            f"the {name} must be a whole number with all its digits, but is {shown(text)}"
        )
    return int(found.value)


def _numeral(row: Row, name: str, text: str, marks: frozenset[str] | None = None) -> Numeral:
    try:
        return numeral(text.strip(), name, marks)
    except InputError as error:
        raise row.error(error) from None
