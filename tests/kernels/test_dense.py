"""Products and eigenvectors of small matrices, beside NumPy's and mpmath's."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdds.kernels.eigen import eigh
from qdds.kernels.matrices import multiply, row_products

SEEDS = st.integers(0, 10**6)


def normal(random, is_complex, *shape):
    real, imaginary = random.standard_normal((2, *shape))
    return real + 1j * imaginary if is_complex else real


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_product_of_any_shape_writes_only_its_result(is_complex):
    random = np.random.default_rng(0)
    for rows, inner, columns in [*random.integers(0, 36, (400, 3)), (3, 300, 200)]:
        left, right = (normal(random, is_complex, *s) for s in ((rows, inner), (inner, columns)))
        padded = np.full((rows + 2, columns), np.nan, left.dtype)
        multiply(left, right, padded[1:-1])
        np.testing.assert_allclose(padded[1:-1], left @ right, rtol=0, atol=1e-12)
        assert np.isnan(padded[[0, -1]]).all()
        if not is_complex:
            found = row_products(left, right.T.copy())
            np.testing.assert_allclose(found, left @ right, rtol=0, atol=1e-12)


KINDS = {
    "full": lambda B, random: B + B.conj().T,
    "singular": lambda B, random: B[:, ::2] @ B[:, ::2].conj().T,
    "whole numbers": lambda B, random: np.round((B + B.conj().T) / 4),
    "graded": lambda B, random: (G := B * 10 ** random.uniform(-9, 0, (len(B), 1))) @ G.conj().T,
    "clustered": lambda B, random: np.eye(len(B)) + 1e-15 * (B + B.conj().T),
    "low rank": lambda B, random: np.kron(B[:2] @ B[:2].conj().T, np.ones((len(B),) * 2))[::2, ::2],
    "tridiagonal": lambda B, random: np.tril(np.triu(B + B.conj().T, -1), 1),
}


@settings(max_examples=300)
@given(SEEDS, st.sampled_from([*KINDS]), st.integers(1, 66), st.booleans(), st.integers(-250, 250))
def test_a_hermitian_matrix_is_diagonalised(seed, kind, side, is_complex, exponent):
    random = np.random.default_rng(seed)
    matrix = KINDS[kind](normal(random, is_complex, side, side), random)
    eigenvalues, rotation = eigh(matrix * 10.0**exponent)
    eigenvalues /= 10.0**exponent
    close = {"rtol": 0, "atol": 1e-14 * np.linalg.norm(matrix, 2)}
    np.testing.assert_allclose(eigenvalues, np.linalg.eigvalsh(matrix), **close)
    np.testing.assert_allclose(rotation @ matrix @ rotation.conj().T, np.diag(eigenvalues), **close)
    np.testing.assert_allclose(rotation @ rotation.conj().T, np.eye(side), atol=1e-14)


@given(SEEDS, st.booleans())
def test_a_block_keeps_its_digits_beside_a_far_larger_one(seed, is_complex):
    """At high loss, the detected part of a state is such a block."""
    random = np.random.default_rng(seed)
    matrix = np.zeros((7, 7), complex if is_complex else float)
    for rows, size in ((slice(3), 1e-20), (slice(3, 7), 1.0))[:: random.choice([1, -1])]:
        root = normal(random, is_complex, len(matrix[rows]), 9)
        matrix[rows, rows] = size * (root @ root.conj().T)
    with mpmath.workdps(50):
        exact = mpmath.eigh(mpmath.matrix(matrix.tolist()), eigvals_only=True)
    np.testing.assert_allclose(eigh(matrix)[0], [float(value) for value in exact], rtol=1e-13)


@pytest.mark.parametrize("order", [np.sort, np.flip, np.random.default_rng(0).permutation])
def test_a_graded_matrix_usually_keeps_its_digits_in_any_order(order):
    """LAPACK's does so only if the large entries come first, and otherwise keeps two or three."""
    random, errors = np.random.default_rng(0), []
    for trial in range(20):
        root = order(np.logspace(-8, 0, 8))[:, None] * normal(random, trial % 2, 8, 30)
        matrix = root @ root.conj().T
        matrix += matrix.conj().T
        with mpmath.workdps(50):
            exact = mpmath.eigh(mpmath.matrix(matrix.tolist()), eigvals_only=True)
        errors.append(abs(eigh(matrix)[0] / [float(value) for value in exact] - 1).max())
    assert np.median(errors) < 1e-12


def test_couplings_at_the_edge_of_underflow_leave_the_rotation_unitary():
    for exponent in np.arange(-170, -130, 0.25):
        matrix = np.eye(3)
        matrix[2, :2] = matrix[:2, 2] = np.array([1.1, -0.9]) * 10**exponent
        eigenvalues, rotation = eigh(matrix)
        np.testing.assert_allclose(eigenvalues, 1, rtol=2e-15)
        np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=2e-15)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [(0, 0), (2, 0), (3, 3), (3, 2)])
def test_a_matrix_that_is_not_finite_has_no_eigenvalues(bad, place):
    matrix = np.eye(4)
    matrix[place] = bad
    with pytest.raises(np.linalg.LinAlgError):
        eigh(matrix)
