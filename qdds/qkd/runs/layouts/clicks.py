"""The rows of a twin-field table: the relay's lone clicks, by the setting of either party."""

from fractions import Fraction

from qdds.formats.tables.grid import Row
from qdds.qkd.runs.layouts import bases
from qdds.qkd.runs.layouts.figures import Figures
from qdds.qkd.runs.layouts.intensities import Intensities
from qdds.qkd.runs.values import Clicks


def clicks_of(
    figures: Figures, intensities: Intensities, row: Row, duration: Fraction | None
) -> Clicks:
    """Return what a row says. Which symbol it belongs to is the plan's to say."""
    alice, bob = (
        None if row.cells[column].casefold() == "key" else intensities.of(row, column)
        for column in ("intensity_a", "intensity_b")
    )
    seen = figures.count(row, "detections", duration) if bases.gives(row, "detections") else None
    if seen and seen.low != seen.high:
        raise row.error(f"the count {row.cells['detections']} is rounded; give all of its digits")
    sent = figures.count(row, "sent", duration) if bases.gives(row, "sent") else None
    bases.at_most(row, "detections", seen, "sent", sent)
    wrong = bases.errors(figures, row, "", duration, seen)
    ranges = ((int(own.low), int(own.high)) if own else None for own in (wrong, sent))
    return Clicks(alice, bob, row.number, int(seen.value) if seen else None, *ranges)
