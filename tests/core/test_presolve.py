"""Each reduction is found, says so, and leaves an answer that checks on the original problem."""

import numpy as np
import pytest
from scipy import sparse, stats

import qdds
from qdds.blocks import EQ, LP, QE, QRE, SDP, EntropyDifference, entropy_sum
from qdds.core.form import Form
from qdds.core.presolve.pipeline import Presolved
from qdds.kernels.packing import pack, unpack


@pytest.fixture
def solve(capsys):
    def solved(problem, **settings):
        solution = qdds.solve(problem, verbose=True, **settings)
        assert solution.status == "optimal"
        assert solution.check()
        return solution, capsys.readouterr().out

    return solved


def binary_entropy(p):
    return stats.entropy([p, 1 - p])


def coherence(dim, operators, values, frame=None):
    """min D(X || X with its first factor dephased), over complex states on dim (x) dim."""
    frame = np.eye(dim**2) if frame is None else frame
    size = 1 + dim**4
    added = [[rows] for rows in np.split(frame.conj().T, dim)]
    rows = pack(frame @ np.array([np.eye(dim**2), *operators]) @ frame.conj().T, True)
    blocks = [
        EntropyDifference(
            sparse.eye_array(size), np.zeros(size), added, [[np.eye(dim**2)]], packed="complex"
        ),
        EQ(np.c_[np.zeros(len(rows)), rows], [1, *values]),
    ]
    return qdds.Problem(np.eye(1, size)[0], blocks)


def agreement(dim):
    """The projectors on equal outcomes in the computational and the Fourier basis."""
    fourier = np.fft.fft(np.eye(dim)) / np.sqrt(dim)
    pairs = [np.array([np.kron(v, v.conj()) for v in basis]) for basis in (np.eye(dim), fourier)]
    return [vectors.T @ vectors.conj() for vectors in pairs]


def two_basis_entropy(dim, error):
    return np.log(dim) - binary_entropy(error) - error * np.log(dim - 1)


@pytest.mark.parametrize(("dim", "turned"), [(4, False), (4, True), (7, False)])
def test_symmetry_is_found_in_any_basis(solve, dim, turned):
    frame = stats.unitary_group.rvs(dim**2, random_state=0) if turned else None
    problem = coherence(dim, agreement(dim), [0.95, 0.95], frame)
    solution, log = solve(problem)
    assert "symmetry reduced" in log
    assert solution.objective == pytest.approx(two_basis_entropy(dim, 0.05), abs=1e-7)
    assert np.array_equal(solution.x, qdds.solve(problem).x)


@pytest.mark.parametrize("size", [1e-12, 1e-10, 1e-8, 1e-6, 1e-4])
def test_a_nearly_symmetric_problem_is_not_reduced(solve, size):
    noise = np.random.default_rng(0).normal(size=(16, 16))
    first, second = agreement(4)
    problem = coherence(4, [first, second + size * (noise + noise.T) / 2], [0.95, 0.95])
    solution, log = solve(problem)
    plain, plain_log = solve(problem, presolve=False)
    assert "symmetry" not in log
    assert "presolve" not in plain_log
    assert solution.objective == pytest.approx(plain.objective, abs=1e-7)


def rotating(keys, levels, seed, mirrored, turned=True):
    """Rows that a cycle of the key values permutes, in a random basis, and with random values."""
    random, side = np.random.default_rng(seed), keys * levels
    phases = np.diag(np.exp(2j * np.pi * np.arange(levels) / keys))
    turn = np.kron(np.roll(np.eye(keys), 1, axis=0), phases)
    turns = np.array([np.linalg.matrix_power(turn, power) for power in range(keys)])
    mirror = np.kron(np.eye(keys)[-np.arange(keys)], np.eye(levels))

    def orbit():
        real, imaginary = random.normal(size=(2, side, side))
        matrix = (real + 1j * imaginary) @ (real + 1j * imaginary).conj().T
        matrix += mirrored * mirror @ matrix.conj() @ mirror
        return turns @ matrix @ turns.conj().swapaxes(1, 2) / matrix.trace()

    state, operators = orbit().mean(axis=0), np.concatenate([orbit(), orbit(), orbit()])
    values = np.einsum("kij,ji->k", operators, state).real
    frame = stats.unitary_group.rvs(side, random_state=seed) if turned else None
    return coherence(keys, operators, values, frame)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(("seed", "turned"), [(0, True), (1, True), (2, True), (3, False)])
