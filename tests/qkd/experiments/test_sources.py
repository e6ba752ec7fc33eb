"""Sources with any photon statistics, two sources, and exact yields."""

import copy
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import qdds
from qdds import devices, protocols
from qdds.qkd.devices.links import laser_tables, single_photon_table
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.protocols.test_protocols import h

BB84 = protocols.active_decoy_bb84(0, p_z=0.5).protocol


def table(gain, errors):
    """Return p(x, y) of BB84 with an active choice of basis."""
    matched = np.array([[gain - errors, errors, 1 - gain], [errors, gain - errors, 1 - gain]])
    crossed = np.array([[gain / 2, gain / 2, 1 - gain]] * 2)
    return np.block([[matched, crossed], [crossed, matched]]) / 8


def tables(distributions, eta, error):
    gains = [row @ (1 - (1 - eta) ** np.arange(len(row))) for row in distributions]
    return [table(gain, error * gain) for gain in gains]


def test_the_reach_of_gobby_yuan_and_shields():
    def rate(km):
        eta, mu, dark = 0.045 * 10 ** (-0.021 * km), 0.48, 1.7e-6
        pulse, single = (
            table(dark + p, dark / 2 + 0.033 * p) for p in (-math.expm1(-eta * mu), eta)
        )
        return qdds.key_rate(
            BB84.problem([pulse], 1.22, decoy=qdds.Decoy([mu]), yields=single)
        ).lower

    assert round(optimize.brentq(rate, 100, 200, xtol=0.01)) == 142


@given(st.floats(0.1, 1), st.floats(0, 0.05), st.floats(0.1, 0.9), st.floats(0.001, 0.05))
def test_a_quantum_dot_without_decoys_gets_the_rate_of_gllp(mean, g2, eta, error):
    photons = devices.quantum_dot_photons(mean, g2)
    assert photons @ [[1, 0, 0], [1, 1, 0], [1, 2, 2]] == pytest.approx([1, mean, g2 * mean**2])
    gain = photons @ [0, eta, 1 - (1 - eta) ** 2]
    single = gain - photons[2]
    expected = (single * (1 - h(error * gain / single)) - gain * h(error)) / 4
    source = devices.PhotonSource(photons)
    result = qdds.key_rate(BB84.problem(tables([photons], eta, error), decoy=source))
    assert result.lower == pytest.approx(expected, abs=1e-6 * gain)
    assert result.lower <= expected and qdds.verify(result.certificate)


def test_a_heralded_source_with_decoys():
    photons = [devices.heralded_photons(pairs, 0.6, 1e-5) for pairs in (0.1, 0.01, 0)]
    n = np.arange(101)
    thermal = stats.geom.pmf(n + 1, 1 / 1.1) * (1 - (1 - 1e-5) * 0.4**n)
    assert photons[0] == pytest.approx(thermal / thermal.sum())
    source, shown = devices.PhotonSource(photons, [0.8, 0.1, 0.1], 5), tables(photons, 0.01, 0.02)
    problem = BB84.problem(shown, decoy=source)
    known = BB84.problem(shown, decoy=source, yields=table(0.01, 0.0002))
    problems = [problem.single_photons, problem, known]
    separate, joint, exact = map(qdds.key_rate, problems)
    assert 0.95 * exact.lower < separate.lower <= joint.upper <= exact.lower
    assert qdds.verify(separate.certificate) and qdds.verify(joint.certificate)
    plan = qdds.plan_key(problems[1], 1e13, alpha=1 + 1e-5, test_fraction=0.01)
    assert plan.rate > 0.8 * exact.lower
    assert qdds.verify(plan.certificate)

    forged = copy.deepcopy(joint.certificate.content)
    forged["problem"]["experiment"]["laser"] = devices.PhotonSource(
        [devices.heralded_photons(0.2, 0.6, 1e-5), *photons[1:]], None, 5
    ).entry()
    assert not qdds.verify(forged | {"problem_sha256": fingerprint(forged["problem"])})


def test_poisson_s_distribution_is_a_laser():
    means = [0.5, 0.1, 0.001]
    photons = stats.poisson.pmf(np.arange(40), np.array(means)[:, None])
    shown = tables(photons, 0.01, 0.02)
    rates = [
        qdds.key_rate(BB84.problem(shown, decoy=source, joint=joint)).lower
        for source in (qdds.Decoy(means), devices.PhotonSource(photons))
        for joint in (None, False, True)
    ]
    assert rates == pytest.approx([rates[0]] * 6) and rates[0] > 0


