"""A protocol: what Alice and Bob do, whatever Eve does and whichever analysis follows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import special

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices import measurements
from qdds.qkd.devices.algebra import factor, kron
from qdds.qkd.devices.detectors import FlagStates
from qdds.qkd.devices.faults import Receiver
from qdds.qkd.devices.signals import Relay, Signals
from qdds.qkd.experiments.apparatus import Apparatus, measurement_rows, normalised, receiver_rows
from qdds.qkd.experiments.constraints import as_constraints, non_negative
from qdds.qkd.experiments.keymap import key_map, marginal_constraints
from qdds.qkd.experiments.pairs import pair_bounds, with_flags
from qdds.qkd.experiments.sifting import KeyMap, Labels, Sifting, as_flip, as_labels, sift
from qdds.qkd.settings import inefficiency
from qdds.quantum.operators import spectral
from qdds.quantum.states import as_state


class Description:
    """The checked arguments of a `Protocol`, and the operators that follow from them."""

    def __init__(
        self,
        *,
        states: Any = None,
        probabilities: Any = None,
        alice: Any = None,
        marginal: Any = None,
        bob: Any,
        alice_announces: Labels = None,
        bob_announces: Labels = None,
        keep: Sifting | None = None,
        key: KeyMap,
        key_from: str = "alice",
        bob_chooses: Sequence[Hashable] | None = None,
        side_channel: Any = None,
        flip: float = 0,
        constraints: Sequence[Any] = (),
    ) -> None:
        self.relay = bob if isinstance(bob, Relay) else None
        self.flags = bob if isinstance(bob, FlagStates) else None
        self.receiver = bob if isinstance(bob, Receiver) else None
        self.alice_flags = alice if isinstance(alice, FlagStates) else None
        is_part = self.relay or self.flags or self.receiver
        self.bob = bob.povm if is_part else measurements.as_povm(bob, "bob")
        if self.receiver and bob_chooses is not None:
            raise InputError("bob_chooses does not apply to a bb84_receiver, which has its own")
        self.signals: Signals | None = None
        self.marginal: Array | None = None
        if states is not None and alice is None and marginal is None:
            self.signals = Signals.of(states, probabilities, side_channel)
            self.alice = self.signals.povm
            self.marginal = self.amplitudes @ self.amplitudes.conj().T
        elif alice is not None and states is None and probabilities is None:
            if self.relay or side_channel is not None:
                raise InputError("a Relay and a side_channel need Alice's states, not her POVM")
            self.alice = alice.povm if self.alice_flags else measurements.as_povm(alice, "alice")
            if marginal is not None:
                self.marginal = as_state(marginal, "marginal")
        else:
            raise InputError("give either states (and probabilities) or alice (and marginal)")
        self.shape = (len(self.alice), len(self.bob))
        self.side = self.alice.shape[1] * self.bob.shape[1]
        self.priors = self._priors()
        self.choices = self._choices(self.receiver.chooses if self.receiver else bob_chooses)
        sides = self.alice.shape[1], self.bob.shape[1]
        self.constraints = as_constraints(constraints, *sides)
        self.constraints += as_constraints(self.flags.weight_bounds if self.flags else [], *sides)
        if self.alice_flags:
            self.constraints += pair_bounds(self.alice_flags, self.flags, self.bob, self.marginal)

        if key_from not in ("alice", "bob"):
            raise InputError(f"key_from must be 'alice' or 'bob', but is {key_from!r}")
        self.key_from = key_from
        self.announcements = sift(alice_announces, bob_announces, self.shape, keep, key, key_from)
        self.flip = as_flip(flip, self.announcements)
        self.kraus, self.key_projectors = self._key_map()

    def __repr__(self) -> str:
        return "<Protocol: {} outcomes for Alice, {} for Bob>".format(*self.shape)

    def _priors(self) -> Array | None:
        """Return the probabilities of Alice's outcomes as a column, if a source fixes them."""
        if self.marginal is None:
            return None
        side, own = len(self.marginal), self.alice.shape[1]
        if side % own or self.side % side:
            raise InputError(f"marginal has side {side}, but alice's elements have side {own}")
        return measurements.measure_state(self.marginal, self.alice, np.eye(side // own)[None])

    def _choices(self, labels: Any) -> list[list[int]]:
        if self.relay is None:
            return measurements.as_choices(
                self.bob, as_labels(labels, "bob_chooses", len(self.bob))
            )
        if labels is not None:
            raise InputError("bob_chooses does not apply to a Relay: Bob's choice is his state")
        return np.arange(len(self.bob)).reshape(-1, self.relay.results).tolist()

    @property
    def senders(self) -> list[Signals]:
        """The signals of each party whose states are given."""
        return [s for s in (self.signals, self.relay.signals if self.relay else None) if s]

    @property
    def constrains_sender(self) -> bool:
        """Whether a constraint involves Alice's system, or Bob's if he sends states too."""
        if self.relay:
            return bool(self.constraints)
        own, rest = np.eye(self.alice.shape[1]), self.bob.shape[1]
        return any((kron(own, row[0][:rest, :rest]) != row[0]).any() for row in self.constraints)

    @cached_property
    def amplitudes(self) -> Array:
        """ψ[a, s], of what the senders keep and of what Eve gets. With no source, she gets all."""
        if self.senders:
            return reduce(kron, (signals.amplitudes for signals in self.senders))
        if self.marginal is None:
            return np.ones((1, 1))
        root = factor(self.marginal).conj().T
        return root / np.linalg.norm(root)

    def _key_map(self) -> tuple[Array, Array]:
        factors = []
        for _, outcomes in self.announcements:
            alice = np.array([self.alice[xs].sum(axis=0) for xs, _ in outcomes])
            bob = np.array([self.bob[ys].sum(axis=0) for _, ys in outcomes])
            if self.flip:
                alice, bob = ((1 - self.flip) * e + self.flip * e[::-1] for e in (alice, bob))
            factors.append([kron(factor(a), factor(b)) for a, b in zip(alice, bob, strict=True)])
        if not any(len(part) for parts in factors for part in parts):
            raise InputError("keep: no round that can occur is kept")
        return key_map(factors)

    @cached_property
    def apparatus(self) -> Apparatus:
        """The source and the measurements as kets, which is how a certificate states them."""
        senders = [normalised(signals.kets) for signals in self.senders]
        if self.relay:
            results = np.eye(self.relay.results)[:, None]
            bob = [kron(kets, result) for kets in senders[1] for result in results]
        else:
            bob = receiver_rows(self.bob, self.choices)
        lift = kron(self.amplitudes, np.eye(self.side // len(self.amplitudes)))
        limits = [lift.conj().T @ limit @ lift for limit in non_negative(self.constraints)]
        empty = self.signals.empty if self.signals else None
        return Apparatus(
            senders[0] if senders else measurement_rows(self.alice, 1.0),
            bob,
            None if senders else self.amplitudes,
            self.choices,
            self.announcements,
            self.flip,
            [(limit + limit.conj().T) / 2 for limit in limits if limit.any()],
            senders,
            normalised(empty) if empty else None,
            part.detectors if (part := self.receiver or self.flags) else None,
        )

    @cached_property
    def operators(self) -> Array:
        """The POVM element of each pair of outcomes, Bob's running fastest."""
        return kron(self.alice[:, None], self.bob).reshape(-1, self.side, self.side)

    @cached_property
    def known(self) -> list[tuple[Any, ...]]:
        """`source_constraints`, less those that real data make needless."""
        parts = (self.alice, self.bob, self.marginal, *(row[0] for row in self.constraints))
        return self._known(real=not any(p is not None and np.iscomplexobj(p) for p in parts))

    def _known(self, real: bool) -> list[tuple[Any, ...]]:
        if self.marginal is None:
            return [*self.constraints]
        rest = self.side // len(self.marginal)
        return [*marginal_constraints(self.marginal, rest, real), *self.constraints]

    @cached_property
    def _key_values(self) -> tuple[Array, Array, Array]:
        """For each announcement's key values: the outcomes on either side, and their fellows."""
        values = [(at, *pair) for at, a in enumerate(self.announcements) for pair in a.outcomes]
        owners, *outcomes = zip(*values, strict=True)
        alice, bob = (
            np.array([np.bincount(group, minlength=count) for group in groups], float)
            for groups, count in zip(outcomes, self.shape, strict=True)
        )
        return alice, bob, np.equal.outer(owners, owners).astype(float)

    def statistics(self, *, channel: Any = None, state: Any = None) -> Array:
        """Return the table p[x, y] that an honest `channel` or a shared `state` would give.

        The channel (Kraus operators, a Choi matrix or a superoperator) takes Alice's signal to
        Bob's system. If she has a POVM, the signal is the second half of (√marginal ⊗ I) Σ_i |ii⟩.
        """
        if (channel is None) == (state is None):
            raise InputError("give either channel or state")
        if state is not None:
            if self.signals:
                raise InputError("a protocol with signal states takes a channel, not a state")
            density = as_state(state, "state")
            density = with_flags(density, self.alice_flags or self.alice, self.flags or self.bob)
            if len(density) != self.side:
                raise InputError(f"state must have side {self.side}, but has {len(density)}")
            return measurements.measure_state(density, self.alice, self.bob)
        if self.marginal is None:
            raise InputError("channel needs a source: give states or marginal, or pass a state")
        if self.senders:
            source = reduce(lambda a, b: kron(a[:, None], b), (s.branches for s in self.senders))
        else:
            source = spectral(self.marginal, lambda values: np.sqrt(np.maximum(values, 0)))
        outputs = self.side // len(self.marginal)
        reached = self.flags.levels if self.flags else outputs
        kraus = np.eye(outputs, reached) @ measurements.as_kraus(channel, source.shape[-1], reached)
        branches = source[..., None, :, :] @ kraus.transpose(0, 2, 1)
        branches = branches.reshape(-1, self.alice.shape[1], self.bob.shape[1])
        return measurements.measure_branches(branches, self.alice, self.bob)

    def correction_cost(self, table: Array, f: float) -> float:
        """Return f Σ_c Pr(c) H(key | the other party's outcome, c). It grows with each entry."""
        alice, bob, fellows = self._key_values
        joint = alice @ table * bob if self.key_from == "alice" else bob @ table.T * alice
        if self.flip:
            joint = (1 - self.flip) * joint + self.flip * joint[np.arange(len(joint)) ^ 1]
        nats = -special.rel_entr(joint, fellows @ joint).sum()
        return inefficiency(f) * max(0.0, float(nats / np.log(2)))

    def source_constraints(self) -> list[tuple[Any, ...]]:
        """Return Alice's marginal and the devices' guarantees, for a problem written by hand."""
        return self._known(real=False)
