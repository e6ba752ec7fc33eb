"""A measured run, with its own states, detectors and intensities, as a user would write it."""

import inspect
import json

import numpy as np
import pandas as pd
import pytest

import qdds


def tabletop_key(folder):
    sheet = json.loads((folder / "tabletop_devices.json").read_text())
    rows = pd.read_csv(folder / "tabletop_counts.csv", comment="#")
    kets, ports = (sheet[n]["re"] + 1j * np.array(sheet[n]["im"]) for n in ("states", "detectors"))
    amplitude = np.linalg.norm(ports, 2)  # The loss that all light has belongs to the channel.
    arms = [np.outer(port.conj(), port) for port in ports / amplitude]
    bob = qdds.devices.flag_states([*arms, np.eye(2) - sum(arms)], unmonitored=[4])
    sent = np.array([[121, 121, 2], [2, 2, 2], [2, 2, 2]]) / 256
    sifting = {"alice_announces": "ZZX", "bob_announces": "ZZXX+-", "key": [0, 1, 0]}
    bb84 = qdds.Protocol(states=kets, probabilities=sent.sum(0), bob=bob, keep=["ZZ"], **sifting)
    laser = qdds.Decoy(rows.intensity.to_numpy()[2:].reshape(3, 3), sent / sent.sum(0))
    link = qdds.devices.Link(-20 * np.log10(amplitude), dark_count=3e-5)
    within = qdds.Tolerances(intensity_offset=[0, 0, 1e-3], dark_count_spread=5e-5)
    problem = link.problem(bb84, 1.16, decoy=laser, key_intensities=[0], tolerances=within)
    plan = qdds.plan_key(problem, sheet["signals"], test_fraction=2 / 121)

    single, none = rows[["0001", "0010", "0100", "1000"]].to_numpy(), rows["0000"]
    seen = np.c_[single, rows.iloc[:, 3:].sum(axis=1) - single.sum(1) - none, none]
    seen[2:4, 2:] += seen[:2, 2:]  # Key rounds that are sifted out are tests too.
    counts = {("test", x, y, k): n for (k, x, y), n in np.ndenumerate(seen[2:].reshape(3, 3, 6))}
    leak = -1.16 * ((raw := seen[:2, :2]) * np.log2(raw / raw.sum(0))).sum()
    return plan.key_length(counts | {("key", "Z", "Z", 0): raw.sum()}, int(leak))


def test_the_tabletop_run_gives_a_verified_key_in_under_25_lines(shared):
    if not (shared / "laboratories/tabletop_counts.csv").is_file():
        pytest.skip("../shared/laboratories is absent")
    key = tabletop_key(shared / "laboratories")
    assert key.length >= 2e6 and qdds.verify(key.certificate).length == key.length
    assert len(inspect.getsourcelines(tabletop_key)[0]) < 25