def test_two_unequal_sources_and_a_relay():
    built_in = protocols.decoy_mdi_bb84(5, (0.3, 0.05, 0.01, 0), [0.25] * 4, 0.5, 1e-6, 0.01)
    mdi = built_in.protocol
    shown = built_in.tables.reshape(4, 4, *mdi.shape)
    alice = qdds.Decoy([0.3, 0.05, 0.01, 0])
    bob = devices.PhotonSource(stats.poisson.pmf(np.arange(30), [[0.3], [0.05], [0]]), None, 7)
    both = qdds.key_rate(mdi.problem(shown, decoy=alice))
    assert both.lower == pytest.approx(16 * qdds.key_rate(built_in).lower, rel=1e-3)
    fewer = qdds.key_rate(mdi.problem(shown[:, [0, 1, 3]], decoy=(alice, bob)))
    assert 0.7 * both.lower < fewer.lower < both.lower
    assert qdds.verify(both.certificate) and qdds.verify(fewer.certificate)
    counted = mdi.problem_from_counts(np.round(1e15 * shown), 1, decoy=alice)
    assert 0.7 * both.lower < qdds.key_rate(counted).lower < both.lower
    with pytest.raises(qdds.InputError, match="Alice's intensity, Bob's intensity"):
        mdi.problem(shown[0], decoy=alice)


@given(st.floats(0, 40), st.sampled_from([0, 1e-6, 1e-2]), st.floats(0, 0.3))
def test_decoy_bb84_s_exact_yields_are_the_slope_of_its_gains(loss_db, dark, angle):
    means = np.array([0, 1e-5, 2e-5])
    gains = laser_tables(means, loss_db, dark, angle, 0.7, 0.7) * np.exp(means)[:, None, None]
    slope = np.tensordot([-3, 4, -1], gains, 1) / 2e-5
    assert single_photon_table(loss_db, dark, angle, 0.7, 0.7) == pytest.approx(slope, abs=1e-9)
    link = {"loss_db": loss_db, "dark_count": dark, "misalignment": angle, "p_z": 0.7}
    exact = qdds.key_rate(protocols.decoy_bb84(**link, exact_yields=True))
    # An empty pulse's bit is secret, if a dark count gives it a partner in the same basis.
    empty = math.exp(-0.5) * (1 - dark) ** 2 * (1 - (1 - dark) ** 2)
    few, many = (
        qdds.key_rate(protocols.decoy_bb84(**link, intensities=intensities)).lower + exact.leak
        for intensities in [(0.5, 0.1, 0.001), (0.5, 0.002, 0.001, 0)]
    )
    assert max(few, many) <= (limit := exact.upper + exact.leak + empty)
    assert many == pytest.approx(limit, rel=1e-3)


LASER, SHOWN = qdds.Decoy([0.5]), [table(0.1, 0.001)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: devices.PhotonSource([0.5, 0.4]), "distributions must be probabilities that sum"),
        (lambda: devices.PhotonSource([[0.5, 0.5], [1.2, -0.2]]), r"distributions\[1\]"),
        (lambda: devices.PhotonSource([[0.5, 0.5], [0.5, 0.5, 0]]), "must all differ"),
        (lambda: devices.PhotonSource([[1], [0.5, 0.5]]), "first makes key"),
        (lambda: devices.PhotonSource(np.full(500, 0.002)), "at most 100"),
        (lambda: devices.PhotonSource([]), "distributions"),
        (lambda: devices.PhotonSource("0.5"), "distributions"),
        (lambda: devices.heralded_photons(0.1, 1.5), "efficiency"),
        (lambda: devices.heralded_photons(0), "nothing is ever heralded"),
        (lambda: devices.quantum_dot_photons(0.9, 2), "g2"),
        (lambda: BB84.problem(SHOWN, decoy=(LASER, LASER)), "decoy must be"),
        (lambda: BB84.problem(SHOWN[0], yields=SHOWN[0]), "yields applies only with decoy"),
        (lambda: BB84.problem(SHOWN, decoy=LASER, yields=2 * SHOWN[0]), "yields must hold"),
        (lambda: BB84.problem(SHOWN, decoy=LASER, yields=SHOWN[0], joint=True), "one of"),
    ],
)
def test_bad_sources(build, message):
    with pytest.raises(qdds.InputError, match=message):
        build()
