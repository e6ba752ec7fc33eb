"""The factors of a CHSH test against explicit strategies, and forged certificates."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import qdds
from qdds.bell.randomness import factors_of
from qdds.protocols import di_chsh
from qdds.qkd.proofs import files
from tests.bell.strategies import CHSH, random_strategy
from tests.qkd.bell.attacks import (
    best_attack,
    exponents,
    one_round,
    power,
    two_rounds,
    weight,
    with_public_tests,
)

SEEDS, ORDERS = st.integers(0, 10**6), st.sampled_from([1.001, 1.02, 1.3, 1.9])
VALUES, SHARES = st.floats(1.5, 8**0.5), st.floats(0.01, 0.9)
FLIPS = st.sampled_from([0, 0, 0.03, 0.3, 0.5])


def planned(chsh, alpha, gamma, flip, **options):
    return qdds.plan_key(
        di_chsh(chsh, 0.01, flip, **options), 1e6, alpha=alpha, test_fraction=gamma
    )


def strategies(seed):
    yield from (random_strategy(seed, noise, eta) for noise in (0.01, 0.1, 2) for eta in (1, 0.9))
    yield from (best_attack(g, sign) for g in (0, 0.2, 0.6, 0.9, 0.999, 1) for sign in (1, -1))


def greatest(total):
    found = minimize_scalar(
        lambda g: -total(best_attack(g)), bounds=(0, 1), options={"xatol": 1e-9}
    )
    return -found.fun


def test_the_best_attack_has_its_chsh_value():
    assert (best_attack(0.6).table * CHSH).sum() == pytest.approx(2 * np.hypot(1, 0.6))


@given(VALUES, ORDERS, SHARES, FLIPS, SEEDS)
def test_no_strategy_has_a_sum_over_one(chsh, alpha, gamma, flip, seed):
    f = exponents(planned(chsh, alpha, gamma, flip))
    for own in strategies(seed):
        assert one_round(own, f, alpha, gamma, flip) <= 1
        assert with_public_tests(own, f, alpha, gamma, flip) <= 1


@pytest.mark.parametrize("flip", [0, 0.2])
def test_an_attack_all_but_reaches_one(flip):
    f = exponents(planned(2.7, 1.02, 0.3, flip))
    assert 1 - 1e-9 < greatest(lambda own: with_public_tests(own, f, 1.02, 0.3, flip)) <= 1


@given(VALUES, ORDERS, st.one_of(SHARES, st.just(1.0)), SEEDS)
def test_no_strategy_beats_the_factors_for_random_bits(chsh, alpha, gamma, seed):
    f = {
        name: own - 1e-9 for name, own in factors_of(0.5 + chsh / 8, alpha, gamma)._asdict().items()
    }
    assert max(one_round(own, f, alpha, gamma) for own in strategies(seed)) <= 1
    assert greatest(lambda own: one_round(own, f, alpha, gamma)) <= 1


@given(VALUES, ORDERS, SHARES, FLIPS, st.floats(0, 1))
def test_devices_that_remember_gain_nothing_when_the_wins_are_public(chsh, alpha, gamma, flip, g):
    first = best_attack(g)

    def second(a, symbol):
        """Tell Eve the last raw bit, by losing or by which way round Alice measures."""
        if symbol == "key":
            return best_attack(g, 1 - 2 * a)
        return first._replace(alice=first.alice[:: 1 - 2 * a])

    for outputs in ("announced", "secret"):
        plan = planned(chsh, alpha, gamma, flip, test_outputs=outputs)
        assert two_rounds(plan, first, second) <= 1
        assert two_rounds(plan, first, lambda *_: first) <= 1


@given(ORDERS, SEEDS)
def test_the_chain_rule_holds_against_any_reference_state(alpha, seed):
    """Eve's state before a round is not the one that its weights are taken against."""
    noise = np.random.default_rng(seed).normal(size=(4, 4))
    sigma, strategy = noise @ noise.T + np.eye(4) / 10, random_strategy(seed, 0.3)
    side = power(sigma, (1 - alpha) / (2 * alpha))
    tau = side @ strategy.eve().sum(axis=0) @ side
    moved = strategy._replace(psi=strategy.psi @ (power(tau, (alpha - 1) / 2) @ side).T)
    for before, after in zip(strategy.eve(), moved.eve(), strict=True):
        own = weight(after, moved.eve().sum(axis=0), alpha)
        assert own == pytest.approx(weight(before, sigma, alpha), rel=1e-7)


