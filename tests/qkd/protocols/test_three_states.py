"""Three states with one decoy, against attacks that meet the true POVMs of several photons."""

import copy
import json
from functools import cache, reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special, stats

import qdds
from qdds import devices
from qdds.cli import main
from qdds.protocols import decoy_three_state
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.experiments.benches import polarisation, time_bins, true_povm
from tests.qkd.plans import attacks
from tests.qkd.protocols.test_protocols import h

BENCHES = [
    {},
    {"x_detectors": 1},
    {"encoding": "time_bin"},
    {"encoding": "time_bin", "x_detectors": 1, "z_detectors": 2},
    {"encoding": "time_bin", "x_detectors": 1},
]
KETS, PRIORS, DARK = devices.BB84_STATES[:3], np.array([0.4, 0.4, 0.2]), 1e-5
SETTINGS = {"p_z": 0.8, "p_z_bob": 0.85, "dark_count": DARK, "error": 0.01}


def detectors_of(bench):
    """Return the true detectors on Alice's two modes, and the ports that share one."""
    x_detectors = bench.get("x_detectors", 2)
    if "encoding" not in bench:
        return np.array(polarisation(0.85, x_detectors)), ()
    return np.array(time_bins(0.85, x_detectors))[:, 1:3, 1:3], (0, 1) * (
        "z_detectors" not in bench
    )


@cache
def true_bob(at):
    """Return the POVM of a bench on 0 to 3 photons."""
    detectors, bins = detectors_of(BENCHES[at])
    blocks = zip(*(true_povm(detectors, DARK, n, bins) for n in range(4)), strict=True)
    return np.array([linalg.block_diag(*parts) for parts in blocks])


def test_light_outside_alice_s_bins_reaches_no_gate():
    detectors = np.array(time_bins(0.85, 2))
    assert not detectors[:, [0, 3]].any()
    problem = decoy_three_state(0, encoding="time_bin", **SETTINGS)
    expected = (0.85 + 0.15 / 2) * problem.protocol.flags.optics.clicks
    assert detectors[:, 1:3, 1:3] == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize("bench", BENCHES)
def test_the_forecast_is_poisson_light_on_the_true_bench(bench):
    factors, (detectors, bins) = np.array([1, 0.9, 1.2]), detectors_of(bench)
    problem = decoy_three_state(30, error_x=0.03, state_factors=factors, **SETTINGS, **bench)
    states = [np.diag([0.99, 0.01]), np.diag([0.01, 0.99]), [[0.5, 0.47], [0.47, 0.5]]]
    expected = np.zeros_like(problem.tables)
    for n in range(4):
        povm = true_povm(detectors, DARK, n, bins).real
        seen = [np.tensordot(povm, reduce(np.kron, [own] * n, np.eye(1)), 2) for own in states]
        expected += (PRIORS * stats.poisson.pmf(n, np.outer([5e-4, 1e-4], factors)))[
            ..., None
        ] * seen
    assert problem.tables == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("bench", BENCHES)
def test_many_decoys_at_high_loss_give_the_rate_of_bb84(bench):
    means = (0.5, 0.02, 0.01, 0)
    problem = decoy_three_state(30, means, (1 - 3e-3, *[1e-3] * 3), error=0.01, **bench)
    sifted = 0.81 * 1e-3 * 0.5 * (1 - 3e-3)
    rate = sifted * (np.exp(-0.5) * (1 - h(0.01)) - h(0.01))
    assert qdds.key_rate(problem).rate == pytest.approx(rate, rel=3e-3)


def attack(random, share, noise):
    """Return an isometry [bob, eve, input]: in a `share` of rounds, measure and resend brightly."""
    matrix = np.zeros((15, 5, 2), complex)
    matrix[1:3, 0], matrix[0, 1:3] = (0.3 * (1 - share)) ** 0.5 * np.eye(2), 0.7**0.5 * np.eye(2)
    photons, turn = random.integers(2, 4), random.choice([0, 0, 0.2, np.pi / 4, -np.pi / 4])
    for bit, angle in enumerate([turn, np.pi / 2 - turn]):
        light = reduce(np.kron, [[np.cos(angle), np.sin(angle)]] * photons)
        matrix[2**photons - 1 : 2 ** (photons + 1) - 1, 3 + bit, bit] = (0.3 * share) ** 0.5 * light
    matrix += noise * attacks.gaussian(random, matrix.shape)
    return attacks.isometry_from(matrix.reshape(-1, 2), 15)


def nats(state):
    return special.entr(np.linalg.eigvalsh(state).clip(0)).sum()


