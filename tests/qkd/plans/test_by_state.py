"""The general programme, where each of Alice's states has intensities of its own."""

import copy

import numpy as np
import pytest
from scipy import stats

import qdds
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.plans.attacks import gaussian, greatest, isometry_from, key_weight

KETS = qdds.devices.BB84_STATES
PROTOCOL = qdds.protocols.active_decoy_bb84(0, p_z=0.7).protocol
MEANS = np.array([[0.5, 0.42, 0.55, 0.5], [0.1, 0.14, 0.08, 0.1], [0, 0.002, 0.001, 0]])
SHARES, ALPHA = np.array([0.6, 0.3, 0.1]), 1.01


def problem(means):
    """A pulse in which any photon arrives behaves as one photon does."""
    noise, scrambled = (qdds.channels.depolarizing(p).kraus for p in (0.02, 1))
    arrived = PROTOCOL.statistics(channel=[np.eye(3, 2) @ operator for operator in noise])
    lost = PROTOCOL.statistics(channel=qdds.channels.erasure(1))
    lost += 1e-5 * (PROTOCOL.statistics(channel=[np.eye(3, 2) @ k for k in scrambled]) - lost)
    gains = -np.expm1(-0.1 * means.reshape(3, -1, 1))
    return PROTOCOL.problem(lost + gains * (arrived - lost), decoy=qdds.Decoy(means, SHARES, 4))


@pytest.fixture(scope="module")
def plan():
    return qdds.plan_key(problem(MEANS), 1e8, alpha=ALPHA, test_fraction=0)


def test_equal_columns_are_one_laser():
    one, columns = problem(MEANS[:, 2]), problem(MEANS[:, [2] * 4])
    assert qdds.key_rate(columns).lower == pytest.approx(qdds.key_rate(one).lower, rel=1e-6)
    plans = [qdds.plan_key(each, 1e8, alpha=ALPHA, test_fraction=0.1) for each in (one, columns)]
    assert plans[1].entropy == pytest.approx(plans[0].entropy, rel=1e-6) and qdds.verify(plans[1])


def test_no_attack_takes_the_sum_over_1(plan):
    factor = {name: 2 ** ((1 - 1 / ALPHA) * score) for name, score in plan.scores.items()}
    keys = np.array([factor["key", "Z", "Z", k] for k in range(3)])
    tests = np.array([factor.get(("test", x, y, k), 0) for k, x, y in np.ndindex(3, 4, 6)])
    tests, priors = tests.reshape(3, 4, 6), np.array([0.35, 0.35, 0.15, 0.15])
    sent = SHARES[:, None] * priors * stats.poisson.pmf(np.arange(30)[:, None, None], MEANS)

    def channel(matrix, n):
        images = isometry_from(matrix, 3) @ (KETS.T if n else np.ones((1, 4)))
        eve = np.einsum("kx,ycb,bex,cfx->kxyef", sent[n], PROTOCOL.bob, images, images.conj())
        weights = [key_weight(list(own[:2, :2].sum(axis=1)), ALPHA) for own in eve]
        return keys @ weights + (tests * np.einsum("kxyee->kxy", eve).real).sum()

    tests_and_keys = tests.copy()
    tests_and_keys[:, :2, :2] = keys[:, None, None]
    tagged = np.einsum("nkx,kxy->nxy", sent[2:], tests_and_keys).reshape(-1, 2, 3)
    total, random = (tagged.max(axis=2) @ [0.7, 0.3]).sum(), np.random.default_rng(0)
    for n in (0, 1):
        starts = gaussian(random, (6, 1 + n)), np.eye(6)[:, 4 : 5 + n]
        total += max(greatest(lambda matrix, n=n: channel(matrix, n), s, 400) for s in starts)
    assert 1 - 1e-5 < total <= 1 + 1e-12


def test_the_certificate_binds_each_state_s_intensity(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    loaded = qdds.load_plan(tmp_path / "plan.json")
    counts = {name: round(q * 1e8) for name, q in plan.frequencies.items()}
    assert qdds.verify(loaded.key_length(counts, 200_000).certificate).length > 0
    for x in range(4):
        content = copy.deepcopy(plan.certificate.content)
        content["problem"]["experiment"]["laser"]["intensities"][0][x] *= 1.02
        assert not qdds.verify(content | {"problem_sha256": fingerprint(content["problem"])})


def test_each_state_needs_its_column():
    with pytest.raises(qdds.InputError, match="a column for each of 4 states"):
        PROTOCOL.problem(problem(MEANS).tables, decoy=qdds.Decoy(MEANS[:, :3]))
