"""Decoy-state BB84 as most laboratories run it, with an active choice of basis."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.polarization import PROJECTORS, basis_weights
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.free import BASIS, Distribution, Intensities, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import fraction, inefficiency, probability, transmittance
from qdds.qkd.tradeoff.asymptotic import JointProblem


@free(intensities=Intensities(), probabilities=Distribution(), p_z=BASIS)
def active_decoy_bb84(
    loss_db: float,
    intensities: Sequence[float] = (0.6, 0.2, 2e-4),
    probabilities: Sequence[float] = (0.7, 0.2, 0.1),
    p_z: float = 0.9,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    photon_cutoff: int = 10,
) -> KeyRateProblem:
    """Decoy-state BB84 with an active choice of basis, and key from Z at every intensity.

    Parameters
    ----------
    loss_db
        The loss in decibels, detectors included.
    intensities
        The mean photon numbers.
    probabilities
        How often each intensity is sent.
    p_z
        The probability that each party chooses the Z basis.
    dark_count
        The probability of a dark count, for each detector and pulse.
    error
        The share of the light that reaches the wrong detector.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    """
    decoy = Decoy(intensities, probabilities, photon_cutoff)
    gains, errors = simulated_gains(decoy.intensities, loss_db, dark_count, error)
    return JointProblem(
        experiment_from(decoy, p_z, gains, errors, gains, errors, f, simulated=True)
    )


def simulated_gains(
    intensities: Array, loss_db: float, dark_count: float, error: float
) -> tuple[Array, Array]:
    """Return the gains and the gains of errors of two detectors. A double click is a random bit."""
    dark, error = probability(dark_count, "dark_count"), probability(error, "error")
    arriving = np.outer([1 - error, error], intensities * transmittance(loss_db)[0])
    right, wrong = dark - (1 - dark) * np.expm1(-arriving)
    return right + wrong - right * wrong, wrong * (1 - right / 2)


def experiment_from(
    decoy: Decoy | None,
    p_z: float,
    z_gains: Array,
    z_errors: Array,
    x_gains: Array,
    x_errors: Array,
    f: float,
    **known: Any,
) -> Experiment:
    """Return the experiment with these probabilities at each intensity, given equal bases.

    A laboratory records no more, so the rest of each table is filled in by symmetry. `known` has
    further fields of the `Experiment`. With no `decoy`, the source sends single photons.
    """
    p_z = fraction(p_z, "p_z")
    given = np.zeros((len(z_gains), 4, 2, 3))
    for basis, (gains, errors) in enumerate([(z_gains, z_errors), (x_gains, x_errors)]):
        given[:, :, basis] = np.transpose([gains / 2, gains / 2, 1 - gains])[:, None]
        for bit in (0, 1):
            given[:, 2 * basis + bit, basis, [bit, 1 - bit]] = np.transpose(
                [gains - errors, errors]
            )
    tables = (given * [[p_z], [1 - p_z]]).reshape(-1, 4, 6) * basis_weights(p_z)[:, None] / 2
    return Experiment(
        _protocol(p_z), tables, inefficiency(f), decoy, record=_record, test_fraction=0.0, **known
    )


@lru_cache(maxsize=64)
def _protocol(p_z: float) -> Protocol:
    """Bob's outcomes are 0, 1 and none in Z, and then in X. His third level is the vacuum."""
    bob = np.zeros((2, 3, 3, 3))
    bob[:, :2, :2, :2], bob[:, 2, 2, 2] = PROJECTORS.reshape(2, 2, 2, 2), 1
    return Protocol(
        states=PROJECTORS,
        probabilities=basis_weights(p_z) / 2,
        bob=np.concatenate([p_z * bob[0], (1 - p_z) * bob[1]]),
        bob_chooses="ZZZXXX",
        alice_announces="ZZXX",
        bob_announces=["Z", "Z", "none", "X", "X", "none"],
        keep=[("Z", "Z")],
        key=[0, 1, 0, 1],
    )


def _record(symbol: tuple[Any, ...]) -> Hashable:
    kind, x, y, *intensity = symbol
    if x in (2, 3) and y in (3, 4):
        kind = "right" if y == x + 1 else "wrong"
    if kind != "test":
        return (kind, *intensity) if intensity else kind
    return "other"
