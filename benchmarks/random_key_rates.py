"""Key rates with no symmetry, beside QICS: `python -m benchmarks.random_key_rates`.

Each problem is complex, with dense constraints that a random state meets. Our times include
building the problem and bounding the answer, and QICS's include neither. Both are CPU times.
"""

import time

import numpy as np

import qdds
from benchmarks.qics_key_rate import qics_key_rate
from benchmarks.timing import compiled_on_one_thread

CASES = [
    # Side, constraints, key values, and the rows of G's output for each row of the state.
    (12, 30, 2, 1),
    (12, 60, 2, 2),
    (16, 40, 2, 1),
    (16, 100, 4, 1),
    (20, 50, 2, 2),
    (24, 60, 2, 1),
    (24, 50, 3, 3),
    (32, 80, 2, 1),
    (32, 30, 4, 1),
    (48, 100, 4, 1),
    (64, 100, 4, 1),
]


def arguments(side, count, keys, growth, seed=0):
    """Return G, the key's projectors, and the constraints.

    G is a random isometry, or else the identity, for which QICS has a faster method.
    """
    random = np.random.default_rng([side, count, seed])

    def gaussian(*shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    rows = growth * side
    kraus = np.linalg.qr(gaussian(rows, side))[0] if growth > 1 else np.eye(side)
    projectors = [np.diag(1.0 * (np.arange(rows) * keys // rows == key)) for key in range(keys)]
    ket, noise = gaussian(side, 1), gaussian(side, side)
    pure, mixed = (half @ half.conj().T / np.vdot(half, half).real for half in (ket, noise))
    state = 0.85 * pure + 0.15 * mixed
    # Without the fidelity, a state that gives no key would fit most of these.
    operators = [pure, *((half + half.conj().T) / side for half in gaussian(count - 1, side, side))]
    return [kraus], projectors, [(matrix, np.vdot(matrix, state).real) for matrix in operators]


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def compare(case):
    """Return the ratio of the least times, over as many turns as take about a second."""
    given, ours, theirs = arguments(*case), [], []
    while sum(theirs) < 1:
        peer, seconds = timed(lambda: qics_key_rate(qdds.KeyRateProblem(*given)))
        theirs.append(seconds)
        for _ in range(2):
            result, seconds = timed(lambda: qdds.key_rate(qdds.KeyRateProblem(*given)))
            ours.append(seconds)
    assert abs(peer.rate - result.lower) < 1e-6, (case, peer, result)
    assert result.upper - result.lower < 1e-6, (case, result)
    ratio = min(theirs) / min(ours)
    print(
        f"{case!s:20}{1e3 * min(ours):10.1f}{1e3 * min(theirs):11.0f}{ratio:8.1f}"
        f"{result.iterations:7}{peer.iterations:6}"
    )
    return ratio


def main():
    with compiled_on_one_thread():
        problem = qdds.KeyRateProblem(*arguments(*CASES[0]))
        qdds.key_rate(problem), qics_key_rate(problem)
        print(f"{'':20}{'qdds, ms':>10}{'QICS, ms':>11}{'ratio':>8}{'iterations':>13}")
        ratios = [compare(case) for case in CASES]
    print(f"geometric mean {np.exp(np.log(ratios).mean()):.1f}, worst {min(ratios):.1f}")


if __name__ == "__main__":
    main()
