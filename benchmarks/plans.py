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
from qdds import devices, protocols

LINK = {"dark_count": 6e-7, "error": 0.005, "f": 1.16}
CHOICES = {"alpha": 1.01, "test_fraction": 0.1}
QUBITS = {
    "bb84_lossy, 10 dB": partial(protocols.bb84_lossy, 10, 0.04),
    "bb84_lossy, 10 dB, misaligned": partial(protocols.bb84_lossy, 10, 0.04, 0.05, 0.9),
    "b92": partial(protocols.b92, 1.4, 0.01),
}

KETS = dict(zip("HVDARL", [[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]], strict=True))
BASES = dict(zip("HVDARL", "ZZXXYY", strict=True))
OWN = {
    "BB84": ({"H": 0.4, "V": 0.4, "D": 0.1, "A": 0.1}, {"Z": 0.7, "X": 0.3}),
    "three states": ({"H": 0.4, "V": 0.4, "D": 0.2}, {"Z": 0.7, "X": 0.3}),
    "six states": (
        {"H": 0.35, "V": 0.35, "D": 0.1, "A": 0.1, "R": 0.05, "L": 0.05},
        {"Z": 0.6, "X": 0.25, "Y": 0.15},
    ),
}
"""How often Alice sends each state, and the share of the light that Bob gives each basis."""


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


def own_plan(sent, splitter):
    """Plan a passive decoy protocol from its description. Misalignment leaves it no symmetry."""
    states = {name: np.outer(ket, np.conj(ket)) / np.vdot(ket, ket) for name, ket in KETS.items()}
    seen = [name for name in KETS if BASES[name] in splitter]
    bob = [np.pad(splitter[BASES[name]] * states[name], (0, 1)) for name in seen]
    protocol = qdds.Protocol(
        states=[states[name] for name in sent],
        probabilities=list(sent.values()),
        bob=[*bob, np.diag([0, 0, 1])],
        alice_announces=[BASES[name] for name in sent],
        bob_announces=[*(BASES[name] for name in seen), "none"],
        keep=[("Z", "Z")],
        key=[at % 2 for at in range(len(sent))],
    )
    link = devices.Link(20, misalignment=0.05, depolarization=0.01, dark_count=6e-7)
    decoy = qdds.Decoy([0.5, 0.1, 0.001], [0.6, 0.25, 0.15])
    return qdds.plan_key(link.problem(protocol, f=1.16, decoy=decoy), 1e10)


def own_plans(rounds=5):
    def built_in():
        return qdds.plan_key(protocols.active_decoy_bb84(20, **LINK), 1e10)

    ratios = []
    for name, description in OWN.items():
        work = partial(own_plan, *description)
        assert qdds.verify(work().certificate)
        ours, unit = np.median([(timed(work)[0], timed(built_in)[0]) for _ in range(rounds)], 0)
        ratios.append(ours / unit)
        name = f"one's own passive decoys: {name}"
        print(f"{name:44}{1e3 * ours:8.1f} ms {ratios[-1]:6.1f} active_decoy_bb84 plans")
    print(f"{'their geometric mean':56}{np.exp(np.log(ratios).mean()):6.1f}")


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def true_vacuum(rounds=5):
    def plan(weakest):
        return qdds.plan_key(protocols.decoy_bb84(20, (0.5, 0.1, weakest), dark_count=6e-7), 1e10)

    works = partial(plan, 0), partial(plan, 1e-9)
    ours, unit = np.median([[timed(work)[0] for work in works] for _ in range(rounds)], axis=0)
    name, memory = "decoy_bb84 with an intensity of 0", np.divide(*map(peak_bytes, works))
    print(f"{name:44}{1e3 * ours:8.1f} ms {ours / unit:6.1f} plans with 1e-9, memory {memory:.1f}")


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
        own_plans()
        true_vacuum()
        for signals, loss_db in [(1e7, 20), (1e9, 30), (1e12, 46)]:
            name = f"all settings tuned, {signals:g} signals, {loss_db} dB"
            in_rates(name, partial(optimised, signals, loss_db), rounds=3)
        for signals in (1e6, 1e12, 1e18):
            peak = peak_bytes(partial(decoy_plan, signals))
            print(f"peak memory, {signals:g} signals: {peak} bytes")


if __name__ == "__main__":
    main()
