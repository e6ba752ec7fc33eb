"""What a plan fixes, against which the settings of a table and of the options are held.

A setting is refused unless the plan is known to hold for its value. So none is passed over.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.formats.text import shown
from qdds.qkd.cv.plan import PskTable
from qdds.qkd.devices.tolerances import Tolerances
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.proofs.optics import optics_of
from qdds.qkd.proofs.settings import receiver_of
from qdds.qkd.proofs.sources import senders
from qdds.qkd.runs import twin_field
from qdds.qkd.runs.scorer import label
from qdds.qkd.runs.settings import ANY, Between, checked, require_fixed
from qdds.qkd.runs.values import PAIRS, Laser, Stated
from qdds.qkd.tradeoff.direct import DirectTable
from qdds.qkd.tradeoff.plan import ScoreTable

_OF_LASERS = ("intensities", "probabilities")
_FORECAST: Mapping[str, Any] = dict.fromkeys(("dark_count", "encoding", "angle"), ANY)
"""What no proof rests on, if the detectors are standard or are Eve's."""


def stated_by(plan: ScoreTable) -> Stated:
    """Return a plan's settings."""
    fixed: dict[str, Any] = {"secrecy": [plan.secrecy], "correctness": [plan.correctness]}
    stated = Stated(signals=plan.signals, test_fraction=float(plan.test_fraction))
    if isinstance(plan, PskTable):
        link = plan.link.entry()
        names = ("amplitude", "detector_efficiency", "electronic_noise", "postselection")
        fixed |= {name: [float(link[name])] for name in names}
        fixed |= {"constellation": [f"psk{link['points']}"], "source": ["laser"]}
        return replace(stated, fixed=fixed)
    if isinstance(plan, DirectTable):
        return replace(stated, fixed=fixed | {**_FORECAST})

    entry, lasers = plan.proof.content["problem"]["experiment"], _lasers(plan)
    source = "pairs" if plan.devices and plan.devices.pairs else "single_photon"
    fixed["source"] = ["laser"] if lasers else PAIRS if source == "pairs" else [source]
    stated = replace(stated, source="auto" if lasers else source, lasers=lasers)
    if isinstance(twins := plan.programme.source, TwinLasers):
        fixed |= {**_FORECAST, "p_key": [twins.p_key], "lossless": [False]}
        stated = replace(stated, p_key=twins.p_key)
    else:
        fixed |= _of_devices(entry, plan)
        for name in _OF_LASERS:
            if len(each := {getattr(laser, name) for laser in lasers}) == 1:
                fixed[name] = [*each]
    stated = replace(stated, flip=float(entry.get("flip", 0)), fixed=fixed)
    if (own := plan.devices) is None:
        examples = ", ".join(shown(label(name)) for name in plan.names[:3])
        return replace(stated, symbols=examples)
    stated = replace(stated, p_z=own.p_z, p_z_bob=own.p_z_bob, receiver=own.receiver)
    shares = own.probabilities if lasers else ()
    return replace(stated, intensities=own.intensities, probabilities=shares)


def _of_devices(entry: dict[str, Any], plan: ScoreTable) -> dict[str, Any]:
    """Return the values for which Alice's states and Bob's measurement hold."""
    optics, fixed = optics_of(entry), dict[str, Any]()
    for name in ("p_z", "p_z_bob", "receiver"):
        if (value := getattr(plan.devices or optics, name)) is not None:
            fixed[name] = [value]
    if receiver_of(entry) or "results" in entry["bob"]:
        fixed |= _FORECAST
    if receiver_of(entry) and optics.receiver == "passive":
        fixed["receiver"].append("active")  # Its scores are valid for both.
    if darks := optics.dark_counts:
        fixed["dark_count"] = Between(min(darks), max(darks) + plan.tolerances.dark_count_spread)
    if darks and optics.p_z_bob:
        fixed |= {"x_detectors": [len(darks) - 2.0], "z_detectors": [2.0 - optics.time_bins]}
        fixed["encoding"] = ["time_bin"] if optics.time_bins else ["polarisation", "polarization"]
    has_no_loss = plan.programme.apparatus.bob[0].shape[1] == 2
    return fixed | {"lossless": ANY if plan.devices and plan.devices.pairs else [has_no_loss]}


def _lasers(plan: ScoreTable) -> list[Laser]:
    """Return each sender's laser, or one for each state if it differs by state."""
    if isinstance(plan.programme.source, TwinLasers):
        return twin_field.lasers_of(plan.programme.source)
    laser = plan.proof.content["problem"]["experiment"]["laser"]
    found = []
    for at, own in enumerate(senders(laser)):
        by_state = (np.atleast_2d(np.transpose(own[name])) for name in _OF_LASERS)
        for state in np.stack(np.broadcast_arrays(*by_state), axis=2).tolist():
            pairs = sorted(state, reverse=True)
            intensities, shares = zip(*pairs, strict=True)
            found.append(Laser(intensities, shares, "ab"[at] if "bob" in laser else ""))
    return found


def require_options(plan: ScoreTable, given: Stated) -> None:
    """Refuse every option beside counts by symbol that the plan does not hold for."""
    options = checked(given).options()
    options.pop("signals", None)  # The counts are held against it.
    if options.pop("double_clicks", None) == "discarded":
        raise InputError("double clicks that were discarded leave no key; give each a random bit")
    require_covered(plan, Tolerances(**options.pop("tolerances", {})))
    fixed = stated_by(plan).fixed or {}
    for name, value in options.items():
        require_fixed(fixed, name, value)


def require_covered(plan: ScoreTable, stated: Tolerances) -> None:
    """Refuse tolerances that are wider than the plan's, whose intensities may be in any order."""
    source, own = plan.programme.source, plan.tolerances
    if plan.devices:
        plan.devices.require_honoured(stated)
    means = source.ranged if source else np.ones(1)
    own.in_order(means.argsort()[::-1].tolist()).require_covers(stated, len(means))
