"""The atoms beyond the entropies, against closed forms and SciPy's matrix functions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from qdds import InfeasibleError, InputError, channels, model

RHO, SIGMA = np.array([[0.7, 0.2], [0.2, 0.3]]), np.array([[0.4, -0.1j], [0.1j, 0.6]])
ORDERS = [("sandwiched", a) for a in (0.5, 0.8, 1.05, 1.5, 2)] + [
    ("petz", a) for a in (0.1, 0.5, 1.3, 2)
]
WEIGHTS = [-1, -0.4, 0, 0.25, 0.5, 1.5, 2]
"""Of a geometric mean, where 0 stands for the operator relative entropy."""


def state(side, seed, rank=None, is_complex=True):
    root = np.random.default_rng(seed).normal(size=(side, rank or 2 * side, 2))
    root = root @ [1, 1j] if is_complex else root[..., 0]
    return root @ root.conj().T / np.vdot(root, root).real


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-14
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].conj().T


def renyi(x, y, alpha, kind):
    if kind == "petz":
        return np.trace(power(x, alpha) @ power(y, 1 - alpha)).real
    outer = power(y, (1 - alpha) / (2 * alpha))
    return np.trace(power(outer @ x @ outer, alpha)).real


def mean(x, y, weight):
    inner = power(x, -0.5) @ y @ power(x, -0.5)
    inner = power(inner, weight) if weight else -linalg.logm(inner) / np.log(2)
    return power(x, 0.5) @ inner @ power(x, 0.5)


def mean_atom(x, y, weight):
    return model.geometric_mean(x, y, weight) if weight else model.operator_relative_entropy(x, y)


def optimum(objective, is_concave, constraints=(), **options):
    result = (model.maximize if is_concave else model.minimize)(objective, constraints, **options)
    assert result.solution.check()
    assert result[objective] == pytest.approx(result.value, abs=2e-6)
    return result


def test_the_operator_relative_entropy_of_a_pair_of_qubits():
    x, bound = model.state(2), model.hermitian(2)
    atom = model.operator_relative_entropy(x, SIGMA)
    assert optimum(model.trace(atom), False, [x == RHO]).value == pytest.approx(0.433916027, 1e-7)
    result = optimum(model.trace(bound), False, [x == RHO, atom << bound])
    assert result[atom] == pytest.approx(mean(RHO, SIGMA, 0), abs=1e-8)
    assert result[bound] == pytest.approx(mean(RHO, SIGMA, 0), abs=1e-7)
    constant = model.trace(model.operator_relative_entropy(RHO, SIGMA))
    assert result[constant] == pytest.approx(0.433916027, abs=1e-9)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("weight", WEIGHTS)
def test_a_mean_of_two_pinned_matrices(weight, presolve):
    x, y, weights = model.positive(3), model.positive(3), state(3, 2)
    pins, expected = [x == state(3, 0), y == state(3, 1)], mean(state(3, 0), state(3, 1), weight)
    atom = mean_atom(x, y, weight)
    for objective, value in [
        (model.trace(atom), np.trace(expected)),
        (model.expectation(weights, atom), np.trace(weights @ expected)),
    ]:
        result = optimum(objective, 0 < weight < 1, pins, presolve=presolve)
        assert result.value == pytest.approx(value.real, rel=1e-6)
        assert result[atom] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("rank", [1, 2, None])
@pytest.mark.parametrize("alpha", [0.2, 0.5, 1.4, 2])
def test_the_petz_mutual_information_has_sibsons_form(alpha, rank):
    rho, sigma = state(6, 3, rank), model.state(3)
    marginal = np.einsum("ajbj->ab", rho.reshape(2, 3, 2, 3))
    inner = power(rho, alpha) @ np.kron(power(marginal, 1 - alpha), np.eye(3))
    expected = np.trace(power(np.einsum("aiaj->ij", inner.reshape(2, 3, 2, 3)), 1 / alpha)) ** alpha
    atom = model.renyi_trace(rho, model.tensor(marginal, sigma), alpha, "petz")
    assert optimum(atom, alpha < 1).value == pytest.approx(expected.real, rel=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-12])
@pytest.mark.parametrize("alpha", [0.5, 0.7, 1.5, 2])
def test_the_sandwiched_conditional_entropy_of_a_pure_state(alpha, noise):
    rho, sigma = state(6, 4, 1), model.state(3)
    schmidt = np.linalg.eigvalsh(np.einsum("ajbj->ab", rho.reshape(2, 3, 2, 3)))
    expected = np.linalg.norm(schmidt, 1 / (2 - 1 / alpha) if alpha > 0.5 else np.inf) ** alpha
    atom = model.renyi_trace(rho + noise * state(6, 5), model.tensor(np.eye(2), sigma), alpha)
    allowed = 1e-6 + 3 * noise**alpha
    assert optimum(atom, alpha < 1).value == pytest.approx(expected, rel=allowed)


@given(st.integers(0, 10**6), st.sampled_from(ORDERS), st.booleans())
@settings(max_examples=25, derandomize=True, deadline=None)
def test_data_processing_is_tight_over_all_pairs_with_given_marginals(seed, order, is_complex):
    kind, alpha = order
    rho, sigma = (state(2, seed + at, is_complex=is_complex) for at in range(2))
    x, y = model.positive((2, 2)), model.positive((2, 2))
    marginals = [model.partial_trace(x, 1) == rho, model.partial_trace(y, 1) == sigma]
    result = optimum(model.renyi_trace(x, y, alpha, kind), alpha < 1, marginals)
    assert result.value == pytest.approx(renyi(rho, sigma, alpha, kind), rel=1e-6)


@given(st.integers(0, 10**6), st.sampled_from(WEIGHTS), st.booleans())
@settings(max_examples=25, derandomize=True, deadline=None)
def test_a_partial_trace_of_a_mean_is_at_best_the_marginals_mean(seed, weight, is_complex):
    rho, sigma = (state(2, seed + at, is_complex=is_complex) for at in range(2))
    x, y, t = model.positive((2, 2)), model.positive((2, 2)), model.scalar()
    reduced, is_concave = model.partial_trace(mean_atom(x, y, weight), 1), 0 < weight < 1
    bound = reduced >> t * np.eye(2) if is_concave else reduced << t * np.eye(2)
    marginals = [model.partial_trace(x, 1) == rho, model.partial_trace(y, 1) == sigma]
    expected = np.linalg.eigvalsh(mean(rho, sigma, weight))[0 if is_concave else -1]
    assert optimum(t, is_concave, [bound, *marginals]).value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("weight", [-1, -0.3, 0, 0.5])
def test_a_mean_with_a_pure_state(weight):
    """With X = |v><v| the mean is g(1/<v|Y^-1|v>) X, and over states the ratio is at most 1."""
    pure, y = state(3, 6, 1), model.state(3)
    atom = mean_atom(pure, y / 2, weight)
    result = optimum(model.expectation(pure + np.eye(3), atom), 0 < weight < 1)
    assert result.value == pytest.approx(2 * (0.5**weight if weight else 1), rel=1e-6)


@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize(
    ("kind", "alpha"), [("sandwiched", 0.5), ("sandwiched", 0.8), ("petz", 0.1)]
)
@pytest.mark.parametrize("seed", range(3))
def test_equalities_that_make_one_argument_singular(kind, alpha, place, seed):
    pair = [state(2, seed, 1), state(2, 10 + seed)][:: 1 - 2 * place]
    x, y = model.positive((2, 2)), model.positive((2, 2))
    marginals = [model.partial_trace(x, 1) == pair[0], model.partial_trace(y, 1) == pair[1]]
    result = model.maximize(model.renyi_trace(x, y, alpha, kind), marginals)
    assert result.value == pytest.approx(renyi(*pair, alpha, kind), rel=1e-6)


@pytest.mark.parametrize("ranks", [(1, 3), (3, 1), (2, 2), (1, 2)])
def test_equalities_that_put_the_arguments_of_a_mean_on_faces(ranks):
    """The marginals commute, so their mean is that of their eigenvalues."""
    turn, x, y = np.linalg.eigh(state(3, 0))[1], model.positive((3, 2)), model.positive((3, 2))
    a, b = np.array([[0.5, 0.3, 0.2], [0.1, 0.6, 0.3]]) * (np.arange(3) < np.c_[list(ranks)])
    marginals = [model.partial_trace(z, 1) == turn * p @ turn.conj().T for z, p in [(x, a), (y, b)]]
    result = model.maximize(model.expectation(np.eye(6), model.geometric_mean(x, y)), marginals)
    assert result.value == pytest.approx(np.sqrt(a * b).sum(), rel=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 3e-12, 1e-10, 1e9])
@pytest.mark.parametrize("weight", [-1, 0, 0.3])
def test_the_second_argument_may_have_units_of_its_own(weight, scale):
    x, y = model.positive((2, 2)), model.positive((2, 2))
    marginals = [model.partial_trace(x, 1) == RHO, model.partial_trace(y, 1) == scale * SIGMA]
    atom, best = mean_atom(x, y, weight), model.maximize if weight > 0 else model.minimize
    expected = np.trace(mean(RHO, scale * SIGMA, weight)).real
    cases = [(model.trace(atom), expected), (model.expectation(np.eye(4), atom), expected)]
    if weight:
        alpha = 1 - weight
        cases.append(
            (model.renyi_trace(x, y, alpha), renyi(RHO, SIGMA, alpha, "sandwiched") * scale**weight)
        )
    for objective, value in cases:
        assert best(objective, marginals).value == pytest.approx(value, rel=1e-6, abs=1e-8)


def test_means_pass_through_positive_maps():
    x, damping, turn = model.state(2), channels.amplitude_damping(0.3), np.array([[1, 2j]])
    atom = model.congruence(turn, model.apply(damping, model.geometric_mean(x, SIGMA) + x))
    matrix = mean(RHO, SIGMA, 0.5) + RHO
    expected = turn @ sum(k @ matrix @ k.conj().T for k in damping.kraus) @ turn.conj().T
    assert optimum(model.trace(atom), True, [x == RHO]).value == pytest.approx(expected.real.item())


@pytest.mark.parametrize("rank", [1, 2, None])
def test_fidelity_to_the_states_on_a_subspace(rank):
    rho, basis = state(4, 7, rank), np.linalg.eigh(state(4, 8))[1][:, :2]
    atom = model.fidelity(rho, model.congruence(basis, model.state(2)))
    expected = np.trace(basis.conj().T @ rho @ basis).real ** 0.5
    assert optimum(atom, True).value == pytest.approx(expected, abs=1e-7)


def test_the_trace_distance_to_the_states_is_that_of_the_eigenvalues():
    turn, x = np.linalg.eigh(state(3, 9))[1], model.state(3)
    target = turn * [1.5, 0.25, -0.5] @ turn.conj().T
    assert optimum(model.trace_norm(x - target), False).value == pytest.approx(1.25, abs=1e-7)


def test_log_det_under_a_linear_budget():
    cost, x = state(4, 10), model.hermitian(4)
    result = optimum(model.log_det(x), True, [model.expectation(cost, x) <= 4])
    assert result.value == pytest.approx(-np.log2(np.linalg.det(cost).real), abs=1e-6)
    t = model.scalar()
    assert optimum(model.log_det(t), True, [t <= 8]).value == pytest.approx(3)
    assert optimum(model.trace(model.geometric_mean(t, 2)), True, [t <= 8]).value == pytest.approx(
        4
    )


@pytest.mark.parametrize("rho", [RHO, state(2, 1, 1), state(5, 2, 3), state(5, 3)])
def test_a_state_cannot_be_nearer_than_equal(rho):
    x = model.state(len(rho))
    for constraint in (
        model.fidelity(rho, x) >= 1.001,
        model.fidelity(rho, x) >= 1.3,
        model.relative_entropy(rho, x) <= -0.1,
        model.renyi_trace(rho, x, 2, "petz") <= 0.9,
        model.trace(model.operator_relative_entropy(rho, x)) <= -0.1,
        model.geometric_mean(x, rho) >> 1.1 * rho,
    ):
        with pytest.raises(InfeasibleError, match=r"constraints\[0\]"):
            model.minimize(model.expectation(rho, x), [constraint])


X, Y = model.state(2), model.state(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model.renyi_trace(X, Y, 0.4), r"renyi_trace: alpha .*\[1/2, 1\)"),
        (lambda: model.renyi_trace(X, Y, 1), "alpha must be"),
        (lambda: model.renyi_trace(X, Y, 2.5, "petz"), r"alpha .*\(0, 1\)"),
        (lambda: model.renyi_trace(X, Y, np.nan), "alpha must be"),
        (lambda: model.renyi_trace(X, Y, 2, "geometric"), "kind must be"),
        (lambda: model.geometric_mean(X, Y, 3), "geometric_mean's weight must be between"),
        (lambda: model.geometric_mean(X, Y, 1), "geometric_mean's weight must not be 1"),
        (lambda: model.fidelity(X, np.eye(3)), "fidelity got matrices of sides 2 and 3"),
        (lambda: model.fidelity(X, -RHO), "fidelity's argument"),
        (lambda: model.fidelity(model.state(65), np.eye(65)), "fidelity .* the limit is 64"),
        (lambda: model.log_det(np.diag([1, 0])), "log_det of these constants"),
        (lambda: model.minimize(model.fidelity(X, Y)), "fidelity is concave"),
        (lambda: model.minimize(model.log_det(X)), "log_det is concave"),
        (lambda: model.maximize(model.trace_norm(X - Y)), "trace_norm is convex"),
        (lambda: model.maximize(model.renyi_trace(X, Y, 2)), "renyi_trace is convex"),
        (lambda: model.minimize(0, [model.geometric_mean(X, Y) << X]), "geometric_mean is concave"),
        (lambda: model.minimize(0, [model.geometric_mean(X, Y) == X]), "in an equality"),
        (lambda: model.expectation(np.diag([1, -1]), model.geometric_mean(X, Y)), "geometric_mean"),
        (lambda: model.partial_transpose(model.geometric_mean(X, Y), 0), "given geometric_mean"),
        (lambda: model.entropy(model.operator_relative_entropy(X, Y)), "needs an affine argument"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
