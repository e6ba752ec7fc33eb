"""The bounds on capacities, against closed forms, published figures and each other."""

import json

import cvxpy as cp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import linalg

from benchmarks.capacities import random_channel, random_state
from qdds import InputError, SolverError, capacity, channels, entropy
from qdds.capacity import breaking, converse, squashing
from qdds.capacity.ensembles import holevo_slope, starting_ensembles
from qdds.channels import generalized_amplitude_damping as thermal
from qdds.cli import main
from qdds.quantum.search import climb
from tests.capacity.test_capacity import assert_pins, greatest, h, rotated, seeds


def listed(result):
    return {bound.name: bound.value for bound in result.bounds}


def damping_capacity(gamma):
    return greatest(lambda p: h((1 - gamma) * p) - h(gamma * p))


def perturbed(channel, share):
    outputs, inputs = channel.kraus.shape[1:]
    noise = random_channel(np.random.default_rng(0), inputs, outputs, inputs * outputs)
    return rotated(channels.mixture([1 - share, share], [channel, noise]), 1)


def test_the_quantum_capacity_of_a_depolarizing_qubit():
    result = capacity.quantum(rotated(channels.depolarizing(0.2), 0))
    assert listed(result)["Rains information"] == pytest.approx(1 - h(0.15), abs=1e-6)
    assert listed(result)["max-Rains"] == pytest.approx(np.log2(1.7), abs=1e-6)

    # Smith and Smolin's bound is the chord from a mixture of damping channels to (1/4, 0).
    def chord(q):
        gamma = 4 * np.sqrt(1 - q) * (1 - np.sqrt(1 - q))
        return (h((1 - gamma) / 2) - h(gamma / 2)) * (0.25 - 0.15) / (0.25 - q)

    truth = -greatest(lambda x: -chord(0.15 * x))
    assert truth - 1e-9 <= result.upper <= min(truth + 1e-5, 0.3404)
    assert result.method == "coherent information, up to the degradable mixture bound"


def test_the_capacities_of_generalized_amplitude_damping():
    result = capacity.quantum(thermal(0.4, 0.25))
    assert result.lower < result.upper <= damping_capacity(0.4) < 0.2716
    assert listed(result)["Rains information"] <= 0.2925
    assert capacity.classical(thermal(0.3, 0.3)).upper <= 0.75 < 0.8247


def test_the_rains_information_is_that_of_the_best_input():
    def rains(p):
        output = thermal(0.4, 0.25)(np.sqrt([p, 0, 0, 1 - p]), on=1, dims=(2, 2))
        return entropy.rains(output, (2, 2)).value

    found = listed(capacity.quantum(rotated(thermal(0.4, 0.25), 2)))["Rains information"]
    assert -1e-8 <= found - greatest(rains) <= 1e-5


def test_the_geometric_bound_is_just_below_fang_and_fawzi_s_tower():
    choi, levels = thermal(0.3, 0.3).choi, 5
    tower = [cp.Variable((4, 4), symmetric=True) for _ in range(levels + 1)]
    top, cover = (cp.Variable((4, 4), symmetric=True) for _ in range(2))
    output, norm = cp.Variable((2, 2), symmetric=True), cp.Variable()
    flipped, turned = (cp.partial_transpose(x, (2, 2), 1) for x in (tower[0], cover))
    constraints = [
        cp.bmat([[choi, b], [b, a]]) >> 0 for a, b in zip(tower, tower[1:], strict=False)
    ]
    constraints += [cp.bmat([[top, choi], [choi, tower[-1]]]) >> 0, cp.trace(output) <= 1]
    constraints += [cp.partial_trace(top, (2, 2), 1) << norm * np.eye(2)]
    for sign in (1, -1):
        constraints += [cover >> sign * flipped, cp.kron(np.eye(2), output) >> sign * turned]
    theirs = 2**levels * np.log2(cp.Problem(cp.Minimize(norm), constraints).solve("CLARABEL"))
    assert theirs == pytest.approx(0.8247, abs=1e-4)
    assert theirs - 0.003 < listed(capacity.classical(thermal(0.3, 0.3)))["geometric"] < theirs


