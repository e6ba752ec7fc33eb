"""Batches of barriers -ln q(z) for a quadratic q: second-order cones and paraboloids.

A second-order cone is {z : x_0 >= |x_1..|} for x = scale * z, and J is diag(1, -1, ..., -1). Its
barrier is multiplied by its entry in `multiples`.
"""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel


@kernel
def paraboloid_evaluate(starts: Array, weights: Array, point: Array, out: Array) -> bool:
    """Evaluate -ln(-w - sum weights u^2), or return False outside its domain.

    The rows of `out` get the gradient, the diagonal that the Hessian adds to the gradient's
    square, and that diagonal's inverse.
    """
    for k in range(len(starts) - 1):
        first = starts[k]
        slack = -point[first]
        for i in range(first + 1, starts[k + 1]):
            slack -= weights[i] * point[i] * point[i]
        if not slack > 0:
            return False
        out[0, first], out[1, first], out[2, first] = 1 / slack, 0.0, 0.0
        for i in range(first + 1, starts[k + 1]):
            curvature = 2 * weights[i] / slack
            out[0, i], out[1, i], out[2, i] = curvature * point[i], curvature, 1 / curvature
    return True


@kernel
def quadric_third(starts: Array, gradient: Array, curvature: Array, direction: Array) -> Array:
    """Return the third derivative along `direction`, where `curvature` is the diagonal -q''/q."""
    third = np.empty(len(direction))
    for k in range(len(starts) - 1):
        slope = bend = 0.0
        for i in range(starts[k], starts[k + 1]):
            slope += gradient[i] * direction[i]
            bend += curvature[i] * direction[i] * direction[i]
        for i in range(starts[k], starts[k + 1]):
            third[i] = 2 * slope * curvature[i] * direction[i]
            third[i] += (bend + 2 * slope * slope) * gradient[i]
    return third


@kernel
def lorentz_evaluate(
    starts: Array, scale: Array, multiples: Array, point: Array, out: Array
) -> bool:
    """Write the gradient and -q''/q to the rows of `out`, or return False outside the cones."""
    for k in range(len(starts) - 1):
        first = starts[k]
        head, tail = scale[first] * point[first], 0.0
        for i in range(first + 1, starts[k + 1]):
            tail += (scale[i] * point[i]) ** 2
        slack = head * head - tail
        if not (head > 0 and slack > 0):
            return False
        for i in range(first, starts[k + 1]):
            out[1, i] = (-2 if i == first else 2) * scale[i] * scale[i] / slack
            out[0, i] = multiples[k] * out[1, i] * point[i]
    return True


@kernel
def lorentz_scaling(
    starts: Array, scale: Array, multiples: Array, point: Array, y: Array, out: Array
) -> float:
    """Compute the Nesterov-Todd metric eta^2 (2 w w' - J), which takes x to -y/scale.

    The rows of `out` get its diagonal, the vectors whose squares it adds and subtracts, the
    factor m for which the inverse is m H m, and w. The result is the least complementary product,
    which is 1 when y is the gradient, and -1 if y is outside the dual cones.
    """
    least = np.inf
    for k in range(len(starts) - 1):
        first, end = starts[k], starts[k + 1]
        head, dual_head = scale[first] * point[first], -y[first] / scale[first]
        slack, dual_slack, product = head * head, dual_head * dual_head, head * dual_head
        for i in range(first + 1, end):
            slack -= (scale[i] * point[i]) ** 2
            dual_slack -= (y[i] / scale[i]) ** 2
            product -= point[i] * y[i]
        if not (dual_head > 0 and dual_slack > 0 and product > 0):
            return -1.0
        size, dual_size = np.sqrt(slack), np.sqrt(dual_slack)
        mean = size * dual_size
        spread = np.sqrt(max(product * product - mean * mean, 0.0))
        least = min(least, mean * mean / (2 * multiples[k] * (product + spread)))

        norm, tail = np.sqrt(2 + 2 * product / mean), 0.0
        for i in range(first + 1, end):
            out[4, i] = -(y[i] / (scale[i] * dual_size) + scale[i] * point[i] / size) / norm
            tail += out[4, i] ** 2
        out[4, first] = np.sqrt(1 + tail)
        tail = np.sqrt(tail)
        # 2 w w' - J is the identity, but for eigenvalues (w_0 + |w_1..|)^(+-2).
        stretch, eta = out[4, first] + tail, np.sqrt(dual_size / size)
        up, down = np.sqrt(tail * stretch), np.sqrt(tail / stretch)
        for i in range(first, end):
            sign = 1.0 if i == first else -1.0
            unit = 1.0 if i == first else (out[4, i] / tail if tail > 0 else 0.0)
            root = eta * scale[i]
            out[0, i], out[3, i] = root * root, sign / (root * root)
            out[1, i], out[2, i] = root * up * unit, sign * root * down * unit
    return least


@kernel
def _boost(w: Array, sign: float, vector: Array) -> None:
    """Multiply `vector` in place by (2 w w' - J)^(sign/2)."""
    along = 0.0
    for i in range(1, len(w)):
        along += w[i] * vector[i]
    shift = sign * vector[0] + along / (1 + w[0])
    vector[0] = w[0] * vector[0] + sign * along
    for i in range(1, len(w)):
        vector[i] += shift * w[i]


@kernel
def lorentz_correction(
    starts: Array, diagonal: Array, w: Array, point: Array, ds: Array, dy: Array
) -> Array:
    """Return Mehrotra's term -W x, where W^2 is the metric and (W s) o x = (W ds) o (dy / W)."""
    scaled = np.empty((3, len(point)))
    for i in range(len(point)):
        root = np.sqrt(diagonal[i])
        scaled[0, i], scaled[1, i], scaled[2, i] = root * point[i], root * ds[i], dy[i] / root
    term = np.empty(len(point))
    for k in range(len(starts) - 1):
        first, end = starts[k], starts[k + 1]
        centre, primal, dual = scaled[0, first:end], scaled[1, first:end], scaled[2, first:end]
        boost, x = w[first:end], term[first:end]
        _boost(boost, 1.0, centre)
        _boost(boost, 1.0, primal)
        _boost(boost, -1.0, dual)
        head, slack = centre[0] * primal[0] * dual[0], centre[0] * centre[0]
        for i in range(1, len(x)):
            x[i] = primal[0] * dual[i] + dual[0] * primal[i]
            head += centre[0] * primal[i] * dual[i] - centre[i] * x[i]
            slack -= centre[i] * centre[i]
        x[0] = head / slack
        for i in range(1, len(x)):
            x[i] = (x[i] - x[0] * centre[i]) / centre[0]
        _boost(boost, 1.0, x)
    for i in range(len(point)):
        term[i] *= -np.sqrt(diagonal[i])
    return term
