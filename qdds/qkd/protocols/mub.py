"""Entangled qudits, measured in mutually unbiased bases."""

import math
from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import islice, product

import numpy as np

from qdds.arrays import Array, Matrix
from qdds.errors import InputError
from qdds.qkd.experiments.qudits import compact, computational_key
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import probability, whole


def mub(dim: int, bases: int, visibility: float, f: float = 1.0) -> KeyRateProblem:
    """Entangled qudits, tested in mutually unbiased bases.

    Parameters
    ----------
    dim
        The dimension of each party's system, from 2 to 32.
    bases
        The number of bases: up to 3 in any dimension, and up to dim + 1 in a prime power.
    visibility
        The weight of the maximally entangled state. The rest is white noise.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    dim = whole(dim, "dim", 2, 32)
    bases = whole(bases, "bases", 2, dim + 1)
    error = (1 - probability(visibility, "visibility")) * (1 - 1 / dim)
    constraints = [(operator, error) for operator in _error_operators(dim, bases)]
    return computational_key(dim, constraints, error, f)


@lru_cache(maxsize=2)
def _error_operators(dim: int, count: int) -> list[Matrix]:
    """Return I − Σ_j P_j ⊗ P_jᵀ for each basis."""
    operators = []
    for kets in unbiased_bases(dim, count):
        pairs = (kets[:, :, None] * kets.conj()[:, None]).reshape(dim, -1)
        operator = np.eye(dim**2) - pairs.T @ pairs.conj()
        # Restore the exact zeros, so that the operator is sparse, and real where it should be.
        parts = operator.view(float)
        parts *= abs(parts) > 1e-13
        operators.append(compact(operator))
    return operators


def unbiased_bases(dim: int, count: int) -> list[Array]:
    """Return mutually unbiased bases, a ket in each row. The computational one is first."""
    factors, rest = [], dim
    for prime in range(2, dim + 1):
        power = 0
        while rest % prime == 0:
            rest, power = rest // prime, power + 1
        if power:
            factors.append((prime, power))
    known = min(prime**power for prime, power in factors) + 1
    if count > known:
        raise InputError(f"bases must be at most {known} in dimension {dim}, but is {count}")
    families = zip(*(_prime_power_bases(*factor) for factor in factors), strict=False)
    return [reduce(np.kron, parts) for parts in islice(families, count)]


def _prime_power_bases(prime: int, power: int) -> Iterator[Array]:
    """Yield the computational basis, then the amplitudes ω^(j'Sj + l'j)/√d for each form S."""
    digits = np.array(list(product(range(prime), repeat=power)))
    yield np.eye(len(digits))
    # Modulo 2 a square is linear, so qubits take the quadratic phase in quarter turns.
    order = 4 if prime == 2 else prime
    linear = order // prime * digits @ digits.T
    for form in _symmetric_forms(prime, digits):
        turns = (np.einsum("ja,ab,jb->j", digits, form, digits) + linear) % order / order
        yield np.exp(2j * np.pi * turns) / math.sqrt(len(digits))


def _symmetric_forms(prime: int, digits: Array) -> Array:
    """Return d symmetric matrices whose differences are all invertible modulo `prime`.

    They are the Hankel matrices of all the sequences that obey one linear recurrence. Any
    recurrence with an irreducible polynomial will do, and every degree has one.
    """
    power = digits.shape[1]

    def hankel(recurrence: Array) -> Array:
        sequences = digits
        for _ in range(power - 1):
            sequences = np.column_stack([sequences, sequences[:, -power:] @ recurrence % prime])
        return sequences[:, np.add.outer(range(power), range(power))]

    candidates = map(hankel, digits)
    return next(forms for forms in candidates if np.all(np.linalg.det(forms[1:]).round() % prime))
