"""Products of sparse and low-rank matrices, diagonal blocks, and the back ends of large SDPs."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import block_diag, null_space

import qdds
from benchmarks import relaxations
from qdds.blocks import EQ, SDP, definite
from qdds.blocks.barrier import Local
from qdds.blocks.low_rank import LowRankRows
from qdds.blocks.sdp import Semidefinite
from qdds.blocks.sparse_factors import SparseFactors
from qdds.blocks.sparse_matrices import structure_of
from qdds.core.form import flatten
from qdds.core.newton import choice, deflated, gram
from qdds.core.newton.null_space import NullSpaceSystem
from qdds.kernels.packing import pack, packed_size

seeds = st.integers(0, 10**6)


def gaussian(random, is_complex, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j if is_complex else 0]


def hermitian(random, is_complex, *shape):
    matrices = gaussian(random, is_complex, *shape, shape[-1])
    return matrices + matrices.conj().mT


def positive(random, space):
    factors = gaussian(random, space.is_complex, space.count, space.side, 3 * space.side)
    return factors @ factors.conj().mT / space.side


def assert_products(found, space, rows, random):
    """Compare with the traces themselves, for different and for equal factors."""
    left, right = positive(random, space), positive(random, space)
    matrices = space.unpack(rows)
    for other in (right, left):
        traces = np.einsum("pkij,qkji->pq", matrices @ left, matrices @ other).real
        np.testing.assert_allclose(found.congruence(left, other), traces, atol=1e-10, rtol=1e-11)


@given(seeds, st.sampled_from([1, 2, 7, 30]), st.booleans(), st.sampled_from([1, 3]))
def test_products_of_sparse_matrices(seed, side, is_complex, count):
    random, space = np.random.default_rng(seed), Semidefinite(side, is_complex, count)
    fills = random.choice([0, 0.003, 0.02, 0.2, 1], (60, 1))
    rows = random.normal(size=(60, space.dim)) * (random.random((60, space.dim)) < fills)
    stored = sparse.csr_array(rows)
    assert_products(structure_of(stored, space), space, rows, random)


@given(seeds, st.booleans())
def test_products_of_matrices_of_low_rank(seed, is_complex):
    random, space = np.random.default_rng(seed), Semidefinite(16, is_complex)
    vectors = gaussian(random, is_complex, 24, 16, 3)
    weights = random.choice([1, 1, 0], (24, 1, 3)) * random.choice([-1, 1], (24, 1, 1))
    weights[..., 0] += weights.sum(axis=2) == 0
    matrices = (vectors * weights) @ vectors.conj().mT
    matrices[1], matrices[2], matrices[3] = np.eye(16), 0, matrices[3] + 1e-9 * np.eye(16)
    rows = pack(matrices, is_complex)
    found = structure_of(rows, space)
    assert isinstance(found, LowRankRows) and {1, 3} <= set(found.others)
    assert_products(found, space, rows, random)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("side", [20, definite.LAPACK_FROM])
def test_the_one_sided_metric(side, is_complex):
    random, space = np.random.default_rng(0), Semidefinite(side, is_complex, 2)
    space = space.without_inverse(np.ones(space.dim, bool))
    X, Z = positive(random, space), 9 * positive(random, space)
    local = space.at(space.pack(X))
    np.testing.assert_allclose(space.unpack(local.gradient), -np.linalg.inv(X), atol=1e-12)
    ds = random.normal(size=(2, space.dim)) * [[1], [0]] + np.eye(2, space.dim, 7)
    expected = space.pack(np.linalg.solve(X, space.unpack(ds) @ Z))
    np.testing.assert_allclose(local.paired(-space.pack(Z)).metric.hessian(ds), expected, atol=1e-9)

    least = np.linalg.eigvals(X @ Z).real.min()
    for point in (local, Semidefinite(side, is_complex, 2).at(local.point)):
        assert point.paired(-0.101 / least * space.pack(Z)) is not None
        assert point.paired(-0.099 / least * space.pack(Z)) is None
    dy = local.hessian(ds[:1])[0] - 1.6 * local.gradient
    found = local.paired(local.gradient).metric.correction(ds[0], dy, 0.3)
    for part, right in zip(found, Local.correction(local, ds[0], dy, 0.3), strict=True):
        np.testing.assert_allclose(part, right, atol=1e-8)
    for spoilt in (np.nan, np.inf, 1e3):
        assert space.at(np.where(np.arange(space.dim) == 1, spoilt, local.point)) is None


@given(seeds, st.booleans())
@settings(max_examples=6)
def test_the_one_sided_metric_on_sparse_matrices(seed, is_complex):
    random, plain = np.random.default_rng(seed), Semidefinite(131, is_complex)
    used = random.random(plain.dim) < 0.02
    space, Z = plain.without_inverse(used), 9 * positive(random, plain)
    ds = random.normal(size=(1, space.dim)) * used + space.interior()
    least = np.linalg.eigvalsh(space.unpack(ds[0])).min()
    assert space.at(ds[0] - (least + 1e-6) * space.interior()) is None
    point = ds[0] - (least - 0.5) * space.interior()
    for is_covered, moved in ((True, point), (False, point + 1e-4 * ~used)):
        local, X = space.at(moved), space.unpack(moved)
        assert isinstance(local.factored, SparseFactors) == (is_covered and not is_complex)
        np.testing.assert_allclose(space.unpack(local.gradient), -np.linalg.inv(X), atol=1e-11)
        found = local.paired(-space.pack(Z)).metric.hessian(ds)
        expected = space.pack(np.linalg.solve(X, space.unpack(ds) @ Z))
        np.testing.assert_allclose(found, expected, atol=1e-9)
        np.testing.assert_allclose(local.hessian(ds), plain.at(moved).hessian(ds), atol=1e-9)


def test_max_cut_of_an_odd_cycle():
    side = 151
    edges = np.roll(np.eye(side), 1, 0) + np.roll(np.eye(side), -1, 0)
    terms = [relaxations.pair(side, i, i) for i in range(side)]
    block = relaxations.inequality(-relaxations.laplacian(edges) / 4, terms)
    found = qdds.solve(qdds.Problem(np.ones(side), [block]), tol=1e-10)
    assert found.status == "optimal" and found.check().ok
    assert found.objective == pytest.approx(side * (1 + np.cos(np.pi / side)) / 2, rel=1e-9)


@pytest.mark.parametrize(
    ("problem", "steps"), [(relaxations.vibration(5, 6), 20), (relaxations.truss(3, 3, 8), 25)]
)
def test_trusses_agree_with_the_primal_barriers_path(problem, steps):
    found = qdds.solve(problem)
    assert found.status == "optimal" and found.check().ok and found.iterations <= steps
    assert found.objective == pytest.approx(qdds.solve(problem, 1e-6, primal=True).objective, 1e-5)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_long_chain_of_springs_needs_no_higher_precision(is_complex, capsys):
    """Its compliance is the sum of 1 / x, so the cheapest x is in proportion to 1 / sqrt(c)."""
    random, count = np.random.default_rng(0), 120
    phases = np.exp(1j * random.normal(size=count + 1)) if is_complex else np.ones(count + 1)
    springs = (np.eye(count + 1) - np.diag(np.arange(count) > 0, -1))[1:] * phases
    load = count * np.diag(np.arange(count + 1) == 0) + 0 * phases
    load[0, -1], load[-1, 0] = phases[-1], phases[-1].conj()
    block = relaxations.inequality(load, [np.outer(each.conj(), each) for each in springs])
    c = random.uniform(1, 2, count)
    solution = qdds.solve(qdds.Problem(c, [block]), tol=1e-9, verbose=True)
    log = capsys.readouterr().out
    assert solution.status == "optimal" and solution.check()
    assert solution.objective == pytest.approx(np.sqrt(c).sum() ** 2 / count, rel=1e-8)
    assert "weakest modes" in log and "stalled" not in log


@pytest.mark.parametrize("family", [relaxations.vibration, relaxations.compliance])
@pytest.mark.parametrize("width", [29, 30, 31])
def test_a_slender_truss_does_not_stall(family, width, capsys):
    solution = qdds.solve(family(width, 3), verbose=True)
    assert solution.status == "optimal" and solution.check() and solution.iterations < 50
    assert "stalled" not in capsys.readouterr().out


def test_conjugate_gradients_mend_a_rough_factor(monkeypatch):
    """Rounding can leave a Schur complement wrong by more than its least eigenvalues."""
    problem, exact = relaxations.vibration(5, 6), gram.Cholesky
    expected = qdds.solve(problem, 1e-5)

    def rough(matrix):
        return exact(matrix + 5 * np.linalg.eigvalsh(matrix)[0] * np.eye(len(matrix)))

    monkeypatch.setattr(gram, "Cholesky", rough)
    found = qdds.solve(problem, 1e-5)
    assert found.status == "optimal" and found.iterations <= expected.iterations + 1
    assert found.objective == pytest.approx(expected.objective, abs=2e-5)


@given(seeds)
@settings(max_examples=4)
def test_an_assignment_finds_its_face_before_it_stalls(seed):
    """Its bound is below the cost of every permutation."""
    problem = relaxations.assignment(5, seed)
    found, costs = qdds.solve(problem), problem.blocks[0].b.reshape(26, 26)[1:, 1:]
    assert found.status == "optimal" and found.check().ok and found.iterations <= 35
    choices = np.eye(5)[list(permutations(range(5)))].reshape(-1, 25)
    assert -found.objective <= np.vecdot(choices @ costs, choices).min() + 1e-5


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_free_ray_along_a_long_vector(is_complex, capsys):
    """It leaves the largest eigenvalue on the vector's complement."""
    random, side = np.random.default_rng(0), 110
    vector = gaussian(random, is_complex, side) * (np.arange(side) % 20 > 0)
    matrix, rest = hermitian(random, is_complex, side), null_space(vector.conj()[None])
    terms = pack(np.array([np.eye(side), np.outer(vector, vector.conj())]), is_complex)
    block = SDP(terms.T, -pack(matrix, is_complex), packed="complex" if is_complex else "real")
    found = qdds.solve(qdds.Problem([1, 0], [block]), verbose=True)
    assert "only relaxes a matrix" in capsys.readouterr().out
    assert found.status == "optimal" and found.check().ok
    assert found.objective == pytest.approx(np.linalg.eigvalsh(rest.conj().T @ matrix @ rest)[-1])


