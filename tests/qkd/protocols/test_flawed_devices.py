"""The protocols with flawed devices, against closed forms, reference values and attacks."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdds
from qdds import protocols
from tests.qkd.protocols.test_protocols import check, h, shannon

NAMES = ["bb84", "bb84_mismatch", "flag_state_bb84", "rfi", "sarg04", "three_state", "trojan_bb84"]


def lower(problem):
    return qdds.key_rate(problem).lower


def check_references(shared, name):
    entries = json.loads((shared / "more_key_rates.json").read_text())
    entries = [entry for entry in entries if entry["protocol"] == name]
    assert entries
    for entry in entries:
        result = qdds.key_rate(getattr(protocols, name)(**entry["arguments"]))
        assert entry["at_least"] <= result.lower <= entry["at_most"]
        assert qdds.verify(result.certificate).rate >= result.lower


@pytest.mark.parametrize("name", NAMES)
def test_reference_values(shared, name):
    check_references(shared, name)


@given(st.floats(0.05, 1), st.floats(0, 60), st.floats(0.001, 0.3), st.floats(0.1, 0.9))
def test_bb84_mismatch(m, loss_db, noise, p_z):
    q = noise / 2
    mixed = 0.5 - 0.5 * math.sqrt(1 - 16 * m * q * (1 - q) / (1 + m) ** 2)
    rate = p_z**2 * 10 ** (-loss_db / 10) * (1 + m) / 2
    problem = protocols.bb84_mismatch(m, loss_db, noise, p_z, 1.1)
    check(problem, rate * (h(1 / (1 + m)) - h(mixed) - 1.1 * h(q)))


@given(st.floats(0.001, 0.2), st.floats(0, 0.45))
def test_noisy_preprocessing(qber, flip):
    eve = h(0.5 + 0.5 * math.sqrt(1 - 16 * flip * (1 - flip) * qber * (1 - qber)))
    rate = 1 - h(qber) + eve - h(qber + flip - 2 * qber * flip)
    check(protocols.bb84(qber, flip=flip), rate)


def test_noisy_preprocessing_raises_the_threshold():
    assert lower(protocols.bb84(0.111)) < 0 < lower(protocols.bb84(0.124, flip=0.45))
    assert qdds.key_rate(protocols.bb84(0.1242, flip=0.49)).upper < 0


@given(st.floats(0.001, 0.2), st.floats(0.1, 1), st.floats(-7, 7))
def test_rfi_is_bell_diagonal_at_any_angle(qber, coherence, angle):
    agree = [(1 - qber) / 2 + sign * (0.5 - qber) * coherence for sign in (1, -1)]
    check(protocols.rfi(qber, coherence, angle), (1 - shannon(*agree, qber / 2, qber / 2)) / 9)


def test_rfi_without_coherence_hides_nothing():
    assert lower(protocols.rfi(0.05, 0)) == pytest.approx(-h(0.05) / 9, abs=1e-12)


def test_sarg04_without_noise():
    check(protocols.sarg04(), 0.25)


@given(st.floats(-0.6, 0.6), st.floats(0, 80))
def test_three_state_tolerates_loss(flaw, loss_db):
    rate = lower(protocols.three_state(flaw, 0, 0.04)) * 10 ** (-loss_db / 10)
    check(protocols.three_state(flaw, loss_db, 0.04), rate, error=1e-7 * abs(rate))


@given(st.floats(-9, -2), st.floats(0, 40), st.floats(0.005, 0.1))
def test_trojan_bb84_lies_between_gllp_and_no_leak(decades, loss_db, noise):
    leakage, eta, q = 10**decades, 10 ** (-loss_db / 10), noise / 2
    imbalance = min((1 - math.exp(-leakage) * math.cos(leakage)) / 2 / eta, 0.5)
    angle = math.asin(math.sqrt(q)) + math.acos(1 - 2 * imbalance)
    gllp = eta / 4 * (1 - h(math.sin(min(angle, math.pi / 4)) ** 2) - h(q))
    result = qdds.key_rate(protocols.trojan_bb84(leakage, loss_db, noise))
    assert gllp - 1e-6 * eta <= result.lower <= eta / 4 * (1 - 2 * h(q))
    assert result.upper - result.lower <= 1e-5 * eta


def test_no_leak_and_no_mismatch_are_plain_bb84():
    rate = 0.1 / 4 * (1 - 2 * h(0.02))
    check(protocols.trojan_bb84(0, 10, 0.04), rate)
    check(protocols.flag_state_bb84(1, 10, 0.04), rate)


def test_flag_states_give_no_key_without_their_weight_bound():
    problem = protocols.flag_state_bb84(0.8, 10, 0.04, 1e-6)
    protocol = problem.protocol
    rest = [c for c in problem.constraints if not np.array_equal(c[0], protocol.constraints[0][0])]
    assert len(rest) == len(problem.constraints) - 1
    free = qdds.KeyRateProblem(problem.kraus, problem.key_projectors, rest)
    assert qdds.key_rate(free).upper < 1e-7 < lower(problem)


@pytest.mark.parametrize(
    "problem",
    [
        protocols.bb84_mismatch(0.7, 10, 0.04, 0.8),
        protocols.flag_state_bb84(0.8, 10, 0.04, 1e-6),
        protocols.flag_state_bb84(0.8, 30, 0.04),
        protocols.rfi(0.03, 0.9, 1),
        protocols.sarg04(0.02),
        protocols.three_state(0.1, 10, 0.04),
        protocols.trojan_bb84(1e-3, 10, 0.04),
    ],
)
def test_a_long_run_nears_the_asymptotic_one(problem):
    plan = qdds.plan_key(problem, 1e14, alpha=1 + 1e-6, test_fraction=1e-3)
    assert 0.97 * lower(problem) < plan.rate < lower(problem)
    assert qdds.verify(plan.certificate)


@pytest.mark.parametrize(
    "settings", [(1e-10, 20, 0.04), (1e-5, 5, 0.04, 0.99999), (7.5e-6, 0, 0.1, 0.9), (1e-4, 20, 0)]
)
def test_a_weak_leak_is_bounded_closely_by_a_state_that_fits(settings):
    problem = protocols.trojan_bb84(*settings)
    result = qdds.key_rate(problem)
    assert 0 <= result.upper - result.lower <= 1e-5 * result.lower
    means = np.einsum("kij,ji->k", problem.operators, result.state).real
    assert means == pytest.approx(problem.low, abs=1e-12)
    assert qdds.verify(result.certificate).rate >= result.lower


@pytest.mark.parametrize("mismatch", [1, 0.9, 0.7])
@pytest.mark.parametrize("loss_db", [0.5, 10, 40])
def test_no_double_click_leaves_the_flags_no_weight(mismatch, loss_db):
    result = qdds.key_rate(protocols.flag_state_bb84(mismatch, loss_db, 0.04))
    assert result.upper - result.lower <= 1e-6 * result.lower
    assert result.iterations <= 20
    assert qdds.verify(result.certificate)
