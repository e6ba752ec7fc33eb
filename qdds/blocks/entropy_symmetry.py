"""A sum of entropies on a subalgebra, with each distinct block of an output as one term."""

from collections import Counter
from itertools import accumulate

import numpy as np

from qdds.arrays import Array
from qdds.kernels.algebra import Algebra, generator, normalised

Term = tuple[int, Array]
"""A signed weight, and a map's Kraus operators as a stack."""

_NEGLIGIBLE = 1e-10
"""A Kraus operator enters squared, so one this small beside the map's largest is rounding."""


_SMALL_OUTPUT = 9
"""Up to this side, an output's blocks take longer to find than they save."""


def terms_on(algebra: Algebra, terms: list[Term]) -> list[Term]:
    """Return the same sum, as a function of the algebra's blocks laid out diagonally."""
    random = generator()
    members = algebra.random_members(3, random)
    own, others, real = Counter[float](), [], algebra.is_real
    for weight, operators in terms:
        if size := _unitary_multiple(operators, algebra.tolerance / 10):
            own[size] += weight
        else:
            others.append((weight, operators))
    whole, pieces = _merged(others, members, algebra.tolerance), []
    for weight, operators in whole:
        is_real = np.isrealobj(operators) and np.isrealobj(algebra.frame)
        if operators.shape[1] <= _SMALL_OUTPUT and (is_real or not real):
            pieces.append((weight, operators))
            continue
        outputs = _output_algebra(algebra, operators, members, random)
        real &= outputs.is_real
        pieces += [(weight * len(part), part[0].conj().T @ operators) for part in outputs.parts]
    if len(pieces) > len(whole):
        pieces = _merged(pieces, members, algebra.tolerance)
    found = [(weight, _on_blocks(piece, algebra, real)) for weight, piece in pieces]
    return [term for size in own for term in _own_entropy(algebra, own[size], size)] + found


def _unitary_multiple(operators: Array, tolerance: float) -> float:
    """Return c if the map has one operator, which is c times a unitary, and otherwise 0."""
    count, rows, columns = operators.shape
    if count > 1 or rows != columns:
        return 0.0
    gram = operators[0].conj().T @ operators[0]
    mean = float(gram.trace().real) / rows
    return mean**0.5 if abs(gram - mean * np.eye(rows)).max() <= tolerance * mean else 0.0


def _own_entropy(algebra: Algebra, weight: int, size: float) -> list[Term]:
    """Return the entropy of `size`² times the matrix, whose blocks their copies share."""
    operator, ends = size * np.eye(sum(algebra.sides)), accumulate(algebra.sides)
    return [
        (weight * copies, operator[None, end - side : end] / copies**0.5)
        for (copies, side), end in zip(algebra.shapes, ends, strict=True)
        if weight
    ]


def _images(operators: Array, members: Array) -> Array:
    return (operators @ members[:, None] @ operators.conj().swapaxes(1, 2)).sum(axis=1)


def _merged(terms: list[Term], members: Array, tolerance: float) -> list[Term]:
    """Join terms whose outputs share their spectra, as when a symmetry permutes the key values."""
    if len(terms) < 2:
        return terms
    weights: list[int] = []
    maps: list[Array] = []
    spectra: list[Array] = []
    for weight, operators in terms:
        spectrum = np.linalg.eigvalsh(_images(operators, members))
        close = tolerance / 3 * abs(spectrum).max()
        for index, other in enumerate(spectra):
            if other.shape == spectrum.shape and abs(other - spectrum).max() <= close:
                weights[index] += weight
                break
        else:
            weights.append(weight)
            maps.append(operators)
            spectra.append(spectrum)
    return [term for term in zip(weights, maps, strict=True) if term[0]]


def _output_algebra(
    algebra: Algebra, operators: Array, members: Array, random: np.random.Generator
) -> Algebra:
    """Return an algebra that holds the map's outputs."""
    rows = operators.shape[1]
    outputs = normalised(_images(operators, members))
    found = Algebra.generated_by(outputs[1:], random)
    if found.distance(outputs) > algebra.tolerance:
        found = found.polished(outputs[1:])
    if found.distance(outputs) <= algebra.tolerance:
        return found
    return Algebra(np.eye(rows), [(1, rows)], outputs.dtype.kind != "c")


def _on_blocks(operators: Array, algebra: Algebra, real: bool) -> Array:
    """Return the fewest Kraus operators for a map on the blocks; real ones if its outputs are.

    Nothing joins two blocks of the matrix, so each operator can serve all of them.
    """
    output, least = operators.shape[1], _NEGLIGIBLE * abs(operators).max()
    turned = operators @ algebra.frame
    is_read = np.maximum.reduceat(abs(turned).max(axis=(0, 1)), algebra.starts) > least
    ends, stacks = list(accumulate(algebra.sides)), {}
    for index in np.flatnonzero(is_read).tolist():
        part = algebra.part(turned, index)
        many = part.reshape(-1, output * part.shape[-1]) / len(part) ** 0.5
        if real and many.dtype.kind == "c":
            many = np.concatenate([many.real, many.imag])
        if len(many) > 1:
            _, values, vectors = np.linalg.svd(many, full_matrices=False)
            many = (values[:, None] * vectors)[values > least]
        stacks[ends[index]] = many.reshape(len(many), output, part.shape[-1])
    count = max(map(len, stacks.values()), default=0)
    joined = np.zeros((count, output, ends[-1]), float if real else turned.dtype)
    for end, stack in stacks.items():
        joined[: len(stack), :, end - stack.shape[2] : end] = stack
    return joined