def test_the_null_space_solves_for_a_tiny_residual_alone():
    """The search for a face polishes it so, and every digit counts."""
    system = NullSpaceSystem(flatten(relaxations.max_cut(20))[0])
    (space,), p = system.form.barriers, np.random.default_rng(0).normal(size=(1, 210))
    local = space.at(space.interior())
    system.factor([local.paired(local.gradient).metric])
    _, ds, dy = system.solve(1e-12 * p, np.zeros((1, 20)), 0 * p)
    np.testing.assert_allclose(dy, ds, atol=1e-24)


def test_theta_of_an_odd_cycle():
    side = 41
    terms = [np.eye(side), *(relaxations.pair(side, i, (i + 1) % side) for i in range(side))]
    block = relaxations.inequality(-np.ones((side, side)), terms)
    found = qdds.solve(qdds.Problem(np.eye(side + 1)[0], [block]), tol=1e-10)
    assert found.status == "optimal" and found.check().ok
    assert found.objective == pytest.approx(side / (1 + 1 / np.cos(np.pi / side)), rel=1e-9)


def shuffled_blocks(random, is_complex, sides):
    order = random.permutation(sum(sides))
    return block_diag(*(hermitian(random, is_complex, side) for side in sides))[order][:, order]


@given(seeds, st.booleans(), st.lists(st.integers(1, 6), min_size=3, max_size=5), st.booleans())
def test_diagonal_blocks_are_solved_apart(seed, is_complex, sides, as_variable):
    """The least eigenvalue, from an inequality or from a state."""
    matrix = shuffled_blocks(np.random.default_rng(seed), is_complex, [*sides, 4, 4, 3, 1])
    side, field = len(matrix), "complex" if is_complex else "real"
    cost, trace = pack(matrix, is_complex), pack(np.eye(side), is_complex)
    if as_variable:
        size = packed_size(side, is_complex)
        sets = [SDP(sparse.eye_array(size), np.zeros(size), packed=field), EQ([trace], [1])]
        problem = qdds.Problem(cost, sets)
    else:
        problem = qdds.Problem([1], [SDP(-trace[:, None], cost, packed=field)], maximize=True)
    found = qdds.solve(problem)
    assert found.status == "optimal" and found.check().ok and not found.check().on_face
    assert found.objective == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-6)


