"""The built-in protocols against closed forms and reference values."""

import inspect
import json
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdds
from qdds import protocols
from qdds.qkd.devices.links import laser_tables, lossy_table
from qdds.qkd.protocols.mub import unbiased_bases


def shannon(*probabilities):
    return -sum(p * math.log2(p) for p in probabilities if p > 0)


def h(p):
    return shannon(p, 1 - p)


def check(problem, rate, error=None, width=1e-6):
    """Both bounds are within `width` of the entropy of the rate, and `lower` is not above it."""
    result = qdds.key_rate(problem)
    entropy = rate + problem.leak
    assert result.lower <= rate + (1e-12 * entropy if error is None else error)
    assert result.lower == pytest.approx(rate, rel=0, abs=width * entropy)
    assert result.upper == pytest.approx(rate, rel=0, abs=width * entropy)


@pytest.mark.parametrize(
    "name",
    "b92 bb84 bb84_lossy dmcv mdi_bb84 mub overlap six_state".split(),  # noqa: SIM905
)
def test_reference_values(shared, name):
    entries = json.loads((shared / "key_rates.json").read_text())
    entries = [entry for entry in entries if entry["protocol"] == name]
    assert entries
    for entry in entries:
        problem = getattr(protocols, name)(**entry["arguments"])
        check(problem, entry["rate"], entry["reference_error"])


def test_one_decoy_programme_is_no_looser_than_separate_linear_programs(shared):
    """The reference values are for a qubit receiver, which an even splitter is."""
    entries = json.loads((shared / "key_rates.json").read_text())
    entries = [entry for entry in entries if entry["protocol"] == "decoy_bb84"]
    even = [entry for entry in entries if entry["arguments"].get("p_z", 0.5) == 0.5]
    assert even
    for entry in even:
        problem = protocols.decoy_bb84(**entry["arguments"])
        check(problem.single_photons, entry["rate"], entry["reference_error"], 1e-5)
        assert qdds.key_rate(problem).lower >= entry["rate"] - entry["reference_error"]


@pytest.mark.parametrize(
    ("p_z", "qber", "nats"),
    [(0.5, 0.01, 0.3186), (0.5, 0.1, 0.1840), (0.9, 0.01, 0.5225), (0.9, 0.1, 0.3018)],
)
def test_bb84_gives_the_figures_of_the_dds_guide(p_z, qber, nats):
    result = qdds.key_rate(protocols.bb84(qber, p_z=p_z))
    assert (result.lower + result.leak) * math.log(2) == pytest.approx(nats, abs=5e-5)


@given(st.floats(0, 0.3), st.floats(0, 0.3), st.floats(0, 1), st.floats(1, 1.5))
def test_bb84(q_z, q_x, p_z, f):
    rate = p_z**2 * (1 - h(q_x) - f * h(q_z)) + (1 - p_z) ** 2 * (1 - h(q_z) - f * h(q_x))
    check(protocols.bb84(q_z, q_x, p_z, f), rate)


@pytest.mark.parametrize("rates", [(0, 0, 0), (0.02, 0.03, 0.04), (0.1, 0.1, 0.1), (0, 0.1, 0.1)])
def test_six_state(rates):
    s = sum(rates) / 2
    check(protocols.six_state(*rates), 1 - shannon(1 - s, *(s - q for q in rates)))


def test_six_state_refuses_impossible_error_rates():
    with pytest.raises(qdds.InfeasibleError):
        qdds.key_rate(protocols.six_state(0.01, 0.01, 0.1))


@pytest.mark.parametrize("p_z", [0.5, 0.9, 0.99])
@pytest.mark.parametrize(("noise", "angle"), [(0, 0), (0.04, 0), (0, 0.1), (0.02, 0.05)])
def test_bb84_lossy_from_0_to_80_db(p_z, noise, angle):
    error = (1 - noise) * math.sin(angle) ** 2 + noise / 2
    ideal = (p_z**2 + (1 - p_z) ** 2) * (1 - h(noise / 2) - 1.16 * h(error))
    for loss in range(0, 81, 10):
        check(protocols.bb84_lossy(loss, noise, angle, p_z, 1.16), 10 ** (-loss / 10) * ideal)


@pytest.mark.parametrize("angle", [0.3, math.pi / 3, math.pi / 2, 3])
def test_b92_without_noise(angle):
    check(protocols.b92(angle), math.sin(angle / 2) ** 2 / 2)


@pytest.mark.parametrize("angle", [0, math.pi])
def test_b92_with_equal_or_orthogonal_states_has_no_key(angle):
    assert qdds.key_rate(protocols.b92(angle, 0.01)).rate == 0


@pytest.mark.parametrize(
    ("loss", "noise", "p_z"), [(0, 0, 0.5), (0, 0.02, 0.9), (10, 0, 0.5), (30, 0.02, 0.8)]
)
def test_mdi_bb84(loss, noise, p_z):
    rate = p_z**2 / 2 * 10 ** (-loss / 5) * (1 - 2.1 * h((1 - (1 - noise) ** 2) / 2))
    check(protocols.mdi_bb84(loss, noise, p_z, f=1.1), rate)


