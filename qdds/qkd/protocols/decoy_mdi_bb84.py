"""Measurement-device-independent BB84 with two lasers."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.analyses import asymptotic, decoy
from qdds.qkd.devices.interference import bell_gains, bell_yields
from qdds.qkd.devices.signals import Relay
from qdds.qkd.devices.sources import Decoy, Source, SourcePair
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.polarization import PROJECTORS, basis_weights, key_basis
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.free import BASIS, Distribution, Intensities, Share, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, probability, switch, transmittance


class _TestedBasis(Share):
    """The default of 1 tests nothing in a finite run, so a search starts elsewhere."""

    def given(self, name: str, arguments: Mapping[str, Any]) -> float:
        return 0.5


@free(intensities=Intensities(), probabilities=Distribution(), p_z=_TestedBasis(0.1, BASIS.high))
def decoy_mdi_bb84(
    loss_db: float,
    intensities: Sequence[float] = (0.3, 0.05, 0),
    probabilities: Sequence[float] | None = None,
    p_z: float = 1.0,
    dark_count: float = 0,
    error: float = 0,
    f: float = 1.0,
    photon_cutoff: int = 10,
    exact_yields: bool = False,
) -> KeyRateProblem:
    """Measurement-device-independent BB84 with decoy states, and key from the Z basis.

    Parameters
    ----------
    loss_db
        The loss of each arm in decibels, detectors included.
    intensities
        The mean photon numbers of either party. Key is made when both send the first.
    probabilities
        How often either party sends each. By default, all but the first are sent vanishingly often.
    p_z
        The probability that each party chooses the Z basis. At 1, X is tested vanishingly often.
    dark_count
        The probability of a dark count, for each detector and pulse.
    error
        The share of the results that misalignment makes wrong.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    exact_yields
        Take the yields of pairs of single photons as known, which is the limit of endless decoys.
    """
    laser, p_z = Decoy(intensities, probabilities, photon_cutoff), key_basis(p_z)
    lasers, (kept, lost) = SourcePair(laser, laser), transmittance(loss_db)
    noise = probability(dark_count, "dark_count"), probability(error, "error")
    gains = bell_gains(kept * laser.intensities, *noise).reshape(2, 2, -1)
    share = (p_z * (1 if probabilities is None else laser.probabilities[0])) ** 2

    # Exact frequencies show as much however rarely they are sampled, so the bases are posed even.
    posed = _experiment(lasers, 0.5, gains, f)
    if switch(exact_yields, "exact_yields"):
        [single] = _tables(0.5, np.array([bell_yields(kept, lost, *noise)] * 2)[..., None])
        problem = asymptotic.with_exact_yields(posed, single, 4 * share)
    else:
        problem = decoy.problem_of(posed, _events(), 4 * share)
    if p_z < 1 and probabilities is not None:
        problem.experiment = _experiment(lasers, p_z, gains, f)
    else:
        problem.experiment = None
        problem.lacks = "its tests are a vanishing share; give probabilities, and a p_z below 1"
    return problem


def _experiment(lasers: Source, p_z: float, gains: Array, f: float) -> Experiment:
    known: dict[str, Any] = {"test_fraction": 0.0, "simulated": True, "first_makes_key": True}
    tables = _tables(p_z, gains)
    return Experiment(_protocol(p_z), tables, inefficiency(f), lasers, record=_record, **known)


@cache
def _events() -> Array:
    """Return the outcomes of a success in Z, and of a right, a wrong and any result in X."""
    kinds = np.array([_kind(x, y) for x, y in np.ndindex(4, 12)])
    events = [np.isin(kinds, own) for own in ("z", "right", "wrong", ["right", "wrong"])]
    return np.reshape(events, (-1, 4, 12))


def _tables(p_z: float, gains: Array) -> Array:
    """Return p(x, y) for gains by basis and verdict. The rest is filled in by symmetry."""
    x, state, result = np.indices((4, 4, 2))
    matched = gains[x // 2, _is_wrong(x, state, result).astype(int)]
    given = np.where((x // 2 == state // 2)[..., None], matched, gains[0].sum(axis=0) / 2)
    given = np.concatenate([given, 1 - given.sum(axis=2, keepdims=True)], axis=2)
    weights = basis_weights(p_z) / 2
    return np.einsum("xsrk,x,s->kxsr", given, weights, weights).reshape(-1, 4, 12)


def _is_wrong(x: Any, state: Any, result: Any) -> Any:
    """Both results say that the bits differ, but for Ψ⁺ in X, which says that they agree."""
    return (x == state) != ((x >= 2) & (result == 0))


@lru_cache(maxsize=64)
def _protocol(p_z: float) -> Protocol:
    weights = basis_weights(p_z) / 2
    return Protocol(
        states=PROJECTORS,
        probabilities=weights,
        bob=Relay(PROJECTORS, weights, results=3),
        alice_announces="ZZXX",
        bob_announces=[(basis, result) for basis in "ZZXX" for result in ("Psi+", "Psi-", "fail")],
        keep=[("Z", ("Z", "Psi+")), ("Z", ("Z", "Psi-"))],
        key=[0, 1, 0, 1],
    )


def _kind(x: int, y: int) -> str:
    state, result = divmod(y, 3)
    if result == 2 or x // 2 != state // 2:
        return "other"
    return "z" if x < 2 else "wrong" if _is_wrong(x, state, result) else "right"


def _record(symbol: tuple[Any, ...]) -> Hashable:
    """The arms are alike, so it does not matter who sent which intensity."""
    kind = "key" if symbol[0] == "key" else _kind(*symbol[1:3])
    return kind if kind == "other" else (kind, *sorted(symbol[3:]))
