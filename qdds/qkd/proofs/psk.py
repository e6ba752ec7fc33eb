"""The proof of a plan for phase-shift keying, whatever number of photons Bob receives.

A share γ of the rounds are tests, which end in the ring j about the point that was sent. The others
end in "key". With e = (2^(βs) − 1)/β for each score s, the scores are valid if the operator

    S = a V†DV + Y ⊗ I − γ Σ e_j Γ_j − c,    a = (1 − γ)(1 + β e_key),  c = (1 − γ) e_key + tr Yτ,

is positive on the whole of Alice's and Bob's space. V is a contraction within the key map, D is a
tangent (I − W)/β as in `scores.py`, Γ_j is a ring's operator, and τ is Alice's state. Outside the
levels, S is at least a number m. So it is positive if m > 0 and, on the levels of each block,

    S − (2/m) [ a² V†D²V − (a V†DV)² + Y² ⊗ I − (Y ⊗ I)² ]

is, where each factor of a square in round brackets is cut to the levels first.
docs/methods/finite-psk.md derives this.
"""

from functools import reduce
from itertools import accumulate
from typing import Any

from flint import arb, arb_mat

from qdds.qkd.proofs.balls import (
    Proved,
    Unproved,
    diagonal,
    part,
    read_leak,
    read_matrix,
    read_number,
    require_claim,
    require_positive,
    round_down,
    scale_rows,
)
from qdds.qkd.proofs.files import Malformed, exactly
from qdds.qkd.proofs.plan import beta_of, costs_of
from qdds.qkd.proofs.premises import indented
from qdds.qkd.proofs.psk_operators import RANGES, Link, widened

PREMISES = (
    "Alice sends the stated coherent states, each equally often and independently in every round.",
    "Bob's detector is a heterodyne one of one mode, with exactly the stated efficiency and "
    "Gaussian noise, which Eve neither knows nor steers. It has no memory, and does not saturate.",
    "Alice and Bob share a phase reference, and Eve cannot alter the local oscillator.",
    "Each round is a test with probability test_fraction, independently of all else. Every round "
    "is counted, those that post-selection discards among them.",
    "The number of rounds was fixed before any outcome was seen.",
    "The raw key is the sector of Bob's exact outcome, centred on a point: rounding moves none "
    "across a boundary. A rounded test counts in the worst ring that it may have been in.",
    "Of a key round, only whether it was discarded is announced; all else counts as leaked bits, "
    "and so does all the raw key of a frame whose correction failed.",
    "Announcements follow the measurements.",
    "The rings and their centres were fixed before the samples were seen.",
    "The scores were fixed before the counts were seen.",
    "The hash to l bits gives any two inputs one output with probability exactly 2^-l, as a "
    "random Toeplitz matrix does.",
    "The classical channel is authenticated.",
)
_STATEMENT = """\
Proved: the {count} scores are valid at alpha = {alpha!r}, against every attack, with no photon
        cutoff. On the file's channel and leak, the length formula gives at least {rate!r} bits
        per signal.
Taken as given: the theorem that takes valid scores to a secure length, and the premises:"""


def prove(content: dict[str, Any]) -> Proved:
    """Return the expected score and rate, in bits and rounded down."""
    plan, claim = content["problem"], content["claim"]
    require_valid(plan, content["proof"])
    entropy, rate = expected(plan)
    require_claim("entropy", claim["entropy"], entropy)
    require_claim("rate", claim["rate"], rate)
    statement = _STATEMENT.format(count=len(plan["scores"]), alpha=plan["alpha"], rate=rate)
    return Proved(entropy, rate, "\n".join([described(plan), statement, *indented(PREMISES)]))


def require_valid(plan: dict[str, Any], proof: dict[str, Any]) -> None:
    """Prove the inequality above. The scores are those of the rings, and then that of "key"."""
    link, beta, gamma = Link.read(plan["link"]), beta_of(plan), _test_fraction(plan)
    order, side = link.points, link.levels + 1
    *gains, key = ((beta * read_number(s) * arb(2).log()).expm1() / beta for s in plan["scores"])
    y = list(map(read_number, proof["y"]))
    if not (len(gains) == len(link.edges) and len(y) == len(proof["T"]) == order):
        raise Malformed("it needs a score for each ring and the key, and y and T for each block")
    factor = (1 - gamma) * (1 + beta * key)
    constant = (1 - gamma) * key + _dot(y, link.marginal())
    deficits, depth = _tangent(proof, beta)
    maps = _key_maps(link, proof["A"], len(proof["sigma"]))

    *chances, first_outside = link.rings().tolist()
    # More photons only move the outcome outwards, so gains that never rise are best at N + 1.
    falling = list(accumulate(reversed(gains), arb.max))[::-1]
    outside = reduce(arb.min, y) - factor * depth - gamma * _dot(falling, first_outside) - constant
    if not outside > 0:
        raise Unproved("the scores are too high for photons beyond the levels", not outside <= 0)

    tests = diagonal([gamma * _dot(gains, row) + constant for row in chances])
    classes, zero = link.classes(), arb_mat(side, side)
    for k, (V, D) in enumerate(zip(maps, deficits, strict=True)):
        turned = [(y[(j - k) % order], projector) for j, projector in enumerate(classes)]
        Y = sum((projector * value for value, projector in turned), zero)
        Y_squared = sum((projector * (value * value) for value, projector in turned), zero)
        image = D * V * factor
        entropy = V.transpose() * image
        escaping = image.transpose() * image - entropy * entropy + Y_squared - Y * Y
        slack = entropy + Y - tests - escaping * (2 / outside)
        try:
            require_positive(slack, "the slack")
        except Unproved as failure:
            reason = "the scores are too high: an attack may gain on them"
            raise Unproved(reason, failure.undecided) from None


