"""The layouts that a table of counts may have, and which columns a header shows."""

import re
from collections.abc import Sequence
from functools import lru_cache

from qdds.formats.tables.headers import Layout, Vocabulary
from qdds.formats.tables.numerals import is_figure
from qdds.qkd.devices.tolerances import NAMES
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.headings import LEVELS, MEASURES, OUTCOMES, STATES

SETTINGS = (
    *("p_z", "p_z_bob", "receiver", "signals", "leaked_bits"),
    *("source", "lossless", "loss", "duration", "clock_rate"),
    *NAMES,
)
"""What a column or a title row may say about how a whole run was made."""

TITLED = (*SETTINGS, "double_clicks", "p_x", "p_x_bob", "p_key")
"""What a title row may say."""

LABELS = ("block", "intensity", "level", "intensity_a", "intensity_b", "basis", "alice", "bob")
"""A `level` is an intensity's name, such as "decoy"."""

_DETECTIONS, _ERRORS = ("detections", "rate", "gain"), ("errors", "qber")


def _in(basis: str, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{basis}_{name}" for name in names)


_EACH_BASIS = (*_in("z", MEASURES), *_in("x", MEASURES))
_ARMS = (("intensity_a",), ("intensity_b",))
_CLICKS = ("cross_clicks", "double_clicks")

BY_INTENSITY = Layout(
    "a row an intensity",
    (_in("z", _DETECTIONS), _in("x", _DETECTIONS), _in("x", _ERRORS)),
    ("intensity", *_EACH_BASIS, "sent", "detections", "errors", "qber", *_CLICKS),
)
BY_BASIS = Layout(
    "a row an intensity and basis",
    (("basis",), _DETECTIONS, _ERRORS),
    ("intensity", "sent", *_CLICKS),
)
MATRIX = Layout(
    "a matrix",
    tuple((state,) for state in STATES),
    (*OUTCOMES, "total", "sent", "alice", "bob", "intensity", "loss"),
)
LONG = Layout(
    "a row a state and outcome",
    (("alice",), ("bob",), ("count",)),
    ("intensity", "loss", *_CLICKS),
)
BY_SYMBOL = Layout(
    "a row a symbol",
    (("symbol",), ("count",)),
    ("double_clicks", "intensity", *_ERRORS, *_in("z", _ERRORS)),
)
BY_PAIR = Layout(
    "a row a pair of intensities",
    (*_ARMS, _in("z", _DETECTIONS), _in("x", _DETECTIONS)),
    _EACH_BASIS,
)
BY_PAIR_AND_BASIS = Layout(
    "a row a pair of intensities and basis",
    (*_ARMS, ("basis",), _DETECTIONS),
    (*_ERRORS, "sent"),
)
BY_PAIR_OF_SETTINGS = Layout(
    "a row a pair of intensities, with lone clicks", (*_ARMS, ("detections",)), (*_ERRORS, "sent")
)

_ADVICE = (
    "the known layouts are (intensity, probability, z_detections, z_errors, x_detections, "
    "x_errors), (intensity, basis, sent, detected, errors), (alice, H, V, D, A, none), "
    "(alice, bob, count), (basis, intensity_a, intensity_b, gain, qber) and, with a plan, "
    "(symbol, count), (intensity_a, intensity_b, clicks) or a Bell test's counts"
)


@lru_cache(maxsize=256)
def _names(cells: tuple[str, ...], layout: Layout) -> tuple[str, ...]:
    required = (name for any_of in layout.required for name in any_of)
    settings = (name for name in SETTINGS if name != "loss")
    wanted = (*required, *layout.optional, "block", "probability", *settings)
    names = [
        next((name for name in wanted if name in meanings), "") if meanings else ""
        for meanings in map(headings.meanings, cells)
    ]
    for at, cell in enumerate(cells):
        # Papers write N for the pulses sent, beside n for those detected.
        if re.fullmatch(r"\$?N[\W_]*[ZXzx]{0,2}\W*", cell):
            side = names[at].removesuffix("detections")
            if sum(side + name == own for name in _DETECTIONS for own in names) > 1 or (
                not side and layout is BY_INTENSITY
            ):
                names[at] = names[at].replace("detections", "sent")
    if "intensity_a" in wanted and any(name.endswith("gain") for name in names):
        # Beside gains, a party's name heads that party's intensities.
        arms = {"alice": "intensity_a", "bob": "intensity_b"}
        names = [
            name or arms.get("".join(headings.meanings(cell)), "")
            for name, cell in zip(names, cells, strict=True)
        ]
    if "intensity" in wanted and "intensity" not in names:
        names = [
            name or ("intensity" if headings.is_intensity(cell) else "")
            for name, cell in zip(names, cells, strict=True)
        ]
    if layout is MATRIX and set(STATES) <= set(names):
        names = _with_corner(names, cells)
    return tuple(names)


def _with_corner(names: list[str], cells: Sequence[str]) -> list[str]:
    """Find a matrix's column of labels, whose heading may be anything, or nothing."""
    first = min(at for at, name in enumerate(names) if name in OUTCOMES)
    if "alice" in names or "bob" in names:
        return names
    free = [at for at in range(first) if not names[at]]
    if not free:
        return names
    # A corner such as "Bob \ Alice" names the rows first.
    corner = "bob" if cells[free[-1]].casefold().startswith("bob") else "alice"
    return [corner if at == free[-1] else name for at, name in enumerate(names)]


def _renamed(name: str, cells: list[str]) -> str:
    """Know the names of intensities by themselves: their heading may be "pulse", or anything."""
    if name not in ("", "intensity", "sent", "source") or not cells:
        return name
    if name == "intensity":
        return name if any(map(is_figure, cells)) else "level"
    named = [len(cell) > cell.isascii() and headings.level(cell) in LEVELS for cell in cells]
    return "level" if 2 * sum(named) > len(cells) else name


def _understands(text: str) -> bool:
    heading = headings.heading(text)
    return bool(heading.meanings) and not heading.unknown


@lru_cache(maxsize=4096)
def is_setting(text: str) -> bool:
    """Tell whether `text` is a name to which a title row may give a value."""
    return not {*TITLED}.isdisjoint(headings.meanings(text))


def _is_total(text: str) -> bool:
    return text[:1].isalpha() and "total" in headings.meanings(text)


VOCABULARY = Vocabulary(
    layouts=(
        LONG,
        BY_INTENSITY,
        BY_BASIS,
        MATRIX,
        BY_SYMBOL,
        BY_PAIR,
        BY_PAIR_AND_BASIS,
        BY_PAIR_OF_SETTINGS,
    ),
    advice=_ADVICE,
    labels=(*LABELS, "symbol"),
    settings=(*SETTINGS, "probability"),
    names=_names,
    renamed=_renamed,
    understands=_understands,
    is_setting=is_setting,
    is_total=_is_total,
)
