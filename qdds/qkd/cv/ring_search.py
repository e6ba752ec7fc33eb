"""Eve's best attack on a PSK run, by mirror descent, and the scores that are tight for it.

The entropy curves no more than −tr ρ log ρ does, so each step takes ρ to exp(log ρ − gradient −
prices). All is in nats, and in units of the key's factor g of docs/methods/finite-psk.md.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.qkd.cv.ring_prices import Gibbs, Prices
from qdds.qkd.cv.rings import RingLink
from qdds.qkd.proofs.certificate import as_entry
from qdds.qkd.tradeoff.finite import RunSize

_FLOOR = 1e-10
_LEAST_LOG = -30.0
"""No weight falls below this, so that each can come back."""
_BETAS, _TEST_FRACTIONS = (1e-13, 1e-2), (1e-9, 0.6)
_MOST_RATIO = 3e7
"""Beyond this γ/β, doubles no longer tell the prices apart, and they are left as they are."""
_SETTLING, _STEPS_A_ROUND, _MOST_ROUNDS = 24, 12, 8
_CLOSE = 5e-3
"""The search ends when its gap is this share of what a finite run costs."""
_HOPELESS = 1.0
"""So many thermal photons break all entanglement, so no scores give key."""
_LN2 = math.log(2)


class Tangent:
    """The bound on a key round's weight that is tight at a state."""

    def __init__(self, link: RingLink, state: Gibbs, beta: float) -> None:
        self.link, self.floor = link, max(_FLOOR, math.exp(-1 / beta))
        V = link.key_map[1]
        roots = V @ (state.vectors * np.exp(state.logs / 2)[:, None])
        vectors, singular, _ = np.linalg.svd(roots, full_matrices=False)
        sigma, self.basis = np.linalg.eigh((roots @ roots.swapaxes(1, 2)).mean(axis=0))
        self.sigma = (sigma.clip(0) + self.floor) * (1 + 1e-12) + 1e-14
        self.values, self.vectors = singular**2 + self.floor, self.basis.T @ vectors

        V, logs = self.basis.T @ V, np.log(self.sigma / self.floor)[:, None]
        columns = np.exp(beta * logs / 2) * self.vectors
        relief = -np.expm1(-beta * np.log(self.values / self.floor))[:, None]
        image = (columns * relief) @ (columns.swapaxes(1, 2) @ V) - np.expm1(beta * logs) * V
        image /= beta
        self.entropy = V.swapaxes(1, 2) @ image
        self.depth = math.expm1(beta * logs.max()) / beta
        self._escaping = image.swapaxes(1, 2) @ image - self.entropy @ self.entropy

    def escaping(self, y: Array) -> Array:
        """Return what the levels lose to the states beyond them, times m."""
        Y, squared = (np.tensordot(own, self.link.classes, 1) for own in (y, y * y))
        return 2 * (self._escaping + squared - Y @ Y)

    def beyond(self, y: Array) -> float:
        """Return the least that the key and the marginal give beyond the levels."""
        return float(y.min() - y @ self.link.marginal - self.depth)

    def entry(self) -> dict[str, Any]:
        """Return the witnesses as a certificate holds them."""
        blocks = zip(self.values, self.vectors, strict=True)
        return {
            "A": as_entry(self.basis.T @ self.link.key_map[0]),
            "sigma": self.sigma.tolist(),
            "floor": self.floor,
            "T": [{"values": own.tolist(), "vectors": as_entry(rows.T)} for own, rows in blocks],
        }


class Scores(NamedTuple):
    """A tangent and prices, and the most that they let a key round earn."""

    tangent: Tangent
    prices: Array
    key: float
    beta: float
    test_fraction: float

    def bits(self, slack: float = 0.0) -> Array:
        """Return the score of each ring and of the key, whose own is lowered by `slack`."""
        beta, factor = self.beta, self._factor(slack)
        gains = factor * self.prices[: -self.tangent.link.points] / self.test_fraction
        return np.r_[np.log1p(beta * gains), -math.log1p(-beta * (self.key - slack))] / beta / _LN2

    def proof(self, slack: float) -> dict[str, Any]:
        """Return the witnesses for those scores."""
        y = self._factor(slack) * self.prices[-self.tangent.link.points :]
        return self.tangent.entry() | {"y": y.tolist()}

    @property
    def entropy(self) -> float:
        """The mean score, in bits."""
        gamma = self.test_fraction
        return float(np.r_[gamma * self.tangent.link.expected, 1 - gamma] @ self.bits())

    def _factor(self, slack: float) -> float:
        return (1 - self.test_fraction) / (1 - self.beta * (self.key - slack))


def best_scores(
    link: RingLink, leak: float, size: RunSize, beta: float | None, test_fraction: float | None
) -> Scores:
    """Return the best scores. β and the test fraction are tuned too, if they are None.

    `leak` is in bits for each key round.
    """
    penalty = -math.log(size.secrecy) / size.signals
    descent = _Descent(link, *_balanced(10.0, 0.1, penalty, beta, test_fraction))
    if link.thermal_photons > _HOPELESS:
        return descent.scores_at(descent.x)
    for step in range(_SETTLING):
        descent.step()
        if 3 <= step < _SETTLING - 8 and step % 2:
            noise = descent.surprise * min(descent.test_fraction / descent.beta, _MOST_RATIO)
            net = descent.entropy - leak * _LN2
            wanted = _balanced(noise, net, penalty, beta, test_fraction)
            descent.move_to(*wanted)
    found = [descent.scores_at(0 * descent.x)]
    for _ in range(_MOST_ROUNDS):
        found.append(descent.scores())
        best = max(found, key=lambda scores: scores.entropy)
        gap = descent.value - best.entropy * _LN2 / (1 - descent.test_fraction)
        if gap < max(_CLOSE * (descent.surprise + penalty / descent.beta), 1e-7):
            break
        for _ in range(_STEPS_A_ROUND):
            descent.step()
    return best


