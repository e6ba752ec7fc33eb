import json
import tracemalloc

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, optimize, stats

from benchmarks import qics_entropy
from benchmarks.capacities import random_channel, random_state
from qdds import InfeasibleError, InputError, capacity, channels, entropy
from qdds.capacity.degrading import degrade
from qdds.cli import main

seeds = st.integers(0, 10_000)
# Tiny rates matter as much as the ends themselves.
probabilities = st.floats(0, 1) | st.sampled_from([1e-12, 1e-7, 0.5, 1 - 1e-9])


def h(p):
    return stats.entropy([p, 1 - p], base=2)


def greatest(function):
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=(0, 1), options={"xatol": 1e-10}
    )
    return -found.fun


def reference(model):
    return qics_entropy.minimum(model, tol=1e-10)


def assert_pins(result, truth, known_to=1e-12):
    assert result.lower - known_to <= truth <= result.upper + known_to
    assert result.lower <= result.value <= result.upper <= result.lower + 1e-6


def rotated(channel, seed):
    """The channel between two random unitaries, which change no capacity."""
    random = np.random.default_rng(seed)
    after, before = (random_channel(random, side, side, 1)[0] for side in channel.kraus.shape[1:])
    return channels.Channel(after @ channel.kraus @ before)


@pytest.mark.parametrize("seed", range(3))
def test_rotated_pauli_channel_as_a_choi_matrix(seed):
    choi = rotated(channels.pauli(0.05, 0.05, 0.05), seed).choi
    assert_pins(capacity.entanglement_assisted(choi), 1.152415320175)
    assert_pins(capacity.classical(choi), 0.5310044064107)


@pytest.mark.parametrize(("p", "quantum"), [(0.25, 0.5), (0.5, 0), (0.75, 0)])
def test_erasure(p, quantum):
    channel = channels.erasure(p)
    assert_pins(capacity.quantum(channel), quantum)
    assert_pins(capacity.quantum(rotated(channel, 0).choi), quantum)
    assert_pins(capacity.entanglement_assisted(channel), 2 * (1 - p))
    assert_pins(capacity.classical(channel), 1 - p)


def test_an_antidegradable_channel_has_exactly_no_quantum_capacity():
    for channel in (channels.erasure(0.75), channels.depolarizing(0.4), channels.pure_loss(0.3, 4)):
        result = capacity.quantum(channel)
        assert (result.value, result.lower, result.method) == (0, 0, "antidegradable")


@pytest.mark.parametrize(("p", "dim"), [(0.25, 8), (0.75, 8), (1e-6, 3), (1 - 1e-6, 3)])
def test_degrading_maps_that_are_not_unique(p, dim):
    assert_pins(capacity.quantum(channels.erasure(p, dim)), max(1 - 2 * p, 0) * np.log2(dim))


def test_amplitude_damping():
    channel = channels.amplitude_damping(0.36)
    assert_pins(capacity.entanglement_assisted(channel), 1.224884750974)
    assert_pins(capacity.quantum(channel), 0.2271561257463)


@given(probabilities, seeds)
def test_amplitude_damping_at_any_rate(gamma, seed):
    channel = rotated(channels.amplitude_damping(gamma), seed)
    coherent = greatest(lambda p: h((1 - gamma) * p) - h(gamma * p))
    assisted = greatest(lambda p: h(p) + h((1 - gamma) * p) - h(gamma * p))
    assert_pins(capacity.quantum(channel), max(coherent, 0))
    assert_pins(capacity.entanglement_assisted(channel), assisted)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_noiseless_and_useless_channels(dim):
    for kind, factor in (("entanglement_assisted", 2), ("quantum", 1), ("classical", 1)):
        assert_pins(capacity.KINDS[kind](channels.identity(dim)), factor * np.log2(dim))
        assert_pins(capacity.KINDS[kind](channels.depolarizing(1, dim)), 0)


@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_a_rough_solve_still_bounds_the_truth(tol):
    channel = channels.amplitude_damping(0.36)
    for result, truth in [
        (capacity.entanglement_assisted(channel, tol=tol), 1.224884750974),
        (capacity.quantum(channel, tol=tol), 0.2271561257463),
        (capacity.diamond_distance(channel, np.eye(2), tol=tol), 0.72),
    ]:
        assert result.lower <= truth <= result.upper


@pytest.mark.parametrize("shape", [(2, 2, 3), (3, 2, 2), (2, 4, 2), (4, 3, 3)])
def test_assisted_capacity_agrees_with_qics(shape):
    kraus = random_channel(np.random.default_rng(shape), *shape)
    truth = -reference(qics_entropy.assisted_model(kraus))
    assert_pins(capacity.entanglement_assisted(kraus), truth, 1e-7)


@pytest.mark.parametrize(("count", "side", "rank"), [(3, 2, 2), (12, 3, 1), (5, 4, 2)])
def test_signal_states_agree_with_qics(count, side, rank):
    random = np.random.default_rng(count)
    states = [random_state(random, side, rank) for _ in range(count)]
    result = capacity.classical_quantum(states)
    assert_pins(result, -reference(qics_entropy.holevo_model(states)), 1e-7)
    np.testing.assert_allclose(np.tensordot(result.probabilities, states, 1), result.state)