@pytest.mark.parametrize("visibility", [0.9, 1])
@pytest.mark.parametrize(("dim", "bases"), [(2, 2), (2, 3), (3, 4), (4, 2), (4, 5), (6, 2)])
def test_mub(dim, bases, visibility):
    error = (1 - visibility) * (1 - 1 / dim)
    leak, u = h(error) + error * math.log2(dim - 1), error * (dim + 1) / dim
    lost = 2 * leak if bases == 2 else h(u) + u * math.log2(dim**2 - 1)
    check(protocols.mub(dim, bases, visibility), math.log2(dim) - lost)


@pytest.mark.parametrize(
    ("dim", "count"), [(2, 3), (4, 5), (6, 3), (7, 8), (8, 9), (9, 10), (12, 4), (27, 28), (32, 33)]
)
def test_bases_are_unbiased(dim, count):
    kets = np.concatenate(unbiased_bases(dim, count))
    expected = np.eye(dim * count) + np.kron(1 - np.eye(count), np.full((dim, dim), 1 / dim))
    assert np.abs(np.abs(kets @ kets.conj().T) ** 2 - expected).max() < 1e-12


def test_overlap_of_qubits_is_bb84():
    check(protocols.overlap(2, 0.9), 1 - 2 * h(0.05))


@pytest.mark.parametrize(("distance", "amplitude"), [(0, 0.5), (5, 0.8), (50, 0.4), (150, 0.7)])
def test_dmcv_without_noise_is_the_beam_splitter_attack(distance, amplitude):
    eta = 10 ** (-0.02 * distance)
    e = math.erfc(amplitude * math.sqrt(eta / 2)) / 2
    phases = 1j ** np.arange(4)
    gram = np.exp(-(1 - eta) * amplitude**2 * (1 - np.outer(phases, phases.conj())))

    def eve(weights):
        return shannon(*np.linalg.eigvalsh(np.sqrt(np.outer(weights, weights)) * gram))

    holevo = eve([0.25] * 4) - eve([(1 - e) ** 2, e * (1 - e), e**2, e * (1 - e)])
    check(protocols.dmcv(distance, 0, amplitude), 2 - 2 * h(e) - holevo)


def test_dmcv_warns_of_a_cutoff_that_inflates_the_rate():
    with pytest.warns(UserWarning, match="cutoff=3 is too low.*at least 5"):
        inflated = protocols.dmcv(5, 0.01, 0.7, cutoff=3)
    noiseless, settled = protocols.dmcv(5, 0, 0.7), protocols.dmcv(5, 0.01, 0.7, cutoff=5)
    rates = [qdds.key_rate(problem, 1e-5).lower for problem in (settled, noiseless, inflated)]
    assert rates == sorted(rates)
    with pytest.warns(UserWarning, match="lower the amplitude"):
        protocols.dmcv(0, 0.01, 50, cutoff=2)


@pytest.mark.parametrize("link", [(1, 0.01, 1.8), (20, 0.01, 0.7)])
def test_dmcv_raises_its_cutoff_until_the_rate_settles(link):
    problem = protocols.dmcv(*link)
    cutoff = problem.kraus.shape[2] // 4 - 1
    settled, further = (qdds.key_rate(p) for p in (problem, protocols.dmcv(*link, cutoff + 6)))
    assert settled.lower == pytest.approx(further.lower, rel=1e-4)


def test_dmcv_with_little_noise_approaches_the_exact_problem():
    exact, noisy = (qdds.key_rate(protocols.dmcv(20, xi, 0.5, 6)).lower for xi in (0, 1e-4))
    assert 0.95 * exact < noisy < exact


@pytest.mark.parametrize(("p_z", "angle"), [(0.5, 0.1), (0.5, 0), (0.9, 0.05), (0.99, 0.05)])
def test_decoy_bb84_falls_with_loss_until_dark_counts_end_the_key(p_z, angle):
    settings = {"dark_count": 1e-6, "misalignment": angle, "p_z": p_z, "f": 1.16}
    results = [qdds.key_rate(protocols.decoy_bb84(loss, **settings)) for loss in range(0, 65, 4)]
    rates = [result.rate for result in results]
    positive = [rate for rate in rates if rate > 0]
    assert 6 <= len(positive) < len(rates)
    assert rates[: len(positive)] == sorted(set(positive), reverse=True)
    assert all(r.upper - r.lower <= 1e-5 * max(r.upper + r.leak, r.leak) for r in results)


def split_entropy(eta, dark, p_z):
    """What an attack leaves of single photons' key, behind a splitter with four dark detectors.

    Eve sends Bob a qubit, which explains the common basis's clicks and errors, or else nothing. The
    rare basis's further dark counts make no key, and tell nothing of the qubit's errors.
    """
    wrong = (1 - eta) * dark / max(p_z, 1 - p_z)
    qubits = eta + 2 * wrong
    return (p_z**2 + (1 - p_z) ** 2) * qubits * (1 - h(wrong / qubits))


