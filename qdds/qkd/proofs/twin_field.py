"""The proof of a twin-field rate, from the gains or the yields of one of the relay's detectors.

Sending |±√μ⟩ is measuring the bit in |+⟩|even⟩ + |−⟩|odd⟩, where those are the parts of
|√μ⟩ = Σ c_n |n⟩. Eve's click is a contraction M with ‖M|n, m⟩‖² = Y_nm. So given a click, of
probability p, the bits' state has p ⟨x_j x_l|ρ|x_j x_l⟩ = ‖Σ c_n c_m M|n, m⟩‖², summed over each n
of parity j and m of parity l. The triangle inequality bounds that from both sides, with all the
terms beyond `photons` as one vector, which M cannot lengthen. `yields` bounds each Y_nm, and the
rest is `operators`' proof.
"""

from itertools import product
from typing import Any

from flint import arb

from qdds.qkd.proofs import operators, sources
from qdds.qkd.proofs.balls import (
    Proved,
    Unproved,
    read_index,
    read_number,
    require_affordable,
)
from qdds.qkd.proofs.distributions import read_probability
from qdds.qkd.proofs.fields import require_apart
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.yields import require_within, yield_range

MAX_PHOTONS = 20
_PARITIES = list(product((0, 1), repeat=2))
_STATEMENT = """\
Proved: H >= {entropy!r} bits a click for every attack that gives the file's {data},
        so weight * H - leak >= {rate!r} bits per signal, asymptotically.
Taken as given: those {data}, the rate of clicks (the weight), the bits' errors and the leak;
        that both detectors show the same; and that the pulses are the coherent states stated."""


def prove(content: dict[str, Any]) -> Proved:
    """Return the proved entropy and rate, in bits and rounded down."""
    problem = content["problem"]
    _require_two_bits(problem)
    require_apart(problem, {"yields"}, {"laser", "gains"})
    mean, click = read_number(problem["intensity"]), read_number(problem["weight"]) / 2
    if not (mean > 0 and click > 0):
        raise Malformed("the intensity and the weight must be positive")
    ranges = _yields(problem, content["proof"])
    halves = (-mean).exp() * mean.cosh(), (-mean).exp() * mean.sinh()
    for parities, constraint in zip(_PARITIES, problem["constraints"][-4:], strict=True):
        rest, shortest, longest = halves[parities[0]] * halves[parities[1]], [], []
        for (n, m), (least, most) in ranges.items():
            if (n % 2, m % 2) == parities:
                chance = (-2 * mean).exp() * mean ** (n + m) / (arb.fac_ui(n) * arb.fac_ui(m))
                rest -= chance
                shortest.append((chance * least).sqrt())
                longest.append((chance * most).sqrt())
        total = sum(longest, rest.upper().sqrt())
        left = [(u + v - total).lower() for u, v in zip(longest, shortest, strict=True)]
        high = min((total**2 / click).upper(), arb(1))
        require_within(constraint, max([arb(0), *left]) ** 2 / click, high)
    entropy, rate = operators.prove(content)[:2]
    data = "yields" if "yields" in problem else "gains"
    return Proved(entropy, rate, _STATEMENT.format(entropy=entropy, rate=rate, data=data))


def _yields(problem: dict[str, Any], proof: dict[str, Any]) -> dict[tuple[int, int], Any]:
    """Return the range of each Y_nm with n + m ≤ `photons`, with m running fastest."""
    most = read_index(problem["photons"], 1 + MAX_PHOTONS)
    pairs = [(n, m) for n in range(most + 1) for m in range(most + 1 - n)]
    if "yields" in problem:
        known = map(read_probability, problem["yields"])
        return {pair: (value, value) for pair, value in zip(pairs, known, strict=True)}
    chances = sources.chances([problem["laser"]] * 2)
    if not chances.keys() >= set(pairs):
        raise Malformed("photons exceeds the photon cutoff")
    require_affordable(len(pairs) * len(chances) * len(problem["gains"]))
    return {
        pair: yield_range(chances, pair, problem["gains"], multipliers)
        for pair, multipliers in zip(pairs, proof["yields"], strict=True)
    }


def _require_two_bits(problem: dict[str, Any]) -> None:
    """The key is the first bit, three constraints are on the bits' values, and four follow."""

    def diagonal(*entries: int) -> dict[str, Any]:
        return {"re": [[entry * (i == j) for j in range(4)] for i, entry in enumerate(entries)]}

    signs = [[(-1) ** (j * a + k * b) for a, b in _PARITIES] for j, k in _PARITIES]
    expected = [diagonal(0, 1, 0, 0), diagonal(0, 0, 1, 0), diagonal(1, 0, 0, -1)]
    expected += [{"re": [[a * b / 4 for b in ket] for a in ket]} for ket in signs]
    if (
        problem["blocks"] != [{"kraus": [diagonal(1, 1, 1, 1)], "keys": [0, 0, 1, 1]}]
        or [row["operator"] for row in problem["constraints"]] != expected
        or problem["deviations"]
    ):
        raise Unproved("the operators are not those of the twin-field protocol")
