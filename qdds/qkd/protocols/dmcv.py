"""Discrete-modulated continuous-variable QKD: four coherent states, and heterodyne detection."""

import math
import warnings
from functools import lru_cache, partial

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.qkd.cv.cutoff import MAX_CUTOFF, CutoffProblem, settled_cutoff
from qdds.qkd.cv.heterodyne import MAX_AMPLITUDE
from qdds.qkd.devices.algebra import factor, kron
from qdds.qkd.experiments.keymap import key_map, marginal_constraints
from qdds.qkd.experiments.qudits import error_entropy
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, number, whole

_PHASES = np.array([1, 1j, -1, -1j])
_TURNS = np.subtract.outer(range(4), range(4)) % 4
_HIDDEN_NOISE = 0.01
"""The share of the excess noise that the cutoff may use up without a warning."""


def dmcv(
    distance_km: float,
    excess_noise: float,
    amplitude: float,
    cutoff: int | None = None,
    f: float = 1.0,
) -> KeyRateProblem:
    """Four coherent states with heterodyne detection and reverse reconciliation.

    The cutoff is an assumption. `dmcv_no_cutoff` needs none.

    Parameters
    ----------
    distance_km
        The length of the fibre, which loses 0.2 dB a kilometre.
    excess_noise
        The excess noise at the channel's input, in shot-noise units.
    amplitude
        The amplitude of the coherent states.
    cutoff
        The most photons that Bob is assumed to receive, up to 100. By default it is raised until
        the rate settles. One so low that it inflates the rate draws a warning.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    """
    eta = 10 ** (-0.02 * number(distance_km, "distance_km", 0, 1500))
    noise = eta * number(excess_noise, "excess_noise", 0)
    alpha = number(amplitude, "amplitude", 0, 100)
    cutoff = None if cutoff is None else whole(cutoff, "cutoff", 1, MAX_CUTOFF)
    # Bob's quadrant is two independent bits, each wrong with this probability.
    error = math.erfc(alpha * math.sqrt(eta / (2 + noise))) / 2
    leak = inefficiency(f) * 2 * error_entropy(error)

    if not noise:
        # Bob's states are pure, so ρ lives on the four vectors |x⟩|β_x⟩. There Alice's marginal
        # fixes it, and each quadrant's operator is diagonal.
        quadrants = np.array([(1 - error) ** 2, error * (1 - error), error**2, error * (1 - error)])
        kraus, projectors = key_map([[np.diag(row) for row in np.sqrt(quadrants[_TURNS])]])
        constraints = marginal_constraints(_gram((1 - eta) * alpha**2) / 4, 1, real=False)
        return KeyRateProblem(kraus, projectors, constraints, leak)

    least = _least_cutoff(eta * alpha**2, noise / 2)
    if cutoff is None:
        cutoff = settled_cutoff(alpha, math.sqrt(eta) * alpha, noise / 2, leak, least + 3)
    elif cutoff < least:
        advice = f"use at least {least}" if least <= MAX_CUTOFF else "lower the amplitude"
        warnings.warn(
            f"cutoff={cutoff} is too low for this amplitude and noise, so the rate can exceed "
            f"that of the real channel; {advice}",
            stacklevel=2,
        )
    kraus, projectors, observables = _operators(cutoff)
    beta = math.sqrt(eta) * alpha * _PHASES
    root = math.sqrt(2)
    moments = [root * beta.real, root * beta.imag, abs(beta) ** 2 + noise / 2, 2 * (beta**2).real]
    constraints = marginal_constraints(_gram(alpha**2) / 4, cutoff + 1, real=False)
    constraints += zip(observables, np.transpose(moments).ravel() / 4, strict=True)
    channel = {"sent": alpha, "received": beta[0].real, "noise": noise / 2}
    kind = partial(CutoffProblem, **channel) if alpha <= MAX_AMPLITUDE else KeyRateProblem
    return kind(kraus, projectors, constraints, leak)


def _least_cutoff(signal: float, noise: float) -> int:
    """Return the cutoff below which Eve's noise is hidden, given the photons that reach Bob.

    A truncated coherent state is no longer an eigenstate of a. It uses up about n·P(n) of the
    noise photons, at the first n that is cut, and Eve gets only the rest.
    """
    cut = np.arange(2, MAX_CUTOFF + 2)
    log_used = special.xlogy(cut, signal) - signal - special.gammaln(cut)
    enough = cut[(log_used <= np.log(_HIDDEN_NOISE * noise + 1e-300)) & (cut > signal)] - 1
    return int(enough.min(initial=MAX_CUTOFF + 1))


def _gram(photons: float) -> Array:
    """Return the overlaps ⟨φ_y|φ_x⟩ of the four coherent states of that mean photon number."""
    return np.exp(-photons * (1 - _PHASES[_TURNS]))


@lru_cache(maxsize=2)
def _operators(cutoff: int) -> tuple[Array, Array, Array]:
    """Return G, Z, and |x⟩⟨x| ⊗ O for each signal x and each of the four moments O."""
    quadrants = [kron(np.eye(4), factor(region)) for region in _regions(cutoff)]
    a = np.diag(np.sqrt(np.arange(1, cutoff + 1)), 1)
    root = math.sqrt(2)
    moments = np.array([(a + a.T) / root, 1j * (a.T - a) / root, a.T @ a, a @ a + a.T @ a.T])
    observables = kron((np.eye(4)[:, :, None] * np.eye(4))[:, None], moments)
    return *key_map([quadrants]), np.concatenate(observables)


def _regions(cutoff: int) -> list[Array]:
    """Return the POVM elements, in the Fock basis, for a heterodyne result in each quadrant."""
    n, m = np.indices((cutoff + 1, cutoff + 1))
    logs = special.gammaln((n + m) / 2 + 1) - (special.gammaln(n + 1) + special.gammaln(m + 1)) / 2
    # sinc gives sin((n − m)π/4) / (π(n − m)), and its limit on the diagonal.
    angular = np.where((n != m) & ((n - m) % 4 == 0), 0, np.sinc((n - m) / 4) / 4)
    return [_PHASES[z * (n - m) % 4] * angular * np.exp(logs) for z in range(4)]