def test_a_split_keeps_free_entries_and_certificates(capsys):
    matrix = shuffled_blocks(np.random.default_rng(0), False, [9, 9, 1, 1])
    i, j = np.argwhere(matrix == 0)[0]
    corner = relaxations.pair(20, i, j).toarray()
    block = relaxations.inequality(matrix + 50 * corner, [corner - np.eye(20), 3 * corner])
    found = qdds.solve(qdds.Problem([-1, 0], [block]), verbose=True)
    assert "210 rows became 92" in capsys.readouterr().out and found.check().ok
    assert found.objective == pytest.approx(-np.linalg.eigvalsh(matrix)[0], abs=1e-6)
    for cost, more, status in ((1, [], "unbounded"), (-1, [EQ([[1, 0]], [0])], "infeasible")):
        found = qdds.solve(qdds.Problem([cost, 0], [block, *more]))
        assert found.status == status and found.check().ok


@pytest.mark.parametrize(("rank", "hands_over"), [(16, False), (2, True)])
def test_deflation_agrees_with_factoring(rank, hands_over, monkeypatch):
    factor = gaussian(np.random.default_rng(1), True, 16, rank)
    rho, made = factor @ factor.conj().T / np.linalg.norm(factor) ** 2, []
    monkeypatch.setattr(choice, "_TYPICAL_STEPS", np.inf)
    factored = qdds.entropy.entanglement(rho, (4, 4))

    def system(form, rows, fallback, most_steps):
        made.append(deflated.DeflatedSystem(form, rows, fallback, 200))
        return made[-1]

    monkeypatch.setattr(choice, "_TYPICAL_STEPS", 0)
    monkeypatch.setattr(choice, "DeflatedSystem", system)
    found = qdds.entropy.entanglement(rho, (4, 4))
    assert (made[0].successor is not None) == hands_over
    assert found.upper - found.lower < 1e-6
    assert found.lower <= factored.upper and factored.lower <= found.upper