def _balanced(
    noise: float, net: float, penalty: float, beta: float | None, gamma: float | None
) -> tuple[float, float]:
    """Return the β and γ, unless they are given, that minimise γ·net + noise·β/γ + penalty/β."""
    noise, net = max(noise, 1e-12), max(net, 1e-9)
    given = gamma
    if gamma is None:
        best = math.sqrt(noise * beta / net) if beta else (noise * penalty / net**2) ** (1 / 3)
        enough = _MOST_RATIO * beta if beta else math.sqrt(_MOST_RATIO * penalty / net)
        gamma = float(np.clip(min(best, enough), *_TEST_FRACTIONS))
    if beta:
        return beta, gamma
    best = max(math.sqrt(penalty * gamma / noise), gamma / _MOST_RATIO)
    # A plan states α, whose rounding matters when β is tiny.
    alpha = 1 / (1 - float(np.clip(best, *_BETAS)))
    return _balanced(noise, net, penalty, (alpha - 1) / alpha, given)


class _Descent:
    """An attack that improves, with the prices that it replies to.

    `entropy` is that of its key round, `surprise` what its rings cost it, and `value` all it pays.
    `toll` is the m at which the two sides of the levels' edge are in balance.
    """

    def __init__(self, link: RingLink, beta: float, test_fraction: float) -> None:
        self.link, self.beta, self.test_fraction = link, beta, test_fraction
        self.prices = Prices(link)
        values, vectors = np.linalg.eigh(link.gaussian_attack())
        self.state = Gibbs(np.log(values.clip(1e-7)), vectors, -20.0)
        self.x, self.toll = np.zeros(len(self.prices.outside)), 10 * math.sqrt(self.ratio)
        self._linearise()

    @property
    def ratio(self) -> float:
        """γ/(βg), or a little less."""
        gamma = self.test_fraction
        return min(gamma / self.beta, _MOST_RATIO) / (1 - gamma) * self.link.points**-self.beta

    def move_to(self, beta: float, test_fraction: float) -> None:
        """Change the setting, and keep every ring's weight positive."""
        before, self.beta, self.test_fraction = self.ratio, beta, test_fraction
        rings = self.x[: -self.link.points]
        rings[:] = np.maximum(rings, self.ratio * np.minimum(rings / before, -0.5))
        self._linearise()

    def step(self) -> None:
        self.x, self.state = self._reply(1.0, self.x)
        self._linearise()

    def scores(self) -> Scores:
        """Return the best scores for the present tangent. Longer steps tend to its best prices."""
        tried = [self.x]
        for length in (10, 100, 1e3, 1e4, 1e5):
            tried.append(self._reply(length, tried[-1])[0])
        return max(map(self.scores_at, tried), key=lambda scores: scores.entropy)

    def scores_at(self, x: Array) -> Scores:
        return Scores(self.tangent, x, self._key(x), self.beta, self.test_fraction)

    def _reply(self, length: float, x: Array) -> tuple[Array, Gibbs]:
        exponent = self.state.matrices(self.state.logs.clip(_LEAST_LOG)) - length * self.gradient
        outside = max(self.state.log_outside, _LEAST_LOG) - length * self.outside
        return self.prices.best(exponent, outside, length, self.ratio, x)

    def _linearise(self) -> None:
        link, y = self.link, self.x[-self.link.points :]
        self.tangent = Tangent(link, self.state, self.beta)
        rho = self.state.matrices(np.exp(self.state.logs))
        beyond, escaping = math.exp(max(self.state.log_outside, -100)), self.tangent.escaping(y)
        balance = math.sqrt(abs(np.vdot(escaping, rho)) / beyond)
        self.toll *= float(np.clip((balance / self.toll) ** 0.3, 0.5, 2))
        self.toll = min(max(self.toll, 1.0), self.ratio / 4 + 1)
        self.gradient = self.tangent.entropy - escaping / self.toll
        self.outside = self.tangent.beyond(y) - self.toll

        chances = np.r_[np.einsum("kaa->a", rho), beyond] @ link.rings
        self.surprise = float(self.ratio * special.kl_div(link.expected, chances).sum())
        self.entropy = float(np.vdot(self.tangent.entropy, rho))
        self.value = float(np.vdot(self.gradient, rho)) + self.outside * beyond + self.surprise

    def _key(self, x: Array) -> float:
        """Return the most that a key round may earn at these prices, by the verifier's test."""
        rings, y = np.split(x, [-self.link.points])
        falling = np.maximum.accumulate(rings[::-1])[::-1]
        outside = self.tangent.beyond(y) - self.link.rings[-1] @ falling
        within = self.tangent.entropy + np.tensordot(x, self.prices.operators, 1)
        escaping = self.tangent.escaping(y)

        def allowed(toll: float) -> float:
            return float(np.linalg.eigvalsh(within - escaping / toll).min())

        # Any m gives a valid value, and the best is that at which the two limits meet.
        most = -math.expm1(-self.beta * math.log(self.link.points)) / self.beta
        low, high = max(outside - most, 1e-3), max(outside - most, 0) + 1e3
        while allowed(high) < outside - high:
            low, high = high, 4 * high
        while high - low > 1e-6 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if allowed(middle) < outside - middle else (low, middle)
        key = max(min(allowed(toll), outside - toll) for toll in (low, high))
        return min(key, most)
