"""Problems with many small blocks, in compiled steps beside interpreted ones.

Run as `python -m benchmarks.small_blocks [COUNT]`. Each block has a few variables of its own, and
shares one with the next. Times are of the processor, and the least of three.
"""

import sys
import time
from functools import partial
from unittest import mock

import numpy as np
from scipy import sparse

import qdds
from qdds import blocks
from qdds.kernels import time_budget
from qdds.kernels.packing import pack

IDENTITY = pack(np.eye(3), False)
FAMILIES = {
    "QE, side 3": (partial(blocks.QE, packed="real"), np.r_[1, IDENTITY]),
    "QRE, side 3": (partial(blocks.QRE, packed="real"), np.r_[1, IDENTITY, IDENTITY]),
    "MN, 2 x 3": (partial(blocks.MN, sizes=(2, 3)), np.r_[np.zeros(6), np.eye(2).ravel()]),
    "HB, degree 3": (
        lambda A, b: blocks.HB(A, b, *qdds.polynomials.elementary_symmetric(4, 3)),
        np.ones(4),
    ),
}


def chain(family, inside, count):
    """Return a random problem in a box, whose `count` blocks each hold `inside` at x = 0."""
    random, variables = np.random.default_rng(0), 2 * count + 1
    box = sparse.vstack([sparse.eye_array(variables), -sparse.eye_array(variables)])
    sets = [blocks.LP(box, np.ones(2 * variables))]
    for index in range(count):
        own = sparse.eye_array(3, variables, k=2 * index)
        sets.append(family(sparse.csr_array(random.normal(size=(len(inside), 3)) @ own), inside))
    return qdds.Problem(random.standard_normal(variables), sets)


def timed(problem):
    runs = []
    for _ in range(3):
        began = time.process_time()
        solution = qdds.solve(problem)
        runs.append(time.process_time() - began)
        assert solution.status == "optimal"
    assert solution.check()
    return min(runs), solution.objective


def main(count=100):
    time_budget.waive()
    print(f"{f'{count} blocks':16}{'compiled':>10}{'interpreted':>13}{'ratio':>7}")
    for name, (family, inside) in FAMILIES.items():
        problem = chain(family, inside, int(count))
        compiled, objective = timed(problem)
        with mock.patch.object(blocks.lp.Orthant, "compiles", False):
            interpreted, other = timed(problem)
        assert abs(objective - other) <= 1e-6 * (1 + abs(other))
        print(f"{name:16}{compiled:8.3f} s{interpreted:11.3f} s{interpreted / compiled:7.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
