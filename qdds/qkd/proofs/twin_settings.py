"""Twin-field QKD as a plan's certificate states it, and what its key rests on."""

from itertools import product
from typing import Any

from qdds.qkd.proofs.files import exactly

TOLERANCES = ("intensity_tolerance", "intensity_offset")

_PREMISES = [
    "Each key pulse is exactly the coherent state of the stated intensity, with a uniform and "
    "secret sign. No tolerance covers it.",
    "Each test pulse is a coherent state with a uniform phase that is never announced, at "
    "{within}.",
    "Each party chooses its setting afresh in every round, and nothing else shows the choice. The "
    "sources have no memory.",
    "Nothing is assumed of the relay. It announces its result before any setting is announced.",
]
_EXACT = "exactly the stated intensity"
_WITHIN = (
    "an intensity within the tolerances. How that deviates does not depend on the phases, or on "
    "the secrets of other rounds"
)


def stated(settings: dict[str, Any], tolerances: dict[str, Any]) -> dict[str, Any]:
    """Return the whole entry of an experiment. Its symbols follow from the number of decoys."""
    tests = product(range(len(settings["decoys"])), repeat=2)
    names = ["key", "other", *(["test", *pair] for pair in tests)]
    return {
        "twin_field": settings,
        "laser": None,
        "symbols": {"names": names, "keyed": [[0]]},
        "announcements": [{"key_values": [{"alice": [0]}, {"alice": [1]}]}],
    } | ({"tolerances": tolerances} if tolerances else {})


def premises(entry: dict[str, Any]) -> list[str]:
    """Return those that concern the devices."""
    within = _WITHIN if entry.get("tolerances") else _EXACT
    return [premise.format(within=within) for premise in _PREMISES]


def described(entry: dict[str, Any]) -> list[str]:
    """Return a line each on the source, the receiver and the settings."""
    settings = entry["twin_field"]
    alice, bob = settings["key_intensities"]
    pairs = zip(settings["decoys"], settings["probabilities"], strict=True)
    decoys = ", ".join(f"{mean} ({share:.15g})" for mean, share in pairs)
    return [
        f"Source: key pulses at the intensity {alice} for Alice and {bob} for Bob; tests at the "
        f"intensities (and probabilities) {decoys}",
        "Receiver: an untrusted relay, which announces a lone click or none",
        f"Settings: twin-field, with p_key = {exactly(settings['p_key'])}",
    ]
