"""What titles and footnotes state, as in "p = 0.9, runs: 12"."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from qdds.formats.tables.units import unit_of

# A comma before a digit is within a number, or between the cells of a name and its value.
_BREAK = re.compile(r"[,;|\t][,;|\t ]*(?=[^\W\d]|[$\\(\[%])|\. (?=\w)| (?:and|with|at|for) | #+ ")
_SIGN = re.compile(r"\s*(?:[=:≈~][,;|\t]*|[,;|\t]+)\s*|\s+(?:is|was|are|were)\s+")
_SPACE = re.compile(r"\s+(?=[\d.]|\S+$)")
_NEXT = re.compile(r"(?:^|\s+\(?)(?=[^\W\d][^\s=]*\s*=)")


class Statement(NamedTuple):
    """A name and its value, both still text."""

    name: str
    value: str
    topic: str = ""
    """What came before a colon earlier in the line, as in "Bob: p = 0.5"."""


def statements(line: str, is_name: Callable[[str], bool]) -> Iterator[Statement]:
    """Yield what a line states. Only a name that `is_name` knows may go without a sign."""
    topic = ""
    for clause in _clauses(line[:2000].lstrip("#*†‡ "), is_name):
        while clause:
            sign = _SIGN.search(clause)
            if sign is None:
                spaces = _SPACE.finditer(clause)
                sign = next((at for at in spaces if is_name(clause[: at.start()])), None)
            if sign is None:
                break
            name, value, clause = clause[: sign.start()], clause[sign.end() :], ""
            if name.count("(") > name.count(")"):
                name = name.rpartition("(")[2]
            following = _NEXT.search(value)
            if ":" in sign[0] and not is_name(name) and re.search("[=:]", value):
                topic, clause = name, value
                continue
            if following and following.start():
                value, clause = value[: following.start()], value[following.end() :]
            value = value.rstrip(".,;|\t ")
            value = value.removesuffix(")") if "(" not in value else value
            yield Statement(name.strip(), value, topic)


def _clauses(line: str, is_name: Callable[[str], bool]) -> list[str]:
    """Cut a line at its commas, but leave a name, its value and its unit together."""
    clauses: list[str] = []
    for piece in filter(None, map(str.strip, _BREAK.split(line))):
        name = clauses[-1].rstrip("=: ") if clauses else ""
        if name and not _SIGN.search(name) and (name != clauses[-1] or is_name(name)):
            clauses[-1] += f",{piece}" if name == clauses[-1] else piece
        elif clauses and unit_of(piece):
            clauses[-1] += f" {piece}"
        else:
            clauses.append(piece)
    return clauses
