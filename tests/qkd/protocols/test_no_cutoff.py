"""Rates with no photon cutoff meet another solver's, and never pass an attack's."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import qdds
from benchmarks.qics_no_cutoff import qics_entropy, region
from qdds.cli import main
from qdds.protocols import dmcv, dmcv_no_cutoff
from qdds.qkd.cv import search
from qdds.qkd.cv.heterodyne import Constellation, Heterodyne


def proved(problem, tol=1e-8):
    result = qdds.key_rate(problem, tol)
    verdict = qdds.verify(result.certificate)
    assert verdict and 0 <= verdict.rate - result.lower < 1e-9
    assert 0 <= result.upper - result.lower < 50 * tol
    return result


def layout(name, amplitude):
    """Return the points, and the edges of the key's sectors."""
    count = int(name[3:])
    if name[:3] == "psk":
        angles = 2 * np.pi * np.arange(count + 1) / count
        return amplitude * np.exp(1j * angles[:-1]), angles - np.pi / count
    odd = range(1 - int(count**0.5), int(count**0.5), 2)
    return amplitude * np.array([u + 1j * v for u in odd for v in odd]), np.pi * np.arange(5) / 2


def shannon(weights):
    return special.entr(np.maximum(weights, 0)).sum() / np.log(2)


def beam_splitter(distance, amplitude, name, priors, postselection, efficiency, electronic, noise):
    """Return the rate if Eve keeps the lost light, while Alice and Bob correct `noise` too."""
    (points, edges), eta = layout(name, amplitude), 10 ** (-0.02 * distance)

    def joint(noise):
        added = (1 - efficiency + electronic) / efficiency + noise
        options = postselection / efficiency**0.5, added
        sectors = list(zip(edges, edges[1:], strict=False))
        table = [[region(eta**0.5 * a, 0, z, *options)[0, 0] for z in sectors] for a in points]
        return priors[:, None] * np.real(table)

    lost = (1 - eta) ** 0.5 * points
    gram = np.exp(np.outer(lost, lost.conj()) - np.add.outer(abs(lost) ** 2, abs(lost) ** 2) / 2)

    def eve(weights):
        return shannon(np.linalg.eigvalsh(np.sqrt(np.outer(weights, weights)) * gram))

    quiet, seen = joint(0), joint(eta * noise / 2)
    key = shannon(seen.sum(axis=0)) - shannon(seen.sum())
    mutual = key + shannon(seen.sum(axis=1)) - shannon(seen)
    return sum(map(eve, quiet.T)) - eve(quiet.sum(axis=1)) - key + 0.95 * mutual


def test_reference_values(shared):
    entries = json.loads((shared / "more_key_rates.json").read_text())
    entries = [entry for entry in entries if entry["protocol"] == "dmcv_no_cutoff"]
    assert entries
    for entry in entries:
        result = proved(dmcv_no_cutoff(**entry["arguments"]))
        assert entry["at_least"] <= result.lower <= entry["at_most"]


@pytest.mark.parametrize("noisy", [False, True])
@settings(max_examples=10)
@given(st.sampled_from(["psk2", "psk3", "psk4", "psk6", "qam4", "qam16"]), st.integers(0, 10**6))
def test_the_beam_splitter_attack_is_met_and_never_passed(noisy, name, seed):
    random, count = np.random.default_rng(seed), int(name[3:])
    distance, amplitude = random.uniform(0, 80), random.uniform(0.3, 1) / (1 + 2 * (count > 8))
    detector = random.uniform([0, 0.4, 0], [1, 1, 0.1]) if seed % 3 else (0, 1, 0)
    uneven = seed % 2 and not (noisy and count > 4)
    priors = random.dirichlet([5] * count) if uneven else np.full(count, 1 / count)
    noise, levels = noisy * 10 ** random.uniform(-7, -1), 1 if count > 8 else 1 + seed % 4
    problem = dmcv_no_cutoff(distance, noise, amplitude, name, levels, *detector, 0.95, priors)
    result = proved(problem)
    attack = beam_splitter(distance, amplitude, name, priors, *detector, noise)
    assert result.lower <= attack + 1e-12
    assert noisy or attack - result.lower < 1e-9
    assert result.lower == pytest.approx(result.entropy - result.correction - result.leak)


