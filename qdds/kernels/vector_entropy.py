"""A batch of barriers -l ln(slack) - sum ln u - sum ln z, with slack = -w - sum u ln(u/z).

With l terms, that is the least sum of l exponential cones' barriers over the ways to split w among
them: each gets an equal share of the slack. With the weight 1 on the logarithm, the barrier
parameter is smaller, but the steps shrink as l grows.

`partner` takes the row of each u to that of its z, and back.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel

Triple = tuple[float, float, float]

ROOT_TWO, ROOT_THREE = 2**0.5, 3**0.5

CENTRED = 1e-6
"""Below this squared distance from the path, the second secant equation is mostly rounding."""


@kernel
def entropy_evaluate(starts: Array, partner: Array, point: Array, out: Array) -> bool:
    """Fill the zeroed table `out`, or return False outside the cones.

    Its rows get the gradient; n and the pair M, with Hessian n n' + M; and the pair M^-1.
    """
    for k in range(len(starts) - 1):
        first = starts[k]
        middle = (first + 1 + starts[k + 1]) // 2
        slack = -point[first]
        for i in range(first + 1, middle):
            u, z = point[i], point[partner[i]]
            if not (u > 0 and z > 0):
                return False
            out[1, i] = np.log(u / z)
            slack -= u * out[1, i]
        if not 0 < slack < np.inf:
            return False
        terms = middle - first - 1
        slack, root = slack / terms, np.sqrt(terms)
        out[0, first], out[1, first] = 1 / slack, 1 / (slack * root)
        for i in range(first + 1, middle):
            j = partner[i]
            u, z = point[i], point[j]
            ratio = u / slack
            slope_u, slope_z = (out[1, i] + 1) / slack, -ratio / z
            out[0, i], out[0, j] = slope_u - 1 / u, slope_z - 1 / z
            out[1, i], out[1, j] = slope_u / root, slope_z / root
            out[2, i], out[2, j] = (1 + ratio) / (u * u), (1 + ratio) / (z * z)
            out[3, i] = out[3, j] = -ratio / (u * z)
            shared = ratio / (1 + 2 * ratio)
            out[4, i], out[4, j] = (1 - shared) * u * u, (1 - shared) * z * z
            out[5, i] = out[5, j] = shared * u * z
    return True


@kernel
def entropy_third(
    starts: Array, partner: Array, point: Array, normal: Array, one: Array, other: Array
) -> Array:
    """Return the third derivative, applied to the directions `one` and `other`."""
    third = np.empty(len(point))
    for k in range(len(starts) - 1):
        first = starts[k]
        middle = (first + 1 + starts[k + 1]) // 2
        root = np.sqrt(middle - first - 1)
        one_slope = other_slope = bend = 0.0
        for i in range(first, starts[k + 1]):
            one_slope += normal[i] * one[i] / root
            other_slope += normal[i] * other[i] / root
        for i in range(first + 1, middle):
            j = partner[i]
            u, z = point[i], point[j]
            ratio = u * normal[first] * root
            p, q, r, s = one[i] / u, one[j] / z, other[i] / u, other[j] / z
            bend += ratio * (p - q) * (r - s)
            mixed = one_slope * (r - s) + other_slope * (p - q)
            third[i] = (ratio * (mixed + q * s - p * r) - 2 * p * r) / u
            third[j] = (ratio * (q * (r - s) + s * (p - q) - mixed) - 2 * q * s) / z
        third[first] = 0.0
        for i in range(first, starts[k + 1]):
            third[i] += (bend / root + 2 * root * one_slope * other_slope) * normal[i]
    return third


@kernel
def entropy_proximity(starts: Array, partner: Array, table: Array, y: Array) -> float:
    """Return the largest distance of a term's (y_w, y_u, y_z) from its own cone's gradient."""
    worst = 0.0
    for k in range(len(starts) - 1):
        first = starts[k]
        error = y[first] - table[0, first]
        along = error / table[1, first]
        for i in range(first + 1, (first + 1 + starts[k + 1]) // 2):
            j = partner[i]
            p, q = (
                y[i] - table[0, i] - along * table[1, i],
                y[j] - table[0, j] - along * table[1, j],
            )
            square = table[4, i] * p * p + 2 * table[5, i] * p * q + table[4, j] * q * q
            square += (error / table[0, first]) ** 2
            if not square < np.inf:
                return np.inf
            worst = max(worst, square)
    return np.sqrt(worst)


@kernel
def _shadow(y_w: float, y_u: float, y_z: float) -> tuple[float, float, float]:
    """Return the slack, u and z at which a three-row cone has gradient y; NaN if it never has."""
    margin = np.log(-y_z / y_w) + 1 - y_u / y_w
    if not (y_w > 0 and 0 < margin < np.inf):
        return np.nan, np.nan, np.nan
    # Halley's method solves k + ln(1 + k) = margin, from a start that is right at both ends.
    k = margin * (4 + margin) / (8 + margin)
    for _ in range(30):
        miss = margin - k - np.log1p(k)
        step = miss * (1 + k) * (2 + k) / ((2 + k) ** 2 - miss / 2)
        k += step
        if abs(step) < 1e-5 * k:
            break
    return 1 / y_w, 1 / (k * y_w), -(1 + 1 / k) / y_z


@kernel
def exponential_shadows(point: Array, y: Array, floor: float, out: Array) -> bool:
    """Write the points whose gradient is y, for cones of three rows; return whether y is central.

    They are in coordinates in which the Hessian at `point` is the identity, and that point is
    (-1, 0, sqrt 2). There every quantity is of order one.
    """
    for at in range(0, len(point), 3):
        u, z = point[at + 1], point[at + 2]
        slack = -point[at] - u * np.log(u / z)
        if not (u > 0 and 0 < slack < np.inf):
            return False
        shadow_slack, shadow_u, shadow_z = _shadow(y[at], y[at + 1], y[at + 2])
        p, q = shadow_u / u, shadow_z / z
        lag = q / p - 1
        out[at] = -(shadow_slack + shadow_u * (lag - np.log1p(lag))) / slack
        out[at + 1], out[at + 2] = np.sqrt(u / slack + 0.5) * (p - q), (p + q) / ROOT_TWO
        if not floor * (p + q - out[at]) <= 3:
            return False
    return True


@kernel
def exponential_scaling(point: Array, normal: Array, y: Array, shadows: Array) -> Array:
    """Return a primal-dual metric H for cones of three rows, found in the shadows' coordinates.

    H takes the point s to -y, and the shadow to minus the gradient at s. Across those two it is mu
    times the Hessian.

    The result has three vectors whose squares sum to H. The second has no w and the third only u,
    so that eliminating the first can't swamp them. Then comes the pair M^-1, for their squares M.
    """
    out = np.zeros((5, len(point)))
    for at in range(0, len(point), 3):
        u, z, slack = point[at + 1], point[at + 2], 1 / normal[at]
        slope_u, slope_z = normal[at + 1] * slack, normal[at + 2] * slack
        stiff = np.sqrt(u / slack + 0.5)
        shadow_0, shadow_1, shadow_2 = shadows[at], shadows[at + 1], shadows[at + 2]
        p, q = u * (slope_u * y[at] - y[at + 1]), z * (slope_z * y[at] - y[at + 2])
        dual_0, dual_1, dual_2 = -slack * y[at], (p - q) / (2 * stiff), (p + q) / ROOT_TWO
        mu = (ROOT_TWO * dual_2 - dual_0) / 3

        # Across s, along (0, 1, 0) and (sqrt 2, 0, 1)/sqrt 3, H must take `gap` to `dual_gap`.
        dual_a, dual_b = dual_1 / mu, (ROOT_TWO * dual_0 + dual_2) / (ROOT_THREE * mu)
        gap_a, gap_b = -mu * shadow_1, -mu * (ROOT_TWO * shadow_0 + shadow_2) / ROOT_THREE
        secant = gap_a * dual_a + gap_b * dual_b
        m00, m01, m10, m11 = 1.0, 0.0, 0.0, 1.0
        if secant > CENTRED:
            root, length = np.sqrt(secant), np.sqrt(gap_a**2 + gap_b**2)
            m00, m01, m10, m11 = dual_a / root, dual_b / root, -gap_b / length, gap_a / length

        # Each vector is given along s / sqrt 3 and the two directions across it.
        size = np.sqrt(mu)
        first = _sheared(1.0, dual_a / ROOT_THREE, dual_b / ROOT_THREE, stiff)
        first, second = _rotated(first, _sheared(0.0, m00, m01, stiff), 0)
        first, third = _rotated(first, _sheared(0.0, m10, m11, stiff), 0)
        second, third = _rotated(second, third, 2)
        head = size * first[0] / slack
        out[0, at] = head
        out[0, at + 1] = head * slope_u + size * first[1] / u
        out[0, at + 2] = head * slope_z + size * first[2] / z
        a, b, last = size * second[1] / u, size * second[2] / z, size * third[1] / u
        out[1, at + 1], out[1, at + 2], out[2, at + 1] = a, b, last
        weak, ratio = 1 / (last * last), a / b
        out[3, at + 1], out[3, at + 2] = weak, 1 / (b * b) + weak * ratio * ratio
        out[4, at + 1] = out[4, at + 2] = -weak * ratio
    return out


@kernel
def _sheared(along: float, a: float, b: float, stiff: float) -> Triple:
    """Return a vector's weights on the relative changes of the slack, u and z."""
    odd, even = stiff * a, (along + b / ROOT_TWO) / ROOT_THREE
    return (ROOT_TWO * b - along) / ROOT_THREE, even + odd, even - odd


@kernel
def _rotated(one: Triple, other: Triple, place: int) -> tuple[Triple, Triple]:
    """Return two vectors with the same sum of squares, of which the second is 0 at `place`."""
    length = np.sqrt(one[place] ** 2 + other[place] ** 2)
    c, s = (one[place] / length, other[place] / length) if length > 0 else (1.0, 0.0)
    return (
        (c * one[0] + s * other[0], c * one[1] + s * other[1], c * one[2] + s * other[2]),
        (c * other[0] - s * one[0], c * other[1] - s * one[1], c * other[2] - s * one[2]),
    )


@kernel
def exponential_entries(vectors: Array) -> tuple[Array, Array]:
    """Return the entries of S, which has the third vectors' squares, and of U, with the rest."""
    count = vectors.shape[1] // 3
    core, factor = np.empty(count), np.empty(5 * count)
    for k in range(count):
        core[k] = vectors[2, 3 * k + 1] ** 2
        for i in range(5):
            factor[5 * k + i] = vectors[0, 3 * k + i] if i < 3 else vectors[1, 3 * k + i - 2]
    return core, factor
