"""A CHSH test's plan beside a decoy plan: `python -m benchmarks.bell_plans`.

Both sides include building the problem and making the scores valid. They run in turn, warm and on
one thread.
"""

import numpy as np

import qdds
from benchmarks.plans import decoy_plan, timed
from benchmarks.timing import compiled_on_one_thread

CHOICES = {
    "given alpha and test_fraction": {"alpha": 1.00037, "test_fraction": 0.03},
    "given alpha": {"alpha": 1.00037},
    "both tuned": {},
}


def in_decoy_plans(name, choices, rounds=15):
    def ours():
        return qdds.plan_key(qdds.protocols.di_chsh(2.64, 0.018), 1.5e6, **choices)

    pairs = [(timed(ours)[0], timed(lambda: decoy_plan(1e9))[0]) for _ in range(rounds)]
    seconds, unit = np.median(pairs, axis=0)
    assert ours().rate > 0 and qdds.verify(ours())
    print(f"{name:32}{1e3 * seconds:6.1f} ms {seconds / unit:6.2f} decoy plans at a given alpha")


def main():
    with compiled_on_one_thread():
        for name, choices in CHOICES.items():
            in_decoy_plans(name, choices)


if __name__ == "__main__":
    main()
