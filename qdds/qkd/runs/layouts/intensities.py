"""The intensity of each row, which a table may give by a name such as "decoy"."""

import re
from collections.abc import Collection, Sequence
from fractions import Fraction

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row
from qdds.formats.tables.numerals import Span, is_blank, numeral
from qdds.formats.tables.units import Unit
from qdds.formats.text import shown
from qdds.qkd.devices.tolerances import OF_INTENSITY
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.headings import LEVELS
from qdds.qkd.runs.layouts.titles import Title, exact
from qdds.qkd.runs.layouts.tolerances import (
    AMBIGUOUS_ORDER,
    STATE_A_RANGE,
    beside,
    entries,
    has_range,
)
from qdds.qkd.runs.settings import same
from qdds.qkd.runs.values import Laser

_NUMBER = r"\d[\d.,]*(?:[eE][-+]?\d+)?"
_NAMED = re.compile(rf"[^\W\d][\w ]*?(?: ?[=:] ?({_NUMBER})| \((?:\w+ ?= ?)?({_NUMBER})\))")
_NAMED_AFTER = re.compile(rf"({_NUMBER}) \((\w[\w ]*)\)")
_PROBABILITY_OF = re.compile(r"(?i)(?:probability|prob|p)[ _(]+(?:of )?(.+?)\)?")
_PER_PULSE = re.compile(r"(?i) photons?( per |/)pulse$")
_HOW_MANY = re.compile(r"(?i)^n(o|um|umber)?[ ._]|s$")
_RANKS = {"signal": slice(1), "decoy": slice(1, None), "vacuum": slice(-1, None)}
"""Which intensities these words can name. Papers differ over μ₁ and the like."""


class Intensities:
    """The mean photon numbers of a table's rows."""

    def __init__(self, grid: Grid, titles: Sequence[Title], listed: Sequence[float]) -> None:
        """`listed` has those of an option or a plan, from the strongest down."""
        self._grid, self._listed = grid, listed
        self._titles = [title for title in titles if not title.setting]
        self._known: dict[tuple[str, str, str], float] = {}

    def of(self, row: Row, column: str) -> float:
        """Return the intensity that a row has in that column."""
        text, name = row.cells[column], row.cells.get("level", "")
        text = beside(text)[0] if column == "intensity" else text
        if (key := (column, text, name)) not in self._known:
            mu = self._read(row, column, text)
            stated = self._stated(headings.level(name), column) if name else None
            if stated is not None and not same(stated, mu):
                raise row.error(f"the intensity is {mu:.9g}, but a title gives {name} {stated:.9g}")
            self._known[key] = mu
        return self._known[key]

    def probability(self, row: Row) -> Title | None:
        """Return the title that gives the probability of a row's intensity, as p_signal does."""
        name = row.cells.get("level") or row.cells.get("intensity", "")
        for title in self._titles if name[:1].isalpha() else ():
            match = _PROBABILITY_OF.fullmatch(title.name)
            if match and headings.level(match[1]) == headings.level(name):
                return title
        return None

    def _read(self, row: Row, column: str, text: str) -> float:
        unit = headings.heading(self._grid.header.cells[column]).unit
        if match := _NAMED.fullmatch(text):
            return _value(row, match[1] or match[2], unit)
        if (match := _NAMED_AFTER.fullmatch(text)) and headings.level(match[2]) in LEVELS:
            return _value(row, match[1], unit)
        if not is_name(text):
            return _value(row, text, unit)
        level = headings.level(text)
        if (stated := self._stated(level, column)) is not None:
            return stated
        if level in LEVELS and self._listed:
            # The names share out, by their rank, the listed values that no other row has.
            cells = {other.cells[column]: other for other in self._grid.rows}
            named = {cell for cell in cells if is_name(cell)}
            taken = [self.of(other, column) for cell, other in cells.items() if cell not in named]
            free = [mu for mu in self._listed if not any(same(mu, other) for other in taken)]
            levels = {headings.level(cell) for cell in named}
            if levels <= set(LEVELS) and len(levels) == len(free):
                return free[sorted(levels, key=LEVELS.index).index(level)]
        # A nominal vacuum is seldom empty, and taking it for 0 gives too much key.
        raise row.error(
            f"the intensity must be a number, but is {shown(text)}; give its mean photon number "
            f"here, even if it is 0, or in a title row '{text[:40]} = ...', or as intensities"
        )

    def _stated(self, level: str, column: str) -> float | None:
        """Return what the titles give an intensity of that name, for one sender or for both."""
        sender = {"intensity_a": "a|alice", "intensity_b": "b|bob"}.get(column, "")
        pattern = rf"(?i)^(?:{sender})(?:'s)?[ _]|[ _]\(?(?:{sender})\)?$"
        values: list[float] = []
        for title in self._titles:
            name = re.sub(pattern, "", title.name) if sender else title.name
            # A lone letter, such as d, has too many other uses in a title.
            if headings.level(name) == level and len(name) > name.isascii():
                values.append(_value(title.row, title.value, headings.heading(name).unit))
                if not same(values[0], values[-1]):
                    raise title.row.error(f"the intensity {shown(title.name)} is stated twice")
        return values[0] if values else None


