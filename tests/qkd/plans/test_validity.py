"""No attack takes a table's sum over 1, and the verifier rejects what was tampered with."""

import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qdds
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.plans.attacks import (
    Description,
    gaussian,
    greatest,
    isometry_from,
    key_weight,
    random_description,
)
from tests.qkd.plans.test_plan_key import z_key

SUM_ERROR = 1e-12


def table_sum(plan, weights):
    beta = 1 - 1 / plan.alpha
    return sum(2 ** (beta * plan.scores[name]) * weight for name, weight in weights.items())


def random_plan(random, alpha):
    description = random_description(random)
    honest = 0.07 * gaussian(random, (2, 4, 2))
    honest[:, 0] += np.eye(2)
    honest = honest.reshape(8, 2)
    protocol = qdds.Protocol(**vars(description))
    table = protocol.statistics(channel=list(isometry_from(honest, 2).transpose(1, 0, 2)))
    problem, tested = protocol.problem(table), random.choice([0, 0.1, 0.5])
    plan = qdds.plan_key(problem, 10 ** random.uniform(3, 12), alpha=alpha, test_fraction=tested)

    def height(matrix):
        return table_sum(plan, description.weights(isometry_from(matrix, 2), alpha, tested))

    return plan, height, honest


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([1.0001, 1.01, 1.2, 1.9]))
def test_random_attacks_on_random_protocols(seed, alpha):
    random = np.random.default_rng(seed)
    plan, height, honest = random_plan(random, alpha)
    assert qdds.verify(plan.certificate)
    assert plan.upper - plan.lower <= (alpha - 1) ** 2  # The solver's entropy is right to order β.
    for spread in (0, 1e-3, 0.03, 0.3, 10):
        assert height(honest + spread * gaussian(random, honest.shape)) <= 1 + SUM_ERROR


@pytest.mark.parametrize(("seed", "alpha"), [(1, 1.05), (2, 1.6)])
def test_a_climbing_attack_comes_near_1_and_stays_below(seed, alpha):
    _, height, honest = random_plan(np.random.default_rng(seed), alpha)
    assert 1 - 3e-3 < greatest(height, honest, 300) <= 1 + SUM_ERROR


@settings(max_examples=6)
@given(st.integers(0, 2**32))
def test_attacks_on_decoys_by_photon_number(seed):
    random = np.random.default_rng(seed)
    means, shares, p_z = [random.uniform(0.3, 1), 0.1, 0.0], random.dirichlet([4] * 3), 0.8
    problem = qdds.protocols.active_decoy_bb84(
        random.uniform(0, 10), means, shares, p_z, 1e-5, 0.02, photon_cutoff=3
    )
    plan = qdds.plan_key(problem, 1e7, alpha=1.02)
    kets = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [1, -1, 0], [0, 0, 1]])
    projectors = np.array([np.outer(ket, ket) / (ket @ ket) for ket in kets])
    bases = np.array([p_z, p_z, 1 - p_z, 1 - p_z])
    bob = projectors * np.append(bases, 1)[:, None, None]
    bb84 = Description(
        projectors[:4, :2, :2], bases / 2, bob, "ZZXX", "ZZXX-", [("Z", "Z")], [0, 1, 0, 1]
    )
    sent = shares * stats.poisson.pmf(np.arange(40)[:, None], means)
    factor = {name: 2 ** ((1 - 1 / plan.alpha) * score) for name, score in plan.scores.items()}
    key, right, wrong = (
        sent @ [factor[kind, k] for k in range(3)] for kind in ("key", "right", "wrong")
    )
    other = sent.sum(axis=1) * factor["other"]

    def channel(matrix, n):
        states = bb84.states if n else [np.ones((1, 1))] * 4
        w = bb84.weights(isometry_from(matrix, 3), plan.alpha, 0, states)
        rights, wrongs = w["test", 2, 2] + w["test", 3, 3], w["test", 2, 3] + w["test", 3, 2]
        rest = sum(weight for name, weight in w.items() if name[0] == "test") - rights - wrongs
        return w["key", "Z", "Z"] * key[n] + rights * right[n] + wrongs * wrong[n] + rest * other[n]

    z, x = p_z**2, (1 - p_z) ** 2
    tagged = z * np.maximum(key, other) + x * np.max([right, wrong, other], axis=0)
    total = (tagged + (1 - z - x) * other)[2:].sum()
    total += max(channel(np.eye(3)[:, [level]], 0) for level in range(3))
    cloners = []
    for error in np.linspace(0, 0.1, 21):
        cloner = np.zeros((3, 2, 2))
        cloner[:2, 0], cloner[:2, 1] = (1 - error) ** 0.5 * np.eye(2), error**0.5 * np.diag([1, -1])
        cloners.append(cloner.reshape(6, 2))
    blocked = np.eye(6)[:, 4:]
    total += max(channel(m, 1) for m in [*cloners, blocked, gaussian(random, (12, 2))])
    assert 1 - 1e-5 < total <= 1 + SUM_ERROR


