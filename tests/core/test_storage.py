"""A form's lists of entries agree with its matrix, however that was stored."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import qdds
from qdds.blocks import EQ, LP
from qdds.core.form import Form
from qdds.core.storage import entries_of
from qdds.kernels.entries import entangled


@given(st.integers(0, 10**6))
def test_unsorted_and_repeated_entries_survive_scipy_s_tidying(seed):
    random = np.random.default_rng(seed)
    A = sparse.csr_array((random.normal(size=40), random.integers(6, size=40), 8 * np.arange(6)))
    A.resize(5, 6)
    full, x = A.toarray(), random.normal(size=6)
    form = Form(x, A, np.zeros(5), [])
    assert np.array_equal(form.survey.row_counts, np.count_nonzero(full, axis=1))
    abs(form.A)
    np.testing.assert_allclose(form.image(x), full @ x, atol=1e-13)
    np.testing.assert_allclose(form.pulled(x[:5]), x[:5] @ full, atol=1e-13)


@pytest.mark.parametrize("seed", range(12))
def test_a_sparse_programme_in_bad_units_with_a_far_origin(seed):
    """Each change of frame makes its matrix by a sparse product, whose entries are unsorted."""
    random, n = np.random.default_rng(seed), 200
    A = np.vstack([random.normal(size=(n, n)) * (random.random((n, n)) < 0.02), np.eye(n)])
    E = random.normal(size=(40, n)) * (random.random((40, n)) < 0.02)
    b, c = random.random(2 * n), random.random(2 * n - 1) @ A[1:]
    b[0] = 1e14
    best = optimize.linprog(c, -A[1:], b[1:], E, np.zeros(40), bounds=(None, None))
    rows, columns = 10 ** random.uniform(-5, 5, 2 * n), 10 ** random.uniform(-5, 5, n)
    origin = 1e4 * random.normal(size=n)
    blocks = [
        LP(sparse.csr_array(rows[:, None] * A * columns), rows * (b - A @ origin)),
        EQ(sparse.csr_array(E * columns), E @ origin),
    ]
    solution = qdds.solve(qdds.Problem(c * columns, blocks, offset=-c @ origin))
    assert solution.status == "optimal" and solution.check()
    assert solution.objective == pytest.approx(best.fun, rel=1e-6)


@given(st.integers(0, 10**6))
def test_only_entangled_rows_can_be_dependent(seed):
    random = np.random.default_rng(seed)
    A = random.integers(1, 3, (12, 11)) * (random.random((12, 11)) < 0.2) * 1.0
    rows, columns, _ = entries_of(A)
    suspects = entangled(rows, columns, 2, *A.shape)
    assert not suspects[:2].any()
    lost = np.count_nonzero(suspects) - np.linalg.matrix_rank(A * suspects[:, None])
    assert lost == len(A[2:]) - np.linalg.matrix_rank(A[2:])
