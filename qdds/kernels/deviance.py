"""The barrier of `qdds.blocks.deviance`, in the symbols that are defined there."""

from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.kernels.epigraph import lift
from qdds.kernels.jit import kernel, shared
from qdds.kernels.vectors import dot


class State(NamedTuple):
    """A point (r, z), with x = o + z, f' and r - f, and the dual point's m and w."""

    weights: Array
    x: Array
    slope: Array
    slack: float
    m: float
    w: Array


@shared
def small_excess(u: Array | float) -> Array | float:
    """Return u - ln(1 + u) by its series, for |u| < 1e-3."""
    return u * u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u * (1 / 5 - u / 6))))


@kernel
def _excess(u: float) -> Array | float:
    return small_excess(u) if abs(u) < 1e-3 else u - np.log1p(u)


@kernel
def evaluate(weights: Array, offsets: Array, point: Array) -> State:
    """Return the state whose dual point is the gradient. Outside, its slack is not positive."""
    count, slack = len(weights), point[0]
    x, slope, w = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        x[i], u = point[1 + i] + offsets[i], point[1 + i] / offsets[i]
        slope[i], w[i] = weights[i] * u / x[i], 1 / x[i]
        slack -= weights[i] * _excess(u) if x[i] > 0 else np.nan
    return State(weights, x, slope, slack, count / slack, w)


@kernel
def gradient(state: State) -> Array:
    """Return the barrier's gradient."""
    inner = np.empty(len(state.x))
    for i in range(len(inner)):
        inner[i] = -1 / state.x[i]
    return lift(-len(inner) / state.slack, state.slope, inner)


@kernel
def pair(state: State, y: Array, floor: float) -> tuple[State, float]:
    """Return the state with the dual point y, and its share of the gap: NaN if off the path."""
    weights, x, slope, slack, _, _ = state
    m, w = -y[0], np.empty(len(x))
    share = m * slack if m * slack >= floor * len(x) else np.nan
    for i in range(len(x)):
        w[i] = m * slope[i] - y[1 + i]
        product, mass = x[i] * w[i], m * weights[i]
        share += _gap(product, mass) if product >= 1 - (1 - floor) * np.sqrt(1 + mass) else np.nan
    return State(weights, x, slope, slack, m, w), share


@kernel
def _gap(product: float, mass: float) -> Array | float:
    """Return a row's part of the support function less y's, raised to be 1 on the path."""
    return mass * _excess(product / mass) + 1 - mass * _excess(1 / mass)


@kernel
def diagonal(state: State) -> Array:
    """Return p/x^2. The metric is its diagonal matrix, plus (m/slack) a a' for a = (1, -f')."""
    weights, x, _, _, m, w = state
    result = np.empty(len(x))
    for i in range(len(x)):
        result[i] = (m * weights[i] / x[i] + w[i]) / x[i]
    return result


@kernel
def entries(state: State) -> tuple[Array, Array]:
    """Return that diagonal, and the vector whose outer product is the rest of the metric."""
    return diagonal(state), lift(
        np.sqrt(state.m / state.slack), state.slope, np.zeros(len(state.x))
    )


@kernel
def products(state: State, directions: Array) -> Array:
    """Return the metric times each direction."""
    result, slope, curvature = np.empty(directions.shape), state.slope, diagonal(state)
    for row in range(len(directions)):
        inner = directions[row, 1:]
        result[row, 0] = normal = state.m / state.slack * (directions[row, 0] - dot(inner, slope))
        for i in range(len(slope)):
            result[row, 1 + i] = inner[i] * curvature[i] - normal * slope[i]
    return result


@kernel
def second_order(state: State, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
    """Expand m (r - f), x w and m f' to second order; return the term and its work."""
    weights, x, slope, slack, m, w = state
    both = (dtau * m - dy[0]) * (ds[0] + dtau * slack - dot(ds[1:], slope))
    inner, bend, work = np.empty(len(x)), 0.0, both
    for i in range(len(x)):
        dz = ds[1 + i]
        curved = weights[i] * dz / (x[i] * x[i])
        step = dz + dtau * x[i]
        dual_step = dy[1 + i] + dy[0] * slope[i] - m * curved - dtau * w[i]
        inner[i] = -(step * dual_step + m * curved * dz) / x[i] - dy[0] * curved
        bend += m * curved * dz
        surplus = _gap(x[i] * w[i], m * weights[i]) - x[i] * w[i]
        work -= step * dual_step + surplus * dtau * (1 + dtau)
    return lift((both - bend / 2) / slack, slope, inner), work - bend
