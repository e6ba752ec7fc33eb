"""Large problems on two threads, beside one. Run it on a machine that is otherwise idle.

    python -m benchmarks.threads [PROBLEM_FILE ...]

Times are by the clock, warm, and the least of three runs that take turns.
"""

import sys
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import qdds
from benchmarks import relaxations
from benchmarks.capacities import random_state
from qdds.kernels import time_budget


def nearest_correlations(side):
    """The least D(X || Y) over tridiagonal Y with a unit diagonal."""
    X = side * random_state(np.random.default_rng(0), side).real
    terms = [qdds.sm2vec(relaxations.pair(side, i, i + 1).toarray()) for i in range(side - 1)]
    A = np.zeros((1 + 2 * side**2, side))
    A[0, 0], A[1 + side**2 :, 1:] = 1, np.transpose(terms)
    b = np.r_[0, X.ravel(), np.eye(side).ravel()]
    return qdds.Problem(np.eye(side)[0], [qdds.blocks.QRE(A, b)])


def calls():
    problems = {
        "max-cut, side 125": relaxations.max_cut(125),
        "max-cut, side 250": relaxations.max_cut(250),
        "max-cut, side 500": relaxations.max_cut(500),
        "theta, side 100": relaxations.theta(100),
        "theta, side 150": relaxations.theta(150, 15),
        "nearest correlations, side 100": nearest_correlations(100),
        "nearest correlations, side 150": nearest_correlations(150),
    }
    rho = random_state(np.random.default_rng(8), 64)
    solves = {name: partial(qdds.solve, problem) for name, problem in problems.items()}
    return solves | {"entanglement, 8 x 8": partial(qdds.entropy.entanglement, rho, (8, 8))}


def timed(call, threads):
    with threadpool_limits(threads):
        began = time.perf_counter()
        answer = call()
        seconds = time.perf_counter() - began
    assert getattr(answer, "status", "optimal") in ("optimal", "infeasible"), answer
    return seconds


def main(files):
    time_budget.waive()
    work = {file: partial(qdds.solve, qdds.read(file)) for file in files} or calls()
    print(f"{'':36}{'one':>9}{'two':>9}{'ratio':>7}")
    ratios = []
    for name, call in work.items():
        one, two = np.min([[timed(call, threads) for threads in (1, 2)] for _ in range(3)], axis=0)
        ratios.append(one / two)
        print(f"{name[-36:]:36}{one:7.3f} s{two:7.3f} s{one / two:7.2f}", flush=True)
    print(f"geometric mean {np.exp(np.mean(np.log(ratios))):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:])
