"""What tolerances and slots add to a plan's time. Run as `python -m benchmarks.tolerances`."""

from functools import partial

import numpy as np
import pandas as pd

import qdds
from benchmarks.key_lengths import seconds
from qdds.protocols import active_decoy_bb84

LINK = dict(dark_count=5e-7, error=0.005, f=1.16)
RANGES = dict(
    intensity_tolerance=0.03,
    efficiency_ratio=0.95,
    dark_count_spread=1e-7,
    intensity_offset=1e-4,
    angle_tolerance=0.035,
    infidelity=1e-6,
)


def planned(names):
    problem = active_decoy_bb84(20, **LINK, **{name: RANGES[name] for name in names})
    return qdds.plan_key(problem, 1e10)


def tolerances():
    """Time each tolerance, the first three, and all, in plans with none."""
    unit, ideal = seconds(partial(planned, ()), 9), planned(()).length
    print(f"a plan with no tolerance: {unit:.3f} s")
    for names in [*([name] for name in RANGES), list(RANGES)[:3], list(RANGES)]:
        spent, kept = seconds(partial(planned, names), 3), planned(names).length / ideal
        print(f"{', '.join(names)}: {spent / unit:.1f} plans, and {kept:.1%} of the key")


def passes():
    """Time a tuned pass beside a tuned link of its mean loss, and with ten times its rows."""
    table = pd.read_csv("data/simulated_pass.csv", comment="#")
    times = np.linspace(*table.time_s.iloc[[0, -1]], 10 * len(table))
    fine = pd.DataFrame({"time": times, "loss_db": np.interp(times, table.time_s, table.loss_db)})
    mean = -10 * np.log10(np.mean(10 ** (-table.loss_db / 10)))
    for further in (0, 10):
        over, fixed = {"loss_db": [mean + further]}, LINK | {"signals": 1e8 * len(table)}
        link = seconds(partial(qdds.scan, active_decoy_bb84, over, fixed, optimize="auto"), 3)
        coarse, many = (
            seconds(partial(qdds.plan_pass, active_decoy_bb84, t, 1e8, loss_db=further, **LINK), 3)
            for t in (table, fine)
        )
        print(
            f"{further} dB more: {coarse / link:.1f} links; ten times the rows: {many / coarse:.2f}"
        )


if __name__ == "__main__":
    tolerances()
    passes()
