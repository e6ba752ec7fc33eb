"""Conditional Rényi entropies: minus a divergence from I (x) sigma."""

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.entropy import min_entropy
from qdds.entropy.orders import as_order, from_spectra
from qdds.entropy.values import Bipartite
from qdds.errors import InputError
from qdds.model.bounds import Bounds, as_tolerance, between, computes
from qdds.quantum.entropies import LN2, log_differences, supported
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.operators import dagger, noise_level
from qdds.quantum.search import climb
from qdds.quantum.subsystems import partial_trace

MAX_SIDE = 256

_ROUNDS = 10


@computes("Conditional Rényi entropy")
def conditional_renyi(
    rho: OperatorLike,
    alpha: float,
    dims: Indices | None = None,
    given: Indices = 1,
    kind: str = "sandwiched",
    optimized: bool = True,
    *,
    of: Indices | None = None,
    tol: float = 1e-8,
) -> Bounds:
    """Return H_alpha(of | given) = -D_alpha(rho || I (x) sigma), for a side of up to 256.

    Parameters
    ----------
    rho, dims, given, of
        As in `conditional`.
    alpha : float
        The order: from 1/2 to `numpy.inf` if `kind` is "sandwiched", and from 0 to 2 if "petz".
    optimized : bool
        Whether sigma, which is returned as `state`, is the best state or else rho's own marginal.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.conditional_renyi([0.6, 0, 0, 0.8], 2, (2, 2)), 6)
    -0.961329
    """
    alpha, tol = as_order(alpha, kind), as_tolerance(tol)
    if kind == "petz" and alpha > 2:
        raise InputError(
            f"alpha is {alpha:g}, but Petz's conditional entropy needs at most 2, above which "
            "a channel on the given system can lower it; kind='sandwiched' goes up to infinity"
        )
    if optimized and alpha == np.inf:
        return min_entropy.conditional_min(rho, dims, given, of=of, tol=tol)
    pair = Bipartite.of(rho, dims, given, of, MAX_SIDE)
    marginal, span = supported(partial_trace(pair.state, pair.sides, [0]))
    marginal, span = marginal[marginal > 0], span[:, marginal > 0]
    weights, vectors = supported(pair.state)
    kets = dagger(span) @ vectors[:, weights > 0].reshape(*pair.sides, -1)
    is_computed = np.count_nonzero(vectors[:, weights > 0], axis=0) > 1
    state = _Purified(kets, weights[weights > 0], is_computed)

    if not optimized or alpha == 1:
        sigma, method = np.diag(marginal), "closed form"
        lower = upper = state.entropy(sigma, alpha, kind)
    elif kind == "petz":
        (upper, sigma), method = state.petz(alpha), "closed form"
        lower = upper
    else:
        (lower, upper, sigma), method = state.sandwiched(alpha, tol), "duality"
    best = pair.known.export(span @ sigma @ dagger(span))
    return between(lower, upper, best, method, rounding=state.rounding(alpha))


