"""Lasers beside single photons, and a leaky source beside QICS: `python -m benchmarks.devices`.

Our times include building the problem, its decoy bounds and the bound on the answer. QICS's include
only its solve. The two sides of each ratio run in turn, warm and on one thread.
"""

import time
from functools import partial

import numpy as np

from benchmarks.key_rates import timed
from benchmarks.qics_key_rate import qics_key_rate
from benchmarks.timing import compiled_on_one_thread
from qdds import protocols

SINGLE_PHOTONS = partial(protocols.bb84_lossy, 10, 0.04, 0.05)
PASSIVE = partial(protocols.decoy_bb84, 30, dark_count=1e-6)
ONE_LASER = {
    "active_decoy_bb84, 30 dB": partial(
        protocols.active_decoy_bb84, 30, dark_count=1e-6, error=0.01
    ),
    "decoy_bb84, 30 dB": PASSIVE,
    "  misaligned": partial(PASSIVE, misalignment=0.1),
    "  misaligned, p_z = 0.9": partial(PASSIVE, misalignment=0.1, p_z=0.9),
}
TWO_LASERS = {
    "twin_field, 60 dB": partial(protocols.twin_field, 60, 0.02, (0.1, 0.01, 0), 1e-8, 0.28),
    "decoy_mdi_bb84, 13 dB": partial(protocols.decoy_mdi_bb84, 13, dark_count=3e-6, error=0.015),
}
LEAKS = [(1e-2, 0), (1e-3, 10), (1e-6, 30), (1e-6, 40)]
ours = partial(timed, clock=time.process_time)


def lasers():
    print(f"{'':30}{'ms':>8}{'bb84_lossy, ms':>16}{'ratio':>8}")
    for name, build in (ONE_LASER | TWO_LASERS).items():
        rounds = [(ours(build)[1], ours(SINGLE_PHOTONS)[1]) for _ in range(21)]
        own, unit = 1e3 * np.median(rounds[1:], axis=0)
        print(f"{name:30}{own:8.1f}{unit:16.1f}{own / unit:8.1f}")


def leaks():
    print(f"\n{'trojan_bb84':30}{'ms':>8}{'QICS, ms':>16}{'speed':>8}  QICS's rate over ours")
    for leakage, loss_db in LEAKS:
        build, rounds = partial(protocols.trojan_bb84, leakage, loss_db, 0.04), []
        for _ in range(6):
            problem, start = build(), time.process_time()
            peer, between = qics_key_rate(problem), time.process_time()
            result, seconds = ours(build)
            rounds.append((seconds, min(peer.seconds, between - start)))
        own, theirs = 1e3 * np.median(rounds[1:], axis=0)
        print(
            f"{f'leakage {leakage:g}, {loss_db} dB':30}{own:8.1f}{theirs:16.1f}{theirs / own:8.1f}"
            f"  {peer.rate / result.lower:.6f} ({peer.status})"
        )


def main():
    with compiled_on_one_thread():
        lasers()
        leaks()


if __name__ == "__main__":
    main()