@given(probabilities)
def test_two_pure_states_in_a_larger_space(overlap):
    result = capacity.classical_quantum([[1, 0, 0], [overlap, 1j * np.sqrt(1 - overlap**2), 0]])
    assert_pins(result, h((1 + overlap) / 2))


@given(probabilities)
def test_energy_limits(energy):
    truth = h(min(energy, 0.5))
    plus = np.full((2, 2), 0.5)
    assisted = capacity.entanglement_assisted(np.eye(2), hamiltonian=plus, energy=energy)
    assert_pins(assisted, 2 * truth)
    assert np.trace(plus @ assisted.state) <= energy + 1e-15
    for hamiltonian in ([0, 1], np.diag([0, 1]), qutip.num(2)):
        signals = capacity.classical_quantum(np.eye(2), hamiltonian=hamiltonian, energy=energy)
        assert_pins(signals, truth)
        assert signals.probabilities[1] <= energy + 1e-15


def test_a_lossy_mode_approaches_the_bosonic_formula():
    def g(photons):
        return (1 + photons) * h(1 / (1 + photons))

    channel = channels.pure_loss(0.6, 12)
    result = capacity.entanglement_assisted(channel, hamiltonian=range(13), energy=0.1)
    assert_pins(result, g(0.1) + g(0.06) - g(0.04), 1e-10)


def test_a_depolarizing_channel_gets_an_interval_from_hashing_upwards():
    result = capacity.quantum(channels.depolarizing(0.02))
    assert result.value == pytest.approx(1 - stats.entropy([0.985, 0.005, 0.005, 0.005], base=2))
    assert result.value < result.upper < result.value + 0.01


def test_classical_capacity_of_amplitude_damping():
    result = capacity.classical(channels.amplitude_damping(0.36))
    holevo = greatest(lambda p: h(0.64 * p) - h((1 + np.sqrt(1 - 4 * 0.64 * 0.36 * p**2)) / 2))
    assert result.value == pytest.approx(holevo, abs=1e-9)
    assert result.upper == pytest.approx(np.log2(1.8), abs=1e-6)


@pytest.mark.parametrize("shape", [(2, 3, 2), (3, 2, 3), (3, 3, 2)])
def test_lower_bounds_are_attained_by_the_inputs_returned(shape):
    channel = channels.Channel(random_channel(np.random.default_rng(shape), *shape))
    classical, quantum = capacity.classical(channel), capacity.quantum(channel)
    noise = classical.probabilities @ [entropy.von_neumann(channel(s)) for s in classical.states]
    assert classical.value == pytest.approx(entropy.von_neumann(channel(classical.state)) - noise)
    kept, lost = (entropy.von_neumann(n(quantum.state)) for n in (channel, channel.complementary()))
    assert quantum.value == pytest.approx(kept - lost, abs=1e-9)
    assert quantum.lower <= classical.lower <= capacity.entanglement_assisted(channel).upper
    assert quantum.upper >= quantum.value


def test_diamond_distance_is_not_halved():
    assert_pins(capacity.diamond_distance(np.eye(2), channels.pauli(0.05, 0.05, 0.05)), 0.3)
    assert_pins(capacity.diamond_distance(np.eye(2), np.diag([1, 1j])), np.sqrt(2))
    assert_pins(capacity.diamond_distance(np.eye(2), np.eye(2)), 0)
    weak = capacity.diamond_distance(np.eye(2), channels.bit_flip(1e-7))
    assert weak.value == pytest.approx(2e-7, rel=1e-6)


@given(seeds)
def test_the_diamond_distance_is_attained_by_its_state(seed):
    random = np.random.default_rng(seed)
    a, b = random_channel(random, 2, 3, 2), random_channel(random, 2, 3, 4)
    result = capacity.diamond_distance(a, b)
    weights, vectors = np.linalg.eigh(result.state)
    purification = vectors * np.sqrt(weights.clip(0))
    first, second = ((kraus @ purification).reshape(len(kraus), -1) for kraus in (a, b))
    assert_pins(result, np.linalg.norm(first.T @ first.conj() - second.T @ second.conj(), "nuc"))


def test_qutip_in_gives_qutip_out():
    gate = qutip.to_super(qutip.gates.cnot())
    results = [function(gate) for function in capacity.KINDS.values()]
    results.append(capacity.diamond_distance(gate, np.eye(4)))
    results.append(capacity.classical_quantum([qutip.bell_state("00"), qutip.bell_state("01")]))
    assert all(result.state.dims == [[2, 2], [2, 2]] for result in results)