@pytest.mark.parametrize("alpha", [1.001, 1.3, 1.9])
def test_the_oracle_gives_the_binary_renyi_entropy_of_the_phase_error(alpha):
    error, order = 0.07, alpha / (2 * alpha - 1)
    kets = [np.sqrt([1 - error, error]) * [1, sign] for sign in (1, -1)]
    entropy = 1 - np.log2(error**order + (1 - error) ** order) / (1 - order)
    found = key_weight([np.outer(ket, ket) / 2 for ket in kets], alpha)
    assert found == pytest.approx(2 ** (-(1 - 1 / alpha) * entropy), abs=1e-13)


PROBLEMS = {
    "qubits": lambda: z_key(4, 10, 0.02, 0.8, 1),
    "decoys": lambda: qdds.protocols.active_decoy_bb84(20, dark_count=1e-6, error=0.01),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def plan(request):
    return qdds.plan_key(PROBLEMS[request.param](), 1e9, alpha=1.001)


def verdict_after(change, plan):
    """Verify a changed plan, whose forger has mended the digest."""
    content = copy.deepcopy(plan.certificate.content)
    change(content["problem"])
    return qdds.verify(content | {"problem_sha256": fingerprint(content["problem"])})


def test_a_saved_plan_verifies(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    verdict = qdds.verify(tmp_path / "plan.json")
    assert plan.lower <= verdict.rate <= plan.lower + 1e-11
    assert all(premise in verdict.statement and premise in str(plan) for premise in plan.premises)
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 2


def test_any_raised_score_is_rejected(plan):
    for at, frequency in enumerate(plan.frequencies.values()):

        def raise_score(problem, at=at, frequency=frequency):
            problem["scores"][at] += 1e-5 * plan.entropy / frequency

        assert not verdict_after(raise_score, plan)


@pytest.mark.parametrize("alpha", [1.0005, 1.002])
def test_a_changed_order_is_rejected(plan, alpha):
    assert not verdict_after(lambda problem: problem.update(alpha=alpha), plan)


@pytest.mark.parametrize("state", range(4))
def test_a_changed_state_is_rejected(plan, state):
    def turn(problem):
        kets = problem["experiment"]["alice"]["states"][state]
        kets["re"] = (kets["re"] @ np.array([[0.96, 0.28], [-0.28, 0.96]])).tolist()

    assert not verdict_after(turn, plan)


def test_a_brighter_laser_is_rejected():
    def brighten(problem):
        problem["experiment"]["laser"]["intensities"][0] *= 1.001

    assert not verdict_after(brighten, qdds.plan_key(PROBLEMS["decoys"](), 1e9, alpha=1.001))


@pytest.mark.parametrize("p_z", [0.2, 0.5, 0.9])
def test_bright_pulses_cannot_steer_passive_detectors(p_z):
    """Eve measures in the common basis and resends n photons, which shun the rare one."""
    problem = qdds.protocols.decoy_bb84(10, dark_count=1e-7, misalignment=0.1, p_z=p_z)
    plan = qdds.plan_key(problem, 1e10, alpha=1.0002, test_fraction=0.1)
    assert plan.rate > 1e-3
    bases, common = np.array([p_z, p_z, 1 - p_z, 1 - p_z]), int(p_z < 0.5)
    lit = -np.expm1(-np.array([0.5, 0.1, 0.001])) / 3
    for photons in range(1, 8):
        score = sum(bases[x] / 6 * plan.scores["test", x, 4, k] for x, k in np.ndindex(4, 3))
        secret = 0
        for x, y, k in np.ndindex(4, 4, 3):
            overlap = x == y if x // 2 == y // 2 == common else 0.5
            chance = lit[k] * bases[x] / 2 * bases[y] ** photons * overlap
            earned = plan.scores["test", x, y, k]
            if x // 2 == y // 2:
                basis = "ZX"[x // 2]
                earned = 0.1 * earned + 0.9 * plan.scores["key", basis, basis, k]
                secret += 0.9 * chance * (x // 2 != common)
            score += chance * (earned - plan.scores["test", x, 4, k])
        assert score <= secret
