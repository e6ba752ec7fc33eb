"""Names come from files, and a terminal or a picture must show them as text."""


def as_text(text: str) -> str:
    """Spell out the characters that have no shape, such as the escape that clears a terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)
