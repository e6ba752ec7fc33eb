"""The squashed entanglement of a channel, bounded from above.

Split the environment in two by any isometry, as E and F. The two-way capacity is at most the
greatest (H(B|E) + H(B|F))/2 over inputs, which is concave.
"""

from functools import partial

import numpy as np

from qdds import channels, model
from qdds.arrays import Array
from qdds.capacity.inputs import Inputs
from qdds.model.bounds import Bounds
from qdds.model.expression import Image
from qdds.quantum.entropies import logarithm, surprisal
from qdds.quantum.operators import dagger, inner, real_if_close, square_root
from qdds.quantum.search import climb, random_factors

MAX_SIDE = 144
"""The greatest dimension of the output times the environment's."""

_MAX_SEARCHED_SIDE = 16


def squashed(inputs: Inputs, kraus: Array, tol: float) -> float | None:
    """Return the bound from a balanced beam splitter, or from a better split if one is found."""
    count, outputs, _ = kraus.shape
    if count == 1 or count > channels.MAX_DIM or count * outputs > MAX_SIDE:
        return None
    split = channels.pure_loss(0.5, count - 1).kraus.reshape(-1, count)
    best = _maximum(inputs, kraus, split, tol)
    starts = [split, *random_factors(count**2, [count], 2)]
    for _ in range(2 * (count * max(outputs, inputs.side) <= _MAX_SEARCHED_SIDE)):
        function = partial(_descent, kraus @ square_root(best.state))
        split = _polar(climb(function, starts, np.inf))[0]
        if -function(split)[0] > best.value - 1e-6:
            break
        best = min(best, _maximum(inputs, kraus, split, tol), key=lambda found: found.upper)
        starts = [split]
    return best.upper


def _maximum(inputs: Inputs, kraus: Array, split: Array, tol: float) -> Bounds:
    count, outputs, side = kraus.shape
    whole = np.tensordot(real_if_close(split), kraus, 1).reshape(count, count, outputs, side)
    halves = [half.reshape(count, -1, side) for half in (whole, whole.swapaxes(0, 1))]
    parts = [np.moveaxis(whole, at, 2).reshape(-1, count, side) for at in (1, 0)]

    def function(rho: model.Expression) -> model.Expression:
        one, other = (model.conditional_entropy(Image(rho, h, (count, outputs)), 0) for h in halves)
        return (one + other) / 2

    def gradient(rho: Array) -> Array:
        terms = [surprisal(h, rho) - surprisal(p, rho) for h, p in zip(halves, parts, strict=True)]
        return (terms[0] + terms[1]) / 2

    return inputs.maximum(function, gradient, tol)


def _polar(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the nearest isometry, with the singular values and the right singular vectors."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right, values, dagger(right)


def _descent(purified: Array, matrix: Array) -> tuple[float, Array]:
    """Return minus the bound at one input, and its derivative, for `matrix`'s isometry."""
    count, (split, values, right) = len(purified), _polar(matrix)
    ket = np.tensordot(split, purified, 1).reshape(count, count, *purified.shape[1:])
    slope = np.zeros_like(ket)
    for own, total in ((ket, slope), (ket.swapaxes(0, 1), slope.swapaxes(0, 1))):
        moved = own.swapaxes(1, 2)
        for rows, sign in ((count * purified.shape[1], 0.5), (count, -0.5)):
            flat = moved.reshape(rows, -1)
            term = sign * logarithm(flat @ dagger(flat)) @ flat
            total += term.reshape(moved.shape).swapaxes(1, 2)
    outer = slope.reshape(count**2, -1) @ dagger(purified.reshape(count, -1))
    # Through the polar decomposition, in the basis of its singular vectors.
    outer = outer @ right / values
    twist = dagger(split @ right) @ outer
    twist = (twist + dagger(twist)) / np.add.outer(values, values)
    return inner(ket, slope), (outer - matrix @ right @ twist) @ dagger(right)
