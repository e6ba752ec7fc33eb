"""The key rate of four coherent states under a photon cutoff, by way of their rotation."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.core.threads import single_threaded_blas
from qdds.errors import InputError
from qdds.progress import progress
from qdds.qkd.cv.bound import EPSILON, Bounds
from qdds.qkd.cv.heterodyne import MAX_AMPLITUDE, Constellation, Heterodyne
from qdds.qkd.cv.programme import CyclicProgramme, marginal_of, overlaps_of
from qdds.qkd.cv.search import bound_programme
from qdds.qkd.operators.search import bound_rate
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.certificate import Certificate, as_entry
from qdds.qkd.result import KeyRate

MAX_CUTOFF = 100

_WIDTH = 50
_STEP = 2
_SETTLED, _NO_RATE = 1e-5, 1e-8
"""A rate has settled if a step takes no more than this share of it, and these bits."""


class CutoffProblem(KeyRateProblem):
    """A `KeyRateProblem` that also knows the amplitudes sent and received, and the noise photons.

    Its operators are the whole problem. They are solved as they stand if they were edited, or if
    the symmetric programme gives no close bounds.
    """

    lacks = "its outcomes are continuous, and only their moments are used"

    def __init__(self, *problem: Any, sent: float, received: float, noise: float) -> None:
        super().__init__(*problem)
        self._channel = sent, received, noise
        self._posed = [np.copy(array) for array in self._data()]

    def _data(self) -> list[Any]:
        plain = self.weight == 1 and self.total_deviation is None
        keys = self.key_projectors.diagonal(axis1=1, axis2=2)
        return [self.kraus, keys, self.operators, self.low, self.high, plain]

    def bound(self, tol: float, method: str) -> KeyRate:
        """Bound the rate, for settings that are already checked."""
        if method == "entropy" and all(map(np.array_equal, self._posed, self._data())):
            programme = _programme(*self._channel, self.kraus.shape[2] // 4 - 1)
            bounds = bound_programme(programme, tol, self.leak)
            entropy = bounds.lower / math.log(2) * (1 - 2 * EPSILON)
            most, rounding = bounds.upper / math.log(2), 4 * EPSILON * (entropy + self.leak)
            size = min(entropy, max(abs(entropy - self.leak), 1e-2 * entropy))
            if most - entropy <= _WIDTH * tol * size:
                lower, upper = entropy - self.leak - rounding, most - self.leak + rounding
                certify = partial(_certificate, programme, bounds, entropy, self.leak, lower)
                state = _in_fock_basis(bounds.state)
                return KeyRate(lower, upper, self.leak, state, bounds.iterations, certify)
        return bound_rate(self, tol, method)


@progress("choosing a cutoff")
def settled_cutoff(sent: float, received: float, noise: float, leak: float, start: int) -> int:
    """Return the first cutoff from `start` at which the rate has stopped falling."""
    before = math.inf
    for cutoff in range(start, MAX_CUTOFF + 1, _STEP) if sent <= MAX_AMPLITUDE else ():
        with single_threaded_blas():
            bounds = bound_programme(_programme(sent, received, noise, cutoff), _SETTLED / 50, leak)
        least, most = bounds.lower / math.log(2), bounds.upper / math.log(2)
        if most < math.inf and before - most <= _SETTLED * abs(least - leak) + _NO_RATE:
            return cutoff
        before = least if most < math.inf else math.inf
    raise InputError(
        f"amplitude: the rate does not settle by a cutoff of {MAX_CUTOFF} photons; lower the "
        "amplitude or the noise, or use dmcv_no_cutoff"
    )


def _programme(sent: float, received: float, noise: float, cutoff: int) -> CyclicProgramme:
    """Average the four signals' moments, as those of the noise d = a - beta."""
    d = np.diag(np.sqrt(np.arange(1.0, cutoff + 1)), 1) - received * np.eye(cutoff + 1)
    return CyclicProgramme.of(
        Heterodyne.of(1, 0).regions(Constellation.named("psk4", 1), 0, cutoff)[None],
        overlaps_of(np.zeros(1), cutoff, 4),
        marginal_of(np.array([sent]), np.ones(1), 4),
        np.array([d.T @ d, d + d.T, d @ d + (d @ d).T]),
        np.array([noise, 0, 0]),
        True,
        0.0,
    )


def _in_fock_basis(blocks: Array) -> Array:
    """Return the state on the vectors |x>|n>, from its blocks."""
    side = blocks.shape[1]
    x, n, k, m = np.ogrid[:4, :side, :4, :side]
    phases = np.array([1, 1j, -1, -1j])[x * (n - k) % 4]
    basis = (phases * (n == m) / 2).reshape(4 * side, -1)
    return basis @ linalg.block_diag(*blocks) @ basis.conj().T


def _certificate(
    programme: CyclicProgramme, bounds: Bounds, entropy: float, leak: float, rate: float
) -> Certificate:
    rows = zip(programme.operators, programme.values.tolist(), strict=True)
    problem = programme.entry() | {
        "constraints": [{"operator": as_entry(row), "value": value} for row, value in rows],
        "moments": [],
        "leak": leak,
    }
    claim = {"entropy": entropy, "rate": rate}
    return Certificate(files.document(files.CYCLIC, claim, problem, bounds.proof()))
