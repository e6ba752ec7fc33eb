"""A title that names a parameter of the plan is compared with the plan, or refused.

So is a column of that name, which no layout reads.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from qdds.formats.tables.grid import Grid, Row
from qdds.formats.text import shown
from qdds.qkd.devices.tolerances import NAMES, OF_INTENSITY
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.intensities import is_name, listed
from qdds.qkd.runs.layouts.titles import Said, Title
from qdds.qkd.runs.layouts.tolerances import STATE_A_RANGE, has_range
from qdds.qkd.runs.settings import ANY, naming, require_fixed, same
from qdds.qkd.runs.values import Laser, Stated

_TESTED = r"test(ing)?|sampl(e|ing)|sampled|disclosed|pe|(parameter)?estimation"
_SHARE = r"p|prob|probability|fraction|share|ratio"
_SCALARS = {
    "test_fraction": re.compile(rf"({_TESTED})({_SHARE})|({_SHARE})(of)?({_TESTED})s?"),
    "flip": re.compile(rf"({_SHARE})?flip({_SHARE})?"),
}
OF_PLANS = {
    "dark_count": r"dark(counts?(?!.*spread).*|prob.*)?|pdark|pdc|dcr",
    "encoding": "encoding",
    "x_detectors": "xdetectors?",
    "z_detectors": "zdetectors?",
    "state_factors": "statefactors?",
    "mismatch": "(detector)?mismatch",
    "flaw": "flaw",
    "angle": "angle",
    "constellation": "constellation",
    "postselection": "postselection(radius)?",
    "electronic_noise": "electronicnoise",
    "secrecy": "secrecy|(eps(ilon)?|ε)sec",
    "correctness": "correctness|(eps(ilon)?|ε)corr?",
}
"""The spellings of the settings that only a plan applies, and that a proof may rest on."""
_OF_DEVICES = (
    *("p_z", "p_z_bob", "p_x", "p_x_bob", "p_key", "receiver", "lossless"),
    *("intensity", "probability", *NAMES),
)
_OF_PSK = ("amplitude", "detector_efficiency")
"""In any other table, these are remarks."""
_KEY = {"key", "signal", "sig", "code", "mus", "μs", "mukey", "pkey"}
_TESTS = {"test", "tests", "decoys", "ptest"}
_SHARES = {*_SHARE.split("|"), "probabilities", "probs", "shares", "pkey", "ptest"}
_PLAIN = {"pulse", "pulses", "state", "states", "mode", "round", "rounds", "of", "the", "s"}
_DECOYS_ONLY = (
    "the proof covers tolerances of the decoys only, and takes each key pulse to have exactly the "
    "plan's intensity"
)


def check_parameters(grid: Grid, titles: Sequence[Title], planned: Stated, symbols: bool) -> None:
    """Refuse a stated parameter that is not the one with which the counts will be scored."""
    for heading in grid.ignored:
        named = _scalar(heading) or "p_key" in headings.meanings(heading)
        if named or (planned.p_key is not None and _role(heading, "")):
            raise grid.header.error(
                f"the column {shown(heading)} names a parameter of a plan, but is not read; state "
                "that in a title, or remove it"
            )
    if planned.fixed is not None:
        for heading in grid.ignored:
            if (name := _of_plans(heading, planned.fixed)) and planned.fixed.get(name) is not ANY:
                raise grid.header.error(
                    f"the column {shown(heading)} is not read; state {name} in a title"
                )
    for title in titles if symbols else ():
        if {"errors", "z_errors"} & {*headings.meanings(title.name)} and title.value.isdecimal():
            raise title.row.error(
                f"{shown(title.name)} is not read; give the errors of each key row in a column "
                "errors"
            )
    # The other layouts make key from all of Z, whatever share of it their plan would disclose.
    values = {"test_fraction": planned.test_fraction if symbols else 0.0, "flip": planned.flip}
    for title in (title for title in titles if not title.setting):
        if planned.p_key is not None and _role(title.name, title.topic):
            continue
        if (name := _scalar(title.name)) and not _equal(_numbers(title, True), [values[name]]):
            says = f"the plan has {name} = {values[name]:.9g}"
            if not symbols and name == "test_fraction":
                says = "this layout makes key from all of Z; give the counts of a plan's symbols"
            elif not (symbols or planned.flip):
                says = "these counts are scored with no flips"
            raise title.row.error(f"{title.name} is {shown(title.value)}, but {says}")


def check_fixed(titles: Iterable[Title], fixed: Mapping[str, Any], spread: float = 0) -> None:
    """Refuse titles that give a plan's own setting a value for which it does not hold.

    The dark counts may be greater than a title says, by the run's own `spread`.
    """
    if spread and (dark := fixed.get("dark_count", ANY)) is not ANY:
        fixed = {**fixed, "dark_count": dark._replace(high=dark.high - spread)}
    for title in titles:
        if title.setting or not (name := _of_plans(title.name, fixed)):
            continue
        values = _numbers(title._replace(name="", value=title.value.replace(" to ", ", ")), False)
        if name == "dark_count" and not re.search(r"\d", title.value):
            continue  # As in "dark counts: not subtracted".
        word = re.sub(r"[ -](?=[a-z]{3})", "_", title.value.strip("'\"").casefold())
        with naming(title.row.place):
            require_fixed(fixed, name, values[0] if len(values) == 1 else tuple(values) or word)


def check_bell_test(titles: Sequence[Title], planned: Stated) -> None:
    """Refuse a Bell test's titles that set what its plan does not have."""
    for title in titles:
        if {*headings.meanings(title.name)} & {*_OF_DEVICES} and len(title.name) > 1:
            raise title.row.error(
                f"{shown(title.name)} does not apply to a Bell test, whose devices are unknown and "
                "whose tests have uniform settings; remove it"
            )
    check_fixed(titles, planned.fixed or {})


