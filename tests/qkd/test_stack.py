"""Sparse operators give what the same operators give as whole matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qdds
from qdds.core.storage import in_columns
from qdds.kernels.packing import pack, packed_size
from qdds.qkd import stack as stacks
from qdds.qkd.stack import Stack


def few_entries(random, count, side, is_complex):
    used = random.random((side, side)) < 0.05
    real, imaginary = random.normal(size=(2, count, side, side)) * used
    halves = real + 1j * imaginary if is_complex else real
    return halves + halves.conj().swapaxes(1, 2)


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_a_sparse_stack_acts_as_its_matrices(seed, is_complex, is_thin):
    random, side = np.random.default_rng(seed), 16
    matrices = few_entries(random, 4, side, is_complex)
    stack = Stack.gathered(map(sparse.csr_array, matrices), side)
    factor, y = random.normal(size=(side, side, 2)) @ [1, 1j * is_complex], random.normal(size=4)
    factor = factor if is_complex else factor.real
    basis = np.diag(factor[0])[:, :9] if is_thin else factor[:, :9]
    packed = np.zeros((4, packed_size(side, is_complex)))
    packed[:, stack.packed_places] = stack.packed()
    images = matrices @ factor
    for found, expected in [
        (stack.whole(), matrices),
        (stack.adjoint().whole(), matrices),
        (stack.after_identity().whole(), [np.eye(side), *matrices]),
        (stack.combined(y), np.tensordot(y, matrices, 1)),
        (stack.values(factor), images.trace(axis1=1, axis2=2).real),
        (stack.diagonals(), matrices.diagonal(axis1=1, axis2=2)),
        (stack.norms(), abs(matrices).sum(axis=2).max(axis=1)),
        (stack.spectra(), np.linalg.eigvalsh(matrices)),
        (stack.congruence(basis).whole(), basis.conj().T @ matrices @ basis),
        (stack.gram(factor), np.einsum("iab,jab->ij", images, images.conj()).real),
        (stack.flattened(stack.floats), matrices.reshape(4, -1).view(float)),
        (packed, pack(matrices, is_complex)),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-11)


def test_wide_rows_stay_sparse():
    matrix = in_columns(np.array([[1.0, 0], [2, 3]]), np.array([7, 2]), 10**6)
    assert matrix.nnz == 3
    assert matrix[[0, 1, 1], [7, 7, 2]].tolist() == [1, 2, 3]


@pytest.mark.parametrize("visibility", [0.9, 1.0])
@pytest.mark.parametrize("name, sizes", [("overlap", (5,)), ("mub", (5, 3)), ("mub", (7, 8))])
def test_a_rate_is_the_same_from_sparse_operators(monkeypatch, name, sizes, visibility):
    build = getattr(qdds.protocols, name)
    whole = qdds.key_rate(build(*sizes, visibility))
    for module in (stacks, qdds.qkd.problem):
        monkeypatch.setattr(module, "LARGE", 100)
    monkeypatch.setattr(stacks, "_FULL", 0.5)
    monkeypatch.setattr(qdds.qkd.experiments.qudits, "_SMALL_SIDE", 4)
    problem = build(*sizes, visibility)
    assert problem.stack("operators").entries.shape[1] < sizes[0] ** 4
    result = qdds.key_rate(problem)
    assert result.lower == pytest.approx(whole.lower, abs=1e-6)
    assert result.upper == pytest.approx(whole.lower, abs=1e-6)
    assert sizes[0] > 5 or qdds.verify(result.certificate)


def test_sparse_operators_that_were_edited_are_solved_as_they_stand():
    problem = qdds.protocols.mub(16, 5, 0.9)
    assert problem.stack("operators").nbytes < 16**4 * 8 * 5 / 4
    problem.operators[2:] = problem.operators[1]
    fewer = qdds.key_rate(qdds.protocols.mub(16, 2, 0.9))
    assert qdds.key_rate(problem).lower == pytest.approx(fewer.lower, abs=1e-6)


def test_a_sparse_operator_that_is_not_hermitian_is_named():
    side = 400
    operators = [sparse.eye_array(side), sparse.eye_array(side, k=1)]
    with pytest.raises(qdds.InputError, match=r"constraints\[1\] is not Hermitian"):
        qdds.KeyRateProblem([np.eye(side)], [np.eye(side)], [(each, 1.0) for each in operators])
