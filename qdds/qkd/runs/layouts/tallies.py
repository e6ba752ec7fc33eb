"""The rows of one intensity, in each layout, as a tally."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from qdds.errors import InputError
from qdds.formats.tables.grid import Row
from qdds.formats.tables.numerals import Span
from qdds.formats.text import shown
from qdds.qkd.runs.layouts import bases, headings
from qdds.qkd.runs.layouts.bases import at_most, gives
from qdds.qkd.runs.layouts.columns import BY_BASIS, BY_INTENSITY, LONG
from qdds.qkd.runs.layouts.figures import Figures
from qdds.qkd.runs.layouts.headings import OUTCOMES, STATES
from qdds.qkd.runs.settings import COUNTS, rules_out
from qdds.qkd.runs.values import PAIRS, Tally

Spans = dict[str, Span | None]
Events = dict[tuple[str, str], Span]


class Setup(NamedTuple):
    """The settings that turn a run's cells into counts."""

    p_z: float | None
    p_z_bob: float | None
    signals: int | None
    duration: Fraction | None
    lossless: bool
    source: str | None


@dataclass(frozen=True)
class Pulses:
    """The rows of one intensity, and what is needed to read them."""

    figures: Figures
    setup: Setup
    intensity: float | None
    probability: float | None
    rows: Sequence[Row]

    @property
    def named(self) -> str:
        """The intensity, for a message."""
        return "" if self.intensity is None else f", intensity {self.intensity:g}"

    def count(self, row: Row, name: str) -> Span:
        """Return a count that must not be blank."""
        return self.figures.count(row, name, self.setup.duration)

    def sifted(self, row: Row, side: str, basis: str, counts: Spans) -> None:
        """Add the detections and errors of a basis to `counts`, which has the numbers sent."""
        figures, duration = self.figures, self.setup.duration
        seen = bases.detections(
            figures, row, side, duration, lambda: self._matched(row, basis, counts)
        )
        at_most(row, f"{side}detections", seen, f"{side}sent", counts.get(f"{basis}_sent"))
        counts[f"{basis}_detections"] = seen
        counts[f"{basis}_errors"] = bases.errors(figures, row, side, duration, seen)

    def _matched(self, row: Row, basis: str, counts: Spans) -> Span:
        """Return the pulses for which both parties chose that basis, to which a gain refers."""
        p_z, p_z_bob, signals = self.setup[:3]
        sent = counts.get(f"{basis}_sent")
        needs = {"p_z": p_z}
        if not sent and not counts.get("sent"):
            needs |= {"signals": signals, "the probabilities": self.probability}
        if missing := [name for name, value in needs.items() if value is None]:
            raise row.error(f"a gain gives a count only with {' and '.join(missing)}; state that")
        alice, bob = (Fraction(repr(p)) for p in (p_z, p_z_bob or p_z))
        if basis == "x":
            alice, bob = 1 - alice, 1 - bob
        if sent:
            return sent.times(Span.exactly(bob))
        sent = counts.get("sent") or Span.exactly(Fraction(repr(self.probability)) * (signals or 0))
        return sent.times(Span.exactly(alice * bob))


def tally(pulses: Pulses) -> Tally:
    """Return what the rows of one intensity count."""
    layout, outcomes = pulses.figures.grid.layout, None
    if layout is BY_INTENSITY:
        counts = _by_intensity(pulses)
    elif layout is BY_BASIS:
        counts = _by_basis(pulses)
    else:
        counts, outcomes = _detailed(pulses, _long(pulses) if layout is LONG else _matrix(pulses))
    values: dict[str, Any] = dict.fromkeys(COUNTS)
    ranges = {}
    for name in COUNTS:
        if span := counts.get(name):
            values[name] = span.value
            if span.low != span.high:
                ranges[name] = (int(span.low), int(span.high))
    return Tally(
        pulses.intensity,
        pulses.rows[0].number,
        **values,
        probability=pulses.probability,
        outcomes=outcomes,
        ranges=ranges,
    )


def _less(whole: Span, part: Span) -> Span:
    ends = (whole.value - part.value, whole.low - part.high, whole.high - part.low)
    return Span(*(max(end, 0) for end in ends))


