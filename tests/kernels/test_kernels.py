"""The logarithm's kernels against mpmath, and the packing of matrices."""

from itertools import permutations, product

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdds.kernels import logarithm
from qdds.kernels.eigen import eigh
from qdds.kernels.matrices import add_packed_sandwich
from qdds.kernels.packing import pack, packed_size, packed_weights, packing_matrix, unpack

SPECTRA = {
    "equal": [0.3, 0.3, 0.3],
    "an ulp apart": [1.0, 1 + 2**-52, 1 + 2**-51],
    "nearly equal": [0.5, 0.5 + 1e-9, 0.5 + 1e-5],
    "at the switch to the series": [1.0, 1.0099, 1.0101, 1.02],
    "tiny": [1e-100, 1.0000001e-100, 3e-100],
    "far apart": [1e-120, 1e-14, 1e-14, 1.0, 1e8],
    "unsorted": [2.0, 1e-3, 2.001, 0.7],
}


def divided_difference(*points):
    """log[points], by the recursive definition in 400 digits."""
    with mpmath.workdps(400):
        points = sorted(map(mpmath.mpf, points))
        order = len(points) - 1
        if order == 0:
            return mpmath.log(points[0])
        if points[0] == points[-1]:
            return (-1) ** (order + 1) / (order * points[0] ** order)
        rise = divided_difference(*points[1:]) - divided_difference(*points[:-1])
        return rise / (points[-1] - points[0])


def exact_table(eigenvalues, order):
    entries = [float(divided_difference(*at)) for at in product(eigenvalues, repeat=order + 1)]
    return np.reshape(entries, (len(eigenvalues),) * (order + 1))


def hermitian(side, is_complex, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, side, side))
    matrix = real + 1j * imaginary if is_complex else real
    return matrix + matrix.conj().T


def assert_tables_match(eigenvalues):
    first = logarithm.first_differences(eigenvalues)
    np.testing.assert_allclose(first, exact_table(eigenvalues, 1), rtol=1e-15)
    second = np.empty((len(eigenvalues),) * 3)
    for place in np.ndindex(second.shape):
        second[place] = logarithm.second_difference(eigenvalues, first, *place)
    np.testing.assert_allclose(second, exact_table(eigenvalues, 2), rtol=2e-13)


@pytest.mark.parametrize("name", SPECTRA)
def test_divided_differences(name):
    assert_tables_match(np.array(SPECTRA[name]))


@given(st.floats(-60, 10), st.floats(-17, 3), st.floats(-17, 3))
def test_divided_differences_at_any_spacing(size, first_gap, second_gap):
    assert_tables_match(10**size * np.cumprod([1, 1 + 10**first_gap, 1 + 10**second_gap]))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", SPECTRA)
def test_second_frechet_derivative(name, is_complex):
    eigenvalues = np.array(SPECTRA[name])
    direction = hermitian(len(eigenvalues), is_complex, 0)
    table = exact_table(eigenvalues, 2)
    expected = 2 * np.einsum("ikj,ik,kj->ij", table, direction, direction)
    size = np.einsum("ikj,ik,kj->ij", abs(table), abs(direction), abs(direction))
    first = logarithm.first_differences(eigenvalues)
    found = logarithm.second_derivative(eigenvalues, first, direction)
    assert np.all(abs(found - expected) <= 5e-13 * size)


def test_frechet_derivatives_are_those_of_the_matrix_logarithm():
    eigenvalues, direction = np.array([0.2, 0.2, 1.5]), hermitian(3, True, 1)
    with mpmath.workdps(60):
        step = mpmath.mpf("1e-15")
        centre, shift = mpmath.diag(eigenvalues.tolist()), step * mpmath.matrix(direction.tolist())
        below, at, above = (mpmath.logm(centre + sign * shift) for sign in (-1, 0, 1))
        slope, bend = (above - below) / (2 * step), (above - 2 * at + below) / step**2
    first = logarithm.first_differences(eigenvalues)
    found = logarithm.first_derivative(first, direction)
    np.testing.assert_allclose(found, np.array(slope.tolist(), complex), rtol=1e-13)
    found = logarithm.second_derivative(eigenvalues, first, direction)
    np.testing.assert_allclose(found, np.array(bend.tolist(), complex), rtol=1e-13)


@pytest.mark.parametrize("eigenvalues", [[0.3, 0.3, 0.3], [1e-9, 1e-4, 2.0]])
def test_third_frechet_derivative_has_the_stated_digits(eigenvalues):
    once, twice = hermitian(3, True, 2), hermitian(3, True, 3)
    table = exact_table(eigenvalues, 3)
    orders = list(permutations([once, twice, twice]))
    expected = sum(np.einsum("iklj,ik,kl,lj->ij", table, *order) for order in orders)
    size = sum(np.einsum("iklj,ik,kl,lj->ij", abs(table), *map(abs, order)) for order in orders)
    found = logarithm.third_derivative(np.array(eigenvalues), once, twice)
    assert np.all(abs(found - expected) <= 2e-6 * size)


@given(st.integers(1, 5), st.integers(1, 5), st.booleans(), st.integers(0, 99))
def test_packing(side, other, is_complex, seed):
    a, b = hermitian(side, is_complex, seed), hermitian(side, is_complex, seed + 1)
    packed = pack(a, is_complex)
    assert packed @ pack(b, is_complex) == pytest.approx(np.trace(a @ b).real)
    np.testing.assert_allclose(unpack(packed, side, is_complex), a, atol=1e-14)
    by_matrix = packing_matrix(side, is_complex) @ a.ravel(order="F")
    np.testing.assert_allclose(by_matrix, packed, atol=1e-14)
    weighted = packed * packed_weights(b.real, is_complex)
    np.testing.assert_allclose(weighted, pack(a * b.real, is_complex), atol=1e-13)
    outer = np.ascontiguousarray(hermitian(5, is_complex, seed + 2)[:other, :side])
    operator = np.zeros((packed_size(other, is_complex), len(packed)))
    add_packed_sandwich(outer, operator)
    expected = pack(outer @ a @ outer.conj().T, is_complex)
    np.testing.assert_allclose(operator @ packed, expected, atol=1e-11)


ENTRIES = st.sampled_from([0.0, 1.0, -1.0, 1 + 2e-16, 0.3, 1e-9, 1e-200, -1e200])


@given(ENTRIES, ENTRIES, ENTRIES, st.sampled_from([1.0, 1j, 0.6 - 0.8j]))
def test_a_qubit_is_diagonalised_as_lapack_would(first, second, coupling, phase):
    matrix = np.array([[first, coupling * np.conj(phase)], [coupling * phase, second]])
    eigenvalues, rotation = eigh(matrix)
    close = {"rtol": 0, "atol": 2e-15 * abs(matrix).max()}
    np.testing.assert_allclose(eigenvalues, np.linalg.eigvalsh(matrix), **close)
    np.testing.assert_allclose(rotation @ matrix @ rotation.conj().T, np.diag(eigenvalues), **close)
    np.testing.assert_allclose(rotation @ rotation.conj().T, np.eye(2), atol=1e-15)