def test_a_symmetry_may_permute_key_values_and_constraints(solve, seed, mirrored, turned):
    problem = rotating(4, 4, seed, mirrored, turned)
    solution, log = solve(problem)
    assert "to blocks 4 + 4 + 4 + 4" in log
    assert f"{1 + 4 * (10 if mirrored else 16)} variables" in log
    plain, _ = solve(problem, presolve=False)
    assert solution.objective == pytest.approx(plain.objective, abs=1e-7)


def test_a_reduction_that_changes_the_function_is_refused(solve, monkeypatch):
    terms_on = entropy_sum.terms_on
    monkeypatch.setattr(entropy_sum, "terms_on", lambda *arguments: terms_on(*arguments)[1:])
    solution, log = solve(coherence(4, agreement(4), [0.95, 0.95]))
    assert "symmetry" not in log
    assert solution.objective == pytest.approx(two_basis_entropy(4, 0.05), abs=1e-7)


def test_an_inequality_that_breaks_the_symmetry_is_respected(solve):
    problem = coherence(4, agreement(4), [0.95, 0.95])
    corner = np.r_[0, pack(np.diag(np.eye(16)[0]), True)]
    problem = qdds.Problem(problem.c, [*problem.blocks, LP([corner], [-0.3])])
    solution, _ = solve(problem)
    assert corner @ solution.x >= 0.3 - 1e-8
    assert solution.objective == pytest.approx(
        solve(problem, presolve=False)[0].objective, abs=1e-7
    )


def test_real_data_get_real_arithmetic_and_complex_data_do_not(solve):
    x, y = np.kron([[0, 1], [1, 0]], np.eye(2)), np.kron([[0, -1j], [1j, 0]], np.eye(2))
    for operator, value, is_real in [(x, 0.6, True), (y, 0.0, True), (y, 0.6, False)]:
        solution, log = solve(coherence(2, [operator], [value]))
        assert ("data are real" in log) == is_real
        expected = np.log(2) - binary_entropy((1 + value) / 2)
        assert solution.objective == pytest.approx(expected, abs=1e-7)


def test_an_outcome_that_never_happens_forces_a_face(solve):
    first, second = agreement(3)
    solution, log = solve(coherence(3, [np.eye(9) - first, second], [0, 0.95]))
    assert "face of side 3" in log
    assert solution.objective == pytest.approx(two_basis_entropy(3, 0.05), abs=1e-7)


def test_a_face_that_needs_a_general_exposing_vector(solve):
    x, y = np.kron([[0, 1], [1, 0]], np.eye(3)), np.kron([[0, -1j], [1j, 0]], np.eye(3))
    operators = np.zeros((3, 9, 9), complex)
    operators[:, :6, :6] = x, y, np.eye(6)
    solution, log = solve(coherence(3, operators, [0.6, 0.8, 1]))
    assert "face" in log
    assert solution.objective == pytest.approx(np.log(2), abs=1e-7)


def test_a_matrix_confined_to_a_subspace(solve):
    frame = stats.unitary_group.rvs(4, random_state=1)[:, :2]
    columns = [np.r_[0, np.outer(v, v.conj()).ravel(order="F")] for v in frame.T]
    blocks = [QE(np.c_[np.eye(17)[0], np.transpose(columns)], np.zeros(17)), EQ([[0, 1, 1]], [1])]
    solution, log = solve(qdds.Problem([1, 0, 0], blocks))
    assert "common kernels" in log
    assert solution.objective == pytest.approx(-np.log(2), abs=1e-7)


