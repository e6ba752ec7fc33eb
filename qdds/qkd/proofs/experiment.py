"""An experiment as a certificate states it, in ball arithmetic.

An operator is a list of kets v, and stands for Σ |v⟩⟨v|, so it is positive. Doubles cannot sum to 1
exactly. So each distribution, state and measurement must be normalised to within 1e-8, and stands
for the one that is normalised exactly. Devices of BB84 stand for the exact ones too.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from flint import acb_mat, arb

from qdds.qkd.proofs import bb84, exact, sources
from qdds.qkd.proofs.balls import (
    adjoint,
    identity,
    kron,
    read_index,
    read_matrix,
    require_affordable,
)
from qdds.qkd.proofs.distributions import (
    normalised,
    read_distribution,
    read_probability,
    require_near,
)
from qdds.qkd.proofs.fields import require_apart
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.qubits import STATES, state_name
from qdds.qkd.proofs.settings import receiver_of, settings_of

MAX_RESULTS = 64
MAX_ROUNDS = 1 << 20

Kets = list[Any]
"""Matrices of one row."""
Ends = list[tuple[int, int, Any]]
"""For each intensity, a symbol in which a round can end, and the probability that it does."""


@dataclass(frozen=True)
class Devices:
    """Outcomes (x, y) have the probability Σ r J r†, over r = (a ⊗ b) (source ⊗ I).

    Here a and b are the rows of x and of y, and J is the Choi matrix of Eve's channel.
    """

    alice: list[Kets]
    bob: list[Kets]
    source: Any
    choices: list[tuple[Any, list[int]]]
    """The probability and the outcomes of each of Bob's measurements."""
    kept: list[list[tuple[list[int], list[int]]]]
    """For each announcement and key value, Alice's outcomes and Bob's."""
    flip: Any
    """The probability with which a key bit is flipped."""
    limits: list[Any]
    """The entries of operators C with tr C J ≥ 0."""
    empty: list[Kets] | None
    """What a side channel leaves in Alice's pulses that have no photon."""
    has_relay: bool
    """Whether Bob's rows are his own states, each with every result of a relay."""
    senders: list[list[Kets]]
    """The states of each party that has them: nobody, Alice, or she and Bob."""

    @property
    def inputs(self) -> int:
        return int(self.source.ncols())

    @property
    def side(self) -> int:
        return self.inputs * self.outputs

    @property
    def outputs(self) -> int:
        outputs, rest = divmod(_width(self.alice) * _width(self.bob), self.source.nrows())
        if rest:
            raise Malformed("the marginal does not fit the measurements")
        return int(outputs)

    @cached_property
    def rows(self) -> dict[tuple[int, int], Kets]:
        """Each r of every pair of outcomes."""
        lift = kron(self.source, identity(self.outputs))
        require_affordable(sum(map(len, self.alice)) * sum(map(len, self.bob)) * (8 + self.side))
        return {
            (x, y): [kron(a, b) * lift for a in alice for b in bob]
            for x, alice in enumerate(self.alice)
            for y, bob in enumerate(self.bob)
        }

    def stack(self, xs: list[int], ys: list[int]) -> Kets:
        """Return each r of any of `xs` with any of `ys`, in the order of the kets."""
        return [
            self.rows[x, y][a * len(self.bob[y]) + b]
            for x in sorted(xs)
            for a in range(len(self.alice[x]))
            for y in sorted(ys)
            for b in range(len(self.bob[y]))
        ]

    def weighted(self, weights: list[Any]) -> "Devices":
        """Return the devices with each of Alice's states that many times as likely."""
        roots = [weight.sqrt() for weight in weights]
        pairs = zip(self.alice, roots, strict=True)
        return replace(self, alice=[[ket * root for ket in kets] for kets, root in pairs])

    def key_map(self, values: list[tuple[list[int], list[int]]]) -> list[tuple[int, Any]]:
        """Return the rows of an announcement's key map, each with its key value."""
        parts = [self.stack(*pair) for pair in values]
        if self.flip > 0:
            (zero, one), stay, move = parts, (1 - self.flip).sqrt(), self.flip.sqrt()
            parts = [
                [row * stay for row in own] + [row * move for row in other]
                for own, other in ((zero, one), (one, zero))
            ]
        return [(key, row) for key, part in enumerate(parts) for row in part]

    def priors(self) -> list[Any]:
        """Return the probability of each of Alice's states."""
        if self.has_relay:
            return list(map(_weight, self.alice))
        if self.source.nrows() != _width(self.alice):
            raise Malformed("pulses that Eve can tell apart need a source that is Alice's alone")
        return [_weight([a * self.source for a in rows]) for rows in self.alice]

    def vacuum(self) -> "Devices":
        """Return the devices with empty pulses, which differ in a side channel at most."""
        if self.has_relay:
            raise Malformed("a relay needs two sources, and no key comes from their vacuum")
        alice = self.empty or [[acb_mat([[prior.sqrt()]])] for prior in self.priors()]
        return replace(
            self, alice=alice, source=identity(_width(alice)), limits=[], senders=[alice]
        )


