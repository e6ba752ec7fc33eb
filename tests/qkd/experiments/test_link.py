"""The simulated link, against closed forms and a run pulse by pulse; and bits a second."""

import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qdds
from qdds import devices, protocols
from qdds.cli import main
from qdds.qkd.devices.interference import bell_lights
from tests.qkd.experiments.benches import outcome, polarisation, true_povm

LASER = qdds.Decoy([0.6, 0.1], [0.7, 0.3])
MEMORY = {"afterpulse": 0.03, "dead_time": 1e-7, "clock_rate": 1e9}


def bb84(bob, labels, p_z=0.5, keep=("Z",)):
    return qdds.Protocol(
        states=devices.BB84_STATES,
        probabilities=np.repeat([p_z, 1 - p_z], 2) / 2,
        bob=bob,
        alice_announces="ZZXX",
        bob_announces=labels,
        keep=[(basis, basis) for basis in keep],
        key=[0, 1, 0, 1],
    )


FLAGGED = bb84(devices.flag_states(devices.bb84_povm(0.8), [1, 0.6, 0.9, 0.7]), "ZZXX+-")


def run_pulses(random, means, afterpulse, dark, ignored):
    """Return each pulse's clicks, given the mean photon number that each detector sees."""
    clicks = (random.poisson(means) > 0) | (random.random(means.shape) < dark)
    live, waking, pending = 0, 0, {}
    for at, plain in enumerate(clicks.tolist()):
        if at < waking:
            clicks[at] = False
            continue
        live += 1
        fired = {j for j, click in enumerate(plain) if click} | pending.pop(live, set())
        for j in fired:
            clicks[at, j], waking = True, at + 1 + ignored
            if random.random() < afterpulse:
                pending.setdefault(live + 20 + 7 * j, set()).add(j)
    return clicks


def surprise(counts, probabilities):
    return stats.chisquare(counts.ravel(), counts.sum() * probabilities.ravel()).pvalue


def test_the_tables_are_those_of_a_run_pulse_by_pulse():
    random, pulses = np.random.default_rng(1), 200_000
    laser = qdds.Decoy(
        [[1.2, 1, 0.9, 1.1], [0.3, 0.2, 0.4, 0.3]], [[0.7, 0.6, 0.5, 0.2], [0.3, 0.4, 0.5, 0.8]]
    )
    settings = {"misalignment": 0.15, "depolarization": 0.1, "dark_count": 0.01, "clock_rate": 1e8}
    x = random.integers(4, size=pulses)
    k = (random.random(pulses) >= laser.probabilities[0, x]).astype(int)
    angles = np.array([0, 2, 1, -1]) * np.pi / 4
    overlaps = 0.9 * np.cos(angles[:, None] + 0.15 - angles) ** 2 + 0.05
    means = 10**-0.3 * laser.intensities[k, x, None] * overlaps[x] * [0.8, 0.48, 0.18, 0.14]
    clicks = run_pulses(random, means, 0.15, 0.01, 3)
    outcomes = np.array([outcome(np.flatnonzero(p >> np.arange(4) & 1), 4) for p in range(16)])
    counts = np.zeros((2, 4, 6))
    np.add.at(counts, (k, x, outcomes[clicks @ 2 ** np.arange(4)]), 1)

    def fit(afterpulse, dead_time):
        link = devices.Link(3, afterpulse=afterpulse, dead_time=dead_time, **settings)
        return surprise(counts, link.tables(FLAGGED, laser) * laser.probabilities[..., None])

    assert fit(0.15, 3e-8) > 0.01
    assert max(fit(0.1, 3e-8), fit(0.15, 2.5e-8)) < 1e-6


@given(st.floats(0, 80), st.floats(0, 0.5), st.floats(0, 1e-5))
def test_one_detector_follows_the_closed_forms(loss_db, afterpulse, dead_time):
    bob = devices.threshold_detectors([np.eye(2)])
    protocol = qdds.Protocol(states=np.eye(2), bob=bob, key=[0, 1])
    link = devices.Link(
        loss_db, dark_count=1e-7, afterpulse=afterpulse, dead_time=dead_time, clock_rate=1e9
    )
    plain = 1e-7 - (1 - 1e-7) * np.expm1(-0.5 * 10 ** (-loss_db / 10))
    clicks = plain / (1 - afterpulse * (1 - plain))
    seen = link.tables(protocol, qdds.Decoy([0.5]))[0].sum(axis=0)
    assert seen[0] == pytest.approx(clicks / (1 + clicks * dead_time * 1e9), rel=1e-12, abs=0)
    assert seen.sum() == pytest.approx(1, abs=1e-14) and seen[1] == 0


