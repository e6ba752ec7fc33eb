"""Plans for entangled pairs: the simulation, the rates, and explicit sources of any marginal."""

import copy
import itertools
import math
from collections import defaultdict
from functools import cache, reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, special

import qdds
from qdds.protocols import bbm92, six_state
from tests.qkd.lengths.test_forgeries import reason
from tests.qkd.plans.attacks import gaussian, greatest, key_weight

BASES = {
    "z": np.eye(2),
    "x": linalg.hadamard(2) / 2**0.5,
    "y": np.array([[1, 1j], [1, -1j]]) / 2**0.5,
}
BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]).T / 2**0.5


def h(p):
    return (special.entr(p) + special.entr(1 - p)) / math.log(2)


@cache
def planned(p_z):
    problem = bbm92(3, 0.02, p_z, 1e-4, 0.03, 1.1)
    return qdds.plan_key(problem, 3e6, alpha=1.05, test_fraction=0.2)


def detectors(p_z, split, photons):
    """Return the true element of each basis and bit, on the direct sum over photon numbers."""
    elements = {}
    for (basis, share), bit in itertools.product((("z", p_z), ("x", 1 - p_z)), (0, 1)):
        blocks = []
        for n in photons:
            right, wrong = (
                reduce(np.kron, [np.outer(ket, ket)] * n, np.eye(1))
                for ket in BASES[basis][[bit, 1 - bit]]
            )
            double = np.eye(2**n) - right - wrong
            blocks.append((share**n if split else share) * (right + double / 2))
        elements[basis, bit] = linalg.block_diag(*blocks)
    return elements


def left_with_eve(state, element):
    return (state.conj().T @ element @ state).T / np.vdot(state, state).real


def total(plan, state, elements):
    """Return Σ 2^(βs) w if Eve holds the columns of `state`, a ket of all three parties."""
    weights, t = defaultdict(float), plan.test_fraction
    for basis in "zx":
        left = {
            (a, b): left_with_eve(state, np.kron(elements[basis, a], elements[basis, b]))
            for a, b in itertools.product((0, 1), repeat=2)
        }
        for (a, b), part in left.items():
            weights[f"{basis}_{'right' if a == b else 'wrong'}"] += t * part.trace().real
            weights["other"] -= part.trace().real
        given = [left[a, 0] + left[a, 1] for a in (0, 1)]
        weights[f"{basis}_key"] = (1 - t) * key_weight(given, plan.alpha)
    weights["other"] += 1
    return sum(2 ** ((1 - 1 / plan.alpha) * plan.scores[c]) * w for c, w in weights.items())


@cache
def best_bell_state(p_z):
    def state(rates):
        return BELL * np.sqrt(np.kron(*([1 - q, q] for q in special.expit(rates))))

    elements = detectors(p_z, False, [1])
    found = optimize.minimize(
        lambda at: -total(planned(p_z), state(at), elements), [-3, -3], method="Nelder-Mead"
    )
    return state(found.x), -found.fun


@pytest.mark.parametrize("p_z", [0.5, 0.8])
def test_the_scores_are_tight_and_a_search_over_all_marginals_does_not_beat_them(p_z):
    plan, elements, random = planned(p_z), detectors(p_z, False, [1]), np.random.default_rng(0)
    state, reached = best_bell_state(p_z)
    assert 1 - 1e-7 < reached <= 1 + 1e-12
    start = state * np.c_[[1, 1, 0.6, 0.6]] + 0.1 * gaussian(random, (4, 4))
    assert 1 - 1e-3 < greatest(lambda own: total(plan, own, elements), start, 400) <= 1 + 1e-12