class Rounds(NamedTuple):
    """How a round ends: for each pair of outcomes, and for the key rounds of each announcement."""

    outcomes: dict[tuple[int, int], Ends]
    keyed: list[Ends]


class Pulses(NamedTuple):
    """A kind of pulse, and its least and greatest chances."""

    kind: str
    """ "vacuum", "signal" or "tagged"."""
    low: list[list[Any]]
    high: list[list[Any]]
    """For each of Alice's states, or once for all; and by intensity."""


def read_devices(entry: dict[str, Any]) -> Devices:
    """Read the source, the measurements and the announcements."""
    alice, has_relay, empty = entry["alice"], "results" in entry["bob"], None
    require_apart(alice, {"povm", "marginal"}, {"states", "probabilities", "empty"})
    require_apart(entry["bob"], {"povm", "choices"}, {"states", "probabilities", "results"})
    bob, choices = _relay(entry["bob"]) if has_relay else _receiver(entry["bob"])
    if "states" in alice:
        rows = _signals(alice["states"], alice["probabilities"])
        source = identity(_width(rows) * (_width(bob) // len(choices[0][1]) if has_relay else 1))
        if "empty" in alice:
            empty = _signals(alice["empty"], alice["probabilities"])
    elif has_relay:
        raise Malformed("a relay needs Alice's states")
    else:
        rows = _measurement([_bras(element) for element in alice["povm"]], arb(1))
        source = acb_mat(
            [c.entries() for c in _state(_kets(alice["marginal"]), arb(1))]
        ).transpose()
    if receiver := receiver_of(entry):
        bb84.require_receiver(entry, receiver)
        bob = list(map(exact.rows_near, bob, exact.povm(receiver)))
        choices = [(_share(bob, ys), ys) for _, ys in choices]
    if settings := settings_of(entry):
        bb84.require_standard(entry, settings)
        rows = list(map(exact.rows_near, rows, exact.qubits(settings.p_z, not settings.pairs)))
    kept = [
        [
            (
                [read_index(x, len(rows)) for x in v["alice"]],
                [read_index(y, len(bob)) for y in v["bob"]],
            )
            for v in announcement["key_values"]
        ]
        for announcement in entry["announcements"]
    ]
    flip = read_probability(entry["flip"])
    senders = [rows] * ("states" in alice)
    if has_relay:
        senders.append(_signals(entry["bob"]["states"], entry["bob"]["probabilities"]))
    limits = entry["limits"]
    return Devices(rows, bob, source, choices, kept, flip, limits, empty, has_relay, senders)


def _signals(states: list[Any], probabilities: list[Any]) -> list[Kets]:
    pairs = zip(states, read_distribution(probabilities), strict=True)
    return [_state(_signal(state), probability) for state, probability in pairs]


def _signal(state: dict[str, Any]) -> Kets:
    kets, name = _kets(state), state_name(state)
    return exact.rows_near(kets, STATES[name]) if name else kets


def _receiver(entry: dict[str, Any]) -> tuple[list[Kets], list[tuple[Any, list[int]]]]:
    bob = [_bras(element) for element in entry["povm"]]
    choices = [[read_index(y, len(bob)) for y in ys] for ys in entry["choices"]]
    if sorted(y for ys in choices for y in ys) != list(range(len(bob))) or not all(choices):
        raise Malformed("each of Bob's outcomes must belong to one choice, and no choice be empty")
    shares = normalised([_share(bob, ys) for ys in choices])
    for share, ys in zip(shares, choices, strict=True):
        for y, element in zip(ys, _measurement([bob[y] for y in ys], share), strict=True):
            bob[y] = element
    return bob, list(zip(shares, choices, strict=True))


def _share(bob: list[Kets], choice: list[int]) -> Any:
    return _weight([b for y in choice for b in bob[y]]) / _width(bob)


def _relay(entry: dict[str, Any]) -> tuple[list[Kets], list[tuple[Any, list[int]]]]:
    """Bob chooses his state, and Eve the result."""
    signals = _signals(entry["states"], entry["probabilities"])
    count = read_index(entry["results"], MAX_RESULTS + 1)
    results = [acb_mat([row]) for row in identity(count).tolist()]
    bob = [[kron(ket, result) for ket in kets] for kets in signals for result in results]
    outcomes = [list(range(first, first + count)) for first in range(0, len(bob), count)]
    return bob, list(zip(map(_weight, signals), outcomes, strict=True))


def read_rounds(entry: dict[str, Any], devices: Devices, count: int) -> Rounds:
    """Read in which of `count` symbols each round ends."""
    symbols, senders = entry["symbols"], sources.senders(entry["laser"])
    if senders and len(senders) != 1 + devices.has_relay:
        raise Malformed("each sender needs a source")
    intensities = range(math.prod(len(sender["intensities"]) for sender in senders))
    tested = read_probability(symbols["test_fraction"])
    if len(intensities) * len(devices.alice) * len(devices.bob) > MAX_ROUNDS:
        raise Malformed(f"there may be {MAX_ROUNDS} kinds of round at most")
    if len(symbols["names"]) != count:
        raise Malformed("each score needs a symbol with a name of its own")
    shapes = {"tested": (len(devices.alice), len(devices.bob)), "keyed": (len(devices.kept),)}
    for name, shape in shapes.items():
        if not _has_shape(symbols[name], len(intensities), *shape):
            raise Malformed(f"the table {name} does not fit the devices and the intensities")

    def test(x: int, y: int, ks: Iterable[int], share: Any) -> Ends:
        return [(k, read_index(symbols["tested"][k][x][y], count), share) for k in ks]

    outcomes, keyed = {}, []
    for at, values in enumerate(devices.kept):
        names = [symbols["keyed"][k][at] for k in intensities]
        making, others = (
            [k for k in intensities if (names[k] != -1) == on] for on in (True, False)
        )
        keyed.append([(k, read_index(names[k], count), 1 - tested) for k in making])
        for x, y in ((x, y) for xs, ys in values for x in xs for y in ys):
            if (x, y) in outcomes:
                raise Malformed("a pair of outcomes has two key values")
            disclosed = test(x, y, making, tested) if tested > 0 else []
            outcomes[x, y] = keyed[-1] + disclosed + test(x, y, others, arb(1))
    for x in range(len(devices.alice)):
        for y in range(len(devices.bob)):
            if (x, y) not in outcomes:
                outcomes[x, y] = test(x, y, intensities, arb(1))
    return Rounds(outcomes, keyed)


def _has_shape(table: Any, *sides: int) -> bool:
    return not sides or (len(table) == sides[0] and all(_has_shape(t, *sides[1:]) for t in table))


def read_pulses(entry: dict[str, Any], devices: Devices) -> Iterator[Pulses]:
    """Yield each kind of pulse that Eve can tell apart. A share `stray` of them is tagged."""
    stray = read_probability(entry.get("stray", 0))
    if stray > 0 and entry.get("tolerances"):
        raise Malformed("stray clicks go with no tolerances")
    for kind, low, high in sources.pulses(entry["laser"], entry.get("tolerances", {})):
        if len(low) not in (1, len(devices.alice)):
            raise Malformed("an intensity needs one entry, or one for each state")
        if kind != "tagged" and stray > 0:
            tagged = [[stray * share for share in own] for own in low]
            yield Pulses("tagged", tagged, tagged)
            low = high = [[(1 - stray) * share for share in own] for own in low]
        yield Pulses(kind, low, high)


def _kets(entry: dict[str, Any]) -> Kets:
    if entry["re"] == entry.get("im", []) == []:
        return []
    matrix = read_matrix(entry, len(entry["re"]), len(entry["re"][0]))
    return [acb_mat([row]) for row in matrix.tolist()]


def _bras(entry: dict[str, Any]) -> Kets:
    return [ket.conjugate() for ket in _kets(entry)]


def _width(operators: list[Kets]) -> int:
    [width] = {ket.ncols() for kets in operators for ket in kets}
    return int(width)


def _weight(kets: Kets) -> Any:
    return sum(((ket * adjoint(ket))[0, 0].real for ket in kets), arb(0))


def _state(kets: Kets, probability: Any) -> Kets:
    """Return a state's kets, scaled so that its trace is `probability`."""
    if probability == 0:
        return []
    require_near(trace := _weight(kets), 1)
    return [ket * (probability / trace).sqrt() for ket in kets]


def _measurement(elements: list[Kets], share: Any) -> list[Kets]:
    """Make the elements sum to `share` times I, by Gram-Schmidt on the columns of their rows."""
    rows = [row.entries() for element in elements for row in element]
    if not rows:
        require_near(share, 0)
        return elements
    columns: list[Any] = []
    for entries in zip(*rows, strict=True):
        column = acb_mat([list(entries)]) * (1 / share.sqrt())
        for earlier in columns:
            require_near(overlap := (column * adjoint(earlier))[0, 0], 0)
            column -= earlier * overlap
        columns.append(_state([column], arb(1))[0])
    mended = iter((acb_mat([c.entries() for c in columns]).transpose() * share.sqrt()).tolist())
    return [[acb_mat([next(mended)]) for _ in element] for element in elements]