def _of_plans(text: str, fixed: Mapping[str, Any]) -> str:
    """Return which of those settings a name spells, or which other of the `fixed` ones."""
    compact = "".join(headings.party(text)[1])
    names = {own: own.replace("_", "") for own in fixed.keys() & _OF_PSK} | OF_PLANS
    return next((own for own, words in names.items() if re.fullmatch(words, compact)), "")


def _scalar(name: str) -> str:
    compact = "".join(headings.party(name)[1])
    return next((own for own, pattern in _SCALARS.items() if pattern.fullmatch(compact)), "")


def check_twin_field(grid: Grid, titles: Sequence[Title], lasers: Sequence[Laser]) -> None:
    """Refuse titles that are not those of Alice's and Bob's `lasers`, key pulses first."""
    for name in sorted(grid.header.cells.keys() & {"intensity", "probability"}):
        raise grid.header.error(f"the column {name} may be either party's; state it in a title")
    named = [(t.row, f"{t.topic} {t.name}") for t in titles if t.setting in OF_INTENSITY]
    named += [(grid.header, grid.header.cells.get(name, "")) for name in OF_INTENSITY]
    for row, name in named:
        if _KEY & {*headings.party(name)[1]}:
            raise row.error(f"{shown(name.strip())} is a tolerance of key pulses; {_DECOYS_ONLY}")

    cells = (row.cells.get(f"intensity_{own}", "") for row in grid.rows for own in "ab")
    labels = {headings.level(cell) for cell in cells if is_name(cell)} & {*headings.LEVELS}
    stated = list(_stated(titles, labels))
    decoys, shares = lasers[0].intensities[1:], lasers[0].probabilities
    order = list(range(len(decoys)))
    for _, role, _, values in stated:
        if role == "decoys" and _equal(sorted(values, reverse=True), decoys):
            order = [sorted(values, reverse=True).index(value) for value in values]
    keys = {laser.sender: laser.intensities[0] for laser in lasers}
    # As in the plan's own settings, intensity beside intensity_bob is Alice's.
    apart = any(party == "b" for _, role, party, _ in stated if role in ("key", "intensity"))
    for title, role, party, values in stated:
        own = [keys[party or "a"]] if party or apart else list(keys.values())
        tests = [decoys[at] for at in order]
        alike = [own[:1]] if same(own[0], own[-1]) else []
        options: dict[str, Sequence[Sequence[float | None]]] = {
            "key": [*alike, own],
            "intensity": [*alike, own, *([*first, *tests] for first in alike)]
            + [tests] * (len(tests) > 2),
            "decoys": [tests],
            "decoy": [[mean] for mean in decoys],
            "vacuum": [decoys[-1:]],
            "p_key": [shares[:1]],
            "p_test": [[1 - (shares[0] or 0)]],
            "probabilities": [[shares[1 + at] for at in order]],
            "unclear": [],
        }
        if not (allowed := options[role]):
            raise title.row.error(
                f"{shown(title.name)} may be any of several settings; state p_key, or list the "
                "decoys and their probabilities"
            )
        if not any(_equal(values, each) for each in allowed):
            shortlist = allowed if role == "decoy" else allowed[:1]
            has = " or ".join(", ".join(f"{x:.9g}" for x in each) for each in shortlist)
            what = " for key pulses" * (role in ("key", "intensity"))
            raise title.row.error(
                f"{title.name} is {shown(title.value)}, but the plan has {has}{what}"
            )


