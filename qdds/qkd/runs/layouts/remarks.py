"""Remarks which say that a table's counts are not the raw ones that a proof needs."""

import re

from qdds.formats.tables.grid import Grid, Row
from qdds.formats.text import shown

_NOISE = (
    r"accidental|background|\bbg\b|\bdark\b|noise|after ?puls|dead ?time|efficienc|cross ?talk"
    r"|(random|false|chance) coincidence"
)
_SEVERAL = (
    r"\b(multi\w*|double|triple|several|simultaneous|(three|four|3|4) ?fold) ?"
    r"(\w+ )?(click|coincidence|detection|event|hit|count)|\bdoubles\b"
)
_REMOVED = r"discard|remov|\bdrop|exclu[ds]|reject|veto|omit|ignor|(filtered|left|taken) out"
_COUNTS = r"(count|coincidence|click|detection|rate|gain|qber)"
_ALTERED = re.compile(
    rf"subs?tract|deduct|\b(net|(?<!error )corrected|normali[sz]ed|rescaled) {_COUNTS}"
    rf"|\b{_COUNTS}s? (are |were )?(net|(re)?scaled|normali[sz]ed|corrected)\b"
    rf"|\b(minus|net of|less) (the )?({_NOISE})"
)
_CHANGED = re.compile(rf"{_REMOVED}|(?<!error )\bcorrect(ed|ion)|compensated")
_SUBJECT = re.compile(f"{_NOISE}|{_SEVERAL}")
_UNCOUNTED = re.compile(rf"({_SEVERAL}).* not (counted|included|recorded|kept)")
_DENIED = re.compile(
    rf"\b(no|not|never|nothing|none|without)( (been|was|were|is|are|any|of|counts?|coincidences?"
    rf"|(?:{_NOISE}|{_SEVERAL})\w*))* (subs?tract|deduct|correct|compensat|{_REMOVED})\w*"
    r"|\w+ ?[=:] ?(no|none|false|off)\s*$"
)
_DISCLOSED = re.compile(r"\d ?% of .*(disclosed|revealed|sacrificed)")


def require_raw(grid: Grid) -> None:
    """Refuse a title, a footnote or a heading which says that the counts were altered."""
    texts = [(Row(number, {}), line[:2000]) for number, line in grid.remarks]
    for row, text in [*texts, *((grid.header, heading) for heading in grid.ignored)]:
        spaced = re.sub(r"[\s_()\[\]-]+", " ", text.casefold())
        kept = " ".join(_DENIED.sub("", clause) for clause in re.split(r"[,;]|\. ", spaced))
        # The setting double_clicks has a message of its own.
        kept = re.sub(r"double ?clicks?", "", kept)
        changed = _SUBJECT.search(kept) and _CHANGED.search(kept)
        if changed or _ALTERED.search(kept) or _UNCOUNTED.search(kept):
            raise row.error(
                f"{shown(text.lstrip('#* '))} says that the counts were altered. The proof needs "
                "raw counts, with nothing subtracted, corrected or discarded, and a random bit for "
                "each double click; give those, or if these are raw, reword it"
            )
        if _DISCLOSED.search(kept):
            raise row.error(
                f"{shown(text.lstrip('#* '))} says that bits were disclosed; count those of the "
                "raw key among the leaked_bits, or give a plan's symbols, and reword it"
            )
