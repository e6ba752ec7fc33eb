"""What a certificate's devices are, and what its key rests on that no proof can check."""

from collections.abc import Iterable
from typing import Any

from qdds.qkd.proofs import twin_settings
from qdds.qkd.proofs.files import exactly
from qdds.qkd.proofs.limits import IDEAL
from qdds.qkd.proofs.optics import Optics, optics_of, states_of
from qdds.qkd.proofs.settings import SPLIT, named_none, receiver_of, settings_of

_DEVICES = "The source and the detectors are as described, alike in every round, with no memory."
_WITHIN = (
    "The source and the detectors are within the tolerances in every round, with no memory. How "
    "they deviate does not depend on Alice's other choices, or on the secrets of other rounds."
)
_WITH_TOLERANCE = {
    "dark_count_spread": "No detector's dark-count probability is above 1%.",
    "angle_tolerance": "A state turns only along the circle through H, D, V and A. Any other "
    "deviation is within the infidelity.",
    "infidelity": "What leaks from the source does not depend on the intensity.",
}
_FLAGS = (
    "Bob has threshold detectors, and his outcomes are a click in each alone, several, and none. "
    "But for a loss that all share, each has from efficiency_ratio to 1 times its efficiency in "
    "the POVM, and a dark-count probability from the POVM's dark_count to dark_count_spread more."
)
_OWN = "Each of Bob's single clicks has a detector of its own, so none can hide another."
_HIDES = "Bob's outcome {} hides the outcomes {}, which are later time bins of the same detector."
_MEMORY = "So the detectors' afterpulses and dead time are not covered."
_PLANNED = "The scores were fixed before the counts were seen."
_CHOSEN = (
    "The scores of a grid point follow from that point, the run's settings and its greatest "
    "number of signals alone."
)
_RUN = [
    "Announcements follow the measurements.",
    _PLANNED,
    "The hash to l bits gives any two inputs one output with probability exactly 2^-l, as a "
    "random Toeplitz matrix does.",
    "The classical channel is authenticated.",
]
_COUNTED = [
    "The settings, which counts are recorded and the greatest number of signals were fixed "
    "beforehand, and every round is counted.",
    "A run stops early only on what was announced before its next round was sent.",
    "The leaked bits are all that error correction disclosed, Bob's replies in Cascade included.",
]
_IN_TIME = (
    "The blocks are in their order in time. But for a choice from the grid, a block's scores "
    "depend only on what was announced before it began."
)
IN_SLOTS = (
    "A round's slot, and whether that slot is kept, were fixed before the round was sent. A beacon "
    "that travels with the round does not serve, since Eve can dim it when she has seen the pulse."
)
_TOGETHER = "It was fixed beforehand that these make one key, with one verification and one hash."
_APART = "The number of blocks was fixed beforehand, and each block was corrected by itself."
_DOUBLE_CLICKS = "A double click in one basis gets a random bit and is counted: none is discarded."
_RECEIVERS = {
    "active": "Bob switches his basis actively. Behind an uneven splitter, Eve could steer it.",
    "passive": "Bob's splitter, with each arm's loss, sends the share p_z_bob to Z in every mode, "
    "or he switches.",
}
_CROSS_CLICKS = {
    "HVDA-": " Clicks in both bases are no detection.",
    SPLIT: " Clicks in both bases are an outcome of their own.",
}
_SUMMARY = (
    "The devices are the file's operators, to the last digit. Settings that are read from those "
    "only sum them up, and the scores need not hold for other devices with such settings."
)
_PAIRS = {
    "active": "Both parties switch their bases actively, at random and unknown to the source.",
    "passive": "Each party's splitter, with each arm's loss, is even in every mode, or that party "
    "switches. Clicks in both bases are no detection.",
}
_COINCIDENCES = [
    "Nothing is assumed of the source. Each party's detectors are alike in efficiency, dark counts "
    f"and timing, in every mode, and have no memory. {_MEMORY}",
    "Which clicks are paired as coincidences depends on no basis and no bit. So the signals may be "
    "the coincidences alone, whose number need not be fixed if it depends on neither.",
    "If they are, and no plan or max_signals fixed the size that the scores are for, no basis, bit "
    "or count is announced before the last coincidence.",
    "The counts are raw: no accidentals or background are subtracted, nothing is corrected for "
    "efficiency, and no coincidence is discarded.",
    "Bob's outcomes are labelled so that equal bits are right: for a singlet, he inverts them all.",
]
_FREE_MARGINAL = (
    "The source is untrusted, and Alice's marginal is left free. But in every round it gives each "
    "party one system of the size of that party's POVM: in the six-state protocol, one qubit at "
    "each side. Pulses of several photons on threshold detectors are not covered."
)


