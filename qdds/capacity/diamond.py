"""The diamond norm of the difference of two channels."""

import numpy as np

from qdds.arrays import Array
from qdds.capacity.limits import as_comparable
from qdds.capacity.trace_norm import Factored, ascent
from qdds.core.threads import single_threaded_blas
from qdds.model.bounds import Bounds, as_tolerance, between, computes
from qdds.quantum.channel import ChannelLike
from qdds.quantum.entropies import shannon
from qdds.quantum.operators import highest, lowest, noise_level, real_if_close, spectral
from qdds.quantum.subsystems import partial_trace

MAX_INPUT = 64
MAX_CHOI_SIDE = 32 * 33
"""Five qubits, and a flag for their erasure."""


@computes("Diamond distance", "")
def diamond_distance(a: ChannelLike, b: ChannelLike, *, tol: float = 1e-8) -> Bounds:
    """Return the diamond norm of a - b, which is not halved: it runs from 0 to 2.

    `state` is the input that tells the channels apart best, with its purification kept aside.

    Examples
    --------
    >>> import qdds
    >>> noisy = qdds.channels.pauli(0.05, 0.05, 0.05)
    >>> round(qdds.capacity.diamond_distance(qdds.channels.identity(), noisy).value, 6)
    0.3
    """
    a, b, space = as_comparable(a, b, MAX_INPUT, MAX_CHOI_SIDE)
    dims, tol = (a.input.side, a.output.side), as_tolerance(tol)
    with single_threaded_blas():
        lower, upper, reference = _maximise(real_if_close(a.choi - b.choi), dims, tol)
    method = "semidefinite program" if lower else "equal maps"
    return between(lower, upper, space.export(reference.T), method, least=0)


def _maximise(difference: Array, dims: tuple[int, int], tol: float) -> tuple[float, float, Array]:
    """Return bounds on the norm, and the state of the reference system that attains the lower."""
    values, vectors = np.linalg.eigh(difference)
    vectors = vectors.reshape(*dims, -1)

    def quick_bound(part: Array) -> float:
        rows = (vectors[..., part] * np.sqrt(np.abs(values[part]))).reshape(dims[0], -1)
        return highest(rows @ rows.conj().T)

    # Channels with few Kraus operators differ in few directions, and the rest is rounding.
    kept = np.abs(values) > noise_level(len(values)) * max(np.abs(values).max(), 1)
    scale, rest = quick_bound(kept), quick_bound(~kept)
    lower, upper, reference = 0.0, min(scale + rest, 2), np.eye(dims[0]) / dims[0]
    if scale < 1e-13:
        return lower, upper, reference
    for point in ascent(Factored(vectors[..., kept], values[kept] / scale)):
        if scale * point.lower - rest > lower:
            lower, reference = scale * point.lower - rest, point.state
        upper = min(upper, scale * point.upper + rest)
        if upper - lower <= tol * lower / 4 + 3 * rest:
            break
    return lower, upper, reference


def diamond_bound(cover: Array, difference: Array, dims: tuple[int, int]) -> float:
    """Bound the norm by 2 |tr_out Z|, for `cover` Z raised until Z >= 0 and Z >= `difference`."""
    deficit = max(0.0, -lowest(cover), -lowest(cover - difference))
    return 2 * (highest(partial_trace(cover, dims, [1])) + deficit * dims[1])


def quick_diamond_bound(difference: Array, dims: tuple[int, int]) -> float:
    """Bound the diamond norm of the map with this Choi matrix J by |tr_out abs(J)|."""
    return highest(partial_trace(spectral(difference, np.abs), dims, [1]))


def continuity(error: float, side: int) -> float:
    """Bound the change, per use, in the entropy of outputs of this side from channels so close."""
    half = min(error / 2, 1.0)
    return 2 * half * float(np.log2(side)) + (1 + half) * shannon(np.array([half, 1]) / (1 + half))
