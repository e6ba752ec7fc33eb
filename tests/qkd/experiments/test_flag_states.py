"""Unmonitored ports, shared detectors, the flags' bounds, and threshold detectors for Alice."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import qdds
from qdds import devices
from tests.qkd.experiments.benches import polarisation, true_povm
from tests.qkd.plans.attacks import gaussian
from tests.qkd.protocols.test_protocols import h

PASSIVE = devices.bb84_povm(0.5)
LABELS = [*"ZZXX", "several", "none"]


def random_optics(seed, bins):
    """Return the arguments for five random ports, the third unmonitored, and their detectors."""
    random = np.random.default_rng(seed)
    rows = linalg.polar(gaussian(random, (5, 2)))[0]
    ports = rows.conj()[:, :, None] * rows[:, None]
    found, dark = random.uniform(0.3, 1, 4), random.uniform(0, 0.05, 4)
    shared = [[(0, 1, 3, 4)[at] for at in bins]]
    arguments = {"efficiencies": found, "dark_counts": dark, "same_detector": shared}
    detectors = found[:, None, None] * ports[[0, 1, 3, 4]]
    return arguments | {"splitting": ports, "unmonitored": [2]}, detectors, dark


BINS = st.sampled_from([(), (0, 1), (3, 1), (2, 0)])


@given(st.integers(0, 999), BINS)
def test_the_povm_is_that_of_each_photon_s_fate(seed, bins):
    arguments, detectors, dark = random_optics(seed, bins)
    blocks = zip(*(true_povm(detectors, dark, n, bins) for n in (1, 0, 2)), strict=True)
    expected = np.array([linalg.block_diag(*parts) for parts in blocks])
    assert devices.threshold_detectors(**arguments, photons=2) == pytest.approx(expected, abs=1e-14)


@given(st.integers(0, 999), BINS, st.integers(1, 2))
def test_every_bound_holds_for_more_photons_and_five_are_reached(seed, bins, photons):
    arguments, detectors, dark = random_optics(seed, bins)
    flags = devices.flag_states(**arguments, photons=photons)
    values = [bound.diagonal()[flags.levels :] for bound, *_ in flags.weight_bounds]
    assert len(values) >= 5 and not any(b[: flags.levels].any() for b, *_ in flags.weight_bounds)
    for n in range(photons + 1, 5):
        least = np.linalg.eigvalsh(np.tensordot(values, true_povm(detectors, dark, n, bins), 1))
        assert least.min() >= 0
        assert n > photons + 1 or (least[:, 0] < 1e-9).sum() >= 5


@pytest.mark.parametrize("photons", [1, 2])
def test_one_detector_in_each_basis_bounds_the_flag_of_x_alone(photons):
    """Bright light in the state + never clicks twice there, and never in X."""
    shared = {"unmonitored": [2], "same_detector": [[0, 1]]}
    flags = devices.flag_states(devices.bb84_povm(0.8), photons=photons, **shared)
    [values] = [bound.diagonal()[flags.levels :] for bound, *_ in flags.weight_bounds[1:]]
    assert flags.multiple_click == 0
    assert values / values[3] == pytest.approx([0, 0, -4 * photons, 1, 0])
    for n in range(photons + 1, 6):
        povm = true_povm(polarisation(0.8, 1), 0, n, (0, 1))
        assert np.linalg.eigvalsh(np.tensordot(values, povm, 1))[0] > -1e-15
    pair = true_povm(polarisation(0.8, 1), 0, 2, (0, 1))
    assert np.linalg.eigvalsh(np.tensordot([0, 0, -4.01, 1, 0], pair, 1))[0] < -1e-6


def test_the_ports_bounds_win_back_most_of_what_the_usual_one_costs():
    problem = qdds.protocols.decoy_three_state(3, dark_count=1e-7, error=0.005, x_detectors=1)
    parts = {"splitting": devices.bb84_povm(0.9), "dark_counts": 1e-7, "unmonitored": [2]}
    flags = devices.flag_states(**parts)

    def rate(bob):
        protocol = qdds.Protocol(
            states=devices.BB84_STATES[:3],
            probabilities=[0.45, 0.45, 0.1],
            bob=bob,
            alice_announces="ZZX",
            bob_announces="ZZX+-",
            keep=[("Z", "Z")],
            key=[0, 1, 0],
        )
        return qdds.key_rate(replace(problem, protocol=protocol)).rate

    usual = rate(devices.flag_states(**parts, multiple_click=flags.multiple_click))
    assumed = rate(devices.threshold_detectors(**parts))
    assert 0 < usual < 0.2 * assumed and 0.98 * assumed < rate(flags) < assumed


def pairs(alice, bob):
    return qdds.Protocol(
        alice=alice,
        bob=bob,
        alice_announces=LABELS,
        bob_announces=LABELS,
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1, 0, 0],
    )


def test_pairs_with_flags_on_both_sides_have_the_rate_of_qubits():
    bell, lost = (
        np.eye(3, 2) @ np.eye(2, 3) / 2**0.5,
        np.kron(np.diag([1, 1, 0]), np.diag([0, 0, 1])),
    )
    qubits = np.kron(*[np.diag([1, 1, 0])] * 2)
    state = 0.1 * (0.96 * np.outer(bell, bell) + 0.01 * qubits) + 0.9 * lost / 2
    protocol = pairs(*[devices.flag_states(PASSIVE)] * 2)
    problem = protocol.problem(protocol.statistics(state=state))
    result = qdds.key_rate(problem)
    assert result.rate == pytest.approx(0.1 / 4 * (1 - 2 * h(0.02)), rel=1e-5)
    assert qdds.verify(result.certificate).rate >= result.lower
    plan = qdds.plan_key(problem, 1e12, alpha=1.00001, test_fraction=0.001)
    assert 0.9 * result.rate < plan.rate < result.rate and qdds.verify(plan.certificate)


@pytest.mark.parametrize("photons", [2, 3])
def test_bright_light_for_alice_earns_no_key(photons):
    """Eve sends Alice several photons and Bob one, all in a state that she knows."""
    detectors = list(devices.bb84_povm(0.9))
    one, bright = (true_povm(detectors, 0, n).real for n in (1, photons))
    honest = np.einsum("xab,yab->xy", one, one) / 2
    forced = sum(np.outer(bright[:, at, at], one[:, at, at]) for at in (0, -1)) / 2
    # Most of her light has no partner at Bob, and its several clicks must not excuse any flag.
    alone = np.outer(bright.trace(axis1=1, axis2=2) / 2**photons, np.eye(6)[5])
    table = 0.09 * honest + 0.01 * forced + 0.9 * alone
    protocol = pairs(*[devices.flag_states(detectors)] * 2)
    hidden = 0.09 * honest[:2, :2].sum()
    assert 0.85 * hidden < qdds.key_rate(protocol.problem(table)).lower <= hidden


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: devices.flag_states(PASSIVE, unmonitored=[4]), "a port in unmonitored"),
        (lambda: devices.flag_states(PASSIVE, unmonitored=2), "must be a list"),
        (lambda: devices.flag_states(PASSIVE, unmonitored=range(4)), "every port"),
        (lambda: devices.flag_states(PASSIVE, [1] * 4, unmonitored=[2]), "one entry, or 3"),
        (lambda: devices.flag_states(PASSIVE, same_detector=[0, 1]), "each entry of same_detector"),
        (lambda: devices.flag_states(PASSIVE, same_detector=[[0, 1], [1, 2]]), "only once"),
        (lambda: devices.flag_states(PASSIVE, same_detector=[range(4)]), "no bound"),
        (lambda: devices.flag_states(PASSIVE, blind="yes"), "blind"),
        (
            lambda: qdds.Protocol(
                alice=devices.flag_states(PASSIVE), marginal=np.eye(9) / 9, bob=PASSIVE, key=[0] * 6
            ),
            "marginal does not go",
        ),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(qdds.InputError, match=cause):
        make()
