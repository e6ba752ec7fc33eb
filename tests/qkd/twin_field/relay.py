"""A relay that acts on the Fock states themselves, scored from the definitions, with no qdds."""

from itertools import product

import numpy as np
from scipy import optimize, stats

from tests.qkd.plans.attacks import key_weight, power

MOST = 16
"""The relay never clicks on more photons. That is an attack too."""
N, M = np.array([(n, m) for n in range(MOST + 1) for m in range(MOST + 1 - n)]).T
CLASSES = [(j == N % 2) & (k == M % 2) for j, k in product((0, 1), repeat=2)]


def chances(alice, bob):
    return stats.poisson.pmf(N, alice) * stats.poisson.pmf(M, bob)


class Game:
    """Eve picks the operator of a click, to make Σ 2^(βs) w large."""

    def __init__(self, scores, alpha, keys, p_key, decoys, shares):
        """`decoys` has the true intensities of Alice's tests and of Bob's."""
        self.alpha, self.beta = alpha, 1 - 1 / alpha
        self.factors = {name: 2 ** (self.beta * score) for name, score in scores.items()}
        self.ket = p_key * np.sqrt(chances(*keys))
        self.tests = {
            ("test", j, k): (1 - p_key) ** 2 * shares[j] * shares[k] * chances(a, b)
            for (j, a), (k, b) in product(*map(enumerate, decoys))
        }

    def excess(self, click):
        """Return Σ 2^(βs) w − 1. Eve keeps the light, and knows neither party's bit."""
        signs = [(-1) ** (a * N + b * M) for a, b in product((0, 1), repeat=2)]
        kets = np.transpose(signs * self.ket / 2)
        left = power(gram, 0.5) if (gram := kets.T @ click @ kets).any() else gram
        states = [part @ part.conj().T for part in (left[:, :2], left[:, 2:])]
        other, yields = self.factors["other"], click.diagonal().real
        total = self.factors["key"] * key_weight(states, self.alpha) - other * gram.trace().real
        total += sum(
            (self.factors[name] - other) * own @ yields for name, own in self.tests.items()
        )
        return total + (other - 1)

    def strongest(self, steps=30):
        """Mix the best responses to each tangent, among relays that keep both parities apart."""
        other, order = self.factors["other"], self.alpha / (2 * self.alpha - 1)
        tested = sum((self.factors[name] - other) * own for name, own in self.tests.items())
        kets, factor = self.ket * np.array(CLASSES), self.factors["key"] * 2**-self.beta

        def seen(click):
            parities = ((kets @ click) * kets).sum(axis=1).clip(1e-300)
            return np.append(parities, tested @ click.diagonal())

        def norms(parities):
            return (parities.reshape(2, 2) ** order).sum(axis=0) ** (1 / order)

        def slopes_at(point):
            return factor * (point[:4] / np.tile(norms(point[:4]), 2)) ** (order - 1) - other

        def loss(shares, points):
            point = (shares + 1e-30) @ points
            slopes = np.append(slopes_at(point), 1) / (self.beta * points[:, :4].max())
            return -slopes @ point, -points @ slopes

        def response(slopes):
            best = np.zeros((len(N), len(N)))
            for own, ket, slope in zip(CLASSES, kets, slopes, strict=True):
                gain = np.diag(tested[own]) + slope * np.outer(ket[own], ket[own])
                values, vectors = np.linalg.eigh(gain)
                best[np.ix_(own, own)] = (vectors * (values > 0)) @ vectors.T
            return best

        clicks, shares = [np.eye(len(N)) * 1e-6], np.ones(1)
        points = [seen(clicks[0])]
        for _ in range(steps):
            clicks.append(response(slopes_at(shares @ points)))
            points.append(seen(clicks[-1]))
            shares = optimize.minimize(
                loss,
                np.append(shares, 0),
                (np.array(points),),
                "SLSQP",
                jac=True,
                bounds=[(0, 1)] * len(points),
                constraints=optimize.LinearConstraint(np.ones(len(points)), 1, 1),
                options={"ftol": 1e-13},
            ).x.clip(0)
            shares /= shares.sum()
        return np.tensordot(shares, clicks, 1)


def shaken(click, random, size):
    """Return a complex operator from 0 to I near this one, which mixes the parities."""
    noise = random.normal(size=(*click.shape, 2)) @ [1, 1j]
    values, vectors = np.linalg.eigh(click + size * (noise + noise.conj().T))
    return (vectors * values.clip(0, 1)) @ vectors.conj().T
