"""`Link`: the tables that an honest link gives a protocol of one's own."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices import clicks
from qdds.qkd.devices.measurements import as_kraus, measure_branches
from qdds.qkd.devices.recovery import Recovery
from qdds.qkd.devices.sources import Decoy, PhotonSource, Source
from qdds.qkd.experiments.counters import measurements_of
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.settings import number, probability, transmittance


class Link:
    """An honest link and the noise of Bob's detectors. It forecasts data, and limits no attack.

    Parameters
    ----------
    loss_db
        The loss in decibels, beyond any that Bob's POVM states.
    misalignment
        The angle θ of a rotation exp(−iθY) of a qubit, in radians.
    depolarization
        The probability that a photon's state is replaced by noise.
    dark_count
        The probability of a click from stray light or a dark count, for each detector and pulse.
        It adds to the `dark_counts` of `flag_states`.
    afterpulse
        The probability that a click causes another in the same detector, after the dead time.
    dead_time
        The seconds for which all detectors ignore pulses, after a click in any.
    clock_rate
        The pulses that Alice sends in a second.
    channel
        What happens to each photon first: Kraus operators, a Choi matrix or a superoperator.

    Examples
    --------
    >>> bb84 = qdds.Protocol(
    ...     states=qdds.devices.BB84_STATES, alice_announces="ZZXX", key=[0, 1, 0, 1],
    ...     bob=qdds.devices.flag_states(qdds.devices.bb84_povm(0.5)),
    ...     bob_announces=[*"ZZXX", "several", "none"],
    ... )
    >>> tables = qdds.devices.Link(loss_db=10).tables(bb84, qdds.Decoy([0.5, 0.1]))
    >>> tables[:, :, -1].sum(axis=1).round(4).tolist()
    [0.9512, 0.99]
    """

    def __init__(
        self,
        loss_db: float = 0,
        *,
        misalignment: float = 0,
        depolarization: float = 0,
        dark_count: float = 0,
        afterpulse: float = 0,
        dead_time: float = 0,
        clock_rate: float | None = None,
        channel: Any = None,
    ) -> None:
        self._kept, self._lost = transmittance(loss_db)
        self._angle = number(misalignment, "misalignment")
        self._noise = probability(depolarization, "depolarization")
        self._dark, self._channel = probability(dark_count, "dark_count"), channel
        self._recovery = Recovery.of(afterpulse, dead_time, clock_rate)

    def __repr__(self) -> str:
        return f"<Link: transmittance {self._kept:.6g}>"

    def tables(self, protocol: Protocol, decoy: Source | None = None) -> Array:
        """Return p[k, x, y] at each intensity of `decoy`, for `Protocol.problem`.

        With no `decoy`, return the one table p[x, y] of single photons. Dead time and afterpulses
        follow from the mean rate of clicks, and so from `decoy.probabilities`.
        """
        if not isinstance(protocol, Protocol):
            raise InputError(f"protocol must be a qdds.Protocol, not a {type(protocol).__name__}")
        if protocol.signals is None or protocol.relay:
            raise InputError("a Link goes from Alice's states to Bob's detectors, with no Relay")
        if source := protocol._source(decoy):
            return self._tables(protocol, source, source.probabilities)
        return self._tables(protocol, None, np.ones(1))[0]

    def _tables(self, protocol: Protocol, source: Source | None, sent: Array) -> Array:
        assert protocol.signals and protocol.priors is not None
        signal = protocol.signals.branches
        measurements = measurements_of(protocol, signal.shape[-1])
        kraus = self._kraus(signal.shape[-1], measurements[0].fates.shape[-1])
        branches = (signal[:, None] @ kraus.mT).reshape(-1, signal.shape[1], kraus.shape[1])
        joint = [measure_branches(branches, protocol.alice, own.fates) for own in measurements]
        fates = np.stack(joint, axis=1) / np.maximum(protocol.priors, 1e-300)[..., None]

        # The axes are the intensity, Alice's state, Bob's choice and the pattern.
        patterns = self._patterns(source, fates)
        weights = protocol.priors * [own.share for own in measurements]
        stated = protocol.flags.optics.dark if protocol.flags else np.zeros(fates.shape[2] - 1)
        dark = stated + (1 - stated) * self._dark
        often = sent.reshape(len(sent), -1, 1) * weights
        steady = clicks.steady_state(patterns, often, dark, self._recovery)
        seen = clicks.recorded(patterns, steady) * weights[..., None]
        return np.tensordot(seen, [own.outcomes for own in measurements], 2)

    def problem(
        self, protocol: Protocol, f: float = 1.0, *, decoy: Source | None = None, **options: Any
    ) -> Experiment:
        """Return `protocol.problem` of the `tables`, with results in bits a second too.

        An asymptotic run sends little but the first intensity, which then sets the rate of clicks.
        """
        tables = self.tables(protocol, decoy)
        posed = protocol.problem(tables, f, decoy=decoy, **options)
        if self._recovery and (source := posed.source):
            first = self._tables(protocol, source, np.eye(source.shape[0])[0])
            posed = replace(posed, asymptotic=replace(posed, tables=first))
        return replace(posed, **self._recovery.fields)

    def _kraus(self, inputs: int, side: int) -> Array:
        """Return the channel, the rotation and the noise together."""
        if self._channel is None and inputs != side:
            raise InputError(
                f"Alice's states have dimension {inputs}, but a photon at Bob has {side}; give "
                "the Link a channel between them"
            )
        kraus = (
            np.eye(side)[None] if self._channel is None else as_kraus(self._channel, inputs, side)
        )
        if self._angle:
            if side != 2:
                raise InputError(f"misalignment turns a qubit; for {side} levels, give a channel")
            cos, sin = math.cos(self._angle), math.sin(self._angle)
            kraus = np.array([[cos, -sin], [sin, cos]]) @ kraus
        if not self._noise:
            return kraus
        noise = np.eye(side * inputs).reshape(-1, side, inputs) * (self._noise / side) ** 0.5
        return np.concatenate([(1 - self._noise) ** 0.5 * kraus, noise])

    def _patterns(self, source: Source | None, fates: Array) -> Array:
        """Return those of the light alone, given what befalls a photon that arrives."""
        arrivals, lost = self._kept * fates[..., :-1], self._lost + self._kept * fates[..., -1]
        if isinstance(source, Decoy):
            means = source.intensities.reshape(len(source.intensities), -1, 1, 1)
            return clicks.of_laser(means * arrivals)
        numbers = source.given if isinstance(source, PhotonSource) else np.array([[0.0, 1.0]])
        return clicks.of_photons(numbers[:, None, None], arrivals, lost)
