"""The functions of two matrices against mpmath, also at repeated and tiny eigenvalues.

Directions are as long as the matrices are wide in each sense, which is how a step moves.
"""

import mpmath
import numpy as np
import pytest

from qdds import blocks
from qdds.blocks.perspective import _TraceExpansion
from qdds.kernels import powers
from qdds.kernels.packing import pack

SPECTRA = {
    "plain": ([0.2, 0.5, 1.1], [0.9, 0.3, 0.6]),
    "repeated": ([0.5, 0.5, 0.5], [0.3, 0.3, 0.7]),
    "close": ([1, 1 + 1e-9, 1 + 1e-3], [2, 2 + 2e-2, 2 - 1e-13]),
    "tiny in X": ([1e-10, 1e-10, 1], [0.9, 0.3, 0.6]),
    "tiny in Y": ([0.2, 0.5, 1.1], [1, 1e-5, 1e-11]),
    "tiny in both": ([1e-9, 1e-4, 1], [1, 1e-8, 1e-8]),
    "graded X": ([1e-6, 1e-12, 1], [0.9, 0.3, 0.6]),
    "graded Y": ([0.2, 0.5, 1.1], [1e-12, 1, 1e-12]),
}


def spectral(matrix, function):
    values, vectors = mpmath.eighe((matrix + matrix.H) / 2)
    return vectors * mpmath.diag([function(value) for value in values]) * vectors.H


def trace(matrix):
    return mpmath.re(sum(matrix[i, i] for i in range(matrix.rows)))


def convex_power(power):
    if power == 1:
        return lambda x: x * mpmath.log(x)
    return lambda x: -mpmath.log(x) if power == 0 else (-1 if 0 < power < 1 else 1) * x**power


def weighed_perspective(power, weight):
    def function(x, y):
        root = spectral(x, mpmath.sqrt)
        return trace(weight * root * spectral(root**-1 * y * root**-1, convex_power(power)) * root)

    return function


def renyi_trace(alpha, kind):
    def function(x, y):
        a, sign = mpmath.mpf(alpha), 1 if alpha > 1 else -1
        if kind == "petz":
            return sign * trace(spectral(x, lambda v: v**a) * spectral(y, lambda v: v ** (1 - a)))
        outer = spectral(y, lambda v: v ** ((1 - a) / (2 * a)))
        return sign * trace(spectral(outer * x * outer, lambda v: v**a))

    return function


class Point:
    """Two matrices by their exact Cholesky factors, and two directions from there."""

    def __init__(self, name, is_complex):
        random = np.random.default_rng(len(name))

        def gaussian():
            parts = random.normal(size=(2, 3, 3, 2))
            return parts @ [1, 1j] if is_complex else parts[..., 0]

        turns = np.linalg.qr(gaussian()).Q
        if name.startswith("graded"):
            turns["XY".index(name[-1])] = np.eye(3)
        self.factors = np.linalg.cholesky(
            turns * np.array(SPECTRA[name])[:, None] @ turns.conj().mT
        )
        self.is_complex, self.weight = is_complex, (root := gaussian()[0]) @ root.conj().T
        moves = (self.factors @ gaussian() @ self.factors.conj().mT for _ in range(2))
        self.moves = [(move + move.conj().mT) / 4 for move in moves]
        self.directions = np.array([pack(move, is_complex).ravel() for move in self.moves])

    def derivatives(self, function):
        """Return the value, and the derivatives along e, (d, e) and (d, d, e), by differences."""
        with mpmath.workdps(70):
            h = mpmath.mpf(10) ** -12
            roots, d, e = ([mpmath.matrix(x) for x in xs] for xs in (self.factors, *self.moves))
            values = {
                (i, j): function(
                    *(r * r.H + h * (i * a + j * b) for r, a, b in zip(roots, d, e, strict=True))
                )
                for i in (-1, 0, 1)
                for j in (0, 1)
            }
            low, middle, high = ((values[i, 1] - values[i, 0]) / h for i in (-1, 0, 1))
            exact = values[0, 0], middle, (high - low) / (2 * h), (high - 2 * middle + low) / h**2
            return [float(value) for value in exact]

    def compare(self, function, expansion):
        d, e = self.directions
        value, gradient = expansion.value, expansion.gradient
        found = value, gradient @ e, expansion.hessian(d[None])[0] @ e, expansion.third(d) @ e
        exact = self.derivatives(function)
        # Unless the matrix is graded, rounding a direction blurs the least eigenvalue's share.
        balanced = self.factors / np.linalg.norm(self.factors, axis=2, keepdims=True)
        blur = 1e-15 * np.linalg.cond(balanced).max() ** 2
        size = max(map(abs, exact))
        for one, other, tolerance in zip(found, exact, (1e-10, 1e-10, 1e-10, 1e-7), strict=True):
            assert abs(one - other) <= (tolerance + blur * (one is not value)) * size


@pytest.fixture(params=[(name, at % 2 == 0) for at, name in enumerate(SPECTRA)], ids=str)
def point(request):
    return Point(*request.param)


def expanded(point, family, rows, *options):
    size = point.directions.shape[1] // 2
    rows, field = rows(size), "complex" if point.is_complex else "real"
    (barrier,) = family(np.eye(rows), np.zeros(rows), 3, *options, packed=field)._barriers
    matrices = barrier.matrices.at(barrier.matrices.interior())
    matrices.factors = point.factors
    return barrier.expand(matrices)


@pytest.mark.parametrize("power", [-1, -0.4, 0, 0.01, 0.5, 1.001, 2])
def test_a_perspective(point, power):
    frame = expanded(point, blocks.OperatorPerspective, lambda size: 3 * size, power)
    weight = pack(point.weight, point.is_complex)
    trace = _TraceExpansion(frame, weight)
    point.compare(weighed_perspective(power, mpmath.matrix(point.weight)), trace)


@pytest.mark.parametrize(
    ("alpha", "kind"),
    [(0.1, "petz"), (2, "petz"), (0.5, "sandwiched"), (0.999, "sandwiched"), (1.7, "sandwiched")],
)
def test_a_renyi_trace(point, alpha, kind):
    found = expanded(point, blocks.RenyiTrace, lambda size: 1 + 2 * size, alpha, kind)
    point.compare(renyi_trace(alpha, kind), found)


@pytest.mark.parametrize("power", [-1, 0, 0.3, 1 - 1e-9, 1, 1 + 1e-9, 2])
def test_divided_differences_keep_their_relative_accuracy(power):
    points = np.array([1e-30, 1e-12, 1.003e-12, 1, 1 + 1e-14, 1.02, 1e9])
    first, second = (
        powers.first_differences(points, power),
        powers.second_differences(points, power),
    )
    with mpmath.workdps(250):
        g = convex_power(mpmath.mpf(power))

        def difference(*nodes):
            if len(nodes) == 1:
                return g(nodes[0])
            return (difference(*nodes[1:]) - difference(*nodes[:-1])) / (nodes[-1] - nodes[0])

        for indices in np.ndindex(second.shape):
            nodes = [points[i] * (1 + at * mpmath.mpf(10) ** -60) for at, i in enumerate(indices)]
            assert second[indices] == pytest.approx(float(difference(*nodes)), rel=1e-11, abs=0)
            assert first[indices[:2]] == pytest.approx(float(difference(*nodes[:2])), 1e-13, 0)
