"""The finite-key formula that laboratories use for decoy BB84, to compare plans with."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.links import threshold_gains
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.free import BASIS, Distribution, Intensities, free
from qdds.qkd.settings import fraction, inefficiency, transmittance
from qdds.qkd.tradeoff.finite import RunSize


class Baseline(NamedTuple):
    """A formula's rate in bits a signal. `lower` and `upper` are both its signed value."""

    rate: float
    lower: float
    upper: float


@free(intensities=Intensities(), probabilities=Distribution(), p_z=BASIS)
def lim_rate(
    loss_db: float,
    signals: float,
    *,
    intensities: Sequence[float] = (0.6, 0.2, 2e-4),
    probabilities: Sequence[float] = (0.7, 0.2, 0.1),
    p_z: float = 0.9,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
) -> Baseline:
    """Return the rate of `active_decoy_bb84` by the formula of Lim et al.

    That is Lim, Curty, Walenta, Xu and Zbinden, Phys. Rev. A 89, 022307 (2014), on the expected
    counts. It needs three intensities, the strongest above the sum of the others. The arguments
    are those of the protocol and of `plan_key`. The result is for comparison, and has no
    certificate.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.lim_rate(loss_db=20, signals=1e10, error=0.01).rate, 3)
    0.001
    """
    run, decoy = RunSize.of(signals, secrecy, correctness), Decoy(intensities, probabilities)
    order = np.argsort(decoy.intensities)[::-1]
    means, shares = decoy.intensities[order], decoy.probabilities[order]
    if len(means) != 3 or not means[0] > means[1] + means[2]:
        raise InputError("intensities must be three, the strongest above the sum of the others")
    light = transmittance(loss_db)[0] * means
    gains, errors = run.signals * shares * threshold_gains(light, dark_count, error)
    z, x = fraction(p_z, "p_z") ** 2, (1 - p_z) ** 2

    estimate = _Estimates(means, shares, run.secrecy)
    vacuum, singles = estimate.detections(z * gains)
    phase_error = estimate.phase_error(singles, estimate.detections(x * gains)[1], x * errors)
    leak = inefficiency(f) * z * gains.sum() * _entropy(errors.sum() / (gains.sum() or 1))
    length = vacuum + max(singles, 0) * (1 - _entropy(phase_error)) - leak
    length -= 6 * math.log2(21 / run.secrecy) + math.log2(2 / run.correctness)
    signed = float(length / run.signals)
    return Baseline(max(signed, 0.0), signed, signed)


class _Estimates(NamedTuple):
    """The paper's bounds, for intensities from the strongest down."""

    means: Array
    shares: Array
    secrecy: float

    def _sent(self, photons: int) -> float:
        """τ: the probability of 0 or 1 photons."""
        return float(self.shares @ (np.exp(-self.means) * self.means**photons))

    def _hoeffding(self, counts: Array) -> tuple[Array, Array]:
        deviation = math.sqrt(counts.sum() / 2 * math.log(21 / self.secrecy))
        scale = np.exp(self.means) / self.shares
        return scale * (counts - deviation), scale * (counts + deviation)

    def detections(self, counts: Array) -> tuple[float, float]:
        """Return the least numbers of detections from the vacuum and from single photons."""
        (mu1, mu2, mu3), (low, high) = self.means, self._hoeffding(counts)
        vacuum = max(0.0, (mu2 * low[2] - mu3 * high[1]) / (mu2 - mu3))
        singles = low[1] - high[2] - (mu2**2 - mu3**2) * (high[0] - vacuum) / mu1**2
        singles *= mu1 / (mu1 * (mu2 - mu3) - mu2**2 + mu3**2)
        return self._sent(0) * vacuum, self._sent(1) * singles

    def phase_error(self, keyed: float, tested: float, errors: Array) -> float:
        """Return the greatest phase error of the `keyed` single photons, up to 1/2."""
        if min(keyed, tested) <= 0:
            return 0.5
        (_, mu2, mu3), (low, high) = self.means, self._hoeffding(errors)
        seen = self._sent(1) * (high[1] - low[2]) / ((mu2 - mu3) * tested)
        if not 0 < seen < 0.5:
            return 0.5 * (seen > 0)
        size, variance = 1 / keyed + 1 / tested, seen * (1 - seen)
        confidence = max(math.log2(size / variance) + 2 * math.log2(21 / self.secrecy), 0)
        return min(seen + math.sqrt(size * variance * confidence / math.log(2)), 0.5)


def _entropy(p: float) -> float:
    return float(special.entr(p) + special.entr(1 - p)) / math.log(2)
