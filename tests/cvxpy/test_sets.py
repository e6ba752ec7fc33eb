"""Operator perspectives and trace functions through CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import qdds
from qdds.cvxpy import fidelity, operator_perspective, renyi_trace, solve, trace_perspective
from tests.model.test_atoms import RHO, SIGMA, mean, renyi, state


def hermitian(side=2):
    return cp.Variable((side, side), hermitian=True)


def perspective(x, y, power):
    return mean(x, y, power) * (np.log(2) if power == 0 else -1 if 0 < power < 1 else 1)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_operator_relative_entropy_is_exact_at_the_coarsest_quadrature(is_complex):
    a, b = state(3, 0, is_complex=is_complex), 1e-3 * state(3, 1, is_complex=is_complex)
    x, y, t = (cp.Variable((3, 3), hermitian=is_complex, symmetric=not is_complex) for _ in "xyt")
    constraints = [cp.OpRelEntrConeQuad(x, y, t, 1, 1), x == a, y << b]
    solve(cp.Problem(cp.Minimize(cp.real(cp.trace(t)) if is_complex else cp.trace(t)), constraints))
    assert t.value == pytest.approx(perspective(a, b, 0), abs=1e-6)


@pytest.mark.filterwarnings("ignore:One of the input matrices")
def test_the_cone_means_what_cvxpys_approximation_does():
    def problem(**attributes):
        x, y, t = (cp.Variable((2, 2), **attributes) for _ in "xyt")
        constraints = [cp.trace(y) <= 0.5, x == RHO, cp.OpRelEntrConeQuad(x, y, t, 5, 4)]
        return cp.Problem(cp.Minimize(cp.trace(t) + t[0, 1]), constraints)

    approximate = problem(symmetric=True).solve(solver=qdds.cvxpy.QDDS())
    for exact in (problem(symmetric=True), problem()):
        assert solve(exact) == pytest.approx(approximate, abs=1e-6)
        assert exact.constraints[0].dual_value == pytest.approx(2.4, abs=1e-4)


@pytest.mark.parametrize("power", [-1, 0, 0.3, 1.5])
def test_a_perspective_and_its_trace(power):
    x, t, expected = hermitian(), hermitian(), perspective(RHO, SIGMA, power)
    cone = operator_perspective(x, SIGMA, t, power)
    # The bound of a concave mean is negative, and a constraint that it be positive must stay.
    solve(cp.Problem(cp.Minimize(cp.real(cp.trace(t))), [cone, x == RHO, t >> 0]))
    assert np.trace(t.value) == pytest.approx(np.linalg.eigvalsh(expected).clip(0).sum(), abs=1e-6)
    solve(cp.Problem(cp.Minimize(cp.real(cp.trace(t))), [cone, x == RHO]))
    assert t.value == pytest.approx(expected, abs=1e-6)
    assert cone.violation() < 1e-7
    atom = trace_perspective(x, SIGMA, power)
    assert solve(cp.Problem(cp.Minimize(atom), [x == RHO])) == pytest.approx(atom.value, abs=1e-6)
    assert atom.value == pytest.approx(np.trace(expected).real)


@pytest.mark.parametrize(
    ("kind", "alpha"), [("petz", 0.3), ("petz", 2), ("sandwiched", 0.6), ("sandwiched", 1.5)]
)
def test_a_renyi_trace_over_all_pairs_with_given_marginals(kind, alpha):
    x, y = hermitian(4), hermitian(4)
    atom = renyi_trace(x, y, alpha, kind)
    marginals = [cp.partial_trace(x, (2, 2), 1) == RHO, cp.partial_trace(y, (2, 2), 1) == SIGMA]
    value = solve(cp.Problem((cp.Minimize if alpha > 1 else cp.Maximize)(atom), marginals))
    assert value == pytest.approx(renyi(RHO, SIGMA, alpha, kind), abs=1e-7)
    assert atom.value == pytest.approx(value, abs=1e-7)


def test_fidelity_composes_with_cvxpys_atoms():
    pure, x = state(3, 0, 1), hermitian(3)
    objective = cp.Maximize(cp.log(fidelity(pure, x)) + fidelity(RHO, RHO))
    assert solve(cp.Problem(objective, [cp.trace(x) == 4])) == pytest.approx(np.log(2) + 1)


X, Y = hermitian(), hermitian()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: renyi_trace(X, Y, 3), qdds.InputError, "renyi_trace: alpha"),
        (lambda: trace_perspective(X, Y, 1), qdds.InputError, "trace_perspective: power"),
        (lambda: operator_perspective(X, Y, np.eye(3)), qdds.InputError, "square matrices"),
        (lambda: fidelity(hermitian(65), np.eye(65)), qdds.InputError, "limit is 64"),
        (lambda: solve(cp.Problem(cp.Minimize(fidelity(X, Y)))), cp.DCPError, "RenyiTrace"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("solver", [None, qdds.cvxpy.QDDS()])
@pytest.mark.parametrize("field", ["symmetric", "hermitian"])
def test_cvxpys_own_solve_refuses_them(solver, field):
    x, t = (cp.Variable((2, 2), **{field: True}) for _ in "xt")
    for constraint in (fidelity(x, RHO) >= 1, operator_perspective(x, RHO, t)):
        with pytest.raises(cp.SolverError, match="qdds.cvxpy.solve"):
            cp.Problem(cp.Minimize(0), [constraint, x == RHO]).solve(solver=solver)