def _by_intensity(pulses: Pulses) -> Spans:
    row = pulses.rows[0]
    counts: Spans = {
        name: pulses.count(row, name) for name in ("sent", "z_sent", "x_sent") if name in row.cells
    }
    sent, z, x = counts.get("sent"), counts.get("z_sent"), counts.get("x_sent")
    if z and x:
        both = Span.sum((z, x))
        if sent and not sent.meets(both):
            raise row.error(f"z_sent and x_sent add up to {both.value:,}, not {sent.value:,}")
        counts["sent"] = sent = sent or both
    elif sent:
        at_most(row, "z_sent", z, "sent", sent)
        at_most(row, "x_sent", x, "sent", sent)
        counts["z_sent"] = _less(sent, x) if x else z
    elif x and "x_gain" in row.cells:
        raise row.error("x_sent alone may be all the pulses, under a merged X; give z_sent too")
    pulses.sifted(row, "z_", "z", counts)
    pulses.sifted(row, "x_", "x", counts)
    if gives(row, "cross_clicks"):
        counts["cross_clicks"] = pulses.count(row, "cross_clicks")
    if sent:
        clicks = (counts.get(name) for name in ("z_detections", "x_detections", "cross_clicks"))
        at_most(row, "detections", Span.sum(filter(None, clicks)), "sent", sent)
    else:
        counts["z_sent"] = None
    if not row.cells.keys().isdisjoint(("detections", "errors", "qber")):
        _check_both_bases(pulses, row, counts)
    return counts


def _check_both_bases(pulses: Pulses, row: Row, counts: Spans) -> None:
    """A column that names no basis must follow from those that do."""
    for name in ("detections", "errors"):
        z, x = counts[f"z_{name}"], counts[f"x_{name}"]
        counts[name] = both = Span.sum((z, x)) if z and x else None
        if gives(row, name) and not (both and both.meets(pulses.count(row, name))):
            column = shown(pulses.figures.grid.header.cells[name])
            raise row.error(
                f"the column {column} is not the sum of the {name} in Z and X, so it is not "
                "understood; correct or remove it"
            )
    if gives(row, "qber"):
        pairs = ((counts[f"{s}errors"], counts[f"{s}detections"]) for s in ("", "z_", "x_"))
        known = [(wrong, seen) for wrong, seen in pairs if wrong and seen]
        bases.check_error_rate(pulses.figures, row, "qber", known)


def _by_basis(pulses: Pulses) -> Spans:
    counts: Spans = {}
    found: dict[str, Row] = {}
    for row in pulses.rows:
        basis = bases.basis_of(row)
        if found.setdefault(basis, row) is not row:
            raise row.error(
                f"basis {basis.upper()}{pulses.named} was already given in {found[basis].place}"
            )
        if "sent" in row.cells:
            counts[f"{basis}_sent"] = pulses.count(row, "sent")
        pulses.sifted(row, "", basis, counts)
    for basis in {"z", "x"} - found.keys():
        raise pulses.rows[0].error(f"there is no row for basis {basis.upper()}{pulses.named}")
    if (z := counts.get("z_sent")) and (x := counts.get("x_sent")):
        counts["sent"] = Span.sum((z, x))
    if all(gives(row, "cross_clicks") for row in pulses.rows):
        z, x = (pulses.count(row, "cross_clicks") for row in pulses.rows)
        p_z, both = pulses.setup.p_z, Span.sum((z, x))
        if z == x and p_z and rules_out(int(z.value), int(both.value), p_z):
            raise pulses.rows[1].error(
                "both bases have the same cross_clicks, so it may be their total; give in each row "
                "those of the pulses that Alice sent in its basis"
            )
        counts["cross_clicks"] = both
    return counts


def _label(row: Row, column: str, known: Sequence[str]) -> str:
    text = row.cells[column]
    label = headings.outcome(text) or ("sent" if "sent" in headings.meanings(text) else None)
    if label is None or label not in known:
        raise row.error(f"unknown label {shown(text)} for {column}; use {', '.join(known)}")
    return label


def _long(pulses: Pulses) -> Events:
    counts, first = {}, dict[tuple[str, str], Row]()
    for row in pulses.rows:
        x, y = event = _label(row, "alice", STATES), _label(row, "bob", (*OUTCOMES, "sent"))
        counts[event] = pulses.count(row, "count")
        if first.setdefault(event, row) is not row:
            raise row.error(
                f"alice {x}, bob {y}{pulses.named} was already given in {first[event].place}"
            )
        if gives(row, "cross_clicks"):
            cross = pulses.count(row, "cross_clicks")
            if (x, "cross_clicks") in first:
                raise row.error(f"give the cross_clicks of alice {x}{pulses.named} in one row only")
            counts[x, "cross_clicks"], first[x, "cross_clicks"] = cross, row
    for x in (x for x in STATES if (x, "sent") in counts):
        _account(first[x, "sent"], counts, x, "sent")
    return counts


