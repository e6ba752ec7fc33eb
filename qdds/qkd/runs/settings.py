"""A run's settings: stated by a plan, the table or an option, and only checked against counts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from qdds.arrays import as_vector
from qdds.errors import InputError
from qdds.formats.tables.numerals import MAX_COUNT
from qdds.qkd.devices import tolerances
from qdds.qkd.runs.values import PAIRS, Run, Stated, Tally
from qdds.qkd.settings import fraction, number, probability, switch

SURPRISE = math.log(1e12)
"""Counts rule out a probability if Chernoff's bound gives them a chance under exp(−SURPRISE)."""

COUNTS = ("z_detections", "z_errors", "x_detections", "x_errors", "cross_clicks", "sent", "z_sent")
"""The fields of a tally that count rounds."""

_CHOICES = {
    "receiver": (None, "active", "passive"),
    "source": ("auto", "single_photon", *PAIRS),
    "double_clicks": (None, "included", "discarded"),
}

T = TypeVar("T")

_TYPED = 1e-6
"""How far two statements of one setting may differ, relatively."""


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of a table or a row before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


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


def checked(given: Stated) -> Stated:
    """Return settings as plain numbers, strongest intensity first, or refuse them."""
    for name, choices in _CHOICES.items():
        value = getattr(given, name)
        if not isinstance(value, str | None) or value not in choices:
            listed = " or ".join(repr(choice) for choice in choices if choice)
            raise InputError(f"{name} must be {listed}, but is {value!r}")
    intensities = _listed(given.intensities, "intensities")
    shares = [
        probability(p, "probabilities") for p in _listed(given.probabilities, "probabilities")
    ]
    if len(intensities) == len(shares):
        shares = [share for _, share in sorted(zip(intensities, shares, strict=True), reverse=True)]
    ranges = {name: tolerances.checked(name, value) for name, value in given.tolerances.items()}
    for name, own in ranges.items():
        if isinstance(own, tuple) and len(own) == len(intensities):
            ranges[name] = tuple(
                v for _, v in sorted(zip(intensities, own, strict=True), reverse=True)
            )
    return replace(
        given,
        tolerances=ranges,
        p_z=None if given.p_z is None else fraction(given.p_z, "p_z"),
        p_z_bob=None if given.p_z_bob is None else fraction(given.p_z_bob, "p_z_bob"),
        intensities=tuple(sorted(intensities, reverse=True)),
        probabilities=tuple(normalised(shares, "") if shares else ()),
        signals=None if given.signals is None else whole_count(given.signals, "signals", 1),
        lossless=switch(given.lossless, "lossless"),
    )


def _listed(values: Any, name: str) -> list[float]:
    if isinstance(values, list | tuple):
        return [number(value, name) for value in values]
    return [] if values is None else [number(value, name) for value in as_vector(values, name)]


def agreed(place: str, name: str, own: T | None, given: T | None, planned: T | None) -> T | None:
    """Return the plan's value, or else the option's or the table's, if all that are given agree."""
    if own is not None:
        for source, value in (("the option", given), ("the plan", planned)):
            if value is not None and not same(own, value):
                raise InputError(
                    f"{place}: {name} is {_spelt(own)}, but {source} says {_spelt(value)}"
                )
    if given is not None and planned is not None and not same(given, planned):
        raise InputError(
            f"the option says that {name} is {_spelt(given)}, but the plan says {_spelt(planned)}"
        )
    return planned if planned is not None else own if given is None else given


class Between(NamedTuple):
    """All numbers from `low` to `high`."""

    low: float
    high: float


ANY = Between(-math.inf, math.inf)
"""The values of a setting on which a plan's proof does not rest."""


