"""Key rates beside QICS: `python -m benchmarks.key_rates`.

Our times include building the problem and bounding the answer. QICS's include neither building the
problem nor dropping its dependent rows. Both run warm, on one thread, at default tolerances.

`--dmcv` adds cutoff 10 beside QICS, which takes QICS minutes.
"""

import argparse
import time
from functools import partial

import numpy as np

import qdds
from benchmarks.qics_key_rate import qics_key_rate
from benchmarks.timing import compiled_on_one_thread
from qdds import protocols

SMALL = [
    ("bb84", partial(protocols.bb84, 0.05)),
    ("bb84_lossy, 10 dB", partial(protocols.bb84_lossy, 10, 0.04, 0.05)),
    ("bb84_lossy, 30 dB", partial(protocols.bb84_lossy, 30, 0.04, 0.05, 0.9)),
    ("bb84_lossy, 10 dB, no noise", partial(protocols.bb84_lossy, 10)),
]
dmcv = partial(protocols.dmcv, 60, 0.05, 0.35)


def timed(build, clock=time.perf_counter):
    start = clock()
    result = qdds.key_rate(build())
    seconds = clock() - start
    assert result.upper - result.lower <= 1e-6 * (result.upper + result.leak), result
    return result, seconds


def compare(name, build, rounds):
    """Alternate the two solvers, so that both meet the same machine, and report medians."""
    problem, ours, theirs = build(), [], []
    for _ in range(rounds):
        peer = qics_key_rate(problem)
        theirs.append(peer.seconds)
        for _ in range(5):
            result, seconds = timed(build)
            ours.append(seconds)
    # QICS's tolerance is absolute, and it has no interior to work in when there is no noise.
    assert abs(peer.rate - result.lower) < 1e-5, (name, peer, result)
    ours, theirs = np.median(ours), np.median(theirs)
    print(
        f"{name:30}{1e3 * ours:10.2f}{1e3 * theirs:11.1f}{theirs / ours:8.1f}"
        f"{result.iterations:7}{peer.iterations:6}  {peer.status}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dmcv", action="store_true", help="add the large problems")
    arguments = parser.parse_args()
    with compiled_on_one_thread():
        for build in (*(build for _, build in SMALL), partial(dmcv, 2)):
            timed(build)
            qics_key_rate(build())
        print(f"{'':30}{'qdds, ms':>10}{'QICS, ms':>11}{'ratio':>8}{'iterations':>13}")
        for name, build in SMALL:
            compare(name, build, rounds=15)
        if arguments.dmcv:
            timed(partial(dmcv, 10))  # A larger problem uses other kernels.
            compare("dmcv, cutoff 10", partial(dmcv, 10), rounds=1)


if __name__ == "__main__":
    main()
