"""Attacks on a beam splitter with four threshold detectors, by its true POVM for up to 6 photons.

Nothing here is squashed. Eve's best attack for each of Alice's photon numbers is sought by a climb,
which starts from attacks that are known to be good.
"""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qdds
from qdds.qkd.devices.bb84 import passive_povm
from tests.qkd.lengths.runs import MU, SHARES, expected, frame
from tests.qkd.plans.attacks import gaussian, greatest, isometry_from, key_weight

KETS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) / np.sqrt([[1], [1], [2], [2]])
PHOTONS, ALPHA = range(7), 1.02


def all_in(ket, photons):
    """Return n photons in one polarisation, in the basis of how many are V."""
    powers = np.arange(photons + 1)
    roots = np.sqrt([math.comb(photons, k) for k in powers])
    return roots * ket[0] ** (photons - powers) * ket[1] ** powers


@cache
def true_povm(photons, p, dark):
    """Return H, V, D, A, none and cross. Photons pick their arms; double clicks toss a coin."""
    one, either, elements = np.eye(photons + 1), 1 - (1 - dark) ** 2, []
    for y, ket in enumerate(KETS):
        own, other = (np.outer(*[all_in(each, photons)] * 2) for each in (ket, KETS[y ^ 1]))
        # The chance that the other detector is silent, less that this one is, biases the coin.
        lean, clicks = (1 - dark) * (own - other), one if photons else either * one
        elements.append((p if y < 2 else 1 - p) ** photons * (1 - either) * (clicks + lean) / 2)
    none = (photons == 0) * (1 - either) ** 2 * one
    return np.array([*elements, none, one - none - sum(elements)])


class Sum:
    """Σ 2^(βs) w for a plan, where Eve sends each outcome of her instrument with its own light."""

    def __init__(self, plan, p_z, p_z_bob, dark, means, shares):
        self.plan, self.bob, self.dark = plan, p_z_bob, dark
        self.priors = np.array([p_z, p_z, 1 - p_z, 1 - p_z]) / 2
        self.sent = np.array(shares) * stats.poisson.pmf(np.arange(30)[:, None], means)
        self.factors = {name: 2 ** ((1 - 1 / ALPHA) * s) for name, s in plan.scores.items()}
        self.bases = [0] if "other" in plan.scores else [0, 1]

    def tested(self, x, y, k):
        if "other" not in self.factors:
            share = self.plan.test_fraction if x // 2 == y // 2 else 1
            return share * self.factors["test", x, min(y, 4), k]
        if x // 2 == y // 2 == 0:
            return 0
        kind = "cross" if y == 5 else {x: "right", x ^ 1: "wrong"}.get(y) if x > 1 else None
        return self.factors.get((kind, k), self.factors["other"])

    def keyed(self, basis, k):
        name = ("key", k) if "other" in self.factors else ("key", *"ZX"[basis] * 2, k)
        return (1 - self.plan.test_fraction) * self.factors[name]

    @cache  # noqa: B019
    def gains(self, n):
        intensities = range(self.sent.shape[1])
        tests = [[[self.tested(x, y, k) for k in intensities] for y in range(6)] for x in range(4)]
        keys = [[self.keyed(basis, k) for k in intensities] for basis in self.bases]
        return np.array(tests) @ self.sent[n], np.array(keys) @ self.sent[n]

    def channel(self, n, photons, isometry):
        """Return the share of the pulses of n < 2 photons, for `isometry[light, eve, input]`."""
        images = isometry @ (KETS.T if n else np.ones((1, 4)))
        povm = true_povm(photons, self.bob, self.dark)
        eve = np.einsum("x,ycb,bex,cfx->xyef", self.priors, povm, images, images.conj())
        tests, keys = self.gains(n)
        total = (tests * np.einsum("xyee->xy", eve).real).sum()
        for basis, factor in zip(self.bases, keys, strict=True):
            own = slice(2 * basis, 2 * basis + 2)
            total += factor * key_weight(list(eve[own, own].sum(axis=1)), ALPHA)
        return total

    def tagged(self, n):
        """Eve knows the state, and sends the light that gains most."""
        tests, keys = self.gains(n)
        tests = tests.copy()
        for basis, factor in zip(self.bases, keys, strict=True):
            tests[2 * basis : 2 * basis + 2, 2 * basis : 2 * basis + 2] += factor
        povms = [true_povm(photons, self.bob, self.dark) for photons in PHOTONS]
        best = [max(np.linalg.eigvalsh(np.tensordot(g, e, 1))[-1] for e in povms) for g in tests]
        return self.priors @ best

    def best(self, random):
        total = sum(self.tagged(n) for n in range(2, len(self.sent)))
        for n in (0, 1):
            total += max(self.climb(n, photons, random) for photons in PHOTONS)
        return total

    def climb(self, n, photons, random):
        side = photons + 1

        def height(matrix):
            return self.channel(n, photons, isometry_from(matrix, side))

        starts = [gaussian(random, (2 * side, 1 + n))]
        for basis in KETS.reshape(2, 2, 2) if n else ():  # She measures, and resends her result.
            resent = [np.kron(all_in(ket, photons), np.eye(2)[at]) for at, ket in enumerate(basis)]
            starts.append(np.transpose(resent) @ basis)
        if n == photons == 1:
            for error in (0.005, 0.02, 0.05):
                weights = np.sqrt([1 - error, error])
                cloner = np.array(
                    [np.diag([w, sign * w]) for w, sign in zip(weights, (1, -1), strict=True)]
                )
                starts.append(cloner.transpose(1, 0, 2).reshape(4, 2))
        start = max(starts, key=height)
        return greatest(height, start + 1e-3 * gaussian(random, start.shape), 100)