def test_any_photon_numbers_meet_the_true_povm():
    numbers, detectors = [0.3, 0.4, 0.2, 0.1], 0.5 * np.array(polarisation(0.7, 1))
    bob = devices.flag_states(devices.bb84_povm(0.7), dark_counts=0.01, unmonitored=[2])
    protocol, link = bb84(bob, "ZZX+-"), devices.Link(10 * np.log10(2), dark_count=0.02)
    expected, kets = [], np.ones((4, 1))
    for n in range(4):
        povm = true_povm(detectors, 1 - 0.99 * 0.98, n)
        expected.append(np.einsum("xa,yab,xb->xy", kets, povm, kets).real / 4)
        kets = np.einsum("xa,xb->xab", kets, devices.BB84_STATES).reshape(4, -1)
    [table] = link.tables(protocol, devices.PhotonSource(numbers))
    assert table == pytest.approx(np.tensordot(numbers, expected, 1), abs=1e-14)
    assert link.tables(protocol) == pytest.approx(expected[1], abs=1e-14)


def test_single_photons_give_the_statistics_of_the_same_channel():
    noise, loss = qdds.channels.depolarizing(0.02), qdds.channels.erasure(0.9)
    plain = np.pad(devices.bb84_povm(0.8), [(0, 0), (0, 1), (0, 1)])
    protocol = bb84([*plain, np.diag([0, 0, 1])], "ZZXX-")
    expected = protocol.statistics(channel=[L @ N for L in loss.kraus for N in noise.kraus])
    for link in (devices.Link(10, depolarization=0.02), devices.Link(10, channel=noise)):
        assert link.tables(protocol) == pytest.approx(expected, abs=1e-14)


def test_bases_with_fixed_shares_are_switched_so_that_dark_counts_fit_them():
    plain = np.pad(devices.bb84_povm(0.8), [(0, 0), (0, 1), (0, 1)])
    protocol = bb84([*plain, np.diag([0, 0, 1])], "ZZXX-")
    active = bb84(devices.bb84_receiver("active", 0.8), "ZZ-XX-")
    link = devices.Link(10, misalignment=0.1, dark_count=1e-3, **MEMORY)
    expected = link.tables(active, LASER) @ np.eye(5)[[0, 1, 4, 2, 3, 4]]
    assert link.tables(protocol, LASER) == pytest.approx(expected, rel=1e-12)
    rates = [qdds.key_rate(link.problem(own)).rate for own in (protocol, active)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-6) and rates[0] > 0


@pytest.mark.parametrize("memory", [{}, MEMORY])
def test_the_built_in_protocols_forecast_the_same(memory):
    laser, common = qdds.Decoy([0.5, 0.1, 0], [0.6, 0.3, 0.1]), {"dark_count": 1e-4, **memory}
    source = {"intensities": [0.5, 0.1, 0], "probabilities": [0.6, 0.3, 0.1], "p_z": 0.8, **common}
    passive = bb84(devices.bb84_receiver("passive", 0.7), "ZZXX-", 0.8, "ZX")
    own = devices.Link(5, misalignment=0.1, **common).problem(passive, decoy=laser)
    built_in = protocols.decoy_bb84(5, misalignment=0.1, p_z_bob=0.7, **source)
    assert own.tables == pytest.approx(built_in.tables, rel=1e-12)
    assert qdds.key_rate(own).rate == pytest.approx(qdds.key_rate(built_in).rate, rel=1e-6)

    active = bb84(devices.bb84_receiver("active", 0.7), "ZZ-XX-", 0.8)
    tables = devices.Link(5, depolarization=0.04, **common).tables(active, laser)
    built_in = protocols.active_decoy_bb84(5, error=0.02, p_z_bob=0.7, **source)
    assert tables == pytest.approx(built_in.tables, rel=1e-12)


def test_a_relay_s_detectors_click_as_two_interfering_pulses_make_them():
    kets, phases = devices.BB84_STATES, np.exp(2j * np.pi * np.arange(32) / 32)[:, None, None]
    fields = (0.7**0.5 * kets[:, None, 0] + phases * 0.2**0.5 * kets[:, 0]) / 2**0.5
    often = np.array([0.4, 0.4, 0.1, 0.1])
    lit = often @ -np.expm1(-(abs(fields) ** 2)).mean(axis=0) @ often
    found = bell_lights(np.array([0.7]), np.array([0.2]), 0.8).ravel()
    assert found == pytest.approx([lit, -np.expm1(-0.9)], rel=1e-12)


DECOYS = [
    protocols.active_decoy_bb84,
    protocols.decoy_bb84,
    protocols.decoy_mdi_bb84,
    protocols.decoy_three_state,
]