def premises(experiment: dict[str, Any]) -> list[str]:
    """Return the premises of a plan, given its experiment as a certificate states it."""
    return device_premises(experiment) + _RUN


def length_premises(
    tables: Iterable[tuple[list[str], bool]], blocks: int, parts: str | None
) -> list[str]:
    """Return those of a length, given each table's own and whether it is from the grid.

    `parts` is "slots" or "blocks", if those make one key.
    """
    found = (
        _CHOSEN if premise == _PLANNED and chosen else premise
        for own, chosen in tables
        for premise in own
    )
    order = [IN_SLOTS] if parts == "slots" else [_IN_TIME] * (blocks > 1)
    joined = [_TOGETHER] * bool(parts) + [_APART] * (parts == "blocks")
    return [*dict.fromkeys(found), *_COUNTED, *order, *joined]


def device_premises(experiment: dict[str, Any]) -> list[str]:
    """Return those that concern the devices."""
    if "twin_field" in experiment:
        return twin_settings.premises(experiment)
    if (settings := settings_of(experiment)) and settings.pairs:
        return [*_COINCIDENCES, _PAIRS[settings.receiver], _DOUBLE_CLICKS]
    tolerances = experiment.get("tolerances", {})
    found = [f"{_WITHIN if tolerances else _DEVICES} {_MEMORY}"]
    found += [_SUMMARY] * (not settings)
    found += [_FREE_MARGINAL] * _is_untrusted(experiment)
    found += [premise for name, premise in _WITH_TOLERANCE.items() if name in tolerances]
    if experiment["laser"]:
        found.append(
            "Each pulse has a random phase, and only its photon number tells its intensity."
        )
        if "distributions" in experiment["laser"] | experiment["laser"].get("bob", {}):
            found.append("The photon numbers have exactly the distributions that are stated.")
    if settings := receiver_of(experiment):
        cross = _CROSS_CLICKS[settings.outcomes] if settings.receiver == "passive" else ""
        found += [_RECEIVERS[settings.receiver] + cross, _DOUBLE_CLICKS]
    elif tolerances.get("efficiency_ratio", 1) < 1 or tolerances.get("dark_count_spread", 0) > 0:
        hides = enumerate(experiment["detectors"]["hides"])
        found += [_FLAGS] + (
            [_HIDES.format(y, [int(z) for z in later]) for y, later in hides if later] or [_OWN]
        )
    elif len(experiment["bob"].get("choices", ())) > 1:
        found.append(_RECEIVERS["active"])
    if not settings and (unseen := named_none(experiment)):
        found.append(f'The symbol "none" counts exactly Bob\'s last outcome, number {unseen[0]}.')
    if experiment["limits"]:
        found.append(
            "The constraints in the file hold in every round, whatever Eve sends. Those that qdds "
            "makes for threshold detectors say how often several photons cause several clicks, and "
            "hold if the splitter and the detectors are as described."
        )
    if experiment.get("stray"):
        found.append(
            f"Dark counts that the POVM leaves out touch at most {exactly(experiment['stray'])} "
            "of the rounds."
        )
    return found


def _is_untrusted(experiment: dict[str, Any]) -> bool:
    """Tell whether Alice measures, and nothing but its trace constrains her marginal."""
    marginal = experiment["alice"].get("marginal") if "povm" in experiment["alice"] else None
    return marginal is not None and len(marginal["re"][0]) == 1


