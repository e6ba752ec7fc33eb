"""Time sparse CVXPY models beside Clarabel.

    python -m benchmarks.sparse_models MODELS.py [--seed 0] [NAME ...]

The file lists in `MODELS` functions that take a NumPy generator and return a CVXPY problem. Times
are CPU seconds on one thread, warm, the best of three. A solver's time runs from CVXPY's conic data
to its answer, with all its own setup. The last column adds CVXPY's translation to both times.
"""

import argparse
import runpy
import time
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks.library import geometric_mean
from benchmarks.timing import compiled_on_one_thread
from qdds.cvxpy import QDDS

REPEATS = 3


class Timing(NamedTuple):
    solver: float
    whole: float
    iterations: int
    value: float


def timed(problem, solver):
    began = time.process_time()
    data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    translated = time.process_time()
    answer = chain.solve_via_data(problem, data)
    solved = time.process_time()
    problem.unpack_results(answer, chain, inverse)
    whole = time.process_time() - began
    assert problem.status == cp.OPTIMAL, (solver, problem.status)
    return Timing(solved - translated, whole, problem.solver_stats.num_iters, problem.value)


def compare(model, seed):
    """Print a model's line, and return its two ratios."""
    rounds = [
        [timed(model(np.random.default_rng(seed)), solver) for solver in (QDDS(), cp.CLARABEL)]
        for _ in range(REPEATS)
    ]
    ours, theirs = map(min, zip(*rounds, strict=True))
    assert abs(ours.value - theirs.value) <= 1e-6 * (1 + abs(theirs.value)), (ours, theirs)
    ratios = theirs.solver / ours.solver, theirs.whole / ours.whole
    print(
        f"{model.__name__:20} {ours.solver:8.4f} {ours.iterations:5} {theirs.solver:8.4f} "
        f"{theirs.iterations:5} {ratios[0]:7.2f}x {ratios[1]:9.2f}x",
        flush=True,
    )
    return ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="a Python file that defines MODELS")
    parser.add_argument("names", nargs="*", help="only these models")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    models = runpy.run_path(options.file)["MODELS"]
    models = [model for model in models if model.__name__ in options.names or not options.names]
    if not models:
        parser.error("no model has such a name")
    print(f"{'model':20} {'qdds':>8} steps Clarabel steps {'speed':>8} with CVXPY")
    with compiled_on_one_thread():
        solver, whole = zip(*(compare(model, options.seed) for model in models), strict=True)
    for title, summary in (("geometric mean", geometric_mean), ("worst", min)):
        print(f"{title:50} {summary(solver):7.2f}x {summary(whole):9.2f}x")


if __name__ == "__main__":
    main()
