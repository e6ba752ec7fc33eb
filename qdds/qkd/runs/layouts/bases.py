"""The detections and errors of one basis, from counts, rates, gains or error rates."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from qdds.formats.tables.grid import Row
from qdds.formats.tables.numerals import Span, is_blank
from qdds.formats.text import shown
from qdds.qkd.runs.layouts import headings
from qdds.qkd.runs.layouts.figures import Figures


def basis_of(row: Row) -> str:
    """Return "z" or "x"."""
    basis = headings.basis(row.cells["basis"])
    if basis is None:
        raise row.error(f"unknown basis {shown(row.cells['basis'])}; use Z or X")
    return basis


def gives(row: Row, name: str) -> bool:
    """Tell whether a row has a value in that column."""
    text = row.cells.get(name)
    return text is not None and (text.isdecimal() or not is_blank(text))


def at_most(row: Row, part: str, some: Span | None, whole: str, of: Span | None) -> None:
    """Refuse a part that is more than its whole, however their digits were rounded."""
    if some and of and some.low > of.high:
        raise row.error(f"there are more {part} ({some.value:,}) than {whole} ({of.value:,})")


def detections(
    figures: Figures, row: Row, side: str, duration: Fraction | None, pulses: Callable[[], Span]
) -> Span | None:
    """Return the detections in the columns whose names begin with `side`, if there are any.

    `pulses` gives the number to which a gain refers. Where several columns say it, they must agree.
    """
    found = None
    for name in (side + "detections", side + "rate", side + "gain"):
        if gives(row, name):
            if name.endswith("gain"):
                own = figures.share(row, name).times(pulses()).whole()
            else:
                own = figures.count(row, name, duration)
            if found and not found.meets(own):
                raise row.error(
                    f"the {name} {row.cells[name]} means {own.value:,} detections, but there are "
                    f"{found.value:,}; correct or remove that column"
                )
            found = found or own
    return found


def errors(
    figures: Figures, row: Row, side: str, duration: Fraction | None, detected: Span | None
) -> Span | None:
    """Return the errors among those `detected`. An error rate beside their count is checked."""
    counted, rate = side + "errors", side + "qber"
    name = counted if gives(row, counted) else rate
    if not gives(row, name):
        return None
    if figures.is_share(row, name):
        share = figures.share(row, name)
        if name == rate and counted in row.cells and not figures.numeral(row, name).unit.text:
            raise row.error(f"the {rate} could be a fraction or a percentage; give the {counted}")
        found = share.times(detected).whole() if detected else None
    else:
        found = figures.count(row, name, duration)
    at_most(row, counted, found, side + "detections", detected)
    if found and detected:
        if name == counted and gives(row, rate):
            check_error_rate(figures, row, rate, [(found, detected)])
        if found.high > detected.high or found.value > detected.value:
            return Span(min(found.value, detected.value), found.low, min(found.high, detected.high))
    return found


def check_error_rate(
    figures: Figures, row: Row, name: str, counts: Sequence[tuple[Span, Span]]
) -> None:
    """Refuse an error rate that is not that of any of these errors and detections."""
    number = figures.numeral(row, name)
    # It may have been cut off where we would round, and may be a percentage that doesn't say so.
    rate = Span(number.value, number.span.low, number.span.high + number.step / 2)
    scales = [Fraction(1)] if number.unit.text else [Fraction(1), Fraction(1, 100)]
    slack = Span(1, 1 - Fraction(1, 10**6), 1 + Fraction(1, 10**6))
    if not any(
        rate.times(Span.exactly(scale)).times(slack).times(detected).meets(wrong)
        for scale in scales
        for wrong, detected in counts
    ):
        raise row.error(
            f"the {name} {row.cells[name]} is not the errors over the detections; correct or "
            "remove that column"
        )