def require_fixed(fixed: Mapping[str, Any], name: str, value: Any) -> None:
    """Refuse a setting, unless a plan holds for that value: one of a list, or in a `Between`."""
    if (own := fixed.get(name)) is ANY:
        return
    if own is None and name.startswith("p_z") and "p_key" in fixed:
        raise InputError("a twin-field plan has no p_z or p_x; state p_key")
    if own is None:
        raise InputError(
            f"{name} is {_spelt(value)}, but the plan has no {name} to compare it with. Check your "
            f"devices against what `qdds verify` prints of the plan, and then leave {name} out"
        )
    if isinstance(own, Between):
        low, high = own.low * (1 - _TYPED), own.high * (1 + _TYPED)
        each = value if isinstance(value, tuple) else (value,)
        if all(isinstance(x, float) and low <= x <= high for x in each):
            return
        says = " to ".join(dict.fromkeys(f"{end:.6g}" for end in own)) + " for each pulse"
    elif any(same(value, other) for other in own):
        return
    else:
        says = _spelt(own[0])
    raise InputError(
        f"{name} is {_spelt(value)}, but the plan says {says}. A plan holds only for its own "
        "devices: correct the setting, or use the plan that was made for them"
    )


def same(first: object, second: object) -> bool:
    """Tell whether two statements of a setting agree: to six digits, unless they are counts."""
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_TYPED)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return first == second


def _spelt(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_spelt, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, ".9g" if isinstance(value, float) else "," if type(value) is int else "")


def normalised(shares: list[float], where: str) -> list[float]:
    """Return probabilities that sum to 1, if they do to the digits that people type."""
    total = math.fsum(shares)
    # Three times 0.33 means thirds.
    if len(set(shares)) == 1 and abs(total - 1) <= 0.011:
        return [1 / len(shares)] * len(shares)
    if abs(total - 1) > _TYPED * len(shares) or not all(shares):
        raise InputError(
            f"{where}the probabilities must be above 0 and sum to 1, but sum to {total:.9g}"
        )
    return shares if abs(total - 1) < 1e-15 else [share / total for share in shares]


def check_intensities(
    own: Sequence[tuple[str, float | None]], intensities: Sequence[float], source: str
) -> None:
    """Refuse intensities, each with its place in the table, that are not those of `source`.

    Both go from the strongest down.
    """
    if len(own) == len(intensities) and all(map(same, (mu for _, mu in own), intensities)):
        return
    listed = ", ".join(f"{mu:.9g}" for mu in intensities) or "single photons"
    for place, mu in own:
        if mu is None and intensities:
            raise InputError(f"{place}: there is no intensity, but {source} has {listed}")
        if mu is not None and not any(same(mu, other) for other in intensities):
            raise InputError(f"{place}: intensity {mu:.9g}, but {source} has {listed}")
    if intensities:
        raise InputError(f"{own[0][0]}: the intensities must be those of {source}, {listed}")


def complete(run: Run) -> Run:
    """Return a run with its length, if every setting is stated and its counts allow them."""
    if not run.tallies:
        return run
    if run.p_z is None:
        raise InputError(
            "p_z must be given, in the table or as an option: it is a setting, which the counts "
            "cannot stand in for"
        )
    fraction(run.p_z, "p_z")
    if run.p_z_bob is not None:
        fraction(run.p_z_bob, "p_z_bob")
    if len(run.tallies) == 1 and run.tallies[0].probability is None:
        run = replace(run, tallies=(replace(run.tallies[0], probability=1.0),))
    if run.tallies[0].probability is None:
        raise InputError(
            "the probabilities of the intensities must be given, in a column probability or as an "
            "option: they are settings, which the counts cannot stand in for"
        )
    signals = _signals(run)
    seen = 0
    for tally in run.tallies:
        seen += _detected(tally)
        if seen > signals:
            raise InputError(
                f"row {tally.row}: there are more detections ({seen:,}) than signals ({signals:,})"
            )
    # If only rounded numbers sent give the length, it is as open as they are.
    rounded = (tally.ranges.get("sent", (0, 0)) for tally in run.tallies if run.signals is None)
    slack = sum(most - least for least, most in rounded)
    for tally in run.tallies:
        _check_shares(tally, signals, slack, run.p_z or 0)
    return run if run.signals == signals else replace(run, signals=signals)


def _ends(tally: Tally, name: str) -> tuple[int, int]:
    """Return the least and the most of a count, with 0 for one that is not given."""
    count = getattr(tally, name) or 0
    return tally.ranges.get(name, (count, count))


