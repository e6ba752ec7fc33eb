"""The sparse Newton back end, against the equations that it must satisfy."""

import io
from contextlib import redirect_stdout

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import linalg, sparse

import qdds
from qdds import blocks
from qdds.core.form import flatten
from qdds.core.newton.ordering import pivot_order
from qdds.core.newton.sparse import SparseSystem, sparse_cost
from qdds.kernels.ldl import eliminate, factorise

VARIABLES = 14


def mixed_form(rng, dependent):
    def rows(count):
        A = rng.normal(size=(count, VARIABLES)) * (rng.random((count, VARIABLES)) < 0.25)
        if dependent:
            A[:, 0], A[:, 1] = A[:, 2] + A[:, 3], 0
        return A, np.zeros(count)

    E, _ = rows(3)
    if dependent:
        E = np.vstack([E, E[0] - E[1]])
    parts = [
        blocks.LP(*rows(30)),
        blocks.RE(*rows(17), [3, 3, 11]),
        blocks.SOCP(*rows(15), [2, 11]),
        blocks.TD(*rows(4), [[(1, 1), (2, 2)]], [[1, 2, 3]]),
        blocks.SDP(*rows(6), [3], packed="real"),
        blocks.EQ(E, np.zeros(len(E))),
    ]
    return flatten(qdds.Problem(np.zeros(VARIABLES), parts))[0]


def check_solves(form, system, metrics, rng):
    """Make consistent right sides from a known step, and check the step that comes back."""
    A, sets = sparse.csr_array(form.A).toarray(), form.set_rows
    H = linalg.block_diag(*(metric.hessian_matrix() for metric in metrics))
    dx, (ds, dy) = rng.normal(size=(3, A.shape[1])), rng.normal(size=(2, 3, len(A)))
    ds[:, sets:] = 0
    p, d, q = dx @ A.T - ds, dy @ A, dy.copy()
    q[:, :sets] -= ds[:, :sets] @ H
    system.factor(metrics)
    x, s, y = system.solve(p, d, q)
    size = abs(q).max()
    np.testing.assert_allclose(x @ A.T - s, p, atol=1e-10)
    np.testing.assert_allclose(y @ A, d, atol=1e-10 * size)
    np.testing.assert_allclose(y[:, :sets] - s[:, :sets] @ H, q[:, :sets], atol=1e-7 * size)
    np.testing.assert_allclose(s, ds, atol=1e-5)


@given(st.integers(0, 10**6), st.booleans())
def test_solves_every_kind_of_block_at_several_points(seed, dependent):
    rng = np.random.default_rng(seed)
    form = mixed_form(rng, dependent)
    system = SparseSystem(form)
    for _ in range(2):
        points = [each.interior() + 0.03 * rng.uniform(-1, 1, each.dim) for each in form.barriers]
        metrics = [each.at(point) for each, point in zip(form.barriers, points, strict=True)]
        check_solves(form, system, metrics, rng)


def test_a_zero_right_side_gives_a_zero_step():
    form = mixed_form(np.random.default_rng(0), dependent=True)
    system = SparseSystem(form)
    system.factor([each.at(each.interior()) for each in form.barriers])
    rows = np.zeros((1, len(form.b)))
    assert not any(part.any() for part in system.solve(rows, np.zeros((1, VARIABLES)), rows))


@pytest.mark.parametrize("kind", [blocks.LP, blocks.SOCP])
def test_cost_is_linear_for_a_chain_with_one_full_row(kind):
    def cost(n):
        chain = sparse.diags_array([np.ones(n), -np.ones(n - 1)], offsets=[0, 1])
        parts = [kind(chain, np.ones(n)), blocks.LP(np.ones((1, n)), [1])]
        return sparse_cost(flatten(qdds.Problem(np.ones(n), parts))[0])

    assert cost(4000) < 11 * cost(400)


def test_a_large_dense_hessian_is_unsuitable():
    rows = 150 * 151 // 2
    block = blocks.SDP(sparse.eye_array(rows), np.zeros(rows), [150], packed="real")
    assert sparse_cost(flatten(qdds.Problem(np.ones(rows), [block]))[0]) == np.inf


