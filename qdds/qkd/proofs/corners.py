"""The devices at the corners of a certificate's tolerances, built again from the numbers stated.

docs/methods/tolerances.md says why scores that hold at these corners hold for all devices within.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from flint import acb_mat, arb

from qdds.qkd.proofs.balls import identity, kron, read_number, require_affordable
from qdds.qkd.proofs.distributions import read_probability
from qdds.qkd.proofs.experiment import Devices, Kets
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.limits import MAX_TURNED, WIDEST_ANGLE


class Corners(NamedTuple):
    """Each state at either end of its arc, and what covers the arc's bulge."""

    turned: list[Devices]
    stated_inputs: int
    """The further inputs are leaks, of a norm up to 1 and with unknown overlaps."""
    opposite: Devices | None = None
    bulge: Any = 0


def corners(devices: Devices, tolerances: dict[str, Any], has_photon: bool) -> Corners:
    """Return the corners of single photons, or of empty pulses, which have no angle."""
    angle = tolerances.get("angle_tolerance", 0)
    half, infidelity = read_number(angle) / 2, read_probability(tolerances.get("infidelity", 0))
    if not half >= 0:
        raise Malformed("angle_tolerance is negative")
    turns, senders = has_photon and half > 0, devices.senders
    if not (turns or infidelity > 0):
        return Corners([devices], devices.inputs)
    if not senders or any(len(kets) > 1 for sender in senders for kets in sender):
        raise Malformed("angle_tolerance and infidelity need pure states")
    if turns and not (angle <= WIDEST_ANGLE and not devices.empty and _are_real_qubits(senders)):
        reach = half + infidelity.sqrt().asin() if infidelity < 1 else arb(2)
        turns, infidelity = False, reach.sin() ** 2 if reach < arb.pi() / 2 else arb(1)
    if not turns:
        return Corners([_sending(devices, senders, infidelity, 1)], devices.inputs)

    across = [[ket * acb_mat([[0, 1], [-1, 0]]) for ket in kets] for kets in devices.alice]
    ends = [
        [
            [a * half.cos() + b * (sign * half.sin()) for a, b in zip(*pair, strict=True)]
            for sign in (1, -1)
        ]
        for pair in zip(devices.alice, across, strict=True)
    ]
    turned = [_sending(devices, [list(states)], infidelity, 1) for states in product(*ends)]
    opposite = _sending(devices, [across], infidelity, 0)
    return Corners(turned, devices.inputs, opposite, half.tan() ** 2)


def _are_real_qubits(senders: list[list[Kets]]) -> bool:
    kets = [ket for state in senders[0] for ket in state]
    real = all(entry.imag == 0 for ket in kets for entry in ket.entries())
    return len(senders) == 1 and len(senders[0]) <= MAX_TURNED and kets[0].ncols() == 2 and real


def _sending(devices: Devices, senders: list[list[Kets]], infidelity: Any, leaks: int) -> Devices:
    """Give each state √(1 − ε) of its ket, and √ε of an input of its own.

    A pair of states has (1 − ε) of its product, and the rest of its norm in one such input.
    """
    if not infidelity > 0:
        return replace(devices, alice=senders[0])
    leak = infidelity.sqrt() if len(senders) == 1 else (infidelity * (2 - infidelity)).root(4)
    wide, stated, own = [], identity(1), identity(1)
    for sender in senders:
        [side], count = {ket.ncols() for kets in sender for ket in kets}, len(sender)
        wide.append(
            [
                [_widened(ket, (1 - infidelity).sqrt(), leak * leaks, x, count) for ket in kets]
                for x, kets in enumerate(sender)
            ]
        )
        units = identity(side + count).tolist()
        stated = kron(stated, acb_mat([row[:side] for row in units]))
        own = kron(own, acb_mat([row[side:] for row in units]))
    source = acb_mat([a + b for a, b in zip(stated.tolist(), own.tolist(), strict=True)])
    bob = devices.bob
    if devices.has_relay:
        results = [acb_mat([row]) for row in identity(len(devices.choices[0][1])).tolist()]
        bob = [[kron(ket, result) for ket in kets] for kets in wide[1] for result in results]
    return replace(devices, alice=wide[0], bob=bob, source=source)


def _widened(ket: Any, kept: Any, leak: Any, x: int, count: int) -> Any:
    size = sum((abs(entry) ** 2 for entry in ket.entries()), arb(0)).sqrt()
    return acb_mat(
        [[*(ket * kept).entries(), *(size * leak * int(at == x) for at in range(count))]]
    )


def emissions(low: list[list[Any]], high: list[list[Any]]) -> Iterator[list[list[Any]]]:
    """Yield the corners of a box of chances, which are listed by state and then by intensity.

    The last state of the last intensity runs fastest. An entry that can't vary is one object.
    """
    places = [(x, k) for k in range(len(low[0])) for x in range(len(low))]
    free = [(x, k) for x, k in places if low[x][k] is not high[x][k]]
    require_affordable(math.prod([2] * len(free)))
    for raised in product((False, True), repeat=len(free)):
        corner = [list(own) for own in low]
        for (x, k), is_high in zip(free, raised, strict=True):
            corner[x][k] = (high if is_high else low)[x][k]
        yield corner