def _detected(tally: Tally) -> int:
    """Return the fewest rounds with a click that the table allows."""
    return sum(_ends(tally, name)[0] for name in ("z_detections", "x_detections", "cross_clicks"))


def _signals(run: Run) -> int:
    if run.tallies[0].sent is None:
        if not run.signals and run.of_pairs:
            raise InputError(
                "signals must be given: the number of all coincidences, those in different bases "
                "included. Any greater number, such as that of the pulses, is safe"
            )
        if not run.signals:
            raise InputError("signals must be given, as an option or in a column sent")
        return run.signals
    sent = sum(tally.sent or 0 for tally in run.tallies)
    if not sent:
        raise InputError(f"row {run.row}: no signal was sent")
    least, most = map(sum, zip(*(_ends(tally, "sent") for tally in run.tallies), strict=True))
    if run.signals is not None and not least <= run.signals <= most:
        raise InputError(
            f"row {run.row}: the table accounts for {sent:,} signals, not {run.signals:,}; it must "
            "count every round of the run"
        )
    return run.signals or sent


def _check_shares(tally: Tally, signals: int, slack: int, p_z: float) -> None:
    chance = tally.probability or 0
    if tally.sent is None:
        seen = _detected(tally)
        if seen > chance * signals and rules_out(seen, signals, chance):
            raise InputError(
                f"row {tally.row}: there are more detections ({seen:,}) than signals at this "
                f"intensity (about {chance * signals:,.0f})"
            )
    elif _always_rules_out(_ends(tally, "sent"), (signals - slack, signals + slack), chance):
        raise InputError(
            f"row {tally.row}: a share of {tally.sent / signals:.6g} was sent at this intensity, "
            f"which rules out its probability {chance:.6g}"
        )
    if (
        tally.sent
        and tally.z_sent is not None
        and _always_rules_out(_ends(tally, "z_sent"), _ends(tally, "sent"), p_z)
    ):
        raise InputError(
            f"row {tally.row}: a share of {tally.z_sent / tally.sent:.6g} was sent in Z, which "
            f"rules out p_z = {p_z:.6g}"
        )


def _always_rules_out(hits: tuple[int, int], trials: tuple[int, int], chance: float) -> bool:
    """Tell whether even the numbers in these ranges that fit `chance` best rule it out."""
    if hits[0] > chance * trials[1]:
        return hits[0] > trials[1] or rules_out(hits[0], trials[1], chance)
    return hits[1] < chance * trials[0] and rules_out(hits[1], trials[0], chance)


def merged(runs: Sequence[Run]) -> Run:
    """Return blocks with equal settings as one run."""
    first = runs[0]
    if len(runs) == 1:
        return first
    if not first.tallies:
        raise InputError(f"row {runs[1].row}: blocks of this layout can't be added up; give one")
    for run in runs:
        own = [(f"row {tally.row}", tally.intensity) for tally in run.tallies]
        check_intensities(own, first.intensities, f"block {first.block}")
        if _settings(run) != _settings(first):
            raise InputError(f"row {run.row}: the settings differ from block {first.block}'s")
    tallies = tuple(map(_added, zip(*(run.tallies for run in runs), strict=True)))
    signals = _total([run.signals for run in runs])
    return replace(first, tallies=tallies, block=None, signals=signals, leaked_bits=None)


def _settings(run: Run) -> tuple[object, ...]:
    shares = [tally.probability for tally in run.tallies]
    return run.p_z, run.p_z_bob, run.receiver, shares, run.tolerances, run.of_pairs


def _added(tallies: Sequence[Tally]) -> Tally:
    counts = {name: _total([getattr(t, name) for t in tallies]) for name in (*COUNTS, "outcomes")}
    ranges = {
        name: _total([_ends(tally, name) for tally in tallies])
        for name in COUNTS
        if counts[name] is not None and any(name in tally.ranges for tally in tallies)
    }
    return replace(tallies[0], **counts, ranges=ranges)


def _total(values: Sequence[Any]) -> Any:
    """Add numbers, or tuples of them. A sum with an unknown term is unknown."""
    if None in values:
        return None
    if isinstance(values[0], tuple):
        return tuple(map(_total, zip(*values, strict=True)))
    return sum(values)