def check_titles(
    titles: Sequence[Title], lasers: Sequence[Laser], whose: str, counted: Collection[str] = ()
) -> None:
    """Refuse a title's intensities or their probabilities, unless one of the `lasers` has them.

    A title that names a party is held against that party's lasers alone. It may round only the
    fields that are `counted`, which the rows give too. Any other may be a run that left its plan.
    """
    has_lists = any(t.setting in OF_INTENSITY and len(entries(t.value)) > 1 for t in titles)
    for title in (title for title in titles if not title.setting):
        name, what = _about(title.name)
        if what == "intensities" and has_range(title.value):
            raise title.row.error(f"{shown(title.name)} has a range; {STATE_A_RANGE}")
        if not what or not (values := listed(title, what == "probabilities")):
            continue
        values = values if what in counted else _as_written(values)
        if what == "intensities" and values != sorted(values, reverse=True) and has_lists:
            raise title.row.error(AMBIGUOUS_ORDER)
        ranks = next((own for word, own in _RANKS.items() if word in name.casefold()), slice(None))
        party = headings.party(f"{title.topic} {title.name}")[0]
        whose_own = [laser for laser in lasers if laser.sender == party] or lasers
        known = [getattr(laser, what)[ranks] for laser in whose_own]
        if any(all(_is_among(value, own) for value in values) for own in known):
            continue
        if not lasers and what == "probabilities" and values == [Span.exactly(1)]:
            continue
        has = " or ".join(dict.fromkeys(", ".join(f"{x:.9g}" for x in own) for own in known))
        raise title.row.error(
            f"{title.name} is {shown(title.value)}, but {whose} has "
            + (has or "no decoy" if lasers else "single photons, and no laser")
        )


def check_order(titles: Sequence[Title], lasers: Sequence[Laser]) -> None:
    """Refuse a plan's probabilities in another order than a title's intensities, or else theirs."""
    means: dict[str, list[Span]] = {}
    about = [(_about(title.name)[1], title) for title in titles if not title.setting]
    for what, title in sorted(about, key=lambda pair: pair[0]):
        party = headings.party(f"{title.topic} {title.name}")[0]
        values = _as_written(listed(title, what == "probabilities")) if what else []
        own = [laser for laser in lasers if laser.sender == party] or lasers
        if not (own := [laser for laser in own if len(laser.intensities) == len(values)]):
            continue
        if what == "intensities":
            means[party] = values
            continue
        if order := means.get(party) or means.get(""):
            values = [share for _, share in sorted(zip(order, values, strict=False), reverse=True)]
        if not any(all(map(_is_among, values, zip(laser.probabilities))) for laser in own):
            has = ", ".join(f"{share:.9g}" for share in own[0].probabilities)
            raise title.row.error(
                f"{title.name} is {shown(title.value)}, but the plan has {has}, from the strongest "
                "intensity down"
            )


def _about(name: str) -> tuple[str, str]:
    """Return which pulses a title's name speaks of, and which field of a `Laser`, if any."""
    if (words := headings.party(name)[1]) in (["decoys"], ["probabilities"]):
        return words[0], "intensities" if words == ["decoys"] else "probabilities"
    if (match := _PROBABILITY_OF.fullmatch(name)) and headings.names_intensity(match[1]):
        return match[1], "probabilities"
    if "probability" in headings.meanings(name) and len(name) > 1:
        return "", "probabilities"
    return name, "intensities" if headings.names_intensity(name) else ""


def listed(title: Title, are_shares: bool) -> list[Span]:
    """Return the numbers that a title lists, or none if it is about something else."""
    text = _PER_PULSE.sub("", title.value).strip("()[]{} ")
    if are_shares and (ratio := re.fullmatch(r"(\d{1,9}) ?/ ?([1-9]\d{0,9})", text)):
        return [Span.exactly(Fraction(int(ratio[1]), int(ratio[2])))]
    commas = "|, ?" if re.search(r"[.%]|,.*,|[eE]-.*,", text) and ";" not in text else "|, "
    try:
        numbers = [numeral(word, "value") for word in re.split(f" ?[;/:] ?{commas}", text)]
    except InputError:
        return []
    kinds, most = (("", "share"), 1) if are_shares else (("",), 100)
    if any(number.unit.kind not in kinds or number.value > most for number in numbers):
        return []
    if text.isdecimal() and int(text) > 1 and _HOW_MANY.search(title.name):
        return []
    # A title may round what the table gives in full, but a whole number is not a rounded one.
    return [n.span if n.step < 1 or n.spread else Span.exactly(n.value) for n in numbers]


def _as_written(values: Sequence[Span]) -> list[Span]:
    return [Span.exactly(span.value) for span in values]


def _is_among(value: Span, known: Sequence[float | None]) -> bool:
    return any(
        own is None or value.low <= own <= value.high or same(float(value.value), own)
        for own in known
    )


def is_name(text: str) -> bool:
    """Tell a cell that names an intensity, and leaves its value to a title or a plan."""
    return text.lstrip("$\\")[:1].isalpha() and not (is_blank(text) or _NAMED.fullmatch(text))


def _value(row: Row, text: str, unit: Unit) -> float:
    try:
        number = exact(_PER_PULSE.sub("", text), "intensity", unit, None)
    except InputError as error:
        raise row.error(error) from None
    if number.unit.scale > 1:
        raise row.error(f"the intensity has a factor, {number.unit.text}; give plain numbers")
    if (mu := float(number.value)) > 100:
        raise row.error(f"the intensity must be a mean photon number from 0 to 100, but is {mu:g}")
    return mu