def test_bad_input():
    with pytest.raises(InfeasibleError, match="the least is 1"):
        capacity.entanglement_assisted(np.eye(2), hamiltonian=[1, 2], energy=0.5)
    for call, message in [
        (lambda: capacity.entanglement_assisted(np.eye(2), energy=1), "both or neither"),
        (lambda: capacity.entanglement_assisted(np.eye(2), hamiltonian=[0], energy=1), "side 1"),
        (lambda: capacity.quantum(np.eye(2), tol=0), "tol"),
        (lambda: capacity.classical_quantum([[1, 0], [1, 0, 0]]), r"states\[1\] has dimension 3"),
        (lambda: capacity.classical_quantum([np.eye(2)]), r"states\[0\] is not a state"),
        (lambda: capacity.classical_quantum([]), "list of 1 to"),
        (lambda: capacity.diamond_distance(np.eye(2), channels.erasure(0.1)), "b maps 2 to 3"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def command(capsys, *words):
    assert main(["capacity", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)["value"]


def test_the_command_takes_named_channels(capsys):
    assert command(capsys, "quantum", "erasure", "--p", 0.25) == pytest.approx(0.5)
    assert command(capsys, "classical", "depolarising", "--p", 0.2) == pytest.approx(1 - h(0.1))
    limited = command(capsys, "entanglement-assisted", "identity", "--energy", 0.1)
    assert limited == pytest.approx(2 * h(0.1))
    assert main(["capacity", "quantum", "amplitude-damping", "--gamma", "0.36"]) == 0
    assert "0.22715612" in capsys.readouterr().out


def test_the_command_reads_files(capsys, tmp_path):
    channel, path = channels.erasure(0.25), tmp_path / "channel.npz"
    for arrays, named in [
        ((), {"kraus": channel.kraus}),
        ((), {"choi": channel.choi, "dims": [2, 3]}),
        ((channel.choi,), {}),
        (channel.kraus, {}),
    ]:
        np.savez(path, *arrays, **named)
        assert command(capsys, "quantum", path) == pytest.approx(0.5)
    io.savemat(tmp_path / "channel.mat", {"kraus": np.moveaxis(channel.kraus, 0, 2)})
    assert command(capsys, "quantum", tmp_path / "channel.mat") == pytest.approx(0.5)
    np.savez(path, states=[[1, 0], [0.6, 0.8]])
    assert command(capsys, "classical_quantum", path) == pytest.approx(h(0.8))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("quantum erasur --p 0.1", "did you mean erasure"),
        ("quantum erasure", "needs --p"),
        ("quantum erasure --gamma 0.1", "has no --gamma"),
        ("quantum erasure --p 25", "between 0 and 1"),
        ("quantum erasure --p 0.1 --levels 0 1", "needs --energy"),
        ("secret erasure --p 0.1", "invalid choice"),
        ("classical_quantum identity", "file of states"),
        ("quantum missing.npz", "missing.npz"),
        ("quantum half.npz", "trace 1"),
        ("quantum other.npz", "neither kraus nor choi"),
        ("quantum text.npz", "neither a NumPy"),
    ],
)
def test_the_command_explains_a_mistake_in_one_line(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("half.npz", choi=channels.erasure(0.25).choi / 2)
    np.savez("other.npz", something=np.eye(2))
    (tmp_path / "text.npz").write_text("1 0\n0 1\n")
    assert main(["capacity", *words.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_command_gives_an_open_interval_as_one(capsys):
    assert main(["capacity", "quantum", "depolarizing", "--p", "0.2"]) == 0
    first, lower, upper = (line.split() for line in capsys.readouterr().out.splitlines())
    assert first[1:4:2] == ["between", "and"]
    assert float(first[2]) <= float(lower[1]) < float(upper[1]) <= float(first[4])


def test_incomplete_kraus_operators_get_a_remedy_that_works():
    decay = np.array([np.diag(np.sqrt([1, 0.9, 0.8])), np.diag(np.sqrt([0.1, 0.2]), k=1)])
    rounded, lossy = decay.round(4), decay[:1]
    with pytest.raises(InputError, match=r"rounded, renormalise each as K S\^\(-1/2\)"):
        channels.Channel(rounded)
    with pytest.raises(InputError, match="by 0.2; if they lose population, add an output"):
        channels.Channel(lossy)
    mended = rounded / np.sqrt((rounded**2).sum(axis=(0, 1)))
    assert channels.Channel(mended).choi == pytest.approx(channels.Channel(decay).choi, abs=1e-3)
    losses = [np.outer([0, 0, 0, 1], row) for row in np.sqrt(np.eye(3) - lossy[0] ** 2)]
    assert channels.Channel([np.eye(4, 3) @ lossy[0], *losses]).output.side == 4


def test_an_ill_conditioned_degrading_map_keeps_few_operators():
    kraus = channels.pure_loss(0.51, 25).kraus
    found = degrade(kraus, kraus.swapaxes(0, 1), 1e-8)
    # Loss is degraded by more loss, which has one operator for each number of photons.
    assert len(found.kraus) <= 26
    assert found.error < 1e-6


def test_many_kraus_operators_need_no_matrix_of_their_dilations_side():
    channel = channels.depolarizing(0.1, 16)
    tracemalloc.start()
    try:
        found = capacity.entanglement_assisted(channel)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_pins(found, 8 - stats.entropy(0.1 / 256 + 0.9 * np.eye(256)[0], base=2))
    assert peak < 8 * 4096**2
