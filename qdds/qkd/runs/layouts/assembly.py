"""One run from its rows, with the settings of the table, the options and the plan."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

from qdds.errors import InputError
from qdds.formats.tables.grid import Grid, Row, grouped
from qdds.formats.tables.numerals import Span, is_blank
from qdds.formats.text import shown
from qdds.qkd.devices.tolerances import NAMES
from qdds.qkd.runs.layouts import bases, headings, parameters, tolerances
from qdds.qkd.runs.layouts.clicks import clicks_of
from qdds.qkd.runs.layouts.columns import (
    BY_INTENSITY,
    BY_PAIR,
    BY_PAIR_AND_BASIS,
    BY_PAIR_OF_SETTINGS,
    BY_SYMBOL,
    SETTINGS,
)
from qdds.qkd.runs.layouts.figures import Figures
from qdds.qkd.runs.layouts.intensities import Intensities, check_order, check_titles, is_name
from qdds.qkd.runs.layouts.pairs import pairs
from qdds.qkd.runs.layouts.tallies import Pulses, Setup, tally
from qdds.qkd.runs.layouts.titles import Said, Title, titles
from qdds.qkd.runs.settings import (
    agreed,
    check_intensities,
    naming,
    normalised,
    require_fixed,
    same,
)
from qdds.qkd.runs.values import PAIRS, Clicks, Laser, Listed, Run, Stated, Tally

MAX_INTENSITIES = 16

_OF_TWIN_FIELD = (BY_SYMBOL, BY_PAIR_OF_SETTINGS)
_OF_THE_RUN = ("signals", "leaked_bits", "duration", "clock_rate", "loss", *NAMES)
"""The settings that a run may have in place of its plan's. Tolerances may only be narrower."""
_DISCARDED = (
    "double clicks that were discarded leave no key, since bright pulses then hide an "
    "eavesdropper's errors"
)