@settings(max_examples=25)
@given(st.integers(0, 4), st.integers(0, 999), st.floats(0, 0.3), st.sampled_from([0, 0.003]))
def test_the_entropy_is_at_most_that_of_an_attack_with_bright_light(at, seed, share, noise):
    isometry = attack(np.random.default_rng(seed), share, noise)
    sent = np.einsum("bei,xi,x->xbe", isometry, KETS, PRIORS**0.5)
    eve = np.einsum("xbe,ycb,xcf->xyef", sent, true_bob(at), sent.conj())
    given_key = eve[:2, :2].sum(axis=1)
    entropy = (sum(map(nats, given_key)) - nats(given_key.sum(axis=0))) / np.log(2)
    protocol = decoy_three_state(0, **SETTINGS, **BENCHES[at]).protocol
    result = qdds.key_rate(protocol.problem(eve.trace(axis1=2, axis2=3).real))
    assert result.lower + result.leak <= entropy + 1e-12
    assert share > 0.02 or noise or result.lower + result.leak > 0.85 * entropy


def excess(plan, at, means, isometry, shares=((0.7,) * 3, (0.3,) * 3)):
    """Return Σ 2^(βs) w − 1, if Eve does this to single photons, and her best to the others."""
    bob, beta = true_bob(at), 1 - 1 / plan.alpha
    labels = ["Z", "Z", *"-" * (len(bob) - 2)]
    states = np.einsum("xa,xb->xab", KETS, KETS)

    def gain(name):
        return np.expm1(beta * np.log(2) * plan.scores.get(name, plan.scores.get("none")))

    def of(n, matrix, sent):
        total = 0
        for k, share in enumerate(np.array(shares)):
            chances = share * PRIORS * stats.poisson.pmf(n, means[k])
            own = attacks.Description(sent, chances, bob, "ZZX", labels, [("Z", "Z")], [0, 1, 0])
            weights = own.weights(matrix, plan.alpha, 0)
            total += sum((1 + gain((*name, k))) * w for name, w in weights.items()) - chances.sum()
        return total

    def tagged(n, x, y):
        name = ("key", "Z", "Z") if x < 2 and y < 2 else ("test", x, y)
        chances = np.array(shares)[:, x] * stats.poisson.pmf(n, means[:, x])
        return PRIORS[x] * sum(chance * gain((*name, k)) for k, chance in enumerate(chances))

    rest = sum(
        max(tagged(n, x, y) for y in range(len(bob))) for n in range(2, 20) for x in range(3)
    )
    rest += max(of(0, light[:, None, None], np.ones((3, 1, 1))) for light in np.eye(15)[:3])
    return [rest + of(1, matrix, states) for matrix in isometry]


@pytest.mark.parametrize("at", range(5))
def test_no_attack_with_bright_light_gains_on_a_plan(at):
    means, random = np.array([[0.5, 0.45, 0.55], [0.1, 0.12, 0.09]]), np.random.default_rng(at)
    problem = decoy_three_state(5, means, **SETTINGS, **BENCHES[at])
    plan = qdds.plan_key(problem, 1e9, alpha=1.001)
    tried = [attack(random, s, noise) for s in (0, 0.05, 1, 1, 1, 1) for noise in (0, 0.01)]
    assert plan.rate > 0 and qdds.verify(plan.certificate)
    assert max(excess(plan, at, means, tried)) <= 1e-14


def test_nor_if_the_decoy_s_probability_differs_by_state(tmp_path):
    means, random = np.array([[0.5, 0.45, 0.55], [0.1, 0.12, 0.09]]), np.random.default_rng(0)
    shares, protocol = [[0.9, 0.8, 0.3], [0.1, 0.2, 0.7]], decoy_three_state(0, **SETTINGS).protocol
    problem = devices.Link(5, depolarization=0.02).problem(
        protocol, decoy=qdds.Decoy(means, shares), tolerances=qdds.Tolerances([0.01, 0])
    )
    qdds.plan_key(problem, 1e9, alpha=1.001, test_fraction=0).save(tmp_path / "plan.json")
    plan = qdds.load_plan(tmp_path / "plan.json")
    tried = [attack(random, share, 0) for share in (0, 0.05, 1, 1)]
    assert plan.rate > 0 and plan.attainable == pytest.approx(
        [*plan.frequencies.values()], abs=1e-7
    )
    for factor in (0.99, 1.01):
        assert max(excess(plan, 0, means * [[factor], [1]], tried, shares)) <= 1e-14
    assert max(excess(plan, 0, means, tried, np.roll(shares, 1, axis=1))) > 1e-6


