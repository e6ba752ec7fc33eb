"""What is left of terms that cancel is no constraint, but a row in small units is one."""

import numpy as np
import pytest

import qdds
from qdds import channels, model
from qdds.model.result import Program, attempt
from tests.model.invariance import KINDS, SEEDS, case, hermitian, unitary

SWAP = np.kron(np.eye(2), np.eye(4)[[0, 2, 1, 3]])
Z = np.diag([1, -1])
pytestmark = pytest.mark.filterwarnings("error")


def test_a_state_with_a_symmetric_extension_has_a_singlet_fraction_of_three_quarters():
    x, singlet = model.state((2, 2, 2)), np.array([0, 1, -1, 0]) / 2**0.5
    fraction = model.expectation(np.outer(singlet, singlet), model.partial_trace(x, 2))
    assert model.maximize(fraction, [model.congruence(SWAP, x) == x]).value == pytest.approx(0.75)


@pytest.mark.parametrize("seed", range(5))
def test_a_separable_state_has_a_symmetric_extension(seed):
    random = np.random.default_rng(seed)
    kets = [np.kron(*(unitary(random, 2, False)[0] for _ in "AB")) for _ in range(6)]
    rho, x = sum(np.outer(ket, ket.conj()) for ket in kets) / 6, model.state((2, 2, 2))
    found = model.minimize(0, [model.congruence(SWAP, x) == x, model.partial_trace(x, 2) == rho])
    assert found[model.partial_trace(x, 1)] == pytest.approx(rho, abs=1e-7)


@pytest.mark.parametrize("p", [1e-9, 0.1, 0.3, 0.5, 0.7, 0.9])
def test_dephasing_keeps_every_diagonal_state_and_no_other(p):
    x = model.state(2)
    kept = [model.apply(channels.dephasing(p), x) == x]
    assert model.maximize(model.entropy(x), kept).value == pytest.approx(1)
    assert model.maximize(model.expectation([[1, 1], [1, -1]], x), kept).value == pytest.approx(1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_invariant_states(kind, seed):
    maps, H, best = case(kind, seed)
    x, unit = model.state(len(H)), [1, 1e-12, 1e7][seed % 3]
    kept = [unit * model.apply(kraus, x) == unit * x for kraus in maps]
    assert model.maximize(model.expectation(H, x), kept).value == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_group_given_in_single_precision(seed):
    maps, H, best = case(KINDS[0], seed)
    x = model.state(len(H))
    kept = [model.congruence(U.astype("complex64"), x) == x for (U,) in maps]
    assert model.maximize(model.expectation(H, x), kept).value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_constraints_that_every_state_meets_change_nothing(seed):
    random, side = np.random.default_rng(seed), 3
    H, G = (hermitian(random, side, seed % 2) for _ in "HG")
    levels, basis = np.linalg.eigh(G)
    U, x = basis * np.exp(1j * levels) @ basis.conj().T, model.state(side)
    turned, mixed = model.congruence(U, x), model.apply(channels.depolarizing(1, side), x)
    rules = [
        model.expectation(G, turned) == model.expectation(G, x),
        model.expectation(G, turned - x) <= 0,
        model.trace(turned) >= model.trace(x),
        model.congruence(U.conj().T, turned) >> x,
        model.expectation(G - np.diag(G.diagonal()), mixed) == 0,
        0.1 * x + 0.2 * x == 0.3 * x,
        model.congruence(U.conj().T, model.congruence(U, x + 1e8 * G)) == x + 1e8 * G,
    ]
    for chosen in (rules, *([rule] for rule in rules)):
        value = model.maximize(model.expectation(H, x), chosen).value
        assert value == pytest.approx(np.linalg.eigvalsh(H)[-1], abs=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e-13, 1e-16, 1e-19, 1e-30])
def test_a_constraint_in_small_units_counts(unit):
    x, up = model.state(2), np.diag([1, 0])
    for mean in (0, 0.2):
        rule = model.expectation(unit * Z, x) == unit * mean
        value = model.maximize(model.expectation(up, x), [rule]).value
        assert value == pytest.approx((1 + mean) / 2)
    with pytest.raises(qdds.InfeasibleError):
        model.maximize(model.expectation(up, x), [model.expectation(unit * Z, x) >= 2 * unit])


def test_a_small_term_survives_the_cancellation_of_another_variable():
    x, y = model.scalar(), model.scalar()
    rules = [x + 1e-20 * y <= x + 3e-20, x == 0, y + 1e12 >= 1e12 + 1]
    assert model.maximize(y, rules).value == pytest.approx(3)
    assert model.minimize(y, rules).value == pytest.approx(1)


def test_a_long_recurrence_is_not_taken_for_rounding():
    start, speed = model.scalar(), model.scalar()
    before, now = start, start + 1e-6 * speed
    for _ in range(99):
        before, now = now, 2 * now - before
    assert model.maximize(speed, [start == 0, now == 1e-4]).value == pytest.approx(1)


def test_an_operator_that_is_the_callers_rounding_is_refused():
    x, noise = model.state(2), np.diag([0.1 + 0.2 - 0.3, 0])
    problem = model.expectation(Z, x), [model.expectation(noise, x) == 0]
    with pytest.raises(qdds.SolverError, match="look like rounding"):
        model.maximize(*problem)
    found = attempt(Program(*problem, maximize=True), 1e-8)
    assert found.value == pytest.approx(1) and found.solution.status == "ill_conditioned"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rank", [1, 2])
def test_a_marginal_in_single_precision_agrees_with_the_trace(seed, rank):
    basis, weights = unitary(np.random.default_rng(seed), 2, False), [[1, 0], [0.7, 0.3]][rank - 1]
    rho, x = (basis * weights @ basis.conj().T).astype("complex64"), model.state((2, 2))
    most = model.maximize(model.entropy(x), [model.partial_trace(x, 1) == rho]).value
    assert most == pytest.approx(1 + qdds.entropy.von_neumann(np.diag(weights)), abs=1e-5)
