"""Problems in the blocks of two matrices, on each back end, and their bad input."""

from functools import reduce

import numpy as np
import pytest
from scipy import integrate, sparse

import qdds
from qdds import blocks
from qdds.kernels.packing import pack, unpack
from tests.model.test_atoms import power, renyi, state


def solved(problem, capsys, note):
    solution = qdds.solve(problem, verbose=True)
    assert note in capsys.readouterr().out
    assert solution.status == "optimal" and solution.check()
    return solution


def test_a_large_perspective_of_a_constant_is_solved_without_its_hessian(capsys):
    """The least tr rho W^-1 + tr sigma W is twice the fidelity."""
    rho, sigma, size = state(20, 0), state(20, 1), 400
    rows = sparse.eye_array(3 * size, format="csr")
    parts = [
        blocks.OperatorPerspective(rows, np.zeros(3 * size), 20, -1, "complex"),
        blocks.EQ(rows[size : 2 * size], pack(np.eye(20), True)),
    ]
    cost = pack(np.array([rho, 0 * rho, sigma]), True).ravel()
    solution = solved(qdds.Problem(cost, parts), capsys, "conjugate gradients")
    assert solution.objective == pytest.approx(2 * renyi(rho, sigma, 0.5, "sandwiched"), abs=1e-7)
    assert not solution.check().on_face


@pytest.mark.parametrize(
    ("family", "options"),
    [(blocks.TracePerspective, {"power": -1}), (blocks.RenyiTrace, {"alpha": 2, "kind": "petz"})],
)
def test_large_traces_of_two_variables(family, options, capsys):
    """Over Y, the least tr X^2 Y^-1 + tr Y is 2 tr X, and the cost then picks an eigenvector."""
    cost, size = state(20, 2) - 2 * np.eye(20), 400
    rows, identity = sparse.eye_array(1 + 2 * size, format="csr"), pack(np.eye(20), True)
    parts = [
        family(rows, np.zeros(1 + 2 * size), packed="complex", **options),
        blocks.EQ([np.r_[0, identity, 0 * identity]], [1]),
    ]
    problem = qdds.Problem(np.r_[1, pack(cost, True), identity], parts)
    solution = solved(problem, capsys, "conjugate gradients")
    assert solution.objective == pytest.approx(2 + np.linalg.eigvalsh(cost)[0], abs=1e-7)


@pytest.mark.parametrize(("is_complex", "note"), [(False, "data are real"), (True, "kernels")])
def test_a_common_kernel_leaves_the_bound_whole(is_complex, note, capsys):
    """The rows are T = t I, X and Y = X / 2 + y X with y <= 1/2, for one singular X."""
    x, identity = pack(state(3, 3, 2, is_complex), True), pack(np.eye(3), True)
    A, b = np.c_[np.r_[identity, 0 * x, 0 * x], np.r_[0 * x, 0 * x, x]], np.r_[0 * x, x, x / 2]
    parts = [blocks.OperatorPerspective(A, b, 3, -0.5, "complex"), blocks.LP([[0, -1]], [0.5])]
    solution = solved(qdds.Problem([1, 0], parts), capsys, note)
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(unpack(x, 3, True))[-1], abs=1e-7)


def test_the_dual_of_a_constant_is_the_functions_slope():
    x, y = state(2, 4), state(2, 5)
    b = np.r_[0, x.ravel("F"), y.ravel("F")]
    solution = qdds.solve(qdds.Problem([1], [blocks.RenyiTrace(np.eye(9, 1), b, 2, 2, "petz")]))
    slopes = [x @ power(y, -1) + power(y, -1) @ x, -power(y, -1) @ x @ x @ power(y, -1)]
    assert solution.y[0][1:] == pytest.approx(np.ravel([s.T for s in slopes]), rel=1e-5)