@pytest.mark.parametrize("share", [0, 1e-16, 1e-10])
def test_exact_classical_capacities_survive_rounding(share):
    z_channel = channels.amplitude_damping(0.3) @ channels.dephasing(1)
    for channel, truth in [
        (channels.depolarizing(0.3, 3), np.log2(3) + 0.8 * np.log2(0.8) + 0.2 * np.log2(0.1)),
        (channels.pauli(0.02, 0.1, 0.05), 1 - h(0.07)),
        (z_channel, np.log2(1 + 0.7 * 0.3 ** (0.3 / 0.7))),
        (channels.erasure(0.3), 0.7),
    ]:
        assert_pins(capacity.classical(perturbed(channel, share)), truth, 1e-12 + 10 * share)
    assert capacity.classical(channels.depolarizing(0.3, 3)).upper <= 0.66304


@pytest.mark.parametrize("share", [0, 1e-10])
def test_a_qubit_channel_that_breaks_entanglement_has_its_holevo_quantity(share):
    trine = [
        np.outer(np.eye(3)[k], [np.cos(k * np.pi / 3), np.sin(k * np.pi / 3)]) for k in range(3)
    ]
    result = capacity.classical(
        perturbed(channels.Channel(np.sqrt(2 / 3) * np.array(trine)), share)
    )
    assert_pins(result, np.log2(1.5), 1e-12 + 100 * share)

    def holevo(p):
        excited, coherence = 0.1 * p + 0.9 * 0.25, 0.1 * p * (1 - p)
        return h(excited) - h(0.5 + np.sqrt((excited - 0.5) ** 2 + coherence))

    result = capacity.classical(perturbed(thermal(0.9, 0.25), share))
    assert result.lower - 1e-9 <= greatest(holevo) <= result.upper <= result.lower + 1e-5


@given(seeds)
def test_no_point_of_the_bloch_sphere_escapes_a_coarse_cover(seed):
    random = np.random.default_rng(seed)
    kraus = random_channel(random, 2, random.integers(2, 4), random.integers(2, 5))
    best = climb(holevo_slope(kraus), starting_ensembles(2), np.inf)
    attained = holevo_slope(kraus)(best)[0]
    for gap in (0.3, 1e-3):
        assert attained <= breaking._radius(kraus, gap) <= attained + gap + 1e-4


def test_a_channel_that_only_resembles_an_additive_one_is_not_called_exact():
    for channel in (channels.depolarizing(0.3, 3), channels.depolarizing(0.3)):
        result = capacity.classical(perturbed(channel, 1e-4))
        assert 1e-5 < result.upper - result.lower < 1e-2


def test_the_two_way_capacity_of_amplitude_damping():
    result = capacity.two_way(rotated(channels.amplitude_damping(0.3), 0).choi)
    assert result.lower == pytest.approx(greatest(lambda p: h(p) - h(0.3 * p)), abs=1e-9)
    assert result.upper == pytest.approx(damping_capacity(0.15), abs=1e-7)
    plain = capacity.two_way(channels.amplitude_damping(0.3))
    assert 0.44953909 <= plain.lower < plain.upper <= 0.60331137 + 5e-9


@pytest.mark.parametrize("share", [0, 1e-10])
def test_exact_two_way_capacities(share):
    for channel, truth in [
        (channels.dephasing(0.3), 1 - h(0.15)),
        (channels.erasure(0.7, 3), 0.3 * np.log2(3)),
        (channels.depolarizing(0.7), 0),
    ]:
        assert_pins(capacity.two_way(perturbed(channel, share)), truth, 1e-12 + 100 * share)