def _key_maps(link: Link, entry: dict[str, Any], rank: int) -> list[Any]:
    """Return V on the levels of each block: √M A Π R, for the operator R of key value 0."""
    side = link.levels + 1
    A = read_matrix(entry, rank, link.points * side, real=True)
    K = A * link.region()
    require_positive(diagonal([1] * rank) - K * A.transpose(), "I - A R A^T")
    K *= arb(link.points).sqrt()
    return [part(K, range(rank), range(at, at + side)) for at in range(0, K.ncols(), side)]


def _tangent(proof: dict[str, Any], beta: Any) -> tuple[list[Any], Any]:
    """Return D on each block, and a number d ≥ 0 with D ≥ −d.

    σ is diagonal. Each T has the file's `values` on its `vectors`, and `floor` on all others.
    """
    sigma, floor = list(map(read_number, proof["sigma"])), read_number(proof["floor"])
    if not (floor > 0 and all(value > floor for value in sigma)):
        raise Unproved("sigma must be above the floor, and the floor above 0")
    rank, halves = len(sigma), [value ** (beta / 2) for value in sigma]
    on_floor = diagonal([1 - (value / floor) ** beta for value in sigma])
    room, deficits = diagonal([value - floor for value in sigma]), []
    for block in proof["T"]:
        values = list(map(read_number, block["values"]))
        if not all(value >= floor for value in values):
            raise Unproved("T has a value below the floor")
        rows = _orthonormal(read_matrix(block["vectors"], len(values), rank, True))
        shares = [(value - floor) / len(proof["T"]) for value in values]
        room -= rows.transpose() * scale_rows(rows, shares)
        columns = scale_rows(rows.transpose(), halves)
        relief = scale_rows(columns.transpose(), [floor**-beta - value**-beta for value in values])
        deficits.append((on_floor + columns * relief) * (1 / beta))
    require_positive(room, "sigma - Z(T)")
    return deficits, ((reduce(arb.max, sigma) / floor) ** beta - 1) / beta


def _orthonormal(rows: Any) -> Any:
    """Enclose (I + E)^(−1/2) B, for rows B with B B^T = I + E.

    If ‖E‖ ≤ 1/2, that is within ‖E‖² of (I − E/2) B.
    """
    error = rows * rows.transpose() - diagonal([1] * rows.nrows())
    squared = sum((entry * entry for entry in error.entries()), arb(0))
    if not squared < 0.25:
        raise Unproved("the vectors of T are far from orthonormal")
    return widened(rows - error * rows * 0.5, squared)


def _dot(first: list[Any], second: list[Any]) -> Any:
    return sum((a * b for a, b in zip(first, second, strict=True)), arb(0))


def _test_fraction(plan: dict[str, Any]) -> Any:
    if not 0 < (gamma := read_number(plan["test_fraction"])) < 1:
        raise Malformed("test_fraction must lie between 0 and 1")
    return gamma


def frequencies(plan: dict[str, Any]) -> list[Any]:
    """Return the chance of each symbol on the honest channel."""
    gamma = _test_fraction(plan)
    return [*(gamma * chance for chance in Link.read(plan["link"]).expected_rings()), 1 - gamma]


def expected(plan: dict[str, Any]) -> tuple[float, float]:
    """Return the mean score and the rate on the honest channel, rounded down."""
    mean = _dot(frequencies(plan), list(map(read_number, plan["scores"])))
    if not (signals := read_number(plan["signals"])) >= 1:
        raise Malformed("a run needs a signal")
    rate = mean - read_leak(plan["leak"]) - sum(costs_of(plan)) / signals
    return round_down(mean), round_down(rate)


def described(plan: dict[str, Any]) -> str:
    """Return two lines on the settings of a checked plan."""
    link = plan["link"]
    listed = ", ".join(f"{name} = {exactly(link[name])}" for name in RANGES)
    edges = ", ".join(map(exactly, link["edges"]))
    return (
        f"Settings: psk{link['points']:g}, with {listed}, "
        f"test_fraction = {exactly(plan['test_fraction'])}\n"
        f"Rings: |y - centre|^2 / (1 + electronic_noise) from {edges}"
    )
