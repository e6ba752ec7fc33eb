"""Finite-key plans beside QICS and beside a key rate: `python -m benchmarks.plans`.

Our times include building the problem and making the table valid. QICS's include neither. The
two sides of each ratio run in turn, warm and on one thread. Times are of the processor.
"""

import time
import tracemalloc
from functools import partial

import numpy as np

import qdds
from benchmarks.qics_plan import qics_plan
from benchmarks.timing import compiled_on_one_thread
from qdds import protocols

LINK = {"dark_count": 6e-7, "error": 0.005, "f": 1.16}
CHOICES = {"alpha": 1.01, "test_fraction": 0.1}
QUBITS = {
    "bb84_lossy, 10 dB": partial(protocols.bb84_lossy, 10, 0.04),
    "bb84_lossy, 10 dB, misaligned": partial(protocols.bb84_lossy, 10, 0.04, 0.05, 0.9),
    "b92": partial(protocols.b92, 1.4, 0.01),
}


def timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def beside_qics(name, build, rounds=9):
    ours, theirs = [], []
    for _ in range(rounds):
        whole, peer = timed(lambda: qics_plan(build(), **CHOICES))
        theirs.append(min(peer.seconds, whole))
        for _ in range(3):
            seconds, plan = timed(lambda: qdds.plan_key(build(), 1e9, **CHOICES))
            ours.append(seconds)
    assert abs(peer.entropy - plan.entropy) < 1e-3 * plan.entropy, (name, peer, plan)
    assert qdds.verify(plan.certificate)
    ours, theirs = np.median(ours), np.median(theirs)
    print(f"{name:44}{1e3 * ours:8.1f} ms {theirs / ours:6.1f} times QICS's speed ({peer.status})")


def in_rates(name, work, rounds=9):
    def rate():
        return qdds.key_rate(protocols.bb84_lossy(10, 0.04, 0.05))

    ours, unit = np.median([(timed(work)[0], timed(rate)[0]) for _ in range(rounds)], axis=0)
    print(f"{name:44}{1e3 * ours:8.1f} ms {ours / unit:6.1f} bb84_lossy rates")


def decoy_plan(signals, alpha=1.001):
    return qdds.plan_key(protocols.active_decoy_bb84(30, **LINK), signals, alpha=alpha)


def twin_field_plans(rounds=21):
    run = {"decoys": (0.27, 0.06, 0), "probabilities": (0.13, 0.23, 0.64), "p_key": 0.88}

    def plan():
        link = protocols.twin_field(60, 0.024, dark_count=1e-8, misalignment=0.2838, f=1.16, **run)
        return qdds.plan_key(link, 1e11, alpha=1.00025)

    pairs = [(timed(plan)[0], timed(partial(decoy_plan, 1e9))[0]) for _ in range(rounds)]
    ours, unit = np.median(pairs, axis=0)
    name = "a twin-field plan at a given alpha"
    print(f"{name:44}{1e3 * ours:8.1f} ms {ours / unit:6.1f} decoy plans")


def optimised(signals, loss_db):
    fixed = {"signals": signals, **LINK}
    frame = qdds.scan(protocols.active_decoy_bb84, {"loss_db": [loss_db]}, fixed, "auto")
    assert frame["rate"][0] > 0


def main():
    with compiled_on_one_thread():
        for name, build in QUBITS.items():
            beside_qics(name, build)
        in_rates("a decoy plan at a given alpha", partial(decoy_plan, 1e9))
        in_rates("a decoy plan at the best alpha", partial(decoy_plan, 1e9, None))
        twin_field_plans()
        for signals, loss_db in [(1e7, 20), (1e9, 30), (1e12, 46)]:
            name = f"all settings tuned, {signals:g} signals, {loss_db} dB"
            in_rates(name, partial(optimised, signals, loss_db), rounds=3)
        for signals in (1e6, 1e12, 1e18):
            tracemalloc.start()
            decoy_plan(signals)
            print(f"peak memory, {signals:g} signals: {tracemalloc.get_traced_memory()[1]} bytes")
            tracemalloc.stop()


if __name__ == "__main__":
    main()
