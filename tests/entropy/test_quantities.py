"""Measured, one-shot and Rényi quantities, and measures of entanglement."""

from functools import reduce

import cvxpy as cp
import mpmath
import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from benchmarks import low_rank
from benchmarks.capacities import random_channel, random_state
from qdds import InputError, entropy
from qdds.entropy.extensions import splitting
from qdds.quantum.operators import spectral

seeds = st.integers(0, 10_000)
RHO, SIGMA = np.array([[0.7, 0.2], [0.2, 0.3]]), np.array([[0.4, -0.1j], [0.1j, 0.6]])
BELL = np.array([1, 0, 0, 1]) / np.sqrt(2)


def assert_pins(result, truth, known_to=1e-12):
    assert result.lower - known_to <= truth <= result.upper + known_to
    assert result.lower <= result.value <= result.upper <= result.lower + 1e-6


def power(matrix, copies):
    return reduce(np.kron, [matrix] * copies)


def clarabel(objective, constraints):
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")


def test_the_measured_relative_entropy_of_a_known_pair():
    assert_pins(entropy.measured_relative(RHO, SIGMA), 0.418498464, 1e-9)


@pytest.mark.parametrize("small", [0.3, 1e-9, 1e-18])
@pytest.mark.parametrize("rho", [RHO, np.outer([0.6, 0.8], [0.6, 0.8])])
def test_the_measured_relative_entropy_against_a_search_over_angles(rho, small):
    def divergence(angle):
        kets = [(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))]
        p, q = np.array(
            [[k @ m @ k for k in np.array(kets)] for m in (rho, np.diag([1 - small, small]))]
        )
        return p @ np.log2(p / q)

    angles = np.concatenate([np.geomspace(1e-20, 1.5, 400), -np.geomspace(1e-20, 1.5, 400)])
    start = max(angles, key=divergence)
    found = optimize.minimize_scalar(
        lambda x: -divergence(x * start), bounds=(0.8, 1.2), options={"xatol": 1e-10}
    )
    assert_pins(entropy.measured_relative(rho, np.diag([1 - small, small])), -found.fun, 1e-11)


@given(seeds, st.integers(2, 5), st.integers(1, 5), st.floats(0.01, 0.99))
def test_divergences_are_ordered_and_attained(seed, side, rank, epsilon):
    random = np.random.default_rng(seed)
    rho, sigma = random_state(random, side, min(rank, side)), random_state(random, side)
    measured = entropy.measured_relative(rho, sigma)
    p, q = (np.einsum("kij,ji->k", measured.measurement, m).real.clip(0) for m in (rho, sigma))
    assert_pins(measured, entropy.relative(np.diag(p), np.diag(q)))
    assert entropy.renyi_divergence(rho, sigma, 0.5) <= measured.upper
    assert measured.lower <= entropy.relative(rho, sigma)

    tested = entropy.hypothesis_testing(rho, sigma, epsilon)
    test = tested.measurement[0]
    assert_pins(tested, -np.log2(np.trace(sigma @ test).real), 1e-10)
    assert np.trace(rho @ test).real >= 1 - epsilon - 1e-14
    assert abs(np.linalg.eigvalsh(test) - 0.5).max() <= 0.5 + 1e-12
    assert tested.lower <= entropy.renyi_divergence(rho, sigma, 2) - 2 * np.log2(1 - epsilon)
    assert tested.lower <= (measured.upper + 1) / (1 - epsilon)


def test_hypothesis_testing_keeps_the_digits_of_a_tiny_error():
    rho, sigma = power(np.diag([0.9, 0.1]), 6), power(np.diag([0.001, 0.999]), 6)
    assert_pins(entropy.hypothesis_testing(rho, sigma, 0.5), -np.log2(0.5 / 0.9**6 * 1e-18))
    assert entropy.hypothesis_testing(rho, sigma, 0.5) == pytest.approx(59.8826871, abs=1e-7)


