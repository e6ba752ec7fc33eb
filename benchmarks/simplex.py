"""Whole key rates with our simplex method for decoys, and with HiGHS in its place.

Run as `python -m benchmarks.simplex`. The two take turns, on one thread. A figure is the median of
the processor times, or of their ratios.
"""

import time
from unittest import mock

import numpy as np
from scipy import optimize, sparse

import qdds
from benchmarks.devices import TWO_LASERS
from benchmarks.timing import compiled_on_one_thread
from qdds.qkd.devices import yields

ROUNDS = 101


def by_highs(programs):
    """Solve the whole stack of programs in one call."""
    c, M, b, u = programs.widened(programs.rounding)
    box = np.c_[np.zeros(u.size), u.ravel()]
    found = optimize.linprog(c.ravel(), A_eq=sparse.block_diag(M), b_eq=b.ravel(), bounds=box)
    return found.eqlin.marginals.reshape(b.shape)


def timed(build, method):
    with mock.patch.object(yields, "best_multipliers", method):
        began = time.process_time()
        rate = qdds.key_rate(build()).lower
        return time.process_time() - began, rate


def main():
    print(f"{'':24}{'ours, ms':>10}{'HiGHS, ms':>11}{'ratio':>7}")
    methods = yields.best_multipliers, by_highs
    for name, build in TWO_LASERS.items():
        rounds = [[timed(build, method) for method in methods] for _ in range(ROUNDS)]
        seconds, rates = np.array(rounds).T
        np.testing.assert_allclose(*rates, rtol=1e-6)
        ours, theirs = 1e3 * np.median(seconds, axis=1)
        print(f"{name:24}{ours:10.1f}{theirs:11.1f}{np.median(seconds[1] / seconds[0]):7.1f}")


if __name__ == "__main__":
    with compiled_on_one_thread():
        main()