def test_a_pure_constant_argument_fixed_by_equalities(solve):
    vector = np.array([0.6, 0.8])
    fixed = np.eye(7)[[1, 2, 3, 5]]
    blocks = [
        QRE(np.eye(7), np.zeros(7), packed="real"),
        EQ(fixed, [*pack(np.outer(vector, vector), False), 0]),
        EQ([[0, 0, 0, 0, 1, 0, 1]], [1]),
    ]
    solution, log = solve(qdds.Problem(np.eye(7)[0], blocks))
    assert "constant arguments" in log
    assert solution.objective == pytest.approx(binary_entropy(0.36), abs=1e-7)
    np.testing.assert_allclose(unpack(solution.x[4:], 2, False), np.diag(vector**2), atol=1e-4)


def test_a_free_variable_that_only_relaxes_a_matrix(solve):
    # Graph bisection: the dual matrix must annihilate the vector of ones.
    side = 8
    cycle = 2 * np.eye(side) - np.roll(np.eye(side), 1, 0) - np.roll(np.eye(side), -1, 0)
    A = np.c_[np.ones(side**2), np.eye(side**2)[:, :: side + 1]]
    solution, log = solve(qdds.Problem(np.r_[0, np.ones(side)], [SDP(A, cycle.ravel())]))
    assert "only relaxes" in log
    assert solution.objective == pytest.approx(-side * np.linalg.eigvalsh(cycle)[1], abs=1e-6)


def test_dependent_rows_and_columns(solve):
    A, E = [[1, 0, 1, 0], [0, 1, 0, 0]], [[1, 1, 1, 0], [2, 2, 2, 0]]
    solution, log = solve(qdds.Problem([1, 2, 1, 0], [LP(A, [0, 0]), EQ(E, [1, 2])]))
    assert "1 dependent equalities" in log
    assert "2 dependent variables" in log
    assert solution.objective == pytest.approx(1)
    for c, e, status in [([1, 2, 1, 0], [1, 3], "infeasible"), ([1, 2, 2, 0], [1, 2], "unbounded")]:
        solution = qdds.solve(qdds.Problem(c, [LP(A, [0, 0]), EQ(E, e)]))
        assert solution.status == status
        assert solution.check()


def test_a_chain_of_equalities_can_fix_every_variable(solve):
    n = 100
    chain = sparse.eye_array(n) - sparse.eye_array(n, k=-1)
    blocks = [LP(sparse.eye_array(n), np.zeros(n)), EQ(chain, np.ones(n))]
    solution, log = solve(qdds.Problem(np.ones(n), blocks))
    assert "substituted" in log
    np.testing.assert_allclose(solution.x, np.arange(1, n + 1), rtol=1e-7)
    blocks[1] = EQ(sparse.eye_array(n), np.ones(n))
    assert solve(qdds.Problem(np.ones(n), blocks))[0].objective == pytest.approx(n)


def conservation(side, is_grid):
    """Return the equalities of a flow on a grid, or of a transport. All their rows sum to 0."""
    eye, ones = sparse.eye_array(side), np.ones((1, side))
    if is_grid:
        step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side, side - 1))
        return sparse.hstack([sparse.kron(step, eye), sparse.kron(eye, step)], format="csr")
    return sparse.vstack([sparse.kron(ones, eye), -sparse.kron(eye, ones)], format="csr")


@pytest.mark.parametrize(("side", "is_grid"), [(16, True), (45, False)])
def test_many_equalities_lose_only_an_implied_one(side, is_grid):
    E = conservation(side, is_grid)
    b = E @ np.random.default_rng(0).random(E.shape[1])

    def presolved(E, b):
        return Presolved(Form(np.zeros(E.shape[1]), E, b, []), "dependence")

    assert presolved(E, b).notes[0] == "dropped 1 dependent equalities"
    y = presolved(E, b + 1e-5 * np.eye(1, len(b))[0]).conflict.y
    assert abs(y @ E).max() < 1e-12 * abs(y).max()
    nudged = E.copy()
    nudged.data[0] += 1e-7
    assert not any("equalities" in note for note in presolved(nudged, b).notes)
