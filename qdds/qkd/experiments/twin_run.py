"""Twin-field QKD as an experiment, with the symbols that its laboratories count."""

from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np

from qdds.qkd.devices.interference import Interferometer
from qdds.qkd.devices.tolerances import Tolerances
from qdds.qkd.devices.twin_lasers import TwinLasers
from qdds.qkd.experiments.description import Description
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.symbols import Symbols

_NO_CLICK = 2


@cache
def bits() -> Description:
    """Return Alice's bit, and Bob's guess of it if a detector clicks alone.

    That sets the symbols and the leak. What Eve gets is in the source's `spaces`.
    """
    return Description(
        states=np.eye(2),
        bob=[np.diag(row) for row in np.eye(3)],
        bob_announces=["click", "click", "none"],
        keep=lambda _, result: result == "click",
        key=[0, 1],
    )


def _record(symbol: tuple[Any, ...]) -> Hashable:
    kind, _, result, alice, bob = symbol
    if kind == "key":
        return kind
    return ("test", alice - 1, bob - 1) if alice and bob and result != _NO_CLICK else "other"


def symbols_of(lasers: TwinLasers) -> Symbols:
    """Return the symbols of a run."""
    return Symbols.of(bits().apparatus, lasers.shape, [0], 0.0, _record)


def experiment_of(
    lasers: TwinLasers, relay: Interferometer, f: float, tolerances: Tolerances, **fields: Any
) -> Experiment:
    """Return what a relay shows. A click is not counted if just one party tests."""
    right, wrong = np.zeros((2, *lasers.shape))
    right[1:, 1:] = wrong[1:, 1:] = relay.gains(lasers.decoys)
    right[0, 0], wrong[0, 0] = relay.key_gains(*lasers.key_intensities)
    none = np.maximum(1 - right - wrong, 0)
    tables = np.reshape([right, wrong, none, wrong, right, none], (2, 3, -1)).transpose(2, 0, 1) / 2
    return Experiment(
        bits(),
        tables,
        f,
        lasers,
        _record,
        test_fraction=0.0,
        key_intensities=[0],
        attainable=True,
        tolerances=tolerances,
        **fields,
    )
