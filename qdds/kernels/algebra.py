"""Block diagonalisation of the matrix algebra that some Hermitian matrices generate.

Such an algebra is a sum of parts M_n (x) I_m. The eigenspaces of a generic element are its n copies
of C^m; the other elements couple the eigenspaces of one part, and align their bases. If some
antiunitary map fixes every matrix, the blocks come out real in those bases.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qdds.arrays import Array
from qdds.kernels.eigen import eigh
from qdds.kernels.jit import kernel
from qdds.kernels.matrices import product
from qdds.kernels.vectors import dot

_ENTRY_ERROR = 2e-14
"""The error in an entry of a computed member of norm 1, over the root of the number of terms."""
_SAME_EIGENVALUE = 1e-9
_CANDIDATES = 2
_SMALL_SIDE = 20
"""Up to here, further candidates cost less than the polishing that they save."""
_POLISHING_STEPS = 20
_COUPLED = 1e-8


_SEED = np.random.SeedSequence(0)


def generator() -> np.random.Generator:
    """Return the same random numbers each time, without the cost of mixing a seed."""
    return np.random.Generator(np.random.SFC64(_SEED))


class Algebra:
    """The matrices `frame @ blocks @ frame^H`, where each part repeats one block on the diagonal.

    `shapes` holds each part's copies and side. If `is_real`, so are the blocks, in any frame.
    """

    def __init__(self, frame: Array, shapes: Sequence[tuple[int, int]], is_real: bool) -> None:
        self.frame, self.shapes, self.is_real = frame, shapes, is_real
        self.sides = [side for _, side in shapes]
        self.tolerance = _ENTRY_ERROR * max(len(frame), 16) ** 1.5
        """The `distance` within which a matrix of norm about 1 is a member."""
        copies, sides = np.array(shapes).T
        part = np.repeat(np.arange(len(shapes)), copies * sides)
        self.starts = np.cumsum(copies * sides) - copies * sides
        copy, row = np.divmod(np.arange(len(frame)) - self.starts[part], sides[part])
        rows, columns = np.nonzero((part[:, None] == part) & (copy[:, None] == copy))
        # The entries that copy each other are listed together, in runs.
        originals = (self.starts[part] + row)[rows] * len(frame) + row[columns]
        order = originals.argsort(kind="stable")
        self._entries = (rows * len(frame) + columns)[order]
        self._run_lengths = np.repeat(copies, sides**2)
        self._runs = np.cumsum(self._run_lengths) - self._run_lengths

    @classmethod
    def generated_by(cls, matrices: Array, random: np.random.Generator) -> "Algebra":
        """Return an algebra that should hold a stack of matrices, each of norm about 1."""
        candidates = _CANDIDATES if matrices.shape[1] > _SMALL_SIDE else 3 * _CANDIDATES
        elements = generic_elements(matrices, candidates + 2, random)
        best = _best_separated(np.linalg.eigvalsh(elements[2:]))
        eigenvalues, rotation = eigh(elements[2 + best])
        starts = [0, *(1 + np.flatnonzero(np.diff(eigenvalues) > _SAME_EIGENVALUE)).tolist()]
        spaces = [slice(*ends) for ends in pairwise([*starts, len(rotation)])]
        links = rotation @ elements[0] @ (vectors := rotation.conj().T)
        strengths = np.add.reduceat(np.add.reduceat(abs(links) ** 2, starts, 0), starts, 1)
        parts = [
            _part(_aligned(tree, spaces, vectors, links), elements[1])
            for tree in _spanning_trees(strengths)
        ]
        parts.sort(key=lambda part: part[0].shape[1] // part[1])
        frame = np.hstack([columns for columns, _ in parts])
        is_real = frame.dtype.kind != "c"
        is_real = is_real or abs((frame.conj().T @ elements[1] @ frame).imag).max() <= _COUPLED
        return cls(frame, [(copies, part.shape[1] // copies) for part, copies in parts], is_real)

    @property
    def parts(self) -> list[Array]:
        """For each part, the isometries onto its copies, as a stack."""
        return [self.part(self.frame, index) for index in range(len(self.shapes))]

    def part(self, columns: Array, index: int) -> Array:
        """Take one part from the last axis, and put its copies on a new first axis."""
        start, (copies, side) = self.starts[index], self.shapes[index]
        piece = columns[..., start : start + copies * side].reshape(-1, copies, side)
        return piece.swapaxes(0, 1).reshape(copies, *columns.shape[:-1], side)

    def distance(self, matrices: Array) -> float:
        """Return the most by which a matrix of the stack misses the algebra, in Frobenius norm."""
        outside = self._outside(self.frame.conj().T @ matrices @ self.frame)
        return float(np.linalg.norm(outside, axis=(1, 2)).max())

    def polished(self, matrices: Array) -> "Algebra":
        """Turn the frame a little, to hold a stack of matrices as well as rounding allows.

        One element's eigenvectors are only as accurate as its least gap. This is a Gauss-Newton
        step, by conjugate gradients, for the skew K that brings every A + [A, K] into the algebra.
        """
        turned = self.frame.conj().T @ matrices @ self.frame

        def descent(stack: Array) -> Array:
            """Return the sum of [A, the part of the stack's matrix outside the algebra]."""
            total = (turned @ self._outside(stack)).sum(axis=0)
            return total - total.conj().T

        skew, residual = np.zeros_like(self.frame), -descent(turned)
        direction, size = residual, np.vdot(residual, residual).real
        misfit = np.linalg.norm(self._outside(turned)) ** 2
        for _ in range(_POLISHING_STEPS):
            if size < _ENTRY_ERROR**2 / 10 or misfit < (self.tolerance / 6) ** 2:
                break
            half = turned @ direction
            curved = descent(half + half.conj().swapaxes(1, 2))
            length = size / np.vdot(direction, curved).real
            skew, residual = skew + length * direction, residual - length * curved
            misfit -= length * size
            size, earlier = np.vdot(residual, residual).real, size
            direction = residual + size / earlier * direction
        return Algebra(self.frame + self.frame @ skew, self.shapes, self.is_real)

    def random_members(self, count: int, random: np.random.Generator) -> Array:
        """Return a stack of Hermitian members, each of spectral norm at most about 1."""
        real, imaginary = random.uniform(-1, 1, (2, count, len(self._runs)))
        values = real if self.is_real else real + 1j * imaginary
        values /= np.repeat(2.5 * np.sqrt(self.sides), np.square(self.sides))
        blocks = np.zeros((count, self.frame.size), values.dtype)
        blocks[:, self._entries] = np.repeat(values, self._run_lengths, axis=1)
        half = self.frame @ blocks.reshape(count, *self.frame.shape) @ self.frame.conj().T
        return half + half.conj().swapaxes(1, 2)

    def _outside(self, turned: Array) -> Array:
        """Take the nearest member from each matrix of a stack that is written in the frame."""
        flat = turned.reshape(len(turned), -1).copy()
        inside = flat[:, self._entries].real if self.is_real else flat[:, self._entries]
        means = np.add.reduceat(inside, self._runs, axis=1) / self._run_lengths
        flat[:, self._entries] -= np.repeat(means, self._run_lengths, axis=1)
        return flat.reshape(turned.shape)


@kernel
def normalised(matrices: Array) -> Array:
    """Centre each Hermitian matrix, unless that leaves mostly rounding, and scale its norm to 1."""
    result, side = matrices.copy(), matrices.shape[1]
    for index in range(len(result)):
        matrix = result[index]
        floats, mean = matrix.reshape(-1).view(np.float64), 0.0
        for i in range(side):
            mean += matrix[i, i].real / side
        if side * mean**2 <= (1 - 1e-3) * dot(floats, floats):
            for i in range(side):
                matrix[i, i] -= mean
        # The ratio of the fourth and second moments of the spectrum nears the norm from below.
        square = product(matrix, matrix).reshape(-1).view(np.float64)
        floats *= np.sqrt(dot(floats, floats) / (dot(square, square) or 1.0))
    return result


def generic_elements(matrices: Array, count: int, random: np.random.Generator) -> Array:
    """Return a stack of random Hermitian polynomials in the matrices."""
    weights = random.uniform(-1, 1, (3 * count, len(matrices)))
    weights = (weights + np.sign(weights) / 2) / np.sqrt(len(matrices))
    mixes = weights @ matrices.reshape(len(matrices), -1)
    first, second, third = mixes.reshape(3, count, *matrices.shape[1:])
    half = second @ third / 2
    return normalised(first + half + half.conj().swapaxes(1, 2))


def _best_separated(spectra: Array) -> int:
    """Rank elements by their distinct eigenvalues and their least gap, which sets the accuracy."""
    gaps = spectra[:, 1:] - spectra[:, :-1]
    is_gap = gaps > _SAME_EIGENVALUE
    return int((is_gap.sum(axis=1) + gaps.min(axis=1, initial=0.5, where=is_gap)).argmax())


def _spanning_trees(strengths: Array) -> list[list[tuple[int, int]]]:
    """Group the eigenspaces by coupling. Each tree lists (space, parent), by strongest link."""
    waiting = np.count_nonzero(strengths > _COUPLED**2, axis=0) > (
        strengths.diagonal() > _COUPLED**2
    )
    trees = [[(space, -1)] for space in np.flatnonzero(~waiting).tolist()]
    while waiting.any():
        space, tree = int(waiting.argmax()), []
        best, parents = np.zeros(len(strengths)), np.full(len(strengths), -1)
        while True:
            tree.append((space, int(parents[space])))
            waiting[space] = False
            parents[strengths[space] > best] = space
            best = np.maximum(best, strengths[space]) * waiting
            space = int(best.argmax())
            if best[space] <= _COUPLED**2:
                break
        trees.append(tree)
    return trees


def _aligned(
    tree: list[tuple[int, int]], spaces: list[slice], vectors: Array, links: Array
) -> list[Array]:
    """Return a basis for each eigenspace, in which its link with its parent is positive."""
    turns: dict[int, Array] = {}
    for space, parent in tree:
        link = links[spaces[space], spaces[parent]]
        if parent < 0 or link.shape[0] != link.shape[1]:
            turns[space] = np.eye(len(link))
        elif len(link) == 1:
            turns[space] = link / abs(link) * turns[parent]
        else:
            left, _, right = np.linalg.svd(link @ turns[parent])
            turns[space] = left @ right
    return [vectors[:, spaces[space]] @ turn for space, turn in turns.items()]


def _part(bases: list[Array], probe: Array) -> tuple[Array, int]:
    """Return a part's columns and copies. It stays whole if the copies differ on the probe."""
    whole, copies = np.hstack(bases), bases[0].shape[1]
    if copies == 1 or any(basis.shape[1] != copies for basis in bases):
        return whole, 1
    columns = np.transpose(bases, (1, 2, 0)).reshape(whole.shape)
    image = (probe @ columns).reshape(-1, len(bases))
    block = columns[:, : len(bases)].conj().T @ image[::copies]
    alike = np.linalg.norm(image - columns.reshape(image.shape) @ block) <= _COUPLED
    return (columns, copies) if alike else (whole, 1)
