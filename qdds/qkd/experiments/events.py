"""The single photons' problem, with bounds on each yield that a certificate proves from gains.

This is the decoy analysis of two senders, for whom one programme is many times slower.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.algebra import FEW_ULPS
from qdds.qkd.devices.sources import Source
from qdds.qkd.devices.yields import bound_yields
from qdds.qkd.experiments.description import Description
from qdds.qkd.problem import Derivation, DerivedProblem
from qdds.qkd.proofs import files


class Events(NamedTuple):
    """Sets of outcomes, and the range of each one's gain at every intensity."""

    members: Array
    """By event, whether it has each pair (x, y)."""
    low: Array
    high: Array

    @classmethod
    def of(cls, protocol: Description, members: Array | None, low: Array, high: Array) -> Events:
        """Sum bounds on the tables p(x, y). By default each pair of outcomes is an event."""
        if members is None:
            members = np.eye(low[0].size, dtype=bool).reshape(-1, *protocol.shape)
        members = members[_shares(protocol, members) > 0]
        shares = _shares(protocol, members)[:, None]
        ends = (np.tensordot(members, end, ([1, 2], [1, 2])) / shares for end in (low, high))
        return cls(members, *(np.minimum(end, 1) for end in ends))


def _shares(protocol: Description, members: Array) -> Array:
    """Return the chance of the choices that each event needs, which is no part of its gain."""
    assert protocol.priors is not None
    shares = np.zeros(len(members))
    for choice, share in zip(protocol.choices, protocol.apparatus.shares, strict=True):
        shares += share * members[:, :, choice].any(axis=2) @ protocol.priors[:, 0]
    return shares.clip(0, 1)


def problem_from_events(
    protocol: Description,
    source: Source,
    events: Events,
    leak: float,
    weight: float,
    lacks: str = DerivedProblem.lacks,
    notes: Mapping[str, str] = DerivedProblem.notes,
) -> DerivedProblem:
    """Return the problem of the single photons, which are a share `weight` of the signals."""
    members, low, high = events
    least, most, multipliers = bound_yields(source.distributions, source.tail, low, high, 1)
    shares = _shares(protocol, members)
    operators = np.tensordot(members.reshape(len(members), -1), protocol.operators, 1)
    ends = shares * least * (1 - FEW_ULPS), shares * most * (1 + FEW_ULPS)
    stated = [
        {"constraint": at, "share": float(shares[at]), "gains": np.c_[low[at], high[at]].tolist()}
        for at in range(len(members))
    ]
    problem, proof = {"laser": source.entry(), "events": stated}, {"yields": multipliers.tolist()}
    return DerivedProblem(
        Derivation(files.DECOY, problem, proof),
        lacks,
        protocol.kraus,
        protocol.key_projectors,
        [*zip(operators, *ends, strict=True), *protocol.known],
        leak,
        weight=weight,
        notes=notes,
    )
