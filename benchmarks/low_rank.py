"""Time relative-entropy programs with low-rank or degenerate data, beside a full-rank one.

    python -m benchmarks.low_rank --folder ../shared/problems
    python -m benchmarks.low_rank --seeded

The unit of time is the nearest correlation matrix of side 125 to a random full-rank matrix, solved
in the same run. The files are the `.cbf` of the folder's `large/`, and the seeded problems are of
their kinds. Times are CPU seconds of a solve with presolve, on one thread, the best of two.
An answer is right if it passes its check, and agrees with the folder's, where that has one.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse, stats

import qdds
from benchmarks.library import FOLDER, agrees, references
from benchmarks.timing import compiled_on_one_thread
from qdds.blocks import EQ, LP, QRE, RE, SDP
from qdds.kernels.packing import pack, packing_matrix

MOST_RATIO, MOST_ITERATIONS = 5, 40


def random_state(side, rank, seed, is_complex=True, noise=0.0):
    """A density matrix of this rank, mixed with a share `noise` of one of full rank."""
    real, imaginary = np.random.default_rng(seed).normal(size=(2, side, rank))
    factor = real + 1j * imaginary if is_complex else real
    state = factor @ factor.conj().T / np.vdot(factor, factor).real
    if noise:
        return (1 - noise) * state + noise * random_state(side, side, seed + 1, is_complex)
    return state


def _with_bound(rows):
    """Put the variable t before the others, and its row before theirs."""
    return sparse.block_diag([[[1.0]], rows], format="csr")


def _without_bound(rows):
    return _with_bound(rows)[1:]


def _packed(linear, outputs, inputs):
    """The real rows of a map on complex Hermitian matrices, given its action on their entries."""
    return (packing_matrix(outputs, True) @ linear @ packing_matrix(inputs, True).conj().T).real


def _partial_trace(n, over):
    one, trace = sparse.eye_array(n), np.eye(n)[:, None]
    kraus = [sparse.kron(row, one) if over == 0 else sparse.kron(one, row) for row in trace]
    return _packed(sum(sparse.kron(each, each) for each in kraus), n, n * n)


def _distance_from(state, is_complex, others):
    """The least S(state || Y), with Y in the other blocks."""
    constant = pack(state, is_complex)
    size = len(constant)
    rows = _with_bound(sparse.eye_array(2 * size, size, k=-size))
    entropy = QRE(rows, np.r_[0, constant, 0 * constant], packed=("real", "complex")[is_complex])
    return qdds.Problem(np.eye(1, 1 + size)[0], [entropy, *others])


def correlation(side, rank, seed=0, noise=0.0, is_complex=False):
    """The matrix with a unit diagonal that is nearest, in relative entropy, to a random one."""
    state = random_state(side, rank, seed, is_complex, noise)
    identity = pack(np.eye(side), is_complex)
    diagonal = sparse.eye_array(len(identity), format="csr")[np.flatnonzero(identity)]
    unit = EQ(_without_bound(diagonal), np.ones(side))
    return _distance_from(state / state.diagonal().real.max(), is_complex, [unit])


def tridiagonal_correlation(side, seed=0):
    """The same among tridiagonal matrices, to a matrix of rank one with positive entries."""
    state, units = abs(random_state(side, 1, seed, False)), np.eye(side)
    constant, identity = pack(state / state.max(), False), pack(units, False)
    bands = pack(2 * units[:-1, :, None] * units[1:, None], False).T
    rows = _with_bound(sparse.vstack([sparse.csr_array(bands.shape), sparse.csr_array(bands)]))
    return qdds.Problem(units[0], [QRE(rows, np.r_[0, constant, identity], packed="real")])


def entanglement(n, rank, seed=0, noise=0.0):
    """The relative entropy from a random state of two systems of n levels to the PPT states."""
    order = np.arange(n**4).reshape(n, n, n, n).transpose(0, 3, 2, 1).ravel()
    transposed = _packed(sparse.eye_array(n**4, format="csr")[order], n * n, n * n)
    ppt = SDP(_without_bound(transposed), np.zeros(n**4), packed="complex")
    trace = EQ(_without_bound(pack(np.eye(n * n), True)[None]), [1.0])
    return _distance_from(random_state(n * n, rank, seed, noise=noise), True, [ppt, trace])


def rate_distortion(n, seed=0, distortion=0.5, rotated=False):
    """The least S(X || I (x) tr_0 X), for a state X near a purification of its other marginal."""
    weights = np.linalg.eigvalsh(random_state(n, n, seed))
    root = np.diag(np.sqrt(weights))
    if rotated:
        root = stats.unitary_group.rvs(n, random_state=seed) @ root
    pure = np.outer(root, root.conj())
    marginal = _partial_trace(n, 0)
    rows = _with_bound(sparse.vstack([sparse.eye_array(n**4), marginal.T @ marginal]))
    blocks = [
        QRE(rows, np.zeros(1 + 2 * n**4), packed="complex"),
        LP(_without_bound(pack(pure - np.eye(n * n), True)[None]), [distortion]),
        EQ(_without_bound(_partial_trace(n, 1)), pack(root @ root.conj().T, True)),
    ]
    return qdds.Problem(np.eye(1, 1 + n**4)[0], blocks, offset=stats.entropy(weights))


def reduced_rate_distortion(n, seed=0, distortion=0.5):
    """The same, with X as a block on the |ii> and a number on each other |ij>."""
    weights = np.linalg.eigvalsh(random_state(n, n, seed))
    first, second = np.nonzero(1 - np.eye(n))
    on_diagonal = np.flatnonzero(pack(np.eye(n), False))
    size = on_diagonal[-1] + 1
    variables = sparse.eye_array(2 + len(first) + size, format="csr")
    numbers, block, units = variables[2:-size], variables[-size:], sparse.eye_array(n).tocsr()
    inputs, outputs = (units[index].T @ numbers + block[on_diagonal] for index in (first, second))
    diagonal = sparse.eye_array(size, format="csr")[on_diagonal].T @ outputs
    overlap = pack(np.sqrt(np.outer(weights, weights)), False) @ block
    blocks = [
        RE(sparse.vstack([-variables[:1], numbers, outputs[second]]), np.zeros(1 + 2 * len(first))),
        QRE(sparse.vstack([variables[1:2], block, diagonal]), np.zeros(1 + 2 * size), None, "real"),
        LP((overlap - inputs.sum(axis=0))[None], [distortion]),
        EQ(inputs, weights),
    ]
    return qdds.Problem(variables[:2].sum(axis=0), blocks, offset=stats.entropy(weights))


SEEDED = {
    "correlation 125, rank 1": partial(correlation, 125, 1, seed=1),
    "correlation 125, rank 1 + 1e-8": partial(correlation, 125, 1, noise=1e-8),
    "correlation 125, rank 3": partial(correlation, 125, 3),
    "correlation 125, rank 30": partial(correlation, 125, 30),
    "correlation 200, rank 1": partial(correlation, 200, 1),
    "tridiagonal 125, rank 1": partial(tridiagonal_correlation, 125),
    "entanglement 8 x 8, rank 1": partial(entanglement, 8, 1),
    "entanglement 10 x 10, rank 1": partial(entanglement, 10, 1),
    "entanglement 6 x 6, rank 2": partial(entanglement, 6, 2),
    "rate distortion 8, rotated": partial(rate_distortion, 8, rotated=True),
    "rate distortion 10": partial(rate_distortion, 10),
    "reduced rate distortion 32": partial(reduced_rate_distortion, 32),
    "reduced rate distortion 64": partial(reduced_rate_distortion, 64),
}


def timed(problem):
    """Return a solution and its seconds. The first solve may have kernels to load."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        solution = qdds.solve(problem)
        seconds.append(time.process_time() - start)
    return solution, min(seconds)


