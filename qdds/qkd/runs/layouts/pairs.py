"""The rows of a table with two senders and a relay, as gains."""

from collections.abc import Sequence
from fractions import Fraction

from qdds.formats.tables.grid import Row
from qdds.formats.tables.numerals import Span
from qdds.qkd.runs.layouts import bases
from qdds.qkd.runs.layouts.bases import gives
from qdds.qkd.runs.layouts.figures import Figures
from qdds.qkd.runs.layouts.intensities import Intensities
from qdds.qkd.runs.values import PairGain


def pairs(
    figures: Figures, intensities: Intensities, rows: Sequence[Row], duration: Fraction | None
) -> tuple[PairGain, ...]:
    """Return the gains of a run, in the table's order. A pair with a blank gain is left out."""
    found = []
    first: dict[tuple[str, float, float], Row] = {}
    for row in rows:
        alice, bob = intensities.of(row, "intensity_a"), intensities.of(row, "intensity_b")
        sides = {bases.basis_of(row): ""} if "basis" in row.cells else {"z": "z_", "x": "x_"}
        for basis, side in sides.items():
            if (earlier := first.setdefault((basis, alice, bob), row)) is not row:
                raise row.error(
                    f"basis {basis.upper()}, intensities {alice:g} and {bob:g} were already given "
                    f"in {earlier.place}"
                )
            if any(gives(row, side + name) for name in ("detections", "rate", "gain")):
                gains = _gains(figures, row, side, duration)
                found.append(PairGain(basis, alice, bob, row.number, *gains))
    if not found:
        raise rows[0].error("every gain is blank")
    return tuple(found)


def _gains(
    figures: Figures, row: Row, side: str, duration: Fraction | None
) -> tuple[tuple[float, float], tuple[float, float] | None, int | None]:
    sent = figures.count(row, f"{side}sent", duration) if gives(row, f"{side}sent") else None
    if sent:
        if not sent.low:
            raise row.error("no pair of pulses was sent")
        seen = bases.detections(figures, row, side, duration, lambda: sent)
        assert seen is not None
        bases.at_most(row, "detections", seen, "sent", sent)
        wrong = bases.errors(figures, row, side, duration, seen)
        each = Span(1 / Fraction(sent.value), 1 / Fraction(sent.high), 1 / Fraction(sent.low))
        return _ends(seen.times(each)), _ends(wrong.times(each)) if wrong else None, int(sent.value)
    rates = [side + name for name in ("qber", "errors") if gives(row, side + name)]
    counted = gives(row, f"{side}detections") or gives(row, f"{side}rate")
    if counted or not all(figures.is_share(row, name) for name in rates):
        raise row.error("counts need a column sent: the pairs of pulses in that row's setting")
    gain = figures.share(row, f"{side}gain")
    return _ends(gain), _ends(gain.times(figures.share(row, rates[0]))) if rates else None, None


def _ends(span: Span) -> tuple[float, float]:
    return float(span.low), float(min(span.high, 1))
