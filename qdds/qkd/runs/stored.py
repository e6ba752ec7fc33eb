"""A saved plan, read back as a value once its scores are proved valid."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.faults import Detectors
from qdds.qkd.devices.sources import Decoy, Emission, PhotonSource, Source, as_source
from qdds.qkd.devices.tolerances import Tolerances
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.experiments import twin_run
from qdds.qkd.experiments.apparatus import Apparatus
from qdds.qkd.experiments.sifting import Announcement
from qdds.qkd.experiments.symbols import Symbols, kept_rounds
from qdds.qkd.proofs import experiment as stated
from qdds.qkd.proofs import files, sources
from qdds.qkd.proofs.balls import Unproved, precision
from qdds.qkd.proofs.certificate import Certificate
from qdds.qkd.proofs.names import as_name
from qdds.qkd.proofs.plan import require_claims
from qdds.qkd.proofs.premises import premises
from qdds.qkd.proofs.settings import receiver_of, settings_of
from qdds.qkd.proofs.verifier import PRECISIONS, verify
from qdds.qkd.runs.settings import naming
from qdds.qkd.settings import clock, inefficiency, number
from qdds.qkd.tradeoff.direct import DirectTable
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.fit import nearest
from qdds.qkd.tradeoff.plan import ScoreTable
from qdds.qkd.tradeoff.programme import Programme
from qdds.qkd.tradeoff.schedule import SlotTables, Span

AnyTable = TypeVar("AnyTable", bound=ScoreTable)
Slots = TypeVar("Slots", bound=SlotTables)


def read_plan(
    kind: type[AnyTable], over_slots: type[Slots], direct: dict[str, type[DirectTable]], path: Any
) -> Any:
    """Return the plan in a file, of any version, as its class. `direct` has some by format."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}")
    try:
        content = files.load(Path(path).expanduser())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with naming(str(path)):
        if not isinstance(content, dict) or content.get("format") not in (
            files.PLAN.name,
            files.SLOTS.name,
            *direct,
        ):
            raise InputError("this is not a plan, as `qdds plan --out` writes one")
        if not (verdict := verify(content)):
            raise InputError(f"the plan is not valid: {verdict.reason}")
        try:
            if content["format"] == files.SLOTS.name:
                return _slots(kind, over_slots, content)
            if content["format"] in direct:
                return direct[content["format"]].loaded(content)
            return _plan(kind, content)
        except (KeyError, TypeError, AttributeError, IndexError, Unproved) as error:
            raise InputError(f"the plan's notes are malformed: {error}") from None


def _slots(kind: type[AnyTable], over_slots: type[Slots], content: dict[str, Any]) -> Slots:
    notes, tables, sizes = dict(content["notes"]), {}, []
    own = notes.pop("slots")
    for at, slot in enumerate(content["problem"]["slots"]):
        sizes.append(int((slot["plan"] or slot)["signals"]))
        if slot["plan"]:
            parts = own[at]["claim"], slot["plan"], content["proof"]["slots"][at]
            with precision(PRECISIONS[0]):
                require_claims(own[at]["claim"], slot["plan"])
            tables[at] = _plan(
                kind, files.document(files.PLAN, *parts) | {"notes": own[at]["notes"]}
            )
    spans, tuned = [Span(*span) for span in notes.pop("schedule")], dict(notes.pop("tuned"))
    return over_slots(tables, sizes, tuned, spans, {name: str(n) for name, n in notes.items()})


def _plan(kind: type[AnyTable], content: dict[str, Any]) -> AnyTable:
    problem, claim, notes = content["problem"], content["claim"], dict(content["notes"])
    programme = _programme(problem["experiment"], np.array(problem["frequencies"], float))
    size = RunSize(int(problem["signals"]), problem["secrecy"], problem["correctness"])
    return kind(
        programme,
        _devices(problem["experiment"]),
        size,
        problem["alpha"],
        np.array(problem["scores"], float),
        nearest(programme, size.signals),
        claim["entropy"],
        problem["leak"],
        inefficiency(notes.pop("f")),
        claim["rate"],
        number(notes.pop("upper"), "upper"),
        premises(problem["experiment"]),
        Certificate({name: part for name, part in content.items() if name != "notes"}),
        tuned=dict(notes.pop("tuned", {})),
        planned_from=frozenset(notes.pop("planned_from", ())),
        clock_rate=clock(notes.pop("clock_rate", None)),
        notes={name: str(note) for name, note in notes.items()},
    )