@pytest.mark.parametrize("distance", [0, 30, 100])
def test_weak_noise_costs_about_what_the_change_of_loss_that_it_hides_does(distance):
    # Bob sees a point that has moved by sqrt(n) as n photons of noise.
    def entropy(km):
        rate = beam_splitter(km, 0.7, "psk4", np.full(4, 0.25), 0, 1, 0, 0)
        return rate + dmcv_no_cutoff(km, 0, 0.7).leak

    others = distance - 100 * np.log10(1 + np.array([-1, 1]) * (1e-11 / 2) ** 0.5 / 0.7)
    attack = min(map(entropy, others[others > 0]))
    bound = proved(dmcv_no_cutoff(distance, 1e-11, 0.7, levels=3)).entropy
    assert 0 < attack - bound < entropy(distance) - attack


def test_uneven_data_and_a_noisy_detector_agree_with_qics():
    priors, moments = np.array([0.5, 0.3, 0.2]), [[0.01, 0.011], [0.02, 0.021], [0.005, 0.007]]
    points, edges = layout("psk3", 0.6)
    problem = dmcv_no_cutoff(10, 0, 0.6, "psk3", 2, 0.4, 0.8, 0.05, 0.95, priors, moments)
    peer = qics_entropy(points, priors, 10**-0.2, moments, 2, edges, 0.4 / 0.8**0.5, 0.25 / 0.8)
    assert proved(problem).entropy == pytest.approx(peer[0], abs=2e-7)


@pytest.mark.parametrize("priors", [[1, 1, 1, 1], [2, 1, 2, 1]])
def test_symmetry_changes_no_rate(priors):
    even = np.array(priors) / sum(priors)
    rates = [
        proved(dmcv_no_cutoff(15, 0.02, 0.7, levels=2, probabilities=even + change)).lower
        for change in (0, np.array([1e-13, 0, 0, 0]))
    ]
    assert rates[0] == pytest.approx(rates[1], abs=1e-8)


@pytest.mark.parametrize("detector", [(0, 1, 0), (0.5, 0.7, 0.05)])
def test_a_mirror_changes_no_rate(detector):
    points = layout("qam16", 0.3)[0]
    even = special.softmax(-(abs(points) ** 2)).round(12)
    # This keeps the rotation, and no reflection.
    twist = 1e-13 * np.sign((points**4).imag.round(9))
    real, twisted = (
        proved(dmcv_no_cutoff(15, 0.02, 0.3, "qam16", 2, *detector, probabilities=priors))
        for priors in (even, even + twist)
    )
    assert real.lower == pytest.approx(twisted.lower, abs=1e-8)
    assert abs(real.state - twisted.state).max() < 1e-4


@pytest.mark.parametrize(
    "build",
    [
        lambda: dmcv_no_cutoff(5, 0.05, 0.9, levels=12, postselection=0.5),
        lambda: dmcv_no_cutoff(0, 0.5, 1.2, "psk2", 14),
        lambda: dmcv(142, 3e-6, 0.95, 12),
    ],
)
def test_a_few_vectors_at_a_time_find_what_all_the_levels_do(build, monkeypatch):
    framed = proved(build())
    monkeypatch.setattr(search, "_SPARE", 100)
    whole = qdds.key_rate(build())
    assert framed.lower <= whole.upper and whole.lower <= framed.upper
    assert framed.upper - framed.lower < 1e-7 * max(abs(framed.lower), 0.02)


def test_qam4_is_psk4_turned():
    pair = dmcv_no_cutoff(10, 0.01, 0.5, "qam4", 3), dmcv_no_cutoff(10, 0.01, 0.5**0.5, "psk4", 3)
    assert proved(pair[0]).lower == pytest.approx(proved(pair[1]).lower, abs=1e-8)