def _matrix(pulses: Pulses) -> Events:
    rows, grid = pulses.rows, pulses.figures.grid
    if ("alice" in rows[0].cells) == ("bob" in rows[0].cells):
        raise grid.header.error("a matrix needs one column of labels, headed alice")
    side = "alice" if "alice" in rows[0].cells else "bob"
    # Only Bob has the outcome none, so where it stands says more than the corner does.
    has_none_row = any({"none", "sent"} & {*headings.meanings(row.cells[side])} for row in rows)
    over = headings.meanings(grid.header.cells["H"].partition("(")[0])
    transposed = "none" not in rows[0].cells and (has_none_row or side == "bob" or "alice" in over)
    counts: Events = {}
    first: dict[str, Row] = {}
    for row in rows:
        label = _label(row, side, (*OUTCOMES, "sent") if transposed else STATES)
        if first.setdefault(label, row) is not row:
            raise row.error(
                f"{side} {label}{pulses.named} was already given in {first[label].place}"
            )
        names = (*OUTCOMES[:-1], "sent", "total")
        line = {name: pulses.count(row, name) for name in names if name in row.cells}
        if transposed:
            if "cross_clicks" in line:
                raise row.error("the rows are Bob's outcomes, so cross_clicks must be a row too")
            across = Span.sum(line[state] for state in STATES)
            for name in (name for name in ("sent", "total") if name in line):
                _check_sum(row, across, name, line[name])
            counts |= {(state, label): line[state] for state in STATES}
        else:
            counts |= {(label, name): span for name, span in line.items()}
            for name in (name for name in ("sent", "total") if name in line):
                _account(row, counts, label, name)
    for state in STATES if "sent" in first else ():
        _account(first["sent"], counts, state, "sent")
    return counts


def _account(row: Row, counts: Events, state: str, name: str) -> None:
    """Check a state's total, or take from it the rounds with no click."""
    stated, none = counts[state, name], counts.get((state, "none"))
    clicks = Span.sum(counts[state, y] for y in (*STATES, "cross_clicks") if (state, y) in counts)
    # A total that is only the sum of the clicks says nothing about the other rounds.
    if name == "total" and clicks.meets(stated):
        return
    if none is None and clicks.low <= stated.high:
        counts[state, "none"] = _less(stated, clicks)
    else:
        _check_sum(row, Span.sum(filter(None, (clicks, none))), name, stated)


def _check_sum(row: Row, found: Span, name: str, stated: Span) -> None:
    if not found.meets(stated):
        raise row.error(f"the counts add up to {found.value:,}, but {name} is {stated.value:,}")


def _detailed(pulses: Pulses, counts: Events) -> tuple[Spans, tuple[tuple[int, ...], ...]]:
    given, setup = {y for _, y in counts}, pulses.setup
    if "none" not in given:
        # Of entangled pairs, the coincidences alone may be the rounds.
        if pulses.intensity is not None or not (setup.lossless or setup.source in PAIRS):
            lossless = "" if pulses.intensity is not None else ", or state 'lossless = yes'"
            raise pulses.rows[0].error(
                "the table does not count the rounds with no click, and loss helps an "
                f"eavesdropper; give them as the outcome none or give the numbers sent{lossless}"
            )
        counts |= {(x, "none"): Span.exactly(0) for x in STATES}
    names = (*STATES, "none", *given & {"cross_clicks"})
    # A row that went missing must not pass for a zero: it may have held the errors.
    for x, y in ((x, y) for x in STATES for y in names if (x, y) not in counts):
        raise InputError(
            f"there is no row for alice {x}, bob {y}{pulses.named}; if it is 0, say so"
        )
    if setup.source == "singlet":
        names = (*"VHAD", *names[4:])
    h, v, d, a = table = [[counts[x, y] for y in names] for x in STATES]
    sums = {
        "z_detections": h[:2] + v[:2],
        "z_errors": [h[1], v[0]],
        "x_detections": d[2:4] + a[2:4],
        "x_errors": [d[3], a[2]],
        "cross_clicks": h[5:] + v[5:] + d[5:] + a[5:],
        "sent": h + v + d + a,
        "z_sent": h + v,
    }
    outcomes = tuple(tuple(int(span.value) for span in line) for line in table)
    return {name: Span.sum(spans) for name, spans in sums.items() if spans}, outcomes
