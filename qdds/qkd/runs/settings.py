"""A run's settings: stated by a plan, the table or an option, and only checked against counts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qdds.arrays import as_vector
from qdds.errors import InputError
from qdds.formats.tables.numerals import MAX_COUNT
from qdds.qkd.runs.values import Run, Tally
from qdds.qkd.settings import fraction, number, probability

SURPRISE = math.log(1e12)
"""Counts rule out a probability if Chernoff's bound gives them a chance under exp(−SURPRISE)."""

_TYPED = 1e-6
"""How far two statements of one setting may differ, relatively."""


def divergence(hits: int, trials: int, chance: float) -> float:
    """Return trials · D(hits/trials ‖ chance), in nats: the exponent of Chernoff's bound."""
    total = 0.0
    for seen, expected in ((hits, trials * chance), (trials - hits, trials * (1 - chance))):
        if seen and not expected:
            return math.inf
        # Each term is positive in this form, so nothing cancels between them.
        excess = seen - expected
        ratio = excess / expected if seen else 0
        total += seen * (math.log1p(ratio) if ratio > -0.5 else math.log(seen / expected)) - excess
    return total


def rules_out(hits: int, trials: int, chance: float) -> bool:
    """Tell whether that many hits are too far from `chance`, which is known to six digits."""
    nearest = min(max(hits / max(trials, 1), chance * (1 - _TYPED)), chance * (1 + _TYPED))
    return divergence(hits, trials, nearest) > SURPRISE


def whole_count(value: Any, name: str, least: int = 0) -> int:
    """Return an argument as an integer, with every digit that it has."""
    rounded = number(value, name, least, float(MAX_COUNT))
    if rounded % 1:
        raise InputError(f"{name} must be a whole number, but is {rounded:.12g}")
    return int(value)


def with_settings(
    run: Run,
    *,
    p_z: float | None = None,
    probabilities: Sequence[float] = (),
    intensities: Sequence[float] = (),
    signals: float | None = None,
    source: str = "the option",
) -> Run:
    """Return a run with the settings that `source` adds, if the table agrees with them.

    `probabilities` go in the order of `intensities`, or else from the strongest to the weakest.
    """
    if len(intensities := _listed(intensities, "intensities")):
        check_intensities(run, intensities, source)
    probabilities = _listed(probabilities, "probabilities")
    if len(intensities) == len(probabilities):
        pairs = sorted(zip(intensities, probabilities, strict=True), reverse=True)
        probabilities = [share for _, share in pairs]
    if p_z is not None:
        p_z = _agreed(run.row, "p_z", run.p_z, fraction(p_z, "p_z"), source)
    total = run.signals
    if signals is not None:
        total = whole_count(signals, "signals", 1)
        if run.signals not in (None, total):
            raise InputError(
                f"row {run.row}: signals is {run.signals:,}, but {source} says {total:,}"
            )
    tallies = run.tallies
    if probabilities:
        given = [probability(p, "probabilities") for p in probabilities]
        if len(given) != len(tallies):
            raise InputError(
                f"probabilities has {len(given)} entries, for {len(run.intensities)} intensities"
            )
        tallies = tuple(
            replace(t, probability=_agreed(t.row, "the probability", t.probability, p, source))
            for t, p in zip(tallies, _normalised(given, ""), strict=True)
        )
    elif any(tally.probability is not None for tally in tallies):
        for tally in (tally for tally in tallies if tally.probability is None):
            raise InputError(f"row {tally.row}: the probability is missing")
        shares = _normalised([tally.probability or 0 for tally in tallies], f"row {run.row}: ")
        tallies = tuple(replace(t, probability=p) for t, p in zip(tallies, shares, strict=True))
    return replace(run, tallies=tallies, p_z=run.p_z if p_z is None else p_z, signals=total)


def _listed(values: Any, name: str) -> list[float]:
    if isinstance(values, list | tuple):
        return [number(value, name) for value in values]
    return [] if values is None else [number(value, name) for value in as_vector(values, name)]


def _agreed(row: int, name: str, stated: float | None, given: float, source: str) -> float:
    if stated is not None and not math.isclose(stated, given, rel_tol=_TYPED):
        raise InputError(f"row {row}: {name} is {stated:.9g}, but {source} says {given:.9g}")
    return given


def _normalised(shares: list[float], where: str) -> list[float]:
    total = math.fsum(shares)
    # Three times 0.33 means thirds.
    if len(set(shares)) == 1 and abs(total - 1) <= 0.011:
        return [1 / len(shares)] * len(shares)
    if abs(total - 1) > _TYPED * len(shares) or not all(shares):
        raise InputError(
            f"{where}the probabilities must be above 0 and sum to 1, but sum to {total:.9g}"
        )
    return shares if abs(total - 1) < 1e-15 else [share / total for share in shares]