def test_the_rate_is_below_that_of_an_attack_within_a_cutoff():
    result = proved(dmcv_no_cutoff(20, 0.01, 0.7, levels=6, reconciliation=1))
    assert result.lower < qdds.key_rate(dmcv(20, 0.01, 0.7, 8)).upper < result.lower + 0.01


@pytest.mark.parametrize("name, amplitude, levels", [("psk8", 2.5, 5), ("qam16", 0.4, 25)])
def test_regions_agree_with_quadrature(name, amplitude, levels):
    points, edges = layout(name, amplitude)
    regions = Heterodyne(0.6, 0.1, 0.7).regions(Constellation.named(name, 1), points[1], levels)
    for z in (0, 2):
        expected = region(points[1], levels, edges[z : z + 2], 0.7 / 0.6**0.5, 0.5 / 0.6)
        assert abs(regions[z] - expected).max() < 1e-12


def test_moments_stand_for_the_simulation_and_intervals_for_all_within():
    n = 0.01 * 10**-0.4 / 2
    exact = np.array([n, n + 2 * n**2])
    simulated = proved(dmcv_no_cutoff(20, 0.01, 0.7, levels=4))
    same, wide = (
        proved(dmcv_no_cutoff(20, 0, 0.7, levels=4, moments=moments))
        for moments in (exact, [[0.99 * exact], [1.01 * exact]])
    )
    assert same.lower == pytest.approx(simulated.lower, abs=1e-9) and wide.lower < same.lower
    assert wide.outside == pytest.approx((1.01 * exact[1] - 0.99 * n) / 20)


def test_samples_give_the_moments_of_thermal_noise():
    random, count, n = np.random.default_rng(0), 400_000, 0.3
    signals = random.integers(0, 4, count)
    noise = random.normal(0, ((1.05 + 0.6 * n) / 2) ** 0.5, (count, 2)) @ [1, 1j]
    outcomes = (0.6 * 10**-0.2) ** 0.5 * 0.7 * 1j**signals + noise
    detector = {"detector_efficiency": 0.6, "electronic_noise": 0.05}
    low, high = qdds.moments_from_samples(signals, outcomes, 10, 0.7, **detector, standard_errors=3)
    assert (low < [n, n + 2 * n**2]).all() and (high > [n, n + 2 * n**2]).all()
    assert (high - low < [0.05, 0.25]).all()
    pairs = np.c_[outcomes.real, outcomes.imag]
    assert np.allclose(
        qdds.moments_from_samples(signals, pairs, 10, 0.7, **detector), (low + high) / 2
    )


@pytest.mark.parametrize(
    "moments, message",
    [
        ((-0.001, 0.01), "point 0: m1 = -0.001 is a negative"),
        ([[0.01, 0.02]] * 3 + [[0.01, 0.009]], "point 3: m1 = 0.01 needs m2 >= 0.01"),
        ((1.5, 2.4), "needs m2 >= 2.5"),
        ([[[-0.1, -0.2]], [[0.1, -0.1]]], "needs m2 >= 0,"),
    ],
)
def test_moments_that_no_state_has(moments, message):
    with pytest.raises(qdds.InfeasibleError, match=f"{message}.*give intervals"):
        dmcv_no_cutoff(10, 0, 0.7, moments=moments)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"constellation": "qam32"}, "psk2 to psk64"),
        ({"constellation": 4}, "psk2 to psk64"),
        ({"amplitude": 0}, "above 0"),
        ({"levels": 0}, "levels must be"),
        ({"levels": 10**6}, r"need about [\d,]+ GB"),
        ({"constellation": "qam64"}, r"side 1,344 .* need about \d+ GB"),
        ({"probabilities": [0.5, 0.5]}, "must be 4 numbers"),
        ({"probabilities": [0.3] * 4}, "sum to 1.2"),
        ({"reconciliation": 95}, "write 0.95"),
        ({"detector_efficiency": 0}, "detector_efficiency"),
        ({"postselection": 9}, "from 0 to 4"),
        ({"moments": [[0.1, 0.2], [0.2, 0.3]]}, "two such tables"),
        ({"moments": [[[0.2, 0.3]], [[0.1, 0.3]]]}, "m1 of point 0 has its low end above"),
        ({"moments": (np.nan, 1)}, "moments"),
    ],
)
def test_bad_settings(change, message):
    with pytest.raises(qdds.InputError, match=message):
        dmcv_no_cutoff(**{"distance_km": 10, "excess_noise": 0.01, "amplitude": 0.5} | change)


