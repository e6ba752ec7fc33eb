"""Key lengths: scoring beside planning, ten times the blocks, and what having no plan costs.

Run as `python -m benchmarks.key_lengths`. Times are CPU seconds.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import qdds
from data.simulate_counts import HEADER, P_Z, SIGNALS, lines_of, sifted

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