def forged(certificate, change):
    content = copy.deepcopy(certificate.content)
    change(content)
    return qdds.verify(content | {"problem_sha256": files.fingerprint(content["problem"])})


@pytest.fixture(scope="module")
def key():
    plan = qdds.plan_key(di_chsh(2.64, 0.018, 0.01), 1.5e6, test_fraction=0.05)
    return plan, plan.key_length({"win": 62_250, "lose": 12_750}, 350_000, signals=1.5e6)


@pytest.mark.parametrize("symbol", ["win", "lose", "key"])
def test_one_raised_score_is_rejected(key, symbol):
    def lift(plan):
        plan["scores"][symbol] += 1e-6

    assert "scores fail" in forged(key[0].certificate, lambda c: lift(c["problem"])).reason
    assert "scores fail" in forged(key[1].certificate, lambda c: lift(c["problem"]["plan"])).reason


@pytest.mark.parametrize(
    ("which", "part", "change", "reason"),
    [
        (0, "problem", {"flip": 0}, "scores fail"),
        (0, "problem", {"alpha": 1.01}, "scores fail"),
        (0, "problem", {"test_fraction": 0.06}, "scores fail"),
        (0, "proof", {"r": 0.5}, "scores fail"),
        (0, "claim", {"rate": 0.4}, "rate claimed"),
        (0, "claim", {"entropy": 0.6}, "entropy claimed"),
        (0, "problem", {"frequencies": {"win": 0.05, "lose": 0, "key": 0.95}}, "Tsirelson"),
        (0, "problem", {"frequencies": {"win": 0.04, "lose": 0.01, "key": 1}}, "distribution"),
        (0, "problem", {"leak": 0.07}, "below h(flip)"),
        (1, "problem", {"leaked_bits": 115_000}, "did not flip"),
        (1, "problem", {"leaked_bits": 350_001}, "length claimed"),
        (1, "problem", {"counts": {"win": 75_000, "lose": 0, "key": 1_425_000}}, "raw key"),
        (1, "claim", {"epsilon": 1e-10}, "epsilon claimed"),
    ],
)
def test_other_forgeries_are_rejected(key, which, part, change, reason):
    assert forged(key[which].certificate, lambda content: None)
    assert reason in forged(key[which].certificate, lambda c: c[part].update(change)).reason


def test_scores_for_secret_outputs_do_not_pass_for_announced_ones():
    plan = planned(2.64, 1.0005, 0.05, 0, test_outputs="secret")
    key, change = (
        plan.key_length({"win": 41_500, "lose": 8_500, "key": 950_000}, 200_000),
        {"test_outputs": "announced"},
    )
    assert "scores fail" in forged(plan.certificate, lambda c: c["problem"].update(change)).reason
    assert (
        "scores fail"
        in forged(key.certificate, lambda c: c["problem"]["plan"].update(change)).reason
    )


@pytest.mark.parametrize(
    ("gamma", "share", "tests", "score"),
    [(1 - 1e-9, -5e-9, -5.0, -1e18), (1 - 2e-9, 1.1e-8, -2064.0, 7.9e11)],
)
def test_a_forecast_cannot_gain_from_the_slack_in_its_frequencies(key, gamma, share, tests, score):
    def change(content):
        content["problem"] |= {
            "alpha": 1 + 2**-40,
            "test_fraction": gamma,
            "scores": {"win": tests, "lose": tests, "key": score},
            "frequencies": {"win": gamma / 2, "lose": gamma / 2, "key": share},
        }
        content["proof"]["r"] = 0.5

    assert "not a distribution" in forged(key[0].certificate, change).reason


def test_scores_that_pay_for_losses_are_checked_at_negative_chsh_values(key):
    scores = {"win": -20.0, "lose": 15.0, "key": 0.0}  # Valid wherever S ≥ 2.
    assert "fail" in forged(key[0].certificate, lambda c: c["problem"].update(scores=scores)).reason


@pytest.mark.parametrize(
    "change",
    [
        {"flip": 0.6},
        {"test_fraction": 1},
        {"alpha": 1},
        {"test_outputs": "public"},
        {"scores": {"win": 0}},
    ],
)
def test_a_malformed_plan_is_no_certificate(key, change):
    with pytest.raises(qdds.InputError, match="malformed"):
        forged(key[0].certificate, lambda content: content["problem"].update(change))
