"""Sources as a certificate states them, and the kinds of pulse that Eve can tell apart.

A source is a laser, unless it has `distributions`. With two senders, Alice's holds Bob's as `bob`.
One sender's intensity may be a list, with an entry for each state, and then its probability too.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from flint import arb

from qdds.qkd.proofs.balls import read_index, read_number
from qdds.qkd.proofs.distributions import read_distribution, require_near
from qdds.qkd.proofs.files import Malformed

MAX_PHOTONS = 100
MAX_EMISSIONS = 1 << 16

Chances = dict[tuple[int, ...], list[Any]]


def senders(source: dict[str, Any] | None) -> list[dict[str, Any]]:
    """Return the source of each party that has one."""
    return [] if not source else [source, source["bob"]] if "bob" in source else [source]


def shares(parties: list[dict[str, Any]]) -> list[Any]:
    """Return the probability of each intensity, or of each pair of them."""
    _require_few(parties)
    return _products([read_distribution(party["probabilities"]) for party in parties])


def by_state(source: dict[str, Any] | None) -> list[Any]:
    """Return the source of each of Alice's states, or one for all of them."""
    if not source or "bob" in source or not isinstance(source["intensities"][0], list):
        return [source]
    means, sent = list(zip(*source["intensities"], strict=True)), source["probabilities"]
    columns = zip(*sent, strict=True) if isinstance(sent[0], list) else [sent] * len(means)
    pairs = zip(means, columns, strict=True)
    return [source | {"intensities": list(m), "probabilities": list(p)} for m, p in pairs]


def pulses(
    source: dict[str, Any] | None, tolerances: dict[str, Any]
) -> Iterator[tuple[str, list[list[Any]], list[list[Any]]]]:
    """Yield each kind of pulse, and its least and greatest chance together with each intensity.

    Those chances are listed for each of Alice's states, or once for all of them.
    """
    versions = by_state(source)
    for kinds in zip(*(_pulses(senders(own), tolerances) for own in versions), strict=True):
        names, low, high = map(list, zip(*kinds, strict=True))
        yield names[0], low, high


def _pulses(
    parties: list[dict[str, Any]], tolerances: dict[str, Any]
) -> Iterator[tuple[str, list[Any], list[Any]]]:
    """Sort pulses by their photon numbers, and those above a cutoff by intensity."""
    ranges = [name for name in ("intensity_tolerance", "intensity_offset") if name in tolerances]
    if ranges and (not parties or any("distributions" in party for party in parties)):
        raise Malformed(f"{ranges[0]} needs a laser")
    if not parties:
        yield "signal", (one := [arb(1)]), one
        return
    sent = shares(parties)
    each = [extremes(party, tolerances) for party in parties]
    free = [any(parts) for parts in product(*(own.varies for own in each))]

    def ends(low: list[Any], high: list[Any]) -> tuple[list[Any], list[Any]]:
        least = [share * chance for share, chance in zip(sent, low, strict=True)]
        most = (share * chance for share, chance in zip(sent, high, strict=True))
        rows = zip(least, most, free, strict=True)
        return least, [b if varies and not b.is_zero() else a for a, b, varies in rows]

    for photons in product(*(range(len(own.low)) for own in each)):
        kind = "vacuum" if photons == (0,) else "signal" if set(photons) == {1} else "tagged"
        low, high = zip(
            *((o.low[n], o.high[n]) for o, n in zip(each, photons, strict=True)), strict=True
        )
        yield kind, *ends(_products(low), _products(high))
    counted = [own.most_counted for own in each], [own.least_counted for own in each]
    beyond = ends(*([1 - chance for chance in _products(end)] for end in counted))
    for k in range(len(sent)):
        low, high = ([rest * int(k == at) for at, rest in enumerate(end)] for end in beyond)
        yield "tagged", low, high


class Extremes(NamedTuple):
    """One sender's chances at each intensity."""

    low: list[list[Any]]
    high: list[list[Any]]
    """By photon number up to the cutoff."""
    most_counted: list[Any]
    least_counted: list[Any]
    """Of all those together."""
    varies: list[bool]
    ranges: list[tuple[Any, Any]]
    """The least and the greatest mean."""


def extremes(party: dict[str, Any], tolerances: dict[str, Any]) -> Extremes:
    """Return the ends of a sender's chances, within the tolerances."""
    means = list(map(read_number, party["intensities"]))
    shares, offsets = (
        list(map(read_number, own if isinstance(own, list) else [own] * len(means)))
        for own in (tolerances.get(f"intensity_{name}", 0) for name in ("tolerance", "offset"))
    )
    if not all(value >= 0 for value in (*means, *shares, *offsets)):
        raise Malformed("an intensity or its tolerance is negative")
    plays = [mean * s + offset for mean, s, offset in zip(means, shares, offsets, strict=True)]
    ranges = [((m - play).max(arb(0)), m + play) for m, play in zip(means, plays, strict=True)]
    if not any(varies := [bool(play > 0) for play in plays]):
        low = high = first = last = _photon_numbers(party)
    else:
        counts = range(len(_photon_numbers(party)))
        first, last = ([[poisson(own[end], n) for own in ranges] for n in counts] for end in (0, 1))
        low = [list(map(arb.min, *pair)) for pair in zip(first, last, strict=True)]
        # The chance of n photons is greatest at the mean n.
        high = [[poisson(arb(n).max(a).min(b), n) for a, b in ranges] for n in counts]
    most, least = ([sum(own, arb(0)) for own in zip(*end, strict=True)] for end in (first, last))
    return Extremes(low, high, most, least, varies, ranges)


def poisson(mean: Any, photons: int) -> Any:
    """Return the chance of so many photons."""
    return (-mean).exp() * math.prod([mean] * photons) / math.factorial(photons)


def _require_few(parties: list[dict[str, Any]]) -> None:
    intensities = math.prod(len(party["intensities"]) for party in parties)
    counts = math.prod(1 + read_index(party["photon_cutoff"], 1 + MAX_PHOTONS) for party in parties)
    if intensities * (intensities + counts) > MAX_EMISSIONS:
        raise Malformed("the sources have too many intensities and photon numbers")


def chances(parties: list[dict[str, Any]]) -> Chances:
    """Return the chance of the parties' photon numbers, up to their cutoffs, at each intensity."""
    _require_few(parties)
    counts = [_photon_numbers(party) for party in parties]
    return {
        photons: _products([own[n] for own, n in zip(counts, photons, strict=True)])
        for photons in product(*(range(len(own)) for own in counts))
    }


def _photon_numbers(party: dict[str, Any]) -> list[list[Any]]:
    """Return the chance of each photon number up to the cutoff, at each intensity."""
    counts = range(1 + read_index(party["photon_cutoff"], 1 + MAX_PHOTONS))
    means = list(map(read_number, party["intensities"]))
    if not all(mean >= 0 for mean in means):
        raise Malformed("an intensity is negative")
    if "distributions" not in party:
        return [[poisson(mean, n) for mean in means] for n in counts]
    given = list(map(read_distribution, party["distributions"]))
    for mean, own in zip(means, given, strict=True):
        require_near(mean, sum(n * chance for n, chance in enumerate(own)))
    return [[own[n] for own in given] for n in counts]


def _products(factors: Sequence[list[Any]]) -> list[Any]:
    return [math.prod(parts) for parts in product(*factors)]
