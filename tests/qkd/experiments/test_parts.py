"""The public parts: detectors, flags, signals, side channels, answers, flips and constraints."""

import copy
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdds
from qdds import devices, protocols
from qdds.qkd.proofs.files import fingerprint

PASSIVE = devices.bb84_povm(0.5)
LINK = [
    loss @ noise
    for loss in qdds.channels.erasure(0.9).kraus
    for noise in qdds.channels.depolarizing(0.04).kraus
]


def bb84(bob, **parts):
    return qdds.Protocol(
        states=devices.BB84_STATES,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=[*"ZZXX", "several", "none"],
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
        **parts,
    )


def problem_of(protocol):
    return protocol.problem(protocol.statistics(channel=LINK))


def rate(protocol):
    return qdds.key_rate(problem_of(protocol)).lower


def leak(leakage):
    return devices.coherent_states(leakage**0.5 * np.array([1, -1, 1j, -1j]))


@given(
    st.lists(st.floats(0.01, 1), min_size=4, max_size=4),
    st.lists(st.floats(0, 0.2), min_size=4, max_size=4),
    st.floats(0, 3),
)
def test_threshold_detectors_against_every_fate_of_two_photons(efficiencies, darks, angle):
    ket = np.array([math.cos(angle), math.sin(angle)])
    found = np.array(efficiencies) * (PASSIVE @ ket @ ket)
    fates, expected = [*found, 1 - found.sum()], np.zeros(6)
    for first, second, *dark in itertools.product(range(5), range(5), *[(0, 1)] * 4):
        clicks = {first, second, *np.flatnonzero(dark)} - {4}
        chance = fates[first] * fates[second] * np.where(dark, darks, 1 - np.array(darks)).prod()
        expected[5 if not clicks else 4 if len(clicks) > 1 else min(clicks)] += chance
    povm = devices.threshold_detectors(PASSIVE, efficiencies, darks, photons=2)
    pair = np.kron(ket, ket)
    assert povm[:, 3:, 3:] @ pair @ pair == pytest.approx(expected, abs=1e-14)
    assert povm.sum(axis=0) == pytest.approx(np.eye(7), abs=1e-14)


@given(st.floats(0.1, 1), st.floats(0.1, 0.9))
def test_the_flags_bound_holds_for_more_photons(m, p_z):
    optics = devices.bb84_povm(p_z)
    bound = devices.flag_states(optics, [1, m] * 2).multiple_click
    assert bound >= 2 * p_z * (1 - p_z) * m**2 - 1e-13
    several = devices.threshold_detectors(optics, [1, m] * 2, photons=4)[-2, 3:, 3:]
    assert bound <= np.linalg.eigvalsh(several)[0] <= bound + 1e-13


def test_a_protocol_with_flags_gets_their_bound():
    built_in = qdds.key_rate(protocols.flag_state_bb84(0.8, 10, 0.04, 1e-5)).lower
    parts = PASSIVE, [1, 0.8] * 2, 1e-5
    assert rate(bb84(devices.flag_states(*parts, multiple_click=0.32))) == pytest.approx(built_in)
    assert built_in < rate(bb84(devices.flag_states(*parts)))
    # Dark counts explain all the several clicks of single photons, so no flag is left to Eve.
    assumed = rate(bb84(devices.threshold_detectors(*parts)))
    assert rate(bb84(devices.flag_states(*parts))) == pytest.approx(assumed, rel=1e-8)


def test_two_flaws_cost_more_than_either():
    uneven = devices.threshold_detectors(PASSIVE, [1, 0.7] * 2)
    mismatch, trojan = protocols.bb84_mismatch(0.7, 10, 0.04), protocols.trojan_bb84(1e-3, 10, 0.04)
    alone = [qdds.key_rate(problem).lower for problem in (mismatch, trojan)]
    even = bb84(devices.threshold_detectors(PASSIVE), side_channel=leak(1e-3))
    assert [rate(bb84(uneven)), rate(even)] == pytest.approx(alone)
    assert 0 < rate(bb84(uneven, side_channel=leak(1e-3))) < min(alone)


def test_only_the_overlaps_of_the_signals_matter():
    amplitudes = 0.1 * np.array([1, -1, 1j, -1j])
    gram = np.exp(np.outer(amplitudes.conj(), amplitudes) - 0.01)
    for kets in (leak(0.01), devices.signals_from_gram(gram)):
        assert kets.conj() @ kets.T == pytest.approx(gram, abs=1e-14)
    trojan = protocols.trojan_bb84(0.01, 0, 0.04)
    whole = qdds.Protocol(
        states=devices.signals_from_gram(gram * (devices.BB84_STATES @ devices.BB84_STATES.T)),
        bob=trojan.protocol.bob,
        alice_announces="ZZXX",
        bob_announces="ZZXX-",
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
    )
    found = qdds.key_rate(whole.problem(trojan.tables[0])).lower
    assert found == pytest.approx(qdds.key_rate(trojan).lower)