@pytest.mark.parametrize("protocol", DECOYS)
def test_memory_costs_key_and_a_clock_gives_bits_a_second(protocol):
    def solved(**settings):
        return qdds.key_rate(protocol(10, dark_count=1e-6, **settings))

    plain, timed = solved(), solved(clock_rate=1e9)
    assert plain.bits_per_second is None and "second" not in repr(plain)
    assert timed.bits_per_second == 1e9 * plain.rate and "bits per second" in repr(timed)
    noisy, slow = solved(afterpulse=0.02), solved(dead_time=1e-7, clock_rate=1e9)
    assert 0 < noisy.rate < 0.99 * plain.rate and 0 < slow.rate < 0.5 * plain.rate
    assert "does not cover" in noisy.notes["memory"] and "memory" not in timed.notes


def test_dead_time_scales_an_asymptotic_rate_by_the_first_intensity_s_clicks():
    rate = qdds.key_rate(protocols.decoy_bb84(10, exact_yields=True)).rate / (
        1 - 100 * np.expm1(-0.05)
    )
    slow = protocols.decoy_bb84(10, exact_yields=True, dead_time=1e-7, clock_rate=1e9)
    assert qdds.key_rate(slow).rate == pytest.approx(rate, rel=1e-6)


def test_a_forecast_changes_no_device_of_the_proof(tmp_path):
    plain, timed = (
        qdds.plan_key(protocols.decoy_three_state(20, error=0.01, **own), 1e10, alpha=1.0001)
        for own in ({}, MEMORY)
    )
    first, second = (plan.certificate.content["problem"]["experiment"] for plan in (plain, timed))
    assert first == second and 0 < timed.rate < plain.rate
    assert any("afterpulses and dead time are not covered" in line for line in timed.premises)
    timed.save(tmp_path / "plan.json")
    assert qdds.load_plan(tmp_path / "plan.json").bits_per_second == 1e9 * timed.rate


@pytest.mark.parametrize("command", [["keyrate"], ["plan", "--signals", "1e9"]])
def test_the_commands_print_bits_a_second(command, capsys):
    words = "active_decoy_bb84 --loss-db 10 --dead-time 1e-8 --clock-rate 1e8 --json"
    assert main([command[0], *words.split(), *command[1:]]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["bits_per_second"] == 1e8 * printed["rate"] > 0


@pytest.mark.parametrize("name", ["scan.csv", "scan.xlsx"])
def test_a_scan_has_a_column_of_bits_a_second_and_resumes(name, tmp_path):
    over = {"clock_rate": [1e8, 1e9], "loss_db": [10, 20]}
    scan = partial(qdds.scan, protocols.active_decoy_bb84, over, {"dead_time": 1e-7}, workers=1)
    frame = scan(out=tmp_path / name)
    assert frame.bits_per_second.tolist() == (frame.rate * frame.clock_rate).tolist()
    assert (frame.rate > 0).all() and frame.equals(scan(out=tmp_path / name))


def test_a_function_of_one_s_own_keeps_its_columns():
    frame = qdds.scan(lambda clock_rate: 2 * clock_rate, {"clock_rate": [1.0]}, workers=1)
    assert list(frame.columns) == ["clock_rate", "value", "lower", "upper", "status", "error"]


NOISY = devices.threshold_detectors(devices.bb84_povm(0.5), dark_counts=1e-6)
QUTRITS = qdds.Protocol(states=np.eye(3), bob=np.eye(4)[:, None] * np.eye(4), key=[0, 1, 2])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: devices.Link(dead_time=1e-7), "dead_time needs clock_rate"),
        (lambda: devices.Link(dead_time=50, clock_rate=1e9), "in seconds"),
        (lambda: devices.Link(afterpulse=1), "afterpulse must be below 1"),
        (lambda: protocols.decoy_bb84(10, afterpulse=2), "write 0.02"),
        (lambda: protocols.decoy_mdi_bb84(10, clock_rate=0), "clock_rate must be above 0"),
        (lambda: devices.Link().tables("bb84"), "must be a qdds.Protocol"),
        (lambda: devices.Link().tables(FLAGGED, [0.5, 0.1]), "decoy must be"),
        (lambda: devices.Link().tables(protocols.mdi_bb84(3).protocol), "no Relay"),
        (lambda: devices.Link().tables(bb84(devices.bb84_povm(0.5), "ZZXX")), "needs the vacuum"),
        (lambda: devices.Link().tables(bb84(NOISY, "ZZXX+-")), "dark counts to the Link"),
        (lambda: devices.Link(misalignment=0.1).tables(QUTRITS), "turns a qubit"),
        (lambda: devices.Link().problem(FLAGGED, key_intensities=[0]), "only with decoy"),
        (lambda: devices.Link().problem(FLAGGED, decoy=LASER, key_intensities=[1]), "include 0"),
        (lambda: qdds.Decoy([0.5, 0.1], np.full((2, 4), 0.5)), "by state have the shape"),
        (lambda: qdds.Decoy([[0.5, 0.4], [0.1, 0.2]], np.full((2, 2), 0.25)), "sum to 1"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(qdds.InputError, match=cause):
        make()