@pytest.mark.parametrize("epsilon", [0.05, 0.5, 0.9])
def test_hypothesis_testing_of_graded_matrices_against_mpmath(epsilon):
    rho, weights = random_state(np.random.default_rng(1), 4).real, [1e-18, 1, 1e-12, 3e-18]
    with mpmath.workdps(60):
        first, second = mpmath.matrix(rho), mpmath.diag(weights)

        def dual(log):
            values = mpmath.eigsy(mpmath.exp(log) * first - second, eigvals_only=True)
            return mpmath.exp(log) * (1 - mpmath.mpf(epsilon)) - sum(v for v in values if v > 0)

        low, high = mpmath.mpf(-50), mpmath.mpf(5)
        for _ in range(70):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            low, high = (left, high) if dual(left) < dual(right) else (low, right)
        truth = float(-mpmath.log(dual(low), 2))
    assert_pins(entropy.hypothesis_testing(rho, np.diag(weights), epsilon), truth, 1e-9)


@pytest.mark.parametrize("epsilon", [0, 1e-18, 1e-6, 0.3, 0.36 - 1e-3])
def test_hypothesis_testing_of_two_pure_states(epsilon):
    least = (0.6 * np.sqrt(1 - epsilon) - 0.8 * np.sqrt(epsilon)) ** 2
    assert_pins(entropy.hypothesis_testing([0.6, 0.8], [1, 0], epsilon), -np.log2(least), 1e-11)


def test_infinite_divergences():
    for result in (
        entropy.hypothesis_testing([0.6, 0.8], [1, 0], 0.37),
        entropy.hypothesis_testing([0, 1], [1, 0], 0),
        entropy.measured_relative([0.6, 0.8], [1, 0]),
    ):
        assert result.lower == result.value == result.upper == np.inf


@pytest.mark.parametrize("scale", [1e-18, 3, 1e18])
def test_a_divergence_takes_any_positive_second_argument(scale):
    for divergence in (
        entropy.relative,
        entropy.measured_relative,
        lambda a, b: entropy.hypothesis_testing(a, b, 0.1),
        lambda a, b: entropy.renyi_divergence(a, b, 0.7),
        lambda a, b: entropy.renyi_divergence(a, b, 2, kind="petz"),
    ):
        shifted = divergence(RHO, SIGMA) - np.log2(scale)
        assert divergence(RHO, scale * SIGMA) == pytest.approx(shifted, abs=1e-8)
    assert entropy.relative(RHO, np.eye(2)) == pytest.approx(-entropy.von_neumann(RHO))


@pytest.mark.parametrize("epsilon", [1e-9, 1e-3, 0.1, 0.999])
def test_the_smooth_min_entropy_of_a_bell_state(epsilon):
    result = entropy.conditional_min(BELL, (2, 2), epsilon=epsilon)
    assert_pins(result, -1 - np.log2(1 - epsilon**2))
    assert epsilon != 0.1 or result == pytest.approx(-0.98550043, abs=1e-8)


@pytest.mark.parametrize("rank", [1, 3, 5])
def test_the_smooth_min_entropy_agrees_with_the_textbook_program(rank):
    rho = random_state(np.random.default_rng(rank), 6, rank)
    weights, vectors = (part[..., -rank:] for part in np.linalg.eigh(rho))
    sigma, near = cp.Variable((3, 3), hermitian=True), cp.Variable((6, 6), hermitian=True)
    cross = cp.Variable((rank, 6), complex=True)
    constraints = [
        cp.kron(np.eye(2), sigma) >> near,
        cp.real(cp.trace(near)) <= 1,
        cp.bmat([[np.diag(weights), cross], [cross.H, near]]) >> 0,
        cp.real(cp.trace(vectors @ cross)) >= np.sqrt(1 - 0.2**2),
    ]
    truth = -np.log2(clarabel(cp.real(cp.trace(sigma)), constraints))
    assert_pins(entropy.conditional_min(rho, (2, 3), epsilon=0.2), truth, 1e-6)


