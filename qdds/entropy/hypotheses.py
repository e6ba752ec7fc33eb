"""The hypothesis-testing relative entropy, by Neyman and Pearson's tests.

The best test accepts on the positive part of m rho - sigma for some threshold m, or mixes two such
tests. So a search for m replaces the semidefinite program, whose absolute tolerance would hide
an error probability of 1e-18.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.entropy.measurements import Measured, measured_between
from qdds.entropy.pairs import Pair
from qdds.errors import InputError
from qdds.model.bounds import as_tolerance, computes
from qdds.quantum.entropies import factor_of, supported
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import as_number, dagger, noise_level

MAX_SIDE = 512


@computes("Hypothesis-testing relative entropy")
def hypothesis_testing(
    rho: OperatorLike, sigma: OperatorLike, epsilon: float, *, tol: float = 1e-8
) -> Measured:
    """Return -log of the least tr(sigma Q), over tests 0 <= Q <= I with tr(rho Q) >= 1 - epsilon.

    sigma may be any positive matrix, of side up to 512. `measurement` is [Q, I - Q].

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.hypothesis_testing([1, 0], [[1e-18, 0], [0, 1]], 0.5), 6)
    60.794706
    """
    pair, tol = Pair.of(rho, sigma, max_side=MAX_SIDE), as_tolerance(tol)
    epsilon = as_number(epsilon, "epsilon", 0, 1)
    if epsilon == 1:
        raise InputError("epsilon must be below 1, where the test that never accepts would do")
    weights, basis = supported(pair.sigma)
    tests = _Tests(dagger(basis) @ factor_of(pair.rho), weights, epsilon)

    # The two ends: the test that sigma never passes, and the one that rho always does.
    strict = tests.accepting(np.eye(len(weights))[:, weights == 0])
    lax = tests.accepting(np.linalg.qr(tests.factor)[0])._replace(missed=0.0)
    if strict.kets.size and strict.missed <= epsilon + noise_level(len(weights)) ** 2:
        lax, least = strict, 0.0
    elif epsilon == 0:
        least = lax.false
    else:
        strict, lax, least = tests.search(strict, lax, tol)

    share = tests.share(strict, lax)
    parts = [basis @ each.kets for each in (strict, lax)]
    test = share * parts[0] @ dagger(parts[0]) + (1 - share) * parts[1] @ dagger(parts[1])
    with np.errstate(divide="ignore"):
        ends = -np.log2([share * strict.false + (1 - share) * lax.false, least]) - pair.shift
    effects = [test, np.eye(len(test)) - test]
    return measured_between(ends[0], ends[1], pair.space, pair.rho, effects, "Neyman-Pearson test")


class _Test(NamedTuple):
    """The projector on `kets`, which rho fails and sigma passes with these probabilities."""

    kets: Array
    missed: float
    false: float


class _Tests(NamedTuple):
    """The tests between rho = F F^H and sigma = diag(weights)."""

    factor: Array
    weights: Array
    epsilon: float

    def accepting(self, kets: Array) -> _Test:
        """Return a test. Both its errors are sums of squares, which keep their digits."""
        outside = self.factor - kets @ (dagger(kets) @ self.factor)
        false = self.weights @ (abs(kets) ** 2).sum(axis=1)
        return _Test(kets, float(np.linalg.norm(outside) ** 2), float(false))

    def at(self, threshold: float) -> _Test:
        """Return the projector on the positive part of threshold * rho - sigma.

        That matrix is 2 - B, in units of the threshold. B is positive and, once its diagonal is
        scaled, well conditioned. So its inverse is accurate however small sigma's eigenvalues are.
        """
        B = np.diag(2 + self.weights / threshold) - self.factor @ dagger(self.factor)
        inverse = linalg.cho_solve(linalg.cho_factor(B), np.eye(len(B)))
        values, vectors = np.linalg.eigh(inverse)
        # One more product gives the small entries of the vectors their own digits.
        return self.accepting(inverse @ vectors[:, values > 0.5] / values[values > 0.5])

    def share(self, strict: _Test, lax: _Test) -> float:
        """Return how much of the strict test the lax one can take in."""
        if strict.missed <= self.epsilon:
            return 1.0
        return max(self.epsilon - lax.missed, 0.0) / (strict.missed - lax.missed or 1.0)

    def search(self, strict: _Test, lax: _Test, tol: float) -> tuple[_Test, _Test, float]:
        """Return two tests on either side of epsilon, and a lower bound on tr(sigma Q).

        A test at the threshold m minimises false + m missed, which bounds every other test.
        """
        least = (1 - self.epsilon) * self.weights.min()
        low, high = 1e-300, min(1 / self.epsilon, 1e300)
        while high > low * (1 + 1e-15):
            threshold = float(np.sqrt(low) * np.sqrt(high))
            if not low < threshold < high:
                break
            test = self.at(threshold)
            rounding = noise_level(len(self.weights)) * threshold * self._size(test)
            least = max(least, test.false + threshold * (test.missed - self.epsilon) - rounding)
            if test.missed > self.epsilon:
                low, strict = threshold, test
            else:
                high, lax = threshold, test
            share = self.share(strict, lax)
            if share * strict.false + (1 - share) * lax.false <= least * (1 + tol / 2):
                break
        return strict, lax, least

    def _size(self, test: _Test) -> float:
        """Return the scale of the rounding in false/m + missed. Diagonal data have the least."""
        is_diagonal = np.count_nonzero(self.factor) == self.factor.shape[1]
        return test.missed + self.epsilon if is_diagonal else 1.0
