"""The settings that an experiment's operators show, where it states none by name.

They follow from the kets that the proof is about, and from no label. Z is the basis that makes key.
"""

from typing import Any, NamedTuple

from qdds.qkd.proofs.qubits import close, operator_of, state_name
from qdds.qkd.proofs.settings import receiver_of

_QUBIT, _VACUUM = 2, 2
"""The number of Bob's levels with one photon, and the place of the level with none."""


class Optics(NamedTuple):
    """A setting that the operators don't show is None."""

    p_z: float | None = None
    p_z_bob: float | None = None
    receiver: str | None = None
    dark_counts: tuple[float, ...] = ()
    """That of each port, if the detectors are flag states."""
    time_bins: bool = False
    """Whether the ports in Z are two time bins of one detector."""


def optics_of(entry: dict[str, Any]) -> Optics:
    """Return what the operators of a checked experiment show."""
    values = [kept["key_values"] for kept in entry["announcements"]]
    alice, bob = (
        [sorted({int(at) for value in own for at in value[party]}) for own in values]
        for party in ("alice", "bob")
    )
    p_z = _basis_share(entry["alice"], alice)
    if settings := receiver_of(entry):
        return Optics(p_z, settings.p_z_bob, settings.receiver)
    if "results" in entry["bob"]:
        results = int(entry["bob"]["results"])
        states = [sorted({y // results for y in own}) for own in bob]
        return Optics(p_z, _basis_share(entry["bob"], states))
    in_z = bob[0] if p_z and len(bob[0]) == 2 else []
    return _receiver(entry, in_z)._replace(p_z=p_z)


def states_of(sender: dict[str, Any]) -> str:
    """List a sender's states, by name where they are those of BB84, and how often each is sent."""
    each = zip(sender["states"], sender["probabilities"], strict=True)
    named = ((state_name(kets) or f"no. {at}", share) for at, (kets, share) in enumerate(each))
    return ", ".join(f"{name} ({share:.15g})" for name, share in named)


def _diagonal(kets: dict[str, Any]) -> list[float]:
    rows = *kets["re"], *kets.get("im", ())
    return [sum(x * x for x in column) for column in zip(*rows, strict=True)]


def _basis_share(party: dict[str, Any], keyed: list[list[int]]) -> float | None:
    """Return the probability of the first announcement's two outcomes, if they are a basis Z."""
    if not keyed or len(keyed[0]) != 2:
        return None
    first, second = (
        operator_of(party["states" if "states" in party else "povm"][x]) for x in keyed[0]
    )
    if not first or not second:
        return None
    side = range(len(first))
    traces = [sum(own[i][i].real for i in side) for own in (first, second)]
    overlap = sum(first[i][j] * second[j][i] for i in side for j in side).real
    is_diagonal = all(close(first[i][j], 0) for i in side for j in side if i != j)
    # Where several bases make key, only its operators tell Z from the others.
    if 4 * overlap > traces[0] * traces[1] or not (is_diagonal or keyed == keyed[:1] * len(keyed)):
        return None
    if "states" in party:
        return float(sum(party["probabilities"][x] for x in keyed[0]))
    both = [[first[i][j] + second[i][j] for j in side] for i in side]
    share = sum(traces) / len(side)
    return share if close(both, [[share * (i == j) for j in side] for i in side]) else None


def _receiver(entry: dict[str, Any], in_z: list[int]) -> Optics:
    """Return what Bob's POVM shows, given its outcomes in Z, if there is such a basis."""
    levels, choices = list(map(_diagonal, entry["bob"]["povm"])), entry["bob"]["choices"]
    side = max(map(len, levels))
    levels = [own or [0.0] * side for own in levels]
    if len(choices) > 1:
        own = [choice for choice in choices if in_z and {*in_z} <= {*choice}]
        return Optics(None, sum(levels[int(y)][0] for y in own[0]) if own else None, "active")
    if entry.get("detectors"):
        is_qubit = side == _QUBIT + 1 + len(levels) and levels[-1][_VACUUM] > 0
        return _ports(levels, entry["detectors"]["hides"], in_z) if is_qubit else Optics()
    if not in_z or side not in (_QUBIT, _QUBIT + 1):
        return Optics()
    clicks = {y: sum(own) for y, own in enumerate(levels) if not any(own[_VACUUM:])}
    is_seen = {*in_z} <= clicks.keys() and any(clicks.values())
    return Optics(
        None, sum(map(clicks.__getitem__, in_z)) / sum(clicks.values()) if is_seen else None
    )


def _ports(levels: list[list[float]], hides: list[list[Any]], in_z: list[int]) -> Optics:
    """Undo the dark counts of threshold detectors: each alone, then several, and then none."""
    *ports, _, none = levels
    later = [[int(z) for z in own] for own in hides]

    def dark(ys: list[int]) -> float:
        return sum(levels[y][_VACUUM] for y in ys)

    def light(ys: list[int]) -> float:
        """Return the share of unpolarised photons that one detector with these ports finds."""
        missed = dark(ys) / none[_VACUUM] * sum(none[:_QUBIT])
        return (sum(sum(levels[y][:_QUBIT]) for y in ys) - missed) / (none[_VACUUM] + dark(ys))

    darks = tuple(dark([y]) / (none[_VACUUM] + dark([y, *own])) for y, own in enumerate(later))
    found, in_x = Optics(None, None, "passive", darks), {*range(len(ports))} - {*in_z}
    if not in_z or len(in_x) != len(ports) - 2 or any(later[y] for y in in_x) or not in_x:
        return found
    time_bins = any(later)
    z = light(in_z) if time_bins else sum(light([y]) for y in in_z)
    # A lone port in X has an unmonitored twin, and with time bins the side peaks take as much.
    x = sum(light([y]) for y in in_x) * (1 + (len(in_x) == 1)) * (1 + time_bins)
    return found._replace(p_z_bob=z / (z + x) if z + x else None, time_bins=time_bins)