def test_the_slope_of_the_squashed_bound():
    random = np.random.default_rng(0)
    purified = random_channel(random, 2, 2, 3) / np.sqrt(2)
    point, step = (random_state(random, 9)[:, :3] for _ in range(2))
    ahead, behind = (squashing._descent(purified, point + t * step)[0] for t in (1e-6, -1e-6))
    slope = 2 * np.vdot(squashing._descent(purified, point)[1], step).real
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


def test_the_private_capacity():
    assert_pins(capacity.private(channels.amplitude_damping(0.3)), damping_capacity(0.3))
    assert_pins(capacity.private(channels.depolarizing(0.4)), 0)
    channel = thermal(0.4, 0.25)
    result = capacity.private(channel)

    def holevo(n):
        noise = result.probabilities @ [entropy.von_neumann(n(state)) for state in result.states]
        return entropy.von_neumann(n(result.state)) - noise

    assert result.value == pytest.approx(holevo(channel) - holevo(channel.complementary()))
    assert result.value > listed(result)["coherent information"] + 0.02


@settings(max_examples=3)
@given(seeds)
def test_no_upper_bound_is_below_an_achievable_rate(seed):
    random = np.random.default_rng(seed)
    side, count, share = random.integers(2, 4), random.integers(2, 5), random.uniform(0, 0.5)
    noise = random_channel(random, side, 2, count)
    channel = channels.mixture(
        [1 - share, share], [random_channel(random, side, 2, side - 1), noise]
    )
    limit = {"hamiltonian": random_state(random, side), "energy": 0.9 / side} if seed % 2 else {}
    Q, P, C, Q2 = (
        capacity.KINDS[kind](channel, exhaustive=True, **limit)
        for kind in ("quantum", "private", "classical", "two_way")
    )
    assisted = capacity.entanglement_assisted(channel, **limit)
    for small, large in [(Q, Q), (Q, P), (P, P), (P, C), (C, C), (C, assisted), (Q, Q2), (Q2, Q2)]:
        uppers = [bound.value for bound in large.bounds if bound.side == "upper"]
        assert small.lower <= min(uppers) == large.upper and max(uppers) < np.inf
    for result in (Q, P, C, Q2) if limit else ():
        assert np.trace(limit["hamiltonian"] @ result.state).real <= limit["energy"] + 1e-14


def test_the_bounds_hold_against_a_code_that_beats_one_use():
    """Five-fold repetition sends qubits through a depolarizing channel where hashing cannot."""
    channel, ket = channels.depolarizing(0.2533), np.zeros(64)
    ket[[0, -1]] = np.sqrt(0.5)
    output = channels.tensor(np.eye(2), *[channel] * 5)(ket)
    rate = -entropy.conditional(output, (2, 32)) / 5
    result = capacity.quantum(channel, exhaustive=True, tol=1e-2)
    assert result.lower == 0 < rate < result.upper


def test_a_lossy_mode_with_an_energy_limit():
    def g(photons):
        return (1 + photons) * h(1 / (1 + photons))

    mode, limit = channels.pure_loss(0.7, 8), {"hamiltonian": range(9), "energy": 0.05}
    assert_pins(capacity.quantum(mode, **limit), g(0.035) - g(0.015), 1e-9)
    two_way = capacity.two_way(mode, **limit)
    assert two_way.lower == pytest.approx(g(0.05) - g(0.015), abs=1e-7)
    assert two_way.upper == pytest.approx(g(0.85 * 0.05) - g(0.15 * 0.05), abs=1e-7)
    classical = capacity.classical(channels.pure_loss(0.7, 4), hamiltonian=range(5), energy=0.05)
    assert g(0.035) - 1e-4 < classical.lower < classical.upper < g(0.035) + 1e-7


@pytest.mark.parametrize("energy", [0, 1e-12, 0.1, 0.7])
def test_a_noiseless_qubit_with_an_energy_limit(energy):
    for kind in ("quantum", "private", "classical", "two_way"):
        result = capacity.KINDS[kind](np.eye(2), hamiltonian=np.full((2, 2), 0.5), energy=energy)
        assert_pins(result, h(min(energy, 0.5)))


