"""Entangled pairs from an untrusted source, which Alice too measures with threshold detectors."""

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.detectors import FlagStates
from qdds.qkd.experiments.constraints import Constraint


def pair_bounds(
    alice: FlagStates, bob: FlagStates | None, bob_povm: Array, marginal: Array | None
) -> list[Constraint]:
    """Return each party's bounds on its flags, for each outcome of the other.

    A bound holds for any light, and so for the light that an outcome elsewhere leaves. Over all
    rounds together, the several clicks of those with no coincidence would excuse too many flags.
    """
    if marginal is not None:
        raise InputError(
            "marginal does not go with flag_states for Alice: no source fixes her flags. If she "
            "holds the source, give its states, and its photon numbers as a devices.PhotonSource"
        )
    operators = [own for bound, *_ in alice.weight_bounds for own in kron(bound, bob_povm)]
    for bound, *_ in bob.weight_bounds if bob else []:
        operators += [*kron(alice.povm, bound)]
    return [(operator, 0.0, np.inf) for operator in operators if operator.any()]


def with_flags(state: Array, *parties: FlagStates | Array) -> Array:
    """Give empty flags to a shared state that has just the levels before them."""
    lift = np.ones((1, 1))
    for own in parties:
        sides = (own.povm.shape[1], own.levels) if isinstance(own, FlagStates) else own.shape[1:]
        lift = kron(lift, np.eye(*sides))
    return lift @ state @ lift.T if len(state) == lift.shape[1] < len(lift) else state