@pytest.mark.parametrize("alpha", [0.5, 0.6, 1 - 1e-7, 1, 1 + 1e-4, 2, 30, np.inf])
@pytest.mark.parametrize("small", [0.1, 1e-12])
def test_the_conditional_renyi_entropy_of_a_pure_state(alpha, small):
    weights = np.array([0.7, 0.3 - small, small])
    ket = np.diag(np.sqrt(weights)).ravel()
    order = 1 / (2 - 1 / alpha) if alpha > 0.5 else np.inf
    assert_pins(
        entropy.conditional_renyi(ket, alpha, (3, 3)), -entropy.renyi(np.diag(weights), order)
    )


@given(seeds, st.floats(0.51, 1.99))
def test_the_dualities_of_the_conditional_renyi_entropies(seed, alpha):
    ket = random_channel(np.random.default_rng(seed), 1, 18, 1).ravel()

    def given_part(part, order, *kind):
        return entropy.conditional_renyi(ket, order, (2, 3, 3), part, *kind, of=0)

    assert_pins(given_part(1, alpha), -given_part(2, 1 / (2 - 1 / alpha)), 1e-8)
    assert_pins(given_part(1, alpha, "petz"), -given_part(2, 1 / alpha, "sandwiched", False), 1e-8)
    assert_pins(given_part(1, alpha, "petz", False), -given_part(2, 2 - alpha, "petz", False), 1e-8)


@settings(max_examples=8)
@given(seeds, st.integers(1, 6))
def test_conditional_entropies_fall_with_the_order(seed, rank):
    rho = random_state(np.random.default_rng(seed), 6, rank)
    chain = [entropy.conditional_renyi(rho, alpha, (2, 3)) for alpha in (0.5, 0.9, 1, 2, 9, np.inf)]
    assert all(a.upper >= b.lower for a, b in zip(chain, chain[1:], strict=False))
    assert_pins(chain[2], entropy.conditional(rho, (2, 3)))
    inverse = np.linalg.pinv(np.kron(np.eye(2), chain[3].state), 1e-12, hermitian=True)
    root = spectral(inverse, lambda x: (x * (x > 1e-9)) ** 0.25)
    assert_pins(chain[3], -np.log2(np.linalg.norm(root @ rho @ root) ** 2), 1e-10)
    smooth = entropy.conditional_min(rho, (2, 3), epsilon=0.5)
    assert smooth.upper >= max(chain[-1].lower, chain[3].lower - np.log2(2 / 0.5**2))


@given(seeds, st.sampled_from([0, 1e-18, 1e-12, 1e-9, 1e-5]), st.sampled_from([0.5, 0.8, 3]))
def test_a_product_state_with_a_little_noise(seed, share, alpha):
    random = np.random.default_rng(seed)
    first = random_state(random, 2)
    rho = np.kron(first, random_state(random, 3, 1))
    rho = (1 - share) * rho + share * random_state(random, 6)
    up, down = (entropy.conditional_renyi(rho, alpha, (2, 3), optimized=o) for o in (True, False))
    assert down.lower <= up.upper <= up.lower + 1e-6
    assert up == pytest.approx(entropy.renyi(first, alpha), abs=1e-6 + 10 * np.sqrt(share))


def test_the_rains_bound_of_the_antisymmetric_state():
    swap = np.eye(16).reshape(4, 4, 16).swapaxes(0, 1).reshape(16, 16)
    assert_pins(entropy.rains((np.eye(16) - swap) / 12, (4, 4)), np.log2(1.5))
    assert_pins(entropy.entanglement((np.eye(16) - swap) / 12, (4, 4)), 1)


@settings(max_examples=6)
@given(seeds, st.integers(1, 4))
def test_measures_of_entanglement_are_ordered(seed, rank):
    rho = random_state(np.random.default_rng(seed), 6, rank)
    rains, plain = entropy.rains(rho, (3, 2)), entropy.entanglement(rho, (3, 2))
    assert -entropy.conditional(rho, (3, 2)) <= rains.upper and rains.lower <= plain.upper
    assert_pins(rains, entropy.relative(rho, rains.state), 1e-8)
    # On 3 x 2 every PPT state is separable, and so has every extension.
    assert_pins(entropy.entanglement(rho, (3, 2), extensions=3), plain.value, 1e-7)
    assert entropy.entanglement(rho, (3, 2), extensions=2, ppt=False).lower <= plain.upper


