"""The Newton system of one entropy with few constraints, by conjugate gradients.

It is that of `qdds.core.newton.range_space`, with dense constraints C and no free variable. In the
eigenbasis of the entropy's matrix, its metric H is near a diagonal one. So there is a cheap S with
S H S' near the identity, and in the unknown v of ds = S'v the constraints cost one projection.
"""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.compiled.interfaces import Factored, Metric, System
from qdds.kernels.compiled.small import whitener_of
from qdds.kernels.eigen import eigh
from qdds.kernels.jit import constructor, kernel, shared, summing_kernel
from qdds.kernels.logarithm import first_differences
from qdds.kernels.matrices import adjoint, product, row_products
from qdds.kernels.objects import erase
from qdds.kernels.packing import pack_into, unpack_into
from qdds.kernels.semidefinite import factorise
from qdds.kernels.vectors import add, as_row, dot, identity, is_zero, moved

_TOLERATED = 0.1
"""The error in y that a solve may leave, in the metric of X, by which the neighbourhood judges."""
_MOST_STEPS = 300
_KEPT = 4
"""Solutions that the later ones of a step start from. Its right-hand sides are much alike."""


class Whitened(NamedTuple):
    """The system of a form whose other sets are orthants."""

    C: Array
    b: Array
    c: Array
    pivots: Array
    """Variable j, times `scales[j]`, is row `pivots[j]`."""
    scales: Array
    others: Array
    """The remaining rows, one for each of C."""
    start: int
    """The entropy's first row."""
    sight: Array
    """The sum of K^H K over the entropy's convex terms."""

    def residuals(self, x: Array, s: Array, y: Array, mu: float) -> tuple[Array, Array]:
        return _residuals(self, x, s, y, mu)

    def factored(self, metric: Metric, gradient: Array, s: Array, y: Array) -> Factored:
        sets, side = self.C.shape[1], len(self.sight)
        end = self.start + 1 + (side * side if self.sight.itemsize > 8 else side * (side + 1) // 2)
        probe = np.ones((1, sets))
        probe[0, self.start + 1 : end] = 0
        frame = _frame(self.sight, self.start, end, metric.hessian(probe)[0], s, y)
        rows, mix = _whiten(frame, self.C), identity(len(self.C))
        whitener, accurate = whitener_of(row_products(rows, rows))
        for _ in range(3):
            if accurate:
                break
            rows, mix = product(whitener, rows), product(whitener, mix)
            whitener, accurate = whitener_of(row_products(rows, rows))
        constraints = _Constraints(rows, whitener, mix)
        kept = np.zeros((2, _KEPT, sets))
        return erase(Factored, _WhitenedFactored(self, metric, frame, constraints, kept))


@constructor
def whitened_system(record: Whitened) -> System:
    """Return the compiled system."""
    return erase(System, record)


class _Frame(NamedTuple):
    """S eliminates t by the `slope` of f, turns the matrix, and then scales every row."""

    start: int
    slope: Array
    turns: tuple[Array, Array]
    """For the way there and the way back, the map Y -> Y U^H on rows of floats."""
    like: Array
    scales: Array
    weights: Array
    """How many times the model of H exceeds the metric of X, in each row."""


class _Constraints(NamedTuple):
    """`rows` is `mix @ C S'`, and `whitener @ rows` is orthonormal."""

    rows: Array
    whitener: Array
    mix: Array


class _WhitenedFactored(NamedTuple):
    system: Whitened
    metric: Metric
    frame: _Frame
    constraints: _Constraints
    kept: Array
    """Earlier solutions, orthonormal in S H S', and their images under it."""

    def solve(self, p: Array, d: Array, q: Array) -> tuple[Array, Array, Array]:
        dx, ds, dy = np.zeros(d.shape), np.zeros(p.shape), np.zeros(p.shape)
        for side in range(len(p)):
            g, h = _reduced(self.system, p[side], d[side], q[side])
            step, multipliers = _solved(self, g, h)
            add(ds[side], 1.0, step)
            _complete(self.system, p[side], d[side], multipliers, dx[side], ds[side], dy[side])
        return dx, ds, dy


@shared
def _solved(factored: _WhitenedFactored, g: Array, h: Array) -> tuple[Array, Array]:
    """Solve H ds + C'lambda = g and C ds = h."""
    _, metric, frame, constraints, _ = factored
    v, h = np.zeros(len(g)), row_products(as_row(h), constraints.mix)[0]
    if not is_zero(h):
        _project(constraints, v, h)
        add(g, -1.0, metric.hessian(_colour(frame, v))[0])
    residual = _whiten(frame, as_row(g))[0]
    multipliers = _project(constraints, residual, np.zeros(len(h)))
    add(v, 1.0, _conjugate_gradients(factored, residual, multipliers))
    add(multipliers, 1.0, _project(constraints, v, h))
    return _colour(frame, v)[0], product(as_row(multipliers), constraints.mix)[0]


@shared
def _conjugate_gradients(factored: _WhitenedFactored, residual: Array, multipliers: Array) -> Array:
    """Return the step that removes a projected residual, or NaN. Add to the `multipliers`."""
    _, metric, frame, constraints, kept = factored
    step, image, none = np.zeros(len(residual)), np.zeros(len(residual)), np.zeros(len(multipliers))
    for at in range(_KEPT):
        add(step, dot(kept[0, at], residual), kept[0, at])
        add(residual, -dot(kept[0, at], residual), kept[1, at])
    start, direction, previous = moved(step, 0.0, step), np.zeros(len(step)), 1.0
    for _ in range(_MOST_STEPS):
        add(multipliers, 1.0, _project(constraints, residual, none))
        size = dot(residual, residual)
        if _weighed(residual, frame.weights) <= _TOLERATED**2:
            _keep(kept, moved(step, -1.0, start), image)
            return step
        direction, previous = moved(residual, size / previous, direction), size
        curved = _whiten(frame, metric.hessian(_colour(frame, direction)))[0]
        length = size / dot(direction, curved)
        add(step, length, direction)
        add(image, length, curved)
        add(residual, -length, curved)
    return np.full(len(step), np.nan)


@kernel
def _keep(kept: Array, step: Array, image: Array) -> None:
    """Add a step and its image, if there is room and the step is new."""
    before, count = dot(step, image), 0
    while count < _KEPT and not is_zero(kept[0, count]):
        overlap = dot(kept[1, count], step)
        add(step, -overlap, kept[0, count])
        add(image, -overlap, kept[1, count])
        count += 1
    size = dot(step, image)
    if count < _KEPT and size > 1e-6 * before:
        add(kept[0, count], size**-0.5, step)
        add(kept[1, count], size**-0.5, image)


@kernel
def _project(constraints: _Constraints, v: Array, h: Array) -> Array:
    """Move v to the nearest point with `rows @ v = h`. Return the multiples of rows taken away."""
    rows, whitener, _ = constraints
    multipliers = np.dot(np.dot(whitener, moved(np.dot(rows, v), -1.0, h)), whitener)
    add(v, -1.0, np.dot(multipliers, rows))
    return multipliers


@kernel
def _frame(sight: Array, start: int, end: int, image: Array, s: Array, y: Array) -> _Frame:
    """Return S.

    `image` is H times the vector that is 0 on the matrix and 1 elsewhere. With the notation of
    `qdds.blocks.epigraph`, it holds the orthants' diagonal and (u/z) (1, -f').
    """
    side, u = len(sight), -y[start]
    slope = moved(np.zeros(end - start - 1), -1 / image[start], image[start + 1 : end])
    factors, dual = np.empty((1, side, side), sight.dtype), np.empty_like(sight)
    factorise(s[start + 1 : end], factors)
    _, rotation = eigh(product(factors[0], adjoint(factors[0])))
    unpack_into(moved(y[start + 1 : end], -u, slope), dual)
    eigenvalues = _diagonal(product(rotation, factors[0]), product(rotation, factors[0]))
    duals = _diagonal(product(rotation, dual), rotation)
    seen = _diagonal(product(rotation, sight), rotation)
    # By data processing, the Hessian of tr X ln X bounds that of each image's. The concave
    # terms then take a part of it away: half fits key rates best.
    curvatures = first_differences(eigenvalues)
    scales, weights = np.empty(len(image)), np.ones(len(image))
    for i in range(len(image)):
        scales[i] = abs(image[i]) ** -0.5
    at = start + 1
    for j in range(side):
        for i in range(j + 1):
            own = np.sqrt(abs(duals[i] / eigenvalues[i] * duals[j] / eigenvalues[j]))
            both = own + u / 2 * curvatures[i, j] * np.sqrt(abs(seen[i] * seen[j]))
            for _ in range(sight.itemsize // 8 if i < j else 1):
                scales[at], weights[at], at = both**-0.5, both / own, at + 1
    turns = _on_floats(adjoint(rotation)), _on_floats(rotation)
    return _Frame(start, slope, turns, sight, scales, weights)


@kernel
def _on_floats(matrix: Array) -> Array:
    """Return the real matrix of Y -> Y `matrix`. BLAS is faster on small real matrices."""
    parts, floats = matrix.itemsize // 8, matrix.view(np.float64)
    result = np.zeros((parts * len(matrix), parts * len(matrix)))
    for i in range(len(matrix)):
        add(result[parts * i], 1.0, floats[i])
        for j in range(len(matrix) * (parts - 1)):
            result[2 * i + 1, 2 * j] = -floats[i, 2 * j + 1]
            result[2 * i + 1, 2 * j + 1] = floats[i, 2 * j]
    return result


@summing_kernel
def _weighed(vector: Array, weights: Array) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += weights[i] * vector[i] ** 2
    return total


@kernel
def _diagonal(left: Array, right: Array) -> Array:
    """Return the real diagonal of `left @ right^H`."""
    result = np.empty(len(left))
    for i in range(len(left)):
        result[i] = dot(left[i].view(np.float64), right[i].view(np.float64))
    return result


@kernel
def _whiten(frame: _Frame, rows: Array) -> Array:
    """Apply S to each row."""
    start, slope, turns, like, scales, _ = frame
    result, matrix = rows.copy(), np.empty_like(like)
    for row in result:
        add(row[start + 1 :], row[start], slope)
        _turn(turns[0], row[start + 1 :], matrix)
        _scale(row, scales)
    return result


@kernel
def _colour(frame: _Frame, v: Array) -> Array:
    """Return S'v, as a row."""
    start, slope, turns, like, scales, _ = frame
    result = as_row(v)
    _scale(result[0], scales)
    _turn(turns[1], result[0, start + 1 :], np.empty_like(like))
    result[0, start] += dot(result[0, start + 1 :], slope)
    return result


@kernel
def _turn(turn: Array, packed: Array, matrix: Array) -> None:
    """Replace D by U D U^H, which is (D U^H)^H U^H."""
    unpack_into(packed, matrix)
    half = adjoint(np.dot(matrix.view(np.float64), turn).view(matrix.dtype))
    np.dot(half.view(np.float64), turn, matrix.view(np.float64))
    pack_into(matrix, packed)


@kernel
def _scale(vector: Array, scales: Array) -> None:
    for i in range(len(scales)):
        vector[i] *= scales[i]


@kernel
def _residuals(system: Whitened, x: Array, s: Array, y: Array, mu: float) -> tuple[Array, Array]:
    C, b, c, pivots, scales, others = system[:6]
    image, multipliers, dual = np.zeros(C.shape[1]), np.empty(len(C)), np.empty(len(x))
    primal = moved(s, -1.0, b)
    for j in range(len(x)):
        image[pivots[j]] = scales[j] * x[j]
    add(primal, -1.0, image)
    for i, value in enumerate(np.dot(C, image)):
        primal[others[i]] -= value
        multipliers[i] = y[others[i]]
    pulled = np.dot(multipliers, C)
    for j in range(len(x)):
        dual[j] = scales[j] * (y[pivots[j]] + pulled[pivots[j]]) + c[j] / mu
    return primal, dual


@kernel
def _reduced(system: Whitened, p: Array, d: Array, q: Array) -> tuple[Array, Array]:
    """Return g and h."""
    C, _, _, pivots, scales, others = system[:6]
    sets = C.shape[1]
    g, h = moved(np.zeros(sets), -1.0, q[:sets]), np.zeros(len(C))
    for j in range(len(d)):
        g[pivots[j]] += d[j] / scales[j]
    if not is_zero(p):
        add(h, -1.0, np.dot(C, p[:sets]))
        for i in range(len(C)):
            h[i] += p[others[i]] if others[i] >= sets else 0.0
    return g, h


@kernel
def _complete(
    system: Whitened, p: Array, d: Array, multipliers: Array, dx: Array, ds: Array, dy: Array
) -> None:
    """Write dx and dy, so that A dx - ds = p on the pivots and A'dy = d."""
    C, _, _, pivots, scales, others = system[:6]
    add(dy, -1.0, np.dot(multipliers, C))
    for j in range(len(d)):
        dx[j] = (ds[pivots[j]] + p[pivots[j]]) / scales[j]
        dy[pivots[j]] += d[j] / scales[j]
    for i in range(len(C)):
        dy[others[i]] = multipliers[i]