def report(name, problem, unit, reference=None):
    """Print a problem's line. Return its seconds, iterations and whether the answer is right."""
    solution, seconds = timed(problem)
    is_right = solution.status == "optimal" and solution.check().ok
    is_right &= reference is None or agrees(solution.status, solution.objective, reference)
    print(
        f"{name:34} {'ok' if is_right else 'WRONG':5} {solution.iterations:10} {seconds:8.2f} "
        f"{seconds / (unit or seconds):6.1f}",
        flush=True,
    )
    return seconds, solution.iterations, is_right


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=FOLDER, help="holds large/")
    parser.add_argument("--seeded", action="store_true", help="solve seeded problems too")
    options = parser.parse_args(argv)
    with compiled_on_one_thread():
        print(f"{'problem':40} iterations  seconds  ratio")
        unit, _, passed = report("correlation 125, full rank", correlation(125, 125), None)
        known = references(options.folder)
        for path in sorted(options.folder.glob("large/*.cbf")):
            name = f"large/{path.name}"
            seconds, iterations, is_right = report(name, qdds.read(path), unit, known.get(name))
            passed &= is_right and seconds <= MOST_RATIO * unit and iterations <= MOST_ITERATIONS
        for name, build in SEEDED.items() if options.seeded else ():
            passed &= report(name, build(), unit)[2]
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
