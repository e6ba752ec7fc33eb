"""Sources as a certificate states them, and the kinds of pulse that Eve can tell apart.

A source is a laser, unless it has `distributions`. With two senders, Alice's holds Bob's as `bob`.
One sender's intensity may be a list, with an entry for each state.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from flint import arb

from qdds.qkd.proofs.balls import read_index, read_number
from qdds.qkd.proofs.distributions import read_distribution, require_near

MAX_PHOTONS = 100
MAX_EMISSIONS = 1 << 16

Chances = dict[tuple[int, ...], list[Any]]


def senders(source: dict[str, Any] | None) -> list[dict[str, Any]]:
    """Return the source of each party that has one."""
    return [] if not source else [source, source["bob"]] if "bob" in source else [source]


def pulses(source: dict[str, Any] | None) -> Iterator[tuple[str, list[list[Any]]]]:
    """Yield each kind of pulse, and its chance together with each intensity.

    Those chances are listed for each of Alice's states, or once for all of them.
    """
    versions = [source]
    if source and "bob" not in source and isinstance(source["intensities"][0], list):
        columns = zip(*source["intensities"], strict=True)
        versions = [source | {"intensities": list(own)} for own in columns]
    for kinds in zip(*map(_pulses, versions), strict=True):
        yield kinds[0][0], [emission for _, emission in kinds]


def _pulses(source: dict[str, Any] | None) -> Iterator[tuple[str, list[Any]]]:
    """Sort pulses by their photon numbers, and those above a cutoff by intensity."""
    parties = senders(source)
    if not parties:
        yield "signal", [arb(1)]
        return
    counted = chances(parties)
    shares = left = _products([read_distribution(party["probabilities"]) for party in parties])
    for photons, own in counted.items():
        emission = [share * chance for share, chance in zip(shares, own, strict=True)]
        kind = "vacuum" if photons == (0,) else "signal" if set(photons) == {1} else "tagged"
        yield kind, emission
        left = [rest - share for rest, share in zip(left, emission, strict=True)]
    for k, rest in enumerate(left):
        yield "tagged", [rest * int(k == other) for other in range(len(left))]


def chances(parties: list[dict[str, Any]]) -> Chances:
    """Return the chance of the parties' photon numbers, up to their cutoffs, at each intensity."""
    counts = [_photon_numbers(party) for party in parties]
    intensities = math.prod(len(own[0]) for own in counts)
    if intensities * (intensities + math.prod(map(len, counts))) > MAX_EMISSIONS:
        raise ValueError("the sources have too many intensities and photon numbers")
    return {
        photons: _products([own[n] for own, n in zip(counts, photons, strict=True)])
        for photons in product(*(range(len(own)) for own in counts))
    }


def _photon_numbers(party: dict[str, Any]) -> list[list[Any]]:
    """Return the chance of each photon number up to the cutoff, at each intensity."""
    counts = range(1 + read_index(party["photon_cutoff"], 1 + MAX_PHOTONS))
    means = list(map(read_number, party["intensities"]))
    if not all(mean >= 0 for mean in means):
        raise ValueError("an intensity is negative")
    if "distributions" not in party:
        return [[(-mean).exp() * mean**n / math.factorial(n) for mean in means] for n in counts]
    given = list(map(read_distribution, party["distributions"]))
    for mean, own in zip(means, given, strict=True):
        require_near(mean, sum(n * chance for n, chance in enumerate(own)))
    return [[own[n] for own in given] for n in counts]


def _products(factors: list[list[Any]]) -> list[Any]:
    return [math.prod(parts) for parts in product(*factors)]
