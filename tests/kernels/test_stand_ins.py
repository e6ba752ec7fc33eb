"""On an empty cache, NumPy stands in for some kernels. Each stand-in does what its kernel does."""

import copy
import importlib
import pkgutil

import numpy as np
import pytest

import qdds.kernels
from qdds.kernels.compiled.small import banded
from qdds.kernels.entries import unsigned
from qdds.kernels.ldl import eliminate

KERNELS = {
    f"{module.name.rpartition('.')[2]}.{name}": kernel
    for module in pkgutil.walk_packages(qdds.kernels.__path__, "qdds.kernels.")
    for name, kernel in vars(importlib.import_module(module.name)).items()
    if hasattr(source := getattr(kernel, "py_func", None), "twin")
    and source.__module__ == module.name
}


class Draw:
    """Random arguments. `real` ones are always real, and `any` ones may be complex."""

    def __init__(self, seed, is_complex):
        self.random, self.is_complex = np.random.default_rng(seed), is_complex

    def real(self, *shape):
        return self.random.standard_normal(shape) * (self.random.random(shape) < 0.7)

    def any(self, *shape):
        return self.real(*shape) + 1j * self.real(*shape) if self.is_complex else self.real(*shape)

    def indices(self, below, count):
        return self.random.integers(0, below, count).astype(np.uint32)

    def factors(self, side):
        """Unit triangles with a few entries, column by column; pivots; and two permutations."""
        masks = np.triu(self.random.random((2, side, side)) < 3 / side, 1)
        lower, upper = (unsigned(*mask.nonzero()[::-1]) for mask in (masks[0], masks[1].T))
        triangles = ((*own, self.real(len(own[0])) / 4) for own in (lower, upper))
        orders = (self.random.permutation(side).astype(np.uint32) for _ in range(2))
        return (*triangles, 1 + self.random.random(side), *orders)

    def quasidefinite(self, side):
        """The plan of a factorisation, and the entries of a matrix with a dominant diagonal."""
        rows, columns = np.triu((self.random.random((side, side)) < 0.2) + np.eye(side)).nonzero()
        signs = self.random.choice([-1.0, 1.0], side)
        entries = np.where(rows == columns, side * signs[rows], self.real(len(rows)) / 4)
        return eliminate(rows, columns, signs, self.random.permutation(side)), entries


ARGUMENTS = {
    "eigen.eigh": lambda d, m, n: (np.tril(d.any(n, n), -1) + np.diag(d.random.normal(size=n)),),
    "entries.nonzero_entries": lambda d, m, n: (d.real(m, n),),
    "entries.add_product": lambda d, m, n: (
        *(d.indices(m, 30), d.indices(n, 30), d.real(30)),
        *(d.real(n), d.real(m)),
    ),
    "entries._tally": lambda d, m, n: (d.indices(m, n - 1), d.real(n - 1), m),
    "ldl._grouped": lambda d, m, n: (d.indices(m, n - 1), m),
    "ldl.factorise": lambda d, m, n: d.quasidefinite(n),
    "logarithm.first_derivative": lambda d, m, n: (d.real(n, n), d.any(n, n)),
    "logarithm._by_rows": lambda d, m, n: (d.real(n), d.any(n, n)),
    "logarithm._mixed": lambda d, m, n: (d.any(n, n), 0.3, -1.7),
    "logarithm._add_outer": lambda d, m, n: (d.any(n, n), 0.3, d.real(n), d.any(n, n)),
    "matrices.adjoint": lambda d, m, n: (d.any(m, n),),
    "matrices.product": lambda d, m, n: (d.any(m, n), d.any(n, m + 1)),
    "matrices.multiply": lambda d, m, n: (d.any(m, n), d.any(n, m + 1), d.any(m, m + 1)),
    "matrices.row_products": lambda d, m, n: (d.real(m, n), d.real(m + 1, n)),
    "matrices.add_to": lambda d, m, n: (d.any(m, n), 0.3, d.any(m, n)),
    "path.largest": lambda d, m, n: (d.real(n - 1) * (np.nan if m == 4 else 1),),
    "refinement._inner": lambda d, m, n: (d.real(n), d.real(n), d.real(n)),
    "refinement._substitute": lambda d, m, n: (d.factors(11 * n), d.real(11 * n)),
    "refinement._weigh": lambda d, m, n: (
        *(d.real(m), 0.5, d.indices(n, n - 1)),
        *(1e16 * d.real(n - 1), d.real(n)),
    ),
    "small._add_image": lambda d, m, n: (d.real(m), 0.3, banded(d.real(m + 2, n)), d.real(n)),
    "small._add_rows": lambda d, m, n: (d.real(n), 0.3, banded(d.real(m + 2, n)), d.real(m)),
    "vectors.dot": lambda d, m, n: (d.real(n + m - 1), d.real(n)),
    "vectors.add": lambda d, m, n: (d.real(n + m - 1), 0.3, d.real(n)),
    "vectors.is_zero": lambda d, m, n: (d.real(n) * (m > 2),),
}


def assert_same(found, expected):
    if isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif expected is not None:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12, strict=True)
        assert np.asarray(found).flags.c_contiguous


@pytest.mark.parametrize("name", sorted(KERNELS.keys() | ARGUMENTS.keys()))
def test_a_stand_in_returns_and_writes_what_its_kernel_does(name):
    kernel = KERNELS[name]
    for seed, (m, n) in enumerate(2 * [(1, 1), (2, 5), (4, 3), (17, 21), (9, 70)]):
        arguments = ARGUMENTS[name](Draw(seed, is_complex=seed >= 5), m, n)
        copies = copy.deepcopy(arguments)
        found, expected = kernel.py_func.twin(*copies), kernel(*arguments)
        if name == "eigen.eigh":  # Each eigenvector has a free phase, so compare the matrices.
            found, expected = ((w, U.conj().T * w @ U) for w, U in (found, expected))
        assert_same(found, expected)
        assert_same(copies, arguments)
