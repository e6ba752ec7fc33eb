"""Real devices with true POVMs, and the most that Eve makes of them. Nothing here is from qdds."""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from tests.qkd.lengths.runs import MU, SHARES
from tests.qkd.plans.attacks import key_weight, power

ALPHA, P_Z, PHOTONS = 1.02, 0.8, range(5)
BLOCH = np.array([0, 1, 0.5, -0.5]) * np.pi


def ket(angle):
    return np.array([np.cos(angle / 2), np.sin(angle / 2)])


def in_fock(angle, photons):
    """Return the states with 0, 1, ... photons opposite to this polarisation, as rows."""
    (a, b), rows = ket(angle), []
    for k in range(photons + 1):
        factors = [[a, b]] * (photons - k) + [[-b, a]] * k
        terms = np.ones(1)
        for factor in factors:
            terms = np.convolve(terms, factor)
        sizes = np.array([math.comb(photons, j) for j in range(photons + 1)])
        rows.append(terms * np.sqrt(math.comb(photons, k) / sizes))
    return np.array(rows)


def silent(misses, photons, basis, p):
    """Return the operator that no photon clicks, if one in each detector misses with these odds."""
    z, x = np.array([ket(0), ket(np.pi)]), np.array([ket(np.pi / 2), ket(-np.pi / 2)])
    arms = [z.T * misses[:2] @ z, x.T * misses[2:] @ x]
    one = p * arms[0] + (1 - p) * arms[1] if basis is None else arms[basis]
    values, vectors = np.linalg.eigh(one)
    rows = in_fock(2 * math.atan2(vectors[1, 0], vectors[0, 0]), photons)
    k = np.arange(photons + 1)
    return rows.T * (values[0] ** (photons - k) * values[1] ** k) @ rows


