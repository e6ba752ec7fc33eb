"""The settings by which a certificate names the standard devices of BB84."""

from typing import Any, NamedTuple

from qdds.qkd.proofs.files import Malformed

SWITCHED, SPLIT = "HV-DA-", "HVDA-+"
"""Bob's outcomes, where - is no click and + is clicks in both bases."""


class Settings(NamedTuple):
    """Standard devices: H, V, D and A, and a receiver with threshold detectors."""

    receiver: str
    p_z: float
    p_z_bob: float
    outcomes: str
    pairs: bool
    """Whether Alice measures too, and nothing is assumed of the source."""


def settings_of(entry: dict[str, Any]) -> Settings | None:
    """Return an experiment's settings, if it states any.

    Version 1 states none. Its only experiment with one sender and a symbol "other" is active BB84.
    """
    stated = entry.get("settings")
    if not stated and "other" in entry["symbols"]["names"] and "results" not in entry["bob"]:
        p_z = _share_of_z(entry["alice"].get("probabilities", []))
        stated = {"receiver": "active", "p_z": p_z, "p_z_bob": p_z}
    return _settings(entry, stated) if stated else None


def _share_of_z(sent: list[float]) -> float:
    """Undo the rounding of four probabilities, but keep the digits of the rarer basis."""
    z, x = sum(sent[:2]), sum(sent[2:])
    share = z if z < x else 1 - x
    short = float(f"{share:.14g}")
    return short if abs(short - share) <= 2.0**-49 * min(z, x) else share


def receiver_of(entry: dict[str, Any]) -> Settings | None:
    """Return the same, if at least Bob's detectors are standard."""
    stated, settings = entry.get("detectors"), settings_of(entry)
    if settings and stated:
        raise Malformed("settings and detectors exclude each other")
    if not stated or stated["receiver"] == "flags":
        return settings
    return _settings(entry, {"p_z": 0} | {name: stated[name] for name in ("receiver", "p_z_bob")})


def named_none(entry: dict[str, Any]) -> list[int]:
    """Return Bob's outcomes that "none" names: standard ones with no click, or else his last."""
    if "none" not in entry["symbols"]["names"] or settings_of(entry) or "povm" not in entry["bob"]:
        return []
    if receiver := receiver_of(entry):
        return [y for y, letter in enumerate(receiver.outcomes) if letter == "-"]
    return [len(entry["bob"]["povm"]) - 1]


def _settings(entry: dict[str, Any], stated: dict[str, Any]) -> Settings:
    if stated["receiver"] not in ("active", "passive"):
        raise Malformed("the receiver must be active or passive")
    count = len(entry["bob"].get("povm", ()))
    outcomes = SWITCHED if stated["receiver"] == "active" and count == 6 else SPLIT[: max(count, 5)]
    p_z, p_z_bob = stated["p_z"], stated["p_z_bob"]
    if not (0 <= p_z <= 1 and 0 <= p_z_bob <= 1):
        raise Malformed("p_z and p_z_bob must be probabilities")
    if stated.get("source", "pairs") != "pairs":
        raise Malformed("the only source that the settings may name is pairs")
    return Settings(stated["receiver"], p_z, p_z_bob, outcomes, "source" in stated)
