"""Whole solves with each of our own routines, and with the library that it replaces.

Run as `python -m benchmarks.own_routines [FOLDER]`. Each variant has a process and a cache of
kernels of its own, which FOLDER keeps for the next run. The variants take turns, on one thread.
A figure is the median, over the rounds, of the library's processor time over ours.
"""

import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

import qdds

ROUNDS, SECONDS_A_TURN = 15, 0.08


def without_tiles():
    from qdds.kernels import matrices

    matrices._TILED_BYTES = -1


def without_eigen():
    from qdds.kernels import eigen

    eigen._LAPACK_FROM = 0


def without_counting():
    from qdds.kernels import linking

    # Numba's own counts are atomic, and are linked in wherever ours are not defined.
    linking.define_counts = lambda module: None


def without_simplex():
    from qdds.qkd.devices import yields

    def by_highs(programs):
        """Solve the whole stack in one call, which is faster than a call for each program."""
        c, M, b, u = programs.widened(programs.rounding)
        box = np.c_[np.zeros(u.size), u.ravel()]
        found = optimize.linprog(c.ravel(), A_eq=sparse.block_diag(M), b_eq=b.ravel(), bounds=box)
        return found.eqlin.marginals.reshape(b.shape)

    yields.best_multipliers = by_highs


VARIANTS = {
    "ours": None,
    "tiles": without_tiles,
    "eigen": without_eigen,
    "counting": without_counting,
    "simplex": without_simplex,
}


def unsymmetric(side):
    """Return a key-rate problem with dense complex constraints, as a user's own often has."""
    random = np.random.default_rng(side)
    root, *parts = random.standard_normal((1 + 2 * side, side, side, 2)) @ [1, 1j]
    pure = np.outer(root[0], root[0].conj()) / np.linalg.norm(root[0]) ** 2
    state = 0.9 * pure + 0.1 * np.eye(side) / side
    operators = [pure, *(part + part.conj().T for part in parts)]
    keys = [np.diag(1.0 * (np.arange(side) % 2 == bit)) for bit in (0, 1)]
    values = [np.vdot(operator, state).real for operator in operators]
    return qdds.KeyRateProblem([np.eye(side)], keys, zip(operators, values, strict=True))


@cache
def work():
    """Return calls that solve a problem and give its answer."""
    from benchmarks import relaxations, small_blocks, threads

    def rate(protocol, *settings, **named):
        return lambda: qdds.key_rate(protocol(*settings, **named)).lower

    def objective(problem):
        return lambda: qdds.solve(problem).objective

    protocols, random = qdds.protocols, np.random.default_rng(0)
    isometry = np.linalg.qr(random.standard_normal((32, 8, 2)) @ [1, 1j])[0].reshape(4, 8, 8)
    factor = random.standard_normal((16, 3, 2)) @ [1, 1j]
    state = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    link = partial(protocols.active_decoy_bb84, 20, dark_count=6e-7, error=0.005)
    return {
        "bb84_lossy": rate(protocols.bb84_lossy, 10, 0.02),
        "decoy_bb84": rate(protocols.decoy_bb84, 30, dark_count=1e-6, misalignment=0.1),
        "b92": rate(protocols.b92, 1.0, 0.01),
        "dmcv_no_cutoff": rate(protocols.dmcv_no_cutoff, 20, 0.01, 0.6),
        "no symmetry, side 16": rate(unsymmetric, 16),
        "no symmetry, side 32": rate(unsymmetric, 32),
        "dmcv, cutoff 10": rate(protocols.dmcv, 20, 0.01, 0.6, cutoff=10),
        "twin_field": rate(protocols.twin_field, 60, 0.02, (0.1, 0.01, 0), 1e-8, 0.28),
        "decoy_mdi_bb84": rate(protocols.decoy_mdi_bb84, 13, dark_count=3e-6, error=0.015),
        "plan of active_decoy_bb84": lambda: qdds.plan_key(link(), 1e10).rate,
        "capacity, 8 to 8": lambda: qdds.capacity.entanglement_assisted(isometry).value,
        "entanglement, 4 x 4": lambda: qdds.entropy.entanglement(state, (4, 4)).value,
        "nearest correlations, 25": objective(threads.nearest_correlations(25)),
        "max-cut, side 40": objective(relaxations.max_cut(40)),
        "control, 15 states": objective(relaxations.control(15)),
        "100 QRE blocks": objective(small_blocks.chain(*small_blocks.FAMILIES["QRE, side 3"], 100)),
    }


def prepare(variant, folder):
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    from qdds.kernels import allowance

    allowance.waive()
    if VARIANTS[variant]:
        VARIANTS[variant]()


def timed(name):
    """Return the processor time of one call, and its answer."""
    call, count, began = work()[name], 0, time.process_time()
    while (spent := time.process_time() - began) < SECONDS_A_TURN:
        answer, count = call(), count + 1
    return spent / count, answer


def names():
    return list(work())


def main(folder=None):
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ExitStack() as stack:
        root = Path(folder or stack.enter_context(tempfile.TemporaryDirectory()))
        pools, spawn = {}, multiprocessing.get_context("spawn")
        for variant in VARIANTS:
            kernels = root / ("ours" if variant == "simplex" else variant)
            pool = ProcessPoolExecutor(1, spawn, prepare, (variant, kernels))
            pools[variant] = stack.enter_context(pool)
        others = list(VARIANTS)[1:]
        print(f"{'':28}{'ours, ms':>9}", *(f"{v:>9}" for v in others), " answers differ by")
        for name in pools["ours"].submit(names).result():
            _, *rounds = (
                {variant: pool.submit(timed, name).result() for variant, pool in pools.items()}
                for _ in range(1 + ROUNDS)
            )
            ours = statistics.median(turns["ours"][0] for turns in rounds)
            ratios = [statistics.median(t[v][0] / t["ours"][0] for t in rounds) for v in others]
            spread = max(abs(answer / rounds[0]["ours"][1] - 1) for _, answer in rounds[0].values())
            figures = (f"{ratio:9.2f}" for ratio in ratios)
            print(f"{name:28}{1e3 * ours:9.1f}", *figures, f"{spread:10.0e}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
