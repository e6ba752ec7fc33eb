"""Relative entropies with low-rank or degenerate data: their reductions, models and steps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse, stats

import qdds
from benchmarks import low_rank
from qdds.blocks import EQ, QRE, SDP
from qdds.blocks.qre import CrossEntropy, RelativeEntropy
from qdds.blocks.re import EntropyCones
from qdds.blocks.thin_model import ThinModel, split
from qdds.core.form import Form
from qdds.core.newton.range_space import Layout
from qdds.core.newton.repeats import MergedSystem
from qdds.core.presolve.repeats import without_repeats
from qdds.kernels.packing import pack
from tests.core.test_presolve import solve  # noqa: F401

# ruff: noqa: F811

seeds = st.integers(0, 10**6)


@given(seeds, st.booleans(), st.integers(1, 2), st.sampled_from([0, 1e-9, 1e-4]))
def test_the_thin_model_is_near_the_inverse_however_stiff(seed, is_complex, rank, noise):
    side, random = 16, np.random.default_rng(seed)
    basis = (stats.unitary_group if is_complex else stats.ortho_group).rvs(side, 1, random)
    eigenvalues = np.maximum(0.1 ** np.arange(side), 1e-8 * random.uniform(1, 2, side))
    factor = basis * np.sqrt(eigenvalues) @ random.normal(size=(side, rank)) / 3
    rest = noise * low_rank.random_state(side, 4 * side, seed, is_complex)
    barrier = CrossEntropy(factor @ factor.conj().T + rest, is_complex)
    barrier.split = split(barrier.constant)
    matrix = pack((basis * eigenvalues) @ basis.conj().T, is_complex)
    value = barrier.expand(barrier.matrices.at(matrix)).value
    local = barrier.at(np.r_[value + side * 1e-7, matrix])
    assert isinstance(local._inner_model, ThinModel)

    # Conjugate gradients gain digits as fast as this map is near the identity.
    root = pack((basis * eigenvalues**0.5) @ basis.conj().T, is_complex)
    whiten = barrier.matrices.at(root)
    directions = whiten.inverse_hessian(np.eye(barrier.dim - 1))
    mapped = whiten.hessian(local._inner_model.solve(local.inner_hessian(directions)))
    ratios = np.linalg.eigvals(mapped).real
    assert 0.25 < ratios.min() <= ratios.max() < 4

    rows = sparse.random_array((5, barrier.dim), density=0.05, format="csr", rng=random)
    products = rows @ local.precondition(rows.toarray()).T
    sizes = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    assert (abs(local.inverse_congruence(rows, exact=False) - products) <= 1e-6 * sizes).all()


@pytest.mark.parametrize(("rank", "noise", "is_complex"), [(1, 0, 0), (2, 1e-6, 0), (1, 0, 1)])
def test_a_correlation_of_low_rank_needs_no_factorisation(
    solve, monkeypatch, rank, noise, is_complex
):
    problem = low_rank.correlation(28 if is_complex else 40, rank, 0, noise, is_complex)
    with monkeypatch.context() as patch:
        patch.delattr(qdds.blocks.epigraph.EpigraphPoint, "_inner_factor")
        solution = qdds.solve(problem)
    assert solution.status == "optimal"
    monkeypatch.setattr(CrossEntropy, "split", None)
    assert solution.objective == pytest.approx(solve(problem)[0].objective, abs=1e-7)


@pytest.mark.parametrize(("n", "noise"), [(3, 0), (5, 0), (8, 0), (4, 1e-13), (4, 1e-9), (4, 1e-7)])
def test_the_entanglement_of_a_pure_state_is_its_marginals_entropy(solve, n, noise):
    solution, log = solve(low_rank.entanglement(n, 1, seed=n, noise=noise))
    marginal = np.einsum("ijkj", low_rank.random_state(n * n, 1, n).reshape(n, n, n, n))
    expected = stats.entropy(np.linalg.eigvalsh(marginal))
    assert solution.objective == pytest.approx(expected, abs=1e-7 + 30 * noise)
    assert noise == 1e-13 or ("symmetry" in log) == (not noise)


@pytest.mark.parametrize("fidelity", [0.3, 0.9])
def test_the_entanglement_of_an_isotropic_state(solve, monkeypatch, fidelity):
    n = 4
    ket = stats.unitary_group.rvs(n, random_state=0).ravel() / n**0.5
    pure = np.outer(ket, ket.conj())
    state = fidelity * pure + (1 - fidelity) * (np.eye(n * n) - pure) / (n * n - 1)
    monkeypatch.setattr(low_rank, "random_state", lambda *_, **__: state)
    solution, log = solve(low_rank.entanglement(n, n * n))
    expected = stats.entropy([fidelity, 1 - fidelity], [1, n - 1])
    assert solution.objective == pytest.approx(expected, abs=1e-7)
    assert "symmetry" in log


@pytest.mark.parametrize("rotated", [False, True])
def test_rate_distortion_has_one_value_in_both_forms(solve, rotated):
    solution, log = solve(low_rank.rate_distortion(4, rotated=rotated))
    assert "marginal" in log
    assert not solution.check().on_face
    reduced, _ = solve(low_rank.reduced_rate_distortion(4))
    assert solution.objective == pytest.approx(reduced.objective, abs=1e-7)


@pytest.mark.parametrize("rank", [2, 8])
@pytest.mark.parametrize("error", [0, 1e-8, 1e-2])
def test_a_second_argument_that_is_a_weighted_marginal(solve, rank, error):
    """Y is 3 I (x) tr_0 X on a part of side 6, and X / 2 on the rest, in a random basis."""
    frame = stats.unitary_group.rvs(8, random_state=0)
    support = stats.unitary_group.rvs(8, random_state=1)[:, :rank]
    states = [low_rank.random_state(rank, rank, seed) for seed in range(5)]
    firsts = support @ np.array(states) @ support.conj().T

    def second(x):
        marginal = np.kron(np.eye(2), x[:3, :3] + x[3:6, 3:6])
        return linalg.block_diag(3 * marginal, x[6:, 6:] / 2) + error * x

    seconds = np.array([second(x) for x in firsts])
    rows = np.hstack([pack(frame @ each @ frame.conj().T, True) for each in (firsts, seconds)])
    entropy = QRE(linalg.block_diag(1, rows.T), np.zeros(129), packed="complex")
    weights = np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    mixing = np.c_[np.zeros(5), np.eye(5) + 1]
    fixed = EQ(mixing, mixing[:, 1:] @ weights)
    solution, log = solve(qdds.Problem(np.eye(6)[0], [entropy, fixed]))
    x, y = np.tensordot(weights, firsts, 1), np.tensordot(weights, seconds, 1)
    own = stats.entropy(np.maximum(np.linalg.eigvalsh(x), 0))
    assert solution.objective == pytest.approx(-own - np.trace(x @ linalg.logm(y)).real, abs=1e-7)
    assert ("marginal" in log) == (not error)


def test_an_inequality_that_breaks_a_constants_symmetry_is_respected(solve):
    problem = low_rank.entanglement(3, 1)
    ceiling = pack(low_rank.random_state(9, 30, 5) * 2, True)
    below = SDP(-sparse.eye_array(81, 82, k=1), ceiling, packed="complex")
    problem = qdds.Problem(problem.c, [*problem.blocks, below])
    plain, _ = solve(problem, presolve=False)
    assert solve(problem)[0].objective == pytest.approx(plain.objective, abs=1e-7)


@given(seeds, st.floats(-1, 1))
def test_a_loose_pair_is_dual_feasible(seed, exponent):
    """Push y in a stiff direction, and seek the point of the cone that it separates worst."""
    random, barrier = np.random.default_rng(seed), RelativeEntropy(2, False)
    matrices = np.array([low_rank.random_state(2, 5, seed + at, False) for at in range(2)])
    point = barrier.matrices.pack(matrices)
    function = barrier.expand(barrier.matrices.at(point))
    local = barrier.at(np.r_[function.value + 1e-4, point])
    direction = random.normal(size=6)
    excess = local.multiplier * function.hessian(direction[None])[0]
    y = local.gradient + np.r_[0, 10**exponent * excess / (direction @ excess) ** 0.5]
    pair = local.loosely_paired(y)
    assert local.paired(y) is None
    assert pair is not None or exponent > -0.5

    def product(roots):
        inner = barrier.matrices.pack(roots.reshape(2, 2, 2) @ roots.reshape(2, 2, 2).mT)
        value = barrier.expand(barrier.matrices.at(inner)).value
        return -y @ np.r_[value, inner] / (roots @ roots)

    if pair is not None:
        assert optimize.minimize(product, np.linalg.cholesky(matrices).ravel()).fun > 0


@pytest.mark.parametrize("distortion", [0.5, 0.8])
def test_a_marginal_with_vanishing_entries_takes_few_steps(solve, distortion):
    solution, log = solve(low_rank.reduced_rate_distortion(24, distortion=distortion))
    assert "without repeated rows" in log
    assert solution.iterations <= 40
    assert not solution.check().on_face


@given(seeds)
def test_merging_repeated_rows_leaves_the_newton_system_as_it_was(seed):
    random, length, n = np.random.default_rng(seed), 70, 150
    references = random.normal(size=(2, 5, n))[:, random.integers(5, size=length)]
    A = np.vstack([np.r_[random.normal(size=(1 + length, n)), own] for own in references])
    cones = EntropyCones(np.full(2, 1 + 2 * length))
    form = Form(np.ones(n), np.r_[A, random.normal(size=(3, n))], np.zeros(len(A) + 3), [cones])
    point = np.where(cones.position == 0, -60.0, random.uniform(0.5, 2, cones.dim))
    metric = cones.at(point)
    system = MergedSystem(form, Layout(without_repeats(form)))
    system.factor([metric])
    p, d, q = (random.normal(size=(2, size)) for size in (len(form.b), n, len(form.b)))
    dx, ds, dy = system.solve(p, d, q)
    np.testing.assert_allclose(dx @ form.A.T - ds, p, atol=1e-7)
    np.testing.assert_allclose(dy @ form.A, d, atol=1e-7)
    np.testing.assert_allclose((dy - q)[:, :-3], metric.hessian(ds[:, :-3].copy()), atol=1e-7)


def test_a_cross_entropy_that_crawls_is_loosened_too(solve, monkeypatch):
    problem = low_rank.tridiagonal_correlation(100)
    solution, _ = solve(problem)
    monkeypatch.setattr(qdds.core.path, "_LEAST_LOOSENED", np.inf)
    narrow, _ = solve(problem)
    assert solution.objective == pytest.approx(narrow.objective, rel=1e-7)
    assert solution.iterations <= min(30, narrow.iterations - 1)
