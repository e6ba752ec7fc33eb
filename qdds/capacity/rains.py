"""The Rains information of a channel: the greatest Rains bound of a state that it can make."""

import numpy as np

from qdds.arrays import Array
from qdds.capacity.divergence import Tangent, choi_factor
from qdds.entropy.ppt import rains
from qdds.quantum.channel import Channel
from qdds.quantum.entropies import LN2
from qdds.quantum.operators import dagger, highest, inner, real_if_close, spectral, square_root
from qdds.quantum.subsystems import partial_trace, partial_transpose

_STEPS = 10
_GAP = 1e-6
_MAX_ASCENT_SIDE = 9
"""By default a larger Choi matrix gets the tangent at the maximally entangled input alone."""


def rains_information(channel: Channel, exhaustive: bool, tol: float) -> float:
    """Bound the Rains information from above.

    The Rains bound is concave in the reference's state rho. So each step of a mirror ascent gives
    an upper bound, by the top eigenvalue of its gradient.
    """
    factor, side = choi_factor(channel), channel.input.side
    log, upper, rate, last = np.zeros((side, side)), np.inf, 1.0, None
    for _ in range(_STEPS if exhaustive or side * channel.output.side <= _MAX_ASCENT_SIDE else 1):
        root = spectral(log, lambda x: 2 ** ((x - x.max()).clip(-16) / 2))
        value, gradient = _tangent(factor, real_if_close(root / np.linalg.norm(root)), tol)
        upper = min(upper, highest(gradient))
        if upper - value <= max(_GAP, tol):
            break
        gradient = gradient - np.trace(gradient).real * np.eye(side) / side
        if last and (fall := inner(log - last[0], last[1] - gradient)) > 0:
            rate = min(inner(log - last[0], log - last[0]) / fall, 30.0)  # Barzilai and Borwein's.
        last, log = (log, gradient), log + rate * gradient
    return upper


def _tangent(factor: Array, root: Array, tol: float) -> tuple[float, Array]:
    """Return the Rains bound at rho = root^2, and G such that at every state it is below tr(G rho).

    The nearest sigma is R M R for a completely positive map M. For any other rho, M's output has a
    partial transpose whose trace norm is at most tr(rho W), and log x <= (x - 1)/ln 2.
    """
    dims, inverse = factor.shape[:2], np.linalg.inv(root)
    output = np.tensordot(root, factor, 1).reshape(-1, factor.shape[2])
    found = rains(output @ dagger(output), dims, tol=tol)
    half = square_root(found.state + 1e-12 * np.eye(len(output)))
    tangent = Tangent(factor, np.tensordot(inverse, half.reshape(*dims, -1), 1), root)
    absolute = spectral(partial_transpose(half @ dagger(half), dims, [1]), np.abs)
    W = inverse @ partial_trace(absolute, dims, [1]) @ inverse
    one = np.eye(len(root))
    return found.lower, tangent.gradient + (W - one) / LN2 + tangent.rounding() * one
