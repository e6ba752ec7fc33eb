"""Twin-field plans: their rates, their tuning and their settings."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qdds
from qdds.protocols import twin_field
from qdds.qkd.devices.interference import Interferometer
from tests.qkd.protocols.test_protocols import h

LINK = {"dark_count": 1e-8, "misalignment": 0.2838, "f": 1.16}
RUN = {"decoys": (0.27, 0.06, 0), "probabilities": (0.13, 0.23, 0.64), "p_key": 0.88}


def test_reference_values(shared):
    entries = json.loads((shared / "laboratories/references.json").read_text())["families"]
    entries = [entry for entry in entries if entry["protocol"] == "twin_field"]
    assert entries
    for entry in entries:
        problem = twin_field(**entry["arguments"])
        plan, limit = qdds.plan_key(problem, **entry["plan"]), qdds.key_rate(problem)
        assert entry["at_least"] <= qdds.verify(plan).rate < qdds.verify(limit.certificate).rate


def test_the_rate_grows_with_the_run_to_the_asymptotic_one():
    problem = twin_field(60, 0.024, **LINK, **RUN)
    rates = [qdds.plan_key(problem, signals).rate for signals in (1e7, 1e10, 1e12, 1e18)]
    assert rates[0] == 0 and (np.diff(rates) > 0).all()
    assert 0.999 < rates[-1] / qdds.key_rate(problem).lower < 1


@settings(max_examples=10)
@given(st.floats(0, 100), st.floats(-3, -0.7), st.floats(8, 15), st.sampled_from([0, 1e-9]))
def test_a_perfect_link_against_the_attack_that_keeps_all_light(loss_db, decades, size, angle):
    t, mu = 10 ** (-loss_db / 20), 10**decades
    overlap = math.exp(-4 * (1 - t) * mu - 2 * t * mu)
    attack = -(0.88**2) * math.expm1(-2 * t * mu) * (1 - h((1 - overlap) / 2))
    problem = twin_field(loss_db, mu, misalignment=angle, **RUN)
    plan = qdds.plan_key(problem, 10**size, alpha=1 + (10**size * t * mu + 9) ** -0.5)
    assert qdds.verify(plan) and plan.entropy <= attack
    assert plan.upper - plan.lower < 1e-4 * attack


def test_tuning_passes_the_repeaterless_bound():
    table = qdds.scan(twin_field, {"loss_db": [50]}, LINK | {"signals": 1e10}, "auto")
    assert table["rate"][0] > 2.3 * -math.log2(1 - 1e-5)
    assert {"p_key", "decoys[1]", "probabilities[2]"} <= set(table) and "intensity_bob" not in table


def test_an_asymptotic_scan_tunes_the_key_intensities_alone():
    fixed = LINK | {"decoys": RUN["decoys"]}
    assert "p_key" not in qdds.scan(twin_field, {"loss_db": [50]}, fixed, "auto")


@given(st.floats(-6, 0), st.floats(-2, 0), st.floats(0.01, 1), st.floats(0, 1.5))
def test_unequal_arms_interfere_as_two_waves(decades, ratio, bob, angle):
    relay = Interferometer(10**decades, 1e-6, angle, 10**ratio)
    a, b = 0.3 * relay.arm, bob * relay.arm * relay.imbalance

    def alone(phase):
        own, other = (
            (a + b) / 2 + s * (a * b) ** 0.5 * np.cos(angle) * np.cos(phase) for s in (1, -1)
        )
        return -np.expm1(np.log1p(-1e-6) - own) * (1 - 1e-6) * np.exp(-other)

    assert relay.key_gains(0.3, bob) == pytest.approx([alone(0), alone(np.pi)], rel=1e-9, abs=0)
    mean = alone(np.arange(32) * np.pi / 16).mean()
    assert relay.gains(np.array([0.3, bob]))[0, 1] == pytest.approx(mean, rel=1e-9, abs=0)


def test_unequal_arms_need_unequal_key_pulses():
    def rate(bob):
        problem = twin_field(50, 0.012, **LINK, **RUN, loss_db_bob=28, intensity_bob=bob)
        plan = qdds.plan_key(problem, 1e12, alpha=1.0001)
        return qdds.verify(plan).rate

    assert 0 < 2 * rate(0.012) < rate(0.04)


def test_vanishing_tests_honour_a_tolerance():
    def rate(**more):
        result = qdds.key_rate(twin_field(50, 0.024, RUN["decoys"], **LINK, **more))
        return qdds.verify(result.certificate).rate

    within = rate(intensity_tolerance=0.02)
    assert 0 < within < 0.95 * rate()
    assert rate(intensity_tolerance=0.02, p_key=0.9) == pytest.approx(0.81 * within, rel=1e-5)


def test_the_state_of_the_two_bits_has_the_rate_s_entropy():
    problem = twin_field(50, 0.024, **LINK, **RUN)
    result, clicks = qdds.key_rate(problem), problem.frequencies[0, :, :2].sum()
    pinched = result.state * np.kron(np.eye(2), np.ones((2, 2)))
    before, after = (
        stats.entropy(np.linalg.eigvalsh(own), base=2) for own in (result.state, pinched)
    )
    assert clicks * (after - before) == pytest.approx(result.lower + result.leak, rel=1e-5)


def test_a_rate_says_when_it_assumes_infinitely_many_decoys():
    assert "infinitely many" in repr(qdds.key_rate(twin_field(50)))
    assert "infinitely many" not in repr(qdds.key_rate(twin_field(50, decoys=RUN["decoys"])))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decoys": None}, "p_key needs decoys"),
        ({"decoys": None, "p_key": 1}, "probabilities needs decoys"),
        ({"decoys": None, "p_key": 1, "intensity_tolerance": 0.1}, "intensity_tolerance needs"),
        ({"decoys": None, "p_key": 1, "loss_db_bob": 10}, "loss_db_bob needs decoys"),
        ({"p_key": 1}, "a p_key below 1"),
        ({"p_key": 1, "intensity_offset": 1e-4}, "a p_key below 1"),
        ({"p_key": 0}, "no round makes key"),
        ({"p_key": 88}, "p_key"),
        ({"probabilities": (0.5, 0.5)}, "must have 3 entries"),
        ({"probabilities": (0.5, 0.5, 0)}, "never sent"),
        ({"loss_db_bob": 60}, "for both arms, is only 50"),
        ({"intensity_bob": 0}, "intensity_bob"),
        ({"intensity_tolerance": (0.1, 0.2)}, "2 entries, for 3 intensities"),
        ({"photons": 12, "photon_cutoff": 12}, "photons"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.plan_key(twin_field(50, **RUN | arguments), 1e10)
