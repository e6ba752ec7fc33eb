"""The measured relative entropy.

It is the greatest tr(rho log W) - log tr(sigma W) over W > 0, which is attained by measuring in
W's eigenbasis. W's eigenvalues are the likelihood ratios, and may span many decades. So W is kept
as a basis and those ratios, and Newton's method turns the basis. It follows rho + m I as m falls
to 0, since W is singular at the optimum if rho is.
"""

import numpy as np
from scipy import special
from scipy.sparse.linalg import LinearOperator, cg

from qdds.arrays import Array
from qdds.blocks.thin_model import split, thin_model
from qdds.entropy.measurements import Measured, measured_between
from qdds.entropy.pairs import Pair
from qdds.kernels.packing import pack, unpack
from qdds.kernels.relative_entropy import Spectrum
from qdds.model.bounds import as_tolerance, computes
from qdds.quantum.entropies import LN2, factor_of, log_differences
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import dagger, highest, spectral

MAX_SIDE = 64

_STEPS = 300
_LEAST_MODELLED = 24


@computes("Measured relative entropy")
def measured_relative(rho: OperatorLike, sigma: OperatorLike, *, tol: float = 1e-8) -> Measured:
    """Return the greatest relative entropy between the outcomes of a measurement on rho and sigma.

    sigma may be any positive matrix, of side up to 64. `measurement` lists the best projectors.

    Examples
    --------
    >>> import qdds
    >>> rho, sigma = [[0.7, 0.2], [0.2, 0.3]], [[0.4, -0.1j], [0.1j, 0.6]]
    >>> round(qdds.entropy.measured_relative(rho, sigma), 6)
    0.418498
    """
    pair, tol = Pair.of(rho, sigma, max_side=MAX_SIDE), as_tolerance(tol)
    weights, span, kernel = pair.second_support()
    rest = [kernel @ dagger(kernel)] if kernel.size else []
    upper = pair.relative_entropy()
    if upper == np.inf:
        effects = [span @ dagger(span), *rest]
        return measured_between(upper, upper, pair.space, pair.rho, effects, "disjoint supports")

    factor = dagger(span) @ factor_of(pair.rho)
    floor = 0.1 / len(weights)
    ratio = spectral(factor @ dagger(factor), lambda x: np.log(x.clip(0) + floor))
    basis = _Basis(factor, weights, np.linalg.eigh(ratio - np.diag(np.log(weights)))[1], floor)
    for _ in range(_STEPS):
        upper = min(upper, basis.upper - pair.shift)
        if upper - (basis.value - pair.shift) <= tol:
            break
        if basis.excess < 0.1 and basis.floor * len(weights) > tol / 10:
            basis = _Basis(factor, weights, basis.kets, basis.floor / 3)
        elif (better := basis.improved()).smoothed > basis.smoothed or better.excess < basis.excess:
            basis = better
        else:
            break
    effects = [np.outer(ket, ket.conj()) for ket in (span @ basis.kets).T] + rest
    attained = basis.value - pair.shift
    return measured_between(attained, upper, pair.space, pair.rho, effects, "Newton's method")


class _Basis:
    """A measurement in the columns of `kets`, on rho = F F^H + floor I and sigma = diag(weights).

    `smoothed` is its relative entropy, and `value` that without the floor. If the slope of
    tr(rho ln W) is at most c sigma, no measurement beats W by more than `excess` = log c.
    """

    def __init__(self, factor: Array, weights: Array, kets: Array, floor: float) -> None:
        self.factor, self.weights, self.kets, self.floor = factor, weights, kets, floor
        # Products of factors keep the digits of small probabilities.
        first, second = dagger(kets) @ factor, dagger(kets) * np.sqrt(weights)
        self.rho, self.sigma = first @ dagger(first), second @ dagger(second)
        p, q = self.rho.diagonal().real.copy(), self.sigma.diagonal().real
        self.rho += floor * np.eye(len(p))
        self.ratios = (p + floor) / q
        self.value = float(special.xlogy(p, p / q).sum()) / LN2
        self.smoothed = float((p + floor) @ np.log2(self.ratios))
        self._slopes, scaled = log_differences(self.ratios), kets / np.sqrt(weights)[:, None]
        self.excess = float(np.log2(highest(scaled @ (self._slopes * self.rho) @ dagger(scaled))))
        self.upper = float(p @ np.log2(self.ratios)) + self.excess

    def improved(self) -> "_Basis":
        """Take Newton's step along ln W, halved until it loses nothing."""
        step, start = self._slopes * self._newton(), np.diag(np.log(self.ratios))
        for halvings in range(30):
            turn = np.linalg.eigh(start + step / 2**halvings)[1]
            basis = _Basis(self.factor, self.weights, self.kets @ turn, self.floor)
            if basis.smoothed >= self.smoothed - 1e-14 * (1 + self.smoothed):
                return basis
        return self

    def _newton(self) -> Array:
        curvatures = _log_curvatures(self.ratios)
        own = np.einsum("iij,ii->ij", curvatures, self.rho.real)
        scale, weighted = (own + own.T) ** -0.5, curvatures * self.rho[:, :, None]

        def hessian(flat: Array) -> Array:
            half = np.einsum("ikj,kj->ij", weighted, scale * flat.reshape(scale.shape))
            return (scale * (half + dagger(half))).ravel()

        gradient = (scale * (self._slopes * self.rho - self.sigma)).ravel()
        system = LinearOperator((scale.size,) * 2, hessian, dtype=gradient.dtype)
        step = cg(system, gradient, rtol=1e-3, maxiter=1000, M=self._inverse_model(scale))[0]
        return scale * step.reshape(scale.shape)

    def _inverse_model(self, scale: Array) -> LinearOperator | None:
        """Model the scaled Hessian's inverse, if rho has a rank so low that it needs one."""
        side, is_complex = len(scale), np.iscomplexobj(self.rho)
        one = np.eye(side, dtype=self.rho.dtype)
        parts = split(self.rho - self.floor * one) if side >= _LEAST_MODELLED else None
        if parts is None or parts.factor.shape[1] > side / 16:
            return None
        # The floor's Hessian is that of ln det W, which the model takes as its metric.
        spectrum = Spectrum(one, one, self.ratios, self._slopes)
        model = thin_model(spectrum, parts, 1 / self.floor, one / self.ratios)

        def inverse(flat: Array) -> Array:
            assert model is not None
            solved = model.solve(pack(flat.reshape(1, side, side) / scale, is_complex))
            return (unpack(solved, side, is_complex) / (scale * self.floor)).ravel()

        return model and LinearOperator((scale.size,) * 2, inverse, dtype=one.dtype)


def _log_curvatures(values: Array) -> Array:
    """Return minus the second divided differences of ln, to the few digits that a step needs."""
    order = np.argsort(values)
    ranks = np.argsort(order)
    low, middle, high = order[np.sort(np.broadcast_arrays(*np.ix_(ranks, ranks, ranks)), axis=0)]
    first, spread = log_differences(values), values[high] - values[low]
    close = 0.5 / values[middle] / values[middle]
    is_apart = spread > 1e-6 * values[high]
    return np.divide(first[low, middle] - first[middle, high], spread, out=close, where=is_apart)
