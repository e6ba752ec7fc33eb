"""Constraints whose rows cancel, with answers from the eigenvalues of the objective's blocks."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats


class Case(NamedTuple):
    """`best` is the most of tr(H X) over the states that every list of Kraus operators keeps."""

    maps: list
    H: np.ndarray
    best: float


def unitary(random, side, real):
    if side == 1:
        return np.eye(1)
    return (stats.ortho_group if real else stats.unitary_group).rvs(side, random_state=random)


def hermitian(random, side, real):
    matrix = random.normal(size=(side, side))
    matrix = matrix if real else matrix + 1j * random.normal(size=(side, side))
    return (matrix + matrix.conj().T) / 2


def _framed(random, real, maps, H, best):
    """Leave the basis alone, turn it, or turn it and back, which leaves rounding in the zeros."""
    V, kind = unitary(random, len(H), real), random.integers(3)

    def turned(matrix):
        matrix = V @ matrix @ V.conj().T if kind else matrix
        return V.conj().T @ matrix @ V if kind == 2 else matrix

    H = turned(H)
    return Case([[turned(K) for K in kraus] for kraus in maps], (H + H.conj().T) / 2, best)


def _blocks(sizes):
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=0))]


def group(random, real):
    """Two random elements of a sum of representations U_i (x) I, which keep sums of I (x) X_i."""
    shapes = [(1, 1), (1, 2), (3 if real else 2, 1), (3 if real else 2, 2)]
    parts = [shapes[at] for at in random.choice(4, 2, replace=False)]
    H = hermitian(random, sum(d * m for d, m in parts), real)

    def element():
        phases = [1, -1] if real else np.exp(2j * np.pi * random.uniform(size=2))
        each = [np.kron(unitary(random, d, real), np.eye(m)) for d, m in parts]
        return linalg.block_diag(*(phase * U for phase, U in zip(phases, each, strict=True)))

    spans = _blocks([d * m for d, m in parts])
    best = max(
        np.linalg.eigvalsh(np.einsum("aiaj->ij", H[span, span].reshape(d, m, d, m)) / d)[-1]
        for span, (d, m) in zip(spans, parts, strict=True)
    )
    return _framed(random, real, [[element()], [element()]], H, best)


def pinching(random, real):
    """A channel that damps the coherence between blocks, however weakly."""
    sizes, p = random.integers(1, 3, 2), 10 ** random.uniform(-7, 0)
    H, spans = hermitian(random, sizes.sum(), real), _blocks(sizes)
    kraus = [np.sqrt(1 - p) * np.eye(len(H))]
    kraus += [np.sqrt(p) * np.diag(np.repeat(row, sizes)) for row in np.eye(2)]
    best = max(np.linalg.eigvalsh(H[span, span])[-1] for span in spans)
    return _framed(random, real, [kraus], H, best)


def decay(random, real):
    """A channel that empties the last level, so that its fixed points have no interior."""
    side, gamma = random.integers(2, 5), 10 ** random.uniform(-4, 0)
    H, jump = hermitian(random, side, real), np.zeros((side, side))
    jump[0, -1] = np.sqrt(gamma)
    kraus = [np.diag([1] * (side - 1) + [np.sqrt(1 - gamma)]), jump]
    return _framed(random, real, [kraus], H, np.linalg.eigvalsh(H[:-1, :-1])[-1])


def idle(random, real):
    """A mixture of phases, which every state passes."""
    H, weights = hermitian(random, random.integers(2, 5), real), random.dirichlet([1, 1, 1])
    phases = [1, -1, 1] if real else np.exp(1j * random.normal(size=3))
    kraus = [np.sqrt(w) * phase * np.eye(len(H)) for w, phase in zip(weights, phases, strict=True)]
    return _framed(random, real, [kraus], H, np.linalg.eigvalsh(H)[-1])


KINDS = [group, pinching, decay, idle]
SEEDS = range(12)


def case(kind, seed):
    return kind(np.random.default_rng(seed), seed % 2 == 0)
