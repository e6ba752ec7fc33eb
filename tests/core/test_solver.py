"""The core: answers against other solvers and closed forms, statuses, limits and bad input."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse
from threadpoolctl import threadpool_info, threadpool_limits

import qdds
from benchmarks import small_blocks
from qdds.blocks import EQ, LP, QE, QRE, SDP, EntropyDifference
from qdds.blocks.lp import Orthant
from qdds.core import path, run
from qdds.core.newton.null_space import NullSpaceSystem
from qdds.core.newton.range_space import Layout, RangeSpaceSystem
from qdds.core.newton.small import SmallSystem
from qdds.core.newton.sparse import SparseSystem
from qdds.kernels.packing import pack, packed_size

seeds = st.integers(0, 10_000)
BACK_ENDS = {
    "small": SmallSystem,
    "null space": NullSpaceSystem,
    "range space": lambda form: RangeSpaceSystem(Layout(form)),
    "sparse": SparseSystem,
}


def hermitian(random, side, is_complex):
    real, imaginary = random.normal(size=(2, side, side))
    matrix = real + 1j * imaginary if is_complex else real
    return (matrix + matrix.conj().T) / 2


def free_energy(hamiltonian):
    """min tr(H X) + tr X ln X over states, which is -ln tr exp(-H)."""
    side, is_complex = len(hamiltonian), np.iscomplexobj(hamiltonian)
    size = 1 + packed_size(side, is_complex)
    blocks = [
        QE(sparse.eye_array(size), np.zeros(size), packed="complex" if is_complex else "real"),
        EQ([np.r_[0, pack(np.eye(side), is_complex)]], [1]),
    ]
    return qdds.Problem(np.r_[1, pack(hamiltonian, is_complex)], blocks)


def assert_optimal(solution, objective):
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(objective, rel=1e-7, abs=1e-7)
    assert solution.check()


@pytest.mark.parametrize("presolve", [True, False])
@given(seeds)
def test_linear_programs_agree_with_highs_in_status_and_value(presolve, seed):
    random = np.random.default_rng(seed)
    n, m, p = random.integers([1, 1, 0], [7, 12, 3])
    A, E, c = (random.integers(-3, 4, shape) for shape in [(m, n), (p, n), n])
    b, e = random.integers(-1, 6, m), random.integers(-2, 3, p)
    solution = qdds.solve(qdds.Problem(c, [LP(A, b), EQ(E, e)]), presolve=presolve)
    data = {"A_ub": -A, "b_ub": b, "A_eq": E, "b_eq": e, "bounds": (None, None)}
    peer = optimize.linprog(c, **data)
    if peer.status == 0:
        assert_optimal(solution, peer.fun)
    else:
        feasible = optimize.linprog(0 * c, **data).status == 0
        assert solution.status == ("unbounded" if feasible else "infeasible")
        assert solution.check()


@given(seeds, st.integers(1, 6), st.booleans(), st.booleans())
def test_largest_eigenvalue(seed, side, is_complex, primal):
    matrix = hermitian(np.random.default_rng(seed), side, is_complex)
    block = SDP(np.eye(side).reshape(-1, 1), -matrix.ravel(order="F"))
    solution = qdds.solve(qdds.Problem([1], [block]), primal=primal)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert_optimal(solution, eigenvalues[-1])
    state = -solution.y[0].reshape(side, side, order="F")
    assert np.trace(state @ matrix) == pytest.approx(eigenvalues[-1], abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_semidefinite_programs_with_a_planted_optimum(seed):
    random = np.random.default_rng(seed)
    side = random.integers(2, 12)
    size = packed_size(side, False)
    n = random.integers(1, size)
    A = random.normal(size=(size, n)) * (random.random((size, n)) < random.choice([0.1, 1]))
    frame, rank = np.linalg.qr(random.normal(size=(side, side)))[0], random.integers(side + 1)
    primal, dual = (pack(part @ part.T, False) for part in np.split(frame, [rank], axis=1))
    x = random.normal(size=n)
    problem = qdds.Problem(A.T @ dual, [SDP(A, primal - A @ x, packed="real")])
    assert_optimal(qdds.solve(problem), problem.c @ x)


@pytest.mark.parametrize("back_end", BACK_ENDS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_every_back_end_finds_the_free_energy(monkeypatch, back_end, is_complex):
    monkeypatch.setattr(run, "choose_system", BACK_ENDS[back_end])
    hamiltonian = 2 * hermitian(np.random.default_rng(0), 5, is_complex)
    expected = -np.log(np.trace(linalg.expm(-hamiltonian)).real)
    assert_optimal(qdds.solve(free_energy(hamiltonian)), expected)


@pytest.mark.parametrize("most_steps", [100, 0])
def test_conjugate_gradients_and_their_fall_back(monkeypatch, most_steps):
    systems = []

    def matrix_free(form):
        systems.append(RangeSpaceSystem(Layout(form)))
        systems[-1].most_steps = most_steps
        return systems[-1]

    monkeypatch.setattr(run, "choose_system", matrix_free)
    hamiltonian = hermitian(np.random.default_rng(1), 16, True)
    expected = -np.log(np.trace(linalg.expm(-hamiltonian)).real)
    assert_optimal(qdds.solve(free_energy(hamiltonian), presolve=False), expected)
    assert systems[-1].exact == (most_steps == 0)


@pytest.mark.parametrize(("side", "is_complex"), [(2, True), (4, False), (22, True), (30, False)])
def test_relative_entropy_to_the_diagonal_states(side, is_complex):
    root = hermitian(np.random.default_rng(side), side, is_complex)
    state = root @ root / np.trace(root @ root)
    A = np.zeros((1 + 2 * side**2, 1 + side))
    A[0, 0] = A[1 + side**2 + (side + 1) * np.arange(side), 1 + np.arange(side)] = 1
    b = np.r_[0, state.ravel(order="F"), np.zeros(side**2)]
    problem = qdds.Problem(np.eye(1 + side)[0], [QRE(A, b), EQ([np.r_[0, np.ones(side)]], [1])])
    spectrum, diagonal = np.linalg.eigvalsh(state), state.diagonal().real
    expected = spectrum @ np.log(spectrum) - diagonal @ np.log(diagonal)
    assert_optimal(qdds.solve(problem), expected)
    assert_optimal(qdds.solve(problem, presolve=False), expected)


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1e4, 1e9])
def test_scale_does_not_change_the_status(scale):
    assert_optimal(qdds.solve(qdds.Problem([1], [LP([[1]], [-scale])])), scale)
    assert_optimal(qdds.solve(qdds.Problem([1], [LP([[scale]], [-1])])), 1 / scale)
    assert_optimal(qdds.solve(qdds.Problem([-scale], [LP([[-1]], [1])])), -scale)


def test_a_bounded_entropy_problem_is_not_unbounded():
    # min x ln x - 12 x is at x = e^11, far out along what looks like a ray.
    solution = qdds.solve(qdds.Problem([1, -12], [QE(np.eye(2), [0, 0])]))
    assert_optimal(solution, -np.exp(11))


def test_infeasible_certificate():
    A, b = np.array([[1.0, 0], [0, 1], [-1, -1]]), np.array([-1.0, -1, 1])
    solution = qdds.solve(qdds.Problem([1, 0], [LP(A, b)]))
    (y,) = solution.y
    assert (solution.status, solution.objective) == ("infeasible", np.inf)
    assert y.max() <= 0
    assert abs(A.T @ y).max() <= 1e-8
    assert b @ y == pytest.approx(1)


def test_entropy_beyond_its_maximum_is_infeasible():
    blocks = [*free_energy(np.zeros((3, 3))).blocks, LP(-np.eye(1, 7), [-np.log(3) - 0.01])]
    solution = qdds.solve(qdds.Problem(np.ones(7), blocks))
    assert solution.status == "infeasible"
    assert solution.check()


def test_unbounded_comes_with_a_point_and_a_ray():
    A, b = np.array([[1.0, -1], [0, 1]]), np.array([-1.0, -2])
    solution = qdds.solve(qdds.Problem([1, 0], [LP(A, b)], maximize=True))
    assert (solution.status, solution.objective) == ("unbounded", np.inf)
    assert min(A @ solution.x + b) >= -1e-8
    assert min(A @ solution.ray) >= -1e-8
    assert solution.ray[0] == pytest.approx(1)


def test_a_ray_with_no_feasible_point_is_infeasible():
    solution = qdds.solve(qdds.Problem([-1, 0], [LP([[1, 0], [0, 1], [0, -1]], [0, -1, 0])]))
    assert solution.status == "infeasible"


def test_a_weakly_infeasible_problem_is_not_called_unbounded():
    # [[0, 1], [1, x]] is never semidefinite, but comes arbitrarily close.
    solution = qdds.solve(qdds.Problem([1], [SDP([[0], [0], [0], [1]], [0, 1, 1, 0])]))
    assert solution.status in ("infeasible", "ill_conditioned")


def test_check_notices_a_changed_answer():
    solution = qdds.solve(free_energy(np.diag([0.0, 1.0])))
    assert not dataclasses.replace(solution, x=solution.x + 1e-4).check()
    assert not dataclasses.replace(solution, y=[1.001 * y for y in solution.y]).check()


def test_offset_and_maximise():
    solution = qdds.solve(qdds.Problem([2], [LP([[-1]], [3])], offset=1, maximize=True))
    assert_optimal(solution, 7)
    assert solution.dual_objective == pytest.approx(7)


@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"time_limit": 0}])
def test_limits_stop(limit):
    solution = qdds.solve(free_energy(np.diag([0.0, 1.0])), **limit)
    assert solution.status == "stopped"
    assert solution.iterations <= 2
    assert not solution.check()


def test_an_unreachable_tolerance_is_never_optimal():
    for seed in range(100):
        hamiltonian = hermitian(np.random.default_rng(seed), 2 + seed % 4, seed % 3 == 0)
        solution = qdds.solve(free_energy(hamiltonian), tol=1e-20)
        assert solution.status == "ill_conditioned" and solution.accuracy < 1e-13


def test_a_path_that_cannot_start_is_undecided(monkeypatch):
    monkeypatch.setattr(path.Path, "_near_path", lambda *arguments: None)
    solution = qdds.solve(free_energy(np.diag([0.0, 1.0])))
    assert solution.status == "ill_conditioned" and solution.accuracy == np.inf


def test_ctrl_c_stops_at_once_and_restores_the_threads(monkeypatch):
    def interrupt(*arguments):
        assert {pool["num_threads"] for pool in blas()} == {1}
        raise KeyboardInterrupt

    def blas():
        return [pool for pool in threadpool_info() if pool["user_api"] == "blas"]

    monkeypatch.setattr(run.Monitor, "observe", interrupt)
    with threadpool_limits(2, user_api="blas"):
        before = blas()
        with pytest.raises(KeyboardInterrupt):
            qdds.solve(free_energy(np.eye(2)))
        assert blas() == before


@pytest.mark.parametrize("is_complex", [False, True])
def test_compiled_steps_follow_the_interpreted_ones(monkeypatch, is_complex):
    problem = free_energy(hermitian(np.random.default_rng(0), 3, is_complex))
    compiled = qdds.solve(problem)
    monkeypatch.setattr(SmallSystem, "compiled", lambda system: None)
    interpreted = qdds.solve(problem)
    assert compiled.iterations == interpreted.iterations
    assert compiled.x == pytest.approx(interpreted.x, abs=1e-10)


@given(seeds, st.integers(2, 4), st.booleans())
def test_the_nearest_diagonal_state_is_the_diagonal(seed, side, is_complex):
    """The relative entropy of coherence is S(diag X) - S(X). Y has no rows off its diagonal."""
    state = linalg.expm(hermitian(np.random.default_rng(seed), side, is_complex))
    state /= state.trace().real
    size, diagonal = packed_size(side, is_complex), np.flatnonzero(pack(np.eye(side), is_complex))
    A = np.eye(1 + 2 * size)[:, np.r_[: 1 + size, 1 + size + diagonal]]
    # X is held by inequalities, so that presolve does not find it constant.
    X, Y = A[1 : 1 + size], A[1 + size + diagonal].sum(axis=0, keepdims=True)
    packed, field = pack(state, is_complex), "complex" if is_complex else "real"
    blocks = [QRE(A, np.zeros(len(A)), packed=field), EQ(Y, [1])]
    blocks.append(LP(np.vstack([X, -X]), np.r_[-packed, packed] + 1e-9))
    solution = qdds.solve(qdds.Problem(A[0], blocks))
    p, q = np.linalg.eigvalsh(state), state.diagonal().real
    assert solution.objective == pytest.approx(p @ np.log(p) - q @ np.log(q), abs=1e-6)
    assert solution.check() and not solution.check().on_face


@pytest.mark.parametrize("family", small_blocks.FAMILIES)
def test_many_small_blocks_take_compiled_steps(monkeypatch, family):
    problem = small_blocks.chain(*small_blocks.FAMILIES[family], 25)
    with monkeypatch.context() as patch:
        patch.setattr(path, "stride", None)
        compiled = qdds.solve(problem)
    monkeypatch.setattr(Orthant, "compiles", False)
    assert_optimal(compiled, qdds.solve(problem).objective)


def test_the_log_has_a_line_an_iteration(capsys):
    solution = qdds.solve(free_energy(np.diag([0.0, 1.0])), verbose=True)
    lines = [line for line in capsys.readouterr().out.splitlines() if line[:4].strip().isdigit()]
    assert len(lines) == len(solution.history) == solution.iterations + 1


def test_a_given_start():
    problem = qdds.Problem([1], [LP([[1]], [-1])])
    assert_optimal(qdds.solve(problem, x0=[5]), 1)
    assert_optimal(qdds.solve(problem, x0=[0], z0=[[2]]), 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qdds.Problem([1, np.nan], []), "c holds NaN"),
        (lambda: qdds.Problem([1], [LP([[1, 2]], [0])]), r"blocks\[0\].*2 columns"),
        (lambda: qdds.Problem([1], ["LP"]), "not a block"),
        (lambda: LP([[1], [2]], [0]), "2 rows, but b has 1"),
        (lambda: LP([[1j]], [0]), "must be real"),
        (lambda: LP([["one"]], [0]), "array of numbers"),
        (lambda: SDP(np.ones((5, 1)), np.zeros(5)), "need 4 rows"),
        (lambda: SDP([[1], [2], [0], [1]], np.zeros(4)), "A is not Hermitian"),
        (lambda: QE(np.ones((5, 1)), [0, 1, 1j, 1j, 1]), "b is not Hermitian"),
        (lambda: EntropyDifference(np.eye(5), np.zeros(5), [[np.eye(2)]], [[np.eye(3)]]), "input"),
        (lambda: qdds.solve("file.mat"), "problem must be"),
        (lambda: qdds.solve(free_energy(np.eye(2)), tol=0), "tol"),
        (lambda: qdds.solve(free_energy(np.eye(2)), max_iterations=1.5), "max_iterations"),
        (lambda: qdds.solve(qdds.Problem([1], [LP([[1]], [-1])]), x0=[0]), "not interior"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qdds.InputError, match=message):
        call()
