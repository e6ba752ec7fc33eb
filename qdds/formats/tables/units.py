"""Units and factors, in a heading or after a number."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

Kind = Literal["", "share", "rate", "time", "bits", "other"]


class Unit(NamedTuple):
    """A multiple of 1, of a whole, of 1/s, of a second or of a bit. "other" can't be applied."""

    kind: Kind = ""
    scale: Fraction = Fraction(1)
    text: str = ""


PLAIN = Unit()

_PER = r"(?:/ ?|per[ _])"
_EVENTS = r"(?:counts?|cts|clicks|bits?)"
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_SECONDS = {
    "ms": Fraction(1, 1000),
    "s|secs?|seconds?": Fraction(1),
    "min|mins|minutes?": Fraction(60),
    "h|hrs?|hours?": Fraction(3600),
}
_POWER = r"(?:[x×*·] ?)?(?:10 ?(?:\^|\*\*) ?|1e)(?P<power>[-+]?\d\d?)|[x×*] ?1(?P<zeros>(?:,?000)+)"

# The first that matches is taken, so a longer spelling comes before its parts.
_SPELLINGS: list[tuple[str, Kind, Fraction | int]] = [
    (r"%|per ?cent(?:age)?|pct", "share", Fraction(1, 100)),
    (r"‰|per ?mille", "share", Fraction(1, 1000)),
    (r"ppm", "share", Fraction(1, 10**6)),
    (r"fraction", "share", 1),
    (r"(?-i:mHz)", "rate", Fraction(1, 1000)),
    *((rf"{p}(?:hz|cps|c/s|bps)", "rate", n) for p, n in _PREFIXES.items()),
    *((rf"{p}{_EVENTS} ?{_PER}s(?:ec|econd)?", "rate", n) for p, n in _PREFIXES.items() if p),
    (r"s\^?-1", "rate", 1),
    *((rf"1? ?{_PER}(?:{name})", "rate", 1 / n) for name, n in _SECONDS.items()),
    *(
        (rf"(?:(?<=^[(\[])|(?<=\W[(\[])|^|(?<=tion[ _(])|(?<=time[ _(])|(?<= in ))"
         rf"(?:{name})(?=[)\]]|$)", "time", n)
        for name, n in _SECONDS.items()
        if not name.startswith("h|")
    ),
    (r"(?-i:(?<=[(\[_])h(?=[)\]])|(?<=tion_)h)|hrs?|hours?", "time", 3600),
    (r"bytes?", "bits", 8),
    (r"thousands?|'?000s|'000|(?<=[(\[])k(?=[)\]])", "", 10**3),
    (r"millions?|(?<=[(\[])(?-i:M)(?=[)\]])", "", 10**6),
    (r"billions?", "", 10**9),
    (r"(?:[km]|kilo|mega)(?:counts?|cts|clicks)|normali[sz]ed", "other", 1),
    (r"units of 10+(?:,000)*(?!\^)|[x×] ?100?(?!\^)", "other", 1),
    (r"(?:(?<=counts )|(?<=tions )|(?<=clicks )|(?<=errors )|^)per (?:pulse|gate|bin)", "other", 1),
    (r"dbm?|[munpμµ]w|a\.u\.?|[kmg]i?(?:bytes?|bits?)|[kmg]i?b", "other", 1),
]  # fmt: skip
_UNIT = re.compile(
    # A unit is a word of its own, unless it begins with a sign.
    rf"(?:(?<![^\W\d_])|(?=[%‰/×*]))(?:{_POWER}|"
    + "|".join(f"(?P<u{at}>{spelling})" for at, (spelling, _, _) in enumerate(_SPELLINGS))
    + r")(?![^\W_])",
    re.IGNORECASE,
)
_OPTICAL = re.compile(r"(?i)dbm?$|.w$")
_SUFFIXES = {"k": Unit("", Fraction(10**3), "k"), "M": Unit("", Fraction(10**6), "M")}
_SUFFIXES |= {"G": Unit("", Fraction(10**9), "G"), "h": Unit("time", Fraction(3600), "h")}


@lru_cache(maxsize=4096)
def split_unit(text: str) -> tuple[str, Unit]:
    """Return a heading without its unit, and that unit. A factor may come with another unit."""
    text = re.sub(r"[${}]|\\(?=%)", "", text.replace("\\times", "×"))
    units = list(dict.fromkeys(_unit(match) for match in _UNIT.finditer(text)))
    if not units:
        return text, PLAIN
    factors = {unit.scale for unit in units if not unit.kind}
    others = {unit[:2] for unit in units if unit.kind}
    spelt = " ".join(unit.text for unit in units)
    if len(factors) > 1 or len(others) > 1:
        return _UNIT.sub(" ", text), Unit("other", text=spelt)
    kind, scale = others.pop() if others else PLAIN[:2]
    return _UNIT.sub(" ", text), Unit(kind, scale * max(factors, default=1), spelt)


def _unit(match: re.Match[str]) -> Unit:
    before, text = match.string[: match.start()].rstrip(), match[0].strip()
    # "At 1 GHz" is a quantity of its own, and "errors / 10^3" may be either of two things.
    if re.search(r"(?<![\d^])(?<!\^-)(?<!\de)(?<!\de-)\d+$|(/|\bper)$", before, re.IGNORECASE):
        return Unit("other", text=text)
    if match["power"] or match["zeros"]:
        power = int(match["power"] or match["zeros"].count("0"))
        return Unit("", Fraction(10) ** power, text)
    _, kind, scale = _SPELLINGS[int(str(match.lastgroup)[1:])]
    return Unit(kind, Fraction(scale), text)


def unit_of(text: str) -> Unit | None:
    """Return the unit that `text` spells, if it holds nothing else."""
    if text in _SUFFIXES:
        return _SUFFIXES[text]
    rest, unit = split_unit(text)
    return None if re.sub(rf"(?i)\b(in|{_EVENTS})\b|[\s()\[\]]", "", rest) else unit


@lru_cache(maxsize=256)
def loose_units(text: str) -> tuple[Unit, ...]:
    """Return the units in a sentence that belong to no number in it, as in "counts in kHz"."""
    units = (
        _unit(match)
        for match in _UNIT.finditer(text)
        if not match[0].lower().startswith(("1e", "fraction"))
        and not re.match(r"[)\]]? ?([=:,;\t]+|of|is|was)? ?[-+]?\d", text[match.end() :])
        and not re.search(
            r"\d ?[^\W\d]* ?$|[=≈~] ?$", text[max(match.start() - 30, 0) : match.start()]
        )
    )
    return tuple(u for u in units if u.kind not in ("time", "bits") and not _OPTICAL.match(u.text))