@given(st.sampled_from([(0.5, True), (0.5, False), (0.8, False)]), st.integers(0, 999))
def test_the_scores_hold_for_sources_of_several_photons_with_any_marginal(receiver, seed):
    (p_z, split), random = receiver, np.random.default_rng(seed)
    state = np.zeros((14, 14, 4), complex)
    state[:2, :2] = best_bell_state(p_z)[0].reshape(2, 2, 4)
    state[0] *= random.uniform(0.3, 1) ** random.integers(2)
    state += 10 ** random.uniform(-4, 0) * gaussian(random, state.shape)
    elements = detectors(p_z, split, [1, 2, 3])
    assert total(planned(p_z), state.reshape(-1, 4), elements) <= 1 + 1e-12


def test_uneven_splitters_would_break_the_scores_and_are_refused():
    bright = np.eye(64, 1)  # Three photons in H for each party.
    assert total(planned(0.8), bright, detectors(0.8, True, [3])) > 1 + 1e-6
    with pytest.raises(qdds.InputError, match="Uneven splitters are not covered"):
        bbm92(3, p_z=0.8, receiver="passive")


@pytest.mark.parametrize("receiver", ["active", "passive"])
def test_the_simulation_agrees_with_photons_that_are_drawn_one_by_one(receiver):
    random, count, split = np.random.default_rng(1), 200_000, receiver == "passive"
    kept, dark, error, brightness = (0.8, 0.5), (0.02, 0.05), 0.04, 0.7
    window = np.repeat(np.arange(count), random.poisson(brightness, count))
    switched = random.integers(2, size=(2, count))
    basis = random.integers(2, size=(2, len(window))) if split else switched[:, window]
    hers = random.integers(2, size=len(window))
    his = hers ^ (random.random(len(window)) < np.where(basis[0] == basis[1], error, 0.5))
    outcomes = []
    for party, bits in enumerate((hers, his)):
        clicks = random.random((count, 2, 2)) < dark[party]
        if not split:
            clicks[np.arange(count), 1 - switched[party]] = False
        seen = random.random(len(window)) < kept[party]
        clicks[window[seen], basis[party, seen], bits[seen]] = True
        one = (clicks * (1 + random.random(clicks.shape))).reshape(count, 4).argmax(axis=1)
        outcomes.append(np.where(clicks.any(axis=2).sum(axis=1) == 1, one, -1))
    a, b = outcomes

    losses = -10 * np.log10(kept)
    problem = bbm92(losses[0], brightness, 0.5, dark[0], error, 1, losses[1], dark[1], receiver)
    expected = qdds.plan_key(problem, 1e6, alpha=1.01, test_fraction=0.5).frequencies
    for at, name in enumerate("zx"):
        for kind, found in (("right", a == b), ("wrong", a != b)):
            mean = 2 * count * expected[f"{name}_{kind}"]
            assert abs(sum((a // 2 == at) & (b // 2 == at) & found) - mean) < 4 * mean**0.5


@given(st.floats(0, 40), st.floats(0, 40), st.floats(0.3, 0.95), st.floats(0.001, 0.04))
def test_the_rate_of_a_weak_source_has_its_closed_form(loss, loss_bob, p_z, error):
    brightness = 1e-6
    result = qdds.key_rate(bbm92(loss, brightness, p_z, error=error, f=1.1, loss_db_bob=loss_bob))
    sifted = brightness * 10 ** (-(loss + loss_bob) / 10) * (p_z**2 + (1 - p_z) ** 2)
    assert result.rate == pytest.approx(sifted * (1 - 2.1 * h(error)), rel=5e-5)


def test_a_block_of_3100_sifted_bits_gives_key(tmp_path):
    problem = bbm92(0, 1e-4, error=0.0451, f=1.19)
    plan = qdds.plan_key(problem, 6.2e7, secrecy=5e-7, correctness=5e-7)
    assert (1 - plan.frequencies["other"]) * plan.signals == pytest.approx(3100, abs=0.5)
    assert plan.length >= 400

    plan.save(tmp_path / "plan.json")
    counts = {name: round(q * plan.signals) for name, q in plan.frequencies.items()}
    leak = math.ceil(plan.leak * plan.signals)
    key = qdds.key_length(counts, leak, plan=tmp_path / "plan.json", source="singlet")
    verdict = qdds.verify(key)
    assert verdict.length == key.length >= 400
    assert key.raw_bits == counts["z_key"] + counts["x_key"]
    assert "Nothing is assumed of the source" in verdict.statement


def test_the_brightness_is_tuned():
    fixed = {"signals": 1e10, "dark_count": 1e-6, "error": 0.01, "p_z": 0.5}
    [row] = qdds.scan(bbm92, {"loss_db": [15]}, fixed, optimize="auto").to_dict("records")
    del fixed["signals"]
    for factor in (0.7, 1.4):
        other = bbm92(15, factor * row["brightness"], **fixed)
        assert 0 < qdds.plan_key(other, 1e10).rate < row["rate"]


def test_no_two_names_can_be_exchanged():
    honest = planned(0.8).certificate.content
    for i, j in itertools.combinations(range(7), 2):
        forged = copy.deepcopy(honest)
        names = forged["problem"]["experiment"]["symbols"]["names"]
        names[i], names[j] = names[j], names[i]
        assert "is not true of its rounds" in reason(forged)


def test_the_verifier_checks_that_nothing_is_assumed_of_the_source():
    def forged(plan, **changes):
        content = copy.deepcopy(plan.certificate.content)
        for name, change in changes.items():
            entry = content["problem"]["experiment"]
            entry[name] = (entry.get(name) or {}) | change
        return reason(content)

    mixed, pairs = {"re": (np.eye(2) / 2**0.5).tolist()}, {"source": "pairs"}
    sender = qdds.plan_key(qdds.protocols.active_decoy_bb84(10, photon_cutoff=2), 1e9, alpha=1.001)
    for rejection in (
        forged(planned(0.8), alice={"marginal": mixed}),
        forged(planned(0.8), settings={"p_z": 0.7}),
        forged(planned(0.8), settings={"receiver": "passive"}),
        forged(planned(0.8), tolerances={"efficiency_ratio": 0.9}),
        forged(sender, settings=pairs),
    ):
        assert "the devices are not those of BB84" in rejection


def test_the_six_state_protocol_has_a_plan_that_tends_to_its_rate():
    problem = six_state(0.03, 0.04, 0.05, p_z=0.6)
    rate = 0.36 * qdds.key_rate(six_state(0.03, 0.04, 0.05)).rate
    assert qdds.key_rate(problem).rate == pytest.approx(rate, rel=1e-6)
    plan = qdds.plan_key(problem, 1e12)
    assert 0.99 * rate < plan.rate < rate and qdds.verify(plan)
    with pytest.warns(UserWarning, match="no attack on the devices"):
        qdds.plan_key(six_state(0, 0, 0.4), 1e6)


def test_the_six_state_scores_hold_for_any_marginal():
    plan = qdds.plan_key(six_state(0.03), 1e4, alpha=1.05, test_fraction=0.1)
    kets = np.concatenate(list(BASES.values())) * np.sqrt(np.repeat([0.8, 0.1, 0.1], 2))[:, None]
    povm = [np.outer(ket, ket.conj()) for ket in kets]
    pairs = {(x, y): np.kron(povm[x], povm[y].conj()) for x, y in np.ndindex(6, 6)}
    factors = {name: 2 ** (score * (1 - 1 / plan.alpha)) for name, score in plan.scores.items()}
    tests = sum(factors["test", *at] * (0.1 if max(at) < 2 else 1) * e for at, e in pairs.items())

    def height(state):
        given = [left_with_eve(state, pairs[x, 0] + pairs[x, 1]) for x in (0, 1)]
        keyed = 0.9 * factors["key", "Z", "Z"] * key_weight(given, plan.alpha)
        return keyed + left_with_eve(state, tests).trace().real

    start = BELL * [1, 0.1, 0.1, 0.1] + 0.1 * gaussian(np.random.default_rng(0), (4, 4))
    assert 1 - 1e-3 < greatest(height, start, 800) <= 1 + 1e-12