def test_the_true_povm_is_that_of_coherent_states():
    """A laser pulse sets off each detector independently."""
    mean, ket, p, dark = 0.05, np.array([0.8, 0.6]), 0.7, 0.02
    silent = (1 - dark) * np.exp(-mean * np.array([p, p, 1 - p, 1 - p]) * (KETS @ ket) ** 2)
    direct = [
        (1 - silent[y]) * (1 + silent[y ^ 1]) / 2 * silent[y ^ 2] * silent[y ^ 3] for y in range(4)
    ]
    found = sum(
        stats.poisson.pmf(n, mean) * all_in(ket, n) @ true_povm(n, p, dark) @ all_in(ket, n)
        for n in PHOTONS
    )
    assert found[:5] == pytest.approx([*direct, silent.prod()], abs=1e-11)


def ordinary_plan(p_z_bob, cross, receiver):
    rows = expected(1e7, 10, 1e-4, 0.01, 0.8, p_z_bob, split=receiver == "passive")
    options = dict(p_z=0.8, p_z_bob=p_z_bob, receiver=receiver, alpha=ALPHA)
    return qdds.plan_from_counts(frame(rows[:, : 4 + cross]), 1e7, **options)


@pytest.mark.parametrize(
    ("p_z_bob", "cross"), [(0.9, False), (0.9, True), (0.5, False), (0.6, True), (0.3, True)]
)
def test_no_attack_takes_an_ordinary_table_over_1(p_z_bob, cross):
    plan = ordinary_plan(p_z_bob, cross, "passive")
    total = Sum(plan, 0.8, p_z_bob, 1e-4, MU, SHARES).best(np.random.default_rng(1))
    assert 1 - 1e-4 < total <= 1 + 1e-12


def test_an_active_receiver_s_scores_do_not_survive_a_splitter():
    plan = ordinary_plan(0.9, False, "active")
    assert Sum(plan, 0.8, 0.9, 1e-4, MU, SHARES).best(np.random.default_rng(1)) > 1 + 1e-4


@pytest.mark.parametrize("p_z", [0.2, 0.9])
def test_no_attack_takes_decoy_bb84_over_1(p_z):
    problem = qdds.protocols.decoy_bb84(10, MU, 1e-4, 0.1, p_z, 1, 5, SHARES)
    plan = qdds.plan_key(problem, 1e7, alpha=ALPHA, test_fraction=0.1)
    assert (
        1 - 1e-3 < Sum(plan, p_z, p_z, 1e-4, MU, SHARES).best(np.random.default_rng(2)) <= 1 + 1e-12
    )


@pytest.mark.parametrize("p", [0.01, 0.3, 0.51, 0.9, 0.999])
def test_a_bright_pulse_is_forced_no_more_often_than_its_level_says(p):
    common, rare = max(p, 1 - p), min(p, 1 - p)
    level = passive_povm(p, cross=True)[:, 4, 4]
    n = np.arange(2, 200)
    forced = (common**n - common * rare ** (n - 1)) / (1 - rare ** (n - 1))
    assert forced.max() == pytest.approx(level[:4].max(), rel=1e-12) == 1 - level[5]


@pytest.mark.parametrize("share", [0, 0.12])
def test_a_rate_from_counts_is_no_more_than_steering_leaves(share):
    """Eve measures a share of the light in Z and resends it brightly, and clones the rest."""
    bases, error = np.array([0.9, 0.9, 0.1, 0.1]), 0.01
    overlaps = np.kron(np.eye(2), (0.5 - error) * np.array([[1, -1], [-1, 1]])) + 0.5
    lines = []
    for mean in (0.5, 0.1, 0.001):
        clicks = -math.expm1(-0.01 * mean) * overlaps * bases * [1, 1, 1 - share, 1 - share]
        counts = np.round(5e11 * bases[:, None] * np.c_[clicks, 1 - clicks.sum(axis=1)])
        lines += [[mean, state, *row] for state, row in zip("HVDA", counts, strict=True)]
    table = pd.DataFrame(lines, columns=["intensity", "alice", *"HVDA", "none"])
    entropy = stats.entropy([error, 1 - error], base=2)
    secure = (1 - share) * 0.005 * math.exp(-0.5) * 0.82 * (1 - entropy)
    secure += math.expm1(-0.005) * (0.81 + 0.01 * (1 - share)) * entropy
    result = qdds.key_rate(qdds.problem_from_counts(table, p_z=0.9, f=1, receiver="passive"))
    assert 0.8 * secure < result.rate <= secure and qdds.verify(result.certificate)
