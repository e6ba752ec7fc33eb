"""Rows that CVXPY's subtractions, or the caller's, leave as rounding."""

import cvxpy as cp
import numpy as np
import pytest

import qdds.cvxpy
from tests.model.invariance import KINDS, SEEDS, case, hermitian, unitary


def solved(objective, constraints):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=qdds.cvxpy.QDDS())
    return problem


def most(H, rules_of):
    """Maximise tr(H X) over the states that meet some rules."""
    is_complex = np.iscomplexobj(H)
    x = cp.Variable(H.shape, hermitian=is_complex, symmetric=not is_complex)
    mean = cp.real(cp.trace(H @ x)) if is_complex else cp.trace(H @ x)
    return solved(cp.Maximize(mean), [x >> 0, cp.trace(x) == 1, *rules_of(x)])


@pytest.mark.parametrize("p", [0.1, 0.2, 0.3, 0.6, 0.9])
def test_dephasing_keeps_a_pole(p):
    Z = np.diag([1.0, -1.0])
    problem = most(Z, lambda x: [sum(K @ x @ K for K in ((1 - p) ** 0.5 * Z @ Z, p**0.5 * Z)) == x])
    assert problem.status == "optimal" and problem.value == pytest.approx(1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_invariant_states(kind, seed):
    (maps, H, best), unit = case(kind, seed), [1, 1e-12, 1e7][seed % 3]
    problem = most(
        H, lambda x: [sum(unit * K @ x @ K.conj().T for K in kraus) == unit * x for kraus in maps]
    )
    assert problem.status == "optimal" and problem.value == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_group_given_in_single_precision(seed):
    maps, H, best = case(KINDS[0], seed)
    group = [U.astype("complex64" if seed % 2 else "float32") for (U,) in maps]
    problem = most(H, lambda x: [U @ x @ U.conj().T == x for U in group])
    assert problem.status == "optimal" and problem.value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_constraints_that_every_state_meets_change_nothing(seed):
    random = np.random.default_rng(seed)
    H, G, U = hermitian(random, 3, True), hermitian(random, 3, True), unitary(random, 3, True)
    rules = [
        lambda x: cp.trace(U @ G @ U.T @ (U @ x @ U.T)) == cp.trace(G @ x),
        lambda x: cp.trace(U @ x @ U.T) <= cp.trace(x),
        lambda x: U.T @ (U @ x @ U.T) @ U >> x,
        lambda x: 0.1 * x + 0.2 * x == 0.3 * x,
        lambda x: cp.Parameter((3, 3), value=U.T) @ (U @ (x + 1e8 * G)) == x + 1e8 * G,
    ]
    for rule in rules:
        problem = most(H, lambda x, rule=rule: [rule(x)])
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(np.linalg.eigvalsh(H)[-1], abs=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_difference_that_the_caller_took_gives_no_wrong_answer(kind, seed):
    maps, H, best = case(kind, seed)
    changes = [sum(np.kron(K.conj(), K) for K in kraus) - np.eye(H.size) for kraus in maps]
    problem = most(H, lambda x: [change @ cp.vec(x, order="F") == 0 for change in changes])
    assert problem.status in ("optimal", "optimal_inaccurate")
    assert problem.value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e-13, 1e-16, 1e-19, 1e-30])
def test_a_constraint_in_small_units_counts(unit):
    x = cp.Variable(2, nonneg=True)
    for rule, right in (
        (unit * x[0] == unit * x[1], 0.5),
        (unit * x[0] <= 0.3 * unit, 0.3),
        (np.array([[1, 1], [unit, -3 * unit]]) @ x == [1, 0], 0.75),
        (unit * x[0] >= 2 * unit, -np.inf),
    ):
        problem = solved(cp.Maximize(x[0]), [cp.sum(x) == 1, rule])
        assert problem.status in ("optimal", "infeasible") and problem.value == pytest.approx(right)


def test_a_long_recurrence_is_not_taken_for_rounding():
    x, step = cp.Variable(2), np.array([[2, -1], [1, 0]])
    state = 1e-6 * x
    for _ in range(60):
        state = step @ state
    assert solved(cp.Maximize(x[0]), [x[1] == 0, state[0] <= 61e-6]).value == pytest.approx(1)