def check_intensities(run: Run, intensities: Sequence[float], source: str) -> None:
    """Refuse a run whose intensities are not those of `source`."""
    listed = ", ".join(f"{mu:.9g}" for mu in intensities) or "single photons"
    for tally in run.tallies:
        if tally.intensity is None and intensities:
            raise InputError(f"row {tally.row}: there is no intensity, but {source} has {listed}")
        if tally.intensity is not None and not any(
            math.isclose(tally.intensity, mu, rel_tol=_TYPED) for mu in intensities
        ):
            raise InputError(
                f"row {tally.row}: intensity {tally.intensity:.9g}, but {source} has {listed}"
            )
    ordered = sorted(intensities, reverse=True)
    if len(run.intensities) != len(ordered) or not all(
        math.isclose(own, mu, rel_tol=_TYPED)
        for own, mu in zip(run.intensities, ordered, strict=True)
    ):
        raise InputError(f"row {run.row}: the intensities must be those of {source}, {listed}")


def complete(run: Run) -> Run:
    """Return a run with its length, if every setting is stated and its counts allow them."""
    if run.p_z is None:
        raise InputError(
            "p_z must be given, in the table or as an option: it is a setting, which the counts "
            "cannot stand in for"
        )
    fraction(run.p_z, "p_z")
    if len(run.tallies) == 1:
        run = with_settings(run, probabilities=[1.0], source="a single intensity")
    if run.tallies[0].probability is None:
        raise InputError(
            "the probabilities of the intensities must be given, in a column probability or as an "
            "option: they are settings, which the counts cannot stand in for"
        )
    signals = _signals(run)
    seen = 0
    for tally in run.tallies:
        seen += tally.z_detections + tally.x_detections
        if seen > signals:
            raise InputError(
                f"row {tally.row}: there are more detections ({seen:,}) than signals ({signals:,})"
            )
    for tally in run.tallies:
        _check_shares(tally, signals, run.p_z or 0)
    return replace(run, signals=signals)


def _signals(run: Run) -> int:
    if run.tallies[0].sent is None:
        if not run.signals:
            raise InputError("signals must be given, as an option or in a column sent")
        return run.signals
    sent = sum(tally.sent or 0 for tally in run.tallies)
    if not sent:
        raise InputError(f"row {run.row}: no signal was sent")
    if run.signals not in (None, sent):
        raise InputError(
            f"row {run.row}: the table accounts for {sent:,} signals, not {run.signals:,}; it must "
            "count every round of the run"
        )
    return sent


def _check_shares(tally: Tally, signals: int, p_z: float) -> None:
    chance = tally.probability or 0
    if tally.sent is None:
        seen = tally.z_detections + tally.x_detections
        if seen > chance * signals and rules_out(seen, signals, chance):
            raise InputError(
                f"row {tally.row}: there are more detections ({seen:,}) than signals at this "
                f"intensity (about {chance * signals:,.0f})"
            )
    elif rules_out(tally.sent, signals, chance):
        raise InputError(
            f"row {tally.row}: a share of {tally.sent / signals:.6g} was sent at this intensity, "
            f"which rules out its probability {chance:.6g}"
        )
    if tally.sent and tally.z_sent is not None and rules_out(tally.z_sent, tally.sent, p_z):
        raise InputError(
            f"row {tally.row}: a share of {tally.z_sent / tally.sent:.6g} was sent in Z, which "
            f"rules out p_z = {p_z:.6g}"
        )


def merged(runs: Sequence[Run]) -> Run:
    """Return blocks with equal settings as one run."""
    first = runs[0]
    if len(runs) == 1:
        return first
    for run in runs:
        check_intensities(run, first.intensities, f"block {first.block}")
        shares = [[tally.probability for tally in each.tallies] for each in (run, first)]
        if run.p_z != first.p_z or shares[0] != shares[1]:
            raise InputError(f"row {run.row}: the settings differ from block {first.block}'s")

    def total(values: Sequence[Any]) -> Any:
        if isinstance(values[0], tuple):
            return tuple(map(total, zip(*values, strict=True)))
        return None if None in values else sum(values)

    names = ("z_detections", "z_errors", "x_detections", "x_errors", "sent", "z_sent", "outcomes")
    tallies = tuple(
        replace(same[0], **{name: total([getattr(t, name) for t in same]) for name in names})
        for same in zip(*(run.tallies for run in runs), strict=True)
    )
    signals = total([run.signals for run in runs])
    return replace(first, tallies=tallies, block=None, signals=signals, leaked_bits=None)
