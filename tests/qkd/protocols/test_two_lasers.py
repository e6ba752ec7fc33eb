"""twin_field and decoy_mdi_bb84, against closed forms, reference values and attacks."""

import copy
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import qdds
from qdds import protocols
from qdds.qkd.devices.interference import Interferometer, bell_gains, bell_yields
from qdds.qkd.experiments.twin_field import PairYields, photon_pairs
from qdds.qkd.proofs.files import fingerprint
from qdds.qkd.tradeoff.programme import Programme
from tests.qkd.protocols.test_flawed_devices import check_references, lower
from tests.qkd.protocols.test_protocols import check, h

DARK = st.sampled_from([0, 1e-9, 1e-6, 1e-3])
LINK = {"dark_count": 1e-8, "misalignment": 2 * math.asin(0.02**0.5), "f": 1.16}
DECOYS = (0.1, 0.01, 0)


@pytest.mark.parametrize("name", ["twin_field", "decoy_mdi_bb84"])
def test_reference_values(shared, name):
    check_references(shared, name)


@given(st.floats(-9, 1), st.floats(0.01, 1), DARK, st.sampled_from([0, 1e-9, 0.02, 0.5]))
def test_the_gains_of_a_bell_measurement_keep_their_digits(decades, ratio, dark, error):
    arriving = 10**decades * np.array([1, ratio])
    with mpmath.workdps(80):
        a, b, d, e = map(mpmath.mpf, (*arriving, dark, error))
        k, x, exp = 1 - d, mpmath.sqrt(a * b) / 2, mpmath.exp
        y, once, twice = k * exp(-(a + b) / 4), mpmath.besseli(0, x), mpmath.besseli(0, 2 * x)
        in_x = 2 * y**2 * (1 + 2 * y**2 - 4 * y * once + twice)
        wrong_x = in_x / 2 - (1 - 2 * e) * y**2 * (twice - 1)
        C = 2 * y**2 * (1 - k * exp(-a / 2)) * (1 - k * exp(-b / 2))
        E = 2 * d * y**2 * (twice - k * exp(-(a + b) / 2))
        wrong_z = e * C + (1 - e) * E
        expected = [float(gain) for gain in (C + E - wrong_z, wrong_z, in_x - wrong_x, wrong_x)]
    found = bell_gains(arriving, arriving, dark, error)[:, :, 0, 1].ravel()
    assert found == pytest.approx(expected, rel=1e-14, abs=0)


@given(st.floats(0, 40), DARK, st.floats(0.001, 0.1), st.floats(0.05, 1))
def test_decoy_mdi_bb84_with_true_yields_and_with_decoys(loss_db, d, e, mu):
    eta, k = 10 ** (-loss_db / 10), 1 - d
    Y = k**2 * (eta**2 / 2 + (4 * eta - 3 * eta**2) * d + 4 * (1 - eta) ** 2 * d**2)
    T = Y / 2 - (0.5 - e) * k**2 * eta**2 / 2
    right, wrong = bell_gains(*np.full((2, 1), eta * mu), d, e)[0].ravel()
    rate = (mu * math.exp(-mu)) ** 2 * Y * (1 - h(T / Y))
    rate -= 1.1 * (right + wrong) * h(wrong / (right + wrong))
    link = {"intensities": (mu, 0.01, 0), "dark_count": d, "error": e, "f": 1.1}
    problem = protocols.decoy_mdi_bb84(loss_db, **link, exact_yields=True)
    check(problem, rate, error=1e-9 * (rate + problem.leak))
    result = qdds.key_rate(protocols.decoy_mdi_bb84(loss_db, **link))
    assert result.lower < rate and qdds.verify(result.certificate)


def test_decoy_mdi_bb84_is_weighed_and_planned():
    link = {"loss_db": 10, "dark_count": 1e-6, "error": 0.015, "photon_cutoff": 6}
    run = protocols.decoy_mdi_bb84(**link, probabilities=(0.6, 0.3, 0.1), p_z=0.7)
    asymptotic = lower(run)
    assert asymptotic == pytest.approx((0.6 * 0.7) ** 2 * lower(protocols.decoy_mdi_bb84(**link)))
    assert lower(replace(run, joint=True)) == pytest.approx(asymptotic, rel=1e-4)
    plan = qdds.plan_key(run, 1e15, alpha=1 + 5e-7)
    assert 0.95 * asymptotic < plan.rate < asymptotic and qdds.verify(plan.certificate)
    assert {name for name in plan.scores if name[0] == "key"} == {("key", 0, 0)}
    with pytest.raises(qdds.InputError, match="give probabilities, and a p_z below 1"):
        qdds.plan_key(protocols.decoy_mdi_bb84(10), 1e12)