def _devices(entry: dict[str, Any]) -> BB84 | None:
    if "twin_field" in entry:
        return None
    settings, laser = settings_of(entry), entry["laser"]
    if settings is None or entry.get("stray") or (laser and np.ndim(laser["intensities"]) > 1):
        return None
    tolerances = Tolerances(**entry.get("tolerances", {}))
    devices = BB84(*settings[:3], tolerances=tolerances, pairs=settings.pairs)
    if not laser:
        return devices
    means, shares = (tuple(map(float, laser[name])) for name in ("intensities", "probabilities"))
    cutoff = int(laser["photon_cutoff"])
    return replace(devices, intensities=means, probabilities=shares, photon_cutoff=cutoff)


def _programme(entry: dict[str, Any], frequencies: Array) -> Programme:
    """Take the experiment from the verifier's reader, and round its balls."""
    if "twin_field" in entry:
        twins, ranges = TwinLasers.stated(entry["twin_field"]), entry.get("tolerances", {})
        parts = twins, Tolerances(**ranges), twin_run.symbols_of(twins)
        return Programme.of_parts(twin_run.bits().apparatus, *parts, frequencies)
    with precision(PRECISIONS[0]):
        devices = stated.read_devices(entry)
        emissions = [
            Emission(kind, *(np.array(end, float).T.clip(0) for end in ends))  # type: ignore[arg-type]
            for kind, *ends in stated.read_pulses(entry, devices)
        ]
    apparatus, listed = _apparatus(devices, _detectors(entry)), entry["symbols"]
    symbols = Symbols(
        list(map(as_name, listed["names"])),
        listed["test_fraction"],
        np.array(listed["tested"], int),
        np.array(listed["keyed"], int),
        kept_rounds(apparatus),
    )
    tolerances = Tolerances(**entry.get("tolerances", {}))
    lasers = list(map(_source, sources.senders(entry["laser"])))
    source = as_source(lasers, len(lasers)) if lasers else None
    return Programme.of_parts(apparatus, source, tolerances, symbols, frequencies, emissions)


def _source(entry: dict[str, Any]) -> Source:
    kind = PhotonSource if "distributions" in entry else Decoy
    light = entry.get("distributions", entry["intensities"])
    return kind(light, entry["probabilities"], entry["photon_cutoff"])


def _detectors(entry: dict[str, Any]) -> Detectors | None:
    if settings := receiver_of(entry):
        return Detectors(settings.receiver, settings.p_z_bob)
    if not (flags := entry.get("detectors")):
        return None
    return Detectors("flags", hides=tuple(tuple(map(int, later)) for later in flags["hides"]))


def _apparatus(devices: stated.Devices, detectors: Detectors | None) -> Apparatus:
    limits = [np.add(limit["re"], 1j * np.array(limit.get("im", 0))) for limit in devices.limits]
    source = np.real_if_close(np.array(devices.source.tolist(), complex))
    return Apparatus(
        _rows(devices.alice),
        _rows(devices.bob),
        None if devices.senders else source,
        [outcomes for _, outcomes in devices.choices],
        [Announcement((None, None), values) for values in devices.kept],
        float(devices.flip),
        list(map(np.real_if_close, limits)),
        list(map(_rows, devices.senders)),
        _rows(devices.empty) if devices.empty else None,
        detectors,
    )


def _rows(operators: list[stated.Kets]) -> list[Array]:
    rows = np.array([ket.entries() for kets in operators for ket in kets], complex)
    return np.split(np.real_if_close(rows), np.cumsum(list(map(len, operators)))[:-1])