@pytest.mark.parametrize("p_z", [0.1, 0.6, 0.9])
@pytest.mark.parametrize("intensities", [(0.5, 0.1, 0.001), (0.5, 0.002, 0.001, 0)])
def test_dark_counts_in_biased_bases_never_beat_an_attack(p_z, intensities):
    dark, entropies = 1e-6, []
    for loss in (20, 34, 37, 38.5, 39, 42):
        # Eve knows nothing of an empty pulse's bit, and all of a pulse with several photons.
        attack = math.exp(-0.5) * (2 * dark + 0.5 * split_entropy(10 ** (-loss / 10), dark, p_z))
        problem = protocols.decoy_bb84(loss, intensities, dark, p_z=p_z)
        entropies.append((qdds.key_rate(problem).lower + problem.leak) / attack)
    assert (0.95 if len(intensities) == 3 else 0.999) < min(entropies) <= max(entropies) < 1


@pytest.mark.parametrize("loss", [0, 30, 60])
def test_decoy_bb84_nears_the_single_photon_rate_from_below(loss):
    ideal = 0.5 * math.exp(-0.5) * 10 ** (-loss / 10) / 2
    rate = qdds.key_rate(protocols.decoy_bb84(loss, (0.5, 0.002, 0.001, 0))).rate
    assert 0.999 * ideal < rate <= ideal


def test_tables_have_exact_zeros():
    assert np.count_nonzero(lossy_table(0, 0, 0, 0.7) == 0) == 4 + 4
    assert np.count_nonzero(lossy_table(80, 0, 0, 0.7) == 0) == 4
    assert np.count_nonzero(laser_tables(np.array([0.5]), 80, 0, 0, 0.7, 0.7) == 0) == 4


@pytest.mark.parametrize(("loss", "dark"), [(0, 1e-3), (100, 0), (100, 1e-12)])
def test_laser_tables_keep_their_relative_accuracy(loss, dark):
    table = laser_tables(np.array([0.3]), loss, dark, 1e-4, 0.75, 0.75)[0]
    with mpmath.workdps(60):
        angles = [0, mpmath.pi / 2, mpmath.pi / 4, -mpmath.pi / 4]
        weights, photons = [0.75, 0.75, 0.25, 0.25], 0.3 * mpmath.mpf(10) ** (-loss // 10)
        for x in range(4):
            shares = [weights[y] * mpmath.cos(angles[x] + 1e-4 - angles[y]) ** 2 for y in range(4)]
            n = [(1 - mpmath.mpf(dark)) * mpmath.exp(-photons * share) for share in shares]
            gains = [(1 - n[y]) * (1 + n[y ^ 1]) * n[y ^ 2] * n[y ^ 3] / 2 for y in range(4)]
            expected = [float(gain * weights[x] / 2) for gain in [*gains, 1 - sum(gains)]]
            assert table[x] == pytest.approx(expected, rel=1e-14, abs=0)


VALID = {
    **{"qber": 0.01, "loss_db": 1, "angle": 1, "dim": 3, "bases": 2, "visibility": 0.9},
    **{"signals": 1e8, "distance_km": 10, "excess_noise": 0.01, "amplitude": 0.5},
    **{"mismatch": 0.9, "leakage": 1e-4},
    **{"chsh": 2.5, "table": np.full((2, 2, 2, 2), 0.25), "key_table": np.eye(2) / 2},
}


@pytest.mark.parametrize("name", protocols.__all__)
@pytest.mark.parametrize("bad", [math.nan, math.inf, "0.1", [[0.1], []], 1j, -1])
def test_every_argument_is_checked_by_name(name, bad):
    function = getattr(protocols, name)
    parameters = inspect.signature(function).parameters
    valid = {key: value for key, value in VALID.items() if key in parameters}
    for parameter in parameters:
        signed = parameter in ("misalignment", "flaw") or (name, parameter) == ("rfi", "angle")
        if not (signed and bad == -1):
            with pytest.raises(qdds.InputError, match=rf"^{parameter}\b"):
                function(**valid | {parameter: bad})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: protocols.bb84(5), "write 0.05"),
        (lambda: protocols.bb84(0.01, f=0.95), "at least 1"),
        (lambda: protocols.mub(6, 4, 1), "at most 3"),
        (lambda: protocols.mub(2.5, 2, 1), "whole number"),
        (lambda: protocols.overlap(10**6, 1), "from 2 to 16"),
        (lambda: protocols.dmcv(1, 0.01, 0.5, 10**6), "from 1 to 100"),
        (lambda: protocols.decoy_bb84(1, (0, 0.5)), "first makes key"),
        (lambda: protocols.decoy_bb84(1, (0.5, 0.5)), "differ"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(qdds.InputError, match=message):
        build()


def test_protocols_can_be_imported_by_name():
    from qdds.protocols import bb84

    assert bb84 is protocols.bb84