class _Purified:
    """The state of A (x) B with these eigenvalues, and eigenvectors `kets[a, b, :]`."""

    def __init__(self, kets: Array, weights: Array, is_computed: Array) -> None:
        self.kets, self.weights, self.is_computed = kets, weights, is_computed
        self.factor = kets * np.sqrt(weights)

    def entropy(self, sigma: Array, alpha: float, kind: str) -> float:
        """Return -D_alpha(rho || I (x) sigma), for an invertible sigma."""
        values, basis = supported(sigma)
        overlaps = (dagger(basis[:, values > 0]) @ self.kets).reshape(-1, len(self.weights))
        second = np.tile(values[values > 0], len(self.kets))
        return -from_spectra(self.weights, second, overlaps, alpha, kind)

    def rounding(self, alpha: float) -> float:
        """Estimate the error of an entropy of this order.

        Its logarithm is divided by alpha - 1, until a series takes over. And below order 1 it
        magnifies the error of a small eigenvalue, unless that was an entry on the diagonal.
        """
        noise, power = noise_level(self.kets[..., 0].size), min(alpha, 1)
        gains = power * self.weights[self.is_computed] ** (power - 1)
        return 0.0 if alpha == 1 else noise * gains.max(initial=1) / max(abs(alpha - 1), 1e-6)

    def petz(self, alpha: float) -> tuple[float, Array]:
        """Return Petz's optimised entropy, and its sigma: a multiple of (tr_A rho^a)^(1/a)."""
        basis, values, _ = np.linalg.svd(_rows(self.kets * self.weights ** (alpha / 2)), False)
        shares = (values / values[0]) ** (2 / max(alpha, 1e-300))
        sigma = basis * shares @ dagger(basis) / shares.sum()
        if abs(alpha - 1) < 1e-3:
            turned = _Purified(dagger(basis) @ self.kets, self.weights, self.is_computed)
            return turned.entropy(np.diag(shares / shares.sum()), alpha, "petz"), sigma
        return float(2 * np.log2(values[0]) + alpha * np.log2(shares.sum())) / (1 - alpha), sigma

    def sandwiched(self, alpha: float, tol: float) -> tuple[float, float, Array]:
        """Return bounds on the optimised sandwiched entropy, and the sigma of the lower.

        With C purifying rho, H_alpha(A|B) = -H_beta(A|C) for 1/alpha + 1/beta = 2. So any state
        of B bounds it from below, and any state of C from above.
        """
        upper, sigma = self.petz(2 - 1 / alpha)
        if abs(alpha - 1) < 1e-5:
            return self.entropy(sigma, alpha, "sandwiched"), upper, sigma
        order, root = _Order(self.factor, alpha), _rows(self.factor)
        root = dagger(np.linalg.qr(dagger(root)).R)
        for _ in range(_ROUNDS):
            root = climb(order.slope, [root], np.inf)
            lower, _, limit = order.at(root)
            upper = min(upper, limit)
            if upper - lower <= tol:
                break
        if upper - lower > 50 * tol and alpha < 0.6:
            upper = min(upper, self._max_entropy(tol))
        return lower, upper, root @ dagger(root)

    def _max_entropy(self, tol: float) -> float:
        """Bound the entropy of order 1/2, which is not smooth, by the min-entropy given C."""
        a, b, c = self.factor.shape
        if a * c > min_entropy.MAX_SIDE or c > min_entropy.MAX_GIVEN:
            return np.inf
        rows = self.factor.swapaxes(1, 2).reshape(-1, b)
        return -min_entropy.conditional_min(rows @ dagger(rows), (a, c), tol=tol).lower


class _Order:
    """The sandwiched entropy of one order, as a function of sigma = R R^H."""

    def __init__(self, factor: Array, alpha: float) -> None:
        self.factor, self.alpha = factor, alpha

    def slope(self, root: Array) -> tuple[float, Array]:
        """Return the entropy and its derivative, as `climb` takes them."""
        value, gradient, _ = self.at(root)
        return value, gradient @ root

    def at(self, root: Array) -> tuple[float, Array, float]:
        """Return the entropy, its gradient in sigma, and an upper bound on its maximum.

        With s = 1 - 1/alpha, 2^(-s H) is the optimum of tr(sigma^-s M) over states tau of C, where
        M = tr_A F tau^s F^H. For that M, Hölder's inequality gives the best sigma's value.
        """
        alpha, s = self.alpha, 1 - 1 / self.alpha
        basis, roots, _ = np.linalg.svd(root)
        roots = roots.clip(1e-30)
        turned = dagger(basis) @ self.factor
        scaled = (turned * roots[:, None] ** -s).reshape(-1, turned.shape[2])
        _, values, right = np.linalg.svd(scaled, False)
        logs = 2 * alpha * np.log(values.clip(1e-150))
        total = special.logsumexp(logs)
        half = _rows(turned @ dagger(right) * np.exp(s * (logs - total) / 2))
        slopes = log_differences(roots**2) / log_differences(roots ** (-2 * s))
        gradient = slopes * (half @ dagger(half)) / np.exp(total / alpha) / LN2
        spectrum = np.linalg.svd(half, compute_uv=False) ** 2
        norm = spectrum[0] * np.linalg.norm(spectrum / spectrum[0], 1 / max(1 + s, 1e-300))
        return total / (1 - alpha) / LN2, basis @ gradient @ dagger(basis), -np.log2(norm) / s


def _rows(factor: Array) -> Array:
    """Return a factor of the marginal on B, from one of the state."""
    return factor.swapaxes(0, 1).reshape(factor.shape[1], -1)