@pytest.mark.parametrize("copies", [2, 3, 5])
def test_the_singlet_fraction_of_an_extendible_pair(copies):
    result = entropy.entanglement(BELL, (2, 2), extensions=copies, ppt=False)
    assert_pins(result, -np.log2((copies + 1) / (2 * copies)))


def test_an_extension_finds_bound_entanglement():
    shift = np.roll(np.eye(3), 1, axis=1).ravel()
    rho = (
        2 * np.outer(np.eye(3), np.eye(3)) + np.diag(4 * shift + shift.reshape(3, 3).T.ravel())
    ) / 21
    assert entropy.entanglement(rho, (3, 3)).value == 0
    assert entropy.entanglement(rho, (3, 3), extensions=2).lower > 1e-3


def test_a_splitting_takes_copies_to_copies():
    def copies(ket, count):
        return (
            ket if count == 1 else splitting(3, count, 1).T @ np.kron(ket, copies(ket, count - 1))
        )

    ket = np.array([1, 2, 2]) / 3
    split = splitting(3, 5, 2) @ copies(ket, 5)
    np.testing.assert_allclose(split, np.kron(copies(ket, 2), copies(ket, 3)))
    assert np.linalg.norm(split) == pytest.approx(1)


def test_a_cut_may_split_the_subsystems_in_any_way():
    rho = qutip.tensor(qutip.bell_state("00"), qutip.basis(3, 1)).permute([0, 2, 1]).proj()
    for part, truth in [(0, 1), ([1, 2], 1), (1, 0)]:
        result = entropy.rains(rho, part=part)
        assert_pins(result, truth)
        assert_pins(result, entropy.relative(rho, result.state), 1e-8)
        assert result.state.dims == rho.dims


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: entropy.conditional_renyi(BELL, 0.4, (2, 2)), "alpha is 0.4"),
        (lambda: entropy.conditional_renyi(BELL, 3, (2, 2), kind="petz"), "alpha is 3"),
        (lambda: entropy.conditional_renyi(np.eye(289) / 289, 2, (17, 17)), "is 256"),
        (lambda: entropy.conditional_min(BELL, (2, 2), epsilon=1), "epsilon must be below 1"),
        (lambda: entropy.conditional_min(np.eye(49) / 49, (7, 7), epsilon=0.1), "rank 49"),
        (lambda: entropy.hypothesis_testing(RHO, SIGMA, 1), "epsilon must be below 1"),
        (lambda: entropy.hypothesis_testing(RHO, -SIGMA, 0.1), "sigma is not positive"),
        (lambda: entropy.relative(RHO, 0 * SIGMA), "sigma is zero"),
        (lambda: entropy.measured_relative(np.eye(65) / 65, np.eye(65)), "the limit is 64"),
        (lambda: entropy.rains(np.eye(8).ravel() / np.sqrt(8), (8, 8)), "the limit is 49"),
        (lambda: entropy.entanglement(BELL, (2, 2), extensions=40), "side 82"),
        (lambda: entropy.entanglement(BELL, (2, 2), extensions=20), "partial transposes"),
        (lambda: entropy.entanglement(BELL, (2, 2), extensions=0), "extensions must be"),
        (lambda: entropy.entanglement(BELL, (2, 2), ppt=False), "every state qualifies"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_the_measured_relative_entropy_of_a_large_pure_state(noise):
    rho, sigma = low_rank.random_state(64, 1, 0, noise=noise), low_rank.random_state(64, 64, 1)
    found = entropy.measured_relative(rho, sigma)
    p, q = np.einsum("kij,sji->sk", found.measurement, [rho, sigma]).real.clip(1e-300)
    assert found.lower - 1e-9 <= p @ np.log2(p / q) <= found.upper <= found.lower + 1e-8