def planted(rng, kind, n=400):
    """Return a banded, degenerate problem with dependent equalities, and its optimum."""

    def band(m):
        rows = np.repeat(np.arange(m), 3)
        columns = (rows * n // m + rng.integers(-8, 8, 3 * m)) % n
        values = rng.normal(size=3 * m) * 10 ** rng.uniform(-1, 1, 3 * m)
        return sparse.csr_array((values, (rows, columns)), shape=(m, n))

    x, A, E, B = rng.normal(size=n), band(2 * n), band(n // 4), band(41)
    E = sparse.vstack([E, 2 * E[:3]])
    active = rng.random(2 * n) < rng.uniform(0.2, 0.7)
    slack, weights = rng.random(2 * n) * ~active, rng.random(2 * n).round(1) * active
    u, z = rng.random((2, 20)) + 0.1
    # A boundary point of the set, and an outward normal there.
    point, normal, *arguments = {
        blocks.SOCP: ([np.linalg.norm([u, z]), *u, *z], [-np.linalg.norm([u, z]), *u, *z]),
        blocks.RE: ([-u @ np.log(u / z), *u, *z], [1, *(np.log(u / z) + 1), *(-u / z)]),
        blocks.TD: ([-np.exp([u, z]).sum(), *u, *z], np.exp([0, *u, *z]), [[(2, 40)]], [[1] * 40]),
    }[kind]
    c = A.T @ weights + E.T @ rng.normal(size=E.shape[0]) - B.T @ normal
    parts = [blocks.LP(A, slack - A @ x), blocks.EQ(E, E @ x), kind(B, point - B @ x, *arguments)]
    return qdds.Problem(c, parts), c @ x


@pytest.mark.parametrize(("scale", "bound"), [(1e6, 1e8), (1e-4, 1), (1, 1e6)])
@pytest.mark.parametrize("seed", range(2))
def test_large_small_and_loosely_bounded_variables(seed, scale, bound):
    problem, optimum = planted(np.random.default_rng(seed), blocks.RE)
    parts = [type(each)(each.A, scale * each.b, **each.arguments) for each in problem.blocks]
    parts.append(blocks.LP(sparse.eye_array(len(problem.c)), np.full(len(problem.c), bound)))
    solution = qdds.solve(qdds.Problem(problem.c, parts))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(scale * optimum, rel=1e-6, abs=1e-7)


@example(159329, blocks.SOCP, False)  # No shift gives usable factors without pivoting.
@example(17, blocks.TD, True)  # A long step leads to a dead end.
@given(st.integers(0, 10**6), st.sampled_from([blocks.SOCP, blocks.RE, blocks.TD]), st.booleans())
def test_reaches_a_planted_optimum(seed, kind, presolve):
    problem, optimum = planted(np.random.default_rng(seed), kind)
    solution = solved_sparsely(problem, presolve)
    assert solution.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)


def test_a_full_matrix_is_unsuitable():
    block = blocks.LP(np.ones((3000, 1000)), np.ones(3000))
    assert sparse_cost(flatten(qdds.Problem(np.ones(1000), [block]))[0]) == np.inf


def solved_sparsely(problem, presolve=True):
    with redirect_stdout(io.StringIO()) as log:
        solution = qdds.solve(problem, presolve=presolve, verbose=True)
    assert "back end: sparse" in log.getvalue()
    assert solution.status == "optimal" and solution.check().ok
    return solution


@pytest.mark.parametrize("rows", [2, 11])
@pytest.mark.parametrize("seed", range(3))
def test_wide_rows_of_a_cone_cause_no_fill(seed, rows, n=500):
    """Minimise c'x over a box with |W x| <= |W best|, where c is made for the optimum `best`."""
    rng = np.random.default_rng(seed)
    W, best = rng.normal(size=(rows, n)) / n**0.5, rng.choice([-1.0, 1.0], n)
    c, eye = -W.T @ (W @ best) - best * rng.random(n), sparse.eye_array(n)
    cone = blocks.SOCP(np.vstack([0 * c, W]), np.r_[np.linalg.norm(W @ best), np.zeros(rows)])
    problem = qdds.Problem(c, [cone, blocks.LP(sparse.vstack([eye, -eye]), np.ones(2 * n))])
    assert sparse_cost(flatten(problem)[0]) < n**3 / 100
    assert solved_sparsely(problem).objective == pytest.approx(c @ best, rel=1e-7)


@given(st.integers(0, 10**6), st.integers(1, 60))
def test_the_factors_multiply_to_the_matrix(seed, side):
    rng = np.random.default_rng(seed)
    signs, order = rng.choice([-1.0, 1.0], side), rng.permutation(side)
    upper = np.triu(rng.normal(size=(side, side)) * (rng.random((side, side)) < rng.random() / 3))
    upper[np.diag_indices(side)] = 2 * side * signs
    plan = eliminate(*upper.nonzero(), signs, order)
    below, pivots = factorise(plan, upper[upper != 0])
    L = np.eye(side)
    L[plan.by_columns.indices, plan.columns] = below
    whole = upper + np.triu(upper, 1).T
    np.testing.assert_allclose(L * pivots @ L.T, whole[order][:, order], atol=1e-11)


def test_hubs_go_last_unless_that_fills_the_factor():
    def entries(upper):
        upper = sparse.csc_array(upper + sparse.eye_array(upper.shape[0]))
        order, (rows, columns) = pivot_order(upper), upper.tocoo().coords
        assert sorted(order) == list(range(upper.shape[0]))
        return len(eliminate(rows, columns, np.ones(len(order)), order).columns)

    # Each of the first 30 unknowns is joined to 200 of the others, which may form a chain.
    size, others = 6030, np.arange(30, 6030)
    stars = sparse.csc_array((np.ones(6000), ((others - 30) // 200, others)), (size, size))
    assert entries(stars) == 6000
    assert entries(stars + sparse.eye_array(size, k=1)) < 5 * size


@pytest.mark.parametrize("seed", range(3))
def test_a_long_cone_beside_many_inequalities_takes_few_steps(seed, n=500):
    """Minimise |x - a|^2 / 2 + |x|_1 over (x, u, t). The answer shrinks each entry of a by 1."""
    a, eye = 2 * np.random.default_rng(seed).normal(size=n), sparse.eye_array(n)
    squares = sparse.block_array([[None, [[2.0]]], [sparse.eye_array(n + 1, 2 * n, k=-1), None]])
    bounds = sparse.block_array([[eye, eye, np.zeros((n, 1))], [-eye, eye, None]])
    parts = [blocks.SOCPR(squares, np.r_[0, 1, -a]), blocks.LP(bounds, np.zeros(2 * n))]
    solution = solved_sparsely(qdds.Problem(np.r_[np.zeros(n), np.ones(n + 1)], parts))
    expected = np.where(abs(a) < 1, a**2 / 2, abs(a) - 0.5).sum()
    assert solution.objective == pytest.approx(expected, rel=1e-7)
    assert solution.iterations <= 18


@pytest.mark.parametrize("seed", range(3))
def test_many_exponential_cones_need_no_pivoting(seed, monkeypatch, n=600):
    """Maximise the entropy less an energy over (p, t), which gives Gibbs's distribution."""
    monkeypatch.setattr(SparseSystem, "_start_pivoting", lambda _: pytest.fail("it pivots"))
    energies, cones = np.random.default_rng(seed).uniform(0, 8, n), np.arange(n)
    entries = np.repeat([-1.0, 1.0], n), (np.r_[3 * cones, 3 * cones + 1], np.r_[n + cones, cones])
    rows = sparse.csr_array(entries, (3 * n, 2 * n))
    parts = [
        blocks.RE(rows, np.tile([0, 0, 1], n), [3] * n),
        blocks.EQ(np.repeat([1.0, 0.0], n), [1]),
    ]
    solution = solved_sparsely(qdds.Problem(np.r_[energies, np.ones(n)], parts))
    assert solution.objective == pytest.approx(-np.log(np.exp(-energies).sum()), abs=1e-7)
