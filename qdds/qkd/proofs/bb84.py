"""The check that an experiment's kets are those of the BB84 devices that its `settings` name.

They need only be close, since the proof is then checked on the devices of `exact`.
"""

from typing import Any

from qdds.qkd.proofs import exact
from qdds.qkd.proofs.balls import Unproved
from qdds.qkd.proofs.qubits import STATES, Operator, close, entries, operator_of, state_name
from qdds.qkd.proofs.settings import Settings


def require_standard(entry: dict[str, Any], settings: Settings) -> None:
    """Reject all but BB84's source with these settings, and key from Alice's bit."""
    kept = [
        [{"alice": [x], "bob": [settings.outcomes.index(y) for y in basis]} for x in states]
        for basis, states in (("HV", (0, 1)), ("DA", (2, 3)))
    ]
    if not (
        (
            _has_pairs(entry, settings)
            if settings.pairs
            else sends_bb84(entry["alice"], settings.p_z)
        )
        and [each["key_values"] for each in entry["announcements"]] in (kept, kept[:1])
        and not (entry["flip"] or entry["limits"] or "distributions" in (entry["laser"] or {}))
    ):
        raise Unproved(f"the devices are not those of BB84, with a receiver that is {settings[0]}")


def require_receiver(entry: dict[str, Any], settings: Settings) -> None:
    """Reject a POVM that is not that of the receiver with these settings."""
    povm, choices = (entry["bob"].get(name, ()) for name in ("povm", "choices"))
    # At p_z_bob = 1/2 each basis would fit the other's outcome for no click too.
    is_sorted = len(choices) == 1 or sorted(map(sorted, choices)) == [[0, 1, 2], [3, 4, 5]]
    if not (is_sorted and _match(povm, exact.povm(settings))):
        raise Unproved(f"the devices are not those of BB84, with a receiver that is {settings[0]}")


def sends_bb84(sender: dict[str, Any], p_z: float) -> bool:
    """Tell whether a sender has the states H, V, D and A, with no side channel."""
    shares = [p_z / 2] * 2 + [(1 - p_z) / 2] * 2
    if "states" not in sender or "empty" in sender or not close(sender["probabilities"], shares):
        return False
    states = zip(sender["states"], STATES, sender["probabilities"], strict=True)
    return all(state_name(kets) == name for kets, name, share in states if share)


def _has_pairs(entry: dict[str, Any], settings: Settings) -> bool:
    """Tell whether Alice measures a qubit in any state, and no source could steer either party."""
    return (
        entry["alice"].get("marginal") == {"re": [[1]]}
        and _match(entry["alice"].get("povm", ()), exact.qubits(settings.p_z))
        and (settings.receiver == "active" or settings.p_z == settings.p_z_bob == 0.5)
        and not (entry["laser"] or entry.get("tolerances") or entry.get("stray"))
    )


def _match(elements: list[Any], operators: list[Operator]) -> bool:
    return close(list(map(operator_of, elements)), list(map(entries, operators)))
