"""The vector arithmetic of a step, fused. A direction is the row (dx, ds, dy, dtau, dgap)."""

import numpy as np

from qdds.arrays import Array
from qdds.kernels.jit import kernel
from qdds.kernels.uncompiled import replaced_by


@kernel
def first_order_sides(
    primal: Array, dual: Array, y: Array, gradient: Array, anchor: Array
) -> tuple[Array, Array, Array]:
    """Return the right-hand sides p, d, q of the border, the predictor and the centring step."""
    p, d, q = np.zeros((3, len(y))), np.zeros((3, len(dual))), np.zeros((3, len(y)))
    for i in range(len(y)):
        p[0, i] = p[1, i] = primal[i]
        q[0, i], q[1, i], q[2, i] = -anchor[i] - y[i], -y[i], gradient[i] - y[i]
    for j in range(len(dual)):
        d[0, j] = d[1, j] = -dual[j]
    return p, d, q


@kernel
def border_form(primal: Array, dual: Array, y: Array, anchor: Array) -> Array:
    """Return the linear form on directions that the gap equation sets."""
    n, m = len(dual), len(y)
    form = np.zeros(n + 2 * m + 2)
    for j in range(n):
        form[j] = -dual[j]
    for i in range(m):
        form[n + i], form[n + m + i] = y[i] - anchor[i], -primal[i]
    return form


@kernel
def join(dx: Array, ds: Array, dy: Array, directions: Array) -> None:
    """Copy solutions of the Newton system into rows of directions."""
    n, m = dx.shape[1], ds.shape[1]
    for row in range(len(dx)):
        for j in range(n):
            directions[row, j] = dx[row, j]
        for i in range(m):
            directions[row, n + i], directions[row, n + m + i] = ds[row, i], dy[row, i]


@kernel
def add_border(
    directions: Array, row: int, form: Array, anchor: Array, degree: float, drop: float, work: float
) -> None:
    """Add to a row the multiple dtau of row 0 that meets the gap equation.

    `drop` is the first-order fall of the gap w mu, and `work` is V'Q for the row's right side.
    """
    own, border = 0.0, degree
    for i in range(len(form)):
        own += form[i] * directions[row, i]
        border += form[i] * directions[0, i]
    dtau = (drop - work - own) / border
    for i in range(len(form)):
        directions[row, i] += dtau * directions[0, i]
    dgap = work + degree * dtau
    start = len(form) - 2 - 2 * len(anchor)
    for i in range(len(anchor)):
        dgap -= anchor[i] * directions[row, start + i]
    directions[row, -2], directions[row, -1] = dtau, dgap


@kernel
def primal_correction(
    gradient: Array, curved: Array, third: Array, theta: float, ds: Array, dtau: float
) -> tuple[Array, float]:
    """Return what `Local.correction` does, from the Hessian and third derivative along `ds`."""
    term, slope, length = np.empty(len(ds)), 0.0, theta * dtau * dtau
    for i in range(len(ds)):
        term[i] = third[i] / 2 - (2 * dtau + 1) * curved[i] + dtau * (dtau + 1) * gradient[i]
        slope += gradient[i] * ds[i]
        length += ds[i] * curved[i]
    return term, slope - theta * dtau - (length - 2 * dtau * slope)


@kernel
def advance(
    x: Array, s: Array, y: Array, weight: float, directions: Array, coefficients: Array
) -> tuple[Array, Array, Array, float]:
    """Take a combination of the directions, and rescale so that tau is 1 again.

    `y` is divided by mu, in and out. The last result is the ratio of the new mu to the old.
    """
    n, m = len(x), len(s)
    a, b, c = coefficients[0], coefficients[1], coefficients[2]
    first, second, third = directions[1], directions[2], directions[3]
    tau = 1 + (a * first[-2] + b * second[-2] + c * third[-2])
    gap = (weight - (a * first[-1] + b * second[-1] + c * third[-1])) / tau
    a, b, c = a / tau, b / tau, c / tau
    new_x, new_s, new_y = np.empty(n), np.empty(m), np.empty(m)
    for j in range(n):
        new_x[j] = x[j] + (a * first[j] + b * second[j] + c * third[j])
    for i in range(m):
        at, after = np.uint64(n + i), np.uint64(n + m + i)
        ds = a * first[at] + b * second[at] + c * third[at]
        new_s[i] = s[i] + ds
        new_y[i] = y[i] + (a * first[after] + b * second[after] + c * third[after])
        gap -= ds * new_y[i]
    ratio = gap / weight if tau > 0 else -1.0
    for i in range(m):
        new_y[i] /= ratio
    return new_x, new_s, new_y, ratio


@kernel
@replaced_by(lambda vector: np.fmin(abs(vector).max(initial=0.0), np.inf))
def largest(vector: Array) -> float:
    """Return the largest magnitude, or infinity if there is a NaN."""
    result = 0.0
    for entry in vector:
        if not abs(entry) <= result:
            result = abs(entry) if entry == entry else np.inf
    return result