class Assembly:
    """What the runs of one table share. `given` and `planned` are `checked`."""

    def __init__(self, grid: Grid, given: Stated, planned: Stated) -> None:
        self.grid, self.given, self.planned = grid, given, planned
        stated = titles(grid)
        self.figures = Figures(grid, ((t.setting, t.value) for t in stated if t.setting))
        self.said = Said(grid, stated, self.figures.marks)
        self.intensities = Intensities(grid, stated, given.intensities or planned.intensities)
        self._doubles = [name for name in grid.header.cells if name.endswith("double_clicks")]
        self.titles = stated
        parameters.check_parameters(grid, stated, planned, grid.layout is BY_SYMBOL)
        self._is_twin = planned.p_key is not None and grid.layout in _OF_TWIN_FIELD
        if self._is_twin:
            parameters.check_twin_field(grid, stated, planned.lasers)
        names = [(title.row, title.name) for title in stated if not title.setting]
        names += [(Row(at, {}), line) for at, line in grid.remarks if "p_z" in line.casefold()]
        names += [(grid.header, heading) for heading in grid.ignored]
        self._about_bob = [(row, name) for row, name in names if headings.is_bobs_choice(name)]

    def run(self, block: str | None, rows: Sequence[Row]) -> Run:
        """Return the run that these rows count."""
        given, planned, layout = self.given, self.planned, self.grid.layout
        p_z = self._agreed(rows, "p_z", given.p_z, planned.p_z)
        p_z_bob = self._agreed(rows, "p_z_bob", given.p_z_bob, planned.p_z_bob)
        for row, name in self._about_bob if p_z_bob is None else ():
            raise row.error(f"{shown(name)} seems to be Bob's choice of basis; state p_z_bob")
        duration = self.said.get(rows, "duration")[1]
        seconds = duration and duration.value
        signals = self._signals(rows, duration)
        self._check_double_clicks(rows)
        self._check_p_key(rows)
        if layout is BY_SYMBOL or self._is_twin:
            self._check_fixed(rows)
        parts: dict[str, Any] = {"tallies": ()}
        groups: Sequence[Sequence[Row]] = [rows]
        if layout is BY_SYMBOL:
            source = self._source(rows, "laser" if planned.lasers else planned.source)
            parts["symbols"] = tuple(self._listed(row, seconds) for row in rows)
            if self._is_twin:
                keys = [re.sub(r"\W", "", row.cells["symbol"]).casefold() == "key" for row in rows]
                groups = [self._tests(rows, keys)]
            else:
                self._check_laser(rows, source, planned.lasers, "the plan")
                check_order(self.titles, planned.lasers)
        elif layout is BY_PAIR_OF_SETTINGS:
            source = self._light(rows)[1]
            parts["clicks"] = tuple(
                clicks_of(self.figures, self.intensities, row, seconds) for row in rows
            )
            if self._is_twin:
                keys = [_makes_key(line, planned.lasers) for line in parts["clicks"]]
                groups = [self._tests(rows, keys)]
        elif layout is BY_PAIR or layout is BY_PAIR_AND_BASIS:
            source = self._light(rows)[1]
            parts["pairs"] = pairs(self.figures, self.intensities, rows, seconds)
        else:
            column, source = self._light(rows)
            # A plan can't know how many coincidences a run will have.
            default = None if planned.signals is None or source in PAIRS else int(planned.signals)
            setup = Setup(p_z, p_z_bob, signals or default, seconds, self._lossless(rows), source)
            parts["tallies"], groups = self._tallies(rows, column, setup)
            if source in PAIRS:
                parts["tallies"] = (_among(parts["tallies"][0], signals),)
            if signals is None and parts["tallies"][0].sent is None:
                signals, parts["as_planned"] = default, default is not None
            self._check_laser(rows, source, _lasers(parts["tallies"]), "the run")
        tolerances.require_filled(self.grid, self.said.get, groups)
        receiver = self._receiver(rows, parts["tallies"])
        if source in PAIRS:
            parameters.check_receivers(self.grid, self.titles, receiver)
        # Only all of a twin field's rows give its length, so a part of them settles nothing.
        counting = parts["tallies"] or (() if signals else parts.get("clicks", ()))
        if "pairs" not in parts and not any(line.sent for line in counting):
            usual = planned.signals if layout is BY_SYMBOL and not self._is_twin else None
            parameters.check_length(self.titles, self.said, signals or usual)
        ranges = tolerances.of_run(self.said.get, groups, given.tolerances, "clicks" in parts)
        if planned.fixed is not None:
            parameters.check_fixed(self.titles, planned.fixed, ranges.dark_count_spread)
        return Run(
            block=block,
            p_z=p_z,
            p_z_bob=p_z_bob,
            receiver=receiver,
            signals=signals,
            leaked_bits=self.said.get(rows, "leaked_bits")[1],
            tolerances=ranges,
            source=source,
            **parts,
        )

    def _agreed(self, rows: Sequence[Row], name: str, given: Any, planned: Any) -> Any:
        row, own = self.said.get(rows, name)
        return own if given is planned is None else agreed(row.place, name, own, given, planned)

    def _check_fixed(self, rows: Sequence[Row]) -> None:
        """Hold every setting beside a plan's own symbols against that plan."""
        for name in (name for name in SETTINGS if name not in _OF_THE_RUN):
            row, value = self.said.get(rows, name)
            if value is not None:
                with naming(row.place):
                    require_fixed(self.planned.fixed or {}, name, value)

    def _check_p_key(self, rows: Sequence[Row]) -> None:
        row, own = self.said.get(rows, "p_key")
        agreed(row.place, "p_key", own, None, self.planned.p_key)
        # A table of lone clicks with no plan of its kind gets a message of its own.
        if own and self.planned.p_key is None and self.grid.layout is not BY_PAIR_OF_SETTINGS:
            raise row.error("p_key is a setting of twin-field QKD; for a basis, state p_z")

    def _tests(self, rows: Sequence[Row], keys: Sequence[bool]) -> Sequence[Row]:
        """Return the rows of a twin field that a tolerance may apply to."""
        for row in compress(rows, keys):
            parameters.require_exact_keys(self.said, row)
        return [row for row, is_key in zip(rows, keys, strict=True) if not is_key] or rows

    def _signals(self, rows: Sequence[Row], duration: Span | None) -> int | None:
        signals: int | None = self._agreed(rows, "signals", self.given.signals, None)
        row, clock = self.said.get(rows, "clock_rate")
        if not (clock and duration):
            return signals
        product = clock.times(duration).whole()
        if signals is not None and not product.low <= signals <= product.high:
            raise row.error(
                f"clock_rate times duration is {product.value:,}, but signals is {signals:,}"
            )
        return signals or int(product.value)

    def _receiver(self, rows: Sequence[Row], tallies: Sequence[Tally]) -> str | None:
        # Scores for a passive receiver are valid for an active one too, but not the other way.
        binding = "active" if self.planned.receiver == "active" else None
        receiver: str | None = self._agreed(rows, "receiver", self.given.receiver, binding)
        for line in tallies if receiver == "active" else ():
            if line.cross_clicks:
                raise InputError(
                    f"{rows[0].axis} {line.row}: there are clicks in both bases, which an active "
                    "receiver can't give; state 'receiver = passive', and plan for that"
                )
        return receiver or self.planned.receiver

    def _lossless(self, rows: Sequence[Row]) -> bool:
        row, stated = self.said.get(rows, "lossless")
        if stated is False and self.given.lossless:
            raise row.error("lossless is no, but the option says yes")
        loss = self.said.get(rows, "loss")[1]
        return loss is not False and bool(
            stated or loss or self.given.lossless or self.planned.lossless
        )

    def _check_double_clicks(self, rows: Sequence[Row]) -> None:
        cells = [(row, row.cells[name]) for name in self._doubles for row in rows]
        for row in rows if "count" in rows[0].cells or "H" in rows[0].cells else ():
            label = row.cells.get("bob") or row.cells.get("alice", "")
            if headings.outcome(label) == "double_clicks":
                cells += [(row, row.cells[name]) for name in self.figures.measures]
        cells += [(t.row, t.value) for t in self.titles if t.setting == "double_clicks"]
        found = {self.given.double_clicks: rows[0]}
        for row, text in cells:
            if not is_blank(text):
                found.setdefault(self.said.parse(row, "double_clicks", "", text), row)
        if "discarded" in found:
            raise found["discarded"].error(f"{_DISCARDED}; give each a random bit, and count it")
        if "counted" in found and "included" not in found:
            raise found["counted"].error(
                "did each double click get a random bit, and is it among the detections and "
                f"errors? If so, state 'double_clicks = included'; {_DISCARDED}"
            )

    def _listed(self, row: Row, duration: Any) -> Listed:
        count = self.figures.count(row, "count", duration)
        if count.low != count.high:
            raise row.error(
                f"the count {row.cells['count']} is rounded; a symbol's needs all of its digits"
            )
        each = (bases.errors(self.figures, row, side, duration, count) for side in ("", "z_"))
        if len(wrong := {(int(own.low), int(own.high)) for own in each if own}) > 1:
            raise row.error("two columns give different errors; remove one")
        return Listed(row.cells["symbol"], row.number, int(count.value), *wrong)

    def _source(self, rows: Sequence[Row], planned: str) -> str | None:
        given, fixed = (None if own == "auto" else own for own in (self.given.source, planned))
        if planned == "pairs" and self._agreed(rows, "source", given, None) == "singlet":
            return "singlet"  # It differs only in how the table is labelled.
        return self._agreed(rows, "source", given, fixed)

    def _check_laser(
        self, rows: Sequence[Row], source: str | None, lasers: Sequence[Laser], whose: str
    ) -> None:
        """Refuse intensities and probabilities beside the counts, that none of the `lasers` has."""
        stated = list(self.titles)
        if source in PAIRS:  # No key depends on the brightness that a title gives.
            stated = [title for title in stated if "probability" in headings.meanings(title.name)]
            return check_titles(stated, lasers, whose)
        columns, counted = self.grid.header.cells.keys(), set()
        if self.grid.layout is BY_SYMBOL:
            for name in sorted(columns & {"intensity", "probability"}):
                stated += [Title(row, "", name, row.cells[name]) for row in rows]
        else:
            if "intensity" in columns and not any(is_name(row.cells["intensity"]) for row in rows):
                counted.add("intensities")
            if columns & {"probability", "sent"}:
                counted.add("probabilities")
        check_titles(stated, lasers, whose, counted)

    def _light(self, rows: Sequence[Row]) -> tuple[str | None, str | None]:
        """Return the column of intensities, if there is a laser, and any source that is stated."""
        header = self.grid.header
        column = next((n for n in ("intensity", "intensity_a", "level") if n in header.cells), None)
        # An intensity that a plan has no place for gets a message of its own.
        source = self._source(rows, "auto" if column else self.planned.source)
        has_no_laser = source in ("single_photon", *PAIRS)
        if has_no_laser and column:
            if column == "level" and len({row.cells[column] for row in rows}) == 1:
                return None, source
            raise header.error(
                f"source is {source}, but the column {shown(header.cells[column])} is a laser's"
            )
        if not (column or self.given.intensities or self.planned.intensities or has_no_laser):
            # A laser that is taken for single photons gets a key that it does not have.
            raise header.error(
                "the table has no intensity; give a laser's mean photon number in a column headed "
                "intensity, or else state 'source = single_photon'; or for the coincidences of "
                "entangled pairs, 'source = pairs' or 'source = singlet'"
            )
        return column, source

    def _tallies(
        self, rows: Sequence[Row], column: str | None, setup: Setup
    ) -> tuple[tuple[Tally, ...], list[list[Row]]]:
        """Return the tally of each intensity, and its rows, from the strongest down."""
        groups = grouped(rows, lambda row: self.intensities.of(row, column) if column else None)
        if len(groups) > MAX_INTENSITIES:
            extra = list(groups.values())[MAX_INTENSITIES][0]
            raise extra.error(f"there may be {MAX_INTENSITIES} intensities at most")
        for mu, part in groups.items() if self.grid.layout is BY_INTENSITY else ():
            if len(part) > 1:
                what = "the counts were" if mu is None else f"the intensity {mu:g} was"
                raise part[1].error(f"{what} already given in {part[0].place}")
        order = sorted(groups, key=lambda mu: -(mu or 0))
        exact = order
        for source, stated in (("the option", self.given), ("the plan", self.planned)):
            if stated.intensities or stated.source != "auto":
                own = [(groups[mu][0].place, mu) for mu in order]
                check_intensities(own, stated.intensities, source)
                exact = list(stated.intensities) or order
        parts = [groups[mu] for mu in order]
        tallies = tuple(
            tally(Pulses(self.figures, setup, mu, share, part))
            for mu, share, part in zip(exact, self._shares(parts), parts, strict=True)
        )
        return tallies, parts

    def _shares(self, parts: Sequence[Sequence[Row]]) -> Sequence[float | None]:
        """Return the probability of each intensity, from the strongest down."""
        own = [self._share(rows) for rows in parts]
        lists: list[Sequence[float | None]] = []
        for stated in (self.given, self.planned):
            if len(stated.probabilities) not in (0, len(parts)):
                raise InputError(
                    f"probabilities has {len(stated.probabilities)} entries, for {len(parts)} "
                    "intensities"
                )
            lists.append(stated.probabilities or [None] * len(parts))
        if any(own) and not all(own) and not any(lists[0]) and not any(lists[1]):
            raise parts[own.index(None)][0].error("the probability is missing")
        if all(own):
            own = list(normalised([share or 0 for share in own], f"{parts[0][0].place}: "))
        if not any(lists[0]) and not any(lists[1]):
            return [1.0] if len(parts) == 1 else own
        return [
            agreed(rows[0].place, "the probability", *shares)
            for rows, *shares in zip(parts, own, *lists, strict=True)
        ]

    def _share(self, rows: Sequence[Row]) -> float | None:
        row, own = self.said.get(rows, "probability")
        if title := self.intensities.probability(rows[0]):
            stated: float = self.said.parse(title.row, "probability", title.name, title.value)
            if own not in (None, stated):
                raise row.error(f"the probability is {own}, but is {stated} in {title.row.place}")
            return stated
        return own


def _among(coincidences: Tally, signals: int | None) -> Tally:
    """Let a run of pairs have more signals than its table counts. The rest had no coincidence."""
    if signals and coincidences.outcomes and signals > (coincidences.sent or 0):
        return replace(coincidences, sent=None, z_sent=None)
    return coincidences


def _makes_key(line: Clicks, lasers: Sequence[Laser]) -> bool:
    """Tell whether both parties sent key pulses. An intensity that a decoy has is that decoy's."""
    return all(
        mean is None or not any(same(mean, decoy) for decoy in laser.intensities[1:])
        for mean, laser in zip((line.alice, line.bob), lasers, strict=True)
    )


def _lasers(tallies: Sequence[Tally]) -> list[Laser]:
    means = [own.intensity for own in tallies if own.intensity is not None]
    return [Laser(means, [own.probability for own in tallies])] if means else []
