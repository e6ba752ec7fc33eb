"""The objective `D(G(rho) || Z(G(rho)))`, block by block, and its tangent planes."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from qdds.arrays import Array
from qdds.qkd.stack import Stack

EPSILON = float(np.finfo(float).eps)

NOTHING = 1e-100
"""An output of G with less trace than this is taken to have this much."""

_LEVER = 300


class OutputBlock(NamedTuple):
    """An orthogonal block of G's output, in a basis whose vectors each have one key value."""

    kraus: Array
    keys: Array
    """The key value of each output row, in ascending order."""

    def sectors(self) -> list[slice]:
        """Return the rows of each key value."""
        keys = self.keys.tolist()
        starts = [row for row, key in enumerate(keys) if not row or key != keys[row - 1]]
        return [slice(*ends) for ends in pairwise([*starts, len(keys)])]

    def after(self, transform: Array) -> "OutputBlock":
        """Return the block as a function of X, where `rho = transform X transform^H`."""
        return OutputBlock(self.kraus @ transform, self.keys)


class Tangent(NamedTuple):
    """The objective at a state, and a linear function below it at every state. Both in nats."""

    value: float
    """Rounded up."""
    kept: float
    """The trace of G's output."""
    gradient: Array
    """`G*(L - M)`, where `exp(M) >= Z(exp(L))`."""
    magnitude: float
    """The size of the terms that make up the gradient, which sets its rounding error."""
    logarithms: list[tuple[Array, Array]]
    """L and M for each block."""


def output_blocks(kraus: Array, projectors: Stack) -> list[OutputBlock]:
    """Split G into blocks that no Kraus operator joins, leaving out rows that none reaches."""
    if projectors.is_diagonal:
        keys = projectors.diagonals().argmax(axis=0)
        order = keys.argsort(kind="stable")
        keys, kraus = keys[order], kraus[:, order]
    else:
        labels, basis = np.linalg.eigh(projectors.combined(np.arange(len(projectors))))
        keys, kraus = labels.round().astype(int), basis.conj().T @ kraus
    reached: Array = np.asarray(kraus.any(axis=2))
    joined = reached @ reached.T
    while ((wider := joined @ joined) != joined).any():
        joined = wider
    blocks = []
    for index, members in enumerate(joined):
        if members[index] and members.argmax() == index:
            rows = reached[members].any(axis=0)
            blocks.append(OutputBlock(kraus[members][:, rows], keys[rows]))
    return blocks


def tangent(blocks: list[OutputBlock], factor: Array) -> Tangent:
    """Evaluate the objective and a lower tangent at `rho = factor factor^H`.

    By data processing, `D(G(rho) || Z(G(rho))) >= tr G(rho) (L - log Z(exp L))` for every Hermitian
    L. We take `exp L` just above G(rho), which may be singular, and raise M to cover rounding.

    Both logarithms come from a factor F of G(rho). An error E in it gives
    `(F + E)(F + E)^H <= (1 + a) F F^H + (1 + 1/a) |E|^2` for any a > 0. So M needs a relative
    margin a, and an absolute one so small that it spares all but the very least eigenvalues.
    """
    side = len(factor)
    value, magnitude, logarithms = 0.0, 0.0, []
    gradient = np.zeros((side, side))
    images = [
        (block.kraus @ factor).swapaxes(0, 1).reshape(len(block.keys), -1) for block in blocks
    ]
    traces = [float(np.vdot(image, image).real) for image in images]
    # Where G gives nothing, any small multiple of the identity will do for its output.
    least = max(EPSILON * sum(traces), NOTHING)
    for block, image, trace in zip(blocks, images, traces, strict=True):
        size, error = max(trace, least), 8 * (2 + len(image) ** 0.5) * EPSILON
        floor = size * error / _LEVER
        first, terms = _logarithm(image, floor)
        second = np.zeros_like(first)
        for rows in block.sectors():
            second[rows, rows], pinched_terms = _logarithm(image[rows], 2 * floor)
            terms -= pinched_terms
        value += terms - math.log(2) * trace + 16 * error * size
        first.flat[:: len(image) + 1] += math.log(floor)
        second.flat[:: len(image) + 1] += math.log(2 * floor) + error * _LEVER
        logarithms.append((first, second))

        difference, tall = first - second, block.kraus.reshape(-1, side)
        gradient = gradient + tall.conj().T @ (difference @ block.kraus).reshape(tall.shape)
        magnitude += ((abs(block.kraus).sum(axis=2) @ abs(difference)).ravel() @ abs(tall)).max()
    return Tangent(value, sum(traces), gradient, magnitude, logarithms)


def _logarithm(factor: Array, floor: float) -> tuple[Array, float]:
    """Return `log(I + X/floor)` for `X = factor factor^H`, and its inner product with X."""
    svd = lapack.zgesdd if factor.dtype.kind == "c" else lapack.dgesdd
    vectors, values, _, failed = svd(factor, full_matrices=False)
    if failed:
        vectors, values, _ = linalg.svd(factor, full_matrices=False, lapack_driver="gesvd")
    values *= values
    logs = np.log1p(values / floor)
    half = (vectors * (logs / 2)) @ vectors.conj().T
    return half + half.conj().T, float(values @ logs)
