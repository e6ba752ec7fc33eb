"""The proof that a table of scores is valid for an experiment, which is rebuilt from its kets.

Each round ends in a public symbol c. Under an attack it has the probability p_c and the weight w_c,
which is p_c unless the round makes key, and otherwise Φ(X) = tr X · 2^(−βH) for the state X of the
key map and the optimised sandwiched Rényi entropy H of order 1/(1 − β). The scores s are valid if

    Σ_c 2^(β s_c) w_c ≤ 1   for every attack.

As Σ p_c = 1, that is Σ_c e_c p_c − (1 + βe_c) t_c ≤ 0, for e = (2^(βs) − 1)/β and t = (p − w)/β. In
this form it holds at β = 0 too, where t is the von Neumann entropy in nats, and Σ s_c p_c ≤ H.

Eve can tell pulses apart by their photon number, so the sum is bounded for each kind:

- If it is tagged, she knows Alice's state. Then t = 0, and she picks the outcome of greatest e.
- Otherwise she has a channel, with a Choi matrix J ≥ 0 whose partial trace is I. For Hermitian L
  and M = Z(M) with exp(M) > Z(exp(L)), Hölder's inequality and Epstein's concavity theorem give
  Φ(X) ≤ tr W X, for W = exp(βM/2) exp(−βL) exp(βM/2). So her share is at most tr S J for a matrix S
  that is built here, and that is at most tr Y if Y ⊗ I − S is positive definite. If the devices
  guarantee tr C J ≥ 0, then S may first be raised by any positive multiple of C: its price.

Within tolerances the share is convex in the source's states, so Y must bound it at every corner.
The corners' chances don't sum to 1, so the gain of an `idle` outcome is first taken from all.
"""

from collections.abc import Iterator
from functools import cache, reduce
from typing import Any

from flint import acb_mat, arb

from qdds.qkd.proofs import experiment as stated
from qdds.qkd.proofs import sources, twin_scores
from qdds.qkd.proofs.balls import (
    Unproved,
    adjoint,
    identity,
    kron,
    part,
    read_hermitian,
    read_index,
    read_number,
    require_affordable,
    require_positive,
    scale_rows,
)
from qdds.qkd.proofs.corners import Corners, corners, emissions
from qdds.qkd.proofs.faults import with_faults
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.limits import MAX_CORNERS
from qdds.qkd.proofs.names import require_true_names
from qdds.qkd.proofs.tangents import deficit

Gains = dict[tuple[int, int], list[Any]]
"""For each pair of outcomes, the gain e at each intensity."""
Emission = list[list[Any]]