def test_such_an_attack_breaks_a_plan_that_assumes_one_photon():
    means, random = np.array([[0.5] * 3, [0.1] * 3]), np.random.default_rng(0)
    problem = decoy_three_state(20, **SETTINGS)
    assumed = qdds.Protocol(
        states=KETS,
        probabilities=PRIORS,
        bob=problem.protocol.bob[:, :3, :3],
        alice_announces="ZZX",
        bob_announces="ZZXX+-",
        keep=[("Z", "Z")],
        key=[0, 1, 0],
    )
    posed = assumed.problem(problem.tables, decoy=problem.source)
    plan = qdds.plan_key(posed, 1e11, alpha=1.0001, test_fraction=0)
    assert max(excess(plan, 0, means, [attack(random, 1, 0) for _ in range(6)])) > 1e-7


@pytest.mark.parametrize("bench", BENCHES[::4])
def test_a_laboratory_s_counts_give_a_verified_length(bench, tmp_path):
    plan = qdds.plan_key(decoy_three_state(15, f=1.1, **SETTINGS, **bench), 1e10)
    ports = bench.get("x_detectors", 2) + 2
    tests = {("test", x, y, k) for x, y, k in np.ndindex(3, ports + 1, 2) if max(x, y) > 1}
    assert set(plan.scores) == {("key", "Z", "Z", 0), ("key", "Z", "Z", 1), "none", *tests}
    drawn = np.random.default_rng(3).multinomial(10**10, list(plan.frequencies.values()))
    names = [" ".join(map(str, name)) if name != "none" else name for name in plan.scores]
    pd.DataFrame({"symbol": names, "count": drawn}).to_csv(tmp_path / "run.csv", index=False)
    plan.save(tmp_path / "plan.json")
    key = qdds.key_length(tmp_path / "run.csv", int(plan.leak * 1e10), plan=tmp_path / "plan.json")
    assert key.length == pytest.approx(plan.length, rel=0.02) and key.length > 1e7
    assert qdds.verify(key.certificate).length == key.length


def test_the_symbol_of_no_click_may_hold_nothing_else():
    plan = qdds.plan_key(decoy_three_state(15, **SETTINGS), 1e10, alpha=1.0001)
    content = copy.deepcopy(plan.certificate.content)
    names = content["problem"]["experiment"]["symbols"]["names"]
    none, wrong = names.index("none"), names.index(["test", 2, 3, 0])
    names[none], names[wrong] = names[wrong], names[none]
    verdict = qdds.verify(content | {"problem_sha256": fingerprint(content["problem"])})
    assert not verdict and "not true of its rounds" in verdict.reason


def test_tuning_moves_both_intensities(capsys):
    words = "decoy_three_state --loss-db 20 --error 0.005 --encoding time_bin --signals 1e10 --json"
    assert main(["plan", *words.split(), "--optimize", "--p-z", "0.9"]) == 0
    tuned = json.loads(capsys.readouterr().out)
    plain = qdds.plan_key(decoy_three_state(20, error=0.005, encoding="time_bin"), 1e10)
    assert tuned["rate"] > 1.2 * plain.rate and tuned["tuned"]["intensities"][1] < 0.05


@pytest.mark.parametrize(
    "tolerance",
    [
        {"intensity_tolerance": 0.02},
        {"intensity_offset": 0.002},
        {"efficiency_ratio": 0.97},
        {"dark_count_spread": 1e-5},
        {"angle_tolerance": 0.02},
        {"infidelity": 1e-5},
    ],
    ids=min,
)
def test_each_tolerance_costs_key_and_is_proved(tolerance):
    ideal, within = (
        qdds.key_rate(decoy_three_state(15, encoding="time_bin", **SETTINGS, **own), 1e-6)
        for own in ({}, tolerance)
    )
    assert 0 < within.rate < 0.9995 * ideal.rate and qdds.verify(within.certificate)
    assert within.certificate.content["problem"]["experiment"]["tolerances"] == tolerance


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"encoding": "phase"}, "encoding must be"),
        ({"x_detectors": 3}, "x_detectors"),
        ({"z_detectors": 1}, "must be 2 for polarisation"),
        ({"state_factors": (1, 1)}, "state_factors needs 3"),
        ({"intensities": [[0.5, 0.4], [0.1, 0.2]]}, "an entry for 0, 1 and"),
        ({"p_z_bob": 1}, "p_z_bob"),
        ({"error_x": -1}, "error_x"),
    ],
)
def test_bad_input_is_named(given, cause):
    with pytest.raises(qdds.InputError, match=cause):
        decoy_three_state(10, **given)
