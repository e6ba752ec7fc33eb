"""The check that an experiment's kets are those of the BB84 devices that its `settings` name.

The standard operators are written again here, so that a fault in the solver's can't prove itself.
"""

from typing import Any

from qdds.qkd.proofs.balls import Unproved
from qdds.qkd.proofs.qubits import QUBITS, close, operator_of
from qdds.qkd.proofs.settings import SWITCHED, Settings


def require_standard(entry: dict[str, Any], settings: Settings) -> None:
    """Reject an experiment that is not BB84 with these settings, with key from Alice's bit."""
    require_receiver(entry, settings)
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
    if not (is_sorted and close(list(map(operator_of, povm)), _povm(settings))):
        raise Unproved(f"the devices are not those of BB84, with a receiver that is {settings[0]}")


def sends_bb84(sender: dict[str, Any], p_z: float) -> bool:
    """Tell whether a sender has the states H, V, D and A, with no side channel."""
    shares = [p_z / 2] * 2 + [(1 - p_z) / 2] * 2
    if "states" not in sender or "empty" in sender or not close(sender["probabilities"], shares):
        return False
    states = zip(sender["states"], QUBITS.values(), sender["probabilities"], strict=True)
    return all(close(operator_of(kets), state) for kets, state, share in states if share)


def _has_pairs(entry: dict[str, Any], settings: Settings) -> bool:
    """Tell whether Alice measures a qubit in any state, and no source could steer either party."""
    shares = [settings.p_z] * 2 + [1 - settings.p_z] * 2
    povm = [
        [[share * value for value in row] for row in state]
        for share, state in zip(shares, QUBITS.values(), strict=True)
    ]
    return (
        entry["alice"].get("marginal") == {"re": [[1]]}
        and close(list(map(operator_of, entry["alice"].get("povm", ()))), povm)
        and (settings.receiver == "active" or settings.p_z == settings.p_z_bob == 0.5)
        and not (entry["laser"] or entry.get("tolerances") or entry.get("stray"))
    )


def _povm(settings: Settings) -> list[list[list[float]]]:
    """Each level beyond the qubit has a chance of each outcome. See docs/methods/receivers.md."""
    receiver, _, p, outcomes, _ = settings
    levels: list[dict[int, float]] = [{2: p, 5: 1 - p} if outcomes == SWITCHED else {4: 1}]
    levels += [{5: 1}] if "+" in outcomes else []
    if receiver == "passive" and (bias := abs(2 * p - 1)):
        common, rare = ((0, 1), (2, 3)) if p > 0.5 else ((2, 3), (0, 1))
        levels += [{y: bias, len(outcomes) - 1: 1 - bias} for y in common]
        excess = bias / max(p, 1 - p)
        levels += [dict.fromkeys(rare, excess / 2) | {4: 1 - excess}]
    povm = []
    for y, outcome in enumerate(outcomes):
        element = [[0.0] * (2 + len(levels)) for _ in range(2 + len(levels))]
        for i, row in enumerate(QUBITS.get(outcome, ())):
            element[i][:2] = [(p if outcome in "HV" else 1 - p) * value for value in row]
        for i, chances in enumerate(levels, 2):
            element[i][i] = chances.get(y, 0.0)
        povm.append(element)
    return povm