@dataclass
class Devices:
    """One choice of every flaw. Bob's outcomes are H, V, D, A, none and cross."""

    passive: bool = False
    p_z_bob: float = P_Z
    means: tuple = MU
    efficiencies: tuple = (1, 1, 1, 1)
    dark: tuple = (1e-5,) * 4
    angles: tuple = (0, 0, 0, 0)
    infidelity: float = 0
    _povms: dict = field(default_factory=dict)

    def povm(self, photons):
        """Sum over the patterns of clicks, by inclusion and exclusion of silent detectors."""
        if photons not in self._povms:
            povm, p = np.zeros((6, photons + 1, photons + 1)), self.p_z_bob
            ways = [(None, 1, range(4))] if self.passive else [(0, p, (0, 1)), (1, 1 - p, (2, 3))]
            for basis, share, ports in ways:
                for pattern in itertools.product(("click", "silent", "either"), repeat=len(ports)):
                    # A click is "either" less "silent".
                    quiet = [y for y, own in zip(ports, pattern, strict=True) if own != "either"]
                    clicks = [y for y, own in zip(ports, pattern, strict=True) if own != "silent"]
                    misses = 1 - np.isin(range(4), quiet) * np.array(self.efficiencies)
                    term = math.prod(1 - self.dark[y] for y in quiet) * share
                    term *= (-1) ** pattern.count("click") * silent(misses, photons, basis, p)
                    ends = [5] if len({y // 2 for y in clicks}) == 2 else clicks or [4]
                    povm[ends] += term / len(ends)
            self._povms[photons] = povm
        return self._povms[photons]

    def states(self, n):
        """Return the four kets of n < 2 photons. An infidelity shows Eve the state."""
        stated = np.array([ket(a) for a in BLOCH + self.angles]) if n else np.ones((4, 1))
        if not self.infidelity:
            return stated
        signs = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        return np.hstack([stated * (1 - self.infidelity) ** 0.5, signs * self.infidelity**0.5])


class Sum:
    """Σ 2^(βs) w for the scores of an ordinary table."""

    def __init__(self, scores, devices):
        self.devices, self.priors = devices, np.array([P_Z, P_Z, 1 - P_Z, 1 - P_Z]) / 2
        self.sent = np.array(SHARES) * stats.poisson.pmf(np.arange(30)[:, None], devices.means)
        self.factors = {name: 2 ** ((1 - 1 / ALPHA) * s) for name, s in scores.items()}

    @cached_property
    def gains(self):
        """By photon number, state and outcome, the mean factor."""

        def factor(x, y, k):
            kinds = {x: "right", x ^ 1: "wrong"} if x > 1 else {0: "key", 1: "key"}
            return self.factors.get(((kinds | {5: "cross"}).get(y), k), self.factors["other"])

        return np.einsum("nk,xyk->nxy", self.sent, np.vectorize(factor)(*np.indices((4, 6, 3))))

    def channel(self, n, photons, isometry):
        """Return the share of `isometry[light, eve, input]`, and its gradient.

        Eve sends that many photons, or none, which is the last level.
        """
        povm, states = np.zeros((6, photons + 2, photons + 2)), self.devices.states(n)
        povm[:, :-1, :-1], povm[:, -1:, -1:] = self.devices.povm(photons), self.devices.povm(0)
        images = np.einsum("bei,xi->xbe", isometry, states)
        pulled = np.einsum("x,ycb,xbe->xyce", self.priors, povm, images)
        eve = np.einsum("xyce,xcf->xyef", pulled, images)
        keyed = list(eve[:2, :2].sum(axis=1))
        slopes = self.gains[n, ..., None, None] * np.eye(eve.shape[-1])
        tests = np.einsum("xyef,xyef->xy", slopes, eve)
        total = tests.sum() - tests[:2, :2].sum() + self.gains[n, 0, 0] * key_weight(keyed, ALPHA)
        slopes[:2, :2] = self.gains[n, 0, 0] * weight_slopes(keyed)[:, None]
        return total, 2 * np.einsum("xyce,xyef,xi->cfi", pulled, slopes, states)

    def tagged(self, n):
        povms = [self.devices.povm(photons) for photons in PHOTONS]
        best = (
            max(np.linalg.eigvalsh(np.tensordot(g, e, 1))[-1] for e in povms) for g in self.gains[n]
        )
        return self.priors @ list(best)

    def best(self, random, most=1):
        """Climb from attacks that are known to be good, with up to `most` photons for Bob."""
        total = sum(self.tagged(n) for n in range(2, len(self.sent)))
        for n in (0, 1):
            total += max(self.climb(n, photons, random) for photons in range(1, 1 + most))
        return total

    def climb(self, n, photons, random):
        inputs, side = self.devices.states(n).shape[1], photons + 2

        def depth(flat):
            """Take any matrix to the nearest isometry, and the gradient back."""
            matrix = flat.reshape(-1, inputs)
            squares, basis = np.linalg.eigh(matrix.T @ matrix)
            roots = np.sqrt(squares)
            inverse = basis / roots @ basis.T
            total, slope = self.channel(n, photons, (matrix @ inverse).reshape(side, -1, inputs))
            slope = slope.reshape(matrix.shape)
            turn = basis.T @ matrix.T @ slope @ basis / np.outer(roots, roots)
            turn = basis @ ((turn + turn.T) / np.add.outer(roots, roots)) @ basis.T
            return -1e4 * total, -1e4 * (slope @ inverse - matrix @ turn).ravel()

        def attack(kept, error):
            """Clone or measure a share of the pulses, and keep the rest from Bob."""
            matrix, ends = np.zeros((side, 2 + inputs, inputs)), [0, photons][: 1 + n]
            matrix[-1, 2:] = np.diag(np.where(np.arange(inputs) <= n, (1 - kept) ** 0.5, 1))
            matrix[ends, 0, range(1 + n)] = (kept * (1 - error)) ** 0.5
            matrix[ends, 1, range(1 + n)] = (kept * error) ** 0.5 * np.array([1, -1])[: 1 + n]
            return matrix.reshape(-1, inputs)

        start = attack(0.3, 0.02) + 1e-2 * random.standard_normal((side * (2 + inputs), inputs))
        options = {"maxiter": 80, "ftol": 1e-14}
        found = optimize.minimize(
            depth, start.ravel(), jac=True, method="L-BFGS-B", options=options
        )
        return -1e-4 * min(found.fun, depth(attack(0, 0).ravel())[0])


def weight_slopes(states):
    """Return the derivative of `key_weight` in each state, nearly: it only guides the climb."""
    beta, total = 1 - 1 / ALPHA, sum(state.trace() for state in states) + 1e-300
    sigma = sum(states) / total + 1e-14 * np.eye(len(states[0]))
    for _ in range(3):
        side, back = power(sigma, -beta / 2), power(sigma, (ALPHA - 1) / 2)
        scaled = [side @ state @ side / total for state in states]
        powers = sum(power(own, ALPHA) for own in scaled)
        sigma = power(back @ powers @ back, 1 / ALPHA)
        sigma = sigma / (sigma.trace() + 1e-300) + 1e-14 * np.eye(len(sigma))
    slopes = [side @ power(own, ALPHA - 1) @ side for own in scaled]
    return np.array(slopes) * (powers.trace() + 1e-300) ** -beta
