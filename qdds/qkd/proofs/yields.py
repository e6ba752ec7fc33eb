"""The proof of a key rate whose constraints follow from gains at several intensities.

An event has the yield Y_n in [0, 1] for each count n of photons. At intensity k its gain is
Q_k = Σ_n P_k(n) Y_n + s_k, where the counts above the cutoff add s_k, from 0 to their chance.
No term exceeds the gain, so Y_n ≤ u_n = min(1, min_k Q_k/P_k(n)). For any multipliers λ,

    ±Y_t = Σ_k λ_k Q_k + Σ_n (±[n = t] − Σ_k λ_k P_k(n)) Y_n − Σ_k λ_k s_k,

and the ends of each unknown's range bound that from below. A gain may be a range too. The rest is
`operators`' proof.
"""

from typing import Any

from flint import arb

from qdds.qkd.proofs import operators, sources
from qdds.qkd.proofs.balls import Proved, Unproved, read_index, read_number
from qdds.qkd.proofs.distributions import read_probability
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.premises import source_of

_STATEMENT = """\
Source: {source}
Proved: H >= {entropy!r} bits for every attack that gives the file's gains,
        so weight * H - leak >= {rate!r} bits per signal, asymptotically.
        {derived} of its {count} constraints follow from the gains.
Taken as given: the gains, the sources, the operators, the other constraints,
        the weight and the leak in the file, and that they describe the experiment."""


def prove(content: dict[str, Any]) -> Proved:
    """Return the proved entropy and rate, in bits and rounded down."""
    problem = content["problem"]
    parties, rows = sources.senders(problem["laser"]), problem["constraints"]
    chances = sources.chances(parties)
    for event, multipliers in zip(problem["events"], content["proof"]["yields"], strict=True):
        least, most = yield_range(chances, (1,) * len(parties), event["gains"], multipliers)
        share = read_probability(event["share"])
        require_within(
            rows[read_index(event["constraint"], len(rows))], share * least, share * most
        )
    entropy, rate = operators.prove(content)[:2]
    derived = len({event["constraint"] for event in problem["events"]})
    facts = {"derived": derived, "count": len(rows), "source": source_of(problem["laser"])}
    return Proved(entropy, rate, _STATEMENT.format(entropy=entropy, rate=rate, **facts))


def yield_range(
    chances: sources.Chances, wanted: tuple[int, ...], gains: list[Any], multipliers: list[Any]
) -> tuple[Any, Any]:
    """Return bounds on the yield of the `wanted` photon numbers, given multipliers for each end."""
    ranges = [gain if isinstance(gain, list) else [gain, gain] for gain in gains]
    lows, shown = ([read_probability(pair[end]) for pair in ranges] for end in (0, 1))
    if any(low > high for low, high in zip(lows, shown, strict=True)):
        raise Malformed("a gain's low end is above its high end")
    tails = [1 - sum(column, arb(0)) for column in zip(*chances.values(), strict=True)]
    ceilings = {
        photons: min([arb(1), *((q / p).upper() for q, p in zip(shown, own, strict=True) if p > 0)])
        for photons, own in chances.items()
    }
    ends = []
    for sign, listed in zip((1, -1), multipliers, strict=True):
        factors, total = list(map(read_number, listed)), arb(0)
        for factor, low, high, tail in zip(factors, lows, shown, tails, strict=True):
            total += factor * (low - min(low, tail.upper()) if factor > 0 else high)
        for photons, own in chances.items():
            price = sum((factor * p for factor, p in zip(factors, own, strict=True)), arb(0))
            total += min((sign * (photons == wanted) - price).lower(), arb(0)) * ceilings[photons]
        ends.append(sign * total.lower())
    return max(ends[0], arb(0)), min(ends[1], ceilings[wanted])


def require_within(constraint: dict[str, Any], least: Any, most: Any) -> None:
    """Reject a constraint whose interval leaves out a value from `least` to `most`."""
    if not (read_number(constraint["low"]) <= least and most <= read_number(constraint["high"])):
        raise Unproved("a constraint is tighter than the gains show")
