"""The relative entropy of two channels.

For Choi matrices J and M, and a state rho = R^H R of the reference, it is the maximum of
D(R J R^H || R M R^H). That is concave in rho, so the top eigenvalue of its gradient bounds it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.capacity.limits import as_comparable
from qdds.kernels.packing import pack, unpack
from qdds.model.bounds import Bounds, as_tolerance, between, computes
from qdds.quantum.channel import Channel, ChannelLike
from qdds.quantum.entropies import LN2, log_differences
from qdds.quantum.operators import dagger, highest, lowest, noise_level, positive_part
from qdds.quantum.subsystems import partial_trace

MAX_INPUT = 8
MAX_CHOI_SIDE = 8 * 9

_STEPS = 80


@computes("Channel relative entropy")
def relative_entropy(a: ChannelLike, b: ChannelLike, *, tol: float = 1e-8) -> Bounds:
    """Return the greatest D(a(psi) || b(psi)) over inputs psi that are entangled with a reference.

    `state` is the best input's marginal. The input's dimension may be up to 8, and that times the
    output's up to 72.

    Examples
    --------
    >>> import qdds
    >>> a, b = qdds.channels.depolarizing(0.2), qdds.channels.depolarizing(0.6)
    >>> round(qdds.capacity.relative_entropy(a, b), 6)
    0.296082
    """
    a, b, space = as_comparable(a, b, MAX_INPUT, MAX_CHOI_SIDE)
    first, second, tol = choi_factor(a), choi_factor(b), as_tolerance(tol)
    state = np.eye(space.side) / space.side
    if _leaves_support(first, second, max(a._coarseness, b._coarseness)):
        return between(np.inf, np.inf, space.export(state), "disjoint supports")
    lower, upper = -np.inf, np.inf
    for point in _ascent(Tangent(first, second, np.sqrt(state)), tol):
        rounding = point.rounding()
        if point.value - rounding > lower:
            lower, state = point.value - rounding, dagger(point.root) @ point.root
        upper = min(upper, highest(point.gradient) + rounding)
        if upper - lower <= tol + 2 * rounding:
            break
    return between(lower, upper, space.export(state.T), "convex program", least=0)


def choi_factor(channel: Channel) -> Array:
    """Return F[input, output, :], with independent columns, for the Choi matrix F F^H."""
    return channel.minimal().kraus.T


class Tangent:
    """The divergence and its gradient at rho = R^H R, for factors of the two Choi matrices.

    With g(x) = x ln x, J = K K^H and M = L L^H, it is tr g(K^H rho K) - tr C g(L^H rho L), where
    J = L C L^H. `scaled` is R G R^H for the gradient G, in which rho's inverse never appears.
    """

    def __init__(self, first: Array, second: Array, root: Array) -> None:
        self.first, self.second, self.root = first, second, root
        ours, self._theirs = (
            np.tensordot(root, factor, 1).reshape(-1, factor.shape[2]) for factor in (first, second)
        )
        (own, p), (basis, q) = _spectrum(ours), _spectrum(self._theirs)
        slopes = np.log(np.maximum.outer(q, q)) + np.minimum.outer(q, q) * log_differences(q)
        turned = dagger(basis) @ ours
        whole = own * (p * (np.log(p) + 1)) @ dagger(own)
        whole = whole - basis @ (slopes * (turned @ dagger(turned))) @ dagger(basis)
        self.scaled = partial_trace(whole, first.shape[:2], [1]) / LN2
        self.value = float(np.trace(self.scaled).real)

    @property
    def gradient(self) -> Array:
        """The gradient in rho."""
        inverse = np.linalg.inv(self.root)
        return inverse @ self.scaled @ dagger(inverse)

    def rounding(self) -> float:
        """Estimate the gradient's error, which grows as rho or M nears a lower rank."""
        columns = self._theirs / np.linalg.norm(self._theirs, axis=0)
        condition = np.linalg.cond(columns) + np.linalg.cond(self.root)
        return float(noise_level(len(columns)) * condition * (1 + abs(self.value)))

    def moved(self, step: Array) -> "Tangent":
        """Return the tangent at R^H (I + step) R."""
        change = dagger(np.linalg.cholesky(np.eye(len(step)) + step))
        return Tangent(self.first, self.second, change @ self.root)

    def hessian(self) -> Array:
        """Return the second derivative in the packed `step` of `moved`, by differences."""
        side, width = len(self.root), 1e-5
        rows = []
        for direction in unpack(np.eye(side**2), side, True):
            near = self.moved(width * direction)
            back = np.linalg.solve(near.root.T, self.root.T).T
            rows.append(pack(back @ near.scaled @ dagger(back) - self.scaled, True) / width)
        return (np.array(rows) + np.array(rows).T) / 2


def _spectrum(factor: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and values of F F^H. Pivoting keeps the digits of small columns."""
    basis, triangle, _ = linalg.qr(factor, mode="economic", pivoting=True)
    _, values, turn = linalg.svd(dagger(triangle), lapack_driver="gesvd")
    return basis @ dagger(turn), (values**2).clip(1e-300)


def _leaves_support(first: Array, second: Array, coarseness: float) -> bool:
    """Tell whether a Kraus operator of a has more than rounding outside the span of b's."""
    ours, theirs = (factor.reshape(-1, factor.shape[2]) for factor in (first, second))
    span = np.linalg.qr(theirs)[0]
    outside, whole = (
        (abs(part) ** 2).sum(axis=0) for part in (ours - span @ (dagger(span) @ ours), ours)
    )
    return bool(np.any(outside > np.minimum(coarseness * noise_level(len(ours)), whole / 100)))


def _ascent(point: Tangent, tol: float) -> Iterator[Tangent]:
    """Yield Newton's steps on the divergence plus weight * ln det rho, as the weight falls."""
    side, weight = len(point.root), np.inf
    one = np.eye(side)

    def merit(point: Tangent) -> float:
        return point.value + 2 * weight * float(np.linalg.slogdet(point.root)[1])

    for _ in range(_STEPS):
        yield point
        weight = min(weight, max(highest(point.gradient) - point.value, tol) / (5 * side))
        curvature = positive_part(-point.hessian()) + weight * np.eye(side**2)
        trace = pack(point.root @ dagger(point.root), True)
        system = np.block([[curvature, trace[:, None]], [trace, 0]])
        right = np.append(pack(point.scaled + weight * one, True) - point.value * trace, 0)
        step = unpack(np.linalg.solve(system, right)[:-1], side, True)
        step = step / max(1.0, -lowest(step) / 0.9)
        trials = (point.moved(step / 2**halvings) for halvings in range(20))
        floor = merit(point) - 1e-14 * (1 + abs(point.value))
        if not (better := next((trial for trial in trials if merit(trial) >= floor), None)):
            return
        point = better