def test_alice_may_answer_bob():
    bob = devices.threshold_detectors(PASSIVE)
    answering = qdds.Protocol(
        states=devices.BB84_STATES,
        bob=bob,
        alice_announces=lambda x, basis: "ZZXX"[x] == basis,
        bob_announces=[*"ZZXX", "several", "none"],
        keep=[(True, "Z")],
        key=[0, 1, 0, 1],
    )
    assert rate(answering) == pytest.approx(rate(bb84(bob)))


def test_a_flip_in_a_protocol_of_one_s_own_and_in_its_plan():
    problem = problem_of(bb84(devices.threshold_detectors(PASSIVE), flip=0.05))
    asymptotic = qdds.key_rate(protocols.bb84(0.02, flip=0.05)).lower / 40
    assert qdds.key_rate(problem).lower == pytest.approx(asymptotic)
    plan = qdds.plan_key(problem, 1e14, alpha=1 + 1e-6, test_fraction=1e-3)
    assert 0.99 * asymptotic < plan.rate < asymptotic and qdds.verify(plan.certificate)


def test_a_relay_is_mdi_bb84():
    bells = np.array([[0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, 1], [1, 0, 0, -1]]) / 2**0.5
    mdi = qdds.Protocol(
        states=devices.BB84_STATES,
        bob=devices.Relay(devices.BB84_STATES, results=3),
        alice_announces="ZZXX",
        bob_announces=[(basis, result) for basis in "ZZXX" for result in "+-?"],
        keep=[("Z", ("Z", "+")), ("Z", ("Z", "-"))],
        key=[0, 1, 0, 1],
    )
    relay = [np.outer(np.eye(3)[min(at, 2)], bell) for at, bell in enumerate(bells)]
    assert qdds.key_rate(mdi.problem(mdi.statistics(channel=relay))).lower == pytest.approx(1 / 8)


def test_a_plan_s_proof_needs_its_limits():
    problem = protocols.flag_state_bb84(0.8, 10, 0.04, 1e-6)
    content = qdds.plan_key(problem, 1e10, alpha=1.0001, test_fraction=0).certificate.content
    assert qdds.verify(content) and content["claim"]["rate"] > 0
    free = copy.deepcopy(content)
    free["problem"]["experiment"]["limits"], free["proof"]["prices"] = [], [[]]
    assert not qdds.verify(free | {"problem_sha256": fingerprint(free["problem"])})
    content["proof"]["prices"][0][0] *= -1
    assert "negative" in qdds.verify(content).reason


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: devices.signals_from_gram([[1, 2], [2, 1]]), "gram is not positive"),
        (lambda: devices.signals_from_gram([[1, 0], [0, 2]]), "gram must have ones"),
        (lambda: devices.signals_from_gram([[1, 0.5], [0.1, 1]]), "gram"),
        (lambda: devices.coherent_states([1e9]), "amplitudes"),
        (lambda: devices.threshold_detectors(PASSIVE, 0), r"efficiencies.*\(0, 1\]"),
        (lambda: devices.threshold_detectors(PASSIVE, [1, 80, 1, 1]), "write 0.8"),
        (lambda: devices.threshold_detectors(PASSIVE, [1, 1]), "efficiencies needs"),
        (lambda: devices.threshold_detectors(PASSIVE, 1, -1), "dark_counts"),
        (lambda: devices.threshold_detectors(PASSIVE, photons=99), "photons"),
        (lambda: devices.flag_states(PASSIVE, multiple_click=0.9), "multiple_click"),
        (lambda: devices.flag_states(devices.bb84_povm(1)), "no bound"),
        (lambda: protocols.bb84_mismatch(1.2), "mismatch"),
        (lambda: protocols.flag_state_bb84(0), "mismatch"),
        (lambda: protocols.bb84(0.05, flip=0.6), "flip"),
        (lambda: bb84(devices.flag_states(PASSIVE), side_channel=[[1]]), "side_channel needs 4"),
        (lambda: bb84(devices.flag_states(PASSIVE), constraints=[(np.eye(5), 1)]), "side 5"),
    ],
)
def test_bad_parts(build, message):
    with pytest.raises(qdds.InputError, match=message):
        build()