def require_valid(
    entry: dict[str, Any], scores: list[Any], beta: Any, proof: dict[str, Any]
) -> None:
    """Prove the `scores`, in bits, valid for the experiment that `entry` states."""
    nats = [read_number(score) * arb(2).log() for score in scores]
    by_symbol = [(beta * score).expm1() / beta for score in nats] if beta > 0 else nats
    if "twin_field" in entry:
        twin_scores.require_valid(entry, by_symbol, beta, proof)
        return
    devices, tolerances = stated.read_devices(entry), entry.get("tolerances", {})
    rounds = stated.read_rounds(entry, devices, len(scores))
    require_true_names(entry, rounds)
    total, gains = _less_idle(entry, devices, rounds, by_symbol)

    faulty, picks = with_faults(entry, devices)
    channels = _Channels(rounds, gains, [1 + beta * e for e in by_symbol], picks, beta, proof)
    levels = enumerate(proof["Y"])
    for count, (kind, low, high) in enumerate(stated.read_pulses(entry, devices)):
        require_affordable(count * len(gains) * (1 + len(low[0]) // 2))
        if kind == "tagged":
            total += _best_choice(devices, gains, low, high)
            continue
        at, level = next(levels, (0, None))
        if level is None:
            raise Malformed("the proof needs Y, L and M for each of Eve's channels")
        ends = corners(
            faulty if kind == "signal" else faulty.vacuum(), tolerances, kind == "signal"
        )
        witnesses = proof["corners"][at] if "corners" in proof else [[at]]
        total += channels.bound(ends, low, high, level, witnesses)
    if not total <= 0:
        raise Unproved("the scores are too high: an attack may gain on them", not total > 0)


def _less_idle(
    entry: dict[str, Any], devices: stated.Devices, rounds: stated.Rounds, by_symbol: list[Any]
) -> tuple[Any, Gains]:
    """Return the gain if Bob always had an idle outcome, and what each outcome gains beyond it."""
    shares = [sources.shares(sources.senders(own)) for own in sources.by_state(entry["laser"])]
    gains, total = {}, arb(0)
    for pair, ends in rounds.outcomes.items():
        gains[pair] = [arb(0)] * len(shares[0])
        for k, symbol, share in ends:
            gains[pair][k] += share * by_symbol[symbol]
    if not entry.get("tolerances"):
        return total, gains
    for x, prior in enumerate(devices.priors()):
        for (share, choice), idle in zip(devices.choices, entry["idle"], strict=True):
            if read_index(idle, len(devices.bob)) not in choice:
                raise Malformed("an idle outcome must belong to its choice")
            base = gains[x, idle]
            total += prior * share * _dot(base, _of_state(shares, x))
            for y in choice:
                gains[x, y] = [own - other for own, other in zip(gains[x, y], base, strict=True)]
    return total, gains


def _dot(first: list[Any], second: list[Any]) -> Any:
    return sum((a * b for a, b in zip(first, second, strict=True)), arb(0))


def _of_state(emission: Emission, x: int) -> list[Any]:
    return emission[x if len(emission) > 1 else 0]


def _best_choice(devices: stated.Devices, gains: Gains, low: Emission, high: Emission) -> Any:
    """Bound what Eve gains from tagged pulses, whose chances she picks with the outcome."""

    def best(x: int, y: int) -> Any:
        rows = zip(gains[x, y], _of_state(low, x), _of_state(high, x), strict=True)
        return sum((e * a if a is b else (e * a).max(e * b) for e, a, b in rows), arb(0))

    total = arb(0)
    for x, prior in enumerate(devices.priors()):
        for share, outcomes in devices.choices:
            total += prior * share * reduce(arb.max, (best(x, y) for y in outcomes))
    return total


def _require_possible(ends: Corners, prices: list[list[Any]]) -> None:
    """Reject limits that plainly no channel meets, since any scores are then valid.

    Each is tried alone, and so is their sum at each witness's prices. Every channel gives A ⊗ I the
    mean tr A, so the part of that form is first made a multiple of I.
    """
    inputs, outputs = ends.stated_inputs, ends.turned[0].outputs
    limits = [read_hermitian(limit, inputs * outputs) for limit in ends.turned[0].limits]
    if not limits:
        return
    one, sums = identity(inputs * outputs), []
    for own in prices:
        pairs = zip(limits, map(read_number, own), strict=False)
        sums.append(sum((limit * price for limit, price in pairs if price > 0), one * 0))
    for C in limits + sums:
        blocks = (range(at, C.nrows(), outputs) for at in range(outputs))
        A = sum((part(C, own, own) for own in blocks), acb_mat(inputs, inputs)) * (1 / arb(outputs))
        try:
            require_positive(kron(A, identity(outputs)) - C - one * (A.trace() / inputs), "-C")
        except Unproved:
            continue
        raise Unproved("no channel meets the limits")


class _Channels:
    """The check of Eve's channels, with the file's tangents and prices."""

    def __init__(
        self,
        rounds: stated.Rounds,
        gains: Gains,
        factors: list[Any],
        picks: list[list[int]],
        beta: Any,
        proof: dict[str, Any],
    ) -> None:
        self.rounds, self.gains, self.factors = rounds, gains, factors
        self.picks, self.beta, self.proof = picks, beta, proof
        self.deficit = cache(self._deficit)

    def bound(
        self, ends: Corners, low: Emission, high: Emission, level: Any, witnesses: list[list[Any]]
    ) -> Any:
        """Return tr Y, if Y bounds the gain at every corner."""
        first = ends.turned[0]
        Y = read_hermitian(level, first.inputs)
        for leak in range(ends.stated_inputs, first.inputs):
            if not (Y[leak, leak].real >= 0 and all(Y[leak, at] == 0 for at in range(leak))):
                raise Unproved("Y rests on overlaps that an infidelity leaves unknown")
        if (count := sum(map(len, witnesses))) > MAX_CORNERS:
            raise Malformed(f"there may be {MAX_CORNERS} corners at most")
        rows = sum(map(len, first.rows.values()))
        require_affordable(count * (rows + first.side**2 * (32 + first.side) // 128))
        lifted, limits = kron(Y, identity(first.outputs)), list(self._limits(ends))
        used = {read_index(at, len(self.proof["L"])) for row in witnesses for at in row}
        _require_possible(ends, [self.proof["prices"][at] for at in sorted(used)])
        for devices, row in zip(ends.turned, witnesses, strict=True):
            for emission, witness in zip(emissions(low, high), row, strict=True):
                at = read_index(witness, len(self.proof["L"]))
                slack = lifted - self._gain(devices, ends, emission)
                slack += self._entropy(devices, ends, emission, at)
                for limit, price in zip(limits, self.proof["prices"][at], strict=True):
                    if not read_number(price) >= 0:
                        raise Unproved("the price of a limit is negative")
                    slack -= limit * read_number(price)
                require_positive(slack, "Y ⊗ I less what a channel gains")
        return Y.trace().real

    def _gain(self, devices: stated.Devices, ends: Corners, emission: Emission) -> Any:
        """Return Σ e Γ, with Eve's best picks, and the most that the arcs' bulges add."""
        gains = {(x, y): _dot(own, _of_state(emission, x)) for (x, y), own in self.gains.items()}
        rows, weights = [], []
        for (x, y), own in devices.rows.items():
            options = [gains[x, pick] for pick in self.picks[y]]
            best = reduce(arb.max, options)
            rows += own
            weights += [best + ends.bulge * best.max(arb(0))] * len(own)
            if ends.opposite:
                rows += ends.opposite.rows[x, y]
                weights += [-ends.bulge * reduce(arb.min, options, arb(0))] * len(own)
        R = acb_mat([row.entries() for row in rows])
        return adjoint(R) * scale_rows(R, weights)

    def _entropy(self, devices: stated.Devices, ends: Corners, emission: Emission, at: int) -> Any:
        """Return Σ (1 + βe) K† (I − W) K/β, less what a state on its arc may lack of that."""
        total, bulge = acb_mat(devices.side, devices.side), ends.bulge
        terms = list(self._terms(devices, emission))
        if not len(terms) == len(self.proof["L"][at]) == len(self.proof["M"][at]):
            raise Malformed("the proof needs L and M for each term of the entropy")
        others = list(self._terms(ends.opposite, emission)) if ends.opposite else []
        for term, (keyed, values, factor) in enumerate(terms):
            if not keyed:
                continue
            K = acb_mat([row.entries() for _, row in keyed])
            total += adjoint(K) * self.deficit(at, term, tuple(k for k, _ in keyed)) * K * factor
            if others:
                other = acb_mat([row.entries() for _, row in others[term][0]])
                total -= adjoint(K) * K * (factor * bulge * (1 + bulge) / (1 - bulge))
                total -= adjoint(other) * other * (factor * bulge * (values / bulge).log())
        return total

    def _terms(
        self, devices: stated.Devices, emission: Emission
    ) -> Iterator[tuple[list[tuple[int, Any]], int, Any]]:
        """Yield each key map, with its number of values and the factor of its entropy.

        If all states are equally common, an announcement has one for all intensities together.
        """
        for values, ends in zip(devices.kept, self.rounds.keyed, strict=True):
            shares = [(k, share * self.factors[symbol]) for k, symbol, share in ends]
            if len(emission) == 1:
                factor = sum((emission[0][k] * share for k, share in shares), arb(0))
                yield devices.key_map(values), len(values), factor
                continue
            for k, share in shares:
                weighted = devices.weighted([own[k] for own in emission])
                yield weighted.key_map(values), len(values), share

    def _deficit(self, at: int, term: int, keys: tuple[int, ...]) -> Any:
        return deficit(self.proof["L"][at][term], self.proof["M"][at][term], keys, self.beta)

    def _limits(self, ends: Corners) -> Iterator[Any]:
        """Yield each C with tr C J ≥ 0. The file's are on the inputs that are no leaks."""
        devices, stated_inputs = ends.turned[0], ends.stated_inputs
        step = devices.outputs
        for limit in devices.limits:
            within = acb_mat(identity(devices.side).tolist()[: stated_inputs * step])
            yield adjoint(within) * read_hermitian(limit, within.nrows()) * within
        if ends.opposite or stated_inputs == devices.inputs:
            return
        # A leak may be taken to be orthogonal to its stated state, unless that is turned.
        R = acb_mat([row.entries() for rows in devices.rows.values() for row in rows])
        sent = adjoint(R) * R
        for leak in range(stated_inputs, devices.inputs):
            half = acb_mat(devices.inputs, devices.inputs)
            for at in range(stated_inputs):
                half[at, leak] = sent[at * step, leak * step]
            if any(not entry.is_zero() for entry in half.entries()):
                yield -kron(half + adjoint(half), identity(step))
