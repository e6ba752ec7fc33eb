"""Channels as values, against QuTiP's superoperators and plain sums over Kraus operators."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.capacities import random_channel, random_state
from qdds import InputError, channels
from qdds.channels import Channel

seeds = st.integers(0, 10_000)
DAMPING = channels.amplitude_damping(0.36)


def close(a, b):
    np.testing.assert_allclose(a, b, atol=1e-13)


@given(seeds)
def test_composition_tensor_and_mixture(seed):
    random = np.random.default_rng(seed)
    a, b, c = (Channel(random_channel(random, *s)) for s in [(3, 2, 2), (2, 3, 3), (2, 3, 1)])
    rho, sigma = random_state(random, 2), random_state(random, 3)
    close((a @ b).to_qobj().full(), (a.to_qobj() * b.to_qobj()).full())
    assert len((a @ b).kraus) <= 4
    both = channels.tensor(a, b, c)
    close(both(np.kron(np.kron(sigma, rho), rho)), np.kron(np.kron(a(sigma), b(rho)), c(rho)))
    assert (both.input.dims, both.output.dims) == ((3, 2, 2), (2, 3, 3))
    close(channels.mixture([0.3, 0.7], [b, c.choi]).choi, 0.3 * b.choi + 0.7 * c.choi)


def test_the_right_channel_acts_first():
    flip, reset = np.array([[0, 1], [1, 0]]), channels.amplitude_damping(1)
    close((flip @ reset)([1, 0]), np.diag([0, 1]))
    close((reset @ flip)([1, 0]), np.diag([1, 0]))
    close((DAMPING @ DAMPING).choi, channels.amplitude_damping(1 - 0.64**2).choi)


def test_a_weak_part_of_a_mixture_keeps_its_digits():
    weak = channels.mixture([1, 1e-18], [np.eye(2), channels.bit_flip(1)]) @ np.eye(2)
    assert weak([1, 0])[1, 1] == pytest.approx(1e-18, rel=1e-12, abs=0)


@given(seeds)
def test_the_adjoint_moves_an_observable_to_the_input(seed):
    random = np.random.default_rng(seed)
    channel = Channel(random_channel(random, 2, 3, 2))
    rho, observable = random_state(random, 2), random_state(random, 3)
    close(np.trace(observable @ channel(rho)), np.trace(channel.adjoint()(observable) @ rho))
    assert channel.adjoint().adjoint() is channel


def test_the_adjoint_of_a_unitary_is_a_channel_that_undoes_it():
    gate = Channel(random_channel(np.random.default_rng(0), 3, 3, 1))
    close((gate.adjoint() @ gate).choi, channels.identity(3).choi)


@pytest.mark.parametrize("on", [[0, 1], [1, 0], [2, 0], [1, 2]])
def test_a_gate_acts_on_subsystems_in_the_order_given(on):
    rho = qutip.rand_dm([2, 2, 2], seed=1)
    whole = qutip.expand_operator(qutip.gates.cnot(), dims=[2, 2, 2], targets=on)
    assert channels.as_channel(qutip.gates.cnot())(rho, on=on) == whole * rho * whole.dag()


def test_a_subsystem_may_change_its_size():
    erasure, rho = channels.erasure(0.3), random_state(np.random.default_rng(0), 12)
    whole = channels.tensor(np.eye(3), erasure, np.eye(2))
    close(erasure(rho, on=1, dims=(3, 2, 2)), whole(rho))
    assert erasure.on(1, (3, 2, 2)).output.dims == (3, 3, 2)
    merge = Channel(random_channel(np.random.default_rng(1), 4, 5, 2))
    close(merge.on([1, 2], (3, 2, 2)).choi, channels.tensor(np.eye(3), merge).choi)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DAMPING @ channels.erasure(0.1), "b acts first and gives dimension 3"),
        (lambda: DAMPING @ (np.eye(2) / 2), "right side of @ is not a channel"),
        (lambda: 0.5 * DAMPING, "mixture"),
        (lambda: DAMPING.adjoint() @ DAMPING, "an adjoint, is not a channel"),
        (lambda: DAMPING.adjoint()(np.eye(3)), "observable has shape"),
        (lambda: DAMPING(np.eye(6) / 6, on=1, dims=(2, 3)), "picks dimension 3"),
        (lambda: DAMPING(np.eye(4) / 4, on=1), "pass dims"),
        (lambda: DAMPING.on(0, [2] * 20), "the limit is"),
        (lambda: channels.tensor(), "at least one"),
        (lambda: channels.tensor(*[channels.depolarizing(0.1, 16)] * 2), "the limit is"),
        (lambda: channels.mixture([0.5, 0.6], [DAMPING] * 2), "sum to 1"),
        (lambda: channels.mixture([1], [DAMPING] * 2), "1 probabilities, but 2"),
        (lambda: channels.mixture([0.5] * 2, [DAMPING, np.eye(3)]), r"channels\[1\] maps"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
