"""Key lengths: scoring beside planning, many blocks, and what no plan or a splitter costs.

Run as `python -m benchmarks.key_lengths`. Times are CPU seconds.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import qdds
from qdds.qkd.devices.links import split_gains, switched_gains
from tutorials.simulate_counts import (
    HEADER,
    INTENSITIES,
    P_Z,
    PROBABILITIES,
    SIGNALS,
    lines_of,
    sifted,
)

LOSS, ERROR, LEAK = 27, 0.005, 90_000


def seconds(work, repeats):
    """Return the least time of several calls."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def written(path, blocks, random):
    """Save that many blocks of a steady link."""
    runs = (lines_of(sifted(LOSS, ERROR, random)) for _ in range(blocks))
    rows = (f"{block},{line}" for block, lines in enumerate(runs) for line in lines)
    path.write_text("\n".join([f"block,{HEADER}", *rows]))
    return path


def expected_counts(gains_of, loss_db, signals):
    """Return the table that a receiver with those gains expects."""
    light = 10 ** (-loss_db / 10) * INTENSITIES
    z, z_errors, x, x_errors, cross = gains_of(light, 6e-7, ERROR, P_Z)
    gains = {
        "z_detections": P_Z * z,
        "z_errors": P_Z * z_errors,
        "x_detections": (1 - P_Z) * x,
        "x_errors": (1 - P_Z) * x_errors,
        "cross_clicks": cross,
    }
    counts = pd.DataFrame(gains).mul(signals * PROBABILITIES, axis=0).round().astype(int)
    return counts.assign(intensity=INTENSITIES, probability=PROBABILITIES)


def receivers():
    """Plan the same link with each kind of receiver."""
    for loss_db, signals in ((27, SIGNALS), (10, 10**11)):
        switched = expected_counts(switched_gains, loss_db, signals)
        split = expected_counts(split_gains, loss_db, signals)
        cases = {
            "active": (switched.drop(columns="cross_clicks"), "active"),
            "passive": (split.drop(columns="cross_clicks"), "passive"),
            "passive, with cross clicks": (split, "passive"),
        }
        for name, (table, receiver) in cases.items():
            plan = qdds.plan_from_counts(table, signals, p_z=P_Z, receiver=receiver)
            print(f"{loss_db} dB, {signals:.0e} pulses, {name}: {plan.length} bits")


def main(folder):
    random = np.random.default_rng(11)
    problem = qdds.protocols.active_decoy_bb84(LOSS, dark_count=6e-7, error=ERROR, f=1.16)
    plan = qdds.plan_key(problem, SIGNALS)
    planning = seconds(lambda: qdds.plan_key(problem, SIGNALS), 8)
    print(f"planning: {planning * 1e3:.0f} ms")

    counts = {name: round(share * SIGNALS) for name, share in plan.frequencies.items()}
    one = written(folder / "one.csv", 1, random)
    for name, source in (("a dict", counts), ("a file", one)):
        scoring = seconds(lambda source=source: plan.key_length(source, LEAK), 50)
        print(f"scoring {name}: {scoring * 1e3:.2f} ms, {scoring / planning:.2%} of planning")

    # Both spans are equally long and take turns, or the shorter would catch the quiet moments.
    files = {blocks: written(folder / f"{blocks}.csv", blocks, random) for blocks in (1000, 10_000)}
    times = dict.fromkeys(files, 0.0)
    for _ in range(3):
        for blocks, file in files.items():
            began = time.process_time()
            for _ in range(10_000 // blocks):
                plan.key_length(file, LEAK)
            times[blocks] += (time.process_time() - began) * blocks / 30_000
    for blocks, spent in times.items():
        print(f"{blocks} blocks: {spent:.2f} s, each {spent / blocks / planning:.2%} of planning")
    print(f"ten times the blocks: {times[10_000] / times[1000]:.1f} times the time")

    kept = []
    for _ in range(20):
        file = written(one, 1, random)
        unplanned = qdds.key_length(file, LEAK, signals=SIGNALS, p_z=P_Z, receiver="active")
        kept.append(unplanned.length / plan.key_length(file, LEAK).length)
    print(f"with no plan, 20 runs keep {min(kept):.1%} to {max(kept):.1%} of the planned length")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
    receivers()