def test_unequal_arms():
    link = {"dark_count": 1e-6, "error": 0.01, "loss_db": 5, "loss_db_bob": 15}
    even, balanced = {"intensities": (0.3, 0.05, 0)}, {"intensities_bob": (0.6, 0.2, 0)}
    balanced["intensities"] = (0.15, 0.02, 0)
    same, better = (lower(protocols.decoy_mdi_bb84(**link, **each)) for each in (even, balanced))
    assert (
        max(same, 0)
        < better
        < lower(protocols.decoy_mdi_bb84(**link, **balanced, exact_yields=True))
    )
    swapped = link | {"loss_db": 15, "loss_db_bob": 5}
    assert lower(protocols.decoy_mdi_bb84(**swapped, **even)) == pytest.approx(same, rel=1e-5)

    # The single photons' yields are the mixed derivative of the gains.
    arms, step = np.array([0.3, 0.03]), np.array([0, 2e-4, 4e-4])
    gains = bell_gains(*np.outer(arms, step), 1e-3, 0.01) * np.exp(np.add.outer(step, step))
    slope = gains @ [-3, 4, -1] @ [-3, 4, -1] / 4e-4**2
    single = bell_yields(*np.c_[arms, 1 - arms], 1e-3, 0.01)
    assert slope == pytest.approx(single, rel=1e-5)

    run = {"probabilities": (0.5, 0.4, 0.1), "p_z": 0.6, "photon_cutoff": 6}
    planned = protocols.decoy_mdi_bb84(**link, **balanced, **run)
    plan = qdds.plan_key(planned, 1e14, alpha=1 + 2e-6)
    assert 0.95 * lower(planned) < plan.rate < lower(planned)
    assert qdds.verify(plan) and {("z", 0, 1), ("z", 1, 0)} < plan.scores.keys()


@given(st.floats(0.1, 1), st.floats(0.01, 0.09), st.floats(0.1, 0.8))
def test_eve_has_the_same_options_at_any_setting(mu, nu, share):
    """A plan is tuned by holding her attack still while the settings move."""
    run = protocols.decoy_mdi_bb84(10, (mu, nu, 0), (share, 0.9 - share, 0.1), 0.6, photon_cutoff=6)
    # Of 7 x 7 photon numbers, 28 differ by more than their order, and one of those is the signal.
    # Five pairs of intensities have a tail. Each kind has two options in Z, and three in X.
    assert len(Programme.of(run, 0).choices.outcomes.groups) == (27 + 5) * 5


@given(st.floats(-8, 0), DARK, st.floats(0, 1.5))
def test_twin_field_s_link_keeps_its_digits(decades, dark, angle):
    relay, means = Interferometer(10**decades, dark, angle), np.array([0.3, 0.02])
    with mpmath.workdps(80):
        t, k, cos, exp = mpmath.mpf(relay.arm), 1 - mpmath.mpf(dark), mpmath.cos(angle), mpmath.exp
        a, b = (t * mean for mean in means.tolist())
        keys = [float(k * exp(-a * (1 - s * cos)) - k**2 * exp(-2 * a)) for s in (1, -1)]
        fringes = mpmath.besseli(0, mpmath.sqrt(a * b) * cos)
        gain = float(k * exp(-(a + b) / 2) * fringes - k**2 * exp(-(a + b)))
    assert relay.key_gains(0.3) == pytest.approx(keys, rel=1e-14, abs=1e-70)
    assert relay.gains(means)[0, 1] == pytest.approx(gain, rel=1e-14, abs=0)
    n, m = photon_pairs(20)
    mixture = stats.poisson.pmf(n, 0.3) * stats.poisson.pmf(m, 0.02) @ relay.yields(n, m)
    assert mixture == pytest.approx(gain, rel=1e-13, abs=0)