def _stated(
    titles: Sequence[Title], labels: Collection[str]
) -> Iterator[tuple[Title, str, str, list[float]]]:
    """Yield each title on a twin field's source, with its role, its party and its numbers."""
    for title in titles:
        if title.setting or not (role := _role(title.name, title.topic)):
            continue
        party, words = headings.party(title.name)
        is_glued = party and title.name.isalpha()
        if headings.level(" ".join(words)) in labels and not (title.topic or is_glued):
            continue  # It gives the value of a name in the rows, and those are compared.
        if has_range(title.value):
            remedy = STATE_A_RANGE if role in ("decoys", "decoy", "vacuum") else _DECOYS_ONLY
            raise title.row.error(f"{shown(title.name)} has a range; {remedy}")
        values = _numbers(title, role in ("p_key", "p_test", "probabilities", "unclear"))
        # A count, a wavelength or a word under such a name is about something else.
        if values or re.search(r"(?<![\d.])0?[.,]\d|\de-|%", title.value):
            if role == "decoy" and len(values) > 1:
                role = "decoys"
            elif role in ("p_test", "unclear") and len(values) > 1:
                role = "probabilities"
            yield title, role, party or headings.party(title.topic)[0], values


def _role(name: str, topic: str) -> str:
    """Return which setting of a twin field's source a name speaks of, if any."""
    words = headings.party(name)[1]
    own = {*words} - _PLAIN
    levels = {headings.level(word) for word in words if len(word) > word.isascii()}
    rest = {word for word in own - _KEY - _TESTS - _SHARES if not word.isdecimal()}
    is_bare = bool(own) and all(headings.level(word) in headings.LEVELS for word in rest)
    is_bare = is_bare and len(name) > name.isascii()
    if not (is_bare or headings.names_intensity(" ".join(words)) or "mukey" in own):
        return ""
    own |= {*headings.party(topic)[1]}
    if own & _SHARES:
        if levels & {*headings.LEVELS} and not own & _KEY:
            return "unclear"
        return "p_key" if own & _KEY else "p_test" if own & _TESTS else "probabilities"
    if own & _KEY:
        return "key"
    if "vacuum" in levels:
        return "vacuum"
    if "decoys" in own or "tests" in own:
        return "decoys"
    numbered = any(word[-1].isdecimal() for word in words)
    is_decoy = numbered or own & {"test", "decoy"} or levels & {"decoy", "decoy2"}
    return "decoy" if is_decoy else "intensity"


def _numbers(title: Title, are_shares: bool) -> list[float]:
    return [float(span.value) for span in listed(title, are_shares)]


def _equal(values: Sequence[float], own: Sequence[float | None]) -> bool:
    return len(values) == len(own) and all(map(same, values, own))


def require_exact_keys(said: Said, row: Row) -> None:
    """Refuse a tolerance in the row of a twin field's key rounds."""
    for name in OF_INTENSITY:
        if (own := said.in_cell(row, name)) and (not isinstance(own, tuple) or any(own)):
            raise row.error(f"the key rounds have an {name}, but {_DECOYS_ONLY}")


def check_length(titles: Sequence[Title], said: Said, signals: float | None) -> None:
    """Refuse a title such as N, which may be the run's length, unless it is that of `signals`."""
    if any(title.setting == "signals" for title in titles):
        return
    for title in titles:
        if title.setting or not (
            title.value[:1].isdecimal() and headings.may_be_length(title.name)
        ):
            continue
        if said.parse(title.row, "signals", "", title.value) != signals:
            raise title.row.error(
                f"{shown(title.name)} may or may not be the setting signals; write that, or "
                "reword it"
            )


def check_receivers(grid: Grid, titles: Sequence[Title], receiver: str | None) -> None:
    """Refuse what a table of pairs says of one party's receiver, where both need to be active."""
    if receiver != "active":
        return
    names = [(t.row, f"{t.topic} {t.name}") for t in titles if t.setting == "receiver"]
    names += [(grid.header, grid.header.cells.get("receiver", ""))]
    found = [(row, name.strip()) for row, name in names if headings.party(name)[0]]
    for number, line in grid.remarks:
        if re.search("(?i)passive", line) and re.search("(?i)alice|bob|bas[ie]s|split", line):
            found.append((Row(number, {}), line))
    for row, text in found:
        raise row.error(
            f"{shown(text)} speaks of one receiver, but with pairs, receiver describes both "
            "parties; state 'receiver = active' only if both switch their bases"
        )