def thermal_bound(field, sign):
    """Bound <ZZ> in the Ising chain's Gibbs state by the balance of energy and entropy.

    The unknown is the state of four sites, and the balance is that of all operators on three.
    """
    X, Z, n = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), 8

    def on(*operators, at):
        return reduce(np.kron, [np.eye(2**at), *operators, np.eye(2 ** (4 - at - len(operators)))])

    def commutators(H, states):
        """Return <a^H [H, b]>, for matrix units a and b on the first three sites."""
        H4, r4, Hr = (m.reshape(*m.shape[:-2], n, 2, n, 2) for m in (H, states, H @ states))
        own = np.einsum("piPj,kQjqi->kpqPQ", H4, r4)
        return (own - np.einsum("pP,kQiqi->kpqPQ", np.eye(n), Hr)).reshape(-1, n * n, n * n)

    states, turned = unpack(np.eye(136), 16, False), np.arange(16).reshape(2, n).T.ravel()
    shifted, bond = states[:, turned][:, :, turned], on(Z, Z, at=0)
    left, right = (np.einsum("kaibi->kab", s.reshape(-1, n, 2, n, 2)) for s in (states, shifted))
    inner = -sum(on(Z, Z, at=i) + field * on(X, at=i) for i in range(3))
    energy = commutators(inner, states) - commutators(bond[turned][:, turned], shifted)
    matrices = np.stack([energy, np.kron(np.eye(n), left), np.kron(left, np.eye(n))], axis=1)
    rows = sparse.csr_array(pack(matrices, False).reshape(136, -1).T.round(14))
    stationary = (energy - energy.mT)[:, :n, :n].reshape(136, -1)
    equalities = np.c_[pack(np.eye(16), False), pack(left - right, False), stationary].T.round(14)
    parts = [
        blocks.SDP(sparse.eye_array(136), np.zeros(136), 16, "real"),
        blocks.OperatorPerspective(rows, np.zeros(rows.shape[0]), n * n, packed="real"),
        blocks.EQ(sparse.csr_array(equalities), np.eye(len(equalities))[0]),
    ]
    return qdds.solve(qdds.Problem(sign * pack(bond, False), parts))


def test_thermal_bounds_hold_the_free_fermions_value_and_do_not_crawl():
    def mode(k):
        energy = np.hypot(1 + 1.2 * np.cos(k), 1.2 * np.sin(k))
        return (1 + 1.2 * np.cos(k)) / energy * np.tanh(energy) / np.pi

    lower, upper = thermal_bound(1.2, 1), thermal_bound(1.2, -1)
    assert lower.status == upper.status == "optimal"
    assert 0.3 < lower.objective < integrate.quad(mode, 0, np.pi)[0] < -upper.objective < 0.7
    assert max(lower.iterations, upper.iterations) < 70


def test_a_bound_below_the_function_is_infeasible_and_a_falling_one_unbounded():
    below = blocks.TracePerspective([[0], [1], [-1]], [-1, 0, 1])  # x ln(x/(1 - x)) > -1
    assert qdds.solve(qdds.Problem([0], [below])).status == "infeasible"
    falling = blocks.OperatorPerspective(np.eye(3)[:, ::2], [0, 1, 0], power=0.5)
    assert qdds.solve(qdds.Problem([1, 0], [falling])).status == "unbounded"


@pytest.mark.parametrize(
    ("family", "rows", "options", "message"),
    [
        (blocks.OperatorPerspective, 3, {"power": 1}, "OperatorPerspective block: power"),
        (blocks.TracePerspective, 3, {"power": -1.5}, "TracePerspective block: power"),
        (blocks.TracePerspective, 3, {"power": "log"}, "power must be"),
        (blocks.OperatorPerspective, 11, {"sizes": 2}, "need 12 rows"),
        (blocks.OperatorPerspective, 3 * 257**2, {}, "a side is 257, but the limit is 256"),
        (blocks.RenyiTrace, 3, {"alpha": 0.3}, r"RenyiTrace block: alpha must be in \[1/2"),
        (blocks.RenyiTrace, 3, {"kind": "Petz"}, "kind must be"),
        (blocks.RenyiTrace, 1 + 2 * 65**2, {}, "the limit is 64"),
    ],
)
def test_bad_input_is_named(family, rows, options, message):
    with pytest.raises(qdds.InputError, match=message):
        family(sparse.eye_array(rows, 1), np.zeros(rows), **options)
