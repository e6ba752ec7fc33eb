"""`qdds compile`: fill the cache of kernels, by solving a small problem of every kind."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

import qdds
from qdds import blocks, protocols
from qdds.arrays import Array
from qdds.blocks.qre import CrossEntropy
from qdds.kernels import jit, time_budget
from qdds.kernels.packing import pack

_STEPS = 4
"""Iterations of a solve that reach all of its kernels."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Say where the kernels go; there are no options."""
    parser.epilog = "Set NUMBA_CACHE_DIR, here and in later runs, to choose the cache's folder."


def run(arguments: argparse.Namespace) -> int:
    """Compile whatever the cache lacks."""
    folder = jit.cache_folder()
    if folder is None:
        raise OSError("no folder for kernels is writable; set NUMBA_CACHE_DIR to one that is")
    time_budget.waive()
    for name, work in KINDS.items():
        began = time.perf_counter()
        work()
        print(f"{name:24}{time.perf_counter() - began:6.1f} s", flush=True)
    print(f"kernels are in {folder}")
    return 0


def _key_rates() -> None:
    for problem in (
        protocols.bb84(0.05),
        protocols.six_state(0.05, 0.04, 0.03),
        protocols.b92(1.0, 0.01),
        protocols.decoy_bb84(10, dark_count=1e-6, misalignment=0.1),
        protocols.decoy_mdi_bb84(10, error=0.01),
        protocols.mub(3, 3, 0.95),
        protocols.mub(4, 2, 0.95),
        protocols.dmcv(20, 0.01, 0.6, cutoff=4),
        protocols.dmcv_no_cutoff(20, 0.01, 0.25, "qam16", levels=1),
    ):
        qdds.key_rate(problem)
    for problem in (protocols.active_decoy_bb84(10), protocols.rfi(0.02, 0.9, 0.3)):
        qdds.plan_key(problem, 1e9)


def _vector_sets(count: int) -> Iterator[tuple[Callable[..., Any], Array]]:
    """Yield each family of `count` constraints on vectors, and a point inside them."""

    def stacked(family: Any, inside: list[float], *arguments: Any) -> tuple[Any, Array]:
        return lambda A, b: family(A, b, *([a] * count for a in arguments)), np.tile(inside, count)

    yield stacked(blocks.SOCP, [2, 1, 0], 2)
    yield stacked(blocks.SOCPR, [2, 2, 1], 1)
    yield stacked(blocks.QC, [-2, 1, 0], 2)
    yield stacked(blocks.GPC, [2, 2, 1], (2, 1), [0.3, 0.7])
    yield stacked(blocks.RE, [-1, 1, 1], 3)
    yield stacked(blocks.RE, [-1, 1, 1, 1, 1], 5)
    yield stacked(blocks.TD, [-9, 1, 1], [(1, 1), (2, 1)], [1, 1])


def _vector_blocks() -> None:
    # The three sizes reach the small, the dense and the sparse Newton systems.
    for count, variables in ((1, 2), (100, 60), (600, 1200)):
        for family, inside in _vector_sets(count):
            _solve(family, inside, variables, density=min(1, 2 / variables))


def _other_blocks() -> None:
    _solve(partial(blocks.MN, sizes=(2, 3)), np.r_[np.zeros(6), np.eye(2).ravel()], 2)
    table, form, direction = qdds.polynomials.elementary_symmetric(4, 3)
    _solve(lambda A, b: blocks.HB(A, b, table, form, direction), np.ones(4), 2)


def _matrix_blocks(field: str) -> None:
    for side, variables, density in ((3, 2, 1), (24, 90, 0.002), (16, 90, 1)):
        matrix = pack(np.eye(side), field == "complex")
        for family, inside in (
            (blocks.SDP, matrix),
            (blocks.QE, np.r_[1, matrix]),
            (blocks.QRE, np.r_[1, matrix, matrix]),
        ):
            _solve(partial(family, packed=field), inside, variables, density)
        # A diagonal second argument has kernels of its own.
        moving = np.r_[np.ones(1 + len(matrix)), matrix]
        _solve(partial(family, packed=field), inside, variables, density, moving)
    # So has a constant first argument, and so have the back ends of large entropies.
    _solve(partial(family, packed=field), inside, 2, 1, np.r_[1, 0 * matrix, 1 + 0 * matrix])
    # A large semidefinite constraint has dense factors, or sparse ones.
    for side, density in ((40, 0.002), (100, 0.0008)):
        _solve(
            partial(blocks.SDP, packed=field), pack(np.eye(side), field == "complex"), 90, density
        )
    large = CrossEntropy(np.eye(2), field == "complex")
    if local := large.at(large.interior()):
        local.inverse_hessian(local.precondition(np.eye(large.dim)))
    random = np.random.default_rng(0)
    for side in (2, 14):
        parts = random.standard_normal((2 * side, side, 2))
        isometry = np.linalg.qr(parts @ [1, 1j if field == "complex" else 0])[0]
        qdds.capacity.entanglement_assisted(isometry.reshape(2, side, side))


def _perspectives() -> None:
    sizes = (3, 2, 1), (12, 90, 0.002)
    for field, (side, variables, density) in product(("real", "complex"), sizes):
        matrix = pack(np.eye(side), field == "complex")
        for family, bound in (
            (blocks.OperatorPerspective, matrix),
            (partial(blocks.TracePerspective, power=0.5), 1),
            (blocks.RenyiTrace, 1),
        ):
            _solve(partial(family, packed=field), np.r_[bound, matrix, matrix], variables, density)


def _solve(
    family: Callable[..., Any],
    inside: Array,
    variables: int,
    density: float = 1,
    moving: Array | float = 1,
) -> None:
    """Take a few steps on a random slice of a set, within a box. Rows not `moving` are constant."""
    random = np.random.default_rng(0)
    shape = (len(inside), variables)
    A = sparse.csr_array(
        random.standard_normal(shape) * (random.random(shape) < density * np.c_[moving])
    )
    box = sparse.vstack([sparse.eye_array(variables), -sparse.eye_array(variables)])
    sets = [family(A, inside), blocks.LP(box, np.ones(2 * variables))]
    problem = qdds.Problem(random.standard_normal(variables), sets)
    # Primal mode takes interpreted steps, which call the kernels one by one.
    for primal in (False, True):
        qdds.solve(problem, max_iterations=_STEPS, primal=primal)


KINDS: dict[str, Callable[[], None]] = {
    "key rates": _key_rates,
    "real matrices": partial(_matrix_blocks, "real"),
    "complex matrices": partial(_matrix_blocks, "complex"),
    "perspectives": _perspectives,
    "vector cones": _vector_blocks,
    "norms and polynomials": _other_blocks,
}