@given(st.lists(st.integers(0, 300), min_size=1, max_size=6, unique=True), st.floats(0, 110), DARK)
@example([131, 18, 17, 15], 97, 0)
@example([8, 7, 6, 3, 2, 1], 20, 1e-9)
def test_the_true_yields_lie_within_their_bounds(thousandths, loss_db, dark):
    relay, decoys = Interferometer(10 ** (-loss_db / 20), dark, 0.2), np.array(thousandths) / 1000
    bounds = PairYields.from_gains(4, decoys, 10, relay.gains(decoys))
    true = relay.yields(*photon_pairs(4))
    assert (bounds.least <= true * (1 + 1e-14)).all() and (true * (1 - 1e-14) <= bounds.most).all()


@given(st.floats(0, 90), st.floats(0.002, 0.2))
def test_twin_field_against_the_attack_that_keeps_all_light(loss_db, mu):
    t = 10 ** (-loss_db / 20)
    overlap = math.exp(-4 * (1 - t) * mu - 2 * t * mu)
    attack = -math.expm1(-2 * t * mu) * (1 - h((1 - overlap) / 2))
    decoyed = qdds.key_rate(protocols.twin_field(loss_db, mu, DECOYS))
    assert decoyed.lower <= lower(protocols.twin_field(loss_db, mu, photons=8)) <= attack
    assert qdds.verify(decoyed.certificate)


def test_twin_field_beats_the_repeaterless_bound_and_falls_steadily():
    losses = [30, 36, 100, 110]
    table = qdds.scan(protocols.twin_field, {"loss_db": losses}, fixed=LINK, optimize="auto")
    rates, bound = np.array(table["rate"]), -np.log2(1 - 10 ** (-np.array(losses) / 10))
    assert set(table["status"]) == {"ok"}
    assert rates[0] < bound[0] and (rates[1:3] > bound[1:3]).all()
    assert (np.diff(rates[rates > 0]) < 0).all() and rates[-1] == 0


def test_twin_field_says_why_it_has_no_plan():
    with pytest.raises(qdds.InputError, match="give decoys, and a p_key below 1"):
        qdds.plan_key(protocols.twin_field(40), 1e12)


def scaled(holder, key, factor):
    holder[key] *= factor


def without_decoys(problem):
    del problem["laser"], problem["gains"]
    problem.update(photons=0, yields=[0])


@pytest.mark.parametrize(
    ("build", "changes"),
    [
        (
            lambda: protocols.twin_field(40, decoys=DECOYS, **LINK),
            [
                lambda p: scaled(p["gains"], 0, 1.001),
                lambda p: scaled(p, "intensity", 1.001),
                without_decoys,
                lambda p: scaled(p["laser"]["intensities"], 1, 1.001),
                lambda p: scaled(p["constraints"][-1], "high", 0.999),
                lambda p: scaled(p["constraints"][-2], "low", 1.001),
                lambda p: scaled(p["constraints"][-1]["operator"]["re"][0], 0, 1.001),
            ],
        ),
        (lambda: protocols.twin_field(40, **LINK), [lambda p: scaled(p["yields"], 2, 1.001)]),
        (
            lambda: protocols.decoy_mdi_bb84(10, dark_count=1e-6, error=0.01),
            [
                lambda p: scaled(p["events"][0]["gains"][4], 0, 0.999),
                lambda p: scaled(p["events"][2], "share", 1.001),
                lambda p: scaled(p["laser"]["bob"]["intensities"], 1, 1.001),
                lambda p: scaled(p["constraints"][2], "high", 0.999),
            ],
        ),
    ],
)
def test_the_certificate_covers_the_decoy_analysis(build, changes):
    content = qdds.key_rate(build()).certificate.content
    assert qdds.verify(content)
    for change in changes:
        change(problem := copy.deepcopy(content["problem"]))
        forged = content | {"problem": problem, "problem_sha256": fingerprint(problem)}
        assert not qdds.verify(forged)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: protocols.twin_field(40, decoys=(0.1, 0.1)), "decoys must all differ"),
        (lambda: protocols.twin_field(40, decoys=np.arange(9)), "decoys: two senders"),
        (lambda: protocols.twin_field(40, 0), "intensity"),
        (lambda: protocols.twin_field(40, dark_count=1), "dark_count"),
        (lambda: protocols.decoy_mdi_bb84(10, (0.3, 0.3)), "intensities must all differ"),
        (lambda: protocols.decoy_mdi_bb84(10, probabilities=(0.5, 0.2, 0.1)), "sum to 1"),
        (lambda: protocols.decoy_mdi_bb84(10, photon_cutoff=50), "photon_cutoff"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(qdds.InputError, match=message):
        build()
