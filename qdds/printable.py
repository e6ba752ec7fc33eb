"""Names come from files, and a terminal or a picture must show them as text."""

from collections.abc import Iterable, Sequence
from html import escape


def as_text(text: str) -> str:
    """Spell out the characters that have no shape, such as the escape that clears a terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def html_table(rows: Iterable[Sequence[str]]) -> str:
    """Return rows of text as a table for a notebook. Each row's first cell is its heading."""

    def cell(tag: str, text: str) -> str:
        return f"<{tag} style='text-align: left'>{escape(text)}</{tag}>"

    lines = (cell("th", name) + "".join(cell("td", text) for text in rest) for name, *rest in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
