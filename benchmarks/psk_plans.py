"""A QPSK plan beside its asymptotic rate: `python -m benchmarks.psk_plans`.

Both sides include building the problem, and the plan its proof in ball arithmetic. They run in
turn, warm and on one thread.
"""

import numpy as np

import qdds
from benchmarks.plans import timed
from benchmarks.timing import compiled_on_one_thread


def qpsk():
    return qdds.protocols.dmcv_no_cutoff(10, 0.01, 0.75)


def in_asymptotic_rates(signals, rounds=5, **choices):
    def ours():
        return qdds.plan_key(qpsk(), signals, **choices)

    pairs = [(timed(ours)[0], timed(lambda: qdds.key_rate(qpsk()))[0]) for _ in range(rounds)]
    (seconds, unit), plan = np.median(pairs, axis=0), ours()
    assert plan.rate > 0 and qdds.verify(plan)
    print(
        f"{signals:.0e} signals, {'given' if choices else 'tuned'} alpha: rate {plan.rate:.4f}, "
        f"test_fraction {plan.test_fraction:.3f}, {seconds:.2f} s, "
        f"{seconds / unit:.1f} asymptotic rates"
    )


def main():
    with compiled_on_one_thread():
        in_asymptotic_rates(1e10, alpha=1 + 1.4e-6)
        for signals in (1e6, 1e7, 1e8, 1e9, 1e10, 1e12):
            in_asymptotic_rates(signals)


if __name__ == "__main__":
    main()