def described(experiment: dict[str, Any]) -> list[str]:
    """Return a line each on the source, the receiver and any settings of a checked experiment."""
    ranges = f"Tolerances: {tolerances_of(experiment.get('tolerances', {}))}"
    if "twin_field" in experiment:
        scope = " (decoys only: the key pulses are exact)" * bool(experiment.get("tolerances"))
        return [*twin_settings.described(experiment), ranges + scope]
    laser, bob = experiment["laser"], experiment["bob"]
    source = source_of(laser) if laser else "single photons or qubits (not valid for a laser)"
    if _is_untrusted(experiment):
        source = "untrusted, with one system of its POVM's size for each party"
    values = {"test_fraction": exactly(experiment["symbols"]["test_fraction"])}
    if settings := settings_of(experiment):
        receiver = settings.receiver + ", with cross clicks counted" * ("+" in settings.outcomes)
        values = {"p_z": exactly(settings.p_z), "p_z_bob": exactly(settings.p_z_bob)} | values
        states = "BB84"
        if settings.pairs:
            source, states = "entangled pairs, in any state that Eve likes", "BBM92"
            receiver += ", for both parties"
    else:
        optics, alice = optics_of(experiment), experiment["alice"]
        receiver = _receiver(bob, optics)
        shares = {"p_z": optics.p_z, "p_z_bob": optics.p_z_bob}
        read = {name: f"{share:.9g}" for name, share in shares.items() if share is not None}
        if stated := receiver_of(experiment):
            read["p_z_bob"] = exactly(stated.p_z_bob)
        values = read | values
        states = f"Alice measures the file's POVM of {len(alice.get('povm', ()))} outcomes"
        if "states" in alice:
            states = f"Alice sends {len(alice['states'])} states, {states_of(alice)}"
    listed = ", ".join(f"{name} = {value}" for name, value in values.items())
    if flip := experiment["flip"]:
        listed += (
            f"; each key bit is flipped in secret, with the probability flip = {exactly(flip)}"
        )
    lines = [f"Source: {source}", f"Receiver: {receiver}", f"Settings: {states}, with {listed}"]
    if count := len(experiment["limits"]):
        lines.append(f"Constraints on Eve: {count}, added by the file and not derived here")
    return [*lines, ranges]


def _receiver(bob: dict[str, Any], optics: Optics) -> str:
    if "results" in bob:
        return f"an untrusted relay with {int(bob['results'])} results; Bob sends {states_of(bob)}"
    text = f"the file's POVM, with {len(bob['povm'])} outcomes"
    if optics.dark_counts:
        darks = dict.fromkeys(f"{own:.6g}" for own in optics.dark_counts)
        ports = f"{len(optics.dark_counts)} ports"
        if optics.p_z_bob:
            in_z = "2 time bins of one detector" if optics.time_bins else "2 ports"
            ports = f"{in_z} in Z and {len(optics.dark_counts) - 2} in X"
        return f"passive, with {ports}, and dark_count = {' or '.join(darks)} ({text})"
    return f"{optics.receiver}; {text}" if optics.receiver else text


def tolerances_of(stated: dict[str, Any]) -> str:
    """List the tolerances that are stated."""
    listed = ", ".join(f"{name} = {stated[name]}" for name in IDEAL if name in stated)
    return listed or "none: the devices are taken to be exactly as described"


def indented(lines: Iterable[str]) -> list[str]:
    """Return lines as a verdict lists them under a heading."""
    return [f"        {line}" for line in lines]


def _shares(shares: float | list[float]) -> str:
    return ", ".join(f"{own:.15g}" for own in (shares if isinstance(shares, list) else [shares]))


def source_of(laser: dict[str, Any]) -> str:
    """Describe the light of one sender, or of two."""
    pairs = zip(laser["intensities"], laser["probabilities"], strict=True)
    listed = ", ".join(f"{mean} ({_shares(share)})" for mean, share in pairs)
    kind = "a photon source" if "distributions" in laser else "a laser"
    bob = f"; Bob's is {source_of(laser['bob'])}" if "bob" in laser else ""
    return f"{kind} at the intensities (and probabilities) {listed}{bob}"