@pytest.mark.parametrize(
    "signals, outcomes, message",
    [
        ([0, 0, 1, 1], [1j] * 3, "4 complex numbers"),
        ([0, 0, 1, 1], [1.0] * 4, "is real"),
        ([1, 1, 2, 2], [1j] * 4, r"signals\[2\] is 2"),
        ([0, 0, 0, 1], [1j] * 4, "at least twice"),
    ],
)
def test_bad_samples(signals, outcomes, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.moments_from_samples(signals, outcomes, 10, 0.5, "psk2")


def test_the_command_and_scans(tmp_path, capsys):
    line = "keyrate dmcv_no_cutoff --distance-km 20 --excess-noise 0 --amplitude 0.7 --levels 3"
    path = str(tmp_path / "proof.json")
    assert main([*line.split(), "--moments", "0.002,0.00201", "--json", "--certificate", path]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["lower"] == pytest.approx(shown["entropy"] - shown["correction"] - shown["leak"])
    assert shown["outside"] == pytest.approx(1e-5 / 12) and main(["verify", path]) == 0
    fixed = {"excess_noise": 0.01, "amplitude": 0.7, "levels": 2, "constellation": "psk3"}
    table = qdds.scan(dmcv_no_cutoff, {"distance_km": [5, 10]}, fixed=fixed)
    assert table["lower"].is_monotonic_decreasing


@pytest.mark.parametrize("arguments", [(20, 0.01, 0.6, 4), (100, 0.002, 0.7, 3)])
def test_dmcv_s_symmetric_solve_is_that_of_its_operators(arguments):
    problem = dmcv(*arguments)
    plain = qdds.KeyRateProblem(
        problem.kraus, problem.key_projectors, problem.constraints, problem.leak
    )
    ours, theirs = proved(problem), qdds.key_rate(plain)
    assert ours.certificate.content["format"] != theirs.certificate.content["format"]
    assert ours.lower <= theirs.upper and theirs.lower <= ours.upper
    assert np.allclose(np.einsum("kij,ji", problem.operators, ours.state), problem.low, 0, 1e-12)


def test_an_edited_dmcv_is_solved_as_it_stands():
    problem = dmcv(60, 0.05, 0.35, 2)
    before = qdds.key_rate(problem)
    problem.low[16:] -= 1e-3
    assert qdds.key_rate(problem).upper < before.lower - 1e-4


@pytest.mark.parametrize("noise", [1e-14, 1e-12, 1e-10, 1e-8, 0])
def test_the_rate_is_continuous_as_the_noise_goes_to_0(noise):
    eta = 10**-0.2
    error, overlap = special.erfc(eta**0.5 / 2) / 2, np.exp(-(1 - eta) / 2)
    mixed = np.sqrt(1 - 4 * error * (1 - error) * (1 - overlap**2))
    bob, eve, given = (
        shannon(np.array([1 + r, 1 - r]) / 2) for r in (1 - 2 * error, overlap, mixed)
    )
    split = 0.95 * (1 - bob) - eve + given  # Eve keeps the lost light.
    lower = qdds.key_rate(qdds.protocols.dmcv_no_cutoff(10, noise, 0.5, "psk2")).lower
    assert split - 1e-4 - 10 * noise**0.5 < lower <= split
