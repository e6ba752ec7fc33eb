"""A channel as the unknown of a model."""

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.capacities import random_channel, random_state
from qdds import InputError, channels, entropy, model

BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_an_unknown_that_is_pinned_acts_as_the_known_channel(seed):
    random = np.random.default_rng(seed)
    shapes = [(2, 3, 6), (3, 2, 2), (3, 4, 2)]
    known, before, after = (channels.Channel(random_channel(random, *s)) for s in shapes)
    unknown = model.channel(2, 3)
    result = model.minimize(model.trace(unknown.choi), [unknown.choi == known.choi])
    rho, observable = random_state(random, 12), random_state(random, 3) - np.eye(3) / 3
    for ours, truth in [
        (result[unknown].choi, known.choi),
        (result[after @ unknown @ before].choi, (after @ known @ before).choi),
        (result[unknown([0.6, 0.8j])], known([0.6, 0.8j])),
        (result[unknown(channels.PAULIS[2])], known(channels.PAULIS[2])),
        (result[model.apply(unknown, rho, on=1, dims=(3, 2, 2))], known(rho, on=1, dims=(3, 2, 2))),
        (result[unknown.adjoint()(observable)], known.adjoint()(observable)),
    ]:
        np.testing.assert_allclose(ours, truth, atol=1e-7)


def test_the_best_cloner_has_the_fidelity_five_sixths():
    cloner = model.channel(2, (2, 2))
    states = [(np.eye(2) + sign * axis) / 2 for axis in channels.PAULIS[1:] for sign in (1, -1)]
    fidelities = [
        model.expectation(rho, model.partial_trace(cloner(rho), other))
        for rho in states
        for other in (0, 1)
    ]
    result = model.maximize(sum(fidelities) / 12)
    assert result.value == pytest.approx(5 / 6, abs=1e-7)
    assert result[cloner].output.dims == (2, 2)


def test_rate_distortion_as_a_search_over_channels():
    joint = model.channel(2)(qutip.bell_state("00"), on=1)
    faithful = model.expectation(np.outer(BELL, BELL), joint) >= 0.85
    result = model.minimize(model.mutual_information(joint), [faithful])
    assert result.value == pytest.approx(entropy.rate_distortion(np.eye(2) / 2, 0.15).value, 1e-6)


def test_a_known_channel_on_part_of_an_unknown_state():
    noisy = model.apply(channels.depolarizing(0.2), model.state((2, 2)), on=1)
    assert noisy.dims == (2, 2)
    best = model.maximize(model.expectation(np.outer(BELL, BELL), noisy))
    assert best.value == pytest.approx(0.85, abs=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model.channel(2)(model.state(2)), "not affine"),
        (lambda: model.channel(2) @ model.channel(2), "not affine"),
        (lambda: model.channel(2) @ channels.erasure(0.1), "gives dimension 3"),
        (lambda: model.channel(2)(np.eye(3)), "takes dimension 2"),
        (lambda: model.channel(17), "the limit is 256"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