def test_a_failed_solve_is_listed_and_not_used(monkeypatch):
    def fail(*_):
        raise SolverError("no point")

    monkeypatch.setattr(converse, "geometric", fail)
    result = capacity.classical(channels.amplitude_damping(0.36))
    assert listed(result)["geometric"] == np.inf
    assert result.upper == listed(result)["semidefinite"]


def test_the_bounds_are_shown_with_their_sources(capsys):
    assert "Fang and Fawzi" in capacity.classical(thermal(0.3, 0.3))._repr_html_()
    words = ["capacity", "two-way", "amplitude_damping", "--gamma", "0.3"]
    assert main([*words, "--bounds"]) == 0
    assert "squashed entanglement (Takeoka, Guha and Wilde)" in capsys.readouterr().out
    assert main([*words, "--energy", "0.1", "--json"]) == 0
    best = json.loads(capsys.readouterr().out)["bounds"][0]
    assert best["value"] == pytest.approx(h(0.1) - h(0.03), abs=1e-9)


def test_the_relative_entropy_of_two_channels():
    result = capacity.relative_entropy(channels.depolarizing(0.2), channels.depolarizing(0.6))
    assert_pins(result, 0.296082164, 1e-9)
    weak = capacity.relative_entropy(channels.bit_flip(0.2), channels.bit_flip(1e-18))
    assert_pins(weak, 0.2 * np.log2(1e18) - h(0.2))
    assert capacity.relative_entropy(channels.bit_flip(1e-18), np.eye(2)) == np.inf
    assert_pins(
        capacity.relative_entropy(rotated(thermal(0.3, 0), 0).choi, rotated(thermal(0.3, 0), 0)), 0
    )


@given(seeds)
def test_the_relative_entropy_of_channels_is_attained_and_not_beaten(seed):
    random = np.random.default_rng(seed)
    a, b = (channels.Channel(random_channel(random, 3, 2, n)) for n in (random.integers(2, 7), 6))

    def at(state):
        ket = linalg.sqrtm(state).ravel()
        return entropy.relative(*(n(ket, on=0, dims=(3, 3)) for n in (a, b)))

    result = capacity.relative_entropy(a, b)
    assert_pins(result, at(result.state), 1e-7)
    assert (
        max(at(0.9 * result.state + 0.1 * random_state(random, 3)) for _ in range(5)) < result.upper
    )


def test_the_relative_entropy_from_a_nearly_noiseless_channel_against_mpmath():
    random = np.random.default_rng(5)
    a = channels.Channel(random_channel(random, 2, 2, 3))
    b = channels.pauli(1e-18, 1e-12, 1e-15)
    result = capacity.relative_entropy(a, b)
    with mpmath.workdps(60):
        root = mpmath.sqrtm(mpmath.matrix(result.state))

        def output(channel):
            kets = [sum((mpmath.matrix(k) * root).tolist(), []) for k in channel.kraus]
            return mpmath.matrix(kets).T * mpmath.matrix(kets).conjugate()

        (p, _), (q, basis) = mpmath.eighe(output(a)), mpmath.eighe(output(b))
        turned = basis.H * output(a) * basis
        terms = [x * mpmath.log(x, 2) for x in p if x > 0]
        truth = sum(terms) - sum(turned[i, i].real * mpmath.log(q[i], 2) for i in range(4))
    assert_pins(result, float(truth), 1e-11)


def test_bad_input():
    for call, message in [
        (lambda: capacity.relative_entropy(np.eye(9), np.eye(9)), "81, over 72"),
        (lambda: capacity.relative_entropy(np.eye(2), channels.erasure(0.1)), "b maps 2 to 3"),
        (lambda: capacity.two_way([np.eye(300)]), "over the limit of 256"),
        (lambda: capacity.private(np.eye(2), energy=1), "both or neither"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
