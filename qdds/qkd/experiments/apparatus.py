"""A protocol's source and measurements as kets, and what they make of Eve's channel.

Eve's unknown is the Choi matrix J of her channel, on its input ⊗ its output, so the source's
constraint is always that tracing out the output leaves the identity. That has an interior even if
the signals are dependent or the marginal is singular. With no source, the input has one level.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import factor, kron
from qdds.qkd.devices.faults import Detectors
from qdds.qkd.experiments.sifting import Announcement
from qdds.qkd.proofs.certificate import as_entry


@dataclass(frozen=True, eq=False)
class Apparatus:
    """Outcomes (x, y) have the probability tr R J R†, for R = (alice[x] ⊗ bob[y]) (source ⊗ I)."""

    alice: list[Array]
    bob: list[Array]
    source: Array | None
    """C with C C† the fixed marginal; or None if `alice` holds the signals that she sends."""
    choices: list[list[int]]
    announcements: list[Announcement]
    flip: float
    limits: list[Array]
    """Operators C with tr C J ≥ 0, which the devices guarantee."""
    senders: list[list[Array]]
    """The kets of each party whose states are given: nobody, Alice, or she and Bob."""
    empty: list[Array] | None
    """What Alice's pulses carry when they have no photon, if they carry anything."""
    detectors: Detectors | None = None
    """What Bob's POVM stands for, if that is known."""

    @property
    def inputs(self) -> int:
        """The side of the channel's input."""
        if self.source is None:
            return math.prod(kets[0].shape[1] for kets in self.senders)
        return self.source.shape[1]

    @property
    def outputs(self) -> int:
        """The side of the channel's output."""
        return int(self._rows[0].shape[1] // self.inputs)

    @cached_property
    def priors(self) -> Array:
        """The probability of each of Alice's outcomes, if there is a source."""
        traces = self.operators.trace(axis1=1, axis2=2).real.reshape(len(self.alice), -1)
        return traces.sum(axis=1) / traces.sum()

    @cached_property
    def shares(self) -> list[float]:
        """The probability of each of Bob's choices."""
        sizes = [np.vdot(rows, rows).real for rows in self.bob]
        return [float(sum(sizes[y] for y in choice) / sum(sizes)) for choice in self.choices]

    @cached_property
    def vacuum(self) -> Apparatus:
        """The same with empty pulses, which are all in one state but for a side channel."""
        alice = self.empty or [np.full((1, 1), prior**0.5) for prior in self.priors]
        return replace(self, alice=alice, source=None, limits=[], senders=[alice], empty=None)

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        """The rows of every R, and the x and the y of each."""
        rows = kron(np.concatenate(self.alice), np.concatenate(self.bob))
        if self.source is not None:
            rows = rows @ kron(self.source, np.eye(rows.shape[1] // len(self.source)))
        xs, ys = (np.repeat(range(len(a)), list(map(len, a))) for a in (self.alice, self.bob))
        return rows, np.repeat(xs, len(ys)), np.tile(ys, len(xs))

    @cached_property
    def operators(self) -> Array:
        """R†R for each pair of outcomes, Bob's running fastest."""
        rows, xs, ys = self._rows
        side = rows.shape[1]
        operators = np.zeros((len(self.alice) * len(self.bob), side, side), rows.dtype)
        np.add.at(operators, xs * len(self.bob) + ys, rows.conj()[:, :, None] * rows[:, None])
        return operators

    @cached_property
    def key_maps(self) -> list[list[Array]]:
        """`weighted_key_maps`, for pulses that are equally common with every state."""
        return self.weighted_key_maps(np.ones(len(self.alice)))

    def weighted_key_maps(self, weights: Array) -> list[list[Array]]:
        """For each announcement and key value, the rows of its R's, in the order of the kets.

        Each of Alice's states has one of the `weights`, on the last axis. A flipped bit has the
        rows of both values, its own first, each weighed by its chance.
        """
        rows, xs, ys = self._rows
        rows = rows * np.sqrt(weights[..., xs, None])

        def among(owners: Array, outcomes: list[int]) -> Array:
            return np.asarray((owners[:, None] == outcomes).any(axis=1))

        maps = [
            [rows[..., among(xs, alice) & among(ys, bob), :] for alice, bob in kept.outcomes]
            for kept in self.announcements
        ]
        if not self.flip:
            return maps
        stay, move = math.sqrt(1 - self.flip), math.sqrt(self.flip)
        return [
            [np.concatenate([stay * a, move * b], axis=-2) for a, b in (parts, parts[::-1])]
            for parts in maps
        ]

    @cached_property
    def blocks(self) -> list[Array]:
        """The rows of J's diagonal blocks. No operator sees the entries between them."""
        coupled = [(limit != 0) | np.eye(len(limit), dtype=bool) for limit in self.limits]
        rows = np.concatenate([self._rows[0], *coupled])
        outputs = self.outputs
        reached = np.asarray(rows.reshape(len(rows), self.inputs, outputs).any(axis=1))
        joined = reached.T @ reached | np.eye(outputs, dtype=bool)
        while ((wider := joined @ joined) != joined).any():
            joined = wider
        firsts = [members for at, members in enumerate(joined) if members.argmax() == at]
        return [np.flatnonzero(np.tile(members, self.inputs)) for members in firsts]

    def shared_state(self, factor: Array) -> Array:
        """Return the state of Alice and Bob when J = factor factor†.

        If she sends signals, her system is the span of their kets, in the signals' own basis.
        """
        source = self.source
        if source is None:
            source = reduce(kron, map(_modulus, self.senders))
        root = kron(source, np.eye(len(factor) // self.inputs)) @ factor
        return root @ root.conj().T

    def entry(self) -> dict[str, Any]:
        """Return the devices and the announcements as a certificate states them."""
        if self.source is None:
            alice = _states(self.alice)
        else:
            marginal = as_entry(self.source.T)
            alice = {"povm": [as_entry(rows.conj()) for rows in self.alice], "marginal": marginal}
        if self.empty:
            alice["empty"] = _states(self.empty)["states"]
        if len(self.senders) == 2:
            bob = _states(self.senders[1]) | {"results": len(self.choices[0])}
        else:
            bob = {"povm": [as_entry(rows.conj()) for rows in self.bob], "choices": self.choices}
        return {
            "alice": alice,
            "bob": bob,
            "flip": self.flip,
            "limits": [as_entry(limit) for limit in self.limits],
            "announcements": [
                {
                    "labels": repr(kept.labels),
                    "key_values": [{"alice": xs, "bob": ys} for xs, ys in kept.outcomes],
                }
                for kept in self.announcements
            ],
        }


def measurement_rows(elements: Array, share: float) -> list[Array]:
    """Return F with F†F each element, so that these sum to `share` times I up to rounding."""
    parts = [factor(element) * (element.diagonal() != 0) for element in elements]
    if not share > 0:
        return parts
    rows = np.concatenate(parts)
    root = np.linalg.cholesky(rows.conj().T @ rows / share)
    correction = np.linalg.inv(root).conj().T
    return [part @ correction for part in parts]


def receiver_rows(povm: Array, choices: list[list[int]]) -> list[Array]:
    """Factor Bob's POVM, so that each of his choices is a multiple of a measurement."""
    rows: dict[int, Array] = {}
    for choice in choices:
        share = povm[choice].sum(axis=0).trace().real / povm.shape[1]
        rows |= dict(zip(choice, measurement_rows(povm[choice], share), strict=True))
    total = sum(np.vdot(part, part).real for part in rows.values()) / povm.shape[1]
    return [rows[y] / total**0.5 for y in range(len(rows))]


def normalised(signals: list[Array]) -> list[Array]:
    """Remove the rounding from the sum of the signals' probabilities."""
    size = np.linalg.norm(np.concatenate(signals))
    return [signal / size for signal in signals]


def _modulus(signals: list[Array]) -> Array:
    _, values, right = np.linalg.svd(np.concatenate(signals), full_matrices=False)
    return (right.conj().T * values) @ right


def _states(signals: list[Array]) -> dict[str, Any]:
    sizes = [float(np.linalg.norm(kets)) for kets in signals]
    states = [as_entry(kets / (size or 1)) for kets, size in zip(signals, sizes, strict=True)]
    return {"states": states, "probabilities": [size**2 for size in sizes]}
