"""A twin-field plan's scores, against explicit attacks and forged certificates."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdds
from qdds.protocols import twin_field
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.twin_field.relay import Game, M, N, shaken

SHARES = (0.2, 0.3, 0.5)
DECOYS = np.array([0.4, 0.08, 0.0])
SUM_ERROR = 1e-14


def planned(loss_db=10, keys=(0.04, 0.04), decoys=DECOYS, alpha=1.01, signals=1e7, **more):
    fixed = {"p_key": 0.7, "probabilities": SHARES, "intensity_bob": keys[1]}
    problem = twin_field(loss_db, keys[0], decoys, 1e-5, 0.2, **fixed, **more)
    return qdds.plan_key(problem, signals, alpha=alpha)


@settings(max_examples=12)
@given(
    st.floats(0, 40),
    st.tuples(st.floats(0.01, 0.6), st.floats(0.01, 0.6)),
    st.floats(0.5, 5),
    st.sampled_from([(0, 1), (1, 2), (2, 2), (3, 6), (4, 10)]),
    st.sampled_from([1.001, 1.02, 1.3]),
    st.sampled_from([0, 0.05]),
    st.integers(0, 99),
)
def test_no_relay_gains_on_the_scores(loss_db, keys, scale, cutoffs, alpha, tolerance, seed):
    random, decoys = np.random.default_rng(seed), scale * DECOYS
    ranges = {"intensity_tolerance": tolerance, "intensity_offset": tolerance / 100}
    more = {"photons": cutoffs[0], "photon_cutoff": cutoffs[1], "loss_db_bob": loss_db / 3}
    plan = planned(loss_db, keys, decoys, alpha, **ranges, **more)
    assert qdds.verify(plan)
    # Each intensity is at the end of its range that its scores favour, or anywhere within.
    table = np.array([[plan.scores["test", j, k] for k in range(3)] for j in range(3)])
    for ends in (np.sign([table @ SHARES, SHARES @ table]), random.uniform(-1, 1, (2, 3))):
        true = np.maximum(decoys + ends * (tolerance * decoys + tolerance / 100), 0)
        game = Game(plan.scores, alpha, keys, 0.7, true, SHARES)
        best, beyond = game.strongest(15), [cutoff < N + M for cutoff in cutoffs]
        attacks = [best, shaken(best, random, 1e-4), *(np.diag(1.0 * own) for own in beyond)]
        attacks.append(np.where(np.outer(beyond[0], beyond[0]), np.eye(len(N)), 0) / 2 + best / 2)
        assert max(map(game.excess, attacks)) <= SUM_ERROR


def test_the_attack_finds_scores_that_are_slightly_too_high():
    plan = planned(photons=6)
    assert plan.length > 0

    def excess(raised):
        scores = plan.scores | {"key": plan.scores["key"] + raised}
        game = Game(scores, plan.alpha, (0.04, 0.04), 0.7, [DECOYS] * 2, SHARES)
        return game.excess(game.strongest())

    assert excess(0) <= SUM_ERROR < 1e-10 < excess(1e-5)


def test_exact_decoys_are_not_safe_against_drifting_ones():
    true = [DECOYS * [0.95, 1.05, 1]] * 2
    found = []
    for tolerance in (0, 0.05):
        plan = planned(intensity_tolerance=tolerance)
        game = Game(plan.scores, plan.alpha, (0.04, 0.04), 0.7, true, SHARES)
        found.append(game.excess(game.strongest()))
    assert found[1] <= SUM_ERROR < 1e-7 < found[0]


@pytest.fixture(scope="module")
def content():
    return planned(intensity_tolerance=0.02).certificate.content


def forged(content, change):
    content = copy.deepcopy(content)
    change(content["problem"], content["problem"]["experiment"])
    return qdds.verify(content | {"problem_sha256": fingerprint(content["problem"])})


def test_the_verdict_names_the_settings_and_the_premises(content):
    statement = forged(content, lambda *_: None).statement
    for words in ("p_key = 0.7", "0.4 (0.2)", "intensity_tolerance = 0.02", "No tolerance covers"):
        assert words in statement


@pytest.mark.parametrize("symbol", range(11))
def test_one_raised_score_is_rejected(content, symbol):
    def change(problem, _):
        problem["scores"][symbol] += 1e-3 * abs(problem["scores"][symbol]) + 1e-3

    assert not forged(content, change)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("key_intensities", [0.0401, 0.04]),
        ("key_intensities", [0.04, 0.0401]),
        ("p_key", 0.701),
        ("decoys", [0.399, 0.08, 0]),
        ("decoys", [0.4, 0.0801, 0]),
        ("probabilities", [0.199, 0.301, 0.5]),
        ("photon_cutoff", 4),
    ],
)
def test_other_settings_are_rejected(content, name, value):
    assert not forged(content, lambda _, entry: entry["twin_field"].update({name: value}))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda entry: entry["symbols"]["names"].reverse(), "names are not those"),
        (lambda entry: entry["symbols"]["keyed"][0].append(1), "names are not those"),
        (lambda entry: entry["announcements"][0]["key_values"].append({}), "names are not those"),
        (lambda entry: entry["tolerances"].update(intensity_tolerance=0.021), "not shown"),
    ],
)
def test_untrue_names_and_wider_ranges_are_rejected(content, change, reason):
    assert reason in forged(content, lambda _, entry: change(entry)).reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entry: entry["tolerances"].update(infidelity=1e-6), "must be among"),
        (lambda entry: entry["twin_field"].update(p_key=1), "must be sent"),
        (lambda entry: entry["twin_field"].update(probabilities=[0, 0.5, 0.5]), "must be sent"),
        (lambda entry: entry["twin_field"].update(key_intensities=[0, 1]), "must be positive"),
        (lambda entry: entry["twin_field"].update(photons=3), "a matrix is not"),
    ],
)
def test_malformed_settings_are_refused(content, change, message):
    with pytest.raises(qdds.InputError, match=message):
        forged(content, lambda _, entry: change(entry))
